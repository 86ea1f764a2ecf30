"""The probability of being in each state of a multi-state model (Aalen and Johansen 1978)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from persontime.stats.arrays import Floats

_MOST_NUMBERS = 1 << 16

Ints = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Jumps:
    """In order of `time`: how many `moved` from one state to another, of those `at_risk` in the first."""

    time: Ints
    origin: Ints
    destination: Ints
    moved: Floats
    at_risk: Floats
    # 1 for a jump that comes just after the others of its time.
    second: Ints | int = 0

    @cached_property
    def moment(self) -> Ints:
        """Twice the time, and one more for a second jump."""
        return 2 * self.time + self.second


class Occupation(NamedTuple):
    """For each state: the probability of being in it, its variance, and the mean time spent in it so far."""

    probability: Floats
    variance: Floats
    mean_time: Floats


def occupation(initial: Floats, jumps: Jumps, times: list[int]) -> Iterator[Occupation]:
    """The occupation at each of some rising times, from the persons in each state at time 0.

    The variance is of Greenwood's type (Andersen et al. 1993), plus that of the shares at time 0.
    """
    states, share = len(initial), initial / initial.sum()
    covariance, spent, now = (np.diag(share) - np.outer(share, share)) / initial.sum(), np.zeros(states), 0
    moments, first = np.unique(jumps.moment, return_index=True)
    first, done, most = np.append(first, len(jumps.time)), 0, max(_MOST_NUMBERS // states**2, 1)
    for time in times:
        due = int(np.searchsorted(moments, 2 * time + 1, side="right"))
        for low in range(done, due, most):
            high = min(low + most, due)
            steps, at_risk = _steps(jumps, slice(first[low], first[high]), moments[low:high], states)
            path = np.vstack([share, share @ _running_products(steps)])
            whole, added = _in_turn(steps, _step_covariances(steps, path[:-1] ** 2 / at_risk))
            spent = spent + np.diff(moments[low:high] // 2, prepend=now) @ path[:-1]
            share, covariance, now = path[-1], whole.T @ covariance @ whole + added, int(moments[high - 1]) // 2
        done = due
        yield Occupation(np.minimum(share, 1.0), np.maximum(np.diag(covariance), 0.0), spent + (time - now) * share)


def _steps(jumps: Jumps, rows: slice, moments: Ints, states: int) -> tuple[Floats, Floats]:
    """At each moment, the matrix of chances of going from state to state, and the number at risk in each state."""
    moment, origin, diagonal = np.searchsorted(moments, jumps.moment[rows]), jumps.origin[rows], np.arange(states)
    counts, at_risk = np.zeros((len(moments), states, states)), np.ones((len(moments), states))
    counts[moment, origin, jumps.destination[rows]] = jumps.moved[rows]
    at_risk[moment, origin] = jumps.at_risk[rows]
    counts[:, diagonal, diagonal] = at_risk - counts.sum(axis=2)
    return counts / at_risk[:, :, None], at_risk


def _step_covariances(steps: Floats, weights: Floats) -> Floats:
    """What each step adds: the multinomial covariance of each row, weighted."""
    weighted = steps * weights[:, :, None]
    covariances: Floats = weighted.sum(axis=1)[:, :, None] * np.eye(steps.shape[1]) - weighted.swapaxes(1, 2) @ steps
    return covariances


def _running_products(steps: Floats) -> Floats:
    """The product of the steps up to each, by doubling, as a loop over a million moments would take too long."""
    products, reach = steps.copy(), 1
    while reach < len(steps):
        products[reach:] = products[:-reach] @ products[reach:]
        reach *= 2
    return products


def _in_turn(steps: Floats, added: Floats) -> tuple[Floats, Floats]:
    """The one step, and the covariance that it adds, that equal all these in turn. Neighbors are joined in pairs."""
    while len(steps) > 1:
        paired = len(steps) // 2 * 2
        second = steps[1:paired:2]
        joined = second.swapaxes(1, 2) @ added[:paired:2] @ second + added[1:paired:2]
        added = np.concatenate([joined, added[paired:]])
        steps = np.concatenate([steps[:paired:2] @ second, steps[paired:]])
    return steps[0], added[0]
