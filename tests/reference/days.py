"""Days, durations and anniversaries."""

import math
from calendar import monthrange
from datetime import date
from fractions import Fraction

YEAR = Fraction("365.25")
DAYS_IN = {"hours": Fraction(1, 24), "days": 1, "weeks": 7, "months": YEAR / 12, "years": YEAR}
MONTHS_IN = {"months": 1, "years": 12}


def listed(value):
    return value if isinstance(value, list) else [] if value is None else [value]


def runs(days):
    """The days as lists of consecutive ones."""
    found = []
    for day in sorted(days):
        if day - 1 not in days:
            found.append([])
        found[-1].append(day)
    return found


class Calendar:
    """How a study counts. `never` is a moment after all recorded time, at which open periods stop."""

    def __init__(self, time, never, steps_a_day):
        self.unit, self.year_length, self.steps_a_day = time.get("unit"), time.get("year_length"), steps_a_day
        self.inclusive = time.get("counting", "elapsed" if self.unit or steps_a_day > 1 else "inclusive") == "inclusive"
        self.never = self.number(never)

    def number(self, moment):
        if not isinstance(moment, date):
            return moment
        return moment.toordinal() * self.steps_a_day + getattr(moment, "hour", 0) * self.steps_a_day // 24

    def date(self, moment):
        return date.fromordinal(moment // self.steps_a_day)

    def moments(self, row, columns):
        return [self.number(row[column]) for column in listed(columns) if row[column] is not None]

    def after(self, moment):
        """The first day after something that ends at this moment."""
        return moment + 1 if self.inclusive else moment

    def occupied(self, moment):
        """The day that an event at this moment belongs to."""
        return moment if self.inclusive else moment - 1

    def steps(self, duration, default=0):
        if duration is None:
            return default
        amount, unit = duration.split()
        steps = Fraction(amount) / self.amount(1, unit)
        assert self.inclusive or steps.denominator == 1, "whole days cannot hold this duration"
        return math.floor(steps)

    def amount(self, steps, unit):
        """So many steps, in another unit."""
        return Fraction(steps * DAYS_IN[self.unit or "days"], self.steps_a_day * DAYS_IN[unit])

    def lasting(self, start, length):
        """The first day after something of this `length`."""
        amount, *calendar, unit = length.split()
        return self.anniversary(start, int(amount) * MONTHS_IN[unit]) if calendar else start + self.steps(length)

    def anniversary(self, origin, months):
        """So many months later, at the same time of day. A day that does not exist gives way to the next 1st."""
        first = self.date(origin)
        year, month = divmod(first.year * 12 + first.month - 1 + months, 12)
        days = min(first.day - 1, monthrange(year, month + 1)[1])
        return self.number(date(year, month + 1, 1)) + days * self.steps_a_day + origin % self.steps_a_day

    def age(self, origin, moment, unit):
        """The time from an origin to a moment. On dates, months and years turn on anniversaries unless fixed."""
        if self.unit or unit not in MONTHS_IN:
            return self.amount(moment - origin, unit)
        if self.year_length:
            return self.amount(moment - origin, unit) * YEAR / Fraction(self.year_length)
        born, today = self.date(origin), self.date(moment)
        months = (today.year - born.year) * 12 + today.month - born.month
        while (latest := self.anniversary(origin, months)) > moment:
            months -= 1
        part = self.amount(min(moment - latest, 28 * self.steps_a_day), "months")
        return (months + part) / MONTHS_IN[unit]
