"""A table of reference rates, and the row of it that holds for each cell of a study."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import polars as pl
from pydantic import BeforeValidator, model_validator

from persontime.cohort.band_matching import Axis, Band, as_date, column_bands, key, listing
from persontime.cohort.cohort import Cohort
from persontime.cohort.loading.amounts import NumericTable
from persontime.cohort.splits.calendar import CalendarSplit
from persontime.cohort.splits.rebanded import Renamed, rebanded
from persontime.cohort.splits.split import Split
from persontime.engine.arrays import Floats
from persontime.errors import StudyError, did_you_mean
from persontime.notes import Note
from persontime.sources import Field
from persontime.sources.names import matching
from persontime.study.mistakes import KeyMistake
from persontime.study.section import Column, Per, by_own_names
from persontime.study.source import Location
from persontime.units import Unit

# Numbers from here on are taken for calendar years.
_FIRST_YEAR = 1000


class ReferenceTable(Location):
    """The rates of a reference population."""

    rate: Column | dict[str, Column]
    """The column of rates, or one for each outcome: `{ lung = "lung", nasal = "nasal" }`."""
    cause: str | None = None
    """In a long table, the column that says which outcome a row's rate is of."""
    causes: dict[str, str | int] = {}
    """With `cause`: its value for each outcome, as in `{ lung = "C33-C34" }`. By default, the outcome's name."""
    per: Per
    """The rates are per this much person-time."""
    unit: Unit = "years"
    """The unit of that person-time."""
    match: Annotated[
        dict[str, str], BeforeValidator(by_own_names, json_schema_input_type=dict[str, str] | list[str] | str)
    ] = {}
    """The table's column for each split: `{ age = "age", period = "year" }`, or a list where the names are the same."""

    @model_validator(mode="after")
    def _need_a_cause(self) -> Self:
        if self.causes and self.cause is None:
            raise KeyMistake("causes", 'needs the column that holds them, such as cause = "icd_group".')
        return self


@dataclass(frozen=True, eq=False)
class ReferenceRates:
    """A reference table that has been read, and the splits cut at its bounds."""

    read: NumericTable
    rows: dict[str, pl.DataFrame]
    """For each outcome, the rows that hold its rates."""
    splits: list[Split]
    cohort: Cohort
    key_path: str

    @classmethod
    def of(cls, table: ReferenceTable, outcomes: Sequence[str], cohort: Cohort, key_path: str) -> Self:
        """The rates of these outcomes."""
        section, key_path = f"{key_path.strip('[]')}.reference", f"{key_path} reference"
        columns = table.rate if isinstance(table.rate, dict) else dict.fromkeys(outcomes, table.rate)
        for outcome in outcomes:
            if outcome not in columns:
                raise StudyError(f'{key_path}: rate has no column for "{outcome}". {did_you_mean(outcome, columns)}')
        fields = {_matched(name): Field("level", column, "match") for name, column in table.match.items()}
        rates = {f"rate.{outcome}": Field("number", columns[outcome], "rate") for outcome in outcomes}
        rates |= {"cause": Field("level", table.cause, "cause")} if table.cause else {}
        read = NumericTable(cohort.reader.open(table, section), table, section, fields | rates)
        rows = {
            outcome: _of_cause(read, table, outcome, key_path) if table.cause else read.rows for outcome in outcomes
        }
        for own in rows.values():
            _refuse_repeats(read, own, list(fields), key_path)
        named = cohort.named(table.match)
        splits = [_at_bounds(split, [own[_matched(split.name)] for own in rows.values()], key_path) for split in named]
        return cls(read, rows, splits, cohort, key_path)

    def tallied(self, by: Sequence[Split]) -> list[Split]:
        """The splits to tally by. A scale can be among `by` with its own bands, and be matched with the table's."""
        return list(
            {s.name: s for s in [*by, *(Renamed(_column(s), s) if s.banded else s for s in self.splits)]}.values()
        )

    def look_up(self, cells: pl.DataFrame, outcome: str, unit: Unit) -> tuple[pl.DataFrame, Floats, list[Note]]:
        """For each cell, the table's levels and its rate."""
        theirs = [self.rows[outcome][_matched(split.name)] for split in self.splits]
        levels, notes = [], []
        for split, column in zip(self.splits, theirs, strict=True):
            own = cells[_column(split)]
            axis = Axis.of(split, own.unique().to_list(), _distinct(column), self.cohort, self.key_path)
            found = self._levels(axis, split.in_order(own.unique().to_list()), _distinct(column))
            levels.append(pl.Series(f"reference_{split.name}", [found[level] for level in own], column.dtype))
            notes += self._notes(axis, own, cells["person_time"], unit)
        rates = {row[1:]: row[0] for row in zip(self.rows[outcome][f"rate.{outcome}"], *theirs, strict=True)}
        rows = list(zip(*levels, strict=True)) if levels else [()] * cells.height
        if absent := [row for row in rows if rates.get(row) is None]:
            named = (", ".join(f"{s.name} {v}" for s, v in zip(self.splits, row, strict=True)) for row in absent)
            raise StudyError(
                f'{self.key_path}: {self.read.table.name} has no rate of "{outcome}" for '
                f"{listing(named) or 'the study'}, "
                "where the study has person-time. Add the rates, or leave that time out with where."
            )
        return pl.DataFrame(levels), np.array([rates[row] for row in rows], np.float64), notes

    def _levels(self, axis: Axis, levels: Sequence[Any], column: Sequence[Any]) -> dict[Any, Any]:
        """The table's level for each of the study's."""
        values, bands = list(axis.theirs), _open_ended(list(axis.theirs.values()))
        lows, named = [band.low for band in bands], {key(v): v for v in column if v not in axis.theirs}
        found, early, wide, unknown = {}, list[str](), list[str](), list[str]()
        for level in levels:
            if (own := _looked_up(axis, level)) is None or not bands:
                found[level] = named.get(key(level))
                unknown += [axis.name(level)] if key(level) not in named or own else []
            elif (n := bisect.bisect_right(lows, own.low) - 1) < 0:
                early.append(own.name)
            elif bands[n].holds(own):
                found[level] = values[n]
            else:
                (wide if sum(band.meets(own) for band in bands) > 1 else unknown).append(own.name)
        table, name = self.read.table.name, axis.split.name
        if early:
            raise StudyError(
                f'{self.key_path}: the study has person-time at "{name}" {listing(early)}, before the first band of '
                f"{table}, {bands[0].name}. Add rates for it, "
                "or leave it out with [population] age, [time] start or where."
            )
        if wide:
            raise StudyError(
                f'{self.key_path}: these bands of "{name}" span several of {table}: {listing(wide)}. '
                "Give reference rates in the bands of the study, or in wider ones."
            )
        if unknown:
            raise StudyError(
                f'{self.key_path}: {table} has no rate for these levels of "{name}": {listing(unknown)}. It has '
                f"{listing(map(str, column)) or 'no rows'}. Add the rates, or leave that time out with where."
            )
        return found

    def _notes(self, axis: Axis, levels: pl.Series, time: pl.Series, unit: Unit) -> list[Note]:
        """Says so where the last rates were carried on, or the study's last band was taken to be narrow."""
        if not axis.theirs or not axis.ours:
            return []
        bands, top, notes = list(axis.theirs.values()), max(axis.ours.values()), []
        late = [level for level, band in axis.ours.items() if band.low >= _nominal_end(bands)]
        if late:
            amount = math.fsum(time.filter(levels.is_in(pl.Series(late, dtype=levels.dtype).implode())))
            said = (
                f' person-{unit} lie beyond the last band of "{axis.split.name}", {bands[-1].name}, and have its rates.'
            )
            notes.append(Note.of("last_band", f"{self.key_path}: ", amount, said))
        if _open_by_default(axis, top) and top.low < min(bands[-1].low, _FIRST_YEAR):
            said = f'the last band of "{axis.split.name}" was taken to end with the table\'s band at {top.low:g}.'
            notes.append(Note.of("open_band", f"{self.key_path}: {said} If it is open, give one rate for it."))
        return notes


def _matched(name: str) -> str:
    return f"match.{name}"


def _column(split: Split) -> str:
    return _matched(split.name) if split.banded else split.name


def _distinct(column: pl.Series) -> list[Any]:
    return column.unique().sort().to_list()


def _of_cause(read: NumericTable, table: ReferenceTable, outcome: str, key_path: str) -> pl.DataFrame:
    """The rows of a long table that hold an outcome's rates."""
    wanted, causes = str(table.causes.get(outcome, outcome)), read.rows["cause"].cast(pl.String)
    known = _distinct(causes.drop_nulls())
    if not (found := matching(wanted, known)):
        raise StudyError(
            f'{key_path}: {read.table.name} has no row whose {table.cause} is "{wanted}". '
            f'{did_you_mean(wanted, known)} Give the value for this outcome as causes.{outcome} = "VALUE".'
        )
    return read.rows.filter(causes.is_in(found))


def _refuse_repeats(read: NumericTable, rows: pl.DataFrame, fields: Sequence[str], key_path: str) -> None:
    rows = rows.filter(pl.struct(fields).is_duplicated()) if fields else rows.slice(1)
    if rows.height:
        raise StudyError(
            f"{key_path}: {read.table.locate(rows['row'][0])} is one of several rows with the same "
            "values in the columns "
            "of match. Match the column that tells them apart, such as sex, or choose rows with where. "
            'If it tells the outcomes apart, name it in cause = "COLUMN".'
        )


def _at_bounds(split: Split, columns: Sequence[pl.Series], key_path: str) -> Split:
    """A scale or a banded exposure, cut where the bands of any outcome's rates begin and end."""
    if not split.banded:
        return split
    tables = [list(column_bands(_distinct(column), key_path).values()) for column in columns]
    if not all(tables):
        raise StudyError(
            f'{key_path}: the column for "{split.name}" holds no bands. Write bounds, or ranges like "0-4". '
            'For names such as rate_2019, match an expression: "RIGHT(year, 4)".'
        )
    edges = {edge for bands in tables for band in bands for edge in (band.low, band.high, _nominal_end(bands))}
    breaks = sorted(edge for edge in edges if math.isfinite(edge))
    if not (isinstance(split, CalendarSplit) and split.dtype.is_temporal()):
        return rebanded(split, breaks)
    if not _FIRST_YEAR <= breaks[0] <= breaks[-1] < 9999:
        raise StudyError(f'{key_path}: the column for "{split.name}" should hold years, such as 1990, or dates.')
    return rebanded(split, [as_date(year) for year in breaks])


def _nominal_end(bands: Sequence[Band]) -> float:
    """Where the last band would end if it were not open: as it is written, or a period as long as the one before."""
    last = bands[-1]
    if last.high == math.inf and len(bands) > 1 and last.low >= _FIRST_YEAR:
        return 2 * last.low - bands[-2].low
    return last.high


def _open_ended(bands: list[Band]) -> list[Band]:
    return [*bands[:-1], bands[-1]._replace(high=math.inf)] if bands else []


def _open_by_default(axis: Axis, band: Band) -> bool:
    """Whether a band is open only because it is the highest number in a column."""
    return band.high == math.inf and not axis.split.banded and axis.split.dtype != pl.String


def _looked_up(axis: Axis, level: Any) -> Band | None:
    band = axis.ours.get(level)
    return band._replace(high=math.nextafter(band.low, math.inf)) if band and _open_by_default(axis, band) else band
