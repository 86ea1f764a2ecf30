"""Guesses from the persons table when follow-up starts and ends."""

from dataclasses import dataclass

from persontime.sources.starter.profile import Profile, in_sql, means

_CALENDAR_YEARS = (1800, 2200)


@dataclass
class FollowUpColumns:
    """The persons table's times, as columns or expressions."""

    unit: str | None
    birth: str | None
    entry: str | int | None
    exit: str | None
    others: list[str]
    """The remaining columns of times."""


def follow_up(persons: Profile, *, dated: bool, person_id: str | None) -> FollowUpColumns:
    """Goes by the names first, and then by which time comes first or last."""
    times = persons.dates if dated else [name for name in persons.numbers if name != person_id]
    birth = persons.named("birth", times)
    times = [name for name in times if name != birth]
    in_years = not dated and birth is not None and _are_calendar_years(persons, birth)
    if in_years and (ages := _ages(persons, times)):
        entry, end = (f"{in_sql(birth or '')} + {in_sql(age)}" for age in ages)
        return FollowUpColumns("years", birth, entry, end, [])
    if in_years:
        times = [name for name in times if _are_calendar_years(persons, name)]
    elif not dated:
        birth, times = (
            None,
            [name for name in times if means(name, "entry") or means(name, "exit") or "time" in name.lower()],
        )
    unclaimed = [name for name in times if not means(name, "death") and not means(name, "censor")]
    # An entry that could not be read is empty here, though the column is meant to be full.
    complete = [
        name for name in unclaimed if persons.is_complete(name) or (persons.unreadable and means(name, "entry"))
    ]
    by_lateness = sorted(complete, key=lambda name: sum(persons.precedes(other, name) for other in complete))
    first = persons.named("entry", by_lateness)
    last = persons.named("exit", [name for name in unclaimed if name != first])
    if dated or in_years:
        first = first or next((name for name in by_lateness[:-1] if name != last), None)
    last = last or next((name for name in reversed(by_lateness) if name != first and (first or not dated)), None)
    unit = None if dated else "years" if in_years else _unit(persons, last)
    start = 0 if first is None and not dated and not in_years else first
    return FollowUpColumns(unit, birth, start, last, [name for name in times if name not in (first, last)])


def _are_calendar_years(persons: Profile, name: str) -> bool:
    return persons.rows[name].is_between(*_CALENDAR_YEARS).all()


def _ages(persons: Profile, times: list[str]) -> tuple[str, str] | None:
    ages = [name for name in times if name.lower().startswith("age")]
    first, last = persons.named("entry", ages), persons.named("exit", ages)
    return (first, last) if first and last else None


def _unit(persons: Profile, last: str | None) -> str:
    if last is None:
        return "days"
    named = (unit for unit in ("hours", "days", "weeks", "months", "years") if unit[:-1] in last.lower())
    return next(named, "years" if persons.rows[last].dtype.is_float() and (persons.rows[last] < 120).all() else "days")
