"""Tallies the persons who enter, by what was true of them at entry."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from persontime.analyses.baseline.distribution import BIN, VALUE, WIDEST, binned
from persontime.analyses.contributions import CELLS, Parts, labeled, level_words
from persontime.cohort.batch import Batch, Where
from persontime.cohort.individuals.listing import levels_at
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, Tallies, Tally
from persontime.cohort.weights import UNWEIGHTED, WEIGHT, Weights, entries
from persontime.tables.table import EMPTY_LEVEL

GROUP, KEPT = "_group", "_kept"


@dataclass(frozen=True, eq=False)
class Variable:
    """A split to describe. One that is tallied as a number is still a category if it holds only 0 and 1."""

    split: Split
    is_number: bool
    # Whether the study asks for a number, whatever it holds.
    linear: bool = False


@dataclass(frozen=True, eq=False)
class Entrants:
    """The job that gives a tally for each variable, under its index in the list."""

    variables: Sequence[Variable]
    by: Sequence[Split] = ()
    exposure: Split | None = None
    where: Where | None = None
    weights: Weights = UNWEIGHTED
    # In a further sweep: the bins to divide for some variables, the bits that they span, and those of the new ones.
    divide: Mapping[int, pl.DataFrame] = field(default_factory=dict)
    bits: tuple[int, int] = (WIDEST, WIDEST)

    @property
    def keys(self) -> list[str]:
        """The columns that name a group."""
        return [*(split.name for split in self.by), GROUP]

    def __call__(self, batch: Batch) -> Tallies:
        keys, tallies = [*self.keys, KEPT], {}
        for index, rows in self.rows(batch):
            if not self.variables[index].is_number:
                sums = rows.group_by(*keys, VALUE).agg(pl.len().cast(pl.Int64).alias("persons"), pl.sum(WEIGHT))
                tallies[str(index)] = Tally((*keys, VALUE), sums)
                continue
            bins = binned(rows, keys, self.bits[1])
            if self.divide:
                wider = pl.col(BIN) // (1 << self.bits[0]) * (1 << self.bits[0])
                chosen = self.divide[index].select(*keys, _wider=BIN)
                bins = bins.with_columns(_wider=wider).join(chosen, chosen.columns, "semi", nulls_equal=True)
            tallies[str(index)] = Tally((*keys, BIN), bins.drop("_wider", strict=False))
        return tallies

    def rows(self, batch: Batch) -> Iterator[tuple[int, pl.DataFrame]]:
        """For each variable, a row for each person, with their group, weight and value."""
        entered = batch.select(entries(batch), self.where)

        def levels(splits: Sequence[Split]) -> list[pl.Series]:
            return levels_at(batch, splits, entered.person, entered.start)

        weights = self.weights.at_entry(batch)[entered.person]
        group = levels([self.exposure])[0] if self.exposure else pl.repeat("all", len(entered), eager=True)
        rows = pl.DataFrame({PERSON: entered.person, GROUP: group, WEIGHT: weights, KEPT: weights > 0})
        rows = rows.with_columns(levels(self.by))
        for index in self.divide or range(len(self.variables)):
            yield index, rows.with_columns(levels([self.variables[index].split])[0].alias(VALUE))


def entrants_by_person(job: Entrants, is_number: Mapping[str, bool], reference: object, batch: Batch) -> Parts:
    """What each person adds to the counts of a Table 1."""
    for index, rows in job.rows(batch):
        split, rows = job.variables[index].split, rows.filter(KEPT)
        groups = level_words(rows[GROUP], job.exposure).fill_null(EMPTY_LEVEL) if job.exposure else rows[GROUP]
        rows = labeled(rows, variable=split.name, level_label=None).with_columns(group_label=groups, persons=1)
        if not index:
            yield "total", rows
        if is_number[split.name]:
            known = pl.col(VALUE).cast(pl.Float64).is_not_nan().fill_null(False)
            yield "missing", rows.filter(~known)
            yield CELLS, rows.filter(known)
            continue
        values = rows[VALUE].cast(pl.Int64) if job.variables[index].is_number else rows[VALUE]
        rows = rows.with_columns(level_label=level_words(values, split).fill_null(EMPTY_LEVEL))
        yield CELLS, rows
        yield "reference", rows.filter(pl.col("group_label") == pl.lit(reference, pl.String))
