"""Warnings on `[events]` sections, which follow from the study alone."""

from collections.abc import Iterator

from persontime.notes import Note
from persontime.study.design import Design
from persontime.study.events import EVER, NamedEvents
from persontime.study.exposures import WindowsExposure
from persontime.study.records import DatedRecords, Events, Outcome
from persontime.units import offset_in_days


def definition_warnings(design: Design) -> Iterator[Note]:
    """On events that are dated back, of which a sample may hold none, and on records that confirm themselves."""
    for name, definition in design.events.items():
        if _finds_itself(definition):
            yield Note.of(
                "definition",
                f"[events.{name}] window holds the record itself, which is among the events that it looks for. "
                'To look for another record, leave out its own moment, as in ["1 days", "365 days"], or use count.',
                warning=True,
            )
    for name, user in _dated_back(design).items():
        yield Note.of(
            "look_ahead",
            f'[events.{name}] dated = "first" puts an event before it is known, and [{user}] uses it. Persons are '
            "then chosen or grouped by their future, which biases the rates. Remove dated, so that the event "
            "comes when its definition is met, and keep the earlier date for outcomes.",
            warning=True,
        )


def competing_causes(written: Design) -> Iterator[Note]:
    """On a `for_each` of which a person has only one value, as with a cause of death."""
    for name, section in written.outcomes.items():
        if section.for_each and not (section.has_table or section.stack or "fatal" in section.model_fields_set):
            said = (
                f"[outcomes.{name}] for_each gives each person one of its outcomes, but the others do not compete with "
                "it, so risks are too high. For causes of death, add fatal = true. Otherwise add fatal = false."
            )
            yield Note.of("for_each", said, warning=True)


def sections_dated_back(design: Design) -> set[str]:
    """The sections whose records make the events that earn that warning, or that have a window before each event."""
    exposures = design.exposures.items()
    windows = {
        f"exposures.{name}": each for name, each in exposures if isinstance(each, WindowsExposure) and each.before_event
    }
    behind = {f"events.{name}" for each in windows.values() for name in design.events_behind(each)}
    return {*windows, *behind} | {
        f"events.{each}" for name in _dated_back(design) for each in (name, *design.events_behind(design.events[name]))
    }


def _dated_back(design: Design) -> dict[str, str]:
    """Each definition that looks ahead for something else than an outcome, with a section that uses it."""
    users = [(name, section) for name, section in design.event_users() if not _may_look_ahead(section, design)]
    if each_event := design.population.each_event:
        users.append(("population.each_event", Events(events=each_event.events)))
    return {
        name: user
        for user, section in users[::-1]
        for name in design.events_behind(section)
        if design.events[name].looks_ahead
    }


def _may_look_ahead(section: DatedRecords, design: Design) -> bool:
    """An outcome may, unless it is fatal and so ends the time of others."""
    if isinstance(section, Outcome):
        return not (section.fatal and len(design.outcomes) > 1)
    return isinstance(section, NamedEvents)


def _finds_itself(definition: NamedEvents) -> bool:
    sought = set(definition.requires or definition.unless or ())
    if not (definition.window and definition.events and sought.issuperset(definition.events)):
        return False
    low, high = (0 if edge == EVER else offset_in_days(edge) for edge in definition.window)
    return low <= 0 <= high
