"""What the protection works on: the tables, their cells, and the atoms of which every count is a sum."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from scipy.sparse import csr_array, diags_array, vstack

from persontime.analyses.contributions import Contributions
from persontime.engine.arrays import Floats
from persontime.tables.protection import CellColumns, Protection
from persontime.tables.table import ResultTable

MEASURES = EVENTS, PERSONS, TIME = "events", "persons", "time"
# The names under which a frame has the measures. No split may take them.
SUMS = {EVENTS: "events", PERSONS: "persons", TIME: "_ticks"}
# A table's name and a row of it. A row is hidden whole.
Row = tuple[str, int]
# Counting a larger atom as this many can only raise the leverage of the others, and keeps the arithmetic precise.
_LARGE_ATOM = 1000


@dataclass(frozen=True, eq=False)
class ReleasedTable:
    """A table, with the name and the method of the analysis that made it."""

    name: str
    table: ResultTable
    analysis: str
    method: Contributions = field(default_factory=Contributions)
    weighted: bool = False

    @property
    def protection(self) -> Protection:
        """How it is protected."""
        assert self.table.shape.protection
        return self.table.shape.protection

    @property
    def is_adjusted(self) -> bool:
        """Whether its estimates need more than the counts that are shown."""
        return self.weighted or self.table.shape in self.method.adjusted

    @property
    def amounts(self) -> list[str]:
        """The columns of counts, time and estimates."""
        return [name for name in self.table.frame.columns if self.table.is_amount(name)]

    def key_columns(self, *further: str) -> list[str]:
        """The columns that name a group of rows, with those of `further` that the table has."""
        return [name for name in dict.fromkeys(("outcome", *self.table.by, *further)) if name in self.table.frame]

    def column(self, counts: CellColumns, measure: str) -> pl.Series | None:
        """The column that shows a measure, if any does."""
        name = getattr(counts, measure)
        return self.table.frame[name] if name in self.table.frame.columns else None

    def counts_among(self, tables: Sequence["ReleasedTable"]) -> "ReleasedTable | None":
        """The table that has the counts behind the estimates of its analysis."""
        return next((other for other in tables if other.protection.counts and other.analysis == self.analysis), None)

    def level(self, row: Mapping[str, Any]) -> str | None:
        """The level that a row is about, in words."""
        return next((_in_words(row[name]) for name in self.protection.level if name in row), None)

    def level_among(self, row: Mapping[str, Any], estimates: "ReleasedTable") -> str | None:
        """For a row of counts, its level of the exposure that a table of estimates compares."""
        for name in self.table.by:
            if name not in estimates.table.by:
                return _in_words(row.get(f"{name}_label", row[name]))
        return self.level(row)


@dataclass(frozen=True, eq=False)
class Atoms:
    """Groups of persons who add the same to every count. `sizes` has the number of persons in each.

    For each measure, `adds` has a row for each cell and a column for each atom: what one of its persons adds, and for
    time the mean of that. `strata` has, by analysis, the sums of the strata behind its adjusted estimates.
    """

    adds: Mapping[str, csr_array]
    sizes: Floats
    strata: Mapping[str, pl.DataFrame]
    # Whether the counts are of members, so that they can hold a person, and each of their events, many times.
    of_members: bool = False

    def distinct(self, measure: str) -> Floats:
        """The totals by which a cell is judged to be small. Of members' counts, that is the persons behind them."""
        if not self.of_members:
            return self.totals(measure)
        persons: Floats = (self.adds[measure].minimum(1) @ self.sizes).round()
        return persons

    def totals(self, measure: str) -> Floats:
        """Each cell's events, persons or time."""
        totals: Floats = (self.adds[measure] @ self.sizes).round()
        return totals

    def weights(self) -> Floats:
        """What each atom weighs in a leverage. A person with several events weighs less, as if each were a person."""
        events = self.adds[EVENTS].tocoo()
        most = np.ones(len(self.sizes))
        np.maximum.at(most, events.col, events.data)
        weights: Floats = np.minimum(self.sizes, _LARGE_ATOM) / most
        return weights

    def weighted(self) -> csr_array:
        """The events and then the persons of all cells, with each atom scaled by the root of its weight."""
        return csr_array(vstack([self.adds[EVENTS], self.adds[PERSONS]]) @ diags_array(np.sqrt(self.weights())))


def cell_blocks(tables: Sequence[ReleasedTable]) -> Iterator[tuple[ReleasedTable, CellColumns, range]]:
    """Numbers the cells: table by table, each declared group of columns from the first row to the last."""
    first = 0
    for table in tables:
        for counts in table.protection.counts:
            yield table, counts, range(first, first + table.table.frame.height)
            first += table.table.frame.height


def _in_words(level: Any) -> str | None:
    return None if level is None else str(level).lower() if isinstance(level, bool) else str(level)
