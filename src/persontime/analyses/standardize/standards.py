"""Standard populations, and the strata in which they and a study can be compared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from persontime.analyses.standardize.admitted_ages import WEIGHT, cut_to_ages
from persontime.analyses.standardize.merging import LEFT_OUT, Merged, merge
from persontime.cohort.band_matching import Axis, Band, column_bands, listing, split_bands
from persontime.cohort.cohort import Cohort
from persontime.cohort.loading.amounts import NumericTable
from persontime.cohort.splits.rebanded import rebanded
from persontime.cohort.splits.split import AtEntry, Split
from persontime.engine.arrays import Floats, Ints
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources import Field
from persontime.study.section import Column
from persontime.study.source import Location
from persontime.units import DAYS_IN

# The figures in standard_populations.csv are those of these sources.
SHIPPED = {
    "who_2000_2025": "the WHO World Standard Population 2000-2025 (Ahmad et al. 2001)",
    "segi_1960": "the world standard population (Segi 1960)",
    "european_1976": "the 1976 European Standard Population (Waterhouse et al. 1976)",
    "european_2013": "the 2013 European Standard Population (Eurostat 2013)",
    "us_2000": "the 2000 US standard population (Day 1996)",
}
OWN = "study"


class StandardTable(Location):
    """A standard population of your own."""

    weight: Column
    """The column of weights. They may be counts or shares."""
    match: dict[str, str] = {}
    """The table's column for each split in `over`, where it has another name."""

    def read(self, over: Sequence[str], cohort: Cohort, key_path: str) -> pl.DataFrame:
        """A column named like each split, and the weights."""
        section = f"{key_path.strip('[]')}.standard"
        fields = {f"over.{name}": Field("level", self.match.get(name, name), "match") for name in over}
        fields[WEIGHT] = Field("number", self.weight, "weight")
        read = NumericTable(cohort.reader.open(self, section), self, section, fields)
        read.refuse(WEIGHT, pl.col(WEIGHT).is_null(), "is empty")
        read.refuse(WEIGHT, pl.col(WEIGHT).cum_sum().is_infinite(), "is too large")
        if not read.rows[WEIGHT].sum():
            raise StudyError(f'{key_path} standard: {read.table.name} has no weight above 0 in "{self.weight}".')
        return read.rows.select(*(pl.col(f"over.{name}").alias(name) for name in over), WEIGHT).sort(pl.all())


def weights_of(
    standard: str | StandardTable, over: Sequence[Split], cohort: Cohort, key_path: str
) -> pl.DataFrame | None:
    """A standard's levels and weights; None for the study's own population."""
    if isinstance(standard, StandardTable):
        return standard.read([split.name for split in over], cohort, key_path)
    if standard == OWN:
        return None
    (split,) = over
    section = getattr(split.moving if isinstance(split, AtEntry) else split, "section", None)
    if (kind := getattr(section, "kind", "age")) not in ("age", "values"):
        raise StudyError(
            f'{key_path} over: "{standard}" has weights by age, but "{split.name}" is of the kind "{kind}".'
        )
    per_year = DAYS_IN["years"] / DAYS_IN[getattr(section, "unit", "years")]
    rows = pl.read_csv(Path(__file__).with_name("standard_populations.csv")).filter(standard=standard)
    return rows.select((pl.col("age_from") * float(per_year)).alias(split.name), pl.col("weight").alias(WEIGHT))


@dataclass(frozen=True, eq=False)
class Strata:
    """The strata of all variables together: their names by variable, and their weights, which add up to 1."""

    names: pl.DataFrame
    weights: Floats

    def name(self, stratum: int) -> str:
        """A stratum in words, with its weight."""
        return f"{', '.join(self.names.row(stratum))} (weight {self.weights[stratum] * 100:.3g}%)"


@dataclass(frozen=True, eq=False)
class Alignment:
    """How the levels of a study fall into the strata of a standard."""

    variables: list[Merged]
    # None where the study is its own standard.
    standard: pl.DataFrame | None
    notes: list[Note]

    @classmethod
    def of(
        cls,
        standard: str | StandardTable,
        over: Sequence[Split],
        tallies: Sequence[pl.DataFrame],
        ages: Band | None,
        admitted: Mapping[str, Band],
        cohort: Cohort,
        key_path: str,
    ) -> Self:
        """The alignment of all levels in the tallies. `ages` restricts the first variable.

        The standard is cut to the ages that the study has `admitted`, on each split that has such limits.
        """
        weights, variables, notes = weights_of(standard, over, cohort, key_path), [], list[Note]()
        for split in over:
            levels = split.in_order(pl.concat([cells[split.name] for cells in tallies]).unique().to_list())
            column = levels if weights is None else weights[split.name].unique(maintain_order=True).to_list()
            if isinstance(standard, StandardTable):
                axis = Axis.of(split, levels, column, cohort, key_path)
            else:
                ours = split_bands(split, levels, cohort, key_path)
                axis = Axis(split, ours, ours if weights is None else column_bands(column, key_path))
            if limits := admitted.get(split.name):
                axis, weights, cut = cut_to_ages(axis, weights, limits, key_path)
                column = column if weights is None else weights[split.name].unique(maintain_order=True).to_list()
                notes += cut
            if ages and split is over[0] and levels and not axis.ours:
                raise StudyError(
                    f'{key_path} age_range: "{split.name}" has no bands of age. Put the age first in over.'
                )
            variables.append(merge(axis, levels, column, ages if split is over[0] else None, key_path))
        notes += [note for variable in variables for note in _open_top(variable, key_path)]
        if weights is not None and weights.drop(WEIGHT).is_duplicated().any():
            said = f"the standard has several rows for one level of {' and '.join(weights.drop(WEIGHT).columns)}"
            notes.append(
                Note.of("standard_rows", f"{key_path}: {said}, and they were added. To choose, give it a where.")
            )
        return cls(variables, weights, notes)

    def strata(self, cells: pl.DataFrame, size: str, key_path: str) -> tuple[Strata, Ints]:
        """The strata, and that of each cell, negative for one left out. `size` weighs the study's own population."""
        ours = self._codes(cells, [variable.ours for variable in self.variables])
        rows, weights = ours, cells[size]
        if self.standard is not None:
            rows, weights = self._codes(self.standard, [v.theirs for v in self.variables]), self.standard[WEIGHT]
        numbers = {row: n for n, row in enumerate(sorted({row for row in rows if LEFT_OUT not in row}))}
        if absent := sorted({row for row in ours if LEFT_OUT not in row} - set(numbers)):
            named = listing(", ".join(self._names(row)) for row in absent)
            raise StudyError(f"{key_path}: the standard has no row for {named}. Add one for each.")
        theirs, own = (np.array([numbers.get(row, LEFT_OUT) for row in each], np.int64) for each in (rows, ours))
        sums = np.bincount(theirs + 1, weights.cast(pl.Float64).to_numpy(), len(numbers) + 1)[1:]
        if self.standard is not None and not sums.sum():
            raise StudyError(f"{key_path} age_range: the standard has no weight at these ages. Choose others.")
        schema = {variable.axis.split.name: pl.String for variable in self.variables}
        names = pl.DataFrame([self._names(row) for row in numbers], schema, orient="row")
        return Strata(names, sums / (sums.sum() or 1)), own

    def coarser_splits(self) -> list[Split] | None:
        """The splits with one band for each stratum, if any that changes over time has more."""
        splits = []
        for axis, _, stratum, _ in self.variables:
            levels = sorted(axis.ours, key=axis.ours.__getitem__)
            first = [level for n, level in enumerate(levels) if not n or stratum[level] != stratum[levels[n - 1]]]
            merged = axis.split.varies and axis.split.banded and len(first) < len(levels)
            breaks = [level for level in first if level is not None and level != -np.inf]
            splits.append(rebanded(axis.split, breaks) if merged and breaks else axis.split)
        return None if splits == [variable.axis.split for variable in self.variables] else splits

    def _codes(self, frame: pl.DataFrame, codes: Sequence[dict[Any, int]]) -> list[tuple[int, ...]]:
        columns = (frame[variable.axis.split.name] for variable in self.variables)
        return list(zip(*([code[v] for v in column] for column, code in zip(columns, codes, strict=True)), strict=True))

    def _names(self, row: tuple[int, ...]) -> list[str]:
        return [variable.names[code] for variable, code in zip(self.variables, row, strict=True)]


def _open_top(variable: Merged, key_path: str) -> list[Note]:
    """Says so where the highest number in a column was taken for an open band that the standard divides."""
    axis = variable.axis
    if axis.split.banded or not axis.split.dtype.is_numeric() or not axis.ours:
        return []
    level, band = max(axis.ours.items(), key=lambda pair: pair[1])
    if variable.ours[level] == LEFT_OUT or sum(band.meets(other) for other in axis.theirs.values()) < 2:
        return []
    said = f'{key_path}: the last band of "{axis.split.name}" was taken to be {band.name}, and has all that weight.'
    return [Note.of("open_band", f'{said} If it ends, write the bands as ranges, such as "60-64".')]
