"""Risks, from who is at risk and who is followed at the moment of each event."""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

from reference.course import blocks
from reference.levels import origins, split_of
from reference.splits import pieces


@dataclass
class FollowUp:
    """One person, in days on the risk's scale. `at_risk` and `followed` hold pieces of time, as start and end."""

    at_risk: list
    followed: list
    event: int | None
    competing: int | None
    ends_by_design: bool

    @property
    def entry(self):
        return self.at_risk[0][0] if self.at_risk else math.inf

    @property
    def exit(self):
        return self.at_risk[-1][1] if self.at_risk else -math.inf

    @property
    def competes_in_a_gap(self):
        return self.competing is not None and not self.is_at_risk(self.competing)

    def is_at_risk(self, time):
        return any(start < time <= end for start, end in self.at_risk)

    def is_followed(self, time):
        return any(start < time <= end for start, end in self.followed)


def followed_days(person, name, fates, events, origin):
    """The days that are at risk or in a gap, up to the first event that is counted from the origin on."""
    last = min((day for day in events if day >= origin and fates.get(day) == "at_risk"), default=math.inf)
    days = {day for day in fates if day <= last}
    for rule, outcomes, passing in person.rules:
        if name in outcomes and rule.partition(".")[0] not in ("pause", "require"):
            days &= passing
    blocked = blocks(person, person.study["outcomes"][name])
    return {day for day in days if not any(start <= day and end == math.inf for start, end in blocked)}


def competing_days(person, name):
    study = person.study
    sections = [section for section in study.get("competing", {}).values() if name in section.get("outcomes", [name])]
    sections += [section for other, section in study["outcomes"].items() if other != name and section.get("fatal")]
    return {person.calendar.occupied(moment) for section in sections for moment in person.moments(section)}


def origin_of(person, scale):
    if scale is None:
        return person.entry
    return min(origins(person, person.study["scales"].get(scale, {"kind": scale})), default=None)


def ends_by_design(person, end, splits, where):
    """Whether the time at risk stops here because the study window, the ages or the analysis's `where` end."""
    day, calendar = math.floor(end), person.calendar
    if person.window[1] is not None and end == calendar.after(person.window[1]):
        return True
    following = next(piece for piece in pieces(day, splits, where, calendar.inclusive) if piece.start >= end)
    return not (following.wanted and person.of_age(day))


def follow_up(person, name, course, analysis, start):
    """A person's follow-up for one outcome, or None if they are never at risk."""
    (fates, events, _), where, calendar = course, analysis.get("where"), person.calendar
    if person.entry is None or (origin := origin_of(person, analysis.get("scale"))) is None:
        return None
    days = followed_days(person, name, fates, events, origin)
    splits = {each.split: split_of(person, each.split) for each in (where.comparisons() if where else ())}
    parts = [part for day in sorted(days) if day >= origin for part in pieces(day, splits, where, calendar.inclusive)]
    ever = [part for part in parts if part.wanted and fates[math.floor(part.start)] == "at_risk"]
    at_risk = [part for part in ever if part.start >= origin + start]
    # A proportion is of those who are at risk at the start.
    if not ever or (analysis.get("method") == "proportion" and not at_risk):
        return None
    followed = [part for part in parts if part.wanted and part.start >= max(ever[0].start, origin + start)]

    def first_in(parts, days):
        return min((part.end - origin for part in parts if part.end - 1 in days), default=None)

    event = first_in(at_risk, events)
    # One who is in a gap when `where` ends has reached that end, if they come back.
    outlasts_where = any(fates[day] == "at_risk" for day in days if day >= ever[-1].end)
    return FollowUp(
        at_risk=[(part.start - origin, part.end - origin) for part in at_risk],
        followed=[(part.start - origin, part.end - origin) for part in followed],
        event=event,
        competing=first_in(followed, competing_days(person, name)) if event is None else None,
        ends_by_design=outlasts_where or ends_by_design(person, ever[-1].end, splits, where),
    )


def aalen_johansen(group, time, gaps_count):
    risk, neither = Fraction(0), Fraction(1)
    for moment in sorted({one.event or one.competing for one in group} - {None}):
        at_risk = [one for one in group if one.is_at_risk(moment)]
        followed = [one for one in group if one.is_followed(moment)] if gaps_count else at_risk
        neither *= 1 - Fraction(sum(one.competing == moment for one in followed), len(followed))
        if events := sum(one.event == moment for one in at_risk):
            hazard = Fraction(events, sum(one.competing != moment for one in at_risk))
            risk += neither * hazard if moment <= time else 0
            neither *= 1 - hazard
    # Nothing is known before anyone enters, or after the last leaves unless all have had an event of either kind.
    if time < min(one.entry for one in group) or (neither and time > max(one.exit for one in group)):
        return None
    return risk


def row(group, time, closed, gaps_count):
    """The risk and the counts of one group at one time."""
    events = sum(one.event is not None and one.event <= time for one in group)
    censored = [one for one in group if one.entry < one.exit < time and not (one.event or one.competing)]
    return {
        "persons_at_risk": len(group) if closed else sum(one.is_at_risk(time) for one in group),
        "events": events,
        "risk": Fraction(events, len(group)) if closed else aalen_johansen(group, time, gaps_count),
        "persons": sum(one.entry < time for one in group),
        "censored_persons": len(censored),
        "lost_persons": sum(not one.ends_by_design for one in censored),
    }


def risks(reference, analysis):
    """The row of each outcome, combination of levels at entry, and time."""

    def steps(time):
        return reference.calendar.steps(f"{time} {analysis['unit']}")

    start, closed = steps(analysis.get("start", 0)), analysis.get("method") == "proportion"
    groups, gaps_count = defaultdict(list), set()
    for (name, id), course in reference.courses.items():
        person = reference.persons[id]
        if (one := follow_up(person, name, course, analysis, start)) is None:
            continue
        if one.competes_in_a_gap:
            gaps_count.add(name)
        if not closed or one.entry == start:
            groups[name, *(split_of(person, split).level(person.entry) for split in analysis["by"])].append(one)
    return {
        (name, *levels, time): row(group, steps(time), closed, name in gaps_count)
        for (name, *levels), group in groups.items()
        for time in analysis["times"]
        if any(one.at_risk for one in group)
    }
