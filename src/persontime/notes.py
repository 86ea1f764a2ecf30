"""Remarks on a run that deserve a look."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Private:
    """Text that shows what a column holds, which disclosure control hides as it does a count."""

    text: str


Part = str | int | float | Private


@dataclass(frozen=True)
class Note:
    """A remark in parts, so that disclosure control can find its numbers.

    An `int` part counts persons or records, and a `float` part is an amount of person-time. Any other number
    goes in as text. No part holds an id, and only a `Private` one holds a column's values.
    """

    topic: str
    parts: tuple[Part, ...]
    warning: bool = False

    @classmethod
    def of(cls, topic: str, *parts: Part, warning: bool = False) -> Self:
        """A note on a topic. A warning says that a result may be wrong, not only that it deserves a look."""
        return cls(topic, parts, warning)

    def __str__(self) -> str:
        return "".join(_written(part) for part in self.parts)


def _written(part: Part) -> str:
    if isinstance(part, Private):
        return part.text
    if isinstance(part, str):
        return part
    if isinstance(part, int) or part.is_integer():
        return f"{part:,.0f}"
    return f"{part:,.1f}" if abs(part) >= 10 else f"{part:.3g}"
