"""What each event time adds to the partial likelihood (Cox 1972), with ties after Efron (1977) or Breslow (1974).

Arrays are [time, term]. The first term is 1 for everyone, so its sums are those of the risks themselves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from persontime.stats.arrays import Floats


class Increments(NamedTuple):
    """What each event time adds for everyone at risk, and how much less for those whose event it is."""

    at_risk: Floats
    relief: Floats

    def times(self, factor: Floats) -> "Increments":
        """Multiplied by a number for each time."""
        return Increments((self.at_risk.T * factor).T, (self.relief.T * factor).T)


@dataclass(frozen=True, eq=False)
class RiskSetSums:
    """The weighted sums at each event time.

    `events` has those of the terms over its `tied` events. `at_risk` and `failing` have those of risk times terms,
    over the risk set and over the rows that have the events.
    """

    tied: NDArray[np.int64]
    events: Floats
    at_risk: Floats
    failing: Floats
    efron: bool

    @cached_property
    def _means(self) -> tuple[Floats, Floats]:
        total = self.at_risk[:, :1]
        return self.at_risk / total, self.failing / total

    @cached_property
    def _each_event(self) -> tuple[NDArray[np.intp], Floats, Floats]:
        """Each event's time, the share of the failing that has left before it, and the share of the risk that stays."""
        time = np.repeat(np.arange(len(self.tied)), self.tied)
        gone = (np.arange(len(time)) - (np.cumsum(self.tied) - self.tied)[time]) / self.tied[time] * self.efron
        return time, gone, 1 - gone * self._means[1][time, 0]

    def _over_ties(self, values: Floats) -> Floats:
        """Each tied event carries the mean weight of them all."""
        return np.bincount(self._each_event[0], values, len(self.tied)) * self.events[:, 0] / self.tied

    @cached_property
    def _first_order(self) -> list[Floats]:
        _, gone, stays = self._each_event
        return [self._over_ties(gone**power / stays)[:, None] for power in range(2)]

    @cached_property
    def _second_order(self) -> list[Floats]:
        _, gone, stays = self._each_event
        return [self._over_ties(gone**power / stays**2)[:, None] for power in range(3)]

    @cached_property
    def expected(self) -> Floats:
        """What the model expects of `events`."""
        (a, b), (mean, failing) = self._first_order, self._means
        return a * mean - b * failing

    def log_likelihood(self, coefficients: Floats) -> float:
        """At the coefficients that gave the risks."""
        logs = self.events[:, 0] * np.log(self.at_risk[:, 0]) + self._over_ties(np.log(self._each_event[2]))
        return float(self.events.sum(axis=0)[1:] @ coefficients - logs.sum())

    @cached_property
    def hazard(self) -> Increments:
        """The steps of the baseline hazard."""
        return Increments(*(sums[:, 0] / self.at_risk[:, 0] for sums in self._first_order))

    @cached_property
    def _products(self) -> tuple[Floats, Floats]:
        (a, b, c), (mean, failing) = self._second_order, self._means
        return a * mean - b * failing, b * mean - c * failing

    @property
    def mean_hazard(self) -> Increments:
        """The same steps, times the mean of each term in the risk set."""
        return Increments(*(sums / self.at_risk[:, :1] for sums in self._products))

    def mean_squares(self, factor: Floats) -> Floats:
        """The products of the risk sets' means, added over the events with a factor for each time."""
        (mean, failing), (of_mean, of_failing) = self._means, self._products
        squares: Floats = (mean.T * factor) @ of_mean - (failing.T * factor) @ of_failing
        return (squares + squares.T) / 2
