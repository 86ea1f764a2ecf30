"""Plain casts for text that is written the standard way. Each gives null for any other text."""

import polars as pl

from persontime.sources.names import Kind
from persontime.sources.values.raw_columns import MISSING, RawColumns


def as_held(cells: RawColumns, name: str, kind: Kind) -> str | None:
    """The working column of integers that needs no cast, if there is one."""
    return cells.whole.get(name) if kind in ("id", "number") and cells.stated_missing(name) is None else None


def conversion(cells: RawColumns, name: str, kind: Kind) -> pl.Expr | None:
    """The cast that reads all of the column's first values, if there is one."""
    location, text = cells.location, pl.col(name)
    if cells.stated_missing(name) is not None or (kind == "time" and location.date_format):
        return None
    sample = cells.sample.select(name).filter(~text.is_in(["", *MISSING]))
    casts = _casts(text, kind, points=(location.decimal or cells.scan.decimal) == ".")
    fitting = next((cast for cast in casts if not sample.select(cast).to_series().has_nulls()), None)
    # A column with nothing but 1.234 and the like may count thousands, which the other columns can show.
    unsure = kind == "number" and location.decimal is None and _may_count_thousands(sample[name])
    return None if unsure else fitting


def _may_count_thousands(sample: pl.Series) -> bool:
    pointed = sample.filter(sample.str.contains(".", literal=True))
    return len(pointed) > 0 and pointed.str.contains(r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$").all()


def _casts(text: pl.Expr, kind: Kind, *, points: bool) -> list[pl.Expr]:
    integer, real = text.cast(pl.Int64, strict=False), text.cast(pl.Float64, strict=False)
    match kind:
        case "id":
            # Signs and leading zeros sort before "1".
            return [pl.when((text >= "1") | (text == "0")).then(integer)]
        case "number":
            return [integer, real] if points else [integer]
        case "time":
            day = pl.when(text.str.len_bytes() == 10, text >= "1").then(
                text.str.to_date("%Y-%m-%d", strict=False, cache=False)
            )
            clocks = [
                text.str.to_datetime(f"%Y-%m-%d{gap}%H:%M:%S{end}", time_unit="us", time_zone=zone, strict=False)
                for gap, end, zone in (
                    (" ", "", None),
                    ("T", "", None),
                    (" ", "%.f", None),
                    ("T", "%.f", None),
                    ("T", "Z", "UTC"),
                )
            ]
            return [day, *(pl.when(text.str.slice(4, 1) == "-").then(clock) for clock in clocks)]
    return []
