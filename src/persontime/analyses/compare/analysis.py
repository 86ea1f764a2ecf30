"""Rates compared between the levels of an exposure."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import polars as pl
from pydantic import FiniteFloat

from persontime.analyses.analysis import RobustByChoice, ci_methods, robust_outcomes, stacked
from persontime.analyses.contributions import STRATA, Contributions, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.rates.analysis import rates_by
from persontime.analyses.rates.tables import RATES
from persontime.analyses.shared.contrasts import (
    Group,
    Level,
    Levels,
    exposure_apart_from,
    find_level,
    groups,
    measures_table,
    tests_table,
)
from persontime.analyses.shared.ratios import GivesRatios
from persontime.analyses.shared.sandwich import Scores, few_persons, sandwich
from persontime.analyses.shared.tables import COMPARISON, TESTS
from persontime.analyses.shared.weighted import WEIGHTED_EVENTS, WEIGHTED_TIME, Weighable, robust_only
from persontime.cohort.batch import Batch, Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.levels import typed_range
from persontime.cohort.tallies import Tallies, Totals
from persontime.engine.arrays import Floats
from persontime.notes import Note
from persontime.stats import rate_comparison as stats
from persontime.stats.estimate import Estimate, Test
from persontime.study.section import Names

_TREND = (-1, "trend")
_RATIO_LIMITS = {"exact": "exact conditional", "mid_p": "mid-p conditional", "wald": "Wald", "robust": "robust"}

Variances = Mapping[tuple[int, str], float]


class Compare(Weighable, GivesRatios, RobustByChoice):
    """Rate ratios, rate differences and attributable fractions."""

    shapes: ClassVar = (COMPARISON, RATES, TESTS)
    runs_on_cells: ClassVar = True
    absent_columns: ClassVar = ("at", "term")

    kind: Literal["compare"] = "compare"
    exposure: str
    """The split whose levels are compared."""
    reference: Level | None = None
    """The level that the others are compared with. By default the unexposed, the lowest band, or the first."""
    adjust: Names = []
    """Splits to adjust for, by the Mantel-Haenszel method."""
    scores: dict[str, FiniteFloat] | None = None
    """A score for each level in the test of trend. By default a number is its own score, and bands score 0, 1, 2."""
    ci_method: Literal["exact", "mid_p", "wald", "robust"] | None = None
    """The limits of the ratio. By default `exact`; for a `repeat` outcome, the wider of `exact` and `robust`.
    An adjusted ratio has Greenland-Robins limits, unless they are `robust`."""

    _keep_the_exposure_apart = exposure_apart_from("by", "adjust")
    _keep_limits_robust = robust_only()

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"exposure": [self.exposure], "adjust": self.adjust}

    def job(self, cohort: Cohort, key_path: str) -> Job:
        robust = {
            outcome: "robust" in ci_methods(self.ci_method, cohort, outcome)
            for outcome in self.outcomes(cohort, key_path)
        }
        crude = [*self.by, self.exposure]
        strata = self.tally_job(dict.fromkeys(robust, False), [*crude, *self.adjust], cohort, key_path)
        return partial(_tally, self.tally_job(robust, crude, cohort, key_path), strata if self.adjust else None)

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        outcomes, crude = self.outcomes(cohort, key_path), [*self.by, self.exposure]
        tallies = [totals[f"crude {outcome}"] for outcome in outcomes]
        levels = Levels.of(cohort.splits[self.exposure], tallies, self.reference, f"{key_path} reference")
        scores = self._scores(levels, key_path)
        measures, tests, rates, notes = {}, {}, {}, levels.doubts(key_path)
        for outcome, tally in zip(outcomes, tallies, strict=True):
            methods = ci_methods(self._chosen, cohort, outcome)
            cells = self.timed(totals.get(f"strata {outcome}", tally), cohort)
            parts = list(groups(cells, self.by, levels, self.adjust))
            robust: Sequence[Variances | None] = [None] * len(parts)
            if "robust" in methods and parts and len(levels.values) > 1:
                robust = self._robust_variances(cohort, key_path, outcome, cells, parts, levels, scores)
            pairs = list(zip(parts, robust, strict=True))
            found = [(part, self._measures(part, levels, methods, variances)) for part, variances in pairs]
            tested = [(part, self._tests(part, levels, scores, methods, variances)) for part, variances in pairs]
            measures[outcome] = measures_table(cells, found, levels, cohort, self.by)
            tests[outcome] = tests_table(cells, tested, levels, cohort, self.by)
            limits = tuple("log_wald" if method == "wald" else method for method in methods)
            rates[outcome] = rates_by(crude, tally, self, limits, outcome, cohort, key_path)
            notes += _notes(key_path, outcome, parts, levels)
            notes += few_persons(key_path, outcome, tally) if self._chosen == "robust" else []
        adjusted = f", adjusted for {' and '.join(self.adjust)}" if self.adjust else ""
        adjusted += self.weighted_by
        caption = f"Rates compared by {self.exposure}{adjusted}, with {self.limits}; differences {self.rate_unit}"
        shown = f"{'Rates' if self.weights else 'Crude rates'} {self.rate_unit}{self.weighted_by}, with {self.limits}"
        extras = {"rates": self.table(stacked(rates), RATES, shown, crude)}
        if (self.adjust and not self.weights) or scores is not None:
            extras["tests"] = self.table(stacked(tests), TESTS, "Chi-squared tests")
        return Findings(
            self.table(stacked(measures), COMPARISON, caption),
            self._method(cohort, outcomes) + self.weighting,
            extras,
            notes,
        )

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        by, robust = [*self.by, self.exposure], robust_outcomes(self.ci_method, cohort)
        jobs = [self.time_at_risk(cohort, key_path, by)]
        jobs += [self.time_at_risk(cohort, key_path, [*by, *self.adjust], STRATA)] if self.adjust else []
        return Contributions(jobs, (COMPARISON, TESTS) if self.adjust else (), self.ci_method, robust)

    @property
    def _chosen(self) -> str | None:
        return "robust" if self.weights else self.ci_method

    def _measures(
        self, part: Group, levels: Levels, methods: Sequence[str], robust: Variances | None
    ) -> dict[tuple[int, str], Estimate]:
        compare = partial(stats.compare_rates, *_sums(part), levels.reference)
        each = [
            compare("wald", self.confidence, robust) if method == "robust" else compare(method, self.confidence)
            for method in methods
        ]
        widest = {key: _widest([estimates[key] for estimates in each]) for key in each[0]}
        if self.weights:
            # Where there is no robust variance, the limits are exact ones, which need counts.
            widest |= {
                key: Estimate(e.estimate, None, None) for key, e in widest.items() if not (robust and robust[key])
            }
        return {
            key: estimate.through(lambda rate: rate * self.per) if key[1] == "rate_difference" else estimate
            for key, estimate in widest.items()
        }

    def _tests(
        self, part: Group, levels: Levels, scores: Floats | None, methods: Sequence[str], robust: Variances | None
    ) -> dict[tuple[int | None, str], Test]:
        events, time = _sums(part)
        others = sorted(set(part.level.tolist()) - {levels.reference}) if self.adjust and not self.weights else []
        tests: dict[tuple[int | None, str], Test] = {
            (level, "homogeneity"): stats.homogeneity(events, time, level, levels.reference) for level in others
        }
        if scores is not None:
            variances = [robust[_TREND] if robust and method == "robust" else None for method in methods]
            trends = [stats.trend(*_scored(events, time, scores), variance) for variance in variances]
            tests[None, "trend"] = max(trends, key=lambda test: test.p or 0)
        return tests

    def _scores(self, levels: Levels, key_path: str) -> Floats | None:
        """Each level's score, NaN for one that is left out; None where the levels have no order."""
        split, values = levels.split, levels.values
        if self.scores is not None:
            given = {
                find_level(split, values, name, f"{key_path} scores"): score for name, score in self.scores.items()
            }
            return np.array([given.get(value, np.nan) for value in values])
        # An empty level has a place in the order only where it comes first, as "not yet exposed" does.
        ranked = np.array([value is not None or rank == 0 for rank, value in enumerate(values)])
        if ranked.sum() < 3:
            return None
        if split.dtype.is_numeric() and not split.banded:
            return np.array([np.nan if value is None else float(value) for value in values])
        ordered = split.banded or all(isinstance(value, str) and typed_range(value) for value in filter(None, values))
        return np.where(ranked, np.arange(len(values)), np.nan) if ordered else None

    def _robust_variances(
        self,
        cohort: Cohort,
        key_path: str,
        outcome: str,
        cells: pl.DataFrame,
        parts: Sequence[Group],
        levels: Levels,
        scores: Floats | None,
    ) -> list[Variances]:
        gradients = [_gradients(part, levels, scores) for part in parts]
        keys = list(gradients[0])
        group, (by_events, by_time) = np.zeros(cells.height, np.int64), np.zeros((2, cells.height, len(keys)))
        for number, (part, each) in enumerate(zip(parts, gradients, strict=True)):
            group[part.rows] = number
            own = np.array([each[key] for key in keys])[:, :, part.level, part.stratum]
            by_events[part.rows], by_time[part.rows] = own[:, 0].T, own[:, 1].T
        splits = cohort.named([*self.by, self.exposure, *self.adjust])
        where, weights = self.condition(cohort, key_path), self.fitted_weights(cohort)
        products = sandwich(cohort, outcome, splits, where, Scores(cells, group, by_events, by_time), weights)
        return [dict(zip(keys, np.diag(matrix).tolist(), strict=True)) for matrix in products]

    def _method(self, cohort: Cohort, outcomes: Sequence[str]) -> str:
        first, *more = dict.fromkeys(
            method for outcome in outcomes for method in ci_methods(self._chosen, cohort, outcome)
        )
        text = f"Rates were compared between levels of {self.exposure}, with {_RATIO_LIMITS[first]} limits for ratios."
        if self.adjust:
            limits = "robust limits" if first == "robust" else "the limits of Greenland and Robins (1985)"
            text = (
                f"Rates were compared between levels of {self.exposure} by the Mantel-Haenszel method, "
                f"in strata of {' and '.join(self.adjust)}, with {limits}."
            )
        if more:
            text += " For repeated events, the wider of these and robust limits are given."
        return text + (" Robust limits use a sandwich variance by person." if more or first == "robust" else "")


def _tally(crude: Job, strata: Job | None, batch: Batch) -> Tallies:
    jobs = {"crude": crude, "strata": strata}
    return {f"{name} {outcome}": tally for name, job in jobs.items() if job for outcome, tally in job(batch).items()}


def _sums(part: Group) -> tuple[Floats, Floats]:
    """The events and the time that the estimates rest on."""
    events, time = (WEIGHTED_EVENTS, WEIGHTED_TIME) if WEIGHTED_TIME in part.cells else ("events", "person_time")
    return part.table(events), part.table(time)


def _scored(events: Floats, time: Floats, scores: Floats) -> tuple[Floats, Floats, Floats]:
    """The tables without the levels that have no score."""
    kept = np.isfinite(scores)
    scores = np.where(kept, scores, 0)
    # The test is the same at any scale, and a power of two keeps squares in range without rounding.
    return events * kept[:, None], time * kept[:, None], np.ldexp(scores, -np.frexp(np.abs(scores).max())[1])


def _gradients(part: Group, levels: Levels, scores: Floats | None) -> dict[tuple[int, str], tuple[Floats, Floats]]:
    events, time = _sums(part)
    gradients = stats.influence(events, time, levels.reference)
    if scores is not None:
        by_events, by_time = stats.trend_influence(*_scored(events, time, scores))
        gradients[_TREND] = _scored(by_events, by_time, scores)[:2]
    return gradients


def _widest(estimates: Sequence[Estimate]) -> Estimate:
    lower, upper, p = ([x for e in estimates if (x := getattr(e, key)) is not None] for key in ("lower", "upper", "p"))
    return replace(estimates[0], lower=min(lower, default=None), upper=max(upper, default=None), p=max(p, default=None))


def _notes(key_path: str, outcome: str, parts: Sequence[Group], levels: Levels) -> list[Note]:
    if parts and len(levels.values) == 1:
        said = f'{key_path}: all time at risk for "{outcome}" is at one level of "{levels.split.name}"'
        return [Note.of("one_level", f"{said}, so there is nothing to compare.")]
    if any(levels.reference not in part.level for part in parts):
        name = levels.name(levels.reference)
        said = f'{key_path}: where the reference level, {name}, has no time at risk for "{outcome}"'
        return [Note.of("no_reference", f"{said}, the estimates are empty.")]
    for part in parts:
        has_time = part.table("person_time") > 0
        apart = has_time.any(axis=1) & ~(has_time & has_time[levels.reference]).any(axis=1)
        if apart.any():
            said = f'{key_path}: where a level shares no stratum with the reference for "{outcome}"'
            return [Note.of("no_shared_stratum", f"{said}, its estimates are empty. Adjust for fewer or wider bands.")]
    return []
