"""The columns that tell the rows of a tabulated table apart, among its labels, codes, rates and remarks."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from persontime.cohort.loading.fields import column_field
from persontime.engine.arrays import Ints
from persontime.errors import StudyError
from persontime.sources import Field, SourceTable, reading
from persontime.study.cells import Cells


@dataclass(frozen=True)
class Dimensions:
    """Each row's `row`, `events`, `time` and `denominator`, and its level in each column that could be read.

    `keys` are the fewest columns that tell the rows apart as well as all do, with a hash of each level.
    """

    rows: pl.DataFrame
    columns: Sequence[str]
    keys: Mapping[str, Ints]

    @classmethod
    def read(cls, table: SourceTable, section: Cells, amounts: pl.DataFrame) -> Self:
        """The levels of the rows whose amounts are given."""
        counted = (section.events, section.person_time, section.population)
        taken = {column for each in counted if each is not None for column in table.columns_in(each)}
        rows, columns = amounts, list[str]()
        for column in [column for column in table.columns if column not in (*taken, *section.derive)]:
            # A column that cannot be read as levels may be of no use to the study.
            with suppress(StudyError), reading(table.name):
                field = {column_field(column): Field("level", column, "by")}
                levels = table.rows(section, "cells", field).select("row", *field).collect()
                rows, columns = rows.join(levels, on="row", maintain_order="left"), [*columns, column]
        return cls(rows, columns, _fewest({column: rows[column_field(column)] for column in columns}))

    def strata(self, column: str) -> pl.DataFrame:
        """The rows with their `level` in a key, and a number for each `stratum` of the other keys."""
        stratum = pl.Series(np.sum(list(self.keys.values()), axis=0) - self.keys[column])
        return self.rows.select("row", "events", "time", "denominator", level=column_field(column), stratum=stratum)


def _fewest(levels: Mapping[str, pl.Series]) -> dict[str, Ints]:
    # A sum of hashes stands for a combination of levels, whatever the order of rows.
    keys = {
        name: (own if own.dtype.is_numeric() else own.cast(pl.String)).hash().hash(seed).to_numpy().view(np.int64)
        for seed, (name, own) in enumerate(levels.items())
    }
    if not keys:
        return keys
    combined = np.sum(list(keys.values()), axis=0)
    most = pl.Series(combined).n_unique()
    # Rates and row numbers have the most values, so they go first. Of a label and its code, the label stays.
    for name in sorted(keys, key=lambda name: (-levels[name].n_unique(), _likeness_to_labels(levels[name]))):
        if pl.Series(combined - keys[name]).n_unique() == most:
            combined -= keys.pop(name)
    return keys


def _likeness_to_labels(levels: pl.Series) -> int:
    """Least for fractions, then for whole numbers, then by its letters."""
    if levels.dtype.is_numeric():
        return -1 - levels.dtype.is_float()
    return int(levels.unique().cast(pl.String).str.count_matches(r"\p{L}").sum())
