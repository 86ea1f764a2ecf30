"""Guesses what a table of persons' records is: observation, an exposure or an outcome."""

import glob
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import polars as pl

from persontime.sources.names import matching, quoted
from persontime.sources.starter.draft import Blank, Draft, one_of
from persontime.sources.starter.meanings import means, named
from persontime.sources.starter.profile import NEARLY_ALL, Profile, in_sql

_LONGEST_SUPPLY = 400
_LONG_PERIOD = timedelta(days=180)


@dataclass(frozen=True)
class Linked:
    """A table with the persons' ids and a time."""

    table: Profile
    id: str | Blank
    start: str | Blank
    end: str | Blank | None

    @property
    def times(self) -> list[pl.Series]:
        """The columns that may be its start and its end."""
        choices = [each.candidates if isinstance(each, Blank) else [each] for each in (self.start, self.end) if each]
        return [self.table.rows[name] for names in choices for name in names]

    @property
    def is_impossible(self) -> bool:
        """Whether some record has no id, a date that cannot be read, or a period that ends before it starts."""
        start, end, table = self.start, self.end, self.table
        backward = isinstance(start, str) and isinstance(end, str) and table.precedes(end, start) > 0
        lacks_id = isinstance(self.id, str) and not table.is_complete(self.id)
        return (backward and not self.is_outcome) or table.unreadable or lacks_id

    @cached_property
    def is_exposure(self) -> bool:
        """Whether its name or its columns are those of a treatment."""
        return means(self.table.title, "treatment") or bool(self._days("supply"))

    @cached_property
    def is_outcome(self) -> bool:
        """Whether its name or its columns are those of illness, care or death."""
        has_codes = bool(_code_columns(self.table, "diagnosis"))
        return not self.is_exposure and (has_codes or means(self.table.title, "disease", "care", "death"))

    @property
    def supply(self) -> str | Blank | None:
        """The column of the days that each fill covers."""
        supplies = self._days("supply") or ([] if self.end else self._days("days"))
        question = "For how many days does each record last? Or write, say, length = '30 days' in place of this line."
        if supplies or self.end or means(self.table.title, "lasting"):
            return one_of(supplies, question)
        return Blank(question, [name for name in self._days() if not means(name, "id", "code")])

    def _days(self, meaning: str | None = None) -> list[str]:
        """The columns whose values could be days of supply."""
        rows = self.table.rows
        names = self.table.numbers if meaning is None else named(meaning, self.table.numbers)
        return [name for name in names if self.table.holds(pl.col(name).is_between(0, _LONGEST_SUPPLY)) and rows.height]


def linked(table: Profile, own: str | Blank, *, dated: bool) -> Linked | None:
    """The table with its start and end, or None if it has no time."""
    times = table.dates if dated else [name for name in table.numbers if not means(name, "id", "supply", "code")]
    times = [name for name in times if name != own and not means(name, "birth")]
    times = [name for name in times if not means(name, "clerical")] or times
    times = [name for name in times if means(table.title, "death") or not means(name, "death")] or times
    if not times:
        return None
    ends = named("exit", times) if len(times) > 1 else []
    free = [name for name in times if name not in ends] or times
    starts = [name for name in free if means(name, "entry", "occurred")] or free
    starts = table.distinct([name for name in starts if table.filled(name) >= NEARLY_ALL] or starts)
    if dated and len(times) == 2 and not ends and table.in_order(*times) != table.in_order(*times[::-1]):
        first, last = times if table.in_order(*times) else times[::-1]
        starts, ends = ([first], [last]) if first in starts else (starts, [])
    ends = [
        name for name in ends if name not in starts and any(table.in_order(start, name) for start in starts)
    ] or ends
    start = one_of(starts, "When did each record happen, or start?")
    assert start
    return Linked(table, own, start, one_of(table.distinct(ends), "When does each period end?"))


def observation_among(records: Sequence[Linked], persons: Profile, *, needed: bool) -> Linked | None:
    """The table of the periods in which persons are observed, by its name or, if one is `needed`, by its values."""
    periods = [each for each in records if each.end and not each.is_exposure]
    periods = [each for each in periods if not _code_columns(each.table, "diagnosis")]
    if by_name := [each for each in periods if means(each.table.title, "observation")]:
        return max(by_name, key=_persons_in)
    wide = [each for each in periods if _persons_in(each) >= NEARLY_ALL * persons.rows.height and _lasts_long(each)]
    wide = [each for each in wide if not each.is_outcome and not each.table.named("code")]
    return wide[0] if needed and len(wide) == 1 else None


def _persons_in(records: Linked) -> int:
    return records.table.ids[records.id].n_unique() if isinstance(records.id, str) else 0


def _lasts_long(records: Linked) -> bool:
    if not (isinstance(records.start, str) and isinstance(records.end, str) and records.start in records.table.dates):
        return False
    length = pl.col(records.end).cast(pl.Date) - pl.col(records.start).cast(pl.Date)
    return bool(records.table.rows.select((length > _LONG_PERIOD).fill_null(True).mean() > 0.5).item())


def add_observation(draft: Draft, records: Linked) -> None:
    """Writes `[observation]`."""
    draft.section("observation")
    _add_source(draft, records, "these are the periods in which each person is observed.")
    draft.key("start", records.start)
    draft.key("end", records.end)


def add_outcome(draft: Draft, records: Linked) -> None:
    """Writes an outcome."""
    draft.section("outcomes", records.table.title)
    _add_source(draft, records, "each person's first record is an outcome.")
    if means(records.table.title, "death"):
        draft.key("at", records.start)
        draft.key("fatal", True)
        return
    _add_commonest_code(draft, records.table, "diagnosis")
    draft.key("at", records.start)
    draft.comment("To count later records too, add repeat = true and a clean_window.")


def add_exposure(draft: Draft, records: Linked) -> str:
    """Writes an exposure, and returns its name."""
    table, supply = records.table, records.supply
    name = draft.section("exposures", table.title)
    _add_source(draft, records, "its records are periods of exposure.")
    _add_commonest_code(draft, table, "product")
    draft.key("start", records.start)
    if supply:
        draft.key("supply", supply, "the days that each fill covers.")
    else:
        draft.key("end", records.end)
    if isinstance(supply, str) and not (table.rows[supply].fill_null(0) > 0).all():
        draft.key("default_supply", "30 days", "what a fill with an empty or zero supply covers.")
    return name


def _add_source(draft: Draft, records: Linked, guess: str) -> None:
    file, of_parts = records.table.keys["file"]
    draft.keys(records.table.keys | {"file": (file, f"{of_parts[:-1]}, and {guess}" if of_parts else guess)})
    draft.key("id", records.id)


def _code_columns(table: Profile, meaning: str) -> list[str]:
    names = [name for name in named(meaning, table.ids) if table.filled(name) and name not in table.flags]
    return [name for name in names if not re.search("version|type|seq|num$", name, re.IGNORECASE)]


def _add_commonest_code(draft: Draft, table: Profile, meaning: str) -> None:
    columns = _code_columns(table, meaning) or _code_columns(table, "code")
    series = defaultdict(list)
    for name in columns:
        series[name.rstrip("0123456789")].append(name)
    if not series:
        return
    stem, members = max(series.items(), key=lambda each: sum(map(table.filled, each[1])))
    codes = pl.concat([table.ids[name] for name in members]).drop_nulls()
    column = members[0]
    if len(members) > 1:
        column = next(name for name in ("any_code", "any_of_the_codes") if not matching(name, table.rows.columns))
        pattern = f"{glob.escape(stem)}[0-9]*"
        fits = [name for name in table.rows.columns if re.match(f"{re.escape(stem)}[0-9]", name)] == members
        draft.entry("column_groups", column, pattern if fits else members)
    if codes.n_unique() > 1 or len(members) > 1:
        code = codes.mode().sort()[0]
        draft.key("where", f"{in_sql(column)} = {quoted(code)}", "the most common code. Put your own here.")
