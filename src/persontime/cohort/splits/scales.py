"""Splits by the time since an origin: birth, entry, an event, or the start or end of an exposure."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.at_risk import Rules
from persontime.cohort.splits.bands import Bounds
from persontime.cohort.splits.split import Coding, Split
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import NEVER
from persontime.engine.clocks import Clock
from persontime.engine.spans import Spans
from persontime.engine.tracks import Bands, Fixed, Steps
from persontime.study.scales import AgeScale, SinceScale


@dataclass(frozen=True, eq=False)
class ScaleSplit(Split):
    """An `age` or `since` scale."""

    section: AgeScale | SinceScale
    timeline: Timeline
    # Batches mostly need the same bands, and fractions are slow to turn into ticks.
    _clocks: dict[int, tuple[Clock, pl.Series]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def bounds(self) -> Bounds:
        """The lower bounds of its bands, in the scale's unit."""
        return Bounds.of(self.section.breaks, self.section.every, from_zero=True)

    @property
    def dtype(self) -> pl.DataType:
        return self.bounds.dtype

    @property
    def banded(self) -> bool:
        return True

    def label(self, level: Any) -> str | None:
        if level is None:
            return None
        age = isinstance(self.section, AgeScale)
        return self.bounds.label(
            level, "" if age and self.section.unit == "years" else self.section.unit, completed=age
        )

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        origin = self.origin(records, rules)
        reach = self._reach(origin, records.recorded) if self.bounds.every else 0
        if reach not in self._clocks:
            bounds = self.bounds.covering(Fraction(0), reach * (self.bounds.every or Fraction(0)), self.name)
            self._clocks[reach] = self.timeline.clock(bounds, self.section.unit), self.bounds.levels(bounds)
        clock, levels = self._clocks[reach]
        return Coding(Bands(clock, origin), levels)

    def origin(self, records: ParsedRecords, rules: Rules) -> Fixed | Steps:
        """The tick at which the clock starts, or `NEVER`."""
        section = self.section
        if isinstance(section, AgeScale):
            return Fixed(records.people.birth)
        if section.has_records:
            events = records.moments[f"scales.{self.name}"]
            running = Spans.steps(records.size, events.person, events.at)
        elif exposure := section.started or section.stopped:
            periods = records.period_sources[f"exposures.{exposure}"].periods
            running = Spans.steps(records.size, periods.person, periods.start)
            if section.stopped:
                running = Spans(records.size, periods.person, periods.stop, running.stop)
        else:
            return Fixed(rules.entry)
        return Fixed(running.first_tick()) if section.first else Steps(running, running.start, otherwise=NEVER)

    def _reach(self, origin: Fixed | Steps, recorded: Spans) -> int:
        """How many bands the longest reading can need."""
        assert self.bounds.every
        starts = origin.values if isinstance(origin, Fixed) else origin.spans.first_tick()
        longest = int(np.max(recorded.stop - recorded.spread(starts), initial=0))
        # Real months and years can be a few days shorter than the average ones.
        slack = 0 if self.timeline.kind == "numbers" else self.timeline.ticks_per_day * 4
        slack *= self.section.unit in ("months", "years")
        return int((longest + slack) / self.timeline.scale_length(self.section.unit) / self.bounds.every) + 1
