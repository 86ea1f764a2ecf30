"""Stretches of time that belong to the persons of a batch: the engine's one structure."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from persontime.engine.arrays import NEVER, Ints, Mask, empty, firsts, later, zeros
from persontime.engine.kernels import intervals as kernels
from persontime.engine.ordering import is_rising, offsets_of, sort_by_person


class PersonTime(NamedTuple):
    """How much time, and how many persons have any of it."""

    persons: int
    ticks: int


class Pieces(NamedTuple):
    """Spans after a cut. Each has the row of the span that it came from, and a label from what cut it."""

    spans: "Spans"
    parent: Ints
    label: Ints


@dataclass(frozen=True, eq=False)
class Spans:
    """Half-open ranges `[start, stop)` of ticks, sorted by person and start. Persons count from 0 to `size`.

    A span's `events` happen on its last tick, and follow that tick through every cut.
    """

    size: int
    person: Ints
    start: Ints
    stop: Ints
    events: Ints | None = None

    @classmethod
    def sorted(cls, size: int, person: Ints, start: Ints, stop: Ints) -> Self:
        """Spans from rows in any order."""
        person, start, order = sort_by_person(person, size, start)
        return cls(size, person, start, stop[order])

    @classmethod
    def one_each(cls, size: int, start: Ints | int = -NEVER, stop: Ints | int = NEVER) -> Self:
        """A span for each person, unless it would be empty."""
        start, stop = (np.full(size, edge) if isinstance(edge, int) else edge for edge in (start, stop))
        return cls(size, np.arange(size), start, stop).where(start < stop)

    @classmethod
    def steps(cls, size: int, person: Ints, tick: Ints) -> Self:
        """From each of a person's sorted moments to the next, and from the last for ever."""
        stop = np.full(len(tick), NEVER)
        np.copyto(stop[:-1], tick[1:], where=person[1:] == person[:-1])
        return cls(size, person, tick, stop)

    def __len__(self) -> int:
        return len(self.person)

    @cached_property
    def offsets(self) -> Ints:
        """The row at which each person's spans begin."""
        return np.arange(self.size + 1) if self._is_one_each else offsets_of(self.person, self.size)

    @cached_property
    def _is_one_each(self) -> bool:
        """The commonest case, in which a span's row is its person."""
        return len(self) == self.size and is_rising(self.person)

    def spread(self, values: Ints) -> Ints:
        """A value for each person, as one for each span."""
        return values if self._is_one_each else values.take(self.person)

    @cached_property
    def amount(self) -> PersonTime:
        """The time in the spans, none of which is empty."""
        sums = zeros(3)
        kernels.measure(self.person, self.start, self.stop, sums)
        return PersonTime(int(sums[0]), int(sums[1]) + (int(sums[2]) << 32))

    def take(self, rows: Ints | Mask | slice) -> Self:
        """Some of the spans, in their order."""
        events = None if self.events is None else self.events[rows]
        return type(self)(self.size, self.person[rows], self.start[rows], self.stop[rows], events)

    def where(self, keep: Mask) -> Self:
        """The spans that are marked."""
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def first_each(self) -> Self:
        """Each person's first span."""
        return self.where(firsts(self.person))

    def first_tick(self) -> Ints:
        """For each person, where their time begins, or `NEVER`."""
        if self._is_one_each:
            return self.start.copy()
        first, ticks = self.first_each(), np.full(self.size, NEVER)
        ticks[first.person] = first.start
        return ticks

    def last_stop(self) -> Ints:
        """For each person, where their disjoint spans end, or `-NEVER`."""
        if self._is_one_each:
            return self.stop.copy()
        ticks, last = np.full(self.size, -NEVER), np.flatnonzero(np.roll(firsts(self.person), -1))
        ticks[self.person[last]] = self.stop[last]
        return ticks

    def moved(self, start: int = 0, stop: int = 0) -> Self:
        """The spans with each edge moved later, less those that are then empty."""
        spans = replace(self, start=later(self.start, start), stop=later(self.stop, stop))
        return spans.where(spans.start < spans.stop)

    def merged(self, gap: int = 0) -> Self:
        """Disjoint spans: those that overlap, touch, or have at most `gap` between them become one."""
        person, start, stop = (empty(len(self)) for _ in range(3))
        n = kernels.merge(self.person, self.start, self.stop, gap, person, start, stop)
        return type(self)(self.size, person[:n], start[:n], stop[:n])

    def union(self, other: "Spans") -> Self:
        """The time in either."""
        columns = (np.concatenate([getattr(self, key), getattr(other, key)]) for key in ("person", "start", "stop"))
        return self.sorted(self.size, *columns).merged()

    def between(self, start: Ints | int = -NEVER, stop: Ints | int = NEVER) -> "Spans":
        """The time between two ticks, given for all or for each person."""
        low, high = (edge if isinstance(edge, int) else self.spread(edge) for edge in (start, stop))
        spans = replace(self, start=np.maximum(self.start, low), stop=np.minimum(self.stop, high))
        if self.events is not None:
            spans = replace(spans, events=np.where(spans.stop == self.stop, self.events, 0))
        return spans.where(spans.start < spans.stop)

    def inside(self, other: "Spans") -> "Spans":
        """The time that is also in the other spans, which are disjoint."""
        return self.cut(other, outside=False).spans

    def outside(self, other: "Spans") -> "Spans":
        """The time that is not in the other spans, which are disjoint. An empty one of them still cuts."""
        return self.cut(other, inside=False).spans if len(other) else self

    def cut(self, knives: "Spans", *, inside: bool = True, outside: bool = True) -> Pieces:
        """Cuts at the edges of disjoint spans. A piece's label is the row of the one it lies in, or -1."""
        room = len(self) + (inside + outside) * len(knives)
        while True:
            parent, knife, start, stop = (empty(room) for _ in range(4))
            given = (self.person, self.start, self.stop, knives.offsets, knives.start, knives.stop)
            n = kernels.cut(*given, inside, outside, parent, knife, start, stop)
            if n <= room:
                return self.pieces(parent[:n], knife[:n], start[:n], stop[:n])
            # Only spans that overlap each other can need more.
            room = n

    def pieces(self, parent: Ints, label: Ints, start: Ints, stop: Ints) -> Pieces:
        """Parts of the spans, with the events whose ticks they hold."""
        if self.events is None:
            return Pieces(Spans(self.size, self.person.take(parent), start, stop), parent, label)
        person, events = empty(len(parent)), empty(len(parent))
        kernels.inherit(parent, stop, self.person, self.stop, self.events, person, events)
        return Pieces(Spans(self.size, person, start, stop, events), parent, label)

    def locate(self, person: Ints, tick: Ints) -> Ints:
        """The row of the disjoint span that holds each person's tick, or -1."""
        found = empty(len(person))
        kernels.locate(person, tick, self.offsets, self.start, self.stop, found)
        return found

    def holds(self, person: Ints, tick: Ints) -> Mask:
        """Whether each person's tick is in the spans."""
        return self.locate(person, tick) >= 0

    def with_events(self, person: Ints, stop: Ints, count: Ints | int = 1) -> "Spans":
        """The spans with these sorted, distinct events, each on the tick before its `stop`. Others are left out."""
        bare = replace(self, events=None)
        return bare.outside(Spans(self.size, person, stop, stop)).ending_in_events(person, stop, count)

    def ending_in_events(self, person: Ints, stop: Ints, count: Ints | int = 1) -> "Spans":
        """As `with_events`, for spans that already end at each event that they hold."""
        events = zeros(len(self) + 1)
        # An event outside the spans is located at -1, the spare index.
        events[self.locate(person, stop - 1)] = count
        return replace(self, events=events[:-1])
