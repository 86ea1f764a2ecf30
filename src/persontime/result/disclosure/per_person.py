"""Jobs that give what each person of a batch adds to the parts of a table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from persontime.analyses import bias, prevalent, steps
from persontime.analyses.follow_up import EVENTS, NEW, FollowUp
from persontime.cohort import accounts
from persontime.cohort.batch import Batch, Where
from persontime.cohort.cells import EACH_ROW
from persontime.cohort.execution import Job
from persontime.cohort.splits.split import Coding, Split
from persontime.cohort.splits.states import Coded
from persontime.cohort.tallies import PERSON, START, STOP, TICKS, Tally
from persontime.engine.arrays import later
from persontime.engine.spans import Spans
from persontime.engine.tracks import Fixed
from persontime.units import exact

CELLS, STRATA, COPIES, _EACH = "cells", "strata", "_copies", "_row"

# Parts of tables by name. A frame has `_person`, the columns that name a cell, and any of `events`, `persons` and
# `_ticks`. Rows of one person and cell add up. With `_copies`, a person stands for that many who are alike.
Parts = Iterator[tuple[str, pl.DataFrame]]
PartsJob = Callable[[Batch], Parts]


def _by_person(batch: Batch, spans: Spans, splits: Sequence[Split], where: Sequence[Where | None] = ()) -> pl.DataFrame:
    for condition in where:
        spans = batch.select(spans, condition)
    sums = pl.col("events").sum(), (pl.col(STOP) - pl.col(START)).sum().alias(TICKS)
    parts = (part.group_by(PERSON, *(split.name for split in splits)).agg(sums) for part in batch.pieces(spans, splits))
    return pl.concat(parts).with_columns(persons=1)


def _each_person(batch: Batch) -> Split:
    return Coded(_EACH, Coding(Fixed(np.arange(batch.size)), pl.Series(np.arange(batch.size))))


def _labeled(frame: pl.DataFrame, **labels: str | None) -> pl.DataFrame:
    return frame.with_columns(**{name: pl.lit(label, pl.String) for name, label in labels.items()})


def _words(levels: pl.Series, split: Split) -> pl.Series:
    found = levels.unique()
    return levels.replace_strict(found, [split.label(level) for level in found], return_dtype=pl.String)


def at_risk(
    part: str,
    outcomes: Sequence[str],
    splits: Sequence[Split],
    where: Sequence[Where | None],
    labels: Mapping[str, str | None],
    batch: Batch,
) -> Parts:
    """Each outcome's time at risk in which all conditions hold."""
    for outcome in outcomes:
        if batch.plan.design.cells:
            frame = _tabulated(batch, outcome, splits, where)
        else:
            frame = _by_person(batch, batch.at_risk(outcome), splits, where)
        yield part, _labeled(frame, outcome=outcome, **labels)


def _tabulated(batch: Batch, outcome: str, splits: Sequence[Split], where: Sequence[Where | None]) -> pl.DataFrame:
    """Each row of `[cells]` stands for two persons: its cases, and the others, who are given all its time."""
    rows = batch.tally_outcome(outcome, [*splits, EACH_ROW]).frame.with_columns(pl.col("persons").fill_null(0))
    for condition in filter(None, where):
        rows = rows.join(batch.tally_outcome(outcome, [EACH_ROW], condition).frame, on=PERSON, how="semi")
    among = pl.col("events") <= pl.col("persons")
    others = pl.col("persons") - pl.col("events") * among
    cases: dict[str, Any] = {PERSON: 2 * pl.col(PERSON), COPIES: "events", "events": 1, "persons": among, TICKS: 0}
    rest: dict[str, Any] = {PERSON: 2 * pl.col(PERSON) + 1, COPIES: others.clip(1), "events": 0, "persons": others > 0}
    return pl.concat([rows.with_columns(**cases), rows.with_columns(**rest)], how="vertical_relaxed")


def ledger(batch: Batch) -> Parts:
    """The rule that took each person's time and records."""
    invalid = np.flatnonzero(batch.records.faults.invalid)
    outcomes: list[str | None] = [*batch.plan.design.outcomes]
    for outcome in outcomes or [None]:
        times = [("recorded", batch.records.recorded), *accounts._booked_time(batch, outcome)]
        frames = [_labeled(_by_person(batch, spans, ()).drop("events"), rule=rule) for rule, spans in times]
        frames.append(_labeled(pl.DataFrame({PERSON: invalid}), rule="invalid").with_columns(persons=1))
        if outcome:
            read, events = batch.records.outcomes[f"outcomes.{outcome}"], batch.rules.course(outcome).records.events
            fates = pl.Series(accounts._fates(batch, outcome, np.arange(len(read.person))), dtype=pl.String)
            dated = pl.DataFrame({PERSON: read.person, "events": events, "rule": fates})
            every = _labeled(pl.DataFrame({PERSON: read.owners}), rule="recorded").with_columns(events=1)
            duplicates = dated.with_columns(events=pl.Series(read.copies) - pl.col("events"), rule=pl.lit("duplicate"))
            is_invalid = pl.col(PERSON).is_in(pl.Series(invalid).implode())
            frames += [every, _labeled(every.filter(is_invalid), rule="invalid")]
            frames += [dated.filter(~is_invalid), duplicates.filter(~is_invalid)]
        yield from ((CELLS, _labeled(frame, outcome=outcome)) for frame in frames)


def model_levels(job: PartsJob, split: Split, batch: Batch) -> Parts:
    """A part by one split, as the rows of a model's term."""
    for part, frame in job(batch):
        label = _words(frame[split.name], split).fill_null("(empty)")
        yield part, _labeled(frame, term=split.name).with_columns(level_label=label)


def also_as_strata(job: PartsJob, batch: Batch) -> Parts:
    """A part whose cells are sums over strata, and those strata."""
    return ((part, frame) for _, frame in job(batch) for part in (CELLS, STRATA))


def prevalence(
    outcomes: Sequence[str],
    splits: Sequence[Split],
    where: Sequence[Where | None],
    when: prevalent.When,
    moments: pl.Series | None,
    batch: Batch,
) -> Parts:
    """The cases and the population, at each moment or over the period."""
    points: list[Any] = [None] if moments is None else moments.to_list()
    for outcome in outcomes:
        population, ill = batch.rules.population(outcome), prevalent._illnesses(batch, outcome)
        for number, at in enumerate(points):
            if isinstance(when, prevalent.Period):
                present = prevalent._whole_periods(population, splits, batch.timeline) if when.whole else population
            elif isinstance(when, prevalent.Ages):
                ticks = batch.timeline.anniversaries(batch.records.people.birth, exact(at), when.unit)
                present = population.between(ticks, later(ticks, 1))
            else:
                tick = batch.timeline.tick(at, "at")
                present = population.between(tick, tick + 1)
            everyone, cases = (_by_person(batch, spans, splits, where) for spans in (present, present.inside(ill)))
            for frame in (everyone, cases.with_columns(events=1, persons=0)):
                moment = [] if moments is None else [moments.new_from_index(number, frame.height)]
                yield CELLS, _labeled(frame.drop(TICKS), outcome=outcome).with_columns(moment)


def risks(job: Job, splits: Sequence[Split], times: Mapping[Any, int | None], part: str, batch: Batch) -> Parts:
    """The first events and the persons at risk at each time, which is given with its ticks."""
    assert isinstance(job, FollowUp)
    keys, time = [_EACH, *(split.name for split in splits)], pl.col(steps.TIME)
    tallies = replace(job, groupings={"each": [_each_person(batch), *splits]})(batch)
    for outcome in job.outcomes:
        rows = steps.total_steps({name: tally.frame for name, tally in tallies.items()}, f"each/{outcome}", keys)
        rows = _labeled(rows, outcome=outcome).rename({_EACH: PERSON})
        named = rows.select(PERSON, "outcome", *keys[1:])
        for label, tick in times.items():
            events = pl.col(EVENTS) * (True if tick is None else time <= tick)
            present = (pl.col(steps.ENTERED) - pl.col(steps.LEFT)) * (time < max(tick or 0, job.start + 1))
            counts = rows.select(events=events, persons=NEW if job.closed else present)
            yield part, named.hstack(counts).with_columns(time=pl.lit(label, pl.Float64))
        if part == CELLS:
            yield "entered", named.with_columns(persons=rows[NEW])


def answers(job: PartsJob, split: Split, empty_counts: bool, batch: Batch) -> Parts:
    """A part by one exposure, as the rows of an outbreak table."""
    for part, frame in job(batch):
        answered = frame if empty_counts else frame.drop_nulls(split.name)
        words = _words(answered[split.name], split)
        yield part, _labeled(answered, exposure=split.name).with_columns(level=words, reference=words)


def _tallies_by_person(job: Job, batch: Batch) -> dict[str, pl.DataFrame]:
    """The tallies of a job that hands on what `Batch.tally` gives it, with a row for each person and cell."""
    twin: Any = copy(batch)
    twin.tally = lambda spans, splits: Tally(None, _by_person(batch, spans, splits))
    return {name: tally.frame for name, tally in job(twin).items()}


def bias_methods(job: Job, batch: Batch) -> Parts:
    """The exposed and the unexposed time under each method."""
    for key, frame in _tallies_by_person(job, batch).items():
        name, _, outcome = key.partition(" ")
        if name == "immortal":
            yield name, _labeled(frame, outcome=outcome)
        for method, sides in bias._METHODS.items():
            if name in sides:
                yield ("exposed", "unexposed")[sides.index(name)], _labeled(frame, outcome=outcome, method=method)


def stays(job: Job, batch: Batch) -> Parts:
    """The time in each state, and the moves out of it."""
    frames = _tallies_by_person(job, batch)
    yield CELLS, frames["stays"].with_columns(state="from")
    yield "moves", frames["moves"].with_columns(state="from").drop("persons", TICKS)
    yield "everyone", frames["everyone"]


def adherence(job: Any, batch: Batch) -> Parts:
    """The time measured, and whether the person is adherent."""
    frame = replace(job, splits=[_each_person(batch), *job.splits], episodes=False)(batch)["cells"].frame
    yield CELLS, frame.rename({_EACH: PERSON, "adherent_persons": "events"})
