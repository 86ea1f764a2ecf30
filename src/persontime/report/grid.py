"""A table as the rows and cells of the page."""

from base64 import b64encode
from dataclasses import dataclass, replace
from urllib.parse import quote

import polars as pl

from persontime.report.display import caption_of, shown, suppressed_rows, unit_of
from persontime.result.columns import to_csv
from persontime.tables.table import ResultTable
from persontime.wording import capital, words

MOST_ROWS = 500
_LONGEST_UNWRAPPED = 18
_MOST_CELLS_EMBEDDED = 20_000
# Columns that move to the caption when every row has the same value.
_ASIDES = ("outcome", "reference")


@dataclass(frozen=True)
class Column:
    """`ranks` order the cells by their unrounded values, and bands by their bounds."""

    name: str
    heading: str
    # For the style sheet: "n" for numbers, "words" for text that may wrap.
    role: str
    cells: list[str]
    ranks: list[int | None]


@dataclass(frozen=True)
class Grid:
    """The first rows of a table, of `height` in all. `csv` is the address of the whole of it."""

    name: str
    caption: str
    columns: list[Column]
    suppressed: list[bool]
    height: int
    csv: str


def grid(name: str, table: ResultTable, stored: ResultTable | None = None) -> Grid:
    """A table for the page. Its file is that of the table as it is `stored`, without labels."""
    top = replace(table, frame=table.frame.head(MOST_ROWS))
    text = shown(top)
    asides = [
        key for key in _ASIDES if key in text.columns and key not in table.by and table.frame[key].n_unique() == 1
    ]
    caption = ". ".join([caption_of(table), *(f"{capital(key)}: {text[key][0]}" for key in asides if text[key][0])])
    columns = [_column(top, cells) for cells in text.drop(asides)]
    return Grid(
        name, caption, columns, suppressed_rows(top), table.frame.height, _address(name, (stored or table).frame)
    )


def _column(table: ResultTable, cells: pl.Series) -> Column:
    name, values = cells.name, table.frame[cells.name]
    as_it_is = name in table.by or table.role(name) == "p_values"
    heading = name if as_it_is else table.shape.headings.get(name, capital(words(name)))
    if unit := unit_of(table, name):
        heading = f"Person-{unit}" if name == "person_time" else f"{heading} ({unit})"
    texts = [words(cell) for cell in cells] if table.role(name) == "words" else cells.to_list()
    ranks = [None] * len(values) if values.dtype == pl.Null else values.rank("dense").to_list()
    role = "n" if table.is_amount(name) else "words" if max(map(len, texts), default=0) > _LONGEST_UNWRAPPED else ""
    return Column(name, heading, role, texts, ranks)


def _address(name: str, frame: pl.DataFrame) -> str:
    """A small table travels inside the page, so that its link still works when the page is mailed alone."""
    if frame.height * frame.width > _MOST_CELLS_EMBEDDED:
        return quote(f"{name}.csv")
    return "data:text/csv;base64," + b64encode(to_csv(frame)).decode()
