"""A table that is already tabulated, standing in for persons."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, cast

import polars as pl

from persontime.cohort.batch import Batch, Countable, Job, Where
from persontime.cohort.checks.dimensions import Dimensions
from persontime.cohort.checks.double_counting import SharedPopulation, double_counting
from persontime.cohort.cohort import Accounts, Cohort, SplitUse, columns_among, refuse_for_cells
from persontime.cohort.levels import level_type
from persontime.cohort.loading.amounts import NumericTable
from persontime.cohort.loading.fields import column_field
from persontime.cohort.plan import Plan
from persontime.cohort.splits.split import ColumnSplit, Split
from persontime.cohort.tallies import COPIES, PERSON, TICKS, Tallies, Tally, add_all
from persontime.cohort.timeline import Timeline
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources import Field, Reader, SourceTable
from persontime.study.cells import Cells
from persontime.study.design import Design
from persontime.study.time import Time
from persontime.units import DAYS_IN, average_days

CELLS = "cells"
# Keeps the rows of the table apart, for models in which each is an observation.
EACH_ROW = ColumnSplit(PERSON, pl.Int64())
# Floats hold every whole number up to here.
LARGEST = 2.0**53
NO_TIME = Note.of("nobody", "No cell has any time at risk.", warning=True)


class CellBatch(Countable):
    """All the cells, as the one batch. It warns, in `notes`, when a sum counts a population more than once."""

    def __init__(self, cells: pl.DataFrame, shared: Sequence[SharedPopulation]) -> None:
        self._cells, self._shared, self.notes = cells, shared, list[Note]()

    def tally_outcome(
        self, outcome: str, splits: Sequence[Split], where: Where | None = None, *, robust: bool = False
    ) -> Tally:
        if robust:
            refuse_for_cells('ci_method = "robust"')
        cells, keys = self._cells, tuple(split.name for split in splits)
        if where:
            levels = cells.select(PERSON, *split_levels(where.splits))
            cells = cells.filter(where.holds(levels))
        # A model that keeps each row apart still gives one rate to the rows at the same levels.
        levels = cells.select("row", *{column_field(name) for name in keys if name != PERSON})
        for shared in self._shared:
            if shared.notes[-1] not in self.notes and shared.is_added(levels):
                self.notes += shared.notes
        cells = cells.select(*split_levels(splits), "events", TICKS, "persons")
        persons = pl.when(pl.col("persons").count() > 0).then(pl.col("persons").sum())
        sums = [pl.col("events", TICKS).sum(), persons]
        return Tally(keys, cells.group_by(keys).agg(sums) if keys else cells.select(sums).head(cells.height))

    def outcome_by_person(self, outcome: str, splits: Sequence[Split], where: Sequence[Where | None]) -> pl.DataFrame:
        """Each row of `[cells]` stands for two persons: its cases, and the others, who are given all its time."""
        rows = self.tally_outcome(outcome, [*splits, EACH_ROW]).frame.with_columns(pl.col("persons").fill_null(0))
        for condition in filter(None, where):
            rows = rows.join(self.tally_outcome(outcome, [EACH_ROW], condition).frame, on=PERSON, how="semi")
        among = pl.col("events") <= pl.col("persons")
        others = pl.col("persons") - pl.col("events") * among
        cases: dict[str, Any] = {PERSON: 2 * pl.col(PERSON), COPIES: "events", "events": 1, "persons": among, TICKS: 0}
        rest: dict[str, Any] = {
            PERSON: 2 * pl.col(PERSON) + 1,
            COPIES: others.clip(1),
            "events": 0,
            "persons": others > 0,
        }
        return pl.concat([rows.with_columns(**cases), rows.with_columns(**rest)], how="vertical_relaxed")


def split_levels(splits: Sequence[Split]) -> list[pl.Expr]:
    """The columns that hold the levels of splits, under the splits' names."""
    return [pl.col(column_field(split.name)).alias(split.name) for split in splits]


class CellCohort(Cohort):
    """The cohort of a study with `[cells]`. Its splits are columns of the table."""

    tabulated = True

    def __init__(self, design: Design, reader: Reader, wanted: Mapping[str, str]) -> None:
        assert design.cells
        self.section = design.cells
        plan = plan_of_cells(design)
        super().__init__(plan, reader, reader.open(self.section, CELLS).derive(self.section.derive, CELLS), {})
        self._cells = read_cells(self.table, self.section, columns_among(wanted, [], self.table, CELLS))
        self.splits |= {name: ColumnSplit(name, self._cells.schema[column_field(name)]) for name in wanted}
        self._notes, self._shared = check_cells(self.table, self.section, self._cells, reader)

    @property
    def outcomes(self) -> list[str]:
        return [str(self.section.events)]

    def stream(self, job: Job) -> Iterator[Tallies]:
        # An analysis that runs on cells asks of a batch only what a `Countable` gives.
        yield job(cast(Batch, CellBatch(self._cells, ())))

    def account(self, job: Job, uses: Sequence[SplitUse]) -> Accounts:
        batch, ledger = CellBatch(self._cells, self._shared), self._ledger()
        totals = add_all([job(cast(Batch, batch))])
        empty = [] if ledger["person_time"][0] else [NO_TIME]
        return Accounts(totals, ledger, [*self._notes, *batch.notes, *empty])

    def close(self) -> None:
        self._cells = self._cells.clear()

    def levels(self, name: str) -> list[Any]:
        return self._cells[column_field(name)].unique().to_list()

    def _ledger(self) -> pl.DataFrame:
        """No rule removes anything from a cell, so all that is recorded is at risk."""
        persons = None if self.section.population is None else self._cells["persons"].sum()
        total = self._cells.select(pl.col("events", TICKS).sum()).select(
            persons=pl.lit(persons, pl.Int64),
            person_time=self.timeline.person_time(pl.col(TICKS), self.timeline.unit),
            events="events",
            persons_left=pl.lit(persons, pl.Int64),
        )
        return pl.DataFrame({"outcome": self.outcomes * 2, "rule": ["recorded", "at_risk"]}).hstack(total[[0, 0]])


def read_cells(table: SourceTable, section: Cells, columns: Sequence[str]) -> pl.DataFrame:
    """The rows that have time: their levels, `events`, `_ticks`, `persons`, `denominator`, `time` and `row`."""
    read, time = read_amounts(table, section, columns)
    denominator = _denominator(section)
    read.refuse("events", pl.col("events").is_null(), "is empty")
    read.refuse("events", pl.col("events") % 1 != 0, "is not a whole number, as a count of events must be")
    read.refuse("events", pl.col("events").cum_sum() > LARGEST, "is too large")
    ticks = as_ticks(time, section)
    read.refuse(denominator, (ticks == 0) & (pl.col("events") > 0), "gives no time at risk, but the row has events")
    persons = pl.lit(None) if section.population is None else pl.col("population").round()
    cells = read.rows.select(
        *map(column_field, columns),
        pl.col("events").cast(pl.Int64),
        ticks.alias(TICKS),
        persons.cast(pl.Int64).alias("persons"),
        pl.col(denominator).alias("denominator"),
        # A length that all rows share would only hide what their numbers are rounded to.
        (time if fixed_length(section) is None else pl.col(denominator)).alias("time"),
        "row",
    )
    return numbered(cells.filter(pl.col(TICKS) > 0))


def read_amounts(table: SourceTable, section: Cells, columns: Sequence[str]) -> tuple[NumericTable, pl.Expr]:
    """The rows with their levels and the amounts that the section names, and the person-time of each in its unit."""
    length, denominator = fixed_length(section), _denominator(section)
    amounts = [denominator, *(["length"] if length is None else [])]
    keys = [*(["events"] if section.events is not None else []), *amounts]
    fields = {key: Field("number", getattr(section, key), key) for key in keys}
    levels = {column_field(name): Field("level", name, "by") for name in columns}
    read = NumericTable(table, section, CELLS, fields | levels)
    read.rows = read.rows.with_columns(pl.col(name).cast(level_type(read.rows.schema[name])) for name in levels)
    time = pl.col(denominator) * (pl.col("length") if length is None else float(length))
    for key in amounts:
        read.refuse(key, pl.col(key).is_null(), "is empty")
    read.refuse(denominator, time.cum_sum() > LARGEST, "is too large")
    return read, time


def numbered(cells: pl.DataFrame) -> pl.DataFrame:
    """Rows numbered by their contents, so that their order in the file changes nothing."""
    numbers = (pl.int_range(pl.len()).alias(name) for name in (PERSON, column_field(PERSON)))
    return cells.sort(pl.all()).with_columns(numbers)


def _denominator(section: Cells) -> str:
    return "person_time" if section.population is None else "population"


def as_ticks(time: pl.Expr, section: Cells) -> pl.Expr:
    """Person-time in the section's unit as whole ticks."""
    per_unit = int(_timeline(section).ticks_in(section.unit))
    # The whole part goes apart, so that large numbers stay exact.
    part = ((time - time.floor()) * per_unit).round().cast(pl.Int128)
    return time.floor().cast(pl.Int128) * pl.lit(per_unit, pl.Int128) + part


def fixed_length(section: Cells) -> Fraction | None:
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


def check_cells(
    table: SourceTable, section: Cells, cells: pl.DataFrame, reader: Reader
) -> tuple[list[Note], list[SharedPopulation]]:
    """What `double_counting` finds in rows with `row`, `time`, `denominator` and `events`."""
    said = len(reader.notes)
    amounts = cells.select("row", "time", "denominator", pl.col("events").cast(pl.Float64))
    found = double_counting(table.name, Dimensions.read(table, section, amounts))
    # How a column was read for a check alone is nothing that the user asked about.
    del reader.notes[said:]
    return found


def _timeline(section: Cells) -> Timeline:
    return Timeline.of(Time(unit=section.unit), timestamps=False)


def plan_of_cells(design: Design) -> Plan:
    """The plan of a study with `[cells]`, to which `[time]` does not apply."""
    assert design.cells
    time, section = design.time, design.cells
    for key in ("start", "end"):
        if getattr(time, key) is not None:
            raise StudyError(f"[time] {key}: cannot cut cells that are already tabulated. Use where under [cells].")
    if time.unit not in (None, section.unit):
        raise StudyError(f'[time] unit: does not apply to tabulated cells. Move unit = "{time.unit}" to [cells].')
    return Plan(design, _timeline(section))
