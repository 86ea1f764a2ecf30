"""Adding spans into cells along two clocks, without writing the pieces out."""

from __future__ import annotations

from persontime.engine.arrays import INDEX_MASK, Ints, Out
from persontime.engine.jit import Kernel, step
from persontime.engine.kernels.clocks import band_at, band_end, month_of

# The columns of a cell. Sums of products could pass 64 bits, so each is split over several columns, its limbs.
LAST_PERSON, PERSONS, EVENTS, TIME, PLAIN_WIDTH = range(5)
OWN_TIME, OWN_EVENTS, TIME_SQUARED = range(4, 7)
EVENTS_SQUARED, EVENTS_BY_TIME, ROBUST_WIDTH = 11, 12, 15
LIMB_BITS = 21
_LIMB_MASK = (1 << LIMB_BITS) - 1


@step
def _close_person(cells: Out, cell: int) -> None:
    """Adds one person's events and time in a cell to the sums of squares and products."""
    events, time = cells[cell + OWN_EVENTS], cells[cell + OWN_TIME]
    cells[cell + OWN_EVENTS] = cells[cell + OWN_TIME] = 0
    low, middle, high = time & _LIMB_MASK, (time >> LIMB_BITS) & _LIMB_MASK, time >> (2 * LIMB_BITS)
    cells[cell + TIME_SQUARED] += low * low
    if time > _LIMB_MASK:
        cells[cell + TIME_SQUARED + 1] += 2 * low * middle
        cells[cell + TIME_SQUARED + 2] += 2 * low * high + middle * middle
        cells[cell + TIME_SQUARED + 3] += 2 * middle * high
        cells[cell + TIME_SQUARED + 4] += high * high
    if events:
        cells[cell + EVENTS_SQUARED] += events * events
        cells[cell + EVENTS_BY_TIME] += events * low
        cells[cell + EVENTS_BY_TIME + 1] += events * middle
        cells[cell + EVENTS_BY_TIME + 2] += events * high


@step
def _add_piece(cells: Out, cell: int, who: int, tick: int, until: int, robust: bool) -> int:
    """Adds the time from `tick` to `until`, if there is any, and returns how far the walk has come."""
    if until <= tick:
        return tick
    if robust:
        if cells[cell + LAST_PERSON] != who:
            _close_person(cells, cell)
        cells[cell + OWN_TIME] += until - tick
    cells[cell + PERSONS] += cells[cell + LAST_PERSON] != who
    cells[cell + LAST_PERSON] = who
    cells[cell + TIME] += until - tick
    return until


@step
def _walk(
    spans: tuple[Ints, Ints, Ints, Ints, Ints],
    a_clock: tuple[Ints, Ints, float],
    b_clock: tuple[Ints, Ints, float],
    a_day: int,
    b_day: int,
    month_starts: Ints,
    robust: bool,
    cells: Out,
) -> None:
    person, start, stop, events, group = spans
    a_origins, a_marks, a_density = a_clock
    b_origins, b_marks, b_density = b_clock
    b_stride = ROBUST_WIDTH if robust else PLAIN_WIDTH
    a_stride = b_stride * (len(b_marks) // 2)
    group_stride = a_stride * (len(a_marks) // 2)
    for i in range(len(person)):
        tick, end, who = start[i], stop[i], person[i] + 1
        a_origin, b_origin = a_origins[i], b_origins[i]
        a_month, b_month = month_of(a_origin, month_starts, a_day), month_of(b_origin, month_starts, b_day)
        a = band_at(tick, a_density, a_marks, a_origin, a_month, month_starts, a_day)
        b = band_at(tick, b_density, b_marks, b_origin, b_month, month_starts, b_day)
        a_end = band_end(a, a_marks, a_origin, a_month, month_starts, a_day)
        b_end = band_end(b, b_marks, b_origin, b_month, month_starts, b_day)
        cell = group[i] * group_stride + a * a_stride + b * b_stride
        while True:
            until = min(a_end, end)
            while b_end < until:
                tick = _add_piece(cells, cell & INDEX_MASK, who, tick, b_end, robust)
                b, cell = b + 1, cell + b_stride
                b_end = band_end(b, b_marks, b_origin, b_month, month_starts, b_day)
            tick = _add_piece(cells, cell & INDEX_MASK, who, tick, until, robust)
            if until == end:
                break
            a, cell = a + 1, cell + a_stride
            a_end = band_end(a, a_marks, a_origin, a_month, month_starts, a_day)
        cells[cell + EVENTS] += events[i]
        if robust:
            cells[cell + OWN_EVENTS] += events[i]


@Kernel
def tally(
    person: Ints,
    start: Ints,
    stop: Ints,
    events: Ints,
    group: Ints,
    a_origins: Ints,
    a_marks: Ints,
    a_density: float,
    a_day: int,
    b_origins: Ints,
    b_marks: Ints,
    b_density: float,
    b_day: int,
    month_starts: Ints,
    robust: bool,
    cells: Out,
) -> None:
    """Adds spans, none of them empty, into cells by group and by the bands of two clocks."""
    spans, a, b = (person, start, stop, events, group), (a_origins, a_marks, a_density), (b_origins, b_marks, b_density)
    # The call is inlined twice, so that the compiler can drop from the first what plain tables never need.
    if not (robust or a_day or b_day):
        _walk(spans, a, b, a_day, b_day, month_starts, robust, cells)
    else:
        _walk(spans, a, b, a_day, b_day, month_starts, robust, cells)
    if robust:
        for cell in range(0, len(cells), ROBUST_WIDTH):
            _close_person(cells, cell)
