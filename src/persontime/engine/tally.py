"""Adds spans into cells, one for each combination of codes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from persontime.engine.arrays import Ints, zeros
from persontime.engine.clocks import Clock, month_starts
from persontime.engine.grouping import MOST_DENSE_CELLS, Grouping
from persontime.engine.kernels import cells as kernels
from persontime.engine.spans import Spans
from persontime.engine.tracks import Bands, Fixed, Labeled, Track, label

_MOST_PIECES = 1 << 21
_MOST_TICKS = 1 << 62
_NO_CLOCK = Clock(zeros(0))


@dataclass(frozen=True, eq=False)
class CellSums:
    """The cells that hold any time: their codes on each track, and a row of sums in the kernel's columns."""

    codes: list[Ints]
    sums: Ints


def tally(spans: Spans, tracks: Sequence[Track], sizes: Sequence[int], *, robust: bool = False) -> Iterator[CellSums]:
    """The cells of the spans, in parts that each hold whole persons. `sizes` counts each track's codes."""
    clocks = {position: track.clock for position, track in enumerate(tracks) if isinstance(track, Bands)}
    # The kernel walks the two busiest clocks itself, the busier in its inner loop. Others cut the spans first.
    busiest = sorted(clocks, key=lambda position: clocks[position].crossings(spans))
    walked = busiest[-2:] if math.prod(sizes) <= MOST_DENSE_CELLS else []
    for part in in_parts(spans, [track for position, track in enumerate(tracks) if position not in walked]):
        labeled = label(part, tracks, unbanded=walked)
        yield _add_up(labeled, sizes, {position: clocks[position] for position in walked}, robust)


def fewest_cells(spans: Spans, tracks: Sequence[Track], sizes: Sequence[int]) -> int:
    """A quick lower bound on the cells: for each group of persons, the most bands that one of their spans crosses."""
    fixed = [(spans.spread(t.values), size) for t, size in zip(tracks, sizes, strict=True) if isinstance(t, Fixed)]
    grouping = Grouping.of(len(spans), [codes for codes, _ in fixed], [size for _, size in fixed])
    most = zeros(grouping.groups)
    for track in tracks:
        if isinstance(track, Bands) and isinstance(track.origin, Fixed) and track.clock.density <= 1:
            edges = (Spans(spans.size, spans.person, tick, tick + 1) for tick in (spans.start, spans.stop - 1))
            first, last = (label(edge, [track]).values[0] for edge in edges)
            np.maximum.at(most, grouping.group, last - first + 1)
    return int(most.sum())


def in_parts(spans: Spans, tracks: Sequence[Track]) -> Iterator[Spans]:
    """The spans in parts of whole persons, whose pieces take little memory and whose time fits in 64 bits."""
    pieces = sum(track.clock.crossings(spans) for track in tracks if isinstance(track, Bands))
    if (pieces <= _MOST_PIECES and spans.amount.ticks <= _MOST_TICKS) or spans.person[0] == spans.person[-1]:
        yield spans
        return
    middle = int(np.searchsorted(spans.person, (spans.person[0] + spans.person[-1]) // 2, side="right"))
    yield from in_parts(spans.take(slice(middle)), tracks)
    yield from in_parts(spans.take(slice(middle, None)), tracks)


def _add_up(labeled: Labeled, sizes: Sequence[int], walked: dict[int, Clock], robust: bool) -> CellSums:
    spans = labeled.spans
    others = [position for position in range(len(sizes)) if position not in walked]
    grouping = Grouping.of(
        len(spans), [labeled.values[position] for position in others], [sizes[position] for position in others]
    )
    group, groups = grouping.group, grouping.groups
    idle = zeros(len(spans))
    clocks = [(clock, labeled.values[position]) for position, clock in walked.items()] + [(_NO_CLOCK, idle)] * 2
    (a, a_origins), (b, b_origins) = clocks[:2]
    width = kernels.ROBUST_WIDTH if robust else kernels.PLAIN_WIDTH
    cells = zeros(groups * a.bands * b.bands * width)
    work = 4 * len(spans) + a.crossings(spans) + b.crossings(spans) + robust * len(cells) // width
    kernels.tally.for_work(work)(
        spans.person, spans.start, spans.stop, idle if spans.events is None else spans.events, group,
        a_origins, a.marks, a.density, a.day,
        b_origins, b.marks, b.density, b.day,
        month_starts(a.day or b.day), robust, cells,
    )  # fmt: skip
    filled = np.flatnonzero(cells[kernels.PERSONS :: width])
    filled_group, *bands = np.unravel_index(filled, (groups, a.bands, b.bands))
    codes = dict(zip(others, grouping.codes(filled_group), strict=True))
    codes.update(zip(walked, bands, strict=False))
    return CellSums([codes[position] for position in range(len(sizes))], cells.reshape(-1, width)[filled])
