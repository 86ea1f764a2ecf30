"""Checks of the calculators' arguments.

Messages put an argument's name in backquotes, which lets the command line show it as an option.
"""

import math
from collections.abc import Callable, Iterable, Sized
from dataclasses import dataclass
from typing import SupportsFloat

from persontime.calc.answer import typed
from persontime.errors import StudyError, did_you_mean
from persontime.units import DAYS_IN, duration_in_days

# No study needs more, and within this range no formula overflows.
LARGEST = 1e15
# Three thirds typed as 0.333 each are accepted.
_SUM_TOLERANCE = 0.0015


def number(name: str, value: object) -> float:
    """A finite number. Text is read too, and "15%" is 0.15."""
    try:
        if isinstance(value, bool) or not isinstance(value, str | SupportsFloat):
            raise TypeError
        is_percent = isinstance(value, str) and value.rstrip().endswith("%")
        found = float(str(value).rstrip().removesuffix("%")) / 100 if is_percent else float(value)
    except (TypeError, ValueError, OverflowError):
        raise StudyError(f"`{name}` must be a number, such as 1500 or 0.25, but is {value!r}.") from None
    if found != 0 and not 1 / LARGEST <= abs(found) <= LARGEST:
        raise StudyError(f"`{name}` must be a finite number of a size from 1e-15 to 1e15, but is {value}.")
    return found


@dataclass(frozen=True)
class Requirement:
    """What an argument must be. Called with a name and a value, it gives the value as a number."""

    wanted: str
    holds: Callable[[float], bool]

    def __call__(self, name: str, value: object) -> float:
        found = number(name, value)
        if not self.holds(found):
            raise StudyError(f"`{name}` must be {self.wanted}, but is {typed(found)}.")
        return found


positive = Requirement("above 0", lambda x: x > 0)
not_negative = Requirement("0 or more", lambda x: x >= 0)
count = Requirement("a whole number, 0 or more", lambda x: x >= 0 and x.is_integer())
head_count = Requirement("a whole number, 1 or more", lambda x: x >= 1 and x.is_integer())
share = Requirement("a share from 0 to 1 (0.15 for 15%)", lambda x: 0 <= x <= 1)
share_below_one = Requirement("a share from 0 to below 1 (0.15 for 15%)", lambda x: 0 <= x < 1)
probability = Requirement("above 0 and below 1 (0.95 for 95%)", lambda x: 0 < x < 1)
reduction = Requirement("at most 1 (0.6 for a risk that is 60% lower)", lambda x: x <= 1)


def choice(name: str, value: object, choices: Iterable[str]) -> str:
    """One of a few words."""
    known = list(choices)
    if value not in known:
        raise StudyError(f'`{name}` cannot be "{value}". {did_you_mean(str(value), known)}')
    return str(value)


def time_unit(name: str, value: object) -> str:
    """A unit of time in the plural, whichever way it was written."""
    plural = f"{str(value).lower().removesuffix('s')}s"
    return choice(name, plural if plural in DAYS_IN else value, DAYS_IN)


def duration(name: str, text: object, unit: str) -> float:
    """A duration such as "5 years", as a number of `unit`."""
    try:
        return float(duration_in_days(str(text)) / DAYS_IN[unit])
    except StudyError as error:
        raise StudyError(f"`{name}`: {error}") from None


def positive_duration(name: str, text: object, unit: str) -> float:
    """The same, and not 0."""
    if (length := duration(name, text, unit)) == 0:
        raise StudyError(f"`{name}` must be longer than 0.")
    return length


def several(name: str, values: object) -> list[object]:
    """The items of a list or an array, or a single value as a list of one."""
    items = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not items:
        raise StudyError(f"`{name}` is empty. Give one value or more.")
    return items


def one_of(**arguments: object) -> str:
    """The name of the one argument that was given."""
    given = [name for name, value in arguments.items() if value is not None]
    if len(given) != 1:
        raise StudyError(f"Give {_listed(arguments, 'or')}{', but only one of them' if given else ''}.")
    return given[0]


def left_out(**arguments: object) -> str:
    """The name of the one argument that was not given, and so is to be solved for."""
    missing = [name for name, value in arguments.items() if value is None]
    if len(missing) != 1:
        found = f"{_listed(missing, 'and')} are missing" if missing else "all were given"
        raise StudyError(f"Of {_listed(arguments, 'and')}, leave out only the one to solve for; {found}.")
    return missing[0]


def together(**arguments: object) -> bool:
    """Whether arguments that need each other were given."""
    missing = [name for name, value in arguments.items() if value is None]
    if 0 < len(missing) < len(arguments):
        raise StudyError(f"{_listed(arguments, 'and')} go together. Add {_listed(missing, 'and')}.")
    return not missing


def same_length(hint: str = "", /, **lists: Sized) -> None:
    """Lists that describe the same groups."""
    if len({len(values) for values in lists.values()}) > 1:
        lengths = " and ".join(f"`{name}` has {len(values)}" for name, values in lists.items())
        raise StudyError(f"Each group needs one value in each list, but {lengths}. {hint}".rstrip())


def sum_to_one(name: str, shares: Iterable[float]) -> float:
    """The sum of shares that must cover everyone, which rounding may have moved a little from 1."""
    if abs((total := math.fsum(shares)) - 1) > _SUM_TOLERANCE:
        raise StudyError(f"`{name}` must sum to 1, but sums to {typed(total)}. List every group, the lowest too.")
    return total


def _listed(names: Iterable[str], joint: str) -> str:
    *first, last = (f"`{name}`" for name in names)
    return f"{', '.join(first)} {joint} {last}" if first else last
