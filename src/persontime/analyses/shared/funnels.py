"""The units of a funnel, each beside the count that it would have at the common level."""

from collections.abc import Sequence

import polars as pl

from persontime.stats.rates import poisson_p


def against_center(rows: pl.DataFrame, groups: Sequence[str]) -> pl.DataFrame:
    """The units that are shown, with `observed`, `expected` and `p`. Rates are set against that of all in the group."""
    if "smr" not in rows.columns:
        rows = rows.drop_nulls("events")
        rate = (pl.sum("events") / pl.sum("person_time")).over(groups)
        rows = rows.with_columns(observed="events", expected=pl.col("person_time") * rate)
    rows = rows.drop_nulls(["observed", "expected"])
    p = [poisson_p(*counts) for counts in rows.select("observed", "expected").rows()]
    return rows.with_columns(p=pl.Series(p, dtype=pl.Float64))


def outside(units: pl.DataFrame, confidence: float) -> pl.DataFrame:
    """The units outside some control limits, with their `side`."""
    side = pl.when(pl.col("observed") > pl.col("expected")).then(pl.lit("above")).otherwise(pl.lit("below"))
    return units.filter(pl.col("p") < 1 - confidence).with_columns(side=side)
