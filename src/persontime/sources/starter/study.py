"""Puts the guesses about each table together into a study."""

import os
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from persontime.errors import StudyError
from persontime.sources.databases.fetching import connect, tables_of
from persontime.sources.failures import reading
from persontime.sources.formats.files import find_files, format_of
from persontime.sources.starter.draft import Draft
from persontime.sources.starter.follow_up import FollowUpColumns, follow_up
from persontime.sources.starter.omop import draft_omop
from persontime.sources.starter.profile import Profile, in_sql, means, profile
from persontime.sources.starter.records import Linked, add_observation, add_records, linked
from persontime.study.source import Location

_MOST_LEVELS = 12
_DATA_SUFFIXES = (
    ".csv",
    ".tsv",
    ".gz",
    ".parquet",
    ".arrow",
    ".feather",
    ".xlsx",
    ".xls",
    ".dta",
    ".sav",
    ".sas7bdat",
    ".xpt",
)


def draft_study(paths: Sequence[Path], folder: Path) -> Draft:
    """A study of the tables in these files or folders, to be saved in `folder`."""
    sources = [source for path in paths for source in _sources(path, folder)]
    draft = Draft()
    draft.comment("A first study, written from a look at the data. Check each line that says Guessed.")
    if {"person", "observation_period"} <= {title.lower() for title, _ in sources}:
        draft_omop(draft, folder, sources)
        return draft
    tables = [profile(folder, title, keys) for title, keys in sources]
    persons = max(tables, key=_likeness_to_persons)
    if not persons.named("id") and (cells := next(filter(_cell_columns, tables), None)):
        _add_cells(draft, cells)
        unused = [table for table in tables if table is not cells]
    else:
        unused = _add_cohort(draft, persons, [table for table in tables if table is not persons])
    for table in unused:
        draft.remark(f"{table.title} was left out, since it has no person ids with times.")
    return draft


def _sources(path: Path, folder: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each table in a file or folder: its title, and the keys that read it."""
    inside = sorted(each for each in path.iterdir() if each.suffix.lower() in _DATA_SUFFIXES) if path.is_dir() else []
    if inside and not all(each.name.startswith("part") for each in inside):
        yield from (source for each in inside for source in _sources(each, folder))
        return
    with reading(str(path)):
        first = find_files(Path(), path, "init")[0]
        form, file = format_of(first), _relative(path, folder)
    if form in ("sqlite", "duckdb"):
        with connect(first, file, Location(), "persons") as connection:
            names = {sql: name for name, sql in reversed(tables_of(connection).items())}
        yield from ((name.rpartition(".")[2], {"file": file, "table": name}) for name in sorted(names.values()))
    elif form == "workbook" and len(sheets := _sheets(first, file)) > 1:
        yield from ((sheet, {"file": file, "sheet": sheet}) for sheet in sheets)
    else:
        yield path.name.split(".")[0], {"file": file}


def _sheets(path: Path, name: str) -> list[str]:
    from persontime.sources.formats.sheets.workbook import sheets_of

    return sheets_of(path, name)


def _relative(path: Path, folder: Path) -> str:
    if path.is_absolute() and not path.is_relative_to(folder.resolve()):
        return path.as_posix()
    return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()


def _person_id(table: Profile) -> str | None:
    unique = [name for name, ids in table.ids.items() if not ids.has_nulls() and ids.is_unique().all()]
    return table.named("id", unique)


def _likeness_to_persons(table: Profile) -> tuple[bool, ...]:
    return (
        bool(_person_id(table)),
        bool(table.named("birth")),
        means(table.title.rstrip("sS"), "id"),
        bool(table.named("sex")),
    )


def _cell_columns(table: Profile) -> tuple[str, str] | None:
    events = table.named("count", table.numbers)
    time = table.named("person_time", [name for name in table.numbers if name != events and name.lower() != "year"])
    return (events, time) if events and time and not table.dates else None


def _add_cells(draft: Draft, table: Profile) -> None:
    events, time = _cell_columns(table) or ("", "")
    draft.section("cells")
    draft.keys(table.keys)
    draft.key("events", events, "the table is already tabulated, and this counts its events.")
    draft.key("person_time", time, "this is person-time, in years.")
    draft.add_rates("rates", [name for name in table.rows.columns if name not in (events, time)][:2])


def _add_cohort(draft: Draft, persons: Profile, others: list[Profile]) -> list[Profile]:
    person_id = _person_id(persons)
    if not person_id and (repeated := persons.named("id", list(persons.ids))):
        draft.remark(
            f'In {persons.title}, "{repeated}" is repeated or empty, so each row was taken as a person of its own. '
            "If persons have several rows, add a file with one row for each. CHECK THIS."
        )
    dated = any(table.dates for table in (persons, *others))
    times = follow_up(persons, dated=dated, person_id=person_id)
    ids = persons.ids[person_id].alias(person_id) if person_id else pl.Series(dtype=pl.String)
    records = [each for table in others if (each := linked(table, ids, dated=dated))]
    observation = next((each for each in records if each.is_observation), None)
    if any(each.is_impossible for each in records) or persons.unreadable or _ends_early(persons, times):
        draft.key("on_invalid", "exclude", "some records are impossible, so their persons are left out.")
    _add_time(draft, persons, times, records, observation)
    draft.section("persons")
    draft.keys(persons.keys)
    draft.key("id", person_id)
    draft.key("birth", times.birth)
    draft.key("entry", times.entry, "follow-up starts here.")
    draft.key("exit", times.exit, "follow-up ends here.")
    if observation:
        add_observation(draft, observation)
    exposures = _add_own_events(draft, persons, times)
    exposures += filter(None, [add_records(draft, each) for each in records if each is not observation])
    if not any(line.startswith("[outcomes.") for line in draft.lines):
        _add_exit_as_outcome(draft, persons, times)
    _add_analyses(draft, persons, times, exposures)
    return [table for table in others if not any(each.table is table for each in records)]


def _ends_early(persons: Profile, times: FollowUpColumns) -> bool:
    columns = [name for name in (times.birth, times.entry, times.exit) if name in persons.rows.columns]
    return any(
        persons.precedes(str(late), str(early)) for index, early in enumerate(columns) for late in columns[index + 1 :]
    )


def _add_time(
    draft: Draft, persons: Profile, times: FollowUpColumns, records: list[Linked], observation: Linked | None
) -> None:
    ends = [persons.rows.get_column(times.exit, default=pl.Series([0]))] if times.exit else []
    ends += [observation.table.rows[observation.end or ""]] if observation else []
    needs_start, needs_end = times.entry is None and not observation, all(end.has_nulls() for end in ends)
    if not (times.unit or needs_start or needs_end):
        return
    seen = [
        persons.rows[name]
        for name in (times.entry, times.exit, *times.others)
        if isinstance(name, str) and name in persons.rows
    ]
    seen += [each.table.rows[name] for each in records for name in (each.start, each.end) if name]
    bounds = [bound for times_seen in seen for bound in _bounds(times_seen)]
    if not bounds and (needs_start or needs_end):
        raise StudyError(
            f"No column of {persons.title} looks like a date or a time of follow-up. "
            "Add the files that say when each person was observed and when the outcomes happened."
        )
    draft.section("time")
    draft.key("unit", times.unit, "the times are numbers, and this is what 1 means. CHECK THIS.")
    draft.key(
        "start", min(bounds) if needs_start else None, "nothing says when follow-up starts, so the earliest time."
    )
    draft.key("end", max(bounds) if needs_end else None, "some follow-up has no end, so the latest time.")


def _bounds(times: pl.Series) -> list[Any]:
    """The earliest and the latest time, widened to whole days for timestamps."""
    first, last = times.min(), times.max()
    if isinstance(first, datetime) and isinstance(last, datetime):
        return [first.date(), last.date() + timedelta(days=1)]
    return [first, last] if times.count() else []


def _add_own_events(draft: Draft, persons: Profile, times: FollowUpColumns) -> list[str]:
    """Writes the events that the persons table itself holds, and returns the exposures among them."""
    exposures = []
    for name in times.others:
        if means(name, "censor"):
            draft.section("censor", name)
            draft.key("at", name, "follow-up stops here.")
        elif means(name, "treatment"):
            exposures.append(draft.section("exposures", f"being_{name}" if name.endswith("ed") else name))
            draft.key("start", name, "the person is exposed from here on.")
        elif not persons.is_complete(name):
            draft.section("outcomes", "death" if means(name, "death") else name)
            draft.key("at", name, "the time of an outcome, and empty for those without it.")
            draft.key("fatal", means(name, "death") or None)
    statuses = [
        name for name in (*persons.flags, *persons.numbers) if means(name, "event") and name not in times.others
    ]
    for name in statuses if times.exit else ():
        own_time = next((time for time in times.others if time.lower().replace("time", "stat") == name.lower()), None)
        test = in_sql(name) if persons.rows[name].dtype == pl.Boolean else f"{in_sql(name)} <> 0"
        draft.section("outcomes", name)
        draft.key("at", own_time or times.exit)
        draft.key("where", test, "this means that follow-up ended with the outcome.")
    return exposures


def _add_exit_as_outcome(draft: Draft, persons: Profile, times: FollowUpColumns) -> None:
    if at := next(iter(times.others), times.exit):
        draft.section("outcomes", "event")
        draft.key("at", at, "no column says when an outcome happened, so this does. A where says who had it.")
        if code := persons.named("code", persons.numbers):
            draft.key("where", f"{in_sql(code)} <> 0", "any code but 0 is the outcome.")
    else:
        raise StudyError("No column looks like the time of an outcome. Add the file that holds the outcomes.")


def _add_analyses(draft: Draft, persons: Profile, times: FollowUpColumns, exposures: list[str]) -> None:
    splits = [sex] if (sex := persons.named("sex")) and persons.rows[sex].n_unique() <= _MOST_LEVELS else []
    if times.birth and persons.is_complete(times.birth):
        splits.append(draft.add_age_bands("age_band" if "age" in map(str.lower, persons.rows.columns) else "age"))
    draft.add_rates("rates", splits)
    for exposure in exposures:
        draft.add_rates(f"by_{exposure}", [exposure])
