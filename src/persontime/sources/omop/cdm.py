"""The tables of an OMOP Common Data Model, in a folder or a database."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from persontime.errors import StudyError
from persontime.sources.databases.fetching import connect, tables_of
from persontime.sources.failures import reading
from persontime.sources.formats.files import at_home, find_files, format_of
from persontime.sources.names import matching
from persontime.sources.omop.folder import file_of
from persontime.sources.reader import Reader
from persontime.sources.table import Field, SourceTable
from persontime.study.source import Location, Omop, Reading

_VOCABULARY = ("concept_ancestor", "concept_relationship")


@dataclass(frozen=True)
class CdmTable:
    """A kind of record: its table, and the columns of its concept, its start and its end."""

    table: str
    concept: str
    start: str
    end: str | None = None
    person: str = "person_id"


DOMAINS = {
    "condition": CdmTable("condition_occurrence", "condition_concept_id", "condition_start_date", "condition_end_date"),
    "drug": CdmTable("drug_exposure", "drug_concept_id", "drug_exposure_start_date", "drug_exposure_end_date"),
    "procedure": CdmTable("procedure_occurrence", "procedure_concept_id", "procedure_date", "procedure_end_date"),
    "measurement": CdmTable("measurement", "measurement_concept_id", "measurement_date"),
    "observation": CdmTable("observation", "observation_concept_id", "observation_date"),
    "device": CdmTable(
        "device_exposure", "device_concept_id", "device_exposure_start_date", "device_exposure_end_date"
    ),
    "visit": CdmTable("visit_occurrence", "visit_concept_id", "visit_start_date", "visit_end_date"),
}
COHORT = CdmTable("cohort", "cohort_definition_id", "cohort_start_date", "cohort_end_date", "subject_id")
OBSERVATION = ("observation_period", "observation_period_start_date", "observation_period_end_date")


class Cdm:
    """Finds the model's tables, whatever their letter case and format, and reads them."""

    def __init__(self, reader: Reader, omop: Omop) -> None:
        self.reader, self.omop = reader, omop
        self._tables = {} if omop.folder else self._database_tables()
        if omop.folder and not (reader.folder_of(omop.folder) / at_home(omop.folder)).is_dir():
            raise StudyError(
                f'[omop] folder: there is no folder "{omop.folder.as_posix()}". A path starts from the study file.'
            )

    def _database_tables(self) -> dict[str, dict[str, Any]]:
        omop = self.omop
        name = omop.file.as_posix() if omop.file else omop.database or ""
        with reading(name):
            path = find_files(self.reader.folder_of(omop.file), omop.file, "[omop] file")[0] if omop.file else None
            if path and (format_of(path) not in ("sqlite", "duckdb")):
                raise StudyError(
                    f"[omop] file: {name} is not a DuckDB or SQLite database. For files, use the key folder."
                )
        with connect(path, name, Location(database=omop.database), "omop") as connection:
            return {table: {"table": table} for table in tables_of(connection)}

    def keys(self, table: str) -> dict[str, Any] | None:
        """The keys of a section that reads one of the tables, or None if it is not there."""
        shared = {key: getattr(self.omop, key) for key in Reading.model_fields}
        if folder := self.omop.folder:
            with reading(folder.as_posix()):
                path = self.reader.folder_of(folder) / at_home(folder)
                file = file_of(self._qualified(table), path, folder, self.reader.notes)
            return shared | {"file": file} if file else None
        found = matching(self._qualified(table), self._tables)
        return shared | self._tables[found[0]] if found else None

    def _qualified(self, table: str) -> str:
        omop = self.omop
        schema = (omop.vocabulary_schema if table in _VOCABULARY else None) or omop.cdm_schema
        table = omop.cohort_table if table == "cohort" else table
        return f"{schema}.{table}" if schema and not omop.folder and "." not in table else table

    def required(self, table: str) -> dict[str, Any]:
        """The keys for a table that must be there."""
        if keys := self.keys(table):
            return keys
        setting = "cohort_table" if table == "cohort" else "folder" if self.omop.folder else "cdm_schema"
        elsewhere = [name for name in self._tables if name.lower().endswith(f".{table}")]
        hint = f" There is {elsewhere[0]}." if elsewhere else ""
        raise StudyError(f'[omop]: there is no table "{self._qualified(table)}".{hint} Check {setting}.')

    def open(self, table: str, where: str | None = None) -> tuple[SourceTable, Location]:
        """One of the tables, and the location to take its rows with."""
        location = Location(**self.required(table), where=where)
        return self.reader.open(location, "omop"), location

    def rows(self, table: SourceTable, location: Location, fields: dict[str, Field]) -> pl.DataFrame:
        """Typed rows. A model is a machine's output, so a value that cannot be read stops the run."""
        notes = self.reader.notes
        known = len(notes)
        with reading(table.name):
            rows = table.rows(location, "omop", fields).collect(engine="streaming")
        notes[known:] = [note for note in notes[known:] if note.topic != "where"]
        for name in [name for name in fields if f"{name}.unreadable" in rows.columns]:
            if len(wrong := rows.select("row", f"{name}.unreadable").drop_nulls()):
                row, text = wrong.row(0)
                kind = {"time": "a date", "condition": "true or false"}.get(fields[name].role, "a number")
                raise StudyError(
                    f'{table.locate(row)}, column "{fields[name].expression}": "{text}" is not {kind} '
                    f"({len(wrong):,} in all). Correct the values, or list them in missing under [omop]."
                )
        return rows.select("row", *fields)
