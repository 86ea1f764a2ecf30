"""Incidence rates."""

from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import polars as pl

from persontime.analyses.analysis import Analysis, ci_methods, robust_outcomes, stacked, tally_outcomes
from persontime.analyses.contributions import Contributions, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.rates.tables import RATES
from persontime.analyses.shared.complete_intervals import OverIntervals
from persontime.analyses.shared.sandwich import few_persons
from persontime.cohort.batch import Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import Totals, residual_squares
from persontime.notes import Note
from persontime.stats.rates import rate_limits, robust_rate_limits

RATE_LIMITS = {
    "exact": "exact Poisson limits (Garwood 1936)",
    "mid_p": "mid-p Poisson limits (Cohen and Yang 1994)",
    "byar": "Byar's approximation to the Poisson limits (Breslow and Day 1987)",
    "log_wald": "Wald limits on the log scale",
    "robust": "Wald limits on the log scale from a sandwich variance by person (Stukel et al. 1994)",
}


class Rates(OverIntervals):
    """Events over time at risk."""

    shapes: ClassVar = (RATES,)
    runs_on_cells: ClassVar = True

    kind: Literal["rates"] = "rates"
    ci_method: Literal["exact", "mid_p", "byar", "log_wald", "robust"] | None = None
    """The confidence limits. By default `exact`; for a `repeat` outcome, the wider of `exact` and `robust`."""

    def job(self, cohort: Cohort, key_path: str) -> Job:
        robust = {
            outcome: "robust" in ci_methods(self.ci_method, cohort, outcome)
            for outcome in self.outcomes(cohort, key_path)
        }
        job = partial(tally_outcomes, robust, cohort.named(self.by), self.condition(cohort, key_path))
        return self.with_extent(job, cohort, key_path)

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        totals, notes = self.complete(totals, cohort, key_path)
        methods = {outcome: ci_methods(self.ci_method, cohort, outcome) for outcome in self.outcomes(cohort, key_path)}
        frames = {
            outcome: with_rates(cohort.arranged(self.timed(totals[outcome], cohort), self.by), self, used)
            for outcome, used in methods.items()
        }
        for outcome, frame in frames.items() if self.ci_method == "robust" else ():
            notes += few_persons(key_path, outcome, frame) or _without_limits(key_path, outcome, frame)
        table = self.table(stacked(frames), RATES, f"Rates {self.rate_unit}, with {self.limits}")
        used = list(dict.fromkeys(method for each in methods.values() for method in each))
        method = f"Rates are events over time at risk, with {RATE_LIMITS[used[0]]}."
        if len(used) > 1:
            method += f" For repeated events, the wider of these and {RATE_LIMITS['robust']} are given."
        return Findings(table, method, notes=notes)

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        robust = robust_outcomes(self.ci_method, cohort)
        return replace(super().contributions(tables, cohort, key_path), ci_method=self.ci_method, robust=robust)


def _without_limits(key_path: str, outcome: str, rates: pl.DataFrame) -> list[Note]:
    said = (
        f'{key_path}: where all persons have the same rate of "{outcome}", robust limits are empty. Remove ci_method.'
    )
    return [Note.of("no_variance", said, warning=True)] if rates["lower"].has_nulls() else []


def with_rates(cells: pl.DataFrame, analysis: Analysis, methods: tuple[str, ...] = ("exact",)) -> pl.DataFrame:
    """Timed cells as a table of rates: their keys, then the sums, the rate and the widest limits of the methods."""
    events, time, per = cells["events"].to_numpy(), cells["person_time"].to_numpy(), analysis.per
    limits = [
        robust_rate_limits(events, time, residual_squares(cells), analysis.confidence)
        if method == "robust"
        else rate_limits(events, time, method, analysis.confidence)
        for method in methods
    ]
    return cells.select(
        *cells.columns[: cells.columns.index("events")],
        "events",
        "person_time",
        "persons",
        pl.Series("rate", events / time * per),
        pl.Series("lower", np.fmin.reduce([lower for lower, _ in limits]) * per, nan_to_null=True),
        pl.Series("upper", np.fmax.reduce([upper for _, upper in limits]) * per, nan_to_null=True),
    )
