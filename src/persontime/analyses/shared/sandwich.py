"""Variances that are robust to the clustering of events in persons. They take a second pass over the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from persontime.analyses.shared.clusters import score_products, tally_scores
from persontime.analyses.shared.weighted import WEIGHTED_EVENTS, WEIGHTED_TIME
from persontime.cohort.batch import Batch, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, START, STOP, TICKS, Tallies, Tally, add
from persontime.cohort.weights import UNWEIGHTED, WEIGHT, Weights
from persontime.engine.arrays import Floats, Ints, firsts
from persontime.notes import Note

_CELL = "_cell"
# As a share of the Poisson variance.
_NO_VARIANCE = 1e-12
# Even with this many, 95% limits hold the truth only about nine times in ten.
_FEWEST_PERSONS = 10


@dataclass(frozen=True, eq=False)
class Scores:
    """Statistics that are linear in a person's events and time in each cell.

    `by_events` and `by_time` are [cell, statistic]. Each cell belongs to a `group`, and groups have separate sums.
    """

    cells: pl.DataFrame
    group: Ints
    by_events: Floats
    by_time: Floats


def sandwich(
    cohort: Cohort,
    outcome: str,
    splits: Sequence[Split],
    where: Where | None,
    scores: Scores,
    weights: Weights = UNWEIGHTED,
) -> Floats:
    """The sums over clusters of the products of their scores, as [group, statistic, statistic].

    The cells are those of the outcome's tally by these splits, with a column `person_time` that `by_time` refers to.
    With weights, the scores refer to the weighted sums.
    """
    cells, group = scores.cells, scores.group
    time, ticks = cells["person_time"].to_numpy()[:, None], cells[TICKS].cast(pl.Float64).to_numpy()[:, None]
    events, persons = (cells[name].to_numpy()[:, None] for name in ("events", "persons"))
    scale = np.zeros((int(group.max(initial=0)) + 1, scores.by_events.shape[1]))
    squares, sized = events, time
    if weights:
        squares = cells[WEIGHTED_EVENTS].to_numpy()[:, None] ** 2 / np.maximum(events, 1)
        sized = cells[WEIGHTED_TIME].to_numpy()[:, None]
    np.add.at(scale, group, scores.by_events**2 * squares + (scores.by_time * sized) ** 2 / persons)
    scale = np.sqrt(np.where(scale > 0, scale, 1.0))
    keys = cells.select(*(split.name for split in splits), pl.int_range(pl.len()).alias(_CELL))
    per_tick = scores.by_time * time / ticks / scale[group]
    job = _Products(outcome, splits, where, Scores(keys, group, scores.by_events / scale[group], per_tick), weights)
    products = score_products(cohort.sweep(job)["products"], *scale.shape)
    # Where a model fits each person exactly, all that is left is the error of its iterations.
    scale = scale * (np.diagonal(products, axis1=1, axis2=2) > _NO_VARIANCE)
    return products * scale[:, :, None] * scale[:, None, :]


def few_persons(key_path: str, outcome: str, groups: pl.DataFrame) -> list[Note]:
    """A warning if robust limits alone were given for a group, with `events` and `persons`, that is too small."""
    few = groups.filter(pl.col("events") > 0, pl.col("persons") < _FEWEST_PERSONS).height
    said = (
        f'{key_path}: the robust limits of "{outcome}" rest on fewer than {_FEWEST_PERSONS} persons in {few:,} of '
        f"{groups.height:,} groups. They are far too narrow there, and empty where the persons do not differ. "
        "Merge levels, or remove ci_method."
    )
    return [Note.of("few_persons", said, warning=True)] if few else []


def persons_by(cohort: Cohort, outcome: str, groupings: Sequence[Sequence[str]], where: Where | None) -> pl.DataFrame:
    """The `events` and distinct `persons` in each group of each grouping."""
    job = partial(_tally_groupings, outcome, [cohort.named(names) for names in groupings], where)
    return pl.concat(cells.select("events", "persons") for cells in cohort.sweep(job).values())


def _tally_groupings(outcome: str, groupings: Sequence[Sequence[Split]], where: Where | None, batch: Batch) -> Tallies:
    return {str(number): batch.tally_outcome(outcome, splits, where) for number, splits in enumerate(groupings)}


@dataclass(frozen=True, eq=False)
class _Products:
    outcome: str
    splits: Sequence[Split]
    where: Where | None
    scores: Scores
    weights: Weights

    def __call__(self, batch: Batch) -> Tallies:
        spans, clusters = batch.select(batch.at_risk(self.outcome), self.where), self.weights.clusters(batch)
        parts = self.weights.pieces(batch, self.outcome, spans, self.splits)
        return {"products": add([self._tally(pieces, clusters) for pieces in parts])}

    def _tally(self, pieces: pl.DataFrame, clusters: Ints | None) -> Tally:
        keys = [split.name for split in self.splits]
        if keys:
            pieces = pieces.join(self.scores.cells, on=keys, how="inner", nulls_equal=True, maintain_order="left")
        cell = pieces[_CELL].to_numpy() if keys else np.zeros(pieces.height, np.int64)
        order = np.argsort(self.scores.group[cell], kind="stable") if self.scores.group.any() else slice(None)
        cell, person, weight = cell[order], pieces[PERSON].to_numpy()[order], pieces[WEIGHT].to_numpy()[order]
        events, ticks = (
            column.to_numpy()[order] * weight for column in (pieces["events"], pieces[STOP] - pieces[START])
        )
        group = self.scores.group[cell]
        first = np.flatnonzero(firsts(group, person))
        columns = zip(self.scores.by_events.T, self.scores.by_time.T, strict=True)
        sums = [np.add.reduceat(a[cell] * events + b[cell] * ticks, first) if len(first) else first for a, b in columns]
        return tally_scores(clusters, group[first], person[first], np.array(sums, np.float64))
