"""Splits by risk windows around events."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import polars as pl

from persontime.cohort.records.events import Moments
from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.at_risk import Rules
from persontime.cohort.splits.exposures import NamedLevels
from persontime.cohort.splits.split import Coding
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import Ints, firsts, later
from persontime.engine.spans import Spans
from persontime.engine.tracks import Steps
from persontime.errors import StudyError
from persontime.study.exposures import BASELINE, WindowsExposure


@dataclass(frozen=True, eq=False)
class WindowsSplit(NamedLevels):
    """A `windows` exposure."""

    section: WindowsExposure
    timeline: Timeline

    def __post_init__(self) -> None:
        key_path = f"[exposures.{self.name}] windows"
        for name, (start, stop) in self.windows.items():
            if start == stop:
                raise StudyError(f'{key_path}: "{name}" holds no time, as counting is "elapsed". Let it end later.')
        for one, other in pairwise(self.windows):
            if self.windows[one][1] > self.windows[other][0]:
                both = " A window holds both its first and its last day." * bool(self.timeline.step)
                raise StudyError(
                    f'{key_path}: "{one}" and "{other}" overlap.{both} Let one begin after the other ends.'
                )

    @cached_property
    def windows(self) -> dict[str, tuple[int, int]]:
        """The ticks from an event to the start and to the stop of each window, in order of time."""
        offset, last_day = self.timeline.offset, int(bool(self.timeline.step))
        windows = {name: (offset(low), offset(high) + last_day) for name, (low, high) in self.section.windows.items()}
        return dict(sorted(windows.items(), key=lambda window: window[1]))

    @property
    def levels(self) -> list[str]:
        doses = self.section.doses
        suffixes = [f"_{dose}" for dose in (*range(1, doses + 1), "later")] if doses else [""]
        return [BASELINE, *(name + suffix for suffix in suffixes for name in self.windows)]

    def events(self, records: ParsedRecords) -> Moments:
        """Its events, one for each person and moment."""
        events = records.moments[f"exposures.{self.name}"]
        return events.take(np.flatnonzero(firsts(events.person, events.at)))

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        events = self.events(records)
        spans, event, window = in_windows(events, list(self.windows.values()))
        earlier = np.minimum(event - np.searchsorted(events.person, spans.person), self.section.doses or 0)
        return Coding(Steps(spans, 1 + earlier * len(self.windows) + window), pl.Series(self.levels))


def in_windows(events: Moments, windows: Sequence[tuple[int, int]]) -> tuple[Spans, Ints, Ints]:
    """The time in any window of any event, as disjoint spans, with the index of the event and the window that hold.

    A window from the event on wins over one before it. Of the former the latest wins, of the latter the earliest.
    """
    won = []
    for low, high in windows:
        start, stop = later(events.at, low), later(events.at, high)
        # The windows of one name are equally long, so only neighbors compete.
        if low >= 0:
            stop = np.minimum(stop, Spans.steps(events.size, events.person, start).stop)
        else:
            start = np.where(firsts(events.person), start, np.maximum(start, np.roll(stop, 1)))
        won.append(Spans(events.size, events.person, start, stop))
    ticks = np.concatenate([edge for spans in won for edge in (spans.start, spans.stop)])
    edges = Spans.sorted(events.size, np.tile(events.person, 2 * len(won)), ticks, ticks)
    pieces = Spans.steps(events.size, edges.person, edges.start)
    pieces = pieces.where(pieces.start < pieces.stop)
    best, event, window = np.zeros((3, len(pieces)), np.int64)
    for number, (spans, (low, _)) in enumerate(zip(won, windows, strict=True)):
        own = spans.locate(pieces.person, pieces.start)
        rank = np.where(own < 0, 0, len(spans) + (own + 1 if low >= 0 else -own))
        wins = rank > best
        best[wins], event[wins], window[wins] = rank[wins], own[wins], number
    return pieces.where(best > 0), event[best > 0], window[best > 0]
