"""Random draws that depend on keys and a seed, never on the order or the division of the work."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from persontime.engine.arrays import NEVER, Floats, Ints, zeros
from persontime.engine.spans import Spans

# No exponential draw from 53 bits reaches this, so a target with this hazard is always hit.
CERTAIN = 40.0


def mixed(keys: Ints, more: Ints | int) -> Ints:
    """Keys that look independent for each pair of inputs: a step of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = keys.view(np.uint64) + np.atleast_1d(np.asarray(more, np.int64)).view(np.uint64) * 0x9E3779B97F4A7C15
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state ^= state >> shift
        state *= factor
    state ^= state >> 31
    return state.view(np.int64)


def text_keys(data: bytes, lengths: Ints) -> Ints:
    """A key for each of the texts that are laid end to end. Unlike a library's hash, it is the same in any version."""
    ends = np.cumsum(lengths)
    position = np.arange(len(data)) - np.repeat(ends - lengths, lengths)
    sums = np.append(0, np.cumsum(mixed(np.frombuffer(data, np.uint8).astype(np.int64), position + 1)))
    keys: Ints = sums[ends] - sums[ends - lengths]
    return keys


@dataclass(frozen=True, eq=False)
class Targets:
    """Moments, sorted by group and tick, so that those within any span of one group are a run of rows."""

    groups: int
    group: Ints
    tick: Ints

    @cached_property
    def _grid(self) -> tuple[int, int, int]:
        """The first tick, and the width and number of each group's cells, which hold about one target each."""
        first, last = (int(self.tick.min()), int(self.tick.max())) if len(self.tick) else (0, 0)
        cells = len(self.tick) // self.groups + 1
        return first, (last - first) // cells + 1, cells

    def _cell(self, group: Ints, tick: Ints) -> Ints:
        first, width, cells = self._grid
        return group * cells + np.clip((tick - first) // width, 0, cells - 1)

    @cached_property
    def _steps(self) -> Spans:
        return Spans.steps(self.groups * self._grid[2], self._cell(self.group, self.tick), self.tick)

    def before(self, group: Ints, tick: Ints) -> Ints:
        """The row of each group's first target that is not before the tick."""
        tick = np.minimum(tick, NEVER) - 1
        last = self._steps.locate(cell := self._cell(group, tick), tick)
        return np.where(last < 0, self._steps.offsets[cell], last + 1)


def coverage(low: Ints, high: Ints, targets: int) -> Ints:
    """For each target, how many of the runs `[low, high)` hold it."""
    return np.cumsum(np.bincount(low, minlength=targets + 1) - np.bincount(high, minlength=targets + 1))[:targets]


def hits(keys: Ints, low: Ints, high: Ints, hazard: Floats) -> tuple[Ints, Ints]:
    """The runs and targets that meet. A run hits each of its targets independently, with chance 1 - exp(-hazard).

    Each run leaps from one hit to the next along the cumulative hazard, so the work grows with the hits alone.
    """
    cumulative = np.append(0.0, np.cumsum(hazard))
    run, runs, targets = np.arange(len(keys)), [zeros(0)], [zeros(0)]
    while len(run):
        uniform = ((mixed(keys[run], low).view(np.uint64) >> 11) + 1) * 2.0**-53
        reached = cumulative[low] - np.log(uniform)
        inside = np.flatnonzero(reached < cumulative[high[run]])
        run, low = run[inside], np.searchsorted(cumulative, reached[inside], side="right")
        runs.append(run)
        targets.append(low - 1)
    return np.concatenate(runs), np.concatenate(targets)
