"""Splits by the time itself."""

import bisect
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.at_risk import Rules
from persontime.cohort.splits.bands import Bounds, refuse_too_many_bands
from persontime.cohort.splits.split import Coding, Split
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import Ints, zeros
from persontime.engine.clocks import Clock, month_starts
from persontime.engine.tracks import Bands, Fixed
from persontime.errors import StudyError
from persontime.study.scales import CalendarScale
from persontime.units import DAYS_IN, exact

# 5 January 1970, in days from tick 0.
_A_MONDAY = 4
# A wider band could begin before the year 1.
_WIDEST_YEARS = 1000


@dataclass(frozen=True, eq=False)
class CalendarSplit(Split):
    """A `calendar` scale. On dates its levels are dates; on numbers, numbers in the scale's unit."""

    section: CalendarScale
    timeline: Timeline

    def __post_init__(self) -> None:
        # Mistakes in the section show before any data is read.
        self.starts(0, 0)

    @property
    def banded(self) -> bool:
        return True

    @cached_property
    def dtype(self) -> pl.DataType:
        if self.timeline.kind == "numbers":
            return self.bounds.dtype
        day = int(self.timeline.ticks_per_day)
        return pl.Date() if all(tick % day == 0 for tick in self.starts(0, 2 * day)) else pl.Datetime("us")

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        recorded = records.recorded
        low, high = (int(recorded.start.min()), int(recorded.stop.max()) - 1) if len(recorded) else (0, 0)
        starts = self.starts(low, high)
        if self.timeline.kind == "numbers":
            levels = self.bounds.levels(self._number_bounds(low, high))
        else:
            levels = self.timeline.times(starts, exact_dates=True).cast(self.dtype)
            levels = pl.concat([pl.Series([None], dtype=self.dtype), levels])
        return Coding(Bands(Clock(starts), Fixed(zeros(records.size))), levels)

    def starts(self, low: int, high: int) -> Ints:
        """The ticks at which bands begin, enough of them to hold every tick from low to high."""
        if self.timeline.kind == "numbers":
            return self.timeline.fixed_ticks(self._number_bounds(low, high), self.timeline.ticks_in(self.section.unit))
        if self.section.breaks:
            return self._break_ticks
        if self.section.unit in ("years", "months"):
            months = month_starts(int(self.timeline.ticks_per_day))
            first, last = (int(month) - 1 for month in np.searchsorted(months, [low, high], side="right"))
            width = self._whole(Fraction(12 if self.section.unit == "years" else 1), "months")
            return months[first - first % width : last + 1 : width].copy()
        width = self._whole(self.timeline.ticks_in(self.section.unit), "days")
        first = low - (low - _A_MONDAY * int(self.timeline.ticks_per_day)) % width
        refuse_too_many_bands((high - first) // width + 1, self.name)
        return np.arange(first, high + 1, width)

    def span(self, level: Any) -> tuple[int | None, int | None]:
        """The ticks at which a level's band begins and ends; None at an open end."""
        if level is None:
            return None, int(self.starts(0, 0)[0])
        if self.timeline.kind == "numbers":
            length = self.timeline.ticks_in(self.section.unit)
            start = int(self.timeline.fixed_ticks([exact(level)], length)[0])
        else:
            start = self.timeline.tick(level, self._key_path)
        reach = int(self.timeline.ticks_in(self.section.unit) * exact(self.section.every or 0) * Fraction(3, 2))
        starts = self.starts(start, start + reach + 1).tolist()
        index = bisect.bisect_right(starts, start)
        return start, starts[index] if index < len(starts) else None

    def label(self, level: Any) -> str | None:
        if self.timeline.kind == "numbers":
            unit = "" if self.section.unit == self.timeline.unit else self.section.unit
            return self.bounds.label(-np.inf if level is None else level, unit)
        start, stop = (None if tick is None else self.moment(tick) for tick in self.span(level))
        if start is None or stop is None:
            return f"from {_shortest(start)}" if start else f"before {_shortest(stop or date.min)}"
        if isinstance(start, datetime):
            return f"{start:%Y-%m-%d %H:%M}"
        digits = max(len(_shortest(start)), len(_shortest(stop)))
        first, last = (day.isoformat()[:digits] for day in (start, stop - timedelta(days=1)))
        return first if first == last else f"{first} to {last}"

    def in_order(self, levels: Any) -> list[Any]:
        return sorted(levels, key=lambda level: (level is not None, level))

    def moment(self, tick: int) -> date:
        """A tick as a level would show it."""
        days = min(tick / self.timeline.ticks_per_day, Fraction((date.max - date(1970, 1, 1)).days))
        moment = datetime(1970, 1, 1) + timedelta(microseconds=int(days * 86_400_000_000))
        return moment.date() if self.dtype == pl.Date else moment

    @property
    def _key_path(self) -> str:
        return f"[scales.{self.name}] {'breaks' if self.section.breaks else 'every'}"

    @cached_property
    def bounds(self) -> Bounds:
        """The lower bounds of its bands, where times are numbers."""
        breaks = [bound for bound in self.section.breaks or () if not isinstance(bound, date)]
        if self.section.breaks and not breaks:
            raise StudyError(f"{self._key_path}: are dates, but the study's times are numbers. Write numbers.")
        return Bounds.of(breaks, self.section.every)

    def _number_bounds(self, low: int, high: int) -> list[Fraction]:
        length = self.timeline.ticks_in(self.section.unit)
        return self.bounds.covering(low / length, (high + 1) / length, self.name)

    @cached_property
    def _break_ticks(self) -> Ints:
        return np.array([self.timeline.tick(self._date(bound), self._key_path) for bound in self.section.breaks or ()])

    def _date(self, bound: date | float) -> date:
        if isinstance(bound, datetime) and self.timeline.step and bound.time() != time():
            raise StudyError(
                f'{self._key_path}: {bound} has a time of day, which needs counting = "elapsed" under [time].'
            )
        if isinstance(bound, date):
            return bound
        if self.section.unit != "years":
            raise StudyError(f"{self._key_path}: {bound} is not a date. Write dates, such as 2020-07-01, or use every.")
        if bound != int(bound) or not 1 <= bound <= date.max.year:
            raise StudyError(f"{self._key_path}: {bound} is neither a year nor a date. Write 2020, or 2020-07-01.")
        return date(int(bound), 1, 1)

    def _whole(self, length: Fraction, steps: str) -> int:
        width = length * exact(self.section.every or 0)
        if width.denominator != 1 or width >= 2**60:
            raise StudyError(f"{self._key_path}: a band must be a whole number of {steps}. Change every or unit.")
        if exact(self.section.every or 0) * DAYS_IN[self.section.unit] > _WIDEST_YEARS * DAYS_IN["years"]:
            raise StudyError(
                f"{self._key_path}: a band can be at most {_WIDEST_YEARS:,} years wide. Change every or unit."
            )
        return int(width)


def _shortest(day: date) -> str:
    """A date without the month and day that go without saying."""
    return day.isoformat().removesuffix("-01").removesuffix("-01")
