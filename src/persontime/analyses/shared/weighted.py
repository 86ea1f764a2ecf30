"""What weighted analyses share: the key `weights`, and tallies with weighted sums beside the observed ones."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import polars as pl
from pydantic import model_validator

from persontime.analyses.analysis import Analysis, tally_outcomes
from persontime.analyses.contributions import CELLS, Parts, PartsJob, labeled
from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, START, STOP, TICKS, Tallies, Tally, add, add_lazily
from persontime.cohort.weights import WEIGHT, EqualWeight, Weights
from persontime.study.mistakes import KeyMistake
from persontime.study.section import Names
from persontime.wording import listed

WEIGHTED_EVENTS, WEIGHTED_TIME, WEIGHTED_TICKS = "weighted_events", "weighted_person_time", "_weighted_ticks"


class Weighable(Analysis):
    """An analysis that can be weighted."""

    weights: Names = []
    """The name of a `[weights.NAME]` section, or a list of them, whose weights multiply. Limits are then robust."""

    def weight_names(self) -> Sequence[str]:
        return self.weights

    def fitted_weights(self, cohort: Cohort) -> Weights:
        """Its weights. They are fitted before any analysis starts."""
        return Weights(tuple(cohort.weights[name] for name in self.weights))

    def weights_of_risks(self, cohort: Cohort) -> Weights:
        """The same for risks, whose limits are robust only if they have weights."""
        equal = cohort.has_members and self.is_robust_for_members
        return self.fitted_weights(cohort) or Weights((EqualWeight(),) * equal)

    def tally_job(self, robust: Mapping[str, bool], by: Sequence[str], cohort: Cohort, key_path: str) -> Job:
        """The job of `tally_outcomes`, or with weights that of `tally_weighted`."""
        splits, where = cohort.named(by), self.condition(cohort, key_path)
        if self.weights:
            return partial(tally_weighted, list(robust), splits, where, self.fitted_weights(cohort))
        return partial(tally_outcomes, robust, splits, where)

    def time_at_risk(
        self, cohort: Cohort, key_path: str, by: Iterable[str], part: str = CELLS, only: Sequence[Where] = ()
    ) -> PartsJob:
        if not self.weights:
            return super().time_at_risk(cohort, key_path, by, part, only)
        outcomes, where = self.outcomes(cohort, key_path), [self.condition(cohort, key_path), *only]
        return partial(_with_any_weight, part, outcomes, cohort.named(by), where, self.fitted_weights(cohort))

    def timed(self, cells: pl.DataFrame, cohort: Cohort) -> pl.DataFrame:
        cells = super().timed(cells, cohort)
        if WEIGHTED_TICKS not in cells.columns:
            return cells
        per_unit = float(cohort.timeline.ticks_in(self.unit))
        return cells.with_columns((pl.col(WEIGHTED_TICKS) / per_unit).alias(WEIGHTED_TIME))

    @property
    def weighted_by(self) -> str:
        """For a caption: such as ", weighted by ate", or nothing."""
        return f", weighted by {listed(self.weights)}" if self.weights else ""

    @property
    def weighting(self) -> str:
        """For a method: a further sentence, or nothing."""
        said = f" Where an analysis was weighted by {listed(self.weights)}, the weights were taken as known."
        return said if self.weights else ""


def robust_only() -> Any:
    """A validator for a `Weighable` with a `ci_method`. Other limits would take weighted sums for counts."""

    def check(analysis: Any) -> Any:
        if analysis.weights and analysis.ci_method not in (None, "robust"):
            raise KeyMistake("ci_method", "with weights, only robust limits are valid. Remove this key.")
        return analysis

    return model_validator(mode="after")(check)


def _with_any_weight(
    part: str,
    outcomes: Sequence[str],
    splits: Sequence[Split],
    where: Sequence[Where | None],
    weights: Weights,
    batch: Batch,
) -> Parts:
    for outcome in outcomes:
        for spans in weights.in_parts(batch.at_risk(outcome)):
            rows = batch.by_person(weights.cut(batch, outcome, spans).spans, splits, where)
            yield part, labeled(rows, outcome=outcome)


def tally_weighted(
    outcomes: Sequence[str], splits: Sequence[Split], where: Where | None, weights: Weights, batch: Batch
) -> Tallies:
    """What `tally_outcomes` gives of the time that has any weight, with `weighted_events` and `_weighted_ticks`."""
    keys, ticks, tallies = tuple(split.name for split in splits), pl.col(STOP) - pl.col(START), {}
    sums = (
        pl.col("events").sum(),
        ticks.sum().cast(pl.Int128).alias(TICKS),
        pl.col(PERSON).n_unique().cast(pl.Int64).alias("persons"),
        (pl.col("events") * pl.col(WEIGHT)).sum().alias(WEIGHTED_EVENTS),
        (ticks * pl.col(WEIGHT)).sum().alias(WEIGHTED_TICKS),
    )
    for outcome in outcomes:
        parts: list[Tally] = []
        for pieces in weights.pieces(batch, outcome, batch.select(batch.at_risk(outcome), where), splits):
            cells = pieces.group_by(keys).agg(sums) if keys else pieces.select(sums).head(pieces.height)
            parts = add_lazily(parts, Tally(keys, cells))
        tallies[outcome] = add(parts)
    return tallies
