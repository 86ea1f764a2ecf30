"""Gives the value of merged cells to each of them."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl

from persontime.sources.formats.sheets.survey import Area


def header_of(texts: pl.DataFrame, row: int, merged: Sequence[Area]) -> list[str | None]:
    """The names in a row. Where they repeat, each takes the name that is merged above it, as in "Males Deaths"."""

    def shown(index: int) -> list[str | None]:
        cells = list(texts.row(index))
        for area in merged:
            if area.top <= index <= area.bottom and area.left < len(cells):
                # A name that is merged across the header's own row belongs to no one column.
                right = area.left if index == row else min(area.right, len(cells) - 1)
                cells[area.left : right + 1] = [texts[area.top, area.left]] * (right + 1 - area.left)
        return cells

    names = shown(row)
    counts = Counter(filter(None, names))
    groups = [area for area in merged if area.bottom == row - 1 and area.right - area.left + 1 < texts.width]
    above = shown(row - 1) if groups else []
    for column in (column for area in groups for column in range(area.left, min(area.right + 1, len(names)))):
        if counts[names[column] or ""] > 1 and above[column]:
            names[column] = f"{above[column]} {names[column]}"
    return names


def last_header_row(row: int, merged: Sequence[Area]) -> int:
    """The lowest row of a header that takes several, as its merged cells show."""
    return max((area.bottom for area in merged if area.top <= row <= area.bottom), default=row)


def filled_in(grid: pl.DataFrame, merged: Sequence[Area]) -> pl.DataFrame:
    """The cells with each area's first value in all of it."""
    by_column = defaultdict(list)
    for area in merged:
        for column in range(area.left, min(area.right + 1, grid.width)):
            by_column[column].append(area)
    for column, areas in by_column.items():
        firsts = pl.Series([grid[area.top, area.left] for area in areas], dtype=grid.dtypes[column])
        source = np.arange(grid.height)
        for index, area in enumerate(areas, grid.height):
            source[area.top : area.bottom + 1] = index
        grid = grid.with_columns(pl.concat([grid[:, column], firsts]).gather(source))
    return grid
