"""The ledger as the boxes of a flow diagram."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from persontime.result.contents import Contents
from persontime.tables.table import SUPPRESSED
from persontime.tables.view import Row, ages, parts
from persontime.units import DAYS_IN, Unit
from persontime.wording import capital, counted, words

_RULES = {
    "recorded": "Recorded",
    "unknown_person": "Records of unknown persons",
    "invalid": "Persons with an impossible record",
    "duplicate": "Duplicate records",
    "unobserved": "Records outside observation",
    "unmatched": "Cases that fit no row of the population",
    "study_window": "Outside the study window",
    "new_user": "Not, or not yet, a new user",
    "matched": "In no matched set, or not yet",
    "each_event": "In no follow-up after an event",
    "repeated": "Added, as followed more than once",
    "crossover": "After a comparator's exposure began",
    "prevalent": "Had the outcome before",
    "after_event": "After an event",
    "at_risk": "At risk",
}
_NAMED = {
    "require": "Outside periods of {}",
    "pause": "During {}",
    "censor": "Censored by {}",
    "exclude": "Excluded for {}",
    "competing": "After {} (competing)",
    "not_at_risk": "Not at risk for {}",
}


@dataclass(frozen=True)
class Box:
    """One row of the ledger in words. `share` is of the recorded time, where both may be shown."""

    title: str
    amounts: list[str]
    share: float | None
    suppressed: bool


@dataclass(frozen=True)
class Flow:
    """From the source population to the time at risk of one outcome. `idle` names rules that removed nothing."""

    outcome: str | None
    # On the persons who were left out before anything was recorded.
    before: list[str]
    recorded: Box
    removed: list[Box]
    at_risk: Box
    idle: list[str]


def flows(contents: Contents, most: int | None = None) -> list[Flow]:
    """A flow for each outcome."""
    found, before = [], [str(note) for note in contents.notes if note.topic == "persons_where"]
    for first, part in parts(contents.tables["ledger"].frame, ["outcome"], most):
        recorded, *rules, at_risk = rows = part.to_dicts()
        first_of_members = next((n for n, row in enumerate(rows) if row["rule"] == "repeated"), len(rows))
        boxes = {
            row["rule"]: _box(contents, row, recorded["person_time"], "persons" if n < first_of_members else "members")
            for n, row in enumerate(rows)
        }
        acted = [row["rule"] for row in rules if any(row[key] != 0 for key in ("persons", "person_time", "events"))]
        idle = [boxes[row["rule"]].title for row in rules if row["rule"] not in acted]
        removed = [boxes[rule] for rule in acted]
        found.append(Flow(first["outcome"], before, boxes[recorded["rule"]], removed, boxes[at_risk["rule"]], idle))
    return found


def time_in_words(contents: Contents, time: float) -> str:
    """Time from the ledger, in the unit of the study's rates so that the two can be compared."""
    own = contents.tables["ledger"].unit or "days"
    units = (table.unit for table in contents.tables.values() if table.shape.times)
    unit: Unit = next(filter(None, units), own)
    return counted(time * float(DAYS_IN[own] / DAYS_IN[unit]), f"person-{unit}")


def _box(contents: Contents, row: Row, total: float | None, who: str) -> Box:
    if row["rule"] == "repeated":
        row = {key: abs(value) if key in ("person_time", "events") and value else value for key, value in row.items()}
    end, hidden, time = row["rule"] in ("recorded", "at_risk"), bool(row.get(SUPPRESSED)), row["person_time"]
    amounts = {who: row["persons"], "time": time}
    if row["outcome"] is not None:
        amounts["events" if row["rule"] == "at_risk" else "outcome records"] = row["events"]
    said = [
        f"{noun} {SUPPRESSED}"
        if value is None
        else time_in_words(contents, value)
        if noun == "time"
        else counted(value, noun)
        for noun, value in amounts.items()
        if (hidden if value is None else value or end)
    ]
    share = time / total if total and time is not None else None
    return Box(_title(row["rule"], contents.about["study"].get("population", {})), said, share, hidden)


def _title(rule: str, population: Mapping[str, Any]) -> str:
    kind, _, name = rule.partition(".")
    if kind in _NAMED:
        return _NAMED[kind].format(name)
    if rule in _RULES or rule not in population:
        return _RULES.get(rule, capital(words(rule)))
    setting = population[rule]
    return {
        "prior_observation": f"First {setting} of observation",
        "where": f"Not meeting {setting}",
        "age": f"Not aged {ages(population)}",
        "landmark": f"Before the landmark at {setting}",
    }[rule]
