"""Follows each person to their first event, and tallies who enters and leaves at each time, and why."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from persontime.analyses.contributions import CELLS, EACH, Parts, each_person, labeled
from persontime.analyses.follow_up.steps import (
    ENDED_IN_GAP,
    ENTERED,
    IN_GAP,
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
from persontime.cohort.tallies import PERSON, START, STOP, Tallies, Tally, summed
from persontime.cohort.weights import UNWEIGHTED, WEIGHT, Weights
from persontime.engine.arrays import NEVER, Ints, Mask, firsts, later
from persontime.engine.spans import Spans
from persontime.engine.tracks import Fixed

# How follow-up ends. What is `PLANNED` is the end of the study window, of the age range, or of `where`.
FATES = EVENTS, COMPETING, LOST, PLANNED = "_events", "_competing", "_lost", "_planned"
# Those who enter for the first time, and those who leave for the first time and are still followed.
NEW, PAUSED = "_new", "_paused"
# Those of the lost who have a competing event soon after, as when enrollment ends in the month before a death.
COMPETING_SOON, SOON = "_competing_soon", "31 days"
# In weighted steps, the change in the weight that is at risk.
AT_RISK = "_at_risk"


class _Followed(NamedTuple):
    """The time at risk before and after `where`, the gaps, and where each person has an event or a competing one."""

    at_risk: Spans
    spans: Spans
    gaps: Spans
    event: Ints
    competing: Ints


@dataclass(frozen=True)
class FollowUp:
    """A job that counts steps for each outcome and each named grouping.

    Time runs from `origin`: a scale, birth, the start of the study window, or entry. Follow-up begins `start` ticks
    later. A `closed` cohort has only those who are at risk at that moment. `on_treatment` censors a new user
    where their treatment ends. With `weights`, only time that has any weight is counted, and weighted steps are added.
    """

    outcomes: Sequence[str]
    groupings: Mapping[str, Sequence[Split]]
    where: Where | None
    closed: bool
    origin: ScaleSplit | str = "entry"
    start: int = 0
    on_treatment: bool = False
    weights: Weights = UNWEIGHTED

    def __call__(self, batch: Batch) -> Tallies:
        origin, tallies = self._origin(batch), dict[str, Tally]()
        for outcome in self.outcomes:
            person, counts = self._steps(batch, outcome, origin)
            for name, splits in self.groupings.items():
                rows = counts.with_columns(levels_at_entry(batch, splits, person))
                tallies |= tally_steps(f"{name}/{outcome}", rows, [split.name for split in splits], batch.timeline)
                if self.weights:
                    tallies |= self._weighted_steps(batch, outcome, name)
        return tallies

    def weighted_pieces(self, batch: Batch, outcome: str) -> Iterator[pl.DataFrame]:
        """The stretches at risk and the gaps, cut where the weight changes, as frames that each hold whole persons."""
        origin = self._origin(batch)
        _, spans, gaps, event, competing = self._followed(batch, outcome, origin)
        columns = (np.concatenate([getattr(spans, key), getattr(gaps, key)]) for key in ("person", "start", "stop"))
        for part in self.weights.in_parts(Spans.sorted(batch.size, *columns)):
            cut, _, weight = self.weights.cut(batch, outcome, part)
            person, start, stop, in_gap = cut.person, cut.start, cut.stop, gaps.holds(cut.person, cut.start)
            if self.closed:
                # Everyone stays in the denominator, with their first weight, until any event.
                first = firsts(person)
                person, start, weight, in_gap = person[first], start[first], weight[first], in_gap[first]
                stop = np.where(spans.last_stop() == event, event, NEVER // 2)[person]
            ended = (stop == event[person]) & ~in_gap
            times = {START: start - origin[person], STOP: stop - origin[person] * (stop < NEVER // 2)}
            fates = {IN_GAP: in_gap, EVENTS: ended, COMPETING: (stop == competing[person]) & ~ended}
            yield pl.DataFrame({PERSON: person, **times, WEIGHT: weight, **fates})

    def _weighted_steps(self, batch: Batch, outcome: str, grouping: str) -> Tallies:
        splits, parts = self.groupings[grouping], []
        keys, weight, in_gap = [split.name for split in splits], pl.col(WEIGHT), pl.col(IN_GAP)
        present = {AT_RISK: weight * ~in_gap, IN_GAP: weight * in_gap}
        fates = {
            EVENTS: pl.col(EVENTS),
            COMPETING: pl.col(COMPETING) & ~in_gap,
            ENDED_IN_GAP: pl.col(COMPETING) & in_gap,
        }
        ended = {name: -each for name, each in present.items()} | {name: weight * each for name, each in fates.items()}
        for pieces in self.weighted_pieces(batch, outcome):
            rows = pieces.with_columns(levels_at_entry(batch, splits, pieces[PERSON].to_numpy()))
            for edge, sums in ((START, present | dict.fromkeys(fates, weight * 0)), (STOP, ended)):
                parts.append(summed(rows.select(*keys, pl.col(edge).alias(TIME), **sums), [*keys, TIME]))
        return tally_steps(f"weighted {grouping}/{outcome}", pl.concat(parts), keys, batch.timeline)

    def _origin(self, batch: Batch) -> Ints:
        if isinstance(self.origin, ScaleSplit):
            track = self.origin.origin(batch.records, batch.rules)
            assert isinstance(track, Fixed)
            return track.values
        if self.origin == "window":
            return np.full(batch.size, batch.timeline.window[0])
        return batch.records.people.birth if self.origin == "birth" else batch.rules.entry

    def _followed(self, batch: Batch, outcome: str, origin: Ints) -> _Followed:
        begins = later(origin, self.start)
        treated = batch.rules.initiations.on_treatment().spans.last_stop() if self.on_treatment else NEVER
        at_risk = batch.at_risk(outcome).between(origin, treated)
        # Even if the outcome repeats, a person who has it before `start` is no longer free of it.
        event = _first_event(at_risk)
        # One who was at risk before `start` and is in a gap then is still followed for competing events.
        earlier = batch.select(at_risk.between(stop=begins), self.where).first_tick() < NEVER
        at_risk = at_risk.between(begins, event)
        spans = batch.select(at_risk, self.where).merged()
        spans = self.weights.counted(batch, outcome, spans)
        if self.closed:
            spans = spans.where((spans.first_tick() == begins)[spans.person])
        competing = batch.rules.first_competing(outcome)
        gaps = self._gaps(batch, outcome, spans, earlier & (not self.closed), begins, event)
        gaps = self.weights.counted(batch, outcome, gaps.between(stop=treated))
        return _Followed(at_risk, spans, gaps, event, competing)

    def _steps(self, batch: Batch, outcome: str, origin: Ints) -> tuple[Ints, pl.DataFrame]:
        """A row for the start and for the stop of each stretch at risk and each gap, and the person of each row."""
        at_risk, spans, gaps, event, competing = self._followed(batch, outcome, origin)
        ended_in_gap = gaps.stop == competing[gaps.person]
        first = firsts(spans.person)
        last, person = np.roll(first, -1), spans.person
        if ended_in_gap.any():
            last = last & ~np.isin(person, gaps.person[ended_in_gap])
        planned = (spans.stop < at_risk.last_stop()[person]) | (spans.stop >= planned_end(batch)[person])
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


def planned_end(batch: Batch) -> Ints:
    """Where the design ends each person's follow-up, whatever happens to them."""
    planned = Spans.one_each(batch.size, stop=batch.timeline.window[1])
    if batch.members:
        planned = planned.between(stop=batch.members.until)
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
