"""Puts the guesses about each table together into a study."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from persontime.errors import StudyError
from persontime.sources.starter.cells import add_cells, tabulated
from persontime.sources.starter.draft import Blank, Draft, listed
from persontime.sources.starter.follow_up import FollowUpColumns, follow_up
from persontime.sources.starter.ids import id_in, person_id, persons_table
from persontime.sources.starter.meanings import means
from persontime.sources.starter.omop import draft_omop
from persontime.sources.starter.own_events import add_last_resort, add_onset, add_own_events, remark_unused
from persontime.sources.starter.profile import Profile
from persontime.sources.starter.records import (
    Linked,
    add_exposure,
    add_observation,
    add_outcome,
    linked,
    observation_among,
)
from persontime.sources.starter.tables import find_tables, profiles

_MOST_LEVELS = 12
_OUTBREAK = timedelta(days=366)
_DAILY_CURVE = timedelta(days=60)


def draft_study(paths: Sequence[Path], folder: Path) -> Draft:
    """A study of the tables in these files or folders, to be saved in `folder`."""
    found = find_tables(paths, folder)
    draft = Draft()
    draft.comment("A first study, written from a look at the data. Check each line that says Guessed.")
    if {"person", "observation_period"} <= {table.title.lower() for table in found}:
        draft_omop(draft, folder, next(table.keys for table in found if table.title.lower() == "person"))
        return draft
    tables = profiles(draft, found, folder)
    cells = [each for table in tables if (each := tabulated(table))]
    others = [table for table in tables if not any(each.table is table for each in cells)]
    if any(table.dates or table.named("id") for table in others) or (others and not cells):
        _add_cohort(draft, persons_table(others), tables)
        return draft
    used = add_cells(draft, cells)
    for table in tables:
        if not any(table is each for each in used):
            draft.remark(f"{table.name} was left out, since a study has one table of counts.")
    return draft


def _add_cohort(draft: Draft, persons: Profile, tables: list[Profile]) -> None:
    own_id = person_id(draft, persons, tables)
    records, left_out = _records(persons, own_id, tables)
    dated = any(table.dates for table in (persons, *(each.table for each in records)))
    times = follow_up(persons, dated=dated, alone=not records)
    observation = observation_among(records, persons, needed=times.entry is None)
    records = [each for each in records if each is not observation]
    unknown = [each for each in records if not each.is_exposure and not each.is_outcome]
    # A lone table of records is what the study is about.
    outcomes = [each for each in records if each.is_outcome] or (unknown if len(unknown) == 1 else [])
    treatments = [each for each in records if each.is_exposure]
    used = [*filter(None, [observation]), *outcomes, *treatments]
    if any(each.is_impossible for each in used) or persons.unreadable or _ends_early(persons, times):
        draft.key("on_invalid", "exclude", "some records are impossible, so their persons are left out.")
    span = _add_time(draft, persons, times, records, observation)
    _add_persons(draft, persons, own_id, times)
    if observation:
        add_observation(draft, observation)
    if times.cases_only:
        add_onset(draft, persons, times)
        draft.add_rates("rates", _sex(persons))
        _add_epidemic_curve(draft, span)
    else:
        exposures, left = add_own_events(draft, persons, times)
        for each in outcomes:
            add_outcome(draft, each)
        exposures += [add_exposure(draft, each) for each in treatments]
        if draft.has_outcome:
            remark_unused(draft, left)
        else:
            add_last_resort(draft, persons, times, left)
        _add_rates(draft, persons, times, exposures)
        if not records and times.unit is None and not isinstance(times.entry, str) and span and span <= _OUTBREAK:
            _add_epidemic_curve(draft, span)
    unsure = "nothing tells whether its records are outcomes, exposures or neither"
    left_out += [(each.table, unsure) for each in unknown if not any(each is other for other in outcomes)]
    for table, cause in left_out:
        draft.remark(f"{table.name} was left out, since {cause}.")


def _records(
    persons: Profile, own_id: str | Blank | None, tables: list[Profile]
) -> tuple[list[Linked], list[tuple[Profile, str]]]:
    """The tables of the persons' records, and the others with the reason why they are none."""
    ids = own_id.candidates if isinstance(own_id, Blank) else [own_id] if own_id else []
    others = [table for table in tables if table is not persons]
    links = [[column for name in ids if (column := id_in(table, persons, name))] for table in others]
    dated = bool(persons.dates) or any(table.dates for table, link in zip(others, links, strict=True) if link)
    records, left_out = [], []
    for table, link in zip(others, links, strict=True):
        columns = [each for each in link if isinstance(each, str)]
        own = Blank("Which column holds the id of the person?", columns) if len(link) > 1 else next(iter(link), None)
        if table.rows.columns == persons.rows.columns:
            cause = f"it has the columns of {persons.name}, so it may list them again. What only it records is missed"
            left_out.append((table, cause))
        elif own is None:
            left_out.append((table, f"none of its columns holds the ids of {persons.name}"))
        elif found := linked(table, own, dated=dated):
            records.append(found)
        else:
            left_out.append((table, "its records have no times. Join it to a table that has them"))
    return records, left_out


def _add_persons(draft: Draft, persons: Profile, own_id: str | Blank | None, times: FollowUpColumns) -> None:
    birth = times.birth
    is_coded = isinstance(birth, str) and birth not in persons.rows.columns
    draft.section("persons")
    draft.keys(persons.keys)
    draft.key("id", own_id)
    if is_coded:
        draft.key("birth", birth, "the years of birth count from 1800, as in CPRD.")
        draft.key("partial_birth", None if "partial_birth" in persons.keys else "middle")
    else:
        is_unnamed = isinstance(birth, str) and not means(birth, "birth")
        draft.key("birth", birth, "this is decades before every other date." if is_unnamed else None)
    draft.key("entry", times.entry, "follow-up starts here.")
    draft.key("exit", times.exit, "follow-up ends here.")


def _ends_early(persons: Profile, times: FollowUpColumns) -> bool:
    columns = [
        name for name in (times.birth, times.entry, times.exit) if isinstance(name, str) and name in persons.rows
    ]
    return any(persons.precedes(late, early) for index, early in enumerate(columns) for late in columns[index + 1 :])


def _add_time(
    draft: Draft, persons: Profile, times: FollowUpColumns, records: list[Linked], observation: Linked | None
) -> timedelta | None:
    """Writes `[time]` if it is needed. Returns the time from the first date to the last."""
    seen = [persons.rows[name] for name in (*_columns(persons, times.entry, times.exit), *times.others)]
    seen += [column for each in (*records, *filter(None, [observation])) for column in each.times]
    bounds = [bound for column in seen for bound in _bounds(column)]
    # With numbers, a candidate may be no time at all.
    unsure = isinstance(times.exit, Blank) and times.unit is not None
    is_open = [not unsure and not persons.is_complete(name) for name in _columns(persons, times.exit)]
    closes = (times.exit is not None and not any(is_open)) or (
        observation is not None and not any(column.has_nulls() for column in observation.times)
    )
    needs_start = times.entry is None and not observation
    if not bounds and (needs_start or not closes):
        raise StudyError(
            f"No column of {persons.name} looks like a date or a time of follow-up. "
            "Add the files that say when each person was observed and when the outcomes happened."
        )
    span = max(bounds) - min(bounds) if bounds and isinstance(bounds[0], date) else None
    if times.unit or needs_start or not closes:
        draft.section("time")
    draft.key("unit", times.unit, "the times are numbers, and this is what 1 means.")
    if needs_start and (times.cases_only or (span is not None and span <= _OUTBREAK)):
        draft.key("start", min(bounds), "everyone is followed from the earliest time.")
    elif needs_start:
        periods = [each.table.name for each in records if each.end and not each.is_exposure]
        advice = f" If persons are observed only in the periods of {listed(periods)}, add [observation] too."
        question = f"When does follow-up start for everyone? The earliest time is {min(bounds)}."
        draft.key("start", Blank(question + (advice if periods else "")))
    draft.key("end", None if closes else max(bounds), "some follow-up has no end, so the latest time.")
    return span


def _columns(persons: Profile, *choices: Any) -> list[str]:
    """The columns that some keys name, or may come to name."""
    names = [name for each in choices for name in (each.candidates if isinstance(each, Blank) else [each])]
    return [name for name in names if name in persons.rows.columns]


def _bounds(times: pl.Series) -> list[Any]:
    """The earliest and the latest time, widened to whole days for timestamps."""
    first, last = times.min(), times.max()
    if isinstance(first, datetime) and isinstance(last, datetime):
        # An event at the very start would be history.
        return [first.date() - timedelta(days=first.time() == time()), last.date() + timedelta(days=1)]
    return [first, last] if times.count() else []


def _sex(persons: Profile) -> list[str]:
    return [name for name in persons.named("sex") if persons.rows[name].n_unique() <= _MOST_LEVELS][:1]


def _add_rates(draft: Draft, persons: Profile, times: FollowUpColumns, exposures: list[str]) -> None:
    splits = _sex(persons)
    if times.birth is not None and all(map(persons.is_complete, _columns(persons, times.birth))):
        splits.append(draft.add_age_bands("age_band" if "age" in map(str.lower, persons.rows.columns) else "age"))
    draft.add_rates("rates", splits)
    for exposure in exposures:
        draft.add_rates(f"by_{exposure}", [exposure])


def _add_epidemic_curve(draft: Draft, span: timedelta | None) -> None:
    name = draft.section("scales", "calendar_time")
    draft.key("kind", "calendar")
    draft.key("every", 1)
    draft.key("unit", "years" if span is None or span > 3 * _OUTBREAK else "weeks" if span > _DAILY_CURVE else "days")
    draft.add_rates("epidemic_curve", [name])
