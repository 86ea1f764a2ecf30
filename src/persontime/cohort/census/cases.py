"""Reads a list of cases, and finds each one's cell. Only sums are held, so the list may be of any size."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from persontime.cohort.band_matching import listing
from persontime.cohort.cells import LARGEST
from persontime.cohort.census.holding import Holding
from persontime.cohort.census.population import RESIDENTS, Census
from persontime.cohort.levels import level_type
from persontime.cohort.loading.fields import FOR_EACH, column_field, for_each_field
from persontime.cohort.tallies import PERSON, TICKS
from persontime.errors import StudyError
from persontime.notes import Note, Part, Private
from persontime.sources import Field, SourceTable, names_in
from persontime.sources.names import matching
from persontime.study.cells import Cases

_COUNT, _LINE, _GROUP = "count", "line", "group"
# With so many cases expected, having none is no chance.
_MANY_EXPECTED = 10
_DATED = re.compile(r"date|day|year|onset|diagnosed|died|admitted|reported", re.IGNORECASE)
# A first or last period whose rate is below this share of its neighbor's may be covered only in part.
_CUT_SHORT = 0.6


@dataclass(frozen=True)
class CaseList:
    """One `[cells.cases.NAME]`. `splits` are the wanted columns that the population lacks.

    With `each_line`, the rows of the table are kept apart, so that a case can be recognized in another section.
    """

    name: str
    source: Cases
    table: SourceTable
    census: Census
    splits: Sequence[str]
    each_line: bool

    @property
    def section(self) -> str:
        """What messages call it."""
        return f"cells.cases.{self.name}"

    @cached_property
    def counts(self) -> pl.DataFrame:
        """The `events` by cell, `for_each` and the splits, each with its first `row`. Unmatched ones have no cell."""
        kept = [name for name in self._fields if name != _COUNT and not name.startswith("match.")]
        classes = [self._class_of(name).alias(f"class.{name}") for name in self.source.match]
        rows = self._rows.with_columns(*classes, pl.col("row").alias(_LINE))
        keys = [*(f"class.{name}" for name in self.source.match), *kept, *[_LINE] * self.each_line]
        groups = self.table.sums(rows, keys, self._count).filter(pl.col("amount") > 0).with_row_index(_GROUP)
        if groups["amount"].sum() > LARGEST:
            raise StudyError(f"[{self.section}] count: the counts in {self.table.name} are too large. Correct them.")
        absent = [column_field(name) for name in self.splits if column_field(name) not in kept]
        return groups.join(self._cells_of(groups), on=_GROUP, how="left", maintain_order="left").select(
            PERSON,
            *(pl.col(name).cast(level_type(groups.schema[name])) for name in kept),
            *(pl.repeat(None, pl.len()).alias(name) for name in absent),
            pl.col("amount").cast(pl.Int64).alias("events"),
            "row",
        )

    @cached_property
    def values(self) -> pl.Series:
        """The distinct values of `for_each`, also those whose count is 0."""
        return self.table.sums(self._rows, [FOR_EACH], self._count)[FOR_EACH]

    def notes(self) -> Iterator[Note]:
        """What deserves a look in how the cases met the population."""
        for name, holding in self._holdings.items():
            yield from holding.notes
            yield from self._on_levels_without_cases(name, holding)
        yield from self._on_what_is_not_matched()
        cells = self.census.cells
        if (twice := cells.filter(pl.struct(*map(column_field, self.source.match), pl.lit(0)).is_duplicated())).height:
            said = f"[{self.section}] match: does not tell {self.census.table.locate(twice['row'][0])} from another row"
            yield Note.of("census", f"{said}, so its population may count twice. {self._one_row}", warning=True)
        if unmatched := self.counts.filter(pl.col(PERSON).is_null()).select("events", "row").rows():
            parts: list[Part] = [f"[{self.section}]: cases that fit no row of {self.census.table.name}"]
            parts += [" with any population were left out: ", sum(events for events, _ in unmatched), "."]
            for name, fits in self._fits.items():
                if (lost := fits.filter(pl.col("levels").list.len() == 0).sort("value", nulls_last=True)).height:
                    values = ("(empty)" if value is None else str(value) for value in lost["value"].cast(pl.String))
                    count, shown = int(lost["amount"].sum()), Private(listing(values))
                    parts += [f" Cases whose {name} has no row: ", count, " (", shown, ")."]
            if len(parts) == 4:
                parts.append(" Each of their values has a row, but not their combination.")
            parts += [" The first is at ", Private(self.table.locate(min(row for _, row in unmatched))), "."]
            fix = " Correct match or the values, or leave these cases out with where."
            yield Note.of("unmatched", *parts, fix, warning=True)

    def _on_what_is_not_matched(self) -> Iterator[Note]:
        """A population of one sex or one year takes every case, unless the cases are limited alike."""
        section = self.census.section
        named = [
            name.casefold()
            for sql in filter(None, [self.source.where, *map(str, self.source.match.values())])
            for name in names_in(sql, self.section)
        ]
        for name in names_in(section.where, "[cells] where") if section.where else ():
            unmatched = not matching(name, self.source.match) and name.casefold() not in named
            if unmatched and matching(name, self.table.columns):
                said = f'[cells] where limits the population by "{name}", but [{self.section}] counts the cases of any.'
                yield Note.of(
                    "census", f'{said} Add "{name}" to match, or give the cases the same where.', warning=True
                )
        dated = [name for name in self.table.columns if _DATED.search(name)]
        timed = any(holding.is_time for holding in self._holdings.values()) or section.length is not None
        if dated and section.population is not None and not timed and not {*map(str.casefold, dated)} & {*named}:
            said = (
                f'[{self.section}]: all cases are counted over one year of the population, whatever "{dated[0]}" says. '
                'Match their year, as in year = "YEAR(COLUMN)", or give their span as length under [cells].'
            )
            yield Note.of("census", said, warning=True)

    @property
    def _one_row(self) -> str:
        return "Add the column in which they differ to match, or leave one out with where under [cells]."

    @cached_property
    def _holdings(self) -> dict[str, Holding]:
        return {name: Holding.of(self.census, name, str(column)) for name, column in self.source.match.items()}

    @cached_property
    def _fields(self) -> dict[str, Field]:
        fields = {}
        for name, column in self.source.match.items():
            is_dated = self.census.cells.schema[column_field(name)].is_temporal()
            fields[f"match.{name}"] = Field("time" if is_dated else "level", column, f"match.{name}", far_dates=True)
        own = [name for name in self.splits if matching(name, self.table.columns)]
        fields |= {column_field(name): Field("level", name, "by") for name in own}
        if self.source.for_each is not None:
            fields[FOR_EACH] = for_each_field(self.source)
        if self.source.count is not None:
            fields[_COUNT] = Field("number", self.source.count, _COUNT)
        return fields

    @property
    def _count(self) -> pl.Expr:
        return (pl.col("row").is_not_null() if self.source.count is None else pl.col(_COUNT)).cast(pl.Float64)

    @cached_property
    def _rows(self) -> pl.LazyFrame:
        rows = self.table.rows(self.source, self.section, self._fields)
        schema = rows.collect_schema()
        faults = [
            (
                name,
                pl.col(f"{name}.unreadable").is_not_null(),
                "is not a number" if name == _COUNT else "cannot be read",
            )
            for name in self._fields
            if f"{name}.unreadable" in schema
        ]
        if self.source.count is not None:
            faults.append((_COUNT, self._count.is_null(), "is empty"))
            faults.append((_COUNT, (self._count < 0) | (self._count % 1 != 0), "is not a whole number of cases"))
        self._refuse(rows, faults)
        # Fewer distinct values make the sums smaller.
        for name, holding in self._holdings.items():
            dtype, value = schema[f"match.{name}"], pl.col(f"match.{name}")
            if dtype == pl.Datetime:
                rows = rows.with_columns(value.dt.date())
            elif dtype.is_float() and holding.has_whole_bounds:
                rows = rows.with_columns(value.floor().cast(pl.Int64, strict=False))
            else:
                rows = rows.with_columns(value.cast(level_type(dtype)))
        return rows

    def _refuse(self, rows: pl.LazyFrame, faults: Sequence[tuple[str, pl.Expr, str]]) -> None:
        if not faults:
            return
        fault = pl.coalesce(pl.when(wrong).then(number) for number, (_, wrong, _) in enumerate(faults))
        wrong = rows.select("row", fault=fault).drop_nulls()
        for number, count, row in self.table.sums(wrong, ["fault"], pl.col("row").is_not_null()).rows():
            name, _, cause = faults[number]
            share = f" ({count:,} rows in all)" if count > 1 else ""
            raise StudyError(
                f"{self.table.locate(row, self._fields[name].expression)}: the value {cause}{share}.\n"
                f"Correct it, or leave such rows out with where under [{self.section}]."
            )

    @cached_property
    def _fits(self) -> Mapping[str, pl.DataFrame]:
        """For each matched column, the cases' values with the `levels` that hold them, and a `class` for each set."""
        found = {}
        for name, holding in self._holdings.items():
            values = self.table.sums(self._rows.rename({f"match.{name}": "value"}), ["value"], self._count)
            values = values.filter(pl.col("amount") > 0)
            fits, classes = list(holding.fits(values["value"].to_list())), dict[tuple[int, ...], int]()
            found[name] = values.with_columns(
                pl.Series("levels", [list(each) for each in fits], pl.List(pl.Int64)),
                pl.Series("class", [classes.setdefault(each, len(classes)) for each in fits], pl.Int64),
            )
        return found

    def _class_of(self, name: str) -> pl.Expr:
        fits, value = self._fits[name], pl.col(f"match.{name}")
        known, empty = fits.drop_nulls("value"), fits.filter(pl.col("value").is_null())["class"]
        classes = value.replace_strict(known["value"], known["class"], default=-1) if known.height else pl.lit(-1)
        return pl.when(value.is_null()).then(empty[0] if len(empty) else -1).otherwise(classes).cast(pl.Int64)

    def _cells_of(self, groups: pl.DataFrame) -> pl.DataFrame:
        """The cell of each group of cases that has one."""
        cells, columns = self.census.cells, [column_field(name) for name in self.source.match]
        found = groups.select(_GROUP, "row", *(f"class.{name}" for name in self.source.match))
        for name, fits in self._fits.items():
            pairs = fits.unique("class").select("class", "levels").explode("levels").drop_nulls()
            levels = pl.Series(column_field(name), self._holdings[name].levels, cells.schema[column_field(name)])
            pairs = pl.DataFrame([pairs["class"].alias(f"class.{name}"), levels.gather(pairs["levels"])])
            found = found.join(pairs, on=f"class.{name}")
        cells = cells.select(PERSON, *columns, pl.col("row").alias(_LINE))
        found = found.join(cells, on=columns, nulls_equal=True) if columns else found.join(cells.head(2), how="cross")
        if (twice := found.filter(pl.col(_GROUP).is_duplicated()).sort(_GROUP, _LINE)).height:
            one, other = (self.census.table.locate(row) for row in twice[_LINE][:2])
            rows = f"two rows made from {one}" if one == other else f"two rows: {one} and {other}"
            case = self.table.locate(twice["row"][0])
            raise StudyError(f"[{self.section}] match: the case at {case} fits {rows}.\n{self._one_row}")
        return found.select(_GROUP, PERSON)

    def _on_levels_without_cases(self, name: str, holding: Holding) -> Iterator[Note]:
        """The population may reach further than the list of cases. Among ages, weeks and months, none is usual."""
        if (holding.ranges and not holding.is_time) or not self.census.cells.height:
            return
        level = column_field(self.census.section.year if name == self.census.section.every else name)
        events = self.counts.group_by(PERSON).agg(pl.sum("events"))
        cells = self.census.cells.select(PERSON, RESIDENTS, level, TICKS).join(events, on=PERSON, how="left")
        levels = cells.group_by(level).agg(pl.sum("events"), pl.col(TICKS).cast(pl.Float64).sum()).sort(level)
        if holding.is_time and levels.height > 2 and not levels[level].dtype.is_temporal():
            yield from self._on_ends(levels.rows())
        some = pl.col("events") > 0
        expected = pl.col(TICKS) * pl.col("events").sum() / pl.col(TICKS).filter(some).sum()
        levels = levels.with_columns(expected=expected.fill_nan(0), run=some.rle_id()).filter(~some)
        expected = pl.sum("expected").over("run") if holding.is_time else pl.col("expected")
        if (empty := levels.filter(expected >= _MANY_EXPECTED)).height:
            yield Note.of(
                "census",
                f"[{self.section}]: {self.census.table.name} has a population, but there is no case, for "
                f"{level.removeprefix(column_field(''))} ",
                Private(listing(map(str, empty[level]))),
                ". If the cases do not cover these, rates are too low. Leave them out with where.",
                warning=True,
            )

    def _on_ends(self, periods: Sequence[tuple[object, int, float]]) -> Iterator[Note]:
        for (period, events, time), (_, other_events, other_time) in (periods[:2], periods[:-3:-1]):
            expected = other_events * time / other_time if other_time else 0
            if 0 < events < min(_CUT_SHORT * expected, expected - 4 * expected**0.5):
                said = f"[{self.section}]: there are far fewer cases in {period} than in the period beside it."
                fix = "If the list covers only part of it, its rate is too low. Leave it out with where."
                yield Note.of("census", f"{said} {fix}", warning=True)
