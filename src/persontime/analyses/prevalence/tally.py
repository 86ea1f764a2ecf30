"""Tallies prevalent cases and the persons they are among: at points in time, at ages, or over periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import polars as pl

from persontime.analyses.contributions import CELLS, Parts, labeled
from persontime.analyses.shared.complete_intervals import calendars
from persontime.cohort.batch import Batch, Where
from persontime.cohort.splits.bands import refuse_too_many_bands
from persontime.cohort.splits.split import Coding, Split
from persontime.cohort.splits.states import Coded
from persontime.cohort.tallies import TICKS, Tallies, Tally, add
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import NEVER, Ints, later, zeros
from persontime.engine.clocks import Clock
from persontime.engine.spans import Spans
from persontime.engine.tracks import Bands, Fixed
from persontime.units import Unit, exact

AT = "at"


@dataclass(frozen=True)
class Period:
    """Anyone with time in a cell is counted there. With `whole`, only for periods that they are present throughout."""

    whole: bool = False

    def tally(self, batch: Batch, outcome: str, splits: Sequence[Split], where: Where | None) -> Tally:
        """The cases and persons of each cell."""
        present = batch.rules.population(outcome)
        if self.whole:
            present = _whole_periods(present, splits, batch.timeline)
        return _count(batch, batch.select(present, where), _illnesses(batch, outcome), splits)


@dataclass(frozen=True)
class Points:
    """Moments, as ticks. With `every`, the one moment comes again after each such amount of `unit`."""

    ticks: tuple[int, ...]
    every: Fraction | None = None
    unit: Unit = "days"

    def tally(self, batch: Batch, outcome: str, splits: Sequence[Split], where: Where | None) -> Tally:
        """The cases and persons of each cell, at each moment."""
        present = batch.select(batch.rules.population(outcome), where)
        points = self._before(int(present.stop.max(initial=-NEVER)), batch.timeline)
        # Each point is a band of one tick, so that one sweep serves them all. The bands between are dropped.
        marks = np.union1d(points, points + 1)
        bands = Coding(Bands(Clock(marks), Fixed(zeros(batch.size))), pl.Series([None, *marks], dtype=pl.Int64))
        counts = _count(batch, present, _illnesses(batch, outcome), [Coded(AT, bands), *splits])
        cells = counts.frame.filter(pl.col(AT).is_in(pl.Series(points).implode()))
        within_a_day = self._step(batch.timeline) % batch.timeline.ticks_per_day != 0
        at = batch.timeline.times(cells[AT].to_numpy(), exact_dates=within_a_day)
        return Tally(counts.keys, cells.with_columns(at.alias(AT)))

    def _step(self, timeline: Timeline) -> Fraction:
        """The ticks between points, where that is fixed."""
        by_month = self.unit == "months" and timeline.kind != "numbers"
        return Fraction(0) if by_month else (self.every or 0) * timeline.ticks_in(self.unit)

    def _before(self, stop: int, timeline: Timeline) -> Ints:
        first = self.ticks[0]
        if self.every is None or stop <= first:
            return np.array(self.ticks, np.int64)
        count = int((stop - first) / (self.every * timeline.ticks_in(self.unit))) + 2
        refuse_too_many_bands(count, "every")
        if step := self._step(timeline):
            return first + timeline.fixed_ticks([Fraction(n) for n in range(count)], step)
        months = Clock(zeros(count), np.arange(count) * int(self.every), int(timeline.ticks_per_day))
        return months.cut(Spans.one_each(1, first, stop), np.array([first])).spans.start


@dataclass(frozen=True)
class Ages:
    """The moments at which each person reaches some ages."""

    ages: tuple[float, ...]
    unit: Unit

    def tally(self, batch: Batch, outcome: str, splits: Sequence[Split], where: Where | None) -> Tally:
        """The cases and persons of each cell, at each age."""
        present, ill = batch.select(batch.rules.population(outcome), where), _illnesses(batch, outcome)
        parts = []
        for age in self.ages:
            moment = batch.timeline.anniversaries(batch.records.people.birth, exact(age), self.unit)
            cells = _count(batch, present.between(moment, later(moment, 1)), ill, splits).frame
            cells = cells.insert_column(0, pl.Series(AT, np.full(cells.height, age)))
            parts.append(Tally((AT, *(split.name for split in splits)), cells))
        return add(parts)


When = Period | Points | Ages


def tally_prevalence(
    outcomes: Sequence[str], splits: Sequence[Split], where: Where | None, when: When, batch: Batch
) -> Tallies:
    """For each outcome, `cases` and `persons` by the splits, and unless `when` is a period also by `at`."""
    return {outcome: when.tally(batch, outcome, splits, where) for outcome in outcomes}


def _illnesses(batch: Batch, outcome: str) -> Spans:
    """The time ill. It begins with the tick that the event occupies, so an incident case is a case of its period."""
    read = batch.records.outcomes[f"outcomes.{outcome}"]
    onset = batch.timeline.ends(read.at) - 1
    return Spans(batch.size, read.person, onset, np.where(read.lasting, NEVER, read.recovered)).merged()


def _count(batch: Batch, present: Spans, ill: Spans, splits: Sequence[Split]) -> Tally:
    keys = tuple(split.name for split in splits)
    everyone, cases = (batch.tally(spans, splits).frame for spans in (present, present.inside(ill)))
    persons = pl.col("persons")
    return add(
        [
            Tally(keys, everyone.select(*keys, cases=persons * 0, persons=persons)),
            Tally(keys, cases.select(*keys, cases=persons, persons=persons * 0)),
        ]
    )


def _whole_periods(present: Spans, splits: Sequence[Split], timeline: Timeline) -> Spans:
    """The time less each period that it fills only in part. Periods end with calendar bands and the study window."""
    if not len(present):
        return present
    present = present.merged()
    starts = [split.starts(int(present.start.min()), int(present.stop.max())) for split in calendars(splits)]
    edges = np.unique(np.concatenate([[-NEVER, *timeline.window, NEVER], *starts]))
    start = edges[np.searchsorted(edges, present.start)]
    stop = edges[np.searchsorted(edges, present.stop, side="right") - 1]
    return Spans(present.size, present.person, start, stop).where(start < stop)


def prevalence_by_person(
    outcomes: Sequence[str],
    splits: Sequence[Split],
    where: Sequence[Where | None],
    when: When,
    moments: pl.Series | None,
    batch: Batch,
) -> Parts:
    """The cases and the population, at each moment or over the period."""
    points: list[Any] = [None] if moments is None else moments.to_list()
    for outcome in outcomes:
        population, ill = batch.rules.population(outcome), _illnesses(batch, outcome)
        for number, at in enumerate(points):
            if isinstance(when, Period):
                present = _whole_periods(population, splits, batch.timeline) if when.whole else population
            elif isinstance(when, Ages):
                ticks = batch.timeline.anniversaries(batch.records.people.birth, exact(at), when.unit)
                present = population.between(ticks, later(ticks, 1))
            else:
                tick = batch.timeline.tick(at, "at")
                present = population.between(tick, tick + 1)
            everyone, cases = (batch.by_person(spans, splits, where) for spans in (present, present.inside(ill)))
            for frame in (everyone, cases.with_columns(events=1, persons=0)):
                moment = [] if moments is None else [moments.new_from_index(number, frame.height)]
                yield CELLS, labeled(frame.drop(TICKS), outcome=outcome).with_columns(moment)
