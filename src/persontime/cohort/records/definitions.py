"""Events that are defined from other events, such as two diagnoses within two years."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from persontime.cohort.records.events import Moments
from persontime.cohort.records.rows import InvalidRecords, SectionRows
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import NEVER, Ints, firsts, later
from persontime.engine.ordering import sort_by_person
from persontime.engine.spans import Spans
from persontime.study.events import EVER, NamedEvents


class Definition(NamedTuple):
    """What each step of a definition made. The `row` of an event is the index of its record among the `records`."""

    records: Moments
    # The indexes of the records that meet the condition.
    kept: Ints
    events: Moments


class Definitions:
    """The `[events]` of a batch, each worked out when it is first needed. `read` has those that read rows."""

    def __init__(self, sections: Mapping[str, NamedEvents], read: Mapping[str, Moments], timeline: Timeline) -> None:
        self._sections, self._read, self._timeline = sections, read, timeline
        self._made: dict[str, Definition] = {}

    def __getitem__(self, name: str) -> Definition:
        if name not in self._made:
            self._made[name] = self._defined(name, self._sections[name])
        return self._made[name]

    def union(self, names: Sequence[str]) -> Moments:
        """The moments that are in any of these."""
        each = [self[name].events for name in names]
        if len(each) == 1:
            return each[0]
        person, at = (np.concatenate([getattr(events, key) for events in each]) for key in ("person", "at"))
        return _distinct(each[0].size, person, at, np.arange(len(at)))

    def rows(self, section: str, key: str, names: Sequence[str], faults: InvalidRecords) -> SectionRows:
        """Events as the rows of a section, which reads them as its `at` or `start`."""
        events = self.union(names)
        return _DefinedRows(section, pl.DataFrame({key: events.at}), events.person, self._timeline, faults)

    def confirming(self, name: str) -> list[Ints]:
        """For each further record that a definition asks for, the tick of that of each record, or `NEVER`."""
        return self._confirming(self._sections[name], self[name].records)

    def _defined(self, name: str, section: NamedEvents) -> Definition:
        given = self.union(section.events) if section.events else self._read[f"events.{name}"]
        records = given.take(np.flatnonzero(firsts(given.person, given.at)))
        found = (self._confirming(section, records) or [records.at])[-1]
        meets = found == NEVER if section.unless else found < NEVER
        if section.unless:
            found = later(records.at, self._window(section)[1])
        at = records.at if section.dated == "first" else np.maximum(records.at, found)
        kept = np.flatnonzero(meets & (at < NEVER))
        events = _distinct(records.size, records.person[kept], at[kept], kept)
        return Definition(
            records, kept, events.take(np.flatnonzero(firsts(events.person))) if section.first else events
        )

    def _confirming(self, section: NamedEvents, records: Moments) -> list[Ints]:
        if others := section.requires or section.unless:
            low, high = self._window(section)
            found = _first_from(self.union(others), records.person, later(records.at, low))
            return [np.where(found <= later(records.at, high), found, NEVER)]
        # Taking the earliest record that may come next gives the chain that ends first.
        apart, chain = max(self._timeline.duration(section.apart), 1), [records.at]
        last = later(records.at, self._timeline.duration(section.within) if section.within else NEVER)
        while len(chain) < (section.count or 1) and (chain[-1] < NEVER).any():
            found = _first_from(records, records.person, later(chain[-1], apart))
            chain.append(np.where(found <= last, found, NEVER))
        return chain[1:]

    def _window(self, section: NamedEvents) -> tuple[int, int]:
        assert section.window
        (low, high), offset = section.window, self._timeline.offset
        return -NEVER if low == EVER else offset(low), NEVER if high == EVER else offset(high)


@dataclass(frozen=True)
class _DefinedRows(SectionRows):
    """Rows whose times are already ticks."""

    def ticks(self, name: str, missing: int = NEVER) -> Ints:
        return self.frame[name].to_numpy()


def _distinct(size: int, person: Ints, at: Ints, row: Ints) -> Moments:
    """Sorted moments. Of those that are the same, the one with the lowest row stays."""
    moments = Moments(size, person, at, row).take(sort_by_person(person, size, at, row).order)
    return moments.take(np.flatnonzero(firsts(moments.person, moments.at)))


def _first_from(moments: Moments, person: Ints, tick: Ints) -> Ints:
    """Each person's first of some distinct moments that is not before a tick, or `NEVER`."""
    since = np.where(firsts(moments.person), -NEVER, np.roll(moments.at, 1) + 1)
    waiting = Spans(moments.size, moments.person, since, moments.at + 1)
    return np.append(moments.at, NEVER)[waiting.locate(person, np.maximum(tick, -NEVER))]
