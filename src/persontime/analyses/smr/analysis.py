"""Standardized mortality and incidence ratios."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
import polars as pl
from pydantic import model_validator

from persontime.analyses.analysis import RobustByChoice, ci_methods, robust_outcomes, stacked, tally_outcomes
from persontime.analyses.contributions import Contributions, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.rates.analysis import RATE_LIMITS
from persontime.analyses.shared.grouping import grouped
from persontime.analyses.shared.ratios import GivesRatios
from persontime.analyses.shared.sandwich import Scores, few_persons, persons_by, sandwich
from persontime.analyses.smr.reference_rates import ReferenceRates, ReferenceTable
from persontime.analyses.smr.tables import SMR, SMR_CELLS
from persontime.cohort.batch import Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import TICKS, Totals
from persontime.engine.arrays import Floats, Ints
from persontime.notes import Note
from persontime.stats.arrays import Limits, divide
from persontime.stats.estimate import log_wald
from persontime.stats.rates import poisson_p, rate_limits, robust_rate_limits
from persontime.study.mistakes import KeyMistake
from persontime.units import DAYS_IN


class Smr(GivesRatios, RobustByChoice):
    """Observed events over those expected at the rates of a reference population."""

    shapes: ClassVar = (SMR, SMR_CELLS)
    runs_on_cells: ClassVar = True

    kind: Literal["smr"] = "smr"
    reference: ReferenceTable
    """The table of reference rates: `{ file, rate, per, match }`."""
    ci_method: Literal["exact", "mid_p", "byar", "log_wald", "robust"] | None = None
    """The confidence limits. By default `exact`; for a `repeat` outcome, the wider of `exact` and `robust`."""
    detail: bool = False
    """Whether to add a table with the expected events of each cell."""

    @model_validator(mode="after")
    def _leave_the_columns_of_the_detail_free(self) -> Self:
        for name in self._matched_columns if self.detail else ():
            if name in self.by:
                raise KeyMistake("by", f'"{name}" has the name of a column of the detail. Rename it.')
        return self

    @property
    def _matched_columns(self) -> list[str]:
        return [f"reference_{name}" for name in self.reference.match]

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"reference.match": list(self.reference.match)}

    def job(self, cohort: Cohort, key_path: str) -> Job:
        if self.ci_method == "robust":
            cohort.require_persons(f'{key_path} ci_method: "robust"')
        outcomes = self.outcomes(cohort, key_path)
        splits = ReferenceRates.of(self.reference, outcomes, cohort, key_path).tallied(cohort.named(self.by))
        return partial(tally_outcomes, dict.fromkeys(outcomes, False), splits, self.condition(cohort, key_path))

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        outcomes = self.outcomes(cohort, key_path)
        reference = ReferenceRates.of(self.reference, outcomes, cohort, key_path)
        in_our_unit = float(DAYS_IN[self.unit] / DAYS_IN[self.reference.unit]) / self.reference.per
        ratios, details, notes = {}, {}, self._notes_on_one_rate(outcomes, key_path)
        for outcome in outcomes:
            cells = self.timed(totals[outcome], cohort)
            levels, rates, found = reference.look_up(cells, outcome, self.unit)
            rates, notes = rates * in_our_unit, notes + found
            cells = cells.with_columns(expected=pl.col("person_time") * pl.Series(rates))
            rows, group = grouped(cells, self.by, ["events", TICKS])
            rows = rows.with_columns(
                expected=pl.Series(np.bincount(group, cells["expected"].to_numpy()), dtype=pl.Float64)
            )
            methods, variance = ci_methods(self.ci_method, cohort, outcome), rows["events"].to_numpy()
            if "robust" in methods and rows.height:
                splits, where = reference.tallied(cohort.named(self.by)), self.condition(cohort, key_path)
                variance = sandwich(cohort, outcome, splits, where, _scores(cells, rows, group, rates))[:, 0, 0]
                if self.ci_method == "robust":
                    notes += few_persons(key_path, outcome, persons_by(cohort, outcome, [self.by], where))
            ratios[outcome] = cohort.arranged(self._ratios(self.timed(rows, cohort), methods, variance), self.by)
            if self.detail:
                details[outcome] = cohort.arranged(self._detail(cells, levels, rates, cohort), self.by)
        caption = f"Observed over expected events, with {self.limits}; excess rates {self.rate_unit}"
        extras = {}
        if self.detail:
            by = [*self.by, *self._matched_columns]
            about = f"Expected events in each cell; reference rates {self.rate_unit}"
            extras["cells"] = self.table(stacked(details), SMR_CELLS, about, by)
        return Findings(self.table(stacked(ratios), SMR, caption), self._method(cohort, outcomes), extras, notes)

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        robust = robust_outcomes(self.ci_method, cohort)
        return replace(super().contributions(tables, cohort, key_path), ci_method=self.ci_method, robust=robust)

    def _ratios(self, rows: pl.DataFrame, methods: Sequence[str], variance: Floats) -> pl.DataFrame:
        observed, expected, time = (rows[name].to_numpy() for name in ("events", "expected", "person_time"))
        limits = [self._count_limits(method, observed, variance) for method in methods]
        lower, upper = np.fmin.reduce([low for low, _ in limits]), np.fmax.reduce([high for _, high in limits])
        counts = zip(observed, expected, variance, strict=True)
        p = [np.fmax.reduce([_p(method, *each) for method in methods]) for each in counts]
        excess = zip(("rate", "lower", "upper"), (observed, lower, upper), strict=True)
        return rows.select(
            *self.by,
            pl.col("events").alias("observed"),
            "expected",
            "person_time",
            pl.Series("smr", divide(observed, expected, np.where(observed > 0, np.inf, np.nan))),
            pl.Series("lower", divide(lower, expected, np.where(observed > 0, np.inf, 0))),
            pl.Series("upper", divide(upper, expected, np.inf)),
            pl.Series("p", p, pl.Float64),
            *(pl.Series(f"excess_{name}", (count - expected) / time * self.per) for name, count in excess),
        ).fill_nan(None)

    def _count_limits(self, method: str, observed: Floats, variance: Floats) -> Limits:
        if method == "robust":
            return robust_rate_limits(observed, 1, variance, self.confidence)
        return rate_limits(observed, 1, method, self.confidence)

    def _detail(self, cells: pl.DataFrame, levels: pl.DataFrame, rates: Floats, cohort: Cohort) -> pl.DataFrame:
        cells = cells.with_columns(*levels.get_columns(), reference_rate=pl.Series(rates * self.per))
        keys = [*self.by, *levels.columns, "reference_rate"]
        return self.timed(grouped(cells, keys, ["events", TICKS])[0], cohort).select(
            *keys[:-1],
            pl.col("events").alias("observed"),
            (pl.col("person_time") * pl.col("reference_rate") / self.per).alias("expected"),
            "person_time",
            "reference_rate",
        )

    def _notes_on_one_rate(self, outcomes: Sequence[str], key_path: str) -> list[Note]:
        if len(outcomes) < 2 or isinstance(self.reference.rate, dict):
            return []
        names = ", ".join(outcomes)
        said = f'{key_path}: all outcomes ({names}) are compared with the one column "{self.reference.rate}".'
        return [
            Note.of("one_rate", f'{said} Name one in outcome, or write rate = {{ NAME = "COLUMN" }}.', warning=True)
        ]

    def _method(self, cohort: Cohort, outcomes: Sequence[str]) -> str:
        first, *more = dict.fromkeys(m for outcome in outcomes for m in ci_methods(self.ci_method, cohort, outcome))
        by = f" by {' and '.join(self.reference.match)}" if self.reference.match else ""
        text = (
            f"Expected events are person-time multiplied by the reference rates{by} (Breslow and Day 1987). "
            f"The ratio of observed to expected has {RATE_LIMITS[first]}."
        )
        return text + (f" For repeated events, the wider of these and {RATE_LIMITS['robust']} are given." * bool(more))


def _scores(cells: pl.DataFrame, rows: pl.DataFrame, group: Ints, rates: Floats) -> Scores:
    """Each person's events less those that the ratio leads one to expect."""
    ratio = divide(rows["events"].to_numpy(), rows["expected"].to_numpy())
    return Scores(cells, group, np.ones((cells.height, 1)), (-ratio[group] * rates)[:, None])


def _p(method: str, observed: float, expected: float, variance: float) -> float:
    if method == "robust" and observed and expected:
        p = log_wald(observed / expected, variance / observed**2, 0.95).p
        return np.nan if p is None else p
    return poisson_p(observed, expected)
