"""Rounds the counts of a result."""

import math
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from persontime.disclosure.recomputing import recomputed
from persontime.disclosure.release import ReleasedTable
from persontime.tables.protection import LIMITS
from persontime.tables.table import ResultTable

_DIGITS = 2


def rounded(tables: Sequence[ReleasedTable], step: int) -> list[ReleasedTable]:
    """Tables with rounded counts. An estimate that does not follow from those keeps only its first digits."""
    coarse = [replace(table, table=_coarse(table, step)) for table in tables]
    return [
        replace(table, table=recomputed(table, exact.table, table.counts_among(coarse)))
        for table, exact in zip(coarse, tables, strict=True)
    ]


def blurred_if_weighted(released: ReleasedTable) -> ReleasedTable:
    """Without weighted sums, and with the first digits of weighted estimates.

    Weights are ratios of the counts that they were fitted to, so all the digits of a sum could give those away.
    """
    if not released.weighted:
        return released
    frame = released.table.frame.drop(name for name in released.amounts if name.startswith("weighted_"))
    released = replace(released, table=replace(released.table, frame=frame))
    return replace(released, table=replace(released.table, frame=_coarse(released, 1).frame))


def _coarse(released: ReleasedTable, step: int) -> ResultTable:
    table, protection = released.table, released.protection
    kept = (*protection.unrounded, *(counts.time for counts in protection.counts))
    named = [name for counts in protection.counts for name in (counts.events, counts.persons)]
    has_limits = set(LIMITS) <= set(released.amounts)
    limits = table.frame.select(LIMITS).rows() if has_limits else [(0, 0)] * table.frame.height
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
