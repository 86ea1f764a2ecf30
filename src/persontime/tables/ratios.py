"""Finds the ratios in a table, and what follows from a ratio alone."""

from dataclasses import replace

import polars as pl

from persontime.tables.table import ResultTable

EFFECTIVENESS = "effectiveness"
_RATIOS = ("rate_ratio", "risk_ratio", "prevalence_ratio", "odds_ratio")
_FRACTIONS = ("attributable_fraction_exposed", "population_attributable_fraction")


def main_ratio(frame: pl.DataFrame) -> str:
    """The ratio that a table of several measures is chiefly about."""
    return next((name for name in _RATIOS if name in frame["measure"]), _RATIOS[0])


def has_measures(table: ResultTable) -> bool:
    """Whether a table has a row for each measure."""
    return "measure" in table.shape.words


def with_effectiveness(table: ResultTable) -> ResultTable:
    """A table with one minus each ratio: in rows where it has a row for each measure, and otherwise in columns.

    It takes the place of attributable fractions below zero, which have no meaning.
    """
    if table.shape.ratio is None:
        return table
    frame, names = table.frame, (table.shape.ratio, "lower", "upper")
    estimate, upper, lower = (1 - pl.col(name) for name in names)
    if not has_measures(table):
        columns = {EFFECTIVENESS: estimate, f"{EFFECTIVENESS}_lower": lower, f"{EFFECTIVENESS}_upper": upper}
        return replace(table, frame=frame.with_columns(**columns))
    frame = frame.with_row_index("_row")
    added = frame.filter(measure=main_ratio(frame)).with_columns(
        pl.col("^cohort_.*$") * None, measure=pl.lit(EFFECTIVENESS), estimate=estimate, lower=lower, upper=upper
    )
    kept = frame.filter(~(pl.col("measure").is_in(_FRACTIONS) & (pl.col("estimate") < 0).fill_null(False)))
    return replace(table, frame=pl.concat([kept, added]).sort("_row", maintain_order=True).drop("_row"))
