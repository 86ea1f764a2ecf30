"""The days that a person's periods cover, and the dose on each."""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import pairwise, zip_longest

from reference.days import runs


def started(section, rows):
    return [row for row in rows if row[section["start"]] is not None]


def supply(section, row, calendar):
    return (row[section["supply"]] or 0) * calendar.steps_a_day or calendar.steps(section["default_supply"])


def own_days(section, row, calendar):
    """The days of one row, as a range that may be empty."""
    start = calendar.number(row[section["start"]])
    if "supply" in section:
        return range(start, start + supply(section, row, calendar))
    if "length" in section:
        return range(start, calendar.lasting(start, section["length"]))
    end = row[section["end"]] if "end" in section else None
    return range(start, calendar.never if end is None else calendar.after(calendar.number(end)))


def dose(section, row):
    return Fraction(row[section["rate"]]) if "rate" in section else 1


def stockpiles(section):
    return "supply" in section and section.get("stockpile", True) is not False


def pills_of_one_product(section, rows, calendar):
    """Takes one pill a day, the oldest first, for as long as there is one in hand. Gives each day and its dose."""
    cap, filled, in_hand = section.get("stockpile", True), defaultdict(list), []
    for row in rows:
        filled[calendar.number(row[section["start"]])] += [dose(section, row)] * supply(section, row, calendar)
    for day in range(min(filled), calendar.never):
        if day in filled:
            carried = len(in_hand) if cap is True else min(len(in_hand), calendar.steps(cap))
            # A fill never shortens an earlier one. What is not carried over overlaps it, and the doses add.
            together = zip_longest(in_hand[carried:], sorted(filled[day]), fillvalue=0)
            in_hand = in_hand[:carried] + [old + new for old, new in together]
        if in_hand:
            yield day, in_hand.pop(0)


def pills(section, rows, calendar):
    product = section.get("stockpile_by")
    for kind in {row.get(product) for row in rows}:
        yield from pills_of_one_product(section, [row for row in rows if row.get(product) == kind], calendar)


def covered(section, rows, calendar):
    """The days covered after stockpile, grace and bridge."""
    rows, grace, days = started(section, rows), calendar.steps(section.get("grace")), set()
    if stockpiles(section):
        days = {day + extra for day, _ in pills(section, rows, calendar) for extra in range(grace + 1)}
    else:
        for own in (own_days(section, row, calendar) for row in rows):
            days.update(range(own.start, own.stop + grace))
    bridge = calendar.steps(section.get("bridge"))
    for earlier, later in pairwise(runs(days)):
        gap = range(earlier[-1] + 1, later[0])
        if len(gap) <= bridge:
            days.update(gap)
    return days


def kept_and_set_aside(section, rows, calendar):
    """The days of the finished periods, and those that `first` and `skip` took out of them."""
    days = covered(section, rows, calendar)
    skip, lag = calendar.steps(section.get("skip")), calendar.steps(section.get("lag"))
    kept = {day for run in runs(days)[: 1 if section.get("first") else None] for day in run[skip:]}
    return {day + lag for day in kept}, {day + lag for day in days - kept}


def period_days(section, rows, calendar):
    return kept_and_set_aside(section, rows, calendar)[0]


def doses(section, rows, calendar):
    """The dose on each day of the finished periods."""
    rows, lag, taken = started(section, rows), calendar.steps(section.get("lag")), Counter()
    kept = period_days(section, rows, calendar)
    as_filled = ((day, dose(section, row)) for row in rows for day in own_days(section, row, calendar))
    for day, amount in pills(section, rows, calendar) if stockpiles(section) else as_filled:
        if day + lag in kept:
            taken[day + lag] += amount
    return taken
