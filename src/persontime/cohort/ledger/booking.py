"""Decides which row of the ledger takes each stretch of time, and each record of an outcome."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from persontime.cohort.batch import Batch
from persontime.engine.arrays import NEVER, Ints, Mask
from persontime.engine.kernels.outcomes import AFTER_EVENT, COUNTED, PREVALENT
from persontime.engine.spans import Spans

RECORDED, REPEATED, AT_RISK = "recorded", "repeated", "at_risk"


class BookedRecords(NamedTuple):
    """So many records of each person at each tick. One whose time could not be read is at `NEVER`."""

    person: Ints
    at: Ints
    count: Ints  # type: ignore[assignment]

    def where(self, keep: Mask) -> "BookedRecords":
        """Those that are marked."""
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        return BookedRecords(self.person[rows], self.at[rows], self.count[rows])


class Step(NamedTuple):
    """A row of the ledger, with the persons or members that it is about, the time that it takes, and what is left."""

    rule: str
    batch: Batch
    taken: Spans
    left: Spans


def steps(batch: Batch, outcome: str | None) -> Iterator[Step]:
    """The rules above `prevalent`, in turn.

    Members come from the time that the rules leave of their persons. What several memberships of a person hold is
    `repeated`: that row adds time, where the others take it.
    """
    source, own = batch.source, batch.plan.rules_for(outcome)
    rules = source.plan.rules_for(outcome)
    for count, rule in enumerate(rules, start=1):
        yield Step(rule.name, source, source.rules.removed(rules[:count]), source.rules.after(rules[:count]))
    if batch.members is None:
        return
    population, covered = source.rules.after(rules), batch.members.covered(source.size)
    yield Step(own[len(rules)].name, source, population.outside(covered), population.inside(covered))
    followed = batch.rules.after(own[: len(rules) + 1])
    yield Step(REPEATED, batch, followed.between(stop=batch.members.followed_until), followed)
    for count in range(len(rules) + 2, len(own) + 1):
        yield Step(own[count - 1].name, batch, batch.rules.removed(own[:count]), batch.rules.after(own[:count]))


def booked_time(batch: Batch, outcome: str | None) -> Iterator[Step]:
    """All recorded time, and then the part of it that each row takes."""
    recorded = batch.source.records.recorded
    yield Step(RECORDED, batch.source, recorded, recorded)
    yield from steps(batch, outcome)
    at_risk = batch.rules.population() if outcome is None else batch.at_risk(outcome)
    if outcome is not None:
        # A counted event is at risk, so the time after it is never all that a person has.
        follow_up = batch.rules.follow_up(outcome)
        yield Step("prevalent", batch, follow_up.prevalent, at_risk)
        yield Step("after_event", batch, follow_up.after_event, at_risk)
    yield Step(AT_RISK, batch, at_risk, at_risk)


def booked_records(batch: Batch, outcome: str) -> Iterator[tuple[str, Batch, BookedRecords]]:
    """All records of an outcome, and then those that each row takes. The first row that can take a record does."""
    source = batch.source
    read, invalid = source.records.outcomes[f"outcomes.{outcome}"], source.records.faults.invalid
    undated = BookedRecords(read.undated, np.full(len(read.undated), NEVER), np.ones_like(read.undated))
    copies, events = BookedRecords(read.person, read.at, read.copies), _events(source, outcome)
    yield from [(RECORDED, source, copies), (RECORDED, source, undated), ("invalid", source, undated)]
    yield "invalid", source, copies.where(invalid[read.person])
    duplicates = copies._replace(count=copies.count - events.count)
    yield "duplicate", source, duplicates.where(~invalid[read.person] & (duplicates.count > 0))

    def ticks(records: BookedRecords) -> tuple[Ints, Ints]:
        return records.person, batch.timeline.ends(records.at) - 1

    left, recorded = events.where(~invalid[read.person]), source.records.recorded
    for rule, own, taken, rest in [Step("unobserved", source, recorded, recorded), *steps(batch, outcome)]:
        if rule == REPEATED:
            left = _events(batch, outcome)
            yield rule, own, left.where(taken.holds(*ticks(left)))
        passes = rest.holds(*ticks(left))
        if rule != REPEATED:
            yield rule, own, left.where(~passes)
        left = left.where(passes)
    events, fate = _events(batch, outcome), batch.rules.follow_up(outcome).fate
    for rule, own_fate in (("prevalent", PREVALENT), ("after_event", AFTER_EVENT), (AT_RISK, COUNTED)):
        yield rule, batch, events.where(fate == own_fate)


def _events(batch: Batch, outcome: str) -> BookedRecords:
    """The records of an outcome, less the duplicates."""
    read, each = batch.records.outcomes[f"outcomes.{outcome}"], batch.plan.design.outcomes[outcome].same_day == "each"
    return BookedRecords(read.person, read.at, read.copies if each else np.ones_like(read.copies))
