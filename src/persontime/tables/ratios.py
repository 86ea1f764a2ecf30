"""Finds the ratios in a table, and what follows from a ratio alone."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from persontime.tables.shape import E_VALUES
from persontime.tables.table import SUPPRESSED, ResultTable

EFFECTIVENESS = "effectiveness"
_RATIOS = ("rate_ratio", "risk_ratio", "prevalence_ratio", "odds_ratio")
_FRACTIONS = ("attributable_fraction_exposed", "population_attributable_fraction")


def main_ratio(frame: pl.DataFrame) -> str:
    """The ratio that a table of several measures is chiefly about."""
    return next((name for name in _RATIOS if name in frame["measure"]), _RATIOS[0])


def has_measures(table: ResultTable) -> bool:
    """Whether a table has a row for each measure."""
    return "measure" in table.shape.words and "measure" in table.frame.columns and "measure" not in table.by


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


def exposure_terms(table: ResultTable, exposures: Collection[str]) -> list[str]:
    """The terms of a model that hold one of the study's exposures, or else its first."""
    terms = table.frame["term"].unique(maintain_order=True).to_list()
    own = [term for term in terms if {*exposures, "matched"} & {*term.split(":")}]
    return own or [term for term in terms if terms[0] in term.split(":")]


def of_exposure(table: ResultTable, exposures: Collection[str]) -> ResultTable:
    """The rows of a table's main ratio. Of a model, those of its exposure."""
    if has_measures(table):
        return replace(table, frame=table.frame.filter(measure=main_ratio(table.frame)))
    if "term" not in table.shape.labels:
        return table
    return replace(table, frame=table.frame.filter(pl.col("term").is_in(exposure_terms(table, exposures))))


def adjusted_for(keys: Mapping[str, Any], table: ResultTable, exposures: Collection[str]) -> list[str]:
    """What the ratios of an analysis with these keys are adjusted for, and then its weights."""
    names = [name for key in ("adjust", "over", "strata", "match") for name in keys.get(key) or ()]
    if "term" in table.shape.labels:
        terms, own = table.frame["term"].unique(maintain_order=True), exposure_terms(table, exposures)
        names += [term for term in terms if term not in own[:1] and ":" not in term]
    return [*dict.fromkeys(names), *(keys.get("weights") or ())]


def e_values(ratios: ResultTable) -> ResultTable:
    """For each ratio, and for its limit nearest to 1, the least strength of a confounder that could explain it away."""

    def e_value(ratio: pl.Expr) -> pl.Expr:
        above = pl.when(ratio < 1).then(1 / ratio).otherwise(ratio)
        return above + (above * (above - 1)).sqrt()

    estimate, lower, upper = pl.col(str(ratios.shape.ratio)), pl.col("lower"), pl.col("upper")
    nearest = pl.when(estimate < 1).then(upper.clip(upper_bound=1)).otherwise(lower.clip(lower_bound=1))
    keys = [name for name in ratios.frame.columns if not ratios.is_amount(name) and name != SUPPRESSED]
    found = {"estimate": estimate, "e_value": e_value(estimate), "e_value_of_limit": e_value(nearest)}
    frame = ratios.frame.select(*keys, **found).hstack(ratios.frame.select(pl.col(f"^{SUPPRESSED}$")).get_columns())
    return replace(ratios, frame=frame, shape=E_VALUES, caption="E-values of the adjusted ratios")
