"""The calculators as forms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from persontime.api.plotting import plot
from persontime.calc.catalog import PANELS, PLOTTED, REQUIRED, Calculator, arguments_of, list_items
from persontime.errors import StudyError
from persontime.report.page import address
from persontime.wording import words

CALCULATORS = {function.__name__: function for functions in PANELS.values() for function in functions}


@dataclass
class Calculation:
    """An answer in words and as a picture, or errors by the argument that they are about."""

    sentence: str = ""
    picture: str | None = None
    errors: dict[str | None, str] = field(default_factory=dict)


def calculated(function: Calculator, typed: Mapping[str, str]) -> Calculation:
    """The answer to what was typed into a calculator's form."""
    arguments = arguments_of(function)
    given = {each: text for each in arguments if (text := typed.get(each.name, "").strip())}
    if missing := [each.name for each in arguments if each.default is REQUIRED and each not in given]:
        return Calculation(errors=dict.fromkeys(missing, "This is needed."))
    try:
        values: dict[str, Any] = {
            each.name: list_items(each.name, [text]) if each.takes == "list" else each.takes == "flag" or text
            for each, text in given.items()
        }
        answer = function(**values)
    except StudyError as error:
        named = (name for name in re.findall(r"`(\w+)`", str(error)) if name in [each.name for each in arguments])
        return Calculation(errors={next(named, None): in_words(str(error))})
    return Calculation(str(answer), address(lambda: plot(answer)) if isinstance(answer, PLOTTED) else None)


def in_words(text: str) -> str:
    """A text with the names of arguments as the form shows them."""
    return re.sub(r"`(\w+)`", lambda name: f'"{words(name[1])}"', text)
