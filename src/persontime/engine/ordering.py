"""Finds each record's person and sorts records by person, in linear time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from persontime.engine.arrays import Ints, empty, zeros
from persontime.engine.kernels import ordering as kernels

# A table with an entry for every key in the range beats hashing while it is at most this many times too big.
_SPARSEST_TABLE = 4
_GLANCE = 64


class KeyIndex:
    """Finds the row of an integer key. Of repeated keys, it finds one."""

    def __init__(self, keys: Ints) -> None:
        self.rising = is_rising(keys)
        ends = keys[:: max(len(keys) - 1, 1)] if self.rising else keys
        self._low, self._high = (int(ends.min()), int(ends.max())) if len(keys) else (0, -1)
        self._table: NDArray[np.int32 | np.int64] | None = None
        self._slots: Ints | None = None
        span = self._high - self._low
        self._step = _common_step(keys) if len(keys) <= span < 2**62 else 1
        width = span // self._step + 1
        if width == len(keys) and self.rising:
            return
        if width <= _SPARSEST_TABLE * len(keys):
            # Half the size is twice the chance that a row is in the processor's cache.
            self._table = np.full(width, -1, np.int32 if len(keys) < 2**31 else np.int64)
            self._table[(keys - self._low) // self._step] = np.arange(len(keys))
        else:
            self._slots = np.full(4 << len(keys).bit_length(), -1, np.int64)
            kernels.hash_keys(keys, self._slots)

    def find(self, keys: Ints) -> Ints:
        """The row of each key, or -1."""
        if self._slots is not None:
            rows = empty(len(keys))
            kernels.find_keys(keys, self._slots, rows)
            return rows
        above = keys - self._low
        positions = above // self._step if self._step > 1 else above
        between = positions * self._step != above if self._step > 1 else slice(0)
        rows = positions if self._table is None else self._table.take(positions, mode="clip").astype(np.int64)
        rows[between] = -1
        if len(keys) and (keys.min() < self._low or keys.max() > self._high):
            rows[(keys < self._low) | (keys > self._high)] = -1
        return rows


def _common_step(keys: Ints) -> int:
    """A number that divides every difference of keys, guessed from the first few."""
    step = max(int(np.gcd.reduce(keys[:_GLANCE] - keys[0])), 1)
    above = keys - keys[0]
    return step if step > 1 and (above // step * step == above).all() else 1


def is_rising(keys: Ints) -> bool:
    """Whether each key is above the one before."""
    return all(bool((part[1:] > part[:-1]).all()) for part in (keys[:_GLANCE], keys))


def offsets_of(group: Ints, groups: int) -> Ints:
    """Where each group begins once sorted, and where the last one ends."""
    offsets = zeros(groups + 1)
    kernels.count_groups.for_work(len(group) + groups)(group, offsets)
    return offsets


def order_by_group(group: Ints, groups: int) -> tuple[Ints, Ints]:
    """The stable order that sorts by group, and the groups' offsets in it."""
    offsets, order = offsets_of(group, groups), empty(len(group))
    kernels.order_groups(group, offsets.copy(), order)
    return order, offsets


class Sorted(NamedTuple):
    """Persons and ticks in order, and what to index by to put other columns in the same."""

    person: Ints
    tick: Ints
    order: Ints | slice


def sort_by_person(person: Ints, persons: int, tick: Ints, tie: Ints | None = None) -> Sorted:
    """Sorts by person, tick and tie."""
    if is_rising(person):
        return Sorted(person, tick, slice(None))
    offsets, pairs = offsets_of(person, persons), empty(2 * len(person))
    kernels.pair_by_group(person, tick, offsets.copy(), pairs)
    group, key, order = (empty(len(person)) for _ in range(3))
    kernels.sort_within(pairs, offsets, tick if tie is None else tie, tie is not None, group, key, order)
    return Sorted(group, key, order)
