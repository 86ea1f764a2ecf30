"""Shows where single persons' time and records went."""

from collections.abc import Iterable
from functools import partial
from numbers import Real
from typing import Unpack

import polars as pl

from persontime.api.individuals import closing_notes, open_persons
from persontime.api.logs import log_warnings
from persontime.api.studies import StudyLike
from persontime.cohort.cohort import Cohort
from persontime.cohort.individuals.accounts import KEY, gather_accounts
from persontime.cohort.individuals.listing import column_names, level_columns, written_times
from persontime.cohort.ledger.booking import AT_RISK
from persontime.cohort.resources import ResourceOptions, Resources, resources_of
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import START, STOP, Totals, add_all
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.report.explanation import Explanation

Id = str | int | float

_STRETCH_COLUMNS = ("id", "member", "outcome", "start", "end", "person_time", "events", "rule")
_MOST_IDS_SHOWN = 5


def explain(study: StudyLike, person: Id | Iterable[Id], **resources: Unpack[ResourceOptions]) -> Explanation:
    """The timeline of one person or several: which time and which records counted, and why the rest did not.

    `person` is an id, or a list of ids. Where the study has no ids, it is the row number, from 1.
    Print the result to read it. Its tables are `stretches`, `records`, `persons`, `covariates` and `definitions`.
    """
    explanation, notes = trace(study, person, resources_of(resources))
    log_warnings(note for note in notes if note.warning)
    return explanation


def trace(study: StudyLike, person: Id | Iterable[Id], resources: Resources) -> tuple[Explanation, list[Note]]:
    """What `explain` and the command line share."""
    ids, notes = _as_texts(person), list[Note]()
    with open_persons(study, resources, "explain") as cohort:
        cohort.narrow_to(ids)
        found = add_all(cohort.stream(partial(gather_accounts, ids, _splits(cohort)), notes))
    _refuse_unknown(ids, found, cohort)
    return _explanation(ids, found, cohort), closing_notes(cohort, notes)


def _splits(cohort: Cohort) -> tuple[Split, ...]:
    """Covariates have a table of their own."""
    return cohort.named(name for name in cohort.splits if name not in cohort.plan.covariates)


def _as_texts(person: object) -> list[str]:
    several = isinstance(person, Iterable) and not isinstance(person, str | bytes)
    texts = []
    for each in person if several else [person]:  # type: ignore[attr-defined]
        if isinstance(each, bool) or not isinstance(each, str | Real):
            raise StudyError(f"person: an id is text or a number, not {each!r}.")
        texts.append(each.strip() if isinstance(each, str) else str(each).removesuffix(".0"))
    if not texts:
        raise StudyError("person: name at least one id.")
    return list(dict.fromkeys(texts))


def _refuse_unknown(ids: list[str], found: Totals, cohort: Cohort) -> None:
    known = set(found["persons"]["id"].cast(pl.String)) if "persons" in found else set()
    if unknown := [f'"{text}"' for text in ids if text not in known]:
        section = cohort.design.persons
        assert section
        listed = ", ".join(unknown[:_MOST_IDS_SHOWN]) + (", ..." if len(unknown) > _MOST_IDS_SHOWN else "")
        how = f'Write an id as it is in the column "{section.id}".'
        raise StudyError(
            f"There is no person {listed} in {cohort.table.name}"
            + (", among the rows that [persons] where keeps. " if section.where else ". ")
            + (how if section.id else "The study has no ids, so a person is known by their row number, from 1.")
        )


def _explanation(ids: list[str], found: Totals, cohort: Cohort) -> Explanation:
    timeline, splits = cohort.timeline, _splits(cohort)
    # An id that the persons table repeats is invalid, and is shown once.
    persons = found["persons"].sort(_in_order(pl.col("id"), ids), "member", "birth")
    persons = persons.unique(["id", "member"], keep="first", maintain_order=True)
    key = pl.col(KEY).struct
    pieces = found["stretches"].sort(
        _in_order(key["id"], ids), key["member"], _in_order(key["outcome"], cohort.outcomes), START
    )
    no_records = persons.clear().select("id", "member", at="birth", rule=pl.lit(""), outcome=pl.lit(""))
    records = found.get("records", no_records).sort(
        _in_order(pl.col("id"), ids),
        "member",
        _in_order(pl.col("outcome"), cohort.outcomes),
        "at",
        pl.col("rule") == "duplicate",
    )
    ticks = [persons["birth"], persons["entry"], pieces[START], timeline.recorded_ends(pieces[STOP]), records["at"]]
    birth, entry, start, end, at = written_times(timeline, *(column.to_numpy() for column in ticks))
    time = timeline.in_unit(pieces[STOP] - pieces[START], timeline.unit)
    stretches = pieces.select(key.unnest(), "events", start=start, end=end, person_time=time).select(_STRETCH_COLUMNS)
    persons = persons.with_columns(birth=birth, entry=entry, eligible=_written(persons, cohort, "eligible")["eligible"])
    records = records.select("id", "member", "outcome", at=at, counted=pl.col("rule") == AT_RISK, rule="rule")
    persons, stretches, records = (_shown(table, cohort) for table in (persons, stretches, records))
    columns = column_names(splits, stretches.columns)
    return Explanation(
        persons,
        stretches.hstack(level_columns(pieces, splits, stretches.columns)),
        records,
        tuple(columns.values()),
        timeline.kind,
        timeline.counting,
        timeline.unit,
        tuple(columns[name] for name in (*cohort.design.exposures, *cohort.design.states) if name in columns),
        _evidence(found.get("covariates"), ids, cohort, "covariate", list(cohort.plan.covariates), "at"),
        _evidence(found.get("definitions"), ids, cohort, "definition", list(cohort.design.events), "at", "record"),
    )


def _evidence(
    rows: pl.DataFrame | None, ids: list[str], cohort: Cohort, key: str, names: list[str], *times: str
) -> pl.DataFrame:
    if rows is None:
        return pl.DataFrame()
    rows = rows.sort(
        _in_order(pl.col("id"), ids), "member", _in_order(pl.col(key), names), pl.exclude("id", "member", key)
    )
    return _shown(_written(rows, cohort, *times), cohort)


def _shown(rows: pl.DataFrame, cohort: Cohort) -> pl.DataFrame:
    return rows if cohort.has_members else rows.drop("member")


def _written(rows: pl.DataFrame, cohort: Cohort, *times: str) -> pl.DataFrame:
    written = written_times(cohort.timeline, *(rows[name].to_numpy() for name in times))
    return rows.with_columns(**dict(zip(times, written, strict=True)))


def _in_order(column: pl.Expr, order: list[str]) -> pl.Expr:
    return column.cast(pl.String).cast(pl.Enum(order))
