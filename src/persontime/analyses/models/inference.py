"""Limits and tests from a fitted model of rates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from persontime.engine.arrays import Floats
from persontime.stats.count_model import Fit
from persontime.stats.estimate import NO_TEST, Estimate, Test, chi_squared, log_wald, tail_area

Family = Literal["poisson", "quasi_poisson", "negative_binomial"]

# The chi-squared distribution fails for a test of fit where more of the cells than this expect less than one event.
_MOST_SPARSE = 0.2


@dataclass(frozen=True, eq=False)
class Model:
    """A fit, and how its uncertainty is judged. `robust` is a sandwich covariance, in place of the model's own."""

    fit: Fit
    family: Family
    confidence: float
    robust: Floats | None = None

    @cached_property
    def dispersion(self) -> float | None:
        """Pearson's statistic over its degrees of freedom."""
        return self.fit.pearson / self.fit.residual_df if self.fit.residual_df > 0 else None

    @cached_property
    def covariance(self) -> Floats:
        """Of the coefficients."""
        return self.fit.covariance * self._scale if self.robust is None else self.robust

    def ratio(self, column: int) -> Estimate:
        """A coefficient as a rate ratio."""
        support = self.fit.support
        if not support.finite[column]:
            limit = math.exp(support.limit[column])
            return Estimate(limit, 0 if limit == 0 else None, limit if limit == math.inf else None)
        return self._exponential(self.fit.coefficients[column], self.covariance[column, column])

    def rates(self, rows: Sequence[int]) -> list[Estimate]:
        """The fitted rates of some observations."""
        design, fit = self.fit.design[rows], self.fit
        each = zip(design @ fit.coefficients, ((design @ self.covariance) * design).sum(axis=1), rows, strict=True)
        return [
            self._exponential(log, variance) if fit.support.cells[row] else Estimate(0, 0, None)
            for log, variance, row in each
        ]

    def tests(self, terms: Mapping[str, Sequence[int]]) -> Iterator[tuple[str | None, str, Test]]:
        """A test of each term, given its columns; then those of the whole model."""
        for term, columns in terms.items():
            if self.robust is None:
                yield term, "likelihood_ratio", self._likelihood_ratio(columns)
            else:
                yield term, "robust_wald", self._wald(columns)
        if self.family == "negative_binomial":
            gain = 2 * (self.fit.log_likelihood - Fit.of(self.fit.design, self.fit.counts).log_likelihood)
            test = chi_squared(max(gain, 0), 1)
            # No variation between persons is at the edge of what is possible, which halves p (Self and Liang 1987).
            yield None, "overdispersion", replace(test, p=(test.p or 0) / 2 if gain > 0 else 1.0)
            return
        expected = self.fit.expected[self.fit.support.cells]
        for name, statistic in (("deviance", self.fit.deviance), ("pearson", self.fit.pearson)):
            test = chi_squared(statistic, self.fit.residual_df)
            yield None, name, replace(test, p=None) if (expected < 1).sum() > _MOST_SPARSE * len(expected) else test

    @property
    def _scale(self) -> float:
        return self.dispersion or 0.0 if self.family == "quasi_poisson" else 1.0

    def _exponential(self, log: float, variance: float) -> Estimate:
        from scipy.special import stdtr, stdtrit

        with np.errstate(over="ignore"):
            if self.family != "quasi_poisson" or variance <= 0:
                return log_wald(np.exp(log), variance, self.confidence)
            # The dispersion is itself an estimate, so Student's t stands in for the normal distribution.
            error, df = math.sqrt(variance), self.fit.residual_df
            reach = -stdtrit(df, tail_area(self.confidence)) * error
            estimate, lower, upper = np.exp([log, log - reach, log + reach])
        return Estimate(estimate, lower, upper, 2 * stdtr(df, -abs(log) / error))

    def _likelihood_ratio(self, columns: Sequence[int]) -> Test:
        without = self.fit.without(columns, negative_binomial=self.family == "negative_binomial")
        gain = max(2 * (self.fit.log_likelihood - without.log_likelihood), 0)
        return chi_squared(gain / self._scale, self.fit.rank - without.rank) if self._scale else NO_TEST

    def _wald(self, columns: Sequence[int]) -> Test:
        columns = [column for column in columns if self.fit.design[:, column].any()]
        block, coefficients = self.covariance[np.ix_(columns, columns)], self.fit.coefficients[columns]
        if not (columns and self.fit.support.finite[columns].all()) or np.linalg.matrix_rank(block) < len(columns):
            return NO_TEST
        return chi_squared(float(coefficients @ np.linalg.solve(block, coefficients)), len(columns))
