"""The conditional Poisson model of a self-controlled case series (Farrington 1995).

Given a person's number of events, they fall among that person's cells as a multinomial. Their own rate cancels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from persontime.stats.arrays import Floats, floats
from persontime.stats.count_model import Counts, Fit
from persontime.stats.newton import Likelihood, maximize
from persontime.stats.separation import Support


@dataclass(frozen=True, eq=False)
class Series:
    """The events and time of each person in each cell. Rows are sorted by person, and every person has an event."""

    person: NDArray[np.int64]
    cell: NDArray[np.int64]
    events: Floats
    time: Floats

    @cached_property
    def first(self) -> NDArray[np.intp]:
        """The first row of each person."""
        return np.flatnonzero(np.diff(self.person, prepend=-1))

    def spread(self, values: Floats) -> Floats:
        """A value for each person, as one for each row."""
        return np.repeat(values, np.diff(self.first, append=len(self.person)))

    def shares(self, log_rates: Floats) -> Floats:
        """The chance that an event of a person falls in each of their rows, given the log rate of each cell."""
        logs = log_rates[self.cell]
        weights = self.time * np.exp(logs - self.spread(np.maximum.reduceat(logs, self.first)))
        return floats(weights / self.spread(np.add.reduceat(weights, self.first)))

    @cached_property
    def totals(self) -> Floats:
        """The events of each person."""
        return floats(np.add.reduceat(self.events, self.first))


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesFit(Fit):
    """`terms` has the terms of each cell. The `design` has each distinct difference between two cells of one person."""

    terms: Floats
    series: Series
    # The events that the fit expects in each row of the series.
    fitted: Floats
    found: Likelihood

    @classmethod
    def conditional(cls, terms: Floats, series: Series) -> Self:
        """The maximum likelihood fit."""
        with_event = np.maximum.reduceat(np.where(series.events > 0, series.cell, -1), series.first)
        pairs, pair = np.unique(
            series.spread(with_event).astype(np.int64) * len(terms) + series.cell, return_inverse=True
        )
        design = terms[pairs % len(terms)] - terms[pairs // len(terms)]
        events, time = (floats(np.bincount(pair, sums)) for sums in (series.events, series.time))
        counts = Counts(events, time, np.ones(len(pairs)))
        support = Support.of(design, counts.events)
        # Rows whose rate tends to 0 are left with no time, and terms are scaled so that one tolerance fits them all.
        kept = replace(series, time=series.time * support.cells[pair])
        scale = np.abs(design[:, support.columns]).max(axis=0)
        scaled = (terms - terms[:1])[:, support.columns] / scale
        logs, found = maximize(partial(_likelihood, scaled, kept), np.zeros(len(scale)))
        coefficients = np.zeros(terms.shape[1])
        coefficients[support.columns] = logs / scale
        found = found._replace(information=found.information * np.outer(scale, scale))
        fitted = kept.shares(scaled @ logs) * kept.spread(kept.totals)
        return cls(design, counts, support, coefficients, terms=terms, series=series, fitted=fitted, found=found)

    def without(self, columns: Sequence[int], *, negative_binomial: bool = False) -> Fit:
        return self.conditional(np.delete(self.terms, columns, axis=1), self.series)

    @property
    def covariance(self) -> Floats:
        covariance = np.zeros((self.design.shape[1],) * 2)
        covariance[np.ix_(self.support.columns, self.support.columns)] = np.linalg.inv(self.found.information)
        return covariance

    @property
    def log_likelihood(self) -> float:
        return self.found.value


def _likelihood(terms: Floats, series: Series, coefficients: Floats) -> Likelihood:
    from scipy.sparse import csr_array
    from scipy.special import xlogy

    shares, totals = series.shares(terms @ coefficients), series.totals
    expected = np.bincount(series.cell, shares * series.spread(totals), len(terms))
    means = csr_array((shares, series.cell, np.append(series.first, len(shares))), (len(totals), len(terms))) @ terms
    score = (np.bincount(series.cell, series.events, len(terms)) - expected) @ terms
    information = (terms.T * expected) @ terms - (means.T * totals) @ means
    return Likelihood(float(xlogy(series.events, shares).sum()), score, information)
