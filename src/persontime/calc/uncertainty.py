"""Inputs with confidence limits, and limits for what is computed from them.

This is Newcombe's (2011) propagation of imprecision, with one step toward the extreme. It needs no random
numbers, never leaves the range of the result, and with one uncertain input just substitutes its limits.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from persontime.calc import arguments
from persontime.calc.answer import typed
from persontime.errors import StudyError
from persontime.stats.estimate import Estimate

Uncertain = float | str | Estimate
"""A number, or one with limits: `Estimate(2, 1.5, 2.7)` or "2 (1.5 to 2.7)"."""

LIMITS_HINT = 'Limits are written "2 (1.5 to 2.7)".'

_WITH_LIMITS = re.compile(r"([^()]+)\(([^(),]+)(?:,|to|\u2013|(?<=[\d%])\s*-)([^(),]+)\)\s*")


@dataclass(frozen=True)
class UncertainInput:
    """An argument with its limits, which equal the value where none were given."""

    value: float
    lower: float
    upper: float
    is_ratio: bool = False

    def toward(self, limit: float, part: float) -> float:
        """The value moved part of the way to a limit; for a ratio, on the log scale."""
        if self.is_ratio:
            return float(self.value * (limit / self.value) ** part)
        return self.value + part * (limit - self.value)


def read(name: str, given: object, rule: arguments.Requirement) -> UncertainInput:
    """An argument whose value and limits all keep the rule."""
    parts: Sequence[object] = [given] * 3
    if isinstance(given, Estimate):
        plain = given.lower is None and given.upper is None
        parts = [given.estimate] * 3 if plain else [given.estimate, given.lower, given.upper]
    elif isinstance(given, str) and (match := _WITH_LIMITS.fullmatch(given)):
        parts = match.groups()
    elif isinstance(given, list | tuple) or (isinstance(given, str) and "(" in given):
        raise StudyError(f"`{name}` must be one number, but is {given!r}. {LIMITS_HINT}")
    value, lower, upper = (rule(name, part) for part in parts)
    if not lower <= value <= upper:
        raise StudyError(f"`{name}` is {typed(value)}, which is not within {typed(lower)} to {typed(upper)}.")
    return UncertainInput(value, lower, upper)


def read_ratio(name: str, given: object) -> UncertainInput:
    """A risk ratio or a rate ratio."""
    found = read(name, given, arguments.positive)
    return UncertainInput(found.value, found.lower, found.upper, is_ratio=True)


def carry(function: Callable[..., float], *inputs: UncertainInput) -> Estimate:
    """The function of the inputs' values, with limits if any input has them. The inputs are taken as independent."""
    estimate = function(*(item.value for item in inputs))
    if all(item.lower == item.upper for item in inputs):
        return Estimate(estimate, None, None)
    return Estimate(estimate, _extreme(function, inputs, -1), _extreme(function, inputs, 1))


def _extreme(function: Callable[..., float], inputs: Sequence[UncertainInput], sign: int) -> float:
    values = [item.value for item in inputs]
    center = sign * function(*values)

    def alone(position: int, value: float) -> tuple[float, float]:
        return sign * function(*values[:position], value, *values[position + 1 :]), value

    worst = [
        max(alone(position, x) for x in (item.lower, item.value, item.upper)) for position, item in enumerate(inputs)
    ]
    farthest = max(result for result, _ in worst)
    length = math.hypot(*(result - center for result, _ in worst))
    if 0 < length < math.inf:
        # All inputs move at once, each by its weight in the result; the squares of the parts sum to 1.
        moved = (item.toward(x, (result - center) / length) for item, (result, x) in zip(inputs, worst, strict=True))
        farthest = max(farthest, sign * function(*moved))
    return sign * farthest
