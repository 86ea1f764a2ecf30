"""Reading clocks: where bands end, and the pieces that they cut spans into.

A clock's `marks` hold, for each band in turn, the months and then the ticks from the origin to its end. Band 0 is
the time before the clock starts, and the last band ends never. `month_starts` turns months into ticks.
"""

from __future__ import annotations

from persontime.engine.arrays import INDEX_MASK, NEVER, Ints, Out
from persontime.engine.jit import Kernel, step


@step
def month_of(origin: int, month_starts: Ints, day: int) -> int:
    """The month that holds the origin, or -1 if the clock has no anniversaries or never starts."""
    if day == 0 or origin >= NEVER:
        return -1
    month = max(int((origin - month_starts[0]) / (day * 30.436875)) - 1, 0)
    while month_starts[month + 1] <= origin:
        month += 1
    return month


@step
def band_end(band: int, marks: Ints, origin: int, month: int, month_starts: Ints, day: int) -> int:
    band &= INDEX_MASK
    if day and month >= 0:
        into = origin - month_starts[month]
        target = min(month + marks[2 * band], len(month_starts) - 2) & INDEX_MASK
        origin = month_starts[target] + into
        # An anniversary that does not exist falls on the 1st of the next month.
        if origin >= month_starts[target + 1]:
            origin = month_starts[target + 1] + into % day
    return int(origin + marks[2 * band + 1])


@step
def band_at(tick: int, density: float, marks: Ints, origin: int, month: int, month_starts: Ints, day: int) -> int:
    """A band no later than the one that holds the tick, and close to it. `density` is bands per tick."""
    guess = (tick - origin - marks[1]) * density + 1
    band = int(min(max(guess, 0.0), len(marks) // 2 - 1.0))
    while band > 0 and band_end(band - 1, marks, origin, month, month_starts, day) > tick:
        band -= 1
    return band


@Kernel
def anniversaries(origins: Ints, marks: Ints, month_starts: Ints, day: int, ticks: Out) -> None:
    """The first mark, from each origin."""
    for i in range(len(origins)):
        month = month_of(origins[i], month_starts, day)
        ticks[i] = min(band_end(0, marks, origins[i], month, month_starts, day), NEVER)


@Kernel
def cut_by_clock(
    start: Ints,
    stop: Ints,
    origins: Ints,
    marks: Ints,
    density: float,
    day: int,
    month_starts: Ints,
    parent: Out,
    bands: Out,
    out_start: Out,
    out_stop: Out,
) -> int:
    """Cuts spans where bands end. Returns the number of pieces, of which only those that fit are written."""
    n = 0
    for i in range(len(start)):
        tick, origin = start[i], origins[i]
        month = month_of(origin, month_starts, day)
        band = band_at(tick, density, marks, origin, month, month_starts, day)
        while tick < stop[i]:
            until = min(band_end(band, marks, origin, month, month_starts, day), stop[i])
            if until > tick:
                if n < len(parent):
                    parent[n], bands[n], out_start[n], out_stop[n] = i, band, tick, until
                n += 1
                tick = until
            band += 1
    return n
