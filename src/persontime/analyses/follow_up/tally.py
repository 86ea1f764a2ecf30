"""Follows each person to their first event, and tallies who enters and leaves at each time, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from persontime.analyses.contributions import CELLS, EACH, Parts, each_person, labeled
from persontime.analyses.follow_up.steps import (
    ENTERED,
    LEFT,
    TIME,
    gap_steps,
    levels_at_entry,
    tally_steps,
    total_steps,
)
from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.plan import Rule
from persontime.cohort.splits.scales import ScaleSplit
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, Tallies, Tally
from persontime.engine.arrays import NEVER, Ints, Mask, firsts, later
from persontime.engine.spans import Spans
from persontime.engine.tracks import Fixed

# How follow-up ends. What is `PLANNED` is the end of the study window, of the age range, or of `where`.
FATES = EVENTS, COMPETING, LOST, PLANNED = "_events", "_competing", "_lost", "_planned"
# Those who enter for the first time, and those who leave for the first time and are still followed.
NEW, PAUSED = "_new", "_paused"
# Those of the lost who have a competing event soon after, as when enrollment ends in the month before a death.
COMPETING_SOON, SOON = "_competing_soon", "31 days"


@dataclass(frozen=True)
class FollowUp:
    """A job that counts steps for each outcome and each named grouping.

    Time runs from `origin`: a scale, birth, the start of the study window, or entry. Follow-up begins `start` ticks
    later. A `closed` cohort has only those who are at risk at that moment.
    """

    outcomes: Sequence[str]
    groupings: Mapping[str, Sequence[Split]]
    where: Where | None
    closed: bool
    origin: ScaleSplit | str = "entry"
    start: int = 0

    def __call__(self, batch: Batch) -> Tallies:
        origin, tallies = self._origin(batch), dict[str, Tally]()
        for outcome in self.outcomes:
            person, counts = self._steps(batch, outcome, origin)
            for name, splits in self.groupings.items():
                rows = counts.with_columns(levels_at_entry(batch, splits, person))
                tallies |= tally_steps(f"{name}/{outcome}", rows, [split.name for split in splits], batch.timeline)
        return tallies

    def _origin(self, batch: Batch) -> Ints:
        if isinstance(self.origin, ScaleSplit):
            track = self.origin.origin(batch.records, batch.rules)
            assert isinstance(track, Fixed)
            return track.values
        if self.origin == "window":
            return np.full(batch.size, batch.timeline.window[0])
        return batch.records.people.birth if self.origin == "birth" else batch.rules.entry

    def _steps(self, batch: Batch, outcome: str, origin: Ints) -> tuple[Ints, pl.DataFrame]:
        """A row for the start and for the stop of each stretch at risk and each gap, and the person of each row."""
        begins = later(origin, self.start)
        at_risk = batch.at_risk(outcome).between(origin)
        # Even if the outcome repeats, a person who has it before `start` is no longer free of it.
        event = _first_event(at_risk)
        # One who was at risk before `start` and is in a gap then is still followed for competing events.
        earlier = batch.select(at_risk.between(stop=begins), self.where).first_tick() < NEVER
        at_risk = at_risk.between(begins, event)
        spans = batch.select(at_risk, self.where).merged()
        if self.closed:
            spans = spans.where((spans.first_tick() == begins)[spans.person])
        competing = batch.rules.first_competing(outcome)
        gaps = self._gaps(batch, outcome, spans, earlier & (not self.closed), begins, event)
        ended_in_gap = gaps.stop == competing[gaps.person]
        first = firsts(spans.person)
        last, person = np.roll(first, -1), spans.person
        if ended_in_gap.any():
            last = last & ~np.isin(person, gaps.person[ended_in_gap])
        planned = (spans.stop < at_risk.last_stop()[person]) | (spans.stop >= _planned_end(batch)[person])
        if self.where:
            # A person who leaves just as `where` ends has reached its end too.
            just_after = Spans(batch.size, person[last], spans.stop[last], spans.stop[last] + 1)
            planned |= ~np.isin(person, batch.select(just_after, self.where).person)
        reasons = [spans.stop == event[person], spans.stop == competing[person], planned]
        fate = np.select(reasons, [FATES.index(name) for name in (EVENTS, COMPETING, PLANNED)], FATES.index(LOST))
        at_start = {ENTERED: np.ones_like(first), NEW: first}
        at_stop = {LEFT: np.ones_like(first), PAUSED: first & ~last}
        at_stop |= {name: last & (fate == number) for number, name in enumerate(FATES)}
        at_stop[COMPETING_SOON] = at_stop[LOST] & _just_after_recorded_time(batch, competing)[person]
        parts = [
            pl.DataFrame({TIME: ticks - origin[person], **marks}).cast(pl.Int64)
            for ticks, marks in ((spans.start, at_start), (spans.stop, at_stop))
        ]
        rows = pl.concat([*parts, *gap_steps(gaps, origin, ended_in_gap)], how="diagonal").fill_null(0)
        return np.concatenate([person, person, gaps.person, gaps.person]), rows

    def _gaps(self, batch: Batch, outcome: str, at_risk: Spans, earlier: Mask, begins: Ints, event: Ints) -> Spans:
        """The time after first being at risk in which a person could have a competing event, but not the outcome."""
        if not batch.rules.competing(outcome):
            return at_risk.take(slice(0))
        records = batch.rules.follow_up(outcome).records
        ill_for_good = records.where(records.stop >= NEVER).first_tick()
        first = np.where(earlier, begins, at_risk.first_tick())
        followed = batch.rules.with_gaps(outcome).between(first, np.minimum(event, ill_for_good))
        return batch.select(followed.outside(at_risk), self.where)


def _first_event(at_risk: Spans) -> Ints:
    """For each person, where the first span with an event stops, or `NEVER`."""
    assert at_risk.events is not None
    ending = at_risk.where(at_risk.events > 0)
    return Spans(ending.size, ending.person, ending.stop, ending.stop).first_tick()


def _just_after_recorded_time(batch: Batch, ticks: Ints) -> Mask:
    """Marks the persons whose tick comes soon after their recorded time ends, within the study window."""
    end = batch.records.recorded.last_stop()
    return (end < ticks) & (ticks <= np.minimum(end + batch.timeline.duration(SOON), batch.timeline.window[1]))


def _planned_end(batch: Batch) -> Ints:
    """Where the design ends each person's follow-up, whatever happens to them."""
    planned = Spans.one_each(batch.size, stop=batch.timeline.window[1])
    if batch.plan.design.population.age:
        planned = batch.rules.apply(Rule("age"), planned)
    return planned.last_stop()


def risks_by_person(
    job: Job, splits: Sequence[Split], times: Mapping[Any, int | None], part: str, batch: Batch
) -> Parts:
    """The first events and the persons at risk at each time, which is given with its ticks."""
    assert isinstance(job, FollowUp)
    keys, time = [EACH, *(split.name for split in splits)], pl.col(TIME)
    tallies = replace(job, groupings={"each": [each_person(batch), *splits]})(batch)
    for outcome in job.outcomes:
        rows = total_steps({name: tally.frame for name, tally in tallies.items()}, f"each/{outcome}", keys)
        rows = labeled(rows, outcome=outcome).rename({EACH: PERSON})
        named = rows.select(PERSON, "outcome", *keys[1:])
        for label, tick in times.items():
            events = pl.col(EVENTS) * (True if tick is None else time <= tick)
            present = (pl.col(ENTERED) - pl.col(LEFT)) * (time < max(tick or 0, job.start + 1))
            counts = rows.select(events=events, persons=NEW if job.closed else present)
            yield part, named.hstack(counts).with_columns(time=pl.lit(label, pl.Float64))
        if part == CELLS:
            yield "entered", named.with_columns(persons=rows[NEW])
