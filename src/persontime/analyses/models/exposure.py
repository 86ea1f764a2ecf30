"""The persons at each level of a model's exposure, which the model itself has no need to count."""

from functools import partial

import polars as pl

from persontime.analyses.contributions import level_words
from persontime.analyses.models.formula import Formula
from persontime.analyses.shared.weighted import Weighable
from persontime.cohort.batch import Batch, Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import Tallies, Totals
from persontime.tables.table import EMPTY_LEVEL

_PERSONS = "persons of "


def _exposure(formula: str, cohort: Cohort) -> Split | None:
    splits = cohort.named(Formula.of(formula).splits)
    own = [split for split in splits if split.name in (*cohort.design.exposures, "matched")]
    split = next(iter([*own, *splits]), None)
    return split if split and not cohort.tabulated and (split.labeled or not split.dtype.is_float()) else None


def counting_persons(job: Job, model: Weighable, formula: str, cohort: Cohort, key_path: str) -> Job:
    """A model's job, and beside it the tally of its exposure."""
    if (split := _exposure(formula, cohort)) is None:
        return job
    outcomes = dict.fromkeys(model.outcomes(cohort, key_path), False)
    return partial(_both, job, model.tally_job(outcomes, [*model.by, split.name], cohort, key_path))


def with_persons(
    counts: pl.DataFrame, totals: Totals, outcome: str, model: Weighable, formula: str, cohort: Cohort
) -> pl.DataFrame:
    """A model's counts of an outcome with `persons`. They are empty where the model left out some of a level's time."""
    if (split := _exposure(formula, cohort)) is None:
        return counts
    cells, keys = model.timed(totals[_PERSONS + outcome], cohort), [*model.by, "term", "level_label", "person_time"]
    cells = cells.with_columns(
        term=pl.lit(split.name), level_label=level_words(cells[split.name], split).fill_null(EMPTY_LEVEL)
    )
    return counts.join(cells.select(*keys, "persons"), keys, "left", nulls_equal=True, maintain_order="left")


def _both(job: Job, persons: Job, batch: Batch) -> Tallies:
    return {**job(batch), **{_PERSONS + outcome: tally for outcome, tally in persons(batch).items()}}
