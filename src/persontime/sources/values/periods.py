"""Reads the weeks, months, quarters and years that Stata stores as a count."""

import polars as pl

from persontime.sources.values.raw_columns import RawColumns

_IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4, "half-year": 2}
_PARTIAL_BIRTHS = {"month": "%Y-%m", "year": "%Y"}


def as_first_days(cells: RawColumns, name: str, *, birth: bool) -> str:
    """A working column with the first day of each period, or with the text of a birth that has no day."""
    period, count = cells.scan.periods[name], pl.col(name).cast(pl.Int64, strict=False)
    year, within = (
        (count, pl.lit(0)) if period == "year" else (1960 + count // _IN_A_YEAR[period], count % _IN_A_YEAR[period])
    )
    year = pl.when(year.is_between(1, 9999)).then(year)
    # Each of Stata's years begins with its first week.
    day = (
        pl.date(year, 1, 1) + pl.duration(weeks=within)
        if period == "week"
        else pl.date(year, 1 + within * (12 // _IN_A_YEAR.get(period, 1)), 1)
    )
    if birth and period in _PARTIAL_BIRTHS:
        return cells.add(day.dt.to_string(_PARTIAL_BIRTHS[period]), name)
    cells.note(f"{cells.label(name)} holds {period}s, and each was taken as its first day.")
    # As text, a count that is no date is reported and not lost.
    return cells.add(day.cast(pl.String).fill_null(pl.format("{} {}", pl.lit(period), pl.col(name))), name)
