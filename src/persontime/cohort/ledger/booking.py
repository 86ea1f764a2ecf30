"""Decides which row of the ledger takes each stretch of time, and each record of an outcome."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from persontime.cohort.batch import Batch
from persontime.engine.arrays import NEVER, Ints
from persontime.engine.kernels.outcomes import AFTER_EVENT, PREVALENT
from persontime.engine.spans import Spans

RECORDED, AT_RISK = "recorded", "at_risk"


class BookedRecords(NamedTuple):
    """So many records of each person at each tick. One whose time could not be read is at `NEVER`."""

    person: Ints
    at: Ints
    count: Ints  # type: ignore[assignment]


def booked_time(batch: Batch, outcome: str | None) -> Iterator[tuple[str, Spans]]:
    """All recorded time, and then the part of it that each row takes."""
    rules = batch.plan.rules_for(outcome)
    yield RECORDED, batch.records.recorded
    yield from ((rule.name, batch.rules.removed(rules[: n + 1])) for n, rule in enumerate(rules))
    if outcome is None:
        yield AT_RISK, batch.rules.population()
    else:
        follow_up = batch.rules.follow_up(outcome)
        yield from [
            ("prevalent", follow_up.prevalent),
            ("after_event", follow_up.after_event),
            (AT_RISK, follow_up.at_risk),
        ]


def booked_records(batch: Batch, outcome: str) -> Iterator[tuple[str, BookedRecords]]:
    """All records of an outcome, and then those that each row takes. The first row that can take a record does."""
    read, follow_up = batch.records.outcomes[f"outcomes.{outcome}"], batch.rules.follow_up(outcome)
    rules, events, invalid = batch.plan.rules_for(outcome), follow_up.records.events, batch.records.faults.invalid
    assert events is not None

    def some(rows: Ints, count: Ints = events) -> BookedRecords:
        return BookedRecords(read.person[rows], read.at[rows], count[rows])

    undated = BookedRecords(read.undated, np.full(len(read.undated), NEVER), np.ones_like(read.undated))
    yield RECORDED, BookedRecords(read.person, read.at, read.copies)
    yield from [(RECORDED, undated), ("invalid", undated)]
    yield "invalid", some(np.flatnonzero(invalid[read.person]), read.copies)
    left = np.flatnonzero(~invalid[read.person])
    yield "duplicate", some(left[read.copies[left] > events[left]], read.copies - events)
    for n, name in enumerate(["unobserved", *(rule.name for rule in rules)]):
        passes = batch.rules.after(rules[:n]).holds(read.person[left], follow_up.records.start[left] - 1)
        yield name, some(left[~passes])
        left = left[passes]
    fate = follow_up.fate[left]
    yield from [("prevalent", some(left[fate == PREVALENT])), ("after_event", some(left[fate == AFTER_EVENT]))]
    yield AT_RISK, some(left[(fate != PREVALENT) & (fate != AFTER_EVENT)])
