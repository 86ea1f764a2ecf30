"""Poisson and negative binomial regression of events on a design, with log person-time as the offset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from persontime.stats.arrays import Floats, divide, floats
from persontime.stats.newton import Likelihood, maximize
from persontime.stats.roots import root
from persontime.stats.separation import Support

_MOST_ROUNDS = 100
# The range that is searched for the variance of the negative binomial's random rates.
_LEAST_ALPHA, _MOST_ALPHA = 1e-6, 1e5


@dataclass(frozen=True, eq=False)
class Counts:
    """The events and time of each observation, and how many observations are just like it."""

    events: Floats
    time: Floats
    copies: Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model. The variance of a count is mean + alpha x mean², so that `alpha` is 0 for Poisson.

    Coefficients and their covariance are 0 outside the support's columns.
    """

    design: Floats
    counts: Counts
    support: Support
    coefficients: Floats
    alpha: float = 0.0

    @classmethod
    def of(cls, design: Floats, counts: Counts, *, negative_binomial: bool = False) -> Self:
        """The maximum likelihood fit."""
        fit = cls(design, counts, Support.of(design, counts.events), np.zeros(design.shape[1]))._at(0.0)
        for _ in range(_MOST_ROUNDS if negative_binomial else 0):
            alpha = fit._best_alpha()
            if abs(alpha - fit.alpha) <= 1e-8 * alpha:
                break
            fit = fit._at(alpha)
        return fit

    def without(self, columns: Sequence[int], *, negative_binomial: bool = False) -> "Fit":
        """The fit of the same data without some columns of the design."""
        return Fit.of(np.delete(self.design, columns, axis=1), self.counts, negative_binomial=negative_binomial)

    @property
    def rates(self) -> Floats:
        """The fitted rate of each observation."""
        return floats(np.exp(np.where(self.support.cells, self.design @ self.coefficients, -np.inf)))

    @property
    def expected(self) -> Floats:
        """The fitted events of each observation."""
        return self.rates * self.counts.time

    @property
    def covariance(self) -> Floats:
        """The inverse of the expected information."""
        columns, expected = self.support.columns, self.expected
        weighted = (
            self.design[:, columns] * np.sqrt(self.counts.copies * expected / (1 + self.alpha * expected))[:, None]
        )
        covariance = np.zeros((self.design.shape[1],) * 2)
        # Through QR, as the information itself is nearly singular with a term such as the calendar year.
        half = np.linalg.inv(np.linalg.qr(weighted, mode="r"))
        covariance[np.ix_(columns, columns)] = half @ half.T
        return covariance

    @property
    def rank(self) -> int:
        """How many coefficients the design can tell apart, infinite ones included."""
        return len(Support.of(self.design, np.ones(len(self.design))).columns)

    @property
    def residual_df(self) -> int:
        """Cells that are fitted at rate 0 say nothing about the fit, and are not counted."""
        return int(self.counts.copies[self.support.cells].sum()) - len(self.support.columns)

    @property
    def pearson(self) -> float:
        """Pearson's statistic."""
        expected = self.expected
        squares = divide((self.counts.events - expected) ** 2, expected + self.alpha * expected**2)
        return float((self.counts.copies * squares).sum())

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the fit."""
        return self._log_likelihood(self.expected)

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood that a perfect fit would gain."""
        return max(2 * (self._log_likelihood(self.counts.events) - self.log_likelihood), 0.0)

    def _log_likelihood(self, expected: Floats) -> float:
        from scipy.special import gammaln, xlogy

        events, alpha = self.counts.events, self.alpha
        each = xlogy(events, expected) - gammaln(events + 1)
        if alpha:
            each += gammaln(events + 1 / alpha) - gammaln(1 / alpha) + events * np.log(alpha)
        each -= (events + 1 / alpha) * np.log1p(alpha * expected) if alpha else expected
        return float((self.counts.copies * each).sum())

    def _at(self, alpha: float) -> Self:
        """The best coefficients, given alpha."""
        cells, columns, counts = self.support.cells, self.support.columns, self.counts
        coefficients = np.zeros(self.design.shape[1])
        if len(columns):
            design = self.design[np.ix_(cells, columns)]
            # An orthonormal design makes one tolerance fit coefficients of any size.
            basis, back = np.linalg.qr(design / np.sqrt(len(design)))
            basis *= np.sqrt(len(design))
            own = Counts(counts.events[cells], counts.time[cells], counts.copies[cells])
            flat = np.full(len(design), np.log(own.copies @ own.events / (own.copies @ own.time)))
            start = basis.T @ (design @ self.coefficients[columns] if self.coefficients.any() else flat) / len(design)
            coefficients[columns] = np.linalg.solve(back, maximize(partial(_likelihood, basis, own, alpha), start)[0])
        return replace(self, coefficients=coefficients, alpha=alpha)

    def _best_alpha(self) -> float:
        """The best alpha, given the coefficients; 0 if the counts vary no more than Poisson counts do."""
        from scipy.special import digamma

        events, expected, copies = self.counts.events, self.expected, self.counts.copies

        def slope(log_alpha: float) -> float:
            size = np.exp(-log_alpha)
            each = digamma(events + size) - digamma(size) - np.log1p(expected / size)
            return float((copies * (each + (expected - events) / (size + expected))).sum())

        low, high = np.log(_LEAST_ALPHA), np.log(_MOST_ALPHA)
        if (copies * ((events - expected) ** 2 - events)).sum() <= 0 or slope(low) >= 0:
            return 0.0
        return float(np.exp(root(slope, low, high)))


def _likelihood(design: Floats, counts: Counts, alpha: float, coefficients: Floats) -> Likelihood:
    """The log-likelihood, less what does not depend on the coefficients."""
    events, copies, log_rates = counts.events, counts.copies, design @ coefficients
    expected = np.exp(log_rates) * counts.time
    spread = 1 + alpha * expected
    each = events * log_rates - ((events + 1 / alpha) * np.log(spread) if alpha else expected)
    weights = copies * expected * (1 + alpha * events) / spread**2
    score = design.T @ (copies * (events - expected) / spread)
    return Likelihood(float(copies @ each), score, (design.T * weights) @ design)
