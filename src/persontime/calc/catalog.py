"""The calculators and their arguments, read from their signatures and docstrings for commands and forms."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin, get_type_hints

from persontime import calc
from persontime.errors import StudyError

Calculator = Callable[..., calc.Answer]

PANELS: dict[str, list[Calculator]] = {
    "From counts": [calc.rate, calc.proportion, calc.compare_rates, calc.compare_risks, calc.observed_expected],
    "From one measure to another": [
        calc.convert_rate,
        calc.rate_to_risk,
        calc.risk_to_rate,
        calc.steady_state,
        calc.prevalent_cases,
        calc.diluted_risk,
    ],
    "Planning a study": [calc.power, calc.precision, calc.expected_events, calc.expected_person_time],
    "Planning prevention": [
        calc.attributable_fraction,
        calc.cases_averted,
        calc.program_effect,
        calc.compare_strategies,
        calc.shift_risk_factor,
    ],
}

# Arguments that mean the same in every calculator whose docstring does not describe them.
_COMMON_HELP = {
    "rate": "The rate: events for each `per` of person-time in `unit`.",
    "per": "The multiplier of a rate: 1000 for events per 1,000.",
    "unit": "The unit of person-time: hours, days, weeks, months or years.",
    "confidence": "The confidence level.",
    "follow_up": 'The time from the last enrollment to the close, such as "2 years"; or "unlimited", to the event.',
    "accrual": 'The time over which persons are enrolled evenly, such as "18 months". Without it, all start at once.',
    "dropout": "The share lost to follow-up in each `dropout_over`.",
    "dropout_over": "The time to which `dropout` refers.",
    "repeat": "Persons stay at risk after an event.",
    "design_effect": "A multiplier of the variance, for clustering or quasi-Poisson overdispersion.",
}
_DESCRIBED = re.compile(r"^ {4}(\w+): (.*)$", re.MULTILINE)
_COMMA_OUTSIDE_LIMITS = re.compile(r",(?![^()]*\))")
_THOUSANDS = re.compile(r"\s*0\d\d\s*")
PLOTTED = (calc.Power, calc.Strategies, calc.Shift)
REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Argument:
    """Its value is passed on as text: the calculators read "15%" and "2 (1.5 to 2.7)", and name what is wrong."""

    name: str
    takes: Literal["flag", "list", "number", "text"]
    default: Any
    description: str


def summary(function: Calculator) -> str:
    """What a calculator gives, in a sentence."""
    return (inspect.getdoc(function) or "").partition("\n")[0]


def arguments_of(function: Calculator) -> list[Argument]:
    """The arguments of a calculator."""
    hints, found = get_type_hints(function), []
    described = _COMMON_HELP | dict(_DESCRIBED.findall(inspect.getdoc(function) or ""))
    for name, parameter in inspect.signature(function).parameters.items():
        kinds = _kinds(hints[name])
        description = described.get(name, "") + ' May have limits: "X (LOW to HIGH)".' * (calc.Estimate in kinds)
        takes: Any = (
            "flag" if kinds == {bool} else "list" if Sequence in kinds else "number" if kinds & {int, float} else "text"
        )
        found.append(Argument(name, takes, parameter.default, description))
    return found


def list_items(name: str, texts: list[str]) -> list[str]:
    """A list is written with commas, or by repeating the option."""
    items = [item for text in texts for item in _COMMA_OUTSIDE_LIMITS.split(text)]
    if any(_THOUSANDS.fullmatch(item) for item in items):
        raise StudyError(f"In `{name}`, commas separate the values. Write numbers with no thousands separator.")
    return items


def _kinds(hint: Any) -> set[Any]:
    """Every type that an annotation mentions."""
    return {get_origin(hint) or hint}.union(*map(_kinds, get_args(hint)))
