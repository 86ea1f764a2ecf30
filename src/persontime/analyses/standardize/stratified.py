"""A tally as tables by group and by stratum of a standard population."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from persontime.analyses.shared.grouping import grouped
from persontime.analyses.shared.sandwich import Scores
from persontime.analyses.standardize.standards import Alignment, Strata
from persontime.cohort.tallies import TICKS
from persontime.engine.arrays import Floats, Ints
from persontime.notes import Note
from persontime.stats.arrays import divide


class StandardizedMeasure(NamedTuple):
    """The columns of a quotient, and the one of whole numbers that its denominator is added in."""

    name: str
    title: str
    above: str
    below: str
    summed: str


RATE = StandardizedMeasure("rate", "Rates", "events", "person_time", TICKS)
PROPORTION = StandardizedMeasure("prevalence", "Prevalence", "cases", "persons", "persons")


@dataclass(frozen=True, eq=False)
class Stratified:
    """The cells, each with its group and stratum; a row for each group; and the sums as [group, stratum]."""

    measure: StandardizedMeasure
    strata: Strata
    cells: pl.DataFrame
    group: Ints
    stratum: Ints
    rows: pl.DataFrame
    above: Floats
    below: Floats

    @classmethod
    def of(
        cls, cells: pl.DataFrame, keys: Sequence[str], alignment: Alignment, measure: StandardizedMeasure, key_path: str
    ) -> Self:
        """The tables of a tally, whose groups are the combinations of `keys`."""
        strata, stratum = alignment.strata(cells, measure.below, key_path)
        cells, stratum = cells.filter(stratum >= 0), stratum[stratum >= 0]
        rows, group = grouped(cells, keys, [measure.above, measure.summed])
        above, below = np.zeros((2, rows.height, len(strata.weights)))
        for table, column in ((above, measure.above), (below, measure.below)):
            np.add.at(table, (group, stratum), cells[column].to_numpy())
        return cls(measure, strata, cells, group, stratum, rows, above, below)

    def scores(self) -> Scores:
        """How each cell's events and time move the standardized rate of its group."""
        each = divide(self.strata.weights, self.below)
        by_events, by_time = (t[self.group, self.stratum, None] for t in (each, -each * divide(self.above, self.below)))
        return Scores(self.cells, self.group, by_events, by_time)

    def detail(self, keys: Sequence[str], per: float) -> pl.DataFrame:
        """A row for each group and stratum."""
        group, stratum = np.indices(self.above.shape).reshape(2, -1)
        measure, above, below = self.measure, self.above.ravel(), self.below.ravel()
        return pl.DataFrame(
            [
                *(self.rows[key].gather(group) for key in keys),
                *self.strata.names[stratum].get_columns(),
                pl.Series("standard_weight", self.strata.weights[stratum]),
                pl.Series(measure.above, above).cast(pl.Int64),
                pl.Series(measure.below, below).cast(self.cells.schema[measure.below]),
                pl.Series(measure.name, divide(above, below) * per),
            ]
        )

    def notes(self, outcome: str, key_path: str) -> list[Note]:
        """Names the strata that have weight but nobody in them."""
        empty = ((self.below == 0) & (self.strata.weights > 0)).sum(axis=0)
        nothing = "no person-time" if self.measure is RATE else "no persons"
        notes = []
        for strata, where in ((empty == self.rows.height, ""), (empty < self.rows.height, " in some groups")):
            if names := "; ".join(self.strata.name(n) for n in np.flatnonzero(strata & (empty > 0)).tolist()):
                said = f'{key_path}: for "{outcome}", these bands have weight but {nothing}{where}, and count as 0'
                advice = "That lowers the result. Use age_range, or wider bands."
                notes.append(Note.of("empty_band", f"{said}: {names}. {advice}", warning=True))
        return notes
