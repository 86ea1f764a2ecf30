"""Merging, cutting and searching half-open spans that are sorted by person and start."""

from __future__ import annotations

from persontime.engine.arrays import INDEX_MASK, Ints, Out
from persontime.engine.jit import Kernel, step


@Kernel
def merge(person: Ints, start: Ints, stop: Ints, gap: int, out_person: Out, out_start: Out, out_stop: Out) -> int:
    """Drops empty spans and joins those with at most `gap` between them. Returns how many are left."""
    n, last, begin, end = 0, -1, 0, 0
    for i in range(len(person)):
        if stop[i] <= start[i]:
            continue
        # Written without branches, which the processor could not guess.
        fresh = (person[i] != last) | (start[i] - gap > end)
        n += int(fresh)
        last, begin = person[i], start[i] if fresh else begin
        end = stop[i] if fresh | (stop[i] > end) else end
        row = (n - 1) & INDEX_MASK
        out_person[row], out_start[row], out_stop[row] = last, begin, end
    return n


@step
def _first_ending_after(tick: int, stop: Ints, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if stop[middle] <= tick:
            low = middle + 1
        else:
            high = middle
    return low


@Kernel
def cut(
    person: Ints,
    start: Ints,
    stop: Ints,
    offsets: Ints,
    knife_start: Ints,
    knife_stop: Ints,
    inside: bool,
    outside: bool,
    parent: Out,
    knife: Out,
    out_start: Out,
    out_stop: Out,
) -> int:
    """Cuts spans at the edges of disjoint knives, keeping the pieces inside them, outside them, or both.

    Each piece has its `parent` span and its `knife`, -1 if outside. Returns the number of pieces, of which only
    those that fit are written.
    """
    n = first = 0
    for i in range(len(person)):
        tick, high = start[i], offsets[person[i] + 1]
        # A person's next span starts no earlier, so the search goes on from where it was.
        onward = i > 0 and person[i] == person[i - 1] and tick >= start[i - 1]
        j = first if onward else offsets[person[i]]
        while j < high and knife_stop[j] <= tick:
            j += 1
        first = j
        while tick < stop[i]:
            if j < high and knife_start[j] <= tick:
                until, which, wanted = min(knife_stop[j], stop[i]), j, inside
                j += 1
            else:
                until, which, wanted = min(knife_start[j], stop[i]) if j < high else stop[i], -1, outside
            if wanted and until > tick:
                if n < len(parent):
                    parent[n], knife[n], out_start[n], out_stop[n] = i, which, tick, until
                n += 1
            tick = until
    return n


@Kernel
def inherit(parent: Ints, stop: Ints, person: Ints, ends: Ints, events: Ints, out_person: Out, out_events: Out) -> None:
    """Gives each piece its parent's person, and its events too if they end together."""
    for i in range(len(parent)):
        row = parent[i] & INDEX_MASK
        out_person[i], out_events[i] = person[row], events[row] * (stop[i] == ends[row])


@Kernel
def locate(person: Ints, tick: Ints, offsets: Ints, start: Ints, stop: Ints, found: Out) -> None:
    """The span that holds each tick, or -1."""
    for i in range(len(person)):
        high = offsets[person[i] + 1]
        j = _first_ending_after(tick[i], stop, offsets[person[i]], high)
        found[i] = j if j < high and start[j] <= tick[i] else -1


@Kernel
def measure(person: Ints, start: Ints, stop: Ints, sums: Out) -> None:
    """Counts the persons, and adds the lengths in a low and a high half, as 64 bits may not hold the sum."""
    persons = low = high = 0
    last = -1
    for i in range(len(person)):
        persons += person[i] != last
        last = person[i]
        low += (stop[i] - start[i]) & 0xFFFFFFFF
        high += (stop[i] - start[i]) >> 32
    sums[0], sums[1], sums[2] = persons, low, high
