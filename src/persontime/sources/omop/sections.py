"""Writes `[omop]`, `concepts` and `cohort` out as ordinary sections."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources.names import matching
from persontime.sources.omop.cdm import COHORT, DOMAINS, OBSERVATION, Cdm, CdmTable
from persontime.sources.omop.concept_sets import ConceptSetItem, concepts_of, listed_ids, read_concept_set
from persontime.sources.reader import Reader
from persontime.sources.scan import Scan
from persontime.sources.table import Field, SourceTable
from persontime.sources.values.dates import from_partial
from persontime.study.design import RECORD_GROUPS, Design
from persontime.study.exposures import States
from persontime.study.people import Persons
from persontime.study.records import EventsRule, Outcome, Periods
from persontime.study.source import Source

AnyDesign = TypeVar("AnyDesign", bound=Design)

_SEXES = {8507: "Male", 8532: "Female"}
_BIRTH = ("year_of_birth", "month_of_birth", "day_of_birth")
_RECORDED_BIRTH = "birth_as_recorded"
_COLUMNS_READ = " ".join(
    [
        *(*_BIRTH, *OBSERVATION, "birth_datetime gender_concept_id death_date days_supply descendant_concept_id"),
        *(f"{each.person} {each.concept} {each.start} {each.end}" for each in (*DOMAINS.values(), COHORT)),
        "ancestor_concept_id concept_id_1 concept_id_2 relationship_id invalid_reason",
    ]
)
"""What is fetched from a database besides the columns that the study names."""


def resolved(design: AnyDesign, reader: Reader, columns: Iterable[str] = ()) -> AnyDesign:
    """The design with a table and columns in every section."""
    if hasattr(design, "analyses"):
        reader.fetch_only(design, columns, _COLUMNS_READ)
    if design.omop and reader.numbers:
        raise StudyError("[time] unit: the times of [omop] are dates. Remove unit.")
    cdm = Cdm(reader, design.omop) if design.omop else None
    changes: dict[str, Any] = {
        group: {name: _expanded(section, f"{group}.{name}", cdm) for name, section in getattr(design, group).items()}
        for group in RECORD_GROUPS
    }
    changes["observation"] = _expanded(design.observation, "observation", cdm)
    if design.persons and design.persons.supplies_times:
        raise StudyError("[persons] takes no concepts or cohort. To study a cohort, put it under [require.NAME].")
    if cdm is None:
        return design
    if design.observation is None:
        table, start, end = OBSERVATION
        changes["observation"] = Periods(**cdm.required(table), id="person_id", start=start, end=end)
    persons = design.persons or Persons()
    if not persons.has_table:
        own = {"data": _persons(cdm), "id": persons.id or "person_id", "birth": persons.birth or "birth_date"}
        if own["birth"] == "birth_date" and cdm.omop.partial_birth in ("middle", "end"):
            # Read as it was recorded, an imputed birth can be kept from falling after the first record.
            own |= {"birth": _RECORDED_BIRTH, "partial_birth": cdm.omop.partial_birth}
        changes["persons"] = persons.model_copy(update=own)
    if cdm.omop.death != "ignore" and not _treats_death(design) and cdm.keys("death"):
        death = EventsRule(**cdm.required("death"), id="person_id", at=["death_date"])
        changes[cdm.omop.death] = {**changes[cdm.omop.death], "death": death}
    return design.model_copy(update=changes)


def _treats_death(design: Design) -> bool:
    outcome = design.outcomes.get("death")
    return "death" in design.competing or "death" in design.censor or bool(outcome and outcome.fatal)


def _expanded(section: Any, name: str, cdm: Cdm | None) -> Any:
    if isinstance(section, States):
        moves = {state: _expanded(each, f"{name}.to.{state}", cdm) for state, each in section.to.items()}
        section = section.model_copy(update={"to": moves})
    if not isinstance(section, Source) or not section.supplies_times:
        return section
    if cdm is None:
        raise StudyError(f'[{name}]: concepts and cohort need an [omop] section, such as [omop] folder = "cdm".')
    keys = {"data": _records(cdm, section, name), "id": "person_id", "concepts": None, "cohort": None, "domain": None}
    defaults = {key: column for key, column in _time_columns(section).items() if getattr(section, key) is None}
    return section.model_copy(update=keys | defaults)


def _time_columns(section: Source) -> dict[str, Any]:
    if not isinstance(section, Periods):
        lasts = isinstance(section, Outcome) and section.cohort and section.length is None
        return {"at": ["start_date"]} | ({"end": "end_date"} if lasts else {})
    if section.end is not None or section.length is not None or section.supply is not None:
        return {"start": "start_date"}
    if section.default_supply or section.stockpile_by or "stockpile" in section.model_fields_set:
        return {"start": "start_date", "supply": "days_supply"}
    return {"start": "start_date", "end": "end_date"}


def _named_columns(cdm: Cdm, table: SourceTable, taken: Iterable[str]) -> dict[str, Field]:
    named = [column for column in table.columns if cdm.reader.names(column) and not matching(column, taken)]
    return {column.lower(): Field("level", column, column) for column in named}


def _persons(cdm: Cdm) -> Scan:
    table, location = cdm.open("person")
    numbers = [name for name in (*_BIRTH, "gender_concept_id") if name == _BIRTH[0] or matching(name, table.columns)]
    fields = {"person_id": Field("id", "person_id", "person")} | {
        name: Field("number", name, "person") for name in numbers
    }
    if matching("birth_datetime", table.columns):
        fields["birth_datetime"] = Field("time", "birth_datetime", "person")
    rows = cdm.rows(table, location, fields | _named_columns(cdm, table, fields))
    absent = [name for name in (*_BIRTH, "gender_concept_id", "birth_datetime") if name not in rows.columns]
    rows = rows.with_columns(pl.lit(None).alias(name) for name in absent)
    sex = pl.col("gender_concept_id").cast(pl.Int64).replace_strict(_SEXES, default=None, return_dtype=pl.String)
    rows = rows.with_columns(*_births(cdm, rows, table), sex=sex)
    rows = rows.with_columns(death_date=_deaths(cdm, rows["person_id"])).drop("row")
    unfetched = [column for column in table.columns if not matching(column, rows.columns)]
    return Scan(table.name, rows, int(rows.estimated_size()), locator=table.locate, unfetched=unfetched)


def _births(cdm: Cdm, persons: pl.DataFrame, table: SourceTable) -> list[pl.Series]:
    year, month, day = (pl.col(name).cast(pl.Int64).replace(0, None) for name in _BIRTH)
    stamp = pl.col("birth_datetime").cast(pl.Date)
    agrees = (stamp.dt.year() == year) & (month.is_null() | (stamp.dt.month() == month))
    parts = (
        year,
        month.cast(pl.String).str.zfill(2),
        pl.when(month.is_not_null()).then(day).cast(pl.String).str.zfill(2),
    )
    written = pl.when(year.is_not_null()).then(pl.concat_str(parts, separator="-", ignore_nulls=True))
    texts = persons.select(
        pl.when((month.is_null() | day.is_null()) & agrees).then(stamp.cast(pl.String)).otherwise(written)
    ).to_series()
    births = texts.str.to_date("%Y-%m-%d", strict=False)
    if len(partial := texts.filter(births.is_null()).drop_nulls().unique()):
        rule = cdm.omop.partial_birth or "start"
        imputed = texts.replace_strict(partial, from_partial(partial, rule).cast(pl.Date), default=None)
        if len(wrong := (births.is_null() & imputed.is_null() & texts.is_not_null()).arg_true()):
            raise StudyError(
                f"{table.locate(wrong[0])}: the birth {texts[wrong[0]]} is no date ({len(wrong):,} in all)."
            )
        advice = f"so the {rule} of the year or month was taken. Set partial_birth under [omop] to change that."
        cdm.reader.notes.append(Note.of("omop", "Births with no month or day: ", imputed.count(), f", {advice}"))
        births = births.fill_null(imputed)
    return [births.alias("birth_date"), texts.alias(_RECORDED_BIRTH)]


def _deaths(cdm: Cdm, ids: pl.Series) -> pl.Series:
    if not cdm.keys("death"):
        cdm.reader.notes.append(Note.of("omop", "[omop] has no death table, so no one is known to have died."))
        return pl.repeat(None, len(ids), dtype=pl.Date, eager=True)
    fields = {"id": Field("id", "person_id", "death"), "at": Field("time", "death_date", "death")}
    deaths = cdm.rows(*cdm.open("death"), fields).group_by("id").agg(pl.col("at").min()).drop_nulls("id")
    if deaths["id"].dtype != ids.dtype:
        deaths, ids = deaths.cast({"id": pl.String}), ids.cast(pl.String)
    return ids.to_frame("id").join(deaths, on="id", how="left", maintain_order="left")["at"]


def _concepts(cdm: Cdm, source: Source, key_path: str) -> set[int]:
    if isinstance(source.concepts, Path):
        items = read_concept_set(cdm, source.concepts, key_path)
        items = [replace(item, descendants=item.descendants and source.descendants) for item in items]
    else:
        items = [ConceptSetItem(concept, descendants=source.descendants) for concept in source.concepts or ()]
    return concepts_of(cdm, items, key_path)


def _records(cdm: Cdm, source: Source, section: str) -> Scan:
    """The records of a section's concepts or cohorts, from all the tables that hold any."""
    if source.concepts is None:
        kinds, ids = [COHORT], set(source.cohort or ())
    else:
        kinds = (
            [DOMAINS[source.domain]] if source.domain else [each for each in DOMAINS.values() if cdm.keys(each.table)]
        )
        ids = _concepts(cdm, source, f"[{section}] concepts")
    found = [_records_of(cdm, kind, ids) for kind in kinds or [DOMAINS["condition"]]]
    if not any(len(rows) for _, rows in found):
        message = f"[{section}] {'concepts' if source.concepts else 'cohort'}: no record has any of these ids."
        cdm.reader.notes.append(Note.of("omop", message, warning=True))
    found = [(table, rows) for table, rows in found if len(rows)] or found
    rows = pl.concat([rows for _, rows in found], how="diagonal_relaxed")

    def locate(row: int) -> str:
        for table, own in found:
            if row < len(own):
                return table.locate(own["row"][row])
            row -= len(own)
        return f"the records of [{section}]"

    name = " and ".join(table.name for table, _ in found)
    return Scan(name, rows.drop("row"), int(rows.estimated_size()), locator=locate)


def _records_of(cdm: Cdm, kind: CdmTable, ids: set[int]) -> tuple[SourceTable, pl.DataFrame]:
    table, location = cdm.open(kind.table, f"{kind.concept} IN ({listed_ids(ids)})")
    if kind.end and not matching(kind.end, table.columns):  # Procedures have an end only from version 5.4.
        kind = replace(kind, end=None)
    fields = {
        "person_id": Field("id", kind.person, kind.table),
        "concept_id": Field("number", kind.concept, kind.table),
        "start_date": Field("time", kind.start, kind.table),
        "end_date": Field("time", kind.end or kind.start, kind.table),
    }
    if matching("days_supply", table.columns):
        fields["days_supply"] = Field("number", "days_supply", kind.table)
    rows = cdm.rows(table, location, fields | _named_columns(cdm, table, fields))
    start, end = pl.col("start_date").cast(pl.Date), pl.col("end_date").cast(pl.Date)
    if "days_supply" in fields:
        supply = pl.col("days_supply").cast(pl.Int64)
        end = end.fill_null(pl.when(supply > 0).then(start + pl.duration(days=supply - 1)).cast(pl.Date))
    lasts = kind.table in (DOMAINS["condition"].table, COHORT.table)
    return table, rows.with_columns(start_date=start, end_date=end if lasts else end.fill_null(start))
