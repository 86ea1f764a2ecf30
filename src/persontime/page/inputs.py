"""The inputs of a form. Each stands for one key of the study."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal, Self

from persontime.errors import StudyError
from persontime.page.study_text import value_at
from persontime.study.mistakes import KeyPath

Changes = dict[KeyPath, Any]


@dataclass(frozen=True)
class Option:
    """A value in words. It may need other keys to be set too."""

    label: str
    value: Any
    also: Changes = field(default_factory=dict)


@dataclass(frozen=True)
class FormInput:
    """A question, and the key that holds its answer."""

    path: KeyPath
    label: str
    options: Sequence[Option] = ()
    takes: Literal["one", "several", "date"] = "one"
    # The words for no answer, where none is needed.
    blank: str | None = None
    hint: str = ""
    value: Any = None

    @property
    def name(self) -> str:
        """Its name in the page, which stays the same when its section is renamed."""
        return self.label.encode().hex()

    @property
    def is_missing(self) -> bool:
        """Whether it needs an answer and has none."""
        return self.blank is None and self.value in (None, [], "")

    def filled(self, keys: Mapping[str, Any]) -> Self:
        """With the study's value. One that is written otherwise than any option becomes an option, so that it stays."""
        value = value_at(keys, self.path)
        given = (value if isinstance(value, list) else [value]) if self.takes == "several" else [value]
        chosen = [each for each in given if each is not None]
        options = [replace(each, also={}) if _holds(each, keys) else each for each in self.options]
        known = [option.value for option in options if not option.also]
        options += [Option(str(each), each) for each in chosen if each not in known]
        return replace(self, options=options, value=chosen if self.takes == "several" else value)

    def is_chosen(self, option: Option) -> bool:
        """Whether the study has this option."""
        return not option.also and option.value in (self.value if self.takes == "several" else [self.value])

    def changes(self, answers: Sequence[str]) -> Changes:
        """What the user's answers, which are a date or the labels of options, change in the study."""
        if self.takes == "date":
            try:
                return {self.path: date.fromisoformat(answers[0]) if any(answers) else None}
            except ValueError:
                raise StudyError(f'"{answers[0]}" is not a date. Write it as 2020-12-31.') from None
        chosen = [option for option in self.options if option.label in answers]
        values = [option.value for option in chosen]
        also = {path: value for option in chosen for path, value in option.also.items()}
        return also | {self.path: (values if self.takes == "several" else values[0]) if values else None}


def _holds(option: Option, keys: Mapping[str, Any]) -> bool:
    return all(value_at(keys, path) == value for path, value in option.also.items())


def blamed(inputs: Sequence[FormInput], message: str) -> FormInput | None:
    """The input that an error is about: by its key, or else by the column that it names."""
    by_key = (each for each in inputs if f"[{'.'.join(each.path[:-1])}] {each.path[-1]}" in message)
    columns = re.findall(r'column "([^"]*)"', message)
    return next(by_key, None) or next((each for each in inputs if each.value in columns), None)
