"""Matches the levels of a split with those of an outside table: bands by their bounds, other levels by name."""

import calendar
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple, Self

from persontime.cohort.cohort import Cohort
from persontime.cohort.levels import typed_range
from persontime.cohort.splits.bands import written
from persontime.cohort.splits.calendar import CalendarSplit
from persontime.cohort.splits.split import AtEntry, Split
from persontime.errors import StudyError
from persontime.units import exact

_MEASURED = re.compile(r"(?<![a-z])(age|year|period)", re.IGNORECASE)
_BARE_NUMBER = re.compile(r"\s*\d+(\.\d+)?\s*")
# Eurostat's code and label for all ages above those that are listed.
_OPEN_ENDED = ("Y_OPEN", "Open-ended age class")
# Y40 is an age among Eurostat's codes, but a cause among those of ICD-10.
_CAUSE = re.compile("[A-XZ][0-9]{2}")
# Smaller numbers in a row are taken for codes, such as 1 and 2 for sex.
_LARGEST_CODE = 20
_MOST_NAMED = 8


class Band(NamedTuple):
    """A half-open range, and what messages call it. Dates are years with a fraction."""

    low: float
    high: float
    name: str

    def holds(self, other: "Band") -> bool:
        """Whether all of another band lies in it."""
        return self.low <= other.low and other.high <= self.high

    def meets(self, other: "Band") -> bool:
        """Whether any of another band lies in it."""
        return self.low < other.high and other.low < self.high


@dataclass(frozen=True)
class Axis:
    """The levels of a split and of a table's column that are bands. Any other level is matched by its `key`."""

    split: Split
    ours: dict[Any, Band]
    theirs: dict[Any, Band]

    @classmethod
    def of(cls, split: Split, levels: Sequence[Any], column: Sequence[Any], cohort: Cohort, key_path: str) -> Self:
        """The axis of a split with these levels, against the distinct values of a column."""
        if not _are_bands(split, levels, column):
            return cls(split, {}, {})
        return cls(split, split_bands(split, levels, cohort, key_path), column_bands(column, key_path))

    def name(self, level: Any) -> str:
        """One of the split's levels in words."""
        return self.ours[level].name if level in self.ours else self.split.label(level) or "(empty)"


def key(level: Any) -> str | None:
    """What a level is matched by, whatever its type and letter case."""
    if isinstance(level, int | float) or (isinstance(level, str) and _BARE_NUMBER.fullmatch(level)):
        return repr(float(level))
    return None if level is None else str(level).strip().casefold()


def listing(names: Iterable[str]) -> str:
    """Names for a message, each once."""
    distinct = list(dict.fromkeys(names))
    more = f"; and {len(distinct) - _MOST_NAMED} more" if len(distinct) > _MOST_NAMED else ""
    return "; ".join(distinct[:_MOST_NAMED]) + more


def as_year(day: date) -> float:
    """A date as a year with a fraction, in which 1 January is whole."""
    return day.year + (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year))


def first_year(level: Any) -> float:
    """The year, with any fraction, in which a level begins. NaN for one that is no year, date or period."""
    if isinstance(level, str):
        return (typed_range(level) or [math.nan])[0]
    if isinstance(level, date):
        return as_year(level)
    return math.nan if level is None or isinstance(level, bool) else float(level)


def as_date(year: float) -> date:
    """The reverse of `as_year`."""
    return date(int(year), 1, 1) + timedelta(round(year % 1 * (365 + calendar.isleap(int(year)))))


def column_bands(values: Iterable[Any], key_path: str) -> dict[Any, Band]:
    """The bands of a column, in order. A number or a date holds to the next, and the last is open."""
    values = list(values)
    ranges = sorted(((bounds, value) for value in values if (bounds := value_range(value))), key=lambda pair: pair[0])
    if ranges and (top := ranges[-1][0][1]) < math.inf:
        ranges += [((top, math.inf), value) for value in values if value in _OPEN_ENDED]
    # In 0-5, 5-10 and so on, the upper bounds are left out.
    shared = sum(high == after + 1 for ((_, high), _), ((after, _), _) in pairwise(ranges)) * 2 >= len(ranges)
    bands = {}
    for ((low, high), value), after in zip(ranges, [*ranges[1:], None], strict=False):
        following = after[0][0] if after else math.inf
        if is_bound(value):
            high = following
        elif high == following + 1 or (shared and not after):
            high -= 1
        if after and not low < high <= following:
            raise StudyError(f'{key_path}: the bands "{value}" and "{after[1]}" overlap. Leave one out with where.')
        bands[value] = Band(low, high, _band_name(value, high))
    return bands


def split_bands(split: Split, levels: Sequence[Any], cohort: Cohort, key_path: str) -> dict[Any, Band]:
    """The bands of those levels of a split that are bands."""
    if split.banded:
        moving = split.moving if isinstance(split, AtEntry) else split
        found = {level: _bounds(moving, level) for level in levels}
        return {level: Band(*bounds, split.label(level) or "") for level, bounds in found.items() if bounds}
    # A band reaches to the next one in the table, even if `where` has left that out.
    known = cohort.levels(split.name) or levels
    bands = column_bands(known, key_path)
    lows = [band.low for value, band in bands.items() if is_bound(value)]
    single = len(lows) > 1 and median(high - low for low, high in pairwise(lows)) <= 1
    if len(lows) == len(bands) and (single or not (cohort.tabulated or _look_like_bounds(lows))):
        # These are exact values or single years, so a gap between two of them belongs to neither.
        top = max(lows, default=0) if cohort.tabulated else None
        bands = {
            value: band if band.low == top else Band(band.low, math.nextafter(band.low, math.inf), str(value))
            for value, band in bands.items()
        }
    return {level: bands[level] for level in levels if level in bands}


def _bounds(split: Any, level: Any) -> tuple[float, float] | None:
    if not isinstance(split, CalendarSplit):
        return None if level is None else (float(level), split.bounds.upper(level))
    timeline = split.timeline

    def position(tick: int | None, otherwise: float) -> float:
        if tick is None:
            return otherwise
        if timeline.kind == "numbers":
            return float(tick / timeline.ticks_in(split.section.unit))
        return as_year(date(1970, 1, 1) + timedelta(int(tick // timeline.ticks_per_day)))

    start, stop = split.span(level)
    return position(start, -math.inf), position(stop, math.inf)


def value_range(value: Any) -> tuple[float, float] | None:
    """The range that a label stands for. A number or a date is a range of no width."""
    if isinstance(value, str):
        return typed_range(value)
    if value is None or isinstance(value, bool):
        return None
    low = as_year(value) if isinstance(value, date) else float(value)
    return low, low


def is_bound(value: Any) -> bool:
    """Whether a value says at most where a band begins."""
    return not isinstance(value, str) or bool(_BARE_NUMBER.fullmatch(value))


def _band_name(value: Any, high: float) -> str:
    if not is_bound(value):
        return str(value)
    if isinstance(value, date):
        return f"from {value}"
    return f"{written(float(value))}+" if high == math.inf else f"{written(float(value))} to <{written(high)}"


def _are_bands(split: Split, levels: Sequence[Any], column: Sequence[Any]) -> bool:
    if split.banded or split.dtype.is_temporal():
        return True
    if any(_CAUSE.match(str(value)) for value in [*levels, *column]):
        return False
    if any(not is_bound(value) and typed_range(value) for value in [*levels, *column]):
        return True
    lows = sorted(bounds[0] for value in column if (bounds := value_range(value)))
    return bool(_MEASURED.search(split.name)) or _look_like_bounds(lows)


def _look_like_bounds(lows: Sequence[float]) -> bool:
    """Whether sorted numbers are round or evenly spaced, as bounds are and codes seldom."""
    even = len({exact(high) - exact(low) for low, high in pairwise(lows)}) == 1
    fives = all(low % 5 == 0 or low == 1 for low in lows)
    return len(lows) > 1 and ((fives and lows[-1] >= 5) or (even and len(lows) > 2 and lows[-1] > _LARGEST_CODE))
