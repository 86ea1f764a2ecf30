"""Warnings on `[events]` sections, which follow from the study alone."""

from collections.abc import Iterator

from persontime.notes import Note
from persontime.study.design import Design
from persontime.study.events import EVER, NamedEvents
from persontime.study.records import Outcome
from persontime.units import offset_in_days


def definition_warnings(design: Design) -> Iterator[Note]:
    """On events that are dated back, of which a sample may hold none, and on records that confirm themselves."""
    users = [
        (name, section) for name, section in design.event_users() if not isinstance(section, NamedEvents | Outcome)
    ]
    for name, definition in design.events.items():
        if _finds_itself(definition):
            yield Note.of(
                "definition",
                f"[events.{name}] window holds the record itself, which is among the events that it looks for. "
                'To look for another record, leave out its own moment, as in ["1 days", "365 days"], or use count.',
                warning=True,
            )
        user = next((user for user, section in users if name in design.events_behind(section)), None)
        if user and definition.looks_ahead:
            yield Note.of(
                "look_ahead",
                f'[events.{name}] dated = "first" puts an event before it is known, and [{user}] uses it. Persons are '
                "then chosen or grouped by their future, which biases the rates. Remove dated, so that the event "
                "comes when its definition is met, and keep the earlier date for outcomes.",
                warning=True,
            )


def _finds_itself(definition: NamedEvents) -> bool:
    sought = set(definition.requires or definition.unless or ())
    if not (definition.window and definition.events and sought.issuperset(definition.events)):
        return False
    low, high = (0 if edge == EVER else offset_in_days(edge) for edge in definition.window)
    return low <= 0 <= high
