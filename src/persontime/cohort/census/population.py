"""Turns a table of populations into cells of person-time: for each year between censuses, and each month or week."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from typing import Self

import polars as pl

from persontime.cohort.band_matching import as_year, listing
from persontime.cohort.cells import CELLS, as_ticks, check_cells, numbered, read_amounts
from persontime.cohort.checks.double_counting import SharedPopulation
from persontime.cohort.cohort import columns_among
from persontime.cohort.levels import level_type
from persontime.cohort.loading.fields import column_field
from persontime.cohort.tallies import MOST_CELLS, TICKS
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources import Field, Reader, SourceTable, names_in, reading
from persontime.sources.names import matching
from persontime.sources.samples import with_rows
from persontime.study.cells import Cells
from persontime.units import DAYS_IN

# The number of the year's population that a cell is a part of.
RESIDENTS = "residents"
_YEARS = (1000, 2999)
_MID_YEAR = 0.5
# Days that offices use for the middle and the end of a year.
_ROUND_DAYS = {"06-30": _MID_YEAR, "07-01": _MID_YEAR, "12-31": 1.0}


@dataclass(frozen=True)
class Census:
    """The cells of a population: their levels, `_ticks`, `persons`, `residents`, number, and `row` in the table."""

    section: Cells
    table: SourceTable
    cells: pl.DataFrame
    notes: list[Note]
    shared: list[SharedPopulation]

    @classmethod
    def read(cls, section: Cells, reader: Reader, wanted: Mapping[str, str]) -> Self:
        """The cells with their levels in the wanted columns, each with the key path that asks for it."""
        table = cls.open(section, reader)
        made = _made_later(section)
        if section.counted_on or section.interpolate or section.every:
            wanted = {**wanted, section.year: "[cells] year"}
        later = [name for name in wanted if matching(name, made)]
        columns = columns_among({name: wanted[name] for name in wanted if name not in later}, [], table, CELLS)
        used = (name for each in made.values() for name in each if not matching(name, made))
        columns = list(dict.fromkeys([*columns, *(name for name in used if not matching(name, columns))]))
        read, time = read_amounts(table, section, columns)
        amount = pl.col("person_time" if section.population is None else "population")
        counts = read.rows.select("row", time=amount, denominator=amount, events=0).filter(pl.col("time") > 0)
        notes, shared = check_cells(table, section, counts, reader)
        persons = pl.lit(None, pl.Float64) if section.population is None else amount
        if section.counted_on or section.interpolate or section.every:
            year = pl.col(column_field(section.year)).cast(pl.String).cast(pl.Float64, strict=False)
            read.refuse(
                column_field(section.year),
                ~(year.is_between(*_YEARS) & (year % 1 == 0)).fill_null(False),
                "is not a year",
            )
            read.rows = read.rows.with_columns(year.cast(pl.Int64))
        cells = read.rows.select(*map(column_field, columns), time=time, persons=persons, row="row")
        if section.counted_on or section.interpolate:
            cells = _each_year(cells, columns, section, table)
        cells = cells.filter(pl.col("time") > 0).sort(pl.all()).with_columns(pl.int_range(pl.len()).alias(RESIDENTS))
        if section.every:
            cells = _each_period(cells, section)
        cells = cells.hstack(_derived(cells, columns, later, section, table))
        cells = cells.with_columns(as_ticks(pl.col("time"), section).alias(TICKS)).drop("time")
        return cls(section, table, numbered(cells.filter(pl.col(TICKS) > 0)), notes, shared)

    @staticmethod
    def open(section: Cells, reader: Reader) -> SourceTable:
        """The table, with the derived columns that need no month or week."""
        table = reader.open(section, CELLS)
        if section.every and matching(section.every, [*table.columns, *section.derive]):
            raise StudyError(f'[cells] every: {table.name} already has a column "{section.every}". Remove the key.')
        later = _dependents(section, [section.every] if section.every else [])
        return table.derive({name: sql for name, sql in section.derive.items() if name not in later}, CELLS)

    def written_levels(self, name: str) -> list[object]:
        """The levels of a column, with those that `where` leaves out, since a band ends where the next begins."""
        levels = self.cells[column_field(name)].unique().to_list()
        if matching(name, [*_made_later(self.section), self.section.year]):
            return levels
        everything = self.section.model_copy(update={"where": None})
        with reading(self.table.name):
            rows = self.table.rows(everything, CELLS, {"level": Field("level", name, "match")})
            return list({*levels, *rows.select("level").unique().collect()["level"]})


def _dependents(section: Cells, columns: Collection[str]) -> dict[str, list[str]]:
    """The derived columns that depend on some columns, each with all that it names."""
    found: dict[str, list[str]] = {}
    for name, sql in section.derive.items() if columns else ():
        try:
            named = names_in(sql, name)
        except StudyError:
            # It may be a column's name with a space in it. If not, deriving it says what is wrong.
            named = [sql]
        if name not in columns and any(matching(each, [*columns, *found]) for each in named):
            found[name] = named
    return found


def _made_later(section: Cells) -> dict[str, list[str]]:
    """The columns that are known only once there is a cell for each period, each with those that it needs."""
    period: list[str] = [section.every] if section.every else []
    years = [section.year] if section.counted_on or section.interpolate else []
    return {name: [] for name in period} | _dependents(section, [*period, *years])


def _derived(
    cells: pl.DataFrame, columns: Sequence[str], wanted: Sequence[str], section: Cells, table: SourceTable
) -> pl.DataFrame:
    fields = {column_field(name): Field("level", name, "by") for name in wanted if column_field(name) not in cells}
    if not fields:
        return pl.DataFrame()
    known = [*columns, *filter(None, [section.every])]
    derive = {name: sql for name, sql in section.derive.items() if name in _made_later(section)}
    table = with_rows(table, cells.select(pl.col(column_field(name)).alias(name) for name in known), derived=False)
    rows = table.derive(derive, CELLS).rows(section.model_copy(update={"where": None}), CELLS, fields).collect()
    return rows.select(pl.col(name).cast(level_type(rows.schema[name])) for name in fields)


def _each_year(counts: pl.DataFrame, columns: Sequence[str], section: Cells, table: SourceTable) -> pl.DataFrame:
    """The years whose middle lies between two counts. The line between the counts gives their population."""
    key, year = "interpolate" if section.interpolate else "counted_on", column_field(section.year)
    matched = {name for cases in section.cases.values() for name in cases.match}
    strata = [name for name in columns if name in matched and not matching(name, [section.year])]
    others = [name for name in columns if name not in strata and not matching(name, [section.year])]
    stratum = pl.struct(*map(column_field, strata), pl.lit(0)).rank("dense")
    counts = counts.with_columns(stratum=stratum).sort("stratum", year, "row")
    _refuse_uneven_counts(counts, strata, others, section, table)
    day = section.counted_on or "07-01"
    offset = _ROUND_DAYS.get(day, as_year(date.fromisoformat(f"2001-{day}")) % 1)
    following = (pl.col(name).shift(-1).over("stratum") for name in (year, "persons"))
    counts = counts.with_columns(**dict(zip(("next_year", "next"), following, strict=True)))
    counts = counts.with_columns(at=pl.col(year) + offset, gap=pl.col("next_year") - pl.col(year))
    if not section.interpolate and (gaps := counts.filter(pl.col("gap") > 1)).height:
        raise StudyError(
            f"[cells] counted_on: {table.name} has no count between {gaps[year][0]} and {gaps['next_year'][0]}. "
            "Add interpolate = true."
        )
    first = (pl.col("at") - _MID_YEAR).ceil().cast(pl.Int64)
    years = pl.int_ranges(first, first + pl.col("gap").fill_null(int(offset == _MID_YEAR)))
    cells = counts.with_columns(years.alias(year)).filter(pl.col(year).list.len() > 0).explode(year)
    if cells.is_empty() and counts.height:
        raise StudyError(
            f"[cells] {key}: a year's population needs a count before its middle and one after, but {table.name} has "
            "the counts of one year. Add the next year's, or remove the key to use them as they are."
        )

    def population(moment: float) -> pl.Expr:
        slope = ((pl.col("next") - pl.col("persons")) / pl.col("gap")).fill_null(0)
        return pl.col("persons") + slope * (pl.col(year) + moment - pl.col("at"))

    time = population(_MID_YEAR) * float(DAYS_IN["years"] / DAYS_IN[section.unit])
    # A proportion is of those who were there at the start, where that is known.
    persons = population(0 if offset in (0, 1) else _MID_YEAR)
    alike = (pl.col(year).alias(column_field(name)) for name in columns if name not in (*strata, *others))
    return cells.select(*map(column_field, [*strata, *others]), *alike, time=time, persons=persons, row="row")


def _refuse_uneven_counts(
    counts: pl.DataFrame, strata: Sequence[str], others: Sequence[str], section: Cells, table: SourceTable
) -> None:
    key, year = "interpolate" if section.interpolate else "counted_on", column_field(section.year)
    if (twice := counts.filter(pl.struct("stratum", year).is_duplicated())).height:
        raise StudyError(
            f"[cells] {key}: {table.locate(twice['row'][0])} and {table.locate(twice['row'][1])} have the same "
            f"{' and '.join([*strata, section.year])}. Add the column in which they differ to the match of the cases, "
            "or leave one out with where."
        )
    # Were a group left out of a year, its line would overlap those of the groups that took its place.
    if (absent := counts.filter(pl.len().over("stratum") < pl.col(year).n_unique())).height:
        years = set(counts[year]) - set(absent.filter(stratum=absent["stratum"][0])[year])
        group = ", ".join(f"{name} = {absent[column_field(name)][0]}" for name in strata)
        raise StudyError(
            f"[cells] {key}: {table.name} has no count for {group} in {listing(map(str, sorted(years)))}. "
            "Every year needs the same groups. Add the rows, with 0 if nobody lived there."
        )
    for name in others:
        if (changing := counts.filter(pl.col(column_field(name)).n_unique().over("stratum") > 1)).height:
            raise StudyError(
                f'[cells] {key}: "{name}" changes from one count to the next ({table.locate(changing["row"][0])}), so '
                f"it is unknown between them. Compute it from {section.year} under [cells.derive]."
            )


def _each_period(cells: pl.DataFrame, section: Cells) -> pl.DataFrame:
    assert section.every
    year, period = column_field(section.year), column_field(section.every)
    rows = [(each, *part) for each in cells[year].unique() for part in _periods(each, section.every)]
    if cells.height * len(rows) > MOST_CELLS * cells[year].n_unique():
        raise StudyError(f"[cells] every: makes more than {MOST_CELLS:,} cells, which is the limit. Keep fewer years.")
    periods = pl.DataFrame(rows, {year: pl.Int64, period: pl.Date, "part": pl.Float64}, orient="row")
    return cells.join(periods, on=year).with_columns(time=pl.col("time") * pl.col("part")).drop("part")


def _periods(year: int, every: str) -> list[tuple[date, float]]:
    """The first day of each month or week of a year, and its length in years."""
    if every == "week":
        first, stop = (date.fromisocalendar(each, 1, 1) for each in (year, year + 1))
        return [(first + timedelta(day), float(7 / DAYS_IN["years"])) for day in range(0, (stop - first).days, 7)]
    starts = [date(year + month // 12, month % 12 + 1, 1) for month in range(13)]
    return [(start, (stop - start) / (starts[-1] - starts[0])) for start, stop in pairwise(starts)]
