"""Nearest-neighbor matching without replacement."""

from __future__ import annotations

from persontime.engine.arrays import Floats, Ints, Out
from persontime.engine.jit import Kernel, step

# Distances that differ by less than this are tied, and differ only by rounding.
_TIED = 1e-11


@step
def _follow(links: Out, index: int) -> int:
    """The end of a chain of links, which is halved on the way."""
    while links[index] != index:
        links[index] = links[links[index]]
        index = links[index]
    return index


@Kernel
def take_nearest(
    score: Floats,
    position: Ints,
    stratum: Ints,
    run_score: Floats,
    run_stratum: Ints,
    run_stop: Ints,
    candidates: Ints,
    caliper: float,
    unused: Out,
    below: Out,
    above: Out,
    taken: Out,
) -> None:
    """Gives each person in turn the nearest unused candidate of their stratum, or the lowest of those that are tied.

    The candidates are in runs of one stratum and score, in order, with an empty run at each end. A person's `position`
    is the first run that is not below them. `unused` has each run's next candidate, and `below` and `above` lead from
    a run that is used up toward one that is not.
    """
    for i in range(len(score)):
        low, high = _follow(below, position[i] - 1), _follow(above, position[i])
        down, up = score[i] - run_score[low], run_score[high] - score[i]
        low_fits = run_stratum[low] == stratum[i] and down <= caliper
        high_fits = run_stratum[high] == stratum[i] and up <= caliper
        if low_fits and high_fits:
            low_fits = candidates[unused[low]] < candidates[unused[high]] if abs(down - up) < _TIED else down < up
        if low_fits or high_fits:
            run = low if low_fits else high
            taken[i] = candidates[unused[run]]
            unused[run] += 1
            if unused[run] == run_stop[run]:
                below[run], above[run] = run - 1, run + 1
