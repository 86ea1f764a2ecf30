"""SQL for what Polars lacks, or computes otherwise than PostgreSQL and DuckDB."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from persontime.errors import StudyError

_DAY = 86_400_000_000
_MONTHS = {"y|yrs?|years?": 12, "q|quarters?": 3, "mo|mons?|months?": 1}
_MICROSECONDS = {
    "w|weeks?": 7 * _DAY,
    "d|days?": _DAY,
    "h|hrs?|hours?": 3_600_000_000,
    "m|mins?|minutes?": 60_000_000,
    "s|secs?|seconds?": 1_000_000,
    "ms|milliseconds?": 1000,
    "us|microseconds?": 1,
}
_AMOUNT = r"([-+]?\d{1,15}(?:\.\d{1,15})?)\s*([a-z]+)[\s,]*"
_LONGEST_YEARS = 10_000


@dataclass(frozen=True)
class Interval:
    """A length of time. Its months differ in length, so they are kept apart."""

    months: int
    microseconds: int

    @classmethod
    def of(cls, text: str, key_path: str) -> Self:
        """Reads text such as "1 year 6 months" or "-1.5 days"."""
        text = text.strip().lower()
        amounts = re.findall(_AMOUNT, text) if re.fullmatch(f"({_AMOUNT})+", text) else []
        known = all(re.fullmatch("|".join([*_MONTHS, *_MICROSECONDS]), unit) for _, unit in amounts)
        months, microseconds = (
            sum(Fraction(n) * size for n, unit in amounts for names, size in sizes.items() if re.fullmatch(names, unit))
            for sizes in (_MONTHS, _MICROSECONDS)
        )
        years = abs(float(months)) / 12 + abs(float(microseconds)) / _DAY / 365
        if not amounts or not known or months % 1 or years > _LONGEST_YEARS:
            raise StudyError(
                f"{key_path}: '{text}' is not an interval. Write one such as INTERVAL '36 hours' or '1 year 6 months', "
                f"with whole months, of at most {_LONGEST_YEARS:,} years."
            )
        return cls(int(months), round(microseconds))

    @property
    def days(self) -> str:
        """Its length in days, where a month has 30, as in SQL."""
        microseconds = self.months * 30 * _DAY + self.microseconds
        return f"({microseconds / _DAY:.17e})" if microseconds % _DAY else f"({microseconds // _DAY})"

    def added(self, moment: str, sign: str, *, is_date: bool) -> str:
        """The moment plus or minus the interval. A date stays one if the interval is whole days."""
        if self.months:
            direction = "+" if (sign == "+") == (self.months > 0) else "-"
            moment = f"({moment} {direction} INTERVAL '{abs(self.months)} months')"
        if is_date and not self.microseconds % _DAY:
            return days_added(moment, sign, f"({self.microseconds // _DAY})", as_date=True)
        return f"CAST({_microseconds(moment)} {sign} ({self.microseconds}) AS TIMESTAMP)"


def divided(number: str, constant: str) -> str:
    """Polars multiplies by the reciprocal of a constant, which puts 49 / 49 below 1. So this divides by a column."""
    return f"({number}) / ({constant} + 0e0 * ABS(SIGN({number})))"


def rounded(number: str, digits: int) -> str:
    """Halves go away from zero. A number is taken to 9 more places, so that 1.005 is a half although it is binary."""
    whole = f"SIGN({number}) * FLOOR(ROUND(ABS({number}) * 1e{digits}, 9) + 0.5e0)"
    return f"ROUND({whole} * 1e{-digits}, {max(digits, 0)})"


def days_between(first: str, last: str, *, dates: bool) -> str:
    """Whole days between dates, and days with a fraction between other moments."""
    if dates:
        return f"CAST({last} AS BIGINT) - CAST({first} AS BIGINT)"
    return divided(f"{_microseconds(last)} - {_microseconds(first)}", str(_DAY))


def part_of_days(part: str, days: str, key_path: str) -> str:
    """EXTRACT from a length of time: all of it in seconds, or its whole days, or the hours or minutes beyond those."""
    microseconds = f"CAST(ROUND(CAST({days} AS DOUBLE) * {_DAY}) AS BIGINT)"
    if part == "epoch":
        return divided(microseconds, "1000000")
    sizes = {"day": (_DAY, 0), "hour": (_DAY // 24, 24), "minute": (_DAY // 1440, 60)}
    if part.removesuffix("s") not in sizes:
        raise StudyError(f"{key_path}: a length of time has no {part}. Extract its epoch, day, hour or minute.")
    size, most = sizes[part.removesuffix("s")]
    return f"SIGN({microseconds}) * (DIV(ABS({microseconds}), {size}){f' % {most}' * bool(most)})"


def days_added(moment: str, sign: str, days: str, *, as_date: bool) -> str:
    """The moment plus or minus some days."""
    if as_date:
        return f"CAST(CAST(FLOOR(CAST({moment} AS BIGINT) {sign} {days}) AS BIGINT) AS DATE)"
    return f"CAST({_microseconds(moment)} {sign} CAST(ROUND(CAST({days} AS DOUBLE) * {_DAY}) AS BIGINT) AS TIMESTAMP)"


def years_between(first: str, last: str) -> str:
    """Completed years, which are negative if `last` is earlier. 29 February has its anniversary on 1 March."""

    def position(moment: str) -> str:
        # With 32 days in every month, all years have one length and a date has the same place in each.
        days = f"(CAST(YEAR({moment}) AS BIGINT) * 12 + MONTH({moment})) * 32 + DAY({moment})"
        return f"(({days}) * {_DAY} + {_microseconds(moment)} - {_microseconds(f'CAST({moment} AS DATE)')})"

    return f"DIV({position(last)} - {position(first)}, {12 * 32 * _DAY})"


def _microseconds(moment: str) -> str:
    return f"CAST(CAST({moment} AS TIMESTAMP) AS BIGINT)"
