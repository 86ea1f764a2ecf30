"""What the analyses of proportions have in common: their limits, their tables, and counts from `[cells]`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import polars as pl

from persontime.analyses.analysis import Analysis
from persontime.cohort.batch import Batch, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import Tallies, Tally
from persontime.errors import StudyError
from persontime.stats.proportions import proportion_limits
from persontime.tables.shape import Shape
from persontime.tables.table import ResultTable

SHARE_LIMITS = {
    "wilson": "score limits (Wilson 1927)",
    "exact": "exact binomial limits (Clopper and Pearson 1934)",
    "mid_p": "mid-p binomial limits (Lancaster 1961)",
    "wald": "Wald limits",
    "jeffreys": "Jeffreys limits (Brown, Cai and DasGupta 2001)",
}


def with_shares(cells: pl.DataFrame, part: str, whole: str, name: str, method: str, confidence: float) -> pl.DataFrame:
    """Cells with one count as a share of another, and its `lower` and `upper` limits."""
    cases, persons = cells[part].to_numpy(), cells[whole].to_numpy()
    lower, upper = proportion_limits(cases, persons, method, confidence)
    return cells.with_columns(pl.Series(name, cases / persons), lower=pl.Series(lower), upper=pl.Series(upper))


def share_table(
    analysis: Analysis, frame: pl.DataFrame, shape: Shape, caption: str, by: Iterable[str] | None = None
) -> ResultTable:
    """A table of proportions, which are not per any amount of time."""
    return replace(analysis.table(frame, shape, caption, by), per=None)


def tally_tabulated(
    outcomes: Sequence[str],
    splits: Sequence[Split],
    where: Where | None,
    part: str,
    whole: str,
    key_path: str,
    batch: Batch,
) -> Tallies:
    """The events and the population of `[cells]`, as the columns `part` and `whole`."""
    keys, tallies = tuple(split.name for split in splits), {}
    for outcome in outcomes:
        cells = batch.tally_outcome(outcome, splits, where).frame
        if cells["persons"].has_nulls():
            raise StudyError(
                f"{key_path}: a proportion needs a number of persons, but [cells] has person-time. "
                'Name the column of persons there, population = "COLUMN", or analyze rates.'
            )
        if over := cells.filter(pl.col("events") > pl.col("persons")).height:
            raise StudyError(
                f"{key_path}: a proportion cannot be above 1, but [cells] has more events than persons "
                f"(cells: {over:,}). Check events and population there, or analyze rates."
            )
        tallies[outcome] = Tally(
            keys, cells.select(*keys, pl.col("events").alias(part), pl.col("persons").alias(whole))
        )
    return tallies


def refuse_person_keys(analysis: Analysis, keys: Iterable[str], key_path: str) -> None:
    """For `[cells]`, refuses the keys that need each person's times."""
    for key in keys:
        if getattr(analysis, key):
            raise StudyError(f"{key_path} {key}: needs each person's times, which [cells] does not have. Remove it.")


def refuse_cells(cohort: Cohort, key_path: str, instead: str) -> None:
    """Refuses `[cells]` for an analysis that follows individuals."""
    if cohort.tabulated:
        raise StudyError(f"{key_path}: this analysis follows individuals, but [cells] is already tabulated. {instead}")
