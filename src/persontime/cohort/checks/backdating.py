"""Events that are dated before their definition is met. Only an outcome may use them without looking ahead."""

from collections.abc import Iterator

from persontime.notes import Note
from persontime.study.design import Design
from persontime.study.events import NamedEvents
from persontime.study.records import Outcome


def backdating_warnings(design: Design) -> Iterator[Note]:
    """They follow from the study alone, since a sample of the persons may hold no such event."""
    users = [
        (name, section) for name, section in design.event_users() if not isinstance(section, NamedEvents | Outcome)
    ]
    for name, definition in design.events.items():
        user = next((user for user, section in users if name in design.events_behind(section)), None)
        if user and definition.looks_ahead:
            yield Note.of(
                "look_ahead",
                f'[events.{name}] dated = "first" puts an event before it is known, and [{user}] uses it. Persons are '
                "then chosen or grouped by their future, which biases the rates. Remove dated, so that the event "
                "comes when its definition is met, and keep the earlier date for outcomes.",
                warning=True,
            )
