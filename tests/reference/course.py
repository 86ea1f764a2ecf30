"""Where each of a person's days and records goes, for one outcome."""

import math
from collections import Counter


def blocks(person, outcome):
    """The start and the end of the time that each of the outcome's own records removes."""
    calendar, last = person.calendar, {}
    for row in person.rows(outcome):
        for at in calendar.moments(row, outcome["at"]):
            if "length" in outcome:
                well = max(calendar.after(at), calendar.lasting(at, outcome["length"]))
            else:
                well = calendar.after(max([at, *calendar.moments(row, outcome.get("end"))]))
            last[at] = max(last.get(at, well), well)
    window = calendar.steps(outcome.get("clean_window"), 0 if outcome.get("repeat") else math.inf)
    found = []
    for at in sorted(last):
        if outcome.get("restart", True) or not any(start <= calendar.occupied(at) < end for start, end in found):
            found.append((calendar.after(at), last[at] + window))
    return found


def course(person, name):
    """The ledger row of each recorded day, the events on each day, and the number of duplicate records."""
    outcome = person.study["outcomes"][name]
    records = Counter(person.calendar.occupied(at) for at in person.moments(outcome))
    events = records if outcome.get("same_day") == "each" else Counter(set(records))
    blocked, had_one, fates = blocks(person, outcome), False, {}
    for day in sorted(person.recorded):
        failed = [rule for rule, outcomes, passing in person.rules if name in outcomes and day not in passing]
        if failed:
            fates[day] = failed[0]
        elif any(start <= day < end for start, end in blocked) or (had_one and not outcome.get("repeat")):
            fates[day] = "after_event" if had_one else "prevalent"
        else:
            fates[day] = "at_risk"
            had_one = had_one or day in events
    return fates, events, records.total() - events.total()
