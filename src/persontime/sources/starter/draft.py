"""The text of a study file in the making, with the reason for each guess."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from persontime.study.file import BLANK_MARK

_MOST_LISTED = 12


@dataclass(frozen=True)
class Blank:
    """A value that the data does not tell, and that the user must fill in."""

    question: str
    candidates: Sequence[Any] = ()


def one_of(candidates: Sequence[str], question: str) -> str | Blank | None:
    """The only candidate, a blank if there are several, or None."""
    return Blank(question, candidates) if len(candidates) > 1 else next(iter(candidates), None)


def listed(values: Sequence[Any]) -> str:
    """The first of some values, as a study would spell them."""
    return ", ".join([*map(_toml, values[:_MOST_LISTED]), *(["..."] if len(values) > _MOST_LISTED else [])])


@dataclass
class Draft:
    """Sections in the order that they are added."""

    lines: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    blanks: list[str] = field(default_factory=list)
    _sections: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """The file's content."""
        return "\n".join(self.lines) + "\n"

    @property
    def has_outcome(self) -> bool:
        """Whether an outcome was added."""
        return any(section.startswith("outcomes.") for section in self._sections)

    def section(self, group: str, name: str | None = None) -> str:
        """Begins a section, and returns the name that it got."""
        wanted = name = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_") or "unnamed" if name else ""
        taken = {section.rpartition(".")[2] for section in self._sections if "." in section}
        number = 1
        while name in taken:
            name = f"{wanted}_{(number := number + 1)}"
        self._sections.append(f"{group}.{name}" if name else group)
        self.lines += ["", f"[{self._sections[-1]}]"]
        return name

    def key(self, key: str, value: Any, guess: str | None = None) -> None:
        """Adds a key, unless it has no value. `guess` says what was assumed."""
        if value is None:
            return
        section = f"[{self._sections[-1]}] " if self._sections else ""
        if isinstance(value, Blank):
            question = _one_line(value.question)
            question += f" Candidates: {listed(value.candidates)}" if value.candidates else ""
            self.lines.append(f'{key} = ""  {BLANK_MARK} {question}')
            self.blanks.append(f"{section}{key}: {question}")
            return
        line = f"{key} = {_toml(value)}"
        self.lines.append(f"{line}  # Guessed: {_one_line(guess)}" if guess else line)
        if guess:
            self.guesses.append(f"{section}{line}: {guess}")

    def keys(self, keys: dict[str, tuple[Any, str | None]]) -> None:
        """Adds several keys, each with its guess."""
        for key, (value, guess) in keys.items():
            self.key(key, value, guess)

    def add_age_bands(self, name: str) -> str:
        """Adds a scale of ten-year bands, and returns its name."""
        name = self.section("scales", name)
        self.key("kind", "age")
        self.key("every", 10)
        return name

    def add_rates(self, name: str, splits: list[str]) -> None:
        """Adds an analysis of rates."""
        self.section("analyses", name)
        self.key("kind", "rates")
        self.key("by", splits or None)

    def entry(self, key: str, name: str, value: Any, guess: str | None = None) -> None:
        """Adds one entry of a key that holds a table, such as `match.age`."""
        self.key(f"{key}.{name if re.fullmatch('[A-Za-z0-9_-]+', name) else _toml(name)}", value, guess)

    def comment(self, text: str) -> None:
        """Adds a line for the reader."""
        self.lines.append(f"# {_one_line(text)}")

    def remark(self, text: str) -> None:
        """Adds a comment that is also told to the user."""
        self.lines.append("")
        self.comment(text)
        self.guesses.append(text)


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split())


def _toml(value: Any) -> str:
    if isinstance(value, date):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
