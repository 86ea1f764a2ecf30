"""How a split's reading becomes a level, what a `where` compares, and where either changes within a day."""

import math
from datetime import date, timedelta
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from reference.conditions import TRUE

HALF = Fraction(1, 2)


def exact(number):
    return Fraction(str(number)) if isinstance(number, float) else number


class Split:
    """A split whose reading, a function of the moment, is its level."""

    def __init__(self, reading):
        self.reading = cache(reading)

    def level(self, moment):
        return self.reading(moment)

    def compared(self, moment, constant):
        """The two sides of a comparison with a constant."""
        return self.reading(moment), constant

    def cuts(self, day, constants):
        """The moments inside a day at which the level, or a comparison with one of the constants, may change."""
        return []


class Banded(Split):
    """A split whose level is the lower bound of its reading's band. Within a day, a reading grows evenly."""

    def __init__(self, reading, section, below=0):
        super().__init__(reading)
        self.every, self.breaks, self.below = section.get("every"), section.get("breaks"), below

    def band(self, reading):
        if self.every:
            return reading // self.every * self.every
        return max((bound for bound in self.breaks if bound <= reading), default=self.below)

    def level(self, moment):
        reading = self.reading(moment)
        return None if reading is None else self.band(reading)

    def compared(self, moment, constant):
        if self.band(constant) == constant and self.level(moment) is not None:
            return self.level(moment), constant
        return self.reading(moment), exact(constant)

    def cuts(self, day, constants):
        first, middle = self.reading(day), self.reading(day + HALF)
        if first == middle:
            return []
        growth = 2 * (middle - first)
        bounds = self.breaks or range(self.band(first), math.ceil(first + growth), self.every)
        marks = map(exact, [*bounds, *constants])
        return [day + (mark - first) / growth for mark in marks if first < mark < first + growth]


class Age(Banded):
    """An age, which is compared with a whole number in completed units."""

    def compared(self, moment, constant):
        value, constant = super().compared(moment, constant)
        return math.floor(value) if value is not None and constant % 1 == 0 else value, constant

    def cuts(self, day, constants):
        return super().cuts(day, [*constants, *(constant + 1 for constant in constants)])


class Dates(Split):
    """A calendar on dates. Its reading is the moment itself, and its bands change only at midnight."""

    def __init__(self, calendar, section):
        super().__init__(lambda moment: moment)
        self.calendar, self.section = calendar, section

    def level(self, moment):
        today, every = self.calendar.date(moment), self.section.get("every")
        if not every:
            bounds = [bound if isinstance(bound, date) else date(bound, 1, 1) for bound in self.section["breaks"]]
            return max((bound for bound in bounds if bound <= today), default=None)
        return {
            "years": date(today.year - today.year % every, 1, 1),
            "months": date(today.year, today.month - (today.month - 1) % every, 1),
            "weeks": today - timedelta(today.weekday()),
        }[self.section.get("unit", "years")]

    def compared(self, moment, constant):
        # The time before the first break is in no band, but it still has a date.
        number, band = self.calendar.number(constant), self.level(moment)
        return (band, constant) if band and self.level(number) == constant else (moment, number)


class Piece(NamedTuple):
    """A part of a day in which nothing changes, the moment at which it is read, and whether `where` is true of it."""

    start: Fraction
    end: Fraction
    moment: Fraction
    wanted: bool


def pieces(day, splits, where, inclusive):
    """Under inclusive counting a day is one piece, and has the reading of its start."""
    comparisons, cuts = where.comparisons() if where else [], {day, day + 1}
    for name, split in {} if inclusive else splits.items():
        cuts.update(split.cuts(day, [each.constant for each in comparisons if each.split == name]))
    for start, end in pairwise(sorted(cuts)):
        moment = day if inclusive else (start + end) * HALF
        yield Piece(start, end, moment, where is None or where.truth(splits, moment) == TRUE)
