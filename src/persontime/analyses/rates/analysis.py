"""Incidence rates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
import polars as pl

from persontime.analyses.analysis import Analysis, RobustByChoice, ci_methods, robust_outcomes, stacked
from persontime.analyses.contributions import Contributions, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.rates.tables import RATES
from persontime.analyses.shared.complete_intervals import OverIntervals
from persontime.analyses.shared.sandwich import Scores, few_persons, sandwich
from persontime.analyses.shared.weighted import WEIGHTED_EVENTS, WEIGHTED_TIME, Weighable, robust_only
from persontime.cohort.batch import Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import Totals, residual_squares
from persontime.engine.arrays import Floats
from persontime.notes import Note
from persontime.stats.rates import rate_limits, robust_rate_limits

RATE_LIMITS = {
    "exact": "exact Poisson limits (Garwood 1936)",
    "mid_p": "mid-p Poisson limits (Cohen and Yang 1994)",
    "byar": "Byar's approximation to the Poisson limits (Breslow and Day 1987)",
    "log_wald": "Wald limits on the log scale",
    "robust": "Wald limits on the log scale from a sandwich variance by person (Stukel et al. 1994)",
}


class Rates(OverIntervals, Weighable, RobustByChoice):
    """Events over time at risk."""

    shapes: ClassVar = (RATES,)
    runs_on_cells: ClassVar = True

    kind: Literal["rates"] = "rates"
    ci_method: Literal["exact", "mid_p", "byar", "log_wald", "robust"] | None = None
    """The confidence limits. By default `exact`; for a `repeat` outcome, the wider of `exact` and `robust`."""

    _keep_limits_robust = robust_only()

    def job(self, cohort: Cohort, key_path: str) -> Job:
        robust = {
            outcome: "robust" in ci_methods(self.ci_method, cohort, outcome)
            for outcome in self.outcomes(cohort, key_path)
        }
        return self.with_extent(self.tally_job(robust, self.by, cohort, key_path), cohort, key_path)

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        totals, notes = self.complete(totals, cohort, key_path)
        chosen = "robust" if self.weights else self.ci_method
        methods = {outcome: ci_methods(chosen, cohort, outcome) for outcome in self.outcomes(cohort, key_path)}
        frames = {
            outcome: rates_by(self.by, totals[outcome], self, used, outcome, cohort, key_path)
            for outcome, used in methods.items()
        }
        for outcome, frame in frames.items() if chosen == "robust" else ():
            notes += few_persons(key_path, outcome, frame) or _without_limits(key_path, outcome, frame)
        table = self.table(stacked(frames), RATES, f"Rates {self.rate_unit}{self.weighted_by}, with {self.limits}")
        used = list(dict.fromkeys(method for each in methods.values() for method in each))
        method = f"Rates are events over time at risk, with {RATE_LIMITS[used[0]]}."
        if len(used) > 1:
            method += f" For repeated events, the wider of these and {RATE_LIMITS['robust']} are given."
        return Findings(table, method + self.weighting, notes=notes)

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        robust = robust_outcomes(self.ci_method, cohort)
        return replace(super().contributions(tables, cohort, key_path), ci_method=self.ci_method, robust=robust)


def _without_limits(key_path: str, outcome: str, rates: pl.DataFrame) -> list[Note]:
    fix = "Merge levels" if WEIGHTED_EVENTS in rates.columns else "Remove ci_method"
    said = f'{key_path}: where all persons have the same rate of "{outcome}", robust limits are empty. {fix}.'
    return [Note.of("no_variance", said, warning=True)] if rates["lower"].has_nulls() else []


def rates_by(
    by: Sequence[str],
    tally: pl.DataFrame,
    analysis: Weighable,
    methods: tuple[str, ...],
    outcome: str,
    cohort: Cohort,
    key_path: str,
) -> pl.DataFrame:
    """An outcome's tally by some splits as a table of rates, weighted if the analysis is."""
    cells = cohort.arranged(analysis.timed(tally, cohort), by)
    if not (analysis.weights or (cohort.has_members and "robust" in methods)):
        return with_rates(cells, analysis, methods)
    sums = [WEIGHTED_EVENTS, WEIGHTED_TIME] if analysis.weights else []
    events, time = (cells[name].to_numpy() for name in sums or ("events", "person_time"))
    residuals = Scores(cells, np.arange(cells.height), np.ones((cells.height, 1)), -(events / time)[:, None])
    where, weights = analysis.condition(cohort, key_path), analysis.fitted_weights(cohort)
    squares = sandwich(cohort, outcome, cohort.named(by), where, residuals, weights)[: cells.height, 0, 0]
    # The exact limit for no events does not hold for weighted time.
    limits = robust_rate_limits(events, time, squares, analysis.confidence)
    lower, upper = np.where((events > 0) | (not sums), limits, np.nan)
    return _rate_table(cells, sums, events / time, lower, upper, analysis.per)


def with_rates(cells: pl.DataFrame, analysis: Analysis, methods: tuple[str, ...] = ("exact",)) -> pl.DataFrame:
    """Timed cells as a table of rates: their keys, then the sums, the rate and the widest limits of the methods."""
    events, time = cells["events"].to_numpy(), cells["person_time"].to_numpy()
    limits = [
        robust_rate_limits(events, time, residual_squares(cells), analysis.confidence)
        if method == "robust"
        else rate_limits(events, time, method, analysis.confidence)
        for method in methods
    ]
    lower, upper = zip(*limits, strict=True)
    return _rate_table(cells, [], events / time, np.fmin.reduce(lower), np.fmax.reduce(upper), analysis.per)


def _rate_table(
    cells: pl.DataFrame, further: Sequence[str], rate: Floats, lower: Floats, upper: Floats, per: float
) -> pl.DataFrame:
    estimates = {"rate": rate, "lower": lower, "upper": upper}
    return cells.select(
        *cells.columns[: cells.columns.index("events")],
        *("events", "person_time", "persons", *further),
        *(pl.Series(name, values * per, nan_to_null=True) for name, values in estimates.items()),
    )
