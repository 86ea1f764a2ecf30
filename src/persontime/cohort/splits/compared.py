"""A banded split compared with a constant, which may fall inside one of its bands."""

import math
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, Self

import polars as pl

from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.at_risk import Rules
from persontime.cohort.splits.calendar import CalendarSplit
from persontime.cohort.splits.covariates import CovariateSplit
from persontime.cohort.splits.exposures import CumulativeSplit, ValuesSplit
from persontime.cohort.splits.rebanded import rebanded
from persontime.cohort.splits.split import AtEntry, Coding, Split
from persontime.study.scales import AgeScale
from persontime.units import exact

Constant = float | date
# Larger than the rounding of a float, and smaller than any difference that data can show.
_HAIR = 1e-12


@dataclass(frozen=True)
class Equal:
    """What equals a constant: from `start` up to `stop`. The two are the same where only an instant does."""

    start: Any
    # None where everything from `start` on does.
    stop: Any

    @classmethod
    def to_value(cls, split: Any, constant: Constant) -> Self:
        """The readings that equal a constant. An age is in completed units, and a year lasts until the next."""
        if isinstance(split, CalendarSplit) and split.dtype.is_temporal():
            if not isinstance(constant, date):
                return cls(date(int(constant), 1, 1), date(int(constant) + 1, 1, 1))
            if not split.timeline.step:
                return cls(constant, constant)
            day = date.fromordinal(constant.toordinal())
            after = day + timedelta(day < date.max)
            return cls(after if isinstance(constant, datetime) and constant > _midnight(day) else day, after)
        assert not isinstance(constant, date)
        if isinstance(split.section, AgeScale) and constant.is_integer():
            return cls(constant, constant + 1)
        just_above = constant + max(abs(constant), _HAIR) * _HAIR
        if (
            split.timeline.step
            or isinstance(split, ValuesSplit | CovariateSplit)
            or getattr(split.section, "rate", None)
        ):
            return cls(constant, just_above)
        # Time exposed stands still between periods, so it can equal a constant for long.
        tick = float(1 / split.timeline.ticks_in(split.unit)) if isinstance(split, CumulativeSplit) else 0
        return cls(constant, constant + tick)

    @classmethod
    def to_band(cls, split: Any, constant: Constant) -> Self | None:
        """The band whose lower bound is a constant, if there is one."""
        if isinstance(split, CalendarSplit) and split.dtype.is_temporal():
            if not isinstance(constant, date) or (value := cls.to_value(split, constant)).start != constant:
                return None
            tick = split.timeline.tick(constant, split.name)
            if tick not in split.starts(tick, tick):
                return None
            stop = split.span(constant)[1]
            return cls(value.start, None if stop is None else split.moment(stop))
        assert not isinstance(constant, date)
        bounds, amount = split.bounds, exact(constant)
        if amount % bounds.every if bounds.every else amount not in bounds.breaks:
            return None
        return cls(constant, None if (upper := bounds.upper(constant)) == math.inf else upper)


@dataclass(frozen=True, eq=False)
class Compared(Split):
    """Whether a split's reading is below what is `equal` (-1), in it (0), or above it (1)."""

    original: Split
    equal: Equal

    @property
    def dtype(self) -> pl.DataType:
        return pl.Int64()

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        start, stop = self.equal.start, self.equal.stop
        bands = {start: 0} | ({} if stop is None else {stop: 1})
        track, levels = rebanded(self.original, list(bands)).coding(records, rules)
        # A calendar has no empty level: its first one is the time before the first break.
        empty = [] if isinstance(self.original, CalendarSplit) else [None]
        below = [-1] * (len(levels) - len(bands) - len(empty))
        return Coding(track, pl.Series([*empty, *below, *bands.values()], dtype=pl.Int64))


def changing(split: Split) -> Split:
    """The split itself, or the one that it freezes at entry."""
    return split.moving if isinstance(split, AtEntry) else split


def _midnight(day: date) -> datetime:
    return datetime(day.year, day.month, day.day)
