"""How much of their time persons had a supply of a drug, and their episodes of treatment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial, reduce
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from persontime.analyses.adherence.tables import ADHERENCE, EPISODES
from persontime.analyses.analysis import Analysis
from persontime.analyses.contributions import CELLS, EACH, Contributions, Parts, Tables, each_person
from persontime.analyses.findings import Findings
from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.records.periods import supply_carried_over
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, START, STOP, TICKS, Tallies, Tally, Totals, summed
from persontime.engine.arrays import NEVER, later
from persontime.engine.spans import Spans
from persontime.errors import StudyError, did_you_mean
from persontime.stats.proportions import proportion_limits
from persontime.study.disclosure import refuse_individuals
from persontime.study.mistakes import KeyMistake
from persontime.study.records import Periods
from persontime.study.section import Duration
from persontime.tables.table import ResultTable
from persontime.units import exact

_COLUMNS = ("persons", "person_time", "covered_time", "mean_pdc", "adherent_persons", "adherent", "lower", "upper")
# Each person's proportion is a whole number of these parts, so that the sum is the same in any batches.
_PARTS = 10**17


class Adherence(Analysis):
    """The proportion of days covered, from each person's first covered day or from their entry."""

    shapes: ClassVar = (ADHERENCE, EPISODES)

    kind: Literal["adherence"] = "adherence"
    exposure: str
    """The exposure whose fills or periods cover the days."""
    start: Literal["first_fill", "entry"] = "first_fill"
    """Where the measurement starts. From `entry`, persons who never have a supply are measured too."""
    within: Duration | None = None
    """How long after the start to measure. By default, to the end of the person's time."""
    carry_over_pauses: bool = False
    """Whether the supply is kept through a `[pause]`, such as a hospital stay, and used afterward."""
    threshold: Annotated[float, Field(gt=0, le=1)] = 0.8
    """The proportion of days covered from which a person is adherent."""
    episodes: bool = False
    """Add a table of each person's episodes of treatment. It shows individuals."""

    @model_validator(mode="after")
    def _need_no_outcome(self) -> Self:
        if self.outcome:
            raise KeyMistake("outcome", "adherence has no outcome. To stop at an event, add it as [censor.NAME].")
        if self.exposure in self.by:
            raise KeyMistake("by", f'holds the exposure, "{self.exposure}", which would part covered days from others.')
        return self

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"exposure": [self.exposure]}

    def job(self, cohort: Cohort, key_path: str) -> Job:
        drugs = [name for name, each in cohort.design.exposures.items() if isinstance(each, Periods)]
        if self.exposure not in drugs:
            fix = did_you_mean(self.exposure, drugs) if drugs else "Add one under [exposures.NAME]."
            raise StudyError(f'{key_path} exposure: "{self.exposure}" is no exposure with fills or periods. {fix}')
        if self.episodes:
            refuse_individuals(cohort.design.disclosure, f"The table of episodes of {key_path}")
        if self.carry_over_pauses:
            self._need_fills_and_pauses(cohort, key_path)
        within = cohort.timeline.duration(self.within) if self.within else NEVER
        threshold = exact(self.threshold).limit_denominator(_PARTS)
        splits, where = cohort.named(self.by), self.condition(cohort, key_path)
        return _Coverage(
            f"exposures.{self.exposure}",
            splits,
            where,
            within,
            threshold,
            self.episodes,
            self.start == "entry",
            self.carry_over_pauses,
        )

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        cells = cohort.arranged(self.timed(totals["cells"], cohort), self.by)
        adherent, persons = cells["adherent_persons"].to_numpy(), cells["persons"].to_numpy()
        lower, upper = proportion_limits(adherent, persons, "wilson", self.confidence)
        frame = cells.with_columns(
            covered_time=cohort.timeline.person_time(pl.col("covered_time"), self.unit),
            mean_pdc=(pl.col("mean_pdc") // pl.col("persons")).cast(pl.Float64) / pl.repeat(float(_PARTS), pl.len()),
            adherent=pl.Series(adherent / persons),
            lower=pl.Series(lower),
            upper=pl.Series(upper),
        )
        share = f"{self.threshold * 100:.10g}%"
        caption = (
            f"Proportion of days covered by {self.exposure}, and the proportion of persons with at least {share}, "
            f"with {self.limits}; time in person-{self.unit}, whatever outcomes a person has survived"
        )
        start = "entry" if self.start == "entry" else "first covered day"
        carried = " No supply was used during a pause, and it was carried forward instead." * self.carry_over_pauses
        method = (
            f"The proportion of days covered by {self.exposure} (Benner et al. 2002) was measured from each person's "
            f"{start}{f', for up to {self.within}' if self.within else ''}.{carried} Persons with at least {share} "
            "were taken as adherent, with Wilson limits (Wilson 1927) for their proportion."
        )
        table = self.table(frame.select(pl.exclude(TICKS, *_COLUMNS), *_COLUMNS), ADHERENCE, caption)
        return Findings(table, method, {"episodes": self._episodes(totals, cohort)} if self.episodes else {})

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        return Contributions([partial(_by_person, self.job(cohort, key_path))])

    def _need_fills_and_pauses(self, cohort: Cohort, key_path: str) -> None:
        if getattr(cohort.design.exposures[self.exposure], "supply", None) is None:
            raise StudyError(f"{key_path} carry_over_pauses: needs supply under [exposures.{self.exposure}].")
        if not any(rule.kind == "pause" for rule in cohort.plan.rules_for(None)):
            raise StudyError(f"{key_path} carry_over_pauses: needs a [pause.NAME] that applies to all outcomes.")

    def _episodes(self, totals: Totals, cohort: Cohort) -> ResultTable:
        rows, timeline = totals["episodes"].sort("id", START), cohort.timeline
        frame = rows.select(
            "id",
            episode=pl.int_range(1, pl.len() + 1).over("id"),
            start=timeline.times(rows[START].to_numpy()),
            end=timeline.times(timeline.recorded_ends(rows[STOP].to_numpy())),
            person_time=timeline.person_time(pl.col(STOP) - pl.col(START), self.unit),
            discontinued="discontinued",
        )
        caption = f"Episodes of {self.exposure}; time in {self.unit}"
        return ResultTable(frame, EPISODES, caption, unit=self.unit, individual=True)


@dataclass(frozen=True, eq=False)
class _Coverage:
    section: str
    splits: Sequence[Split]
    where: Where | None
    within: int
    threshold: Fraction
    episodes: bool
    from_entry: bool
    carry_over_pauses: bool

    def __call__(self, batch: Batch) -> Tallies:
        source, population = batch.records.period_sources[self.section], batch.rules.population()
        population, supplied = population.between(stop=batch.rules.first_competing()), source.rows.moved().merged()
        # A first fill in a pause, as at discharge from a hospital, starts the clock although its days are not measured.
        unpaused = batch.rules.after([rule for rule in batch.plan.rules_for(None) if rule.kind != "pause"])
        first = batch.rules.entry if self.from_entry else supplied.between(unpaused.first_tick()).first_tick()
        if self.carry_over_pauses:
            supplied = supply_carried_over(batch.records.rows[self.section], source.section, _pauses(batch))
        measured = batch.select(population.between(first, later(first, self.within)), self.where)
        tallies = {"cells": self._cells(batch, measured, measured.inside(supplied))}
        if self.episodes:
            tallies["episodes"] = _episodes(batch, source.covered, measured)
        return tallies

    def _cells(self, batch: Batch, measured: Spans, covered: Spans) -> Tally:
        keys, length = [split.name for split in self.splits], (pl.col(STOP) - pl.col(START)).sum().cast(pl.Int128)

        def by_person(spans: Spans, name: str) -> pl.DataFrame:
            parts = batch.pieces(spans, self.splits)
            return pl.concat(part.group_by(*keys, PERSON).agg(length.alias(name)) for part in parts)

        each = by_person(measured, TICKS).join(
            by_person(covered, "covered_time"), on=[*keys, PERSON], how="left", nulls_equal=True
        )
        time, days = pl.col(TICKS), pl.col("covered_time").fill_null(0)
        rows = each.select(
            *keys,
            time,
            days,
            persons=pl.repeat(1, pl.len(), dtype=pl.Int64),
            mean_pdc=days * _PARTS // time,
            adherent_persons=(days * self.threshold.denominator >= time * self.threshold.numerator).cast(pl.Int64),
        )
        return Tally(tuple(keys), summed(rows, keys))


def _pauses(batch: Batch) -> Spans:
    rules = (rule for rule in batch.plan.rules_for(None) if rule.kind == "pause")
    pauses = reduce(Spans.union, (batch.records.period_sources[rule.section].periods for rule in rules))
    return pauses.between(stop=batch.records.recorded.last_stop())


def _episodes(batch: Batch, episodes: Spans, measured: Spans) -> Tally:
    """The episodes between a person's first and last measured moment. A pause does not break one."""
    end = measured.last_stop()
    seen = episodes.between(measured.first_tick(), end)
    columns = {START: seen.start, STOP: seen.stop, "discontinued": np.less(seen.stop, end[seen.person])}
    return Tally(None, pl.DataFrame({"id": batch.ids.gather(seen.person), **columns}))


def _by_person(job: Any, batch: Batch) -> Parts:
    """The time measured, and whether the person is adherent."""
    frame = replace(job, splits=[each_person(batch), *job.splits], episodes=False)(batch)["cells"].frame
    yield CELLS, frame.rename({EACH: PERSON, "adherent_persons": "events"})
