"""Tallies the persons who enter, by what was true of them at entry."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from persontime.analyses.baseline.distribution import BIN, VALUE, WEIGHT, WIDEST, binned
from persontime.cohort.batch import Batch, Where
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, Tallies, Tally
from persontime.engine.arrays import NEVER, Floats, later
from persontime.engine.tracks import codes_at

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
    """The job that gives a tally for each variable, under its place in the list."""

    variables: Sequence[Variable]
    by: Sequence[Split] = ()
    exposure: Split | None = None
    where: Where | None = None
    # Gives each person's weight at entry.
    weights: Callable[[Batch], Floats] | None = None
    # In a further sweep: the bins to divide for some variables, the bits that they span, and those of the new ones.
    divide: Mapping[int, pl.DataFrame] = field(default_factory=dict)
    bits: tuple[int, int] = (WIDEST, WIDEST)

    @property
    def keys(self) -> list[str]:
        """The columns that name a group."""
        return [*(split.name for split in self.by), GROUP]

    def __call__(self, batch: Batch) -> Tallies:
        keys, tallies = [*self.keys, KEPT], {}
        for place, rows in self.rows(batch):
            if not self.variables[place].is_number:
                sums = rows.group_by(*keys, VALUE).agg(pl.len().cast(pl.Int64).alias("persons"), pl.sum(WEIGHT))
                tallies[str(place)] = Tally((*keys, VALUE), sums)
                continue
            bins = binned(rows, keys, self.bits[1])
            if self.divide:
                wider = pl.col(BIN) // (1 << self.bits[0]) * (1 << self.bits[0])
                chosen = self.divide[place].select(*keys, _wider=BIN)
                bins = bins.with_columns(_wider=wider).join(chosen, chosen.columns, "semi", nulls_equal=True)
            tallies[str(place)] = Tally((*keys, BIN), bins.drop("_wider", strict=False))
        return tallies

    def rows(self, batch: Batch) -> Iterator[tuple[int, pl.DataFrame]]:
        """For each variable, a row for each person, with their group, weight and value."""
        population = batch.rules.population()
        entry = population.first_tick()
        entry = batch.select(population.between(stop=later(entry, 1)), self.where).first_tick()
        persons = np.flatnonzero(entry < NEVER)

        def levels(split: Split) -> pl.Series:
            track, levels = batch.coding(split)
            return levels[codes_at(track, entry)[persons]].alias(split.name)

        weights = self.weights(batch)[persons] if self.weights else np.ones(len(persons))
        group = levels(self.exposure) if self.exposure else pl.repeat("all", len(persons), eager=True)
        rows = pl.DataFrame({PERSON: persons, GROUP: group, WEIGHT: weights, KEPT: weights > 0})
        rows = rows.with_columns(map(levels, self.by))
        for place in self.divide or range(len(self.variables)):
            yield place, rows.with_columns(levels(self.variables[place].split).alias(VALUE))
