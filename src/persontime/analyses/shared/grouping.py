"""Adds up the rows of a tally within groups, always in the same order, so that sums of floats never vary."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from persontime.engine.arrays import Ints

_GROUP = "_group"


def grouped(cells: pl.DataFrame, keys: Sequence[str], sums: Sequence[str]) -> tuple[pl.DataFrame, Ints]:
    """A row for each combination of keys, with the sums of whole-number columns; and the row of each cell."""
    if not keys:
        return cells.select(pl.col(sums).sum()).head(cells.height), np.zeros(cells.height, np.int64)
    rows = cells.group_by(keys, maintain_order=True).agg(pl.col(sums).sum())
    numbered = rows.select(keys).with_row_index(_GROUP)
    group = cells.select(keys).join(numbered, on=keys, nulls_equal=True, maintain_order="left")[_GROUP]
    return rows, group.to_numpy().astype(np.int64)
