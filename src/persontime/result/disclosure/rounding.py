"""Rounds the counts of a result."""

import math
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from persontime.analyses.findings import Table
from persontime.result.disclosure.recomputing import recomputed
from persontime.result.disclosure.release import ReleasedTable

_DIGITS = 2


def rounded(tables: Sequence[ReleasedTable], step: int) -> list[ReleasedTable]:
    """Tables with rounded counts. An estimate that does not follow from those keeps only its first digits."""
    coarse = [replace(table, table=_coarse(table, step)) for table in tables]
    return [
        replace(table, table=recomputed(table, exact.table, table.counts_among(coarse)))
        for table, exact in zip(coarse, tables, strict=True)
    ]


def _coarse(released: ReleasedTable, step: int) -> Table:
    table, shape = released.table, released.shape
    kept = (*shape.unrounded, *(counts.time for counts in shape.counts))
    named = [name for counts in shape.counts for name in (counts.events, counts.persons)]
    has_limits = set(shape.limits) <= set(released.amounts)
    limits = table.frame.select(shape.limits).rows() if has_limits else [(0, 0)] * table.frame.height
    frame = table.frame.with_columns(
        _nearest(column, step)
        if column.name in named
        else pl.Series(column.name, [_blurred(x, *own) for x, own in zip(column, limits, strict=True)], column.dtype)
        for column in (table.frame[name] for name in released.amounts if name not in kept)
    )
    return replace(table, frame=frame, caption=f"{table.caption}; counts rounded to the nearest {step:,}")


def _blurred(value: float | None, lower: float | None, upper: float | None) -> float | None:
    """A value to two significant digits, or within narrow limits, to the second digit of their width."""
    if not value or math.isinf(value):
        return value
    size = abs(value)
    if lower is not None and upper is not None and lower <= value <= upper:
        size = min(size, upper - lower) or size
    return round(value, _DIGITS - 1 - math.floor(math.log10(size)))


def _nearest(counts: pl.Series, step: int) -> pl.Series:
    return (counts + step // 2) // step * step
