"""Which levels of a column of the population hold a case's value."""

import math
import re
from calendar import monthrange
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from statistics import median
from typing import Any, Self

import numpy as np

from persontime.cohort.band_matching import as_year, column_bands, is_bound, key, value_range
from persontime.cohort.cells import fixed_length
from persontime.cohort.census.population import Census
from persontime.cohort.loading.fields import column_field
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.units import DAYS_IN

_AGE = re.compile(r"(?<![a-z])(age(?!n)|alder|alter|edad|leeftijd)|years_between", re.IGNORECASE)
_YEAR = re.compile(r"(?<![a-z])(year|yr|period)", re.IGNORECASE)
# Beyond any life, so that a code such as 999 is not taken for the oldest group.
_OLDEST = 130
# Months differ in length by a tenth.
_UNEVEN = 1.15

Ranges = dict[Any, tuple[float, float]]


@dataclass(frozen=True)
class Holding:
    """The levels of a column, and the half-open range of those that are bands. Dates are years with a fraction."""

    levels: Sequence[Any]
    ranges: Ranges
    is_time: bool = False
    notes: Sequence[Note] = ()

    @classmethod
    def of(cls, census: Census, name: str, expression: str) -> Self:
        """For a column of the population that is matched with this expression of the cases."""
        column = census.cells[column_field(name)]
        levels = column.unique().sort().to_list()
        if column.dtype.is_temporal():
            return cls._of_periods(census, name, levels, _dated(levels, _length(census), name == census.section.every))
        ranges = _labeled([level for level in levels if not is_bound(level)])
        bounds = [level for level in levels if is_bound(level) and value_range(level)]
        lows = sorted(own[0] for level in census.written_levels(name) if (own := value_range(level)))
        years = bool(lows) and lows[0] >= 1800 and lows[-1] <= 2200
        if not years and (_AGE.search(f"{name} {expression}") or _start_at_birth(lows)):
            ranges |= _ages(bounds, lows)
            return cls(
                levels, {level: (low, min(high, max(low + 1, _OLDEST))) for level, (low, high) in ranges.items()}
            )
        if _YEAR.search(f"{name} {expression}") or (years and len(set(np.diff(lows))) == 1):
            return cls._of_periods(census, name, levels, ranges | _years(bounds, lows, _length(census)))
        return cls(levels, ranges)

    @classmethod
    def _of_periods(cls, census: Census, name: str, levels: Sequence[Any], ranges: Ranges) -> Self:
        section, said = census.section, f'{census.table.name}, column "{name}": '
        widths = [high - low for low, high in ranges.values() if high < math.inf]
        notes = []
        if widths and not section.every and section.length is None:
            if section.population is not None and not 1 / _UNEVEN < median(widths) < _UNEVEN:
                said += "its periods are not a year long, but each population counts for one year. Give length."
                notes.append(Note.of("census", said, warning=True))
            elif median(widths) > _UNEVEN and all(map(is_bound, ranges)):
                said += (
                    f"each value was taken to begin a period of {median(widths):.3g} years. To say so, write it like "
                    "2010-2014. If it is a single year, give population in place of person_time."
                )
                notes.append(Note.of("census", said, warning=True))
        return cls(levels, ranges, True, notes)

    @property
    def has_whole_bounds(self) -> bool:
        """Whether only the whole part of a number decides its band."""
        edges = [edge for both in self.ranges.values() for edge in both if edge < math.inf]
        return bool(edges) and all(edge % 1 == 0 for edge in edges)

    def fits(self, values: Sequence[Any]) -> Iterator[tuple[int, ...]]:
        """For each value, the positions of the levels that hold it. Bands may overlap where years differ in them."""
        named = defaultdict(list)
        for position, level in enumerate(self.levels):
            named[key(level)].append(position)
        lows, highs = np.array([self.ranges.get(level, (np.nan, np.nan)) for level in self.levels]).reshape(-1, 2).T
        for value in values:
            found = set(named.get(key(value), ()))
            if self.ranges and (own := value_range(value)):
                ends = own[0] < highs if is_bound(value) else min(own[1], max(own[0] + 1, _OLDEST)) <= highs
                found.update(np.flatnonzero((lows <= own[0]) & ends).tolist())
            yield tuple(sorted(found))


def _length(census: Census) -> float | None:
    """How many years the population of a row is for, if that is the same in all."""
    section = census.section
    length = None if section.population is None else fixed_length(section)
    return None if length is None else float(length * DAYS_IN[section.unit] / DAYS_IN["years"])


def _labeled(levels: Sequence[Any]) -> Ranges:
    try:
        return {level: (band.low, band.high) for level, band in column_bands(levels, "").items()}
    except StudyError:
        # Overlapping bands are wrong only if two rows fit one case.
        return {level: own for level in levels if (own := value_range(level))}


def _start_at_birth(lows: Sequence[float]) -> bool:
    return len(lows) > 2 and lows[0] == 0 and lows[-1] < _OLDEST and all(low % 5 == 0 or low == 1 for low in lows)


def _ages(bounds: Sequence[Any], lows: Sequence[float]) -> Ranges:
    """Each holds up to the next, and the last is open. But a gap between single years belongs to neither."""
    lows = sorted({low for low in lows if low < _OLDEST})
    single = len(lows) > 1 and median(np.diff(lows)) <= 1
    highs = {low: min(high, low + 1) if single else high for low, high in pairwise(lows)}
    return {level: (float(level), highs.get(float(level), math.inf)) for level in bounds}


def _years(bounds: Sequence[Any], lows: Sequence[float], length: float | None) -> Ranges:
    """Each holds for the length of its period, and never beyond the next."""
    steps = {low: high - low for low, high in pairwise(sorted(set(lows)))}
    usual = length or min(steps.values(), default=1)
    return {level: (low := float(level), low + min(steps.get(low, usual), usual)) for level in bounds}


def _dated(levels: Sequence[date | None], length: float | None, made: bool) -> Ranges:
    """Each date begins a period as long as the shortest step between them, or as `length` if that is shorter."""
    days = sorted(level for level in levels if level is not None)
    step = min(((after - day).days for day, after in pairwise(days)), default=None)
    stated = round((length or 1) * DAYS_IN["years"])
    if step is None or (length and not made and stated * _UNEVEN < step):
        step = stated
    months = round(step * 12 / DAYS_IN["years"])
    by_month = months and abs(step - months * DAYS_IN["years"] / 12) <= 3 and len({day.day for day in days}) == 1

    def end(day: date) -> date:
        if not by_month:
            return day + timedelta(max(step, 1))
        year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
        return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))

    return {day: (as_year(day), as_year(end(day))) for day in days}
