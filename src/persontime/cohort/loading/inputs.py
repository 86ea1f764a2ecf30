"""Opens a study's sources as lazy frames of the fields that it needs."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import polars as pl

from persontime.cohort.loading.fields import (
    FOR_EACH,
    IN_POPULATION,
    fields_of,
    for_each_field,
    person_fields,
    record_fields,
)
from persontime.cohort.loading.shared_reads import CovariateRead, SharedReads
from persontime.errors import StudyError
from persontime.sources import Field, Reader, SourceTable, reading
from persontime.sources.names import column_named
from persontime.study.covariates import Covariate
from persontime.study.design import Design
from persontime.study.records import OutcomeOfValue, Records
from persontime.study.source import Location

PERSONS = "persons"


@dataclass(frozen=True)
class Input:
    """The rows of one section. Each has its `row` in the table, its `id` if the study has ids, and the fields."""

    section: str
    source: Records
    table: SourceTable
    fields: Mapping[str, Field]
    # The ids of the only persons who are wanted, if not all are.
    only: tuple[str, ...] | None = None

    @cached_property
    def rows(self) -> pl.LazyFrame:
        """The rows, less those of a records source that say nothing happened."""
        for name in self.source.known_in_advance:
            column_named(name, self.table.columns, f"[{self.section}] known_in_advance", self.table.name)
        if isinstance(self.source, OutcomeOfValue):
            rows = self.table.rows(self.source, self.section, self.fields)
            own = pl.col(FOR_EACH).cast(pl.String).eq_missing(pl.lit(self.source.for_value, pl.String))
            rows = rows.filter(own).drop(FOR_EACH, f"{FOR_EACH}.unreadable", strict=False)
        else:
            rows = self.table.rows(self.source, self.section, self.fields)
        if self.only is not None:
            rows = rows.filter(_is_among(self.only, rows.collect_schema()))
        moments = [name for key in ("at", "start") for name in fields_of(key, self.fields)]
        present = [name for name in rows.collect_schema() if name.removesuffix(".unreadable") in moments]
        return rows.filter(pl.any_horizontal(pl.col(present).is_not_null())) if present else rows

    @cached_property
    def schema(self) -> pl.Schema:
        """The type of each field."""
        with reading(self.table.name):
            return self.rows.collect_schema()

    def all_ids(self) -> pl.LazyFrame:
        """The ids of the table as text, whatever `where` says."""
        rows = self.table.rows(self.source.model_copy(update={"where": None}), self.section, {"id": self.fields["id"]})
        return rows.select(pl.col("id").cast(pl.String))


@dataclass(frozen=True)
class Inputs:
    """The persons, and the records of each section."""

    persons: Input
    records: Mapping[str, Input]
    # Where the records are of each covariate that reads a table.
    covariates: Mapping[str, CovariateRead]

    @classmethod
    def open(
        cls, design: Design, reader: Reader, table: SourceTable, columns: Iterable[str], further: Mapping[str, Field]
    ) -> Self:
        """The inputs of a design whose persons are in `table`, with these columns and `further` fields of it."""
        assert design.persons
        own_id = {"id": Field("id", design.persons.id, "id")} if design.persons.id else {}
        fields = own_id | person_fields(design.persons, columns) | dict(further)
        if design.population.where:
            fields[IN_POPULATION] = Field("condition", design.population.where, "population.where")
        records, covariates = {}, SharedReads()
        for section, given in design.record_sources():
            if isinstance(given, Covariate):
                covariates.add(section, given)
        for section, given in design.record_sources():
            if isinstance(given, Covariate) and section not in covariates.fields:
                continue
            own = covariates.fields.get(section) or record_fields(given)
            own = own | {FOR_EACH: for_each_field(given)} if isinstance(given, OutcomeOfValue) else own
            source = given.with_table_of(design.persons) if given.stack and not given.has_table else given
            if source.has_table:
                ids = {"id": Field("id", _id_column(source, design.persons.id, section), "id")}
                records[section] = Input(section, source, reader.open(source, section), ids | own)
            else:
                shared = table.for_section(source, section)
                records[section] = Input(section, source, shared, own_id | own)
        return cls(Input(PERSONS, design.persons, table, fields), records, covariates.reads)

    def of_persons(self, ids: Iterable[str]) -> Self:
        """The inputs without the rows of any others."""
        only = tuple(ids)
        records = {section: replace(read, only=only) for section, read in self.records.items()}
        return replace(self, persons=replace(self.persons, only=only), records=records)

    @property
    def own_tables(self) -> frozenset[str]:
        """The sections whose records have a table of their own, and so find their persons by id."""
        return frozenset(section for section, read in self.records.items() if read.source.has_table)

    @property
    def signature(self) -> list[object]:
        """All that decides which rows and columns are read, among the studies of one reader."""
        keys = sorted({*Location.model_fields, "for_value", "derive"} - {"data"})
        return [
            (read.section, id(read.table._columns), read.fields, [getattr(read.source, key, None) for key in keys])
            for read in self
        ]

    def collect(
        self, query: Callable[[Input], pl.LazyFrame], progress: Callable[[int, int], None]
    ) -> dict[str, pl.DataFrame]:
        """Each records section's answer to a query. The sections of one table are asked together, to read it once."""
        by_table = defaultdict(list)
        for read in self.records.values():
            by_table[read.table.name].append(read)
        found: dict[str, pl.DataFrame] = {}
        for done, (name, reads) in enumerate(by_table.items()):
            progress(done, len(by_table))
            with reading(name):
                answers = pl.collect_all([query(read) for read in reads], engine="streaming")
            found.update(zip([read.section for read in reads], answers, strict=True))
        return found

    def __iter__(self) -> Iterator[Input]:
        return iter([self.persons, *self.records.values()])

    def __getitem__(self, section: str) -> Input:
        return self.persons if section == PERSONS else self.records[section]


def _is_among(ids: Iterable[str], schema: pl.Schema) -> pl.Expr:
    """Without ids, a person is known by their row, from 1."""
    texts = pl.Series(list(ids), dtype=pl.String)
    if "id" in schema and not schema["id"].is_integer():
        return pl.col("id").cast(pl.String).is_in(texts.implode())
    number = pl.col("id") if "id" in schema else pl.col("row").cast(pl.Int64) + 1
    return number.is_in(texts.cast(pl.Int64, strict=False).drop_nulls().implode())


def _id_column(source: Records, persons_id: str | None, section: str) -> str:
    if persons_id is None:
        cause = "stacks columns" if source.stack else "has a table of its own"
        raise StudyError(f'[{section}] {cause}, so persons need ids. Add id = "COLUMN" under [persons].')
    return source.id or persons_id
