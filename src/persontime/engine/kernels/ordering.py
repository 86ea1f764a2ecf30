"""Finding each record's person, and sorting records by person."""

from __future__ import annotations

from persontime.engine.arrays import INDEX_MASK, Ints, Out
from persontime.engine.jit import Kernel, step

# 2^64 over the golden ratio, as a signed number: Knuth's multiplicative hash.
_SCATTER = -7046029254386353131
_MOST_RANKED = 24


@step
def _slot(key: int, slots: Ints) -> int:
    """Where the key is, or would go. A slot is a key and its row; their number is a power of two."""
    mask = len(slots) - 2
    position = ((key * _SCATTER) >> 30) & mask
    while slots[position + 1] >= 0 and slots[position] != key:
        position = (position + 2) & mask
    return position


@Kernel
def hash_keys(keys: Ints, slots: Out) -> None:
    """Files each key's row. Of equal keys, the last is kept."""
    for row in range(len(keys)):
        position = _slot(keys[row], slots)
        slots[position] = keys[row]
        slots[position + 1] = row


@Kernel
def find_keys(keys: Ints, slots: Ints, rows: Out) -> None:
    """The row filed under each key, or -1."""
    for i in range(len(keys)):
        rows[i] = slots[_slot(keys[i], slots) + 1]


@Kernel
def count_groups(group: Ints, offsets: Out) -> None:
    """Turns zeros into the index at which each group begins, once sorted."""
    for i in range(len(group)):
        offsets[group[i] + 1] += 1
    for g in range(1, len(offsets)):
        offsets[g] += offsets[g - 1]


@Kernel
def order_groups(group: Ints, free: Out, order: Out) -> None:
    """A stable counting sort. `free` starts as the groups' offsets."""
    for i in range(len(group)):
        order[free[group[i]]] = i
        free[group[i]] += 1


@Kernel
def pair_by_group(group: Ints, key: Ints, free: Out, pairs: Out) -> None:
    """A stable counting sort of each key with its row, side by side so that one write to memory takes both."""
    for i in range(len(group)):
        position = free[group[i] & INDEX_MASK] & INDEX_MASK
        free[group[i] & INDEX_MASK] = position + 1
        pairs[2 * position], pairs[2 * position + 1] = key[i], i


@step
def _shell_sort(order: Out, key: Out, tie: Ints, low: int, high: int) -> None:
    """Insertion for a few rows, yet safe for many."""
    gap = 1
    while gap * 12 < high - low:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(low + gap, high):
            row, value, j = order[i], key[i], i
            while j - gap >= low and (
                key[j - gap] > value or (key[j - gap] == value and tie[order[j - gap]] > tie[row])
            ):
                order[j], key[j] = order[j - gap], key[j - gap]
                j -= gap
            order[j], key[j] = row, value
        gap //= 3


@Kernel
def sort_within(pairs: Ints, offsets: Ints, tie: Ints, tied: bool, group: Out, key: Out, order: Out) -> None:
    """Sorts each group's pairs by key and, if `tied`, then by the `tie` of their rows."""
    for g in range(len(offsets) - 1):
        low, high = offsets[g] & INDEX_MASK, offsets[g + 1] & INDEX_MASK
        few = high - low <= _MOST_RANKED
        for i in range(low, high):
            value, position = pairs[2 * i], i
            if few:
                # Counting the keys that go before has no branch for the processor to guess wrongly.
                position = low
                for j in range(low, high):
                    position += int((pairs[2 * j] < value) | ((pairs[2 * j] == value) & (j < i)))
            group[i], key[position & INDEX_MASK], order[position & INDEX_MASK] = g, value, pairs[2 * i + 1]
        if tied or not few:
            _shell_sort(order, key, tie, low, high)
