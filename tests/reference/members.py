"""Members: for each exposed person everyone who could be a comparator, or for each event a follow-up."""

import math
from functools import cached_property

from reference.conditions import ON_ROWS
from reference.course import course
from reference.definitions import union
from reference.levels import split_of
from reference.person import Person
from reference.tables import Reference


class Member(Person):
    """A person who is followed from `start` up to `stop`."""

    def __init__(self, person, start, stop=math.inf, **columns):
        super().__init__(person.study, person.row | columns, person.calendar)
        self.person, self.start, self.stop = person, start, stop

    @cached_property
    def rules_of_entry(self):
        own = {day for day in self.recorded if self.start <= day < self.stop}
        return [*self.person.rules_of_entry, ("member", set(self.study["outcomes"]), own)]

    @property
    def excluded(self):
        return any(
            ON_ROWS[each["where"]](self.row | self.covariates) for each in self.study.get("exclude", {}).values()
        )


def population(person):
    return person._passing_shared(person.rules_of_entry)


def after_each_event(persons, section):
    for person in persons:
        starts = map(person.calendar.after, union(person, section["events"]))
        for episode, start in enumerate((day for day in starts if day in population(person)), start=1):
            stop = person.calendar.lasting(start, section["length"]) if "length" in section else math.inf
            if start < stop:
                yield Member(person, start, stop, episode=episode)


def in_sets(persons, section):
    days = {person: population(person) for person in persons}
    exposed = {p: min(p.days(p.study["exposures"][section["exposure"]]), default=math.inf) for p in persons}
    origin = {p: {"calendar": 0, "age": p.birth, "since_entry": p.entry}[section["scale"]] for p in persons}

    def levels(person, day):
        member = Member(person, day)
        return [split_of(member, name).level(day) for name in section["match"]]

    for head in persons:
        start = exposed[head]
        if start not in days[head] or origin[head] is None or Member(head, start).excluded:
            continue
        moments = {p: origin[p] + start - origin[head] for p in persons if origin[p] is not None}
        others = {
            p: day
            for p, day in moments.items()
            if day in days[p] and day < exposed[p] and not Member(p, day).excluded
            if levels(p, day) == levels(head, start)
        }
        crossing = [exposed[p] - day for p, day in others.items() if exposed[p] <= max(days[p])]
        length = min(crossing, default=math.inf) if section["crossover"] == "censor_set" else math.inf
        for person, day in others.items():
            stop = exposed[person] if section["crossover"] == "censor" else day + length
            yield Member(person, day, stop, matched="comparator")
        if others:
            yield Member(head, start, start + length, matched="exposed")


class MembersReference(Reference):
    """A study whose cells hold members."""

    def __init__(self, study, never, steps_a_day=1):
        super().__init__(study, never, steps_a_day)
        sections, persons = self.study["population"], [p for p in self.persons.values() if not p.impossible]
        if "matched" in sections:
            members = in_sets(persons, sections["matched"])
        else:
            members = after_each_event(persons, sections["each_event"])
        self.persons = dict(enumerate(members))
        self.courses = {(name, n): course(one, name) for name in study["outcomes"] for n, one in self.persons.items()}
