"""How a cumulative incidence depends on each person: the infinitesimal jackknife, in running sums.

A person's influence on the risk at any time is four numbers of theirs times four of that time. Their own four change
only where a stretch of their follow-up starts or stops, so the variance at all times takes one pass over the stretches.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from persontime.stats.arrays import Floats, divide, floats
from persontime.stats.cumulative_incidence import Incidence, aalen_johansen

_Ints = NDArray[np.int64]
_Mask = NDArray[np.bool_]


class Jumps(NamedTuple):
    """From the time at `step` on, the four numbers of a cluster are larger by `sizes`, which is [jump, 4]."""

    cluster: _Ints
    step: _Ints
    sizes: Floats


@dataclass(frozen=True, eq=False)
class Hazards:
    """Counts or weighted sums as [time, step]. Each time has a step for competing events, then one for the outcome."""

    time: _Ints
    at_risk: Floats
    ended: Floats

    @cached_property
    def incidence(self) -> Incidence:
        """After each time. Its variance holds only for counts."""
        return Incidence(*(values[1::2] for values in self._after_steps))

    def time_lost(self, until: int) -> tuple[float, float]:
        """The area under the curve up to a time, and its delta-method variance if the sums are counts."""
        durations = self._durations(until)
        later = _from_each_on(np.column_stack([durations, durations * self.incidence.risk]))
        effects = (self._gradients * later[:, None, :]).sum(axis=2)
        spread = self.ended * (1 - divide(self.ended, self.at_risk))
        return float(durations @ self.incidence.risk), float((effects**2 * spread).sum())

    def jumps(
        self, cluster: _Ints, start: _Ints, stop: _Ints, weight: Floats, in_gap: _Mask, event: _Mask, competing: _Mask
    ) -> Jumps:
        """Those of some stretches of follow-up, each of which may end in an event or a competing event."""
        first, end = (np.searchsorted(self.time, edge, side="right") for edge in (start, stop))
        kind, last, own = in_gap.astype(np.int64), end - 1, np.column_stack([~in_gap, in_gap])
        # A competing event takes a person out before the outcome's step of that time.
        spared = self._expected[last, 1] * ~in_gap[:, None]
        ending = event[:, None] * self._gradients[last, 1] + competing[:, None] * (self._gradients[last, 0] + spared)
        sizes = (
            np.hstack(parts)
            for parts in ((self._so_far[first, kind], own), (ending - self._so_far[end, kind], -1.0 * own))
        )
        kept = np.flatnonzero(first < end)
        weighted = np.concatenate([part[kept] * weight[kept, None] for part in sizes])
        return Jumps(np.tile(cluster[kept], 2), np.concatenate([first[kept], last[kept]]), weighted)

    def variances(self, jumps: Jumps, untils: _Ints) -> Floats:
        """What some whole clusters add to the variance of the risk at each time, then of each `time_lost`."""
        order = np.lexsort((jumps.step, jumps.cluster))
        cluster, index, sizes = jumps.cluster[order], jumps.step[order], jumps.sizes[order]
        after = np.cumsum(sizes, axis=0)
        after -= (after - sizes)[np.searchsorted(cluster, cluster)]
        before, of_risk = after - sizes, np.zeros(len(self.time))
        for i, j in combinations_with_replacement(range(4), 2):
            change = np.bincount(index, after[:, i] * after[:, j] - before[:, i] * before[:, j], len(self.time))
            of_risk += np.cumsum(change) * self._basis[:, i] * self._basis[:, j] * (1 + (i != j))
        areas = (self.influences(jumps, self._durations(until)) for until in untils)
        return np.append(of_risk, [area @ area for area in areas])

    def influences(self, jumps: Jumps, shares: Floats, clusters: int = 0) -> Floats:
        """Each cluster's influence on a sum of the risks at all times, each taken with its share."""
        later = _from_each_on(self._basis * shares[:, None])
        return floats(np.bincount(jumps.cluster, (jumps.sizes * later[jumps.step]).sum(axis=1), clusters))

    @cached_property
    def _after_steps(self) -> Incidence:
        return aalen_johansen(self.at_risk.ravel(), (self.ended * [0, 1]).ravel(), (self.ended * [1, 0]).ravel())

    @cached_property
    def _gradients(self) -> Floats:
        """One more who ends at a step raises a later risk F by g[0] + g[1] F. These are the g, as [time, step, 2]."""
        risk, _, free = self._after_steps
        own = np.append(1.0, free[:-1]).reshape(-1, 2) * [0, 1]
        left = divide(1, self.at_risk - self.ended)
        return np.stack([divide(own, self.at_risk) + risk.reshape(-1, 2) * left, -left], axis=2)

    @cached_property
    def _expected(self) -> Floats:
        return floats(self._gradients * divide(self.ended, self.at_risk)[:, :, None])

    @cached_property
    def _so_far(self) -> Floats:
        """The `_expected` before each time and after the last: of one at risk, and of one in a gap."""
        each = np.stack([self._expected.sum(axis=1), self._expected[:, 0]], axis=1)
        return np.concatenate([np.zeros((1, 2, 2)), np.cumsum(each, axis=0)])

    @cached_property
    def _basis(self) -> Floats:
        risk, so_far = self.incidence.risk, self._so_far[1:]
        return np.column_stack([np.ones_like(risk), risk, -so_far[:, :, 0] - so_far[:, :, 1] * risk[:, None]])

    def _durations(self, until: int) -> Floats:
        return floats(np.diff(np.minimum(self.time, until), append=until))


def _from_each_on(values: Floats) -> Floats:
    return np.cumsum(values[::-1], axis=0)[::-1]
