"""What each person adds to the cells of an analysis's tables. Disclosure control finds the sums that hold from it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.splits.split import Coding, Split
from persontime.cohort.splits.states import Coded
from persontime.cohort.tallies import Tally
from persontime.engine.tracks import Fixed
from persontime.tables.shape import Shape
from persontime.tables.table import ResultTable

CELLS, STRATA, EACH = "cells", "strata", "_row"

# Parts of tables by name. A frame has `_person`, the columns that name a cell, and any of `events`, `persons` and
# `_ticks`. Rows of one person and cell add up. With `_copies`, a person stands for that many who are alike.
Parts = Iterator[tuple[str, pl.DataFrame]]
PartsJob = Callable[[Batch], Parts]
# The tables of one analysis, by shape.
Tables = Mapping[Shape, ResultTable]


@dataclass(frozen=True)
class Contributions:
    """The jobs that give an analysis's parts for a batch, and how its estimates were made from them."""

    jobs: Sequence[PartsJob] = ()
    # Its tables whose estimates need more than the counts that are shown.
    adjusted: Sequence[Shape] = ()
    ci_method: str | None = None
    # The outcomes whose limits use a variance by person.
    robust: Sequence[str] = ()
    # The parts that no batch has.
    others: Sequence[tuple[str, pl.DataFrame]] = ()
    # Whether none of its tables can be released.
    withheld: bool = False


def at_risk(
    part: str, outcomes: Sequence[str], splits: Sequence[Split], where: Sequence[Where | None], batch: Batch
) -> Parts:
    """Each outcome's time at risk in which all conditions hold."""
    return ((part, labeled(batch.outcome_by_person(name, splits, where), outcome=name)) for name in outcomes)


def each_person(batch: Batch) -> Split:
    """A split that keeps the persons of a batch apart."""
    return Coded(EACH, Coding(Fixed(np.arange(batch.size)), pl.Series(np.arange(batch.size))))


def labeled(frame: pl.DataFrame, **labels: str | None) -> pl.DataFrame:
    """A frame with further columns that each hold one text."""
    return frame.with_columns(**{name: pl.lit(label, pl.String) for name, label in labels.items()})


def level_words(levels: pl.Series, split: Split) -> pl.Series:
    """The label of each level."""
    found = levels.unique()
    return levels.replace_strict(found, [split.label(level) for level in found], return_dtype=pl.String)


def tallies_by_person(job: Job, batch: Batch) -> dict[str, pl.DataFrame]:
    """The tallies of a job that returns what `Batch.tally` gives it, with a row for each person and cell."""
    twin: Any = copy(batch)
    twin.tally = lambda spans, splits: Tally(None, batch.by_person(spans, splits))
    return {name: tally.frame for name, tally in job(twin).items()}
