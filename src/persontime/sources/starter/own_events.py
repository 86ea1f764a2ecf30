"""Guesses the outcomes, exposures and censoring that the persons table itself holds."""

import polars as pl

from persontime.sources.names import quoted
from persontime.sources.starter.draft import Blank, Draft, listed, one_of
from persontime.sources.starter.follow_up import FollowUpColumns
from persontime.sources.starter.meanings import means, named
from persontime.sources.starter.profile import Profile, in_sql

_FEW_LEVELS = 6
_WHEN = "When did the outcome happen?"
_WHO = "Whose follow-up ended with the outcome?"


def add_onset(draft: Draft, persons: Profile, times: FollowUpColumns) -> None:
    """Writes the one outcome of a line list. Its other dates are steps in the same illness."""
    onsets = persons.distinct(named("onset", times.others) or times.others)
    draft.section("outcomes", "onset")
    draft.key("at", one_of(onsets, _WHEN), "every row is a case, which begins here.")
    draft.remark(
        "Every row is a case, so read only the counts of events. "
        "A rate needs those who stayed well too, or a table of the population under [cells], with the cases under "
        "[cells.cases.NAME]. For an example of that, type: persontime demo cancer-registry"
    )
    remark_unused(draft, [name for name in times.others if name not in onsets])


def add_own_events(draft: Draft, persons: Profile, times: FollowUpColumns) -> tuple[list[str], list[str]]:
    """Writes what names and values tell. Returns the exposures, and the columns of times that are left."""
    are_moments = times.unit is None or times.birth is not None
    moments = times.others if are_moments else []
    exposures, used = [], named("death", moments)
    if deaths := persons.distinct(used):
        draft.section("outcomes", "death")
        draft.key("at", one_of(deaths, "Which column holds the death?"), "the time of death, if there was one.")
        draft.key("fatal", True)
    for name in [name for name in moments if name not in used]:
        if means(name, "censor"):
            draft.section("censor", name)
            draft.key("at", name, "follow-up stops here.")
        elif means(name, "treatment") and not means(name, "exit"):
            exposures.append(draft.section("exposures", _apart_from_columns(name)))
            draft.key("start", name, "the person is exposed from here on.")
            draft.key("end", _end_of(name, moments), "the exposure ends here.")
            used += filter(None, [_end_of(name, moments)])
        elif means(name, "disease") and not persons.is_complete(name) and _is_an_outcome(name, moments, times):
            draft.section("outcomes", name)
            draft.key("at", name, "the time of an outcome, and empty for those without it.")
        else:
            continue
        used.append(name)
    for name in persons.rows.columns if times.exit else ():
        if (test := _status_test(persons, name)) and not _is_told_by(persons, name, used):
            own = next((time for time in times.others if time.lower().replace("time", "stat") == name.lower()), None)
            draft.section("outcomes", name)
            draft.key("at", own or _exit(times))
            draft.key("where", test, "this means that follow-up ended with the outcome.")
            used += filter(None, [own])
    return exposures, [name for name in times.others if name not in used]


def add_last_resort(draft: Draft, persons: Profile, times: FollowUpColumns, left: list[str]) -> None:
    """Writes an outcome where no name tells of one."""
    sometimes = [name for name in left if not persons.is_complete(name)]
    if sometimes or not times.exit:
        candidates = (sometimes if times.entry is not None else left) or left
        draft.section("outcomes", candidates[0] if len(candidates) == 1 else "event")
        draft.key("at", one_of(candidates, _WHEN) or Blank(_WHEN), "the time of the outcome, if there was one.")
        return
    draft.section("outcomes", "event")
    draft.key("at", _exit(times))
    codes = [name for name in persons.numbers if means(name, "diagnosis") and 0 in persons.levels(name)]
    if len(codes) == 1:
        draft.key("where", f"{in_sql(codes[0])} <> 0", "any code but 0 is the outcome.")
    else:
        tests = [_is_true(persons, name) for name in persons.flags if not means(name, "sex")]
        draft.key("where", Blank(f"{_WHO} If it did for all, delete this line.", tests))


def remark_unused(draft: Draft, times: list[str]) -> None:
    """Names the times of the persons table that the draft does not use."""
    if times:
        draft.remark(f"These times were not used: {listed(times)}. Any of them can be the at of an outcome.")


def _exit(times: FollowUpColumns) -> str | Blank | None:
    return Blank(f"{_WHEN} It is the exit.", times.exit.candidates) if isinstance(times.exit, Blank) else times.exit


def _apart_from_columns(name: str) -> str:
    """A split cannot have the name of a column."""
    return f"being_{name}" if name.endswith("ed") else f"after_{name}"


def _end_of(start: str, moments: list[str]) -> str | None:
    ends = [start.lower().replace("start", word) for word in ("end", "stop")]
    return next((name for name in moments if name != start and name.lower() in ends), None)


def _is_an_outcome(name: str, moments: list[str], times: FollowUpColumns) -> bool:
    """With no follow-up of their own, several dates are more likely steps in one illness than several outcomes."""
    if times.entry is not None and times.exit is not None:
        return True
    return (named("onset", moments) or named("disease", moments)) == [name]


def _is_true(persons: Profile, flag: str) -> str:
    return in_sql(flag) if persons.rows[flag].dtype == pl.Boolean else f"{in_sql(flag)} <> 0"


def _status_test(persons: Profile, name: str) -> str | Blank | None:
    """The condition under which a column says that the outcome happened, or None if it says no such thing."""
    if name in persons.dates or not means(name, "status", "censored"):
        return None
    if name in persons.flags and not means(name, "censored"):
        return _is_true(persons, name)
    if len(levels := persons.levels(name)) < 2 or isinstance(levels[0], float):
        return None
    if len(levels) > _FEW_LEVELS:
        # These are causes, or else a count or a time.
        is_cause = levels[0] == 0 and not means(name, "age", "duration", "date")
        return _is_true(persons, name) if is_cause else None
    tests = {each: f"{in_sql(name)} = {quoted(each) if isinstance(each, str) else each}" for each in levels}
    fatal = [test for each, test in tests.items() if isinstance(each, str) and means(each, "death")]
    any_cause = [_is_true(persons, name)] if levels[0] == 0 and len(levels) > 2 else []
    return fatal[0] if len(fatal) == 1 else Blank(_WHO, [*tests.values(), *any_cause])


def _is_told_by(persons: Profile, status: str, times: list[str]) -> bool:
    """Whether a status only says again who has one of these times."""
    if means(status, "death") and named("death", times):
        return True
    kinds = (persons.rows.select(status, has=pl.col(time).is_not_null()).drop_nulls().unique() for time in times)
    return any(pairs.height == pairs[status].n_unique() and pairs["has"].n_unique() == 2 for pairs in kinds)
