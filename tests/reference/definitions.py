"""One person's defined events and covariates, by trying every record and every combination of them."""

import math
from fractions import Fraction
from itertools import combinations, pairwise

from reference.conditions import ON_ROWS
from reference.days import listed


def with_moment_columns(section):
    """The study, in which each section that reads `events` names the column of the rows that `Person` makes for it."""
    if not isinstance(section, dict):
        return section
    columns = {"at": "moment", "start": "moment"} if isinstance(section.get("events"), str | list) else {}
    return {key: with_moment_columns(value) for key, value in section.items()} | columns


def union(person, names):
    return sorted({moment for name in listed(names) for moment in defined(person, person.study["events"][name])})


def offset(calendar, text, ever):
    if text == "ever":
        return ever
    return -calendar.steps(text[1:]) if text.startswith("-") else calendar.steps(text)


def known_at(person, section, record, records):
    """When it is known that a record is kept, or None if it is not."""
    steps = person.calendar.steps
    if "count" in section:
        chains = ((record, *rest) for rest in combinations([r for r in records if r > record], section["count"] - 1))
        spaced = (chain for chain in chains if all(b - a >= steps(section.get("apart")) for a, b in pairwise(chain)))
        ends = (chain[-1] for chain in spaced if chain[-1] - record <= steps(section.get("within"), math.inf))
        return min(ends, default=None)
    if "window" not in section:
        return record
    low = record + offset(person.calendar, section["window"][0], -math.inf)
    high = record + offset(person.calendar, section["window"][1], math.inf)
    inside = [other for other in union(person, section.get("requires") or section["unless"]) if low <= other <= high]
    if "requires" in section:
        return max(record, inside[0]) if inside else None
    return None if inside else max(record, high)


def defined(person, section):
    records = sorted(set(person.moments(section)))
    known = {record: known_at(person, section, record, records) for record in records}
    events = sorted(
        {record if section.get("dated") == "first" else at for record, at in known.items() if at is not None}
    )
    return events[:1] if section.get("first") else events


def covariate(person, section, above):
    """The value at entry, given the person's columns and the covariates above it."""
    calendar, entry, measure = person.calendar, person.entry, section.get("measure", "any")
    if "expression" in section:
        return ON_ROWS[section["expression"]](above)
    if measure == "age":
        return None if person.birth is None else math.floor(calendar.age(person.birth, entry, "years"))
    if measure == "year":
        return entry if calendar.unit else calendar.date(entry).year
    first = entry - calendar.steps(section.get("within"), math.inf)
    last = entry if calendar.inclusive and section.get("entry_day") else entry - 1
    seen = [
        (at, row.get(section.get("value")))
        for row in person.rows(section)
        for at in calendar.moments(row, section["at"])
        if first <= calendar.occupied(at) <= last
    ]
    if measure in ("any", "count"):
        return len({at for at, _ in seen}) if measure == "count" else int(bool(seen))
    seen = [(at, value) for at, value in seen if value is not None]
    values = [value for at, value in seen if measure != "last" or at == max(seen)[0]]
    if not values:
        return None
    if measure in ("min", "max"):
        return min(values) if measure == "min" else max(values)
    return round(float(Fraction(sum(values), len(values))), 9)
