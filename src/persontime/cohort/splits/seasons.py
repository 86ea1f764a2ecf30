"""Splits by the time of year."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.at_risk import Rules
from persontime.cohort.splits.exposures import NamedLevels
from persontime.cohort.splits.split import Coding
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import zeros
from persontime.engine.clocks import Clock, month_starts
from persontime.engine.tracks import Bands, Fixed, Steps, label
from persontime.study.scales import SeasonScale

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


@dataclass(frozen=True, eq=False)
class SeasonSplit(NamedLevels):
    """A `season` scale. Its levels are such as "Jan", or "Dec to Feb"."""

    section: SeasonScale
    timeline: Timeline

    @property
    def levels(self) -> list[str]:
        return list(self.middles)

    @property
    def middles(self) -> dict[str, float]:
        """The middle of each level, in months. That of January is 1."""
        breaks, middles = self.section.breaks, {}
        for first, following in zip(breaks, [*breaks[1:], breaks[0] + 12], strict=True):
            ends = dict.fromkeys(MONTHS[(month - 1) % 12] for month in (first, following - 1))
            middles[" to ".join(ends)] = (first + following - 1) / 2
        return middles

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        """The bands of a clock that starts again each year, at the first break."""
        day, breaks = int(self.timeline.ticks_per_day), np.array(self.section.breaks)
        starts = month_starts(day)[breaks[0] - 1 :: 12]
        years = label(records.recorded, [Bands(Clock(starts.copy()), Fixed(zeros(records.size)))])
        clock = Clock(zeros(len(breaks)), breaks - breaks[0], day)
        return Coding(Bands(clock, Steps(years.spans, starts[years.values[0] - 1])), pl.Series([None, *self.levels]))
