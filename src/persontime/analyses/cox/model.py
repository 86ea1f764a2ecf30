"""Fits one Cox model, and tests it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from persontime.analyses.cox.rows import EventTimes
from persontime.analyses.cox.sums import RowSums
from persontime.engine.arrays import Floats, firsts
from persontime.errors import StudyError
from persontime.stats.estimate import NO_TEST, Estimate, Test, chi_squared, log_wald
from persontime.stats.hazards.directions import Directions
from persontime.stats.hazards.risk_sets import RiskSetSums
from persontime.stats.hazards.tests import added_terms_test, quadratic_test
from persontime.stats.newton import Likelihood, maximize

_MOST_FAILURES = 30
_MOST_INTERVALS, _LEAST_EVENTS = 8, 10


class _Point(NamedTuple):
    coefficients: Floats
    sets: RiskSetSums
    likelihood: Likelihood
    squares: Floats


class CoxModel:
    """The fit, on terms that were divided by their `spread`."""

    def __init__(self, sums: RowSums, times: EventTimes, spread: Floats, *, efron: bool, robust: bool) -> None:
        self._sums, self._times, self._spread, self._efron, self._robust = sums, times, spread, efron, robust
        self._events, self._ones, self._failures = sums.events(), np.ones(len(times.tied)), 0
        null = self._at(np.zeros(len(spread)), -math.inf)
        assert null
        self._null = self._fit = null
        self._directions = Directions.of(null.likelihood.information, null.squares)
        maximize(self._climb, null.coefficients)
        live = self._directions.live(self._fit.likelihood.information)
        self._inverse = live @ live.T
        self.logs = self._directions.limits(self._fit.coefficients, self._fit.likelihood.information)
        self.collinear = self._directions.collinear

    def _at(self, coefficients: Floats, least: float) -> _Point | None:
        """Nothing where the risks are too extreme, or the likelihood too low to be worth a second pass."""
        sets = RiskSetSums(self._times.tied, self._events, *self._sums.risks(coefficients), self._efron)
        with np.errstate(divide="ignore", invalid="ignore"):
            if not least <= (value := sets.log_likelihood(coefficients)) < math.inf:
                self._failures += not math.isfinite(value)
                return None
        information, squares = self._sums.information(coefficients, sets, self._ones)
        if np.isnan(information).any():
            self._failures += 1
            return None
        score = (self._events - sets.expected).sum(axis=0)[1:]
        return _Point(coefficients, sets, Likelihood(value, score, information), squares)

    def _climb(self, coefficients: Floats) -> Likelihood:
        if not np.array_equal(coefficients, self._fit.coefficients):
            value = self._fit.likelihood.value
            if (point := self._at(coefficients, value - 1e-10 * (1 + abs(value)))) is None:
                if self._failures > _MOST_FAILURES:
                    raise StudyError(
                        "the model did not converge, as the hazards differ too much. Look for a mistaken extreme "
                        "value, or for a number that follows from the time of the event."
                    )
                return self._fit.likelihood._replace(value=-math.inf)
            self._fit = point
        return self._directions.held(self._fit.likelihood)

    @property
    def log_likelihood(self) -> float:
        """At the maximum."""
        return self._fit.likelihood.value

    @property
    def parameters(self) -> int:
        """How many coefficients are not collinear with others."""
        return int(self._directions.basis.shape[1])

    @cached_property
    def _clock(self) -> Floats:
        """Each event time as the Kaplan-Meier risk just before it. That spreads the events evenly."""
        events = np.bincount(self._times.rank, self._times.tied)
        surviving = np.cumprod(1 - np.minimum(events / self._sums.pooled_at_risk, 1))
        clock: Floats = 1 - np.r_[1, surviving][self._times.rank]
        return clock / (clock.max() or 1)

    @cached_property
    def _score_variance(self) -> Floats | None:
        """The robust variance of the score of the terms, and of the terms times the clock."""
        if not self._robust:
            return None
        fit = self._fit
        return self._sums.score_variance(fit.coefficients, fit.sets, [self._ones, self._clock], self._null.squares)

    @cached_property
    def _covariance(self) -> Floats:
        if self._score_variance is None:
            return self._inverse
        width = len(self._inverse)
        return self._inverse @ self._score_variance[:width, :width] @ self._inverse

    def ratio(self, column: int, confidence: float, shift: float = 0, share: float = 1) -> Estimate:
        """A coefficient as a hazard ratio; or moved by a `shift` that rests on a `share` of the events."""
        log, spread = self.logs[column], self._spread[column]
        if not math.isfinite(log):
            limit = math.exp(log)
            return Estimate(limit, 0 if limit == 0 else None, limit if limit == math.inf else None)
        with np.errstate(over="ignore"):
            variance = self._covariance[column, column] / spread**2 / share
            return log_wald(np.exp((log + shift) / spread), variance, confidence)

    def tests(self, terms: Mapping[str, Sequence[int]]) -> Iterator[tuple[str | None, str, Test]]:
        """A test of each term, given its columns; those of the whole model; and those of proportional hazards."""
        robust, null = "robust_" * self._robust, self._null
        for term, columns in terms.items():
            block = self._covariance[np.ix_(columns, columns)]
            known = np.isfinite(self.logs[list(columns)]).all()
            yield term, f"{robust}wald", quadratic_test(self.logs[list(columns)], block) if known else NO_TEST
        if self._robust:
            variance = self._sums.score_variance(null.coefficients, null.sets, [self._ones], null.squares)
        else:
            variance, gain = null.likelihood.information, max(self.log_likelihood - null.likelihood.value, 0)
            yield None, "likelihood_ratio", chi_squared(2 * gain, self.parameters)
        basis = self._directions.basis
        yield None, f"{robust}log_rank", quadratic_test(null.likelihood.score @ basis, basis.T @ variance @ basis)
        yield from ((term, f"{robust}proportional_hazards", test) for term, test in self._proportional(terms))

    def _proportional(self, terms: Mapping[str, Sequence[int]]) -> Iterator[tuple[str | None, Test]]:
        """The score test of each term times the clock, and of all (Grambsch and Therneau 1994)."""
        fit, width = self._fit, len(self.logs)
        once, twice = (self._sums.information(fit.coefficients, fit.sets, self._clock**power)[0] for power in (1, 2))
        information = np.block([[fit.likelihood.information, once], [once, twice]])
        score = np.r_[fit.likelihood.score, self._clock @ (self._events - fit.sets.expected)[:, 1:]]
        for term, columns in [*terms.items(), (None, range(width))]:
            added = [width + column for column in columns if math.isfinite(self.logs[column])]
            yield term, added_terms_test(added, score, information, self._inverse, self._score_variance)

    def intervals(self) -> Iterator[tuple[int, int, Floats, float]]:
        """Stretches of time with about equally many events: the first and the last tick with an event, how far their
        mean scaled Schoenfeld residual shifts the coefficients, and their share of the events."""
        times = self._times
        events = np.bincount(times.rank, times.tied)
        count = np.clip(events.sum() // _LEAST_EVENTS, 1, _MOST_INTERVALS)
        starts = firsts(((np.cumsum(events) - events / 2) / events.sum() * count).astype(np.int64))
        interval = np.cumsum(starts) - 1
        for number in range(interval[-1] + 1):
            own, ticks = interval[times.rank] == number, times.ticks[interval == number]
            share = self._events[own, 0].sum() / self._events[:, 0].sum()
            residual = (self._events[own] - self._fit.sets.expected[own]).sum(axis=0)[1:]
            yield int(ticks[0]), int(ticks[-1]), self._inverse @ residual / share, share
