"""The reading of each split of one person, at each moment."""

import math
from calendar import month_abbr
from collections import Counter
from fractions import Fraction
from statistics import mean

from reference.days import runs
from reference.definitions import offset
from reference.periods import doses, kept_and_set_aside
from reference.splits import Age, Banded, Dates, Split


def by_day(reading):
    """A reading that holds for a whole day, as a function of the moment."""
    return lambda moment: reading(math.floor(moment))


def origins(person, scale):
    """The moments at which a scale's clock starts."""
    if scale["kind"] == "age":
        return [] if person.birth is None else [person.birth]
    if scale["kind"] == "calendar":
        return person.window[:1]
    if drug := scale.get("started") or scale.get("stopped"):
        exposed = runs(person.days(person.study["exposures"][drug]))
        found = [run[0] if "started" in scale else run[-1] + 1 for run in exposed]
    else:
        found = sorted(person.moments(scale)) if "at" in scale else [person.entry]
    return found[:1] if scale.get("first") else found


def clock(person, scale):
    starts, stands_still = origins(person, scale), "stopped" in scale and not scale.get("first")
    exposed = person.days(person.study["exposures"][scale["stopped"]]) if stands_still else set()

    def reading(moment):
        day = math.floor(moment)
        origin = max((start for start in starts if start <= day), default=None)
        if origin is None or day in exposed:
            return None
        return person.calendar.age(origin, moment, scale.get("unit", "years"))

    return reading


def age(person, scale):
    return Age(clock(person, scale), scale)


def since(person, scale):
    return Banded(clock(person, scale), scale)


def calendar(person, scale):
    return Banded(Fraction, scale, below=None) if person.calendar.unit else Dates(person.calendar, scale)


def periods(person, exposure):
    kept, set_aside = kept_and_set_aside(exposure, person.rows(exposure), person.calendar)
    first, former = min(kept | set_aside, default=math.inf), exposure.get("former")

    def level(day):
        if day in kept:
            return "current" if former else "exposed"
        if day in set_aside:
            return "set_aside"
        return "unexposed" if not former else "former" if day > first else "never"

    return Split(by_day(level))


def values(person, exposure):
    recorded = {}
    for row in person.rows(exposure):
        for at in person.calendar.moments(row, exposure["at"]) if row[exposure["value"]] is not None else ():
            recorded.setdefault(at, []).append(row[exposure["value"]])
    valid_for = person.calendar.steps(exposure.get("valid_for"), math.inf)

    def value(day):
        latest = max((at for at in recorded if at <= day), default=None)
        if latest is None or day - latest >= valid_for:
            return None
        return {"min": min, "max": max, "mean": mean}[exposure["ties"]](recorded[latest])

    return Banded(by_day(value), exposure, below=-math.inf) if "breaks" in exposure else Split(by_day(value))


def windows(person, exposure):
    calendar, events = person.calendar, sorted(set(person.moments(exposure)))
    edges = {name: [offset(calendar, edge, 0) for edge in window] for name, window in exposure["windows"].items()}

    def level(day):
        holding = [
            (low >= 0, dose if low >= 0 else -dose, name)
            for dose, event in enumerate(events, start=1)
            for name, (low, high) in edges.items()
            if event + low <= day < calendar.after(event + high)
        ]
        if not holding:
            return "baseline"
        _, dose, name = max(holding)
        if "doses" not in exposure:
            return name
        return f"{name}_{abs(dose) if abs(dose) <= exposure['doses'] else 'later'}"

    return Split(by_day(level))


def season(person, scale):
    def level(day):
        today, breaks = person.calendar.date(day).month, scale.get("breaks", range(1, 13))
        first = max((month for month in breaks if month <= today), default=breaks[-1])
        last = min((month for month in breaks if month > today), default=breaks[0]) - 1 or 12
        return month_abbr[first] + f" to {month_abbr[last]}" * (first != last)

    return Split(by_day(level))


def cumulative(person, exposure):
    time, exposed = person.calendar, person.days(exposure)
    taken = doses(exposure, person.rows(exposure), time) if "rate" in exposure else Counter(exposed)
    before, accrued = {}, 0
    for day in range(min(exposed, default=time.never), time.never):
        before[day] = accrued
        accrued += taken[day]

    def amount(moment):
        day, part = divmod(moment, 1)
        return time.amount(before[day] + part * taken[day], exposure["unit"]) if day in before else None

    return Banded(amount, exposure)


def treatment(person, exposure):
    design = person.population["new_users"]
    first_day, first_drug = person.new_use
    cover = {design[key]: person.days(person.study["exposures"][design[key]]) for key in design.keys() - {"washout"}}

    def as_treated(day):
        drugs = [drug for drug, days in cover.items() if day in days]
        return "both" if len(drugs) == 2 else drugs[0] if drugs else "off_treatment"

    def on_treatment(day):
        faithful = all(as_treated(each) == first_drug for each in range(first_day, day + 1))
        return first_drug if faithful else "off_treatment"

    follow = {"intention_to_treat": lambda day: first_drug, "on_treatment": on_treatment, "as_treated": as_treated}
    return Split(by_day(follow[exposure["follow"]]))


KINDS = {
    kind.__name__: kind for kind in (age, since, calendar, periods, season, values, windows, cumulative, treatment)
}


def split_of(person, name):
    if section := person.study.get("covariates", {}).get(name):
        value = by_day(lambda day: person.covariates[name])
        return Banded(value, section, below=-math.inf) if "breaks" in section else Split(value)
    section = person.study.get("scales", {}).get(name) or person.study.get("exposures", {}).get(name)
    if section is None:
        return Split(lambda moment: person.row[name])
    split = KINDS[section.get("kind", "periods")](person, section)
    if section.get("at_entry"):
        at_entry = split.reading(person.entry)
        split.reading = lambda moment: at_entry
    return split
