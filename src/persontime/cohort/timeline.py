"""Where times become ticks, and the counting convention is applied."""

import math
from dataclasses import dataclass
from datetime import date, datetime, time
from fractions import Fraction
from functools import partial
from typing import Literal, Self, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from persontime.engine.arrays import NEVER, Ints, Mask, later, zeros
from persontime.engine.clocks import Clock
from persontime.errors import StudyError
from persontime.study.time import Time
from persontime.units import DAYS_IN, Unit, calendar_months, duration_in_days, exact, offset_in_days

_MILLISECONDS, _MICROSECONDS = 86_400_000, 86_400_000_000
_DECIMALS = 10**9
LARGEST_NUMBER = 10**8
_FIRST_DAY, _LAST_DAY = ((day - date(1970, 1, 1)).days for day in (date.min, date.max))
# Part of a month is at most the shortest month, so that bands stay in order.
_SHORTEST_MONTH = 28
_MOST_MONTHS = 120_000

Ticks = TypeVar("Ticks", Ints, pl.Series)


@dataclass(frozen=True)
class Timeline:
    """How a study's times map to integers.

    A tick is one step under `inclusive`. Under `elapsed` it is fine enough to hold a year of 365.25 days exactly.
    An event at `d` occupies the tick before `ends(d)`.
    """

    kind: Literal["dates", "timestamps", "numbers"]
    counting: Literal["inclusive", "elapsed"]
    ticks_per_day: Fraction
    settings: Time

    @classmethod
    def of(cls, settings: Time, *, timestamps: bool) -> Self:
        """The timeline of a study whose sources do or do not hold timestamps."""
        timestamps |= any(isinstance(m, datetime) and m.time() != time() for m in (settings.start, settings.end))
        counting = settings.counting or ("elapsed" if timestamps or settings.unit else "inclusive")
        if counting == "inclusive" and settings.year_length != "calendar":
            raise StudyError('[time] year_length: a fixed year needs counting = "elapsed". Add that, or remove it.')
        if settings.unit:
            per_unit = 1 if counting == "inclusive" else _DECIMALS
            timeline = cls("numbers", counting, per_unit / DAYS_IN[settings.unit], settings)
        elif counting == "inclusive":
            timeline = cls("dates", counting, Fraction(1), settings)
        elif timestamps:
            timeline = cls("timestamps", counting, Fraction(_MICROSECONDS), settings)
        else:
            timeline = cls("dates", counting, Fraction(_MILLISECONDS), settings)
        start, stop = timeline.window
        if stop - timeline._inclusive < start:
            raise StudyError("[time] end: is before start. Swap them, or correct one.")
        return timeline

    @property
    def _inclusive(self) -> bool:
        """Whether a period holds its last day."""
        return self.counting == "inclusive"

    @property
    def unit(self) -> Unit:
        """The unit of the ledger, and of supplies."""
        return self.settings.unit or "days"

    @property
    def window(self) -> tuple[int, int]:
        """The study window, half-open."""
        start, end = self.settings.start, self.settings.end
        return (
            -NEVER if start is None else self.tick(start, "[time] start"),
            NEVER if end is None else self.tick(end, "[time] end") + self._inclusive,
        )

    def ends(self, ticks: Ints) -> Ints:
        """Where a period stops whose end is recorded at these ticks."""
        return later(ticks, 1) if self._inclusive else ticks

    def recorded_ends(self, stops: Ticks) -> Ticks:
        """The reverse of `ends`: what a user would write for the end of a period, or for the event that ends it."""
        return stops - int(self._inclusive)

    @property
    def step(self) -> Fraction | None:
        """The days in one whole step, by which time then moves. None where it passes continuously."""
        return 1 / self.ticks_per_day if self._inclusive else None

    def whole_ticks(self, ticks: Fraction) -> int:
        """A length of time as whole ticks."""
        return min(math.floor(ticks) if self._inclusive else round(ticks), NEVER)

    def ticks_in(self, unit: Unit) -> Fraction:
        """The length of a unit of duration or person-time."""
        return DAYS_IN[unit] * self.ticks_per_day

    def person_time(self, ticks: pl.Expr, unit: Unit) -> pl.Expr:
        """Sums of ticks in a unit."""
        return ticks.map_batches(partial(self.in_unit, unit=unit), pl.Float64)

    def in_unit(self, ticks: pl.Series, unit: Unit) -> pl.Series:
        """Lengths of time in a unit. Polars would multiply by a reciprocal, and whole days would not stay whole."""
        length = self.ticks_in(unit)
        return pl.Series(ticks.cast(pl.Float64).to_numpy() * length.denominator / length.numerator, nan_to_null=True)

    def duration(self, text: str | None) -> int:
        """The ticks in a duration; 0 for none."""
        return self.whole_ticks(duration_in_days(text) * self.ticks_per_day) if text else 0

    def offset(self, text: str) -> int:
        """The ticks in a duration that may be negative. Under `inclusive` it is rounded toward zero."""
        ticks = offset_in_days(text) * self.ticks_per_day
        return self.whole_ticks(ticks) if ticks >= 0 else -self.whole_ticks(-ticks)

    def after(self, starts: Ints, length: str, key_path: str) -> Ints:
        """Where periods of one length stop. `key_path` is the key that gives the length."""
        months = calendar_months(length)
        if months is None:
            return later(starts, self.duration(length))
        if not self.has_months:
            raise StudyError(
                f'{key_path}: "{length}" needs a calendar, but times are numbers of {self.unit}. '
                f"Write the length in {self.unit}, or give the times as dates."
            )
        return self.months_after(starts, months)

    @property
    def has_months(self) -> bool:
        """Whether it is known where months end."""
        return self.settings.unit in (None, "months", "years")

    def months_after(self, starts: Ints, months: int) -> Ints:
        """The anniversary of each start after so many real months, whatever `year_length` is."""
        if self.kind == "numbers":
            return later(starts, self.duration(f"{months} months"))
        clock = Clock(zeros(1), np.array([min(months, _MOST_MONTHS)], np.int64), int(self.ticks_per_day))
        return clock.first_mark(starts)

    def durations(self, amounts: pl.Series) -> Ints:
        """The ticks in amounts of the timeline's own unit; 0 where empty."""
        length = self.ticks_in(self.unit)
        if amounts.dtype == pl.Int64 and length.denominator == 1 and not amounts.has_nulls():
            # Floats hold such products exactly, so this is only faster.
            counts, most = amounts.to_numpy(), 2**53 // length.numerator
            if -most <= counts.min(initial=0) and counts.max(initial=0) <= most:
                return np.asarray(counts * length.numerator, np.int64)
        ticks = amounts.cast(pl.Float64).fill_null(0).clip(-NEVER, NEVER).to_numpy() * float(self.ticks_in(self.unit))
        # Nine decimals first, as 0.3 / 0.1 is 2.9999999999999996.
        whole = np.floor(np.round(ticks, 9)) if self._inclusive and amounts.dtype.is_float() else np.round(ticks)
        return np.asarray(np.clip(whole, -NEVER, NEVER), np.int64)

    def ticks(self, times: pl.Series, missing: int = NEVER) -> tuple[Ints, Mask | None]:
        """The ticks of a column of times, and a mark on those that the timeline cannot hold, if there are any."""
        if times.null_count() == len(times):
            return np.full(len(times), missing), None
        ticks, unfit = self._number_ticks(times) if self.kind == "numbers" else self._date_ticks(times)
        if times.has_nulls():
            ticks = np.where(times.is_null().to_numpy(), missing, ticks)
        return (ticks, None) if unfit is None else (np.where(unfit, missing, ticks), unfit)

    def tick(self, moment: date | float, key_path: str) -> int:
        """The tick of a moment that is written in the study, at `key_path`."""
        if isinstance(moment, date) == (self.kind == "numbers"):
            raise StudyError(f"{key_path}: {moment} does not fit, as the study's times are {self.kind}.")
        if isinstance(moment, datetime) and moment.tzinfo:
            if not self.settings.zone:
                raise StudyError(f"{key_path}: has a time zone. Remove it, or name the study's zone in [time] zone.")
            moment = moment.astimezone(ZoneInfo(self.settings.zone)).replace(tzinfo=None)
        ticks, unfit = self.ticks(pl.Series([moment if isinstance(moment, date) else float(moment)]))
        if unfit is not None:
            raise StudyError(f"{key_path}: {moment} {self.unfit_cause}.")
        return int(ticks[0])

    @property
    def unfit_cause(self) -> str:
        """Why a time may not fit."""
        if self.kind != "numbers":
            return "is not in the years 1 to 9999"
        too_large = f"is more than {LARGEST_NUMBER:,} from zero"
        return f'has decimals, which need counting = "elapsed", or {too_large}' if self._inclusive else too_large

    def times(self, ticks: Ints, *, exact_dates: bool = False) -> pl.Series:
        """Ticks as users write times; empty for `NEVER`. With `exact_dates`, part of a day is kept."""
        values = pl.Series(ticks).set(pl.Series(np.abs(ticks) >= NEVER), None)
        if self.kind == "numbers":
            return values if self._inclusive else pl.Series(ticks / _DECIMALS).set(values.is_null(), None)
        if self.kind == "timestamps" or (exact_dates and not self._inclusive):
            return (values * (_MICROSECONDS // int(self.ticks_per_day))).cast(pl.Datetime("us"))
        return (values // int(self.ticks_per_day)).cast(pl.Int32).cast(pl.Date)

    def fixed_ticks(self, amounts: list[Fraction], length: Fraction) -> Ints:
        """The first tick at which each number of lengths has passed."""
        to_tick = math.ceil if self._inclusive else round
        return np.array([max(min(to_tick(amount * length), NEVER), -NEVER) for amount in amounts], np.int64)

    def scale_length(self, unit: Unit) -> Fraction:
        """The length of a unit on an `age` or `since` scale, where that is fixed or on average."""
        year, yearly = self.settings.year_length, ("years", "months")
        if year == "calendar" or unit not in yearly or self.settings.unit in yearly:
            return self.ticks_in(unit)
        return self.ticks_in(unit) * exact(year) / DAYS_IN["years"]

    def clock(self, amounts: list[Fraction], unit: Unit) -> Clock:
        """A clock whose bands begin these amounts of time after its origin."""
        if self.kind == "numbers" or self.settings.year_length != "calendar" or unit not in ("years", "months"):
            return Clock(self.fixed_ticks(amounts, self.scale_length(unit)))
        months = [divmod(min(amount * (12 if unit == "years" else 1), Fraction(_MOST_MONTHS)), 1) for amount in amounts]
        days = [min(part * DAYS_IN["months"], Fraction(_SHORTEST_MONTH)) for _, part in months]
        whole = np.array([month for month, _ in months], np.int64)
        return Clock(self.fixed_ticks(days, self.ticks_per_day), whole, int(self.ticks_per_day))

    def anniversaries(self, origins: Ints, amount: Fraction, unit: Unit) -> Ints:
        """When an amount of time has passed since each origin."""
        return np.where(origins < NEVER, self.clock([amount], unit).first_mark(origins), NEVER)

    def _number_ticks(self, numbers: pl.Series) -> tuple[Ints, Mask | None]:
        values = numbers.cast(pl.Float64).fill_null(0).to_numpy()
        unfit = ~(np.abs(values) <= LARGEST_NUMBER)
        values = np.where(unfit, 0, values)
        # The whole part goes apart, so that large numbers keep their decimals.
        whole = np.round(values)
        decimals = np.round((values - whole) * _DECIMALS).astype(np.int64)
        if self._inclusive:
            unfit |= decimals != 0
        ticks = whole.astype(np.int64) if self._inclusive else whole.astype(np.int64) * _DECIMALS + decimals
        return ticks, unfit if unfit.any() else None

    def _date_ticks(self, dates: pl.Series) -> tuple[Ints, Mask | None]:
        by_day = self.kind == "dates" or dates.dtype == pl.Date
        wanted = pl.Date if by_day else pl.Datetime("us")
        physical = (dates if dates.dtype == wanted else dates.cast(wanted)).cast(pl.Int32 if by_day else pl.Int64)
        steps = (physical.fill_null(0) if physical.has_nulls() else physical).to_numpy()
        per_day = 1 if by_day else _MICROSECONDS
        low, high = _FIRST_DAY * per_day, (_LAST_DAY + 1) * per_day
        unfit = (steps < low) | (steps >= high) if steps.min() < low or steps.max() >= high else None
        return np.multiply(steps, int(self.ticks_per_day) if by_day else 1, dtype=np.int64), unfit
