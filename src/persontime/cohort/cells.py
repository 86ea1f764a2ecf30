"""A table that is already tabulated, standing in for persons."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NoReturn

import polars as pl

from persontime.cohort.amounts import Amounts
from persontime.cohort.batch import Batch, Where
from persontime.cohort.checks.dimensions import Dimensions
from persontime.cohort.checks.double_counting import double_counting
from persontime.cohort.cohort import Cohort
from persontime.cohort.execution import Job
from persontime.cohort.fields import column_field
from persontime.cohort.levels import level_type
from persontime.cohort.plan import Plan
from persontime.cohort.splits.split import ColumnSplit, Split
from persontime.cohort.tallies import PERSON, TICKS, WORKING_COLUMNS, Tallies, Tally
from persontime.cohort.timeline import Timeline
from persontime.errors import StudyError, did_you_mean
from persontime.sources import Field, Reader
from persontime.study.cells import Cells
from persontime.study.design import Design
from persontime.study.time import Time
from persontime.units import DAYS_IN, average_days

CELLS = "cells"
# Keeps the rows of the table apart, for models in which each is an observation.
EACH_ROW = ColumnSplit(PERSON, pl.Int64())
# Floats hold every whole number up to here.
_LARGEST = 2.0**53


def refuse_for_cells(what: str) -> NoReturn:
    """Says that something cannot be had from tabulated data."""
    raise StudyError(
        f"{what} needs the follow-up of each person, and [cells] holds only sums. "
        "Use [persons] with a row for each person, or leave this out."
    )


class CellBatch(Batch):
    """All the cells, as the one batch. It can only be tallied. `check` is told which rows are added, and by what."""

    def __init__(self, plan: Plan, cells: pl.DataFrame, check: Callable[[pl.DataFrame, Iterable[str]], None]) -> None:
        self.plan, self.timeline, self._cells, self._check = plan, plan.timeline, cells, check

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("records", "rules", "size"):
            refuse_for_cells("This analysis")
        raise AttributeError(name)

    def tally_outcome(
        self, outcome: str, splits: Sequence[Split], where: Where | None = None, *, robust: bool = False
    ) -> Tally:
        if robust:
            refuse_for_cells('ci_method = "robust"')
        cells, keys = self._cells, tuple(split.name for split in splits)
        if where:
            levels = cells.select(PERSON, *_levels(where.splits))
            cells = cells.filter(where.holds(levels))
        self._check(cells, keys)
        cells = cells.select(*_levels(splits), "events", TICKS, "persons")
        persons = pl.when(pl.col("persons").count() > 0).then(pl.col("persons").sum())
        sums = [pl.col("events", TICKS).sum(), persons]
        return Tally(keys, cells.group_by(keys).agg(sums) if keys else cells.select(sums).head(cells.height))


def _levels(splits: Sequence[Split]) -> list[pl.Expr]:
    return [pl.col(column_field(split.name)).alias(split.name) for split in splits]


class CellCohort(Cohort):
    """The cohort of a study with `[cells]`. Its splits are columns of the table."""

    def __init__(self, design: Design, reader: Reader, wanted: Mapping[str, str]) -> None:
        assert design.cells
        _refuse_time_keys(design.time, design.cells)
        self.design, self.reader, self.section = design, reader, design.cells
        self.timeline = Timeline.of(Time(unit=self.section.unit), timestamps=False)
        self.plan = Plan(design, self.timeline)
        self.table = reader.open(self.section, CELLS).derive(self.section.derive, CELLS)
        self._check_columns(wanted)
        self._cells = self._read(list(wanted))
        said = len(reader.notes)
        amounts = self._cells.select("row", "time", "denominator", pl.col("events").cast(pl.Float64))
        self.notes, self._shared = double_counting(self.table.name, Dimensions.read(self.table, self.section, amounts))
        # How a column was read for a check alone is nothing that the user asked about.
        del reader.notes[said:]
        self.splits = {name: ColumnSplit(name, self._cells.schema[column_field(name)]) for name in wanted}

    def __getattr__(self, name: str) -> NoReturn:
        if name == "inputs":
            refuse_for_cells("This")
        raise AttributeError(name)

    @property
    def outcomes(self) -> list[str]:
        return [str(self.section.events)]

    def stream(self, job: Job) -> Iterator[Tallies]:
        yield job(CellBatch(self.plan, self._cells, self._warn_of_shared_populations))

    def levels(self, name: str) -> pl.Series:
        """The levels of a column in the whole table."""
        return self._cells[column_field(name)].unique()

    def ledger(self) -> pl.DataFrame:
        """No rule removes anything from a cell, so all that is recorded is at risk."""
        persons = None if self.section.population is None else self._cells["persons"].sum()
        total = self._cells.select(pl.col("events", TICKS).sum()).select(
            persons=pl.lit(persons, pl.Int64),
            person_time=self.timeline.person_time(pl.col(TICKS), self.timeline.unit),
            events="events",
        )
        return pl.DataFrame({"outcome": self.outcomes * 2, "rule": ["recorded", "at_risk"]}).hstack(total[[0, 0]])

    def _check_columns(self, wanted: Mapping[str, str]) -> None:
        headers = {column.strip().casefold() for column in self.table.columns}
        for name, place in wanted.items():
            if name in WORKING_COLUMNS:
                raise StudyError(f'{place}: the name "{name}" is reserved. Rename it in [cells.derive].')
            if name.strip().casefold() not in headers:
                advice = did_you_mean(name, self.table.columns)
                raise StudyError(f'{place}: "{name}" is no column of {self.table.name}. {advice}')

    def _warn_of_shared_populations(self, cells: pl.DataFrame, splits: Iterable[str]) -> None:
        """Warns if adding these cells within the levels of the splits counts a population more than once."""
        # A model that keeps each row apart still gives one rate to the rows at the same levels.
        levels = cells.select("row", *{column_field(name) for name in splits if name != PERSON})
        for shared in self._shared:
            if shared.notes[-1] not in self.notes and shared.is_added(levels):
                self.notes += shared.notes

    def _read(self, columns: Sequence[str]) -> pl.DataFrame:
        section, length = self.section, _fixed_length(self.section)
        denominator = "person_time" if section.population is None else "population"
        keys = ["events", denominator, *(["length"] if length is None else [])]
        fields = {key: Field("number", getattr(section, key), key) for key in keys}
        levels = {column_field(name): Field("level", name, "by") for name in columns}
        read = Amounts(self.table, section, CELLS, fields | levels)
        time = pl.col(denominator) * (pl.col("length") if length is None else float(length))
        for key in keys:
            read.refuse(key, pl.col(key).is_null(), "is empty")
        read.refuse("events", pl.col("events") % 1 != 0, "is not a whole number, as a count of events must be")
        read.refuse("events", pl.col("events").cum_sum() > _LARGEST, "is too large")
        read.refuse(denominator, time.cum_sum() > _LARGEST, "is too large")
        ticks = _ticks(time, int(self.timeline.ticks_in(section.unit)))
        read.refuse(denominator, (ticks == 0) & (pl.col("events") > 0), "gives no time at risk, but the row has events")
        persons = pl.lit(None) if section.population is None else pl.col("population").round()
        cells = read.rows.select(
            *(pl.col(name).cast(level_type(read.rows.schema[name])) for name in levels),
            pl.col("events").cast(pl.Int64),
            ticks.alias(TICKS),
            persons.cast(pl.Int64).alias("persons"),
            pl.col(denominator).alias("denominator"),
            # A length that all rows share would only hide what their numbers are rounded to.
            (time if length is None else pl.col(denominator)).alias("time"),
            "row",
        )
        # Rows are numbered by their contents, so that their order in the file changes nothing.
        cells = cells.filter(pl.col(TICKS) > 0).sort(pl.all())
        return cells.with_columns(pl.int_range(pl.len()).alias(name) for name in (PERSON, column_field(PERSON)))


def _ticks(time: pl.Expr, per_unit: int) -> pl.Expr:
    # The whole part goes apart, so that large numbers stay exact.
    part = ((time - time.floor()) * per_unit).round().cast(pl.Int128)
    return time.floor().cast(pl.Int128) * pl.lit(per_unit, pl.Int128) + part


def _fixed_length(section: Cells) -> Fraction | None:
    """What each denominator is multiplied by, in the section's unit; None where `length` is to be read."""
    if section.population is None:
        return Fraction(1)
    length = "1 year" if section.length is None else section.length
    is_duration = isinstance(length, str) and length.strip()[:1].isdigit() and length.split()[-1].isalpha()
    if not is_duration or len(str(length).lower().replace(" calendar ", " ").split()) > 2:
        return None
    try:
        return average_days(str(length)) / DAYS_IN[section.unit]
    except StudyError as error:
        raise StudyError(f"[cells] length: {error}") from None


def _refuse_time_keys(time: Time, section: Cells) -> None:
    for key in ("start", "end"):
        if getattr(time, key) is not None:
            raise StudyError(f"[time] {key}: cannot cut cells that are already tabulated. Use where under [cells].")
    if time.unit not in (None, section.unit):
        raise StudyError(f'[time] unit: does not apply to tabulated cells. Move unit = "{time.unit}" to [cells].')
