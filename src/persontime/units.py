"""Units of time, and durations written in them."""

import re
from fractions import Fraction
from typing import Literal

from persontime.errors import StudyError, did_you_mean

Unit = Literal["hours", "days", "weeks", "months", "years"]

DAYS_IN: dict[str, Fraction] = {
    "seconds": Fraction(1, 86400),
    "minutes": Fraction(1, 1440),
    "hours": Fraction(1, 24),
    "days": Fraction(1),
    "weeks": Fraction(7),
    "months": Fraction(1461, 48),
    "years": Fraction(1461, 4),
}

_DURATION = re.compile(r"\s*([0-9]{1,15}(?:\.[0-9]{0,15})?|\.[0-9]{1,15})\s*((?i:calendar)[\s_-]+)?([A-Za-z]+)\s*")


def exact(number: float) -> Fraction:
    """The decimal that was typed, not the binary fraction that holds it."""
    return Fraction(str(number))


def duration_in_days(text: str) -> Fraction:
    """The length of a duration such as "30 days" or "1.5 years"."""
    days, by_calendar = _parsed(text)
    if by_calendar:
        raise StudyError(
            f'"{text}" has no fixed length, and only the key length takes such a duration. '
            f'Write it in days, such as "{round(days)} days".'
        )
    return days


def offset_in_days(text: str) -> Fraction:
    """The length of a duration that may be negative, such as "-30 days"."""
    length = text.strip().removeprefix("-")
    return duration_in_days(length) * (1 if length == text.strip() else -1)


def calendar_months(text: str) -> int | None:
    """The months in a duration such as "2 calendar years". None for a duration of fixed length."""
    days, by_calendar = _parsed(text)
    if by_calendar and days % DAYS_IN["months"]:
        raise StudyError(f'"{text}" is not a whole number of months, so it has no anniversary. Write it in days.')
    return days // DAYS_IN["months"] if by_calendar else None


def average_days(text: str) -> Fraction:
    """The length of any duration, where a calendar month is a twelfth of a year."""
    return _parsed(text)[0]


def _parsed(text: str) -> tuple[Fraction, bool]:
    match = _DURATION.fullmatch(text)
    if not match:
        raise StudyError(f'"{text}" is not a duration. Write a number, 0 or more, and a unit, such as "30 days".')
    unit = match[3].lower().removesuffix("s") + "s"
    if unit not in DAYS_IN:
        raise StudyError(f'"{text}" has an unknown unit. {did_you_mean(match[3], DAYS_IN)}')
    return Fraction(match[1]) * DAYS_IN[unit], bool(match[2]) and unit in ("months", "years")


def per_person_time(per: float, unit: str) -> str:
    """Such as "per 1,000 person-years"."""
    return f"per person-{unit.removesuffix('s')}" if per == 1 else f"per {per:,.12g} person-{unit}"


def amount_of(number: float, unit: str) -> str:
    """Such as "1 year" or "2.5 years"."""
    return f"{number:g} {unit.removesuffix('s') if number == 1 else unit}"
