"""Guesses from the persons table when follow-up starts and ends."""

from dataclasses import dataclass
from datetime import timedelta

import polars as pl

from persontime.sources.starter.draft import Blank, one_of
from persontime.sources.starter.meanings import means, named, unit_in
from persontime.sources.starter.profile import NEARLY_ALL, Profile, in_sql

_STARTS = "When does follow-up start?"
_ENDS = "When does follow-up end?"
_ADULTHOOD = timedelta(days=18 * 365)
_MOSTLY = 0.75
_DAYS_OF_DATES = 5000
_UNIT = Blank("The times are numbers. What does 1 mean?", ("days", "weeks", "months", "years", "hours"))


@dataclass
class FollowUpColumns:
    """The persons table's times, as columns or expressions."""

    unit: str | Blank | None
    birth: str | int | Blank | None
    entry: str | int | Blank | None
    exit: str | Blank | None
    others: list[str]
    """The remaining columns of times."""
    cases_only: bool = False
    """Whether the table is a line list, in which every row is a case."""


def follow_up(persons: Profile, *, dated: bool, alone: bool) -> FollowUpColumns:
    """Goes by the names, and by which time comes first or last. `alone` says that no other table has records."""
    if dated:
        times = [name for name in persons.dates if not means(name, "clerical")]
        birth = _birth(persons, times) or _coded_birth(persons)
        times = [name for name in times if name != birth and not means(name, "birth")]
        return _from_moments(persons, FollowUpColumns(None, birth, None, None, times), alone=alone)
    numbers = [name for name in persons.numbers if not means(name, "id", "row")]
    years = [name for name in numbers if persons.holds_years(name)]
    born = next(iter(named("birth", years)), None)
    ages = named("age", numbers)
    if (first := named("entry", ages)) and (last := named("exit", ages)):
        entry, end = (f"{in_sql(born)} + {in_sql(age)}" if born else age for age in (first[0], last[0]))
        return FollowUpColumns("years", born or 0, entry, end, [])
    if born and len(years) > 2:
        years.remove(born)
        return _from_moments(persons, FollowUpColumns("years", born, None, None, years), alone=alone)
    return _from_durations(persons, [name for name in numbers if name not in ages and name != born])


def _birth(persons: Profile, times: list[str]) -> str | Blank | None:
    births = [name for name in named("birth", times) if not means(name, "relative")]
    if len(births) > 1:
        # A date says more than a year, which is read as the same day for everyone.
        births = [name for name in births if persons.rows[name].dt.ordinal_day().n_unique() > 2] or births
    if not births and len(times) > 1:
        births = [name for name in times if _is_long_before(persons, name, times)]
    return one_of(persons.distinct(births), "Which column holds the birth?")


def _is_long_before(persons: Profile, name: str, times: list[str]) -> bool:
    if persons.filled(name) < NEARLY_ALL or means(name, "entry", "disease", "treatment", "relative"):
        return False
    later = [other for other in times if other != name and persons.filled(other) >= NEARLY_ALL]
    first = pl.min_horizontal(pl.col(other).cast(pl.Date) for other in times if other != name)
    return len(later) > 1 and persons.holds(first - pl.col(name).cast(pl.Date) > _ADULTHOOD)


def _coded_birth(persons: Profile) -> str | None:
    """CPRD GOLD counts the years of birth from 1800."""
    for name in persons.numbers:
        if name.lower() == "yob" and persons.rows[name].is_between(70, 250).all() and persons.holds(pl.col(name) > 99):
            return f"{name} + 1800"
    return None


def _from_moments(persons: Profile, found: FollowUpColumns, *, alone: bool) -> FollowUpColumns:
    times = found.others
    free = [name for name in times if not means(name, "death", "censor", "treatment", "onset")]
    # An entry that could not be read is empty here, though the column is meant to be full.
    full = [
        name for name in free if persons.filled(name) >= NEARLY_ALL or (persons.unreadable and means(name, "entry"))
    ]
    ends = persons.distinct(named("exit", free))
    starts = persons.distinct([name for name in named("entry", full) if name not in ends])
    onsets = named("onset", times) or (times if len(times) == 1 and not starts and not ends else [])
    are_cases = any(persons.filled(name) >= _MOSTLY for name in onsets) and not _marks_some_as_well(persons)
    if alone and are_cases and not (starts and ends):
        found.cases_only = True
        return found
    ends = [name for name in ends if not starts or any(persons.in_order(start, name) for start in starts)]
    unnamed = persons.distinct([name for name in full if not means(name, "entry", "exit")])
    if not starts:
        events = [name for name in times if name not in unnamed]
        early = [name for name in unnamed if all(persons.in_order(name, other) for other in events)]
        if not ends and len(early) > 1:
            early = [name for name in early if not all(persons.in_order(other, name) for other in times)] or early
        starts = early
    if not ends:
        late = [name for name in unnamed if starts != [name] and not means(name, "disease")]
        events = [name for name in times if name not in late and not means(name, "death")]
        ends = [name for name in late if all(persons.in_order(other, name) for other in events)]
        ends = [name for name in ends if len(starts) < 2 or not all(persons.in_order(name, other) for other in times)]
    found.entry, found.exit = one_of(starts, _STARTS), one_of(ends, _ENDS)
    found.others = [name for name in times if name not in (*starts, *ends)]
    return found


def _marks_some_as_well(persons: Profile) -> bool:
    """Whether a yes-or-no column says that some were not ill."""
    flags = [name for name in named("onset", persons.flags) if means(name, "status")]
    return not all(persons.rows[name].cast(pl.Boolean).all() for name in flags)


def _from_durations(persons: Profile, numbers: list[str]) -> FollowUpColumns:
    """Times that count from each person's own zero."""
    numbers = [name for name in numbers if (persons.rows[name] >= 0).all() and not means(name, "status")]
    starts = [name for name in named("entry", numbers) if means(name, "duration") or unit_in(name) or "_" not in name]
    ends = [name for name in numbers if name not in starts and means(name, "exit", "duration")]
    ends = named("exit", ends) or ends
    # Of a time to each outcome and a time of follow-up, the latter is never the shorter.
    last = [name for name in ends if not any(persons.precedes(name, other) for other in ends)]
    last = [name for name in last if all(means(other, "duration") and not _is_of_life(other) for other in ends)] or ends
    end = one_of(persons.distinct(last), _ENDS)
    if end is None and numbers:
        end = Blank(_ENDS, numbers)
    starts = [name for name in starts if not isinstance(end, str) or persons.in_order(name, end)]
    unit = (unit_in(end) if isinstance(end, str) else None) or _UNIT
    others = [name for name in named("duration", numbers) if name != end and name not in starts]
    # Times that are all far from 0 may be dates, as days since 1960.
    dates = [name for name in numbers if (persons.rows[name] > _DAYS_OF_DATES).all() and not means(name, "id")]
    start = Blank(f"{_STARTS} Write 0 if the times count from then.", dates) if dates else 0 if end else None
    return FollowUpColumns(unit, None, one_of(starts, _STARTS) or start, end, others)


def _is_of_life(name: str) -> bool:
    """Whether a time may be that of something else than the study, as years of school are."""
    return unit_in(name) is not None and not means(name, "exit")
