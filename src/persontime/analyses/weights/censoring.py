"""Inverse probability of censoring weights (Robins and Finkelstein 2000), from a Poisson model of the censoring."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import polars as pl

from persontime.analyses.contributions import CELLS, Parts, labeled
from persontime.analyses.models.formula import Formula, FormulaText
from persontime.analyses.models.terms import Terms
from persontime.analyses.weights.diagnostics import spread_notes, spread_table
from persontime.analyses.weights.scores import refuse_empty_numbers
from persontime.analyses.weights.section import FittedWeight, WeightSection
from persontime.cohort.batch import Batch
from persontime.cohort.cohort import Cohort
from persontime.cohort.plan import Rule
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, START, STOP, TICKS, Tallies, Tally
from persontime.cohort.weights import WEIGHT, Weight, Weights
from persontime.engine.arrays import Floats, Ints, firsts
from persontime.engine.spans import Spans
from persontime.engine.tracks import Fixed, Steps
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.stats.count_model import Counts, Fit
from persontime.study.design import Design, check_name
from persontime.study.exposures import TreatmentExposure
from persontime.study.mistakes import KeyMistake, KeyPath
from persontime.study.section import Duration
from persontime.wording import listed

_MOST_UPDATES = 100_000
# Keeps the squares of weights within a float. Far smaller weights already earn a warning.
_LARGEST_LOG = 60


class CensoringWeights(WeightSection):
    """Weights by which those who stay stand in for those like them who were censored."""

    kind: Literal["censoring"] = "censoring"
    censor: str
    """The name of a `[censor.NAME]` section, or of an `on_treatment` exposure. Time after leaving that treatment
    weighs nothing."""
    formula: FormulaText
    """The terms of a Poisson model of the rate of that censoring. They may change during follow-up."""
    stabilize: FormulaText = "1"
    """The terms of a smaller model, which keeps the weights near 1. Analyses must group or adjust by them."""
    every: Duration = "30 days"
    """How often the weight is brought up to date, from entry."""

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {key: Formula.of(getattr(self, key)).splits for key in ("formula", "stabilize")}

    def check(self, design: Design, key: KeyPath) -> None:
        check_name(
            (*key, "censor"), "censor or on_treatment exposure", self.censor, design.censor | design.on_treatment
        )
        if self.censor in design.censor and self.censor in design.on_treatment:
            raise KeyMistake((*key, "censor"), "names both a censor and an exposure. Rename one of them.")

    def fit(self, cohort: Cohort, key_path: str) -> FittedWeight:
        rule, splits = cohort.design.censor.get(self.censor), cohort.named(self.wanted_splits(key_path))
        outcomes = (rule and rule.outcomes) or cohort.outcomes
        if not outcomes:
            raise StudyError(f"{key_path}: censoring is modeled over an outcome's time at risk. Add [outcomes.NAME].")
        censoring = _Censoring(Rule(f"censor.{self.censor}") if rule else None)
        cells, notes = cohort.sweep(partial(censoring.tally, outcomes, splits)), list[Note]()
        every, models = cohort.timeline.duration(self.every), {}
        for outcome, own in cells.items():
            if not every or (own[TICKS].cast(float) > own["persons"].cast(float) * (every * _MOST_UPDATES)).any():
                raise StudyError(f'{key_path} every: "{self.every}" is too short for this follow-up. Lengthen it.')
            count = partial(_persons_without, censoring, outcome, cohort)
            full, stable = (self._rates(key, own, count, cohort, key_path) for key in ("formula", "stabilize"))
            models[outcome] = own.select(*(split.name for split in splits), pl.Series(WEIGHT, full - stable))
            if not own["events"].sum():
                said = (
                    f'{key_path}: "{self.censor}" censors nobody who is at risk of "{outcome}", so all weights are 1.'
                )
                notes.append(Note.of("nobody_censored", said, warning=True))
        weight = _CensoringWeight(censoring, splits, models, every)
        last = cohort.sweep(partial(_gather_last, weight))
        spread = spread_table({name: last[name][WEIGHT].to_numpy() for name in outcomes}, "outcome", "last weight")
        stabilized = f", stabilized by {self.stabilize.strip()}" if self.own_splits()["stabilize"] else ", stabilized"
        method = (
            f"The rate of {'censoring by' if rule else 'leaving'} {self.censor} was modeled by Poisson regression on "
            f"{self.formula.strip()}. It gave inverse probability of censoring weights (Robins and Finkelstein 2000)"
            f"{stabilized} and updated every {self.every}."
        )
        notes += spread_notes(spread, key_path)
        return FittedWeight(weight, method, {"weights": spread}, notes, [partial(_spread_parts, weight)])

    def notes_on_use(self, used: Collection[str], design: Design, key_path: str) -> Iterator[Note]:
        # While a person is on treatment, every treatment exposure has their arm.
        arms = {name for name, section in design.exposures.items() if isinstance(section, TreatmentExposure)}
        covered = {*used, *(arms if arms & {*used} and self.censor in arms else ())}
        if unused := [name for name in self.own_splits()["stabilize"] if name not in covered]:
            said = (
                f"{key_path} neither groups nor adjusts by {listed(unused)}, by which its weights are stabilized. So "
                "censoring that depends on that is not corrected. Add it to the analysis, or take it out of stabilize."
            )
            yield Note.of("stabilize", said, warning=True)

    def _rates(self, key: str, cells: pl.DataFrame, count: partial[int], cohort: Cohort, key_path: str) -> Floats:
        """The fitted rate of each cell, per tick."""
        formula = Formula.of(getattr(self, key))
        refuse_empty_numbers(formula, cells, count, cohort, f"{key_path} {key}")
        events, ticks = (cells[name].cast(pl.Float64).to_numpy() for name in ("events", TICKS))
        if not events.any():
            return events
        design = Terms.of(formula, cells, {}, cohort, key_path).design.values
        try:
            return Fit.of(design, Counts(events, ticks, np.ones_like(ticks))).rates
        except StudyError as error:
            raise StudyError(f"{key_path} {key}: {error}") from None


@dataclass(frozen=True)
class _Censoring:
    """A `censor` rule, or with None the end of a new user's treatment."""

    rule: Rule | None

    def stops(self, batch: Batch) -> Ints:
        if self.rule:
            return batch.rules.ended_by(self.rule)
        return batch.rules.initiations.on_treatment().spans.last_stop()

    def at_risk(self, batch: Batch, outcome: str) -> Spans:
        """The outcome's time at risk until the censoring, which is its event unless the outcome has that moment."""
        stops = self.stops(batch)
        spans = batch.at_risk(outcome).between(stop=stops)
        return replace(spans, events=((spans.stop == stops[spans.person]) & (spans.events == 0)).astype(np.int64))

    def tally(self, outcomes: Sequence[str], splits: Sequence[Split], batch: Batch) -> Tallies:
        return {outcome: batch.tally(self.at_risk(batch, outcome), splits) for outcome in outcomes}


def _persons_without(censoring: _Censoring, outcome: str, cohort: Cohort, name: str) -> int:
    cells = cohort.sweep(partial(censoring.tally, [outcome], cohort.named([name])))[outcome]
    return int(cells.filter(pl.col(name).is_null())["persons"].sum())


@dataclass(frozen=True, eq=False)
class _CensoringWeight(Weight):
    """`models` has, for each outcome and cell, by how much the logarithm of the weight grows in a tick."""

    censoring: _Censoring
    splits: Sequence[Split]
    models: Mapping[str, pl.DataFrame]
    every: int

    @property
    def interval(self) -> int:
        return self.every

    def track(self, batch: Batch, outcome: str | None, spans: Spans) -> tuple[Fixed | Steps, Floats]:
        if outcome is None or outcome not in self.models:
            return Fixed(np.zeros(batch.size, np.int64)), np.ones(1)
        stops = np.minimum(spans.last_stop(), self.censoring.stops(batch))
        steps = _in_steps(Spans.one_each(batch.size, batch.rules.entry, stops), self.every)
        growth, keys = np.zeros(len(steps)), [split.name for split in self.splits]
        for pieces in batch.pieces(self.censoring.at_risk(batch, outcome).between(stop=stops), self.splits):
            if keys:
                pieces = pieces.join(self.models[outcome], keys, "left", nulls_equal=True, maintain_order="left")
            rates = pieces[WEIGHT].to_numpy() if keys else np.zeros(pieces.height)
            cut = Spans(batch.size, *(pieces[name].to_numpy() for name in (PERSON, START, STOP))).cut(
                steps, outside=False
            )
            growth += np.bincount(cut.label, rates[cut.parent] * (cut.spans.stop - cut.spans.start), len(steps))
        before = np.cumsum(growth) - growth
        logs = np.clip(before - before[steps.offsets[steps.person]], -_LARGEST_LOG, _LARGEST_LOG)
        return Steps(steps, np.arange(len(steps)), otherwise=len(steps)), np.append(np.exp(logs), 0.0)


def _in_steps(spans: Spans, every: int) -> Spans:
    counts = -((spans.start - spans.stop) // every)
    row = np.repeat(np.arange(len(spans)), counts)
    start = spans.start[row] + (np.arange(len(row)) - (np.cumsum(counts) - counts)[row]) * every
    return Spans(spans.size, spans.person[row], start, np.minimum(start + every, spans.stop[row]))


def _spread_parts(weight: _CensoringWeight, batch: Batch) -> Parts:
    for outcome in weight.models:
        persons = weight.censoring.at_risk(batch, outcome).first_each().person
        yield CELLS, labeled(pl.DataFrame({PERSON: persons}), outcome=outcome).with_columns(persons=1)


def _gather_last(weight: _CensoringWeight, batch: Batch) -> Tallies:
    """Each person's weight at the end of their time at risk, where it has had longest to grow."""
    weights, tallies = Weights((weight,)), {}
    for outcome in weight.models:
        parts = (weights.cut(batch, outcome, part) for part in weights.in_parts(batch.at_risk(outcome)))
        last = [part.weight[np.roll(firsts(part.spans.person), -1)] for part in parts]
        tallies[outcome] = Tally(None, pl.DataFrame({WEIGHT: np.concatenate(last)}))
    return tallies
