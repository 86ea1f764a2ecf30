"""Guesses what a table of persons' records is: observation, an exposure or an outcome."""

from dataclasses import dataclass

import polars as pl

from persontime.sources.names import quoted
from persontime.sources.starter.draft import Draft
from persontime.sources.starter.profile import Profile, in_sql, means


@dataclass(frozen=True)
class Linked:
    """A table with the persons' ids and a time."""

    table: Profile
    id: str
    start: str
    end: str | None

    @property
    def is_observation(self) -> bool:
        """Whether the table's name says that it holds the periods of observation."""
        return self.end is not None and means(self.table.title, "observation")

    @property
    def is_impossible(self) -> bool:
        """Whether some record ends before it starts, has no id, or has a date that cannot be read."""
        backward = self.end is not None and self.table.precedes(self.end, self.start) > 0
        return backward or self.table.unreadable or not self.table.is_complete(self.id)


def linked(table: Profile, ids: pl.Series, *, dated: bool) -> Linked | None:
    """The table with its column of person ids, which is the one that shares most with the persons table."""
    shares = {name: values.is_in(ids.implode()).sum() for name, values in table.ids.items()}
    own = max(shares, key=lambda name: (shares[name], name.lower() == ids.name.lower()), default=None)
    if own is None or not shares[own]:
        return None
    times = table.dates if dated else [name for name in table.numbers if name != own and not means(name, "supply")]
    if not times:
        return None
    start = table.named("entry", times) or times[0]
    later = [name for name in times if name != start and table.precedes(start, name) > table.precedes(name, start)]
    end = table.named("exit", [name for name in times if name != start]) or next(iter(later if dated else ()), None)
    return Linked(table, own, start, end)


def add_observation(draft: Draft, records: Linked) -> None:
    """Writes `[observation]`."""
    draft.section("observation")
    _add_source(draft, records, "its name suggests the periods in which each person is observed.")
    draft.key("start", records.start)
    draft.key("end", records.end)


def add_records(draft: Draft, records: Linked) -> str | None:
    """Writes an exposure, and returns its name, or else an outcome."""
    table = records.table
    supply = table.named("supply", table.numbers)
    if not supply and not means(table.title, "treatment"):
        draft.section("outcomes", table.title)
        _add_source(draft, records, "each person's first record is an outcome.")
        _add_commonest_code(draft, table)
        draft.key("at", records.start)
        draft.comment("To count later records too, add repeat = true and a clean_window.")
        return None
    name = draft.section("exposures", table.title)
    _add_source(draft, records, "its records are periods of exposure.")
    _add_commonest_code(draft, table)
    draft.key("start", records.start)
    draft.key(*(("supply", supply) if supply else ("end", records.end)))
    if supply and not (table.rows[supply].fill_null(0) > 0).all():
        draft.key("default_supply", "30 days", "what a fill with an empty or zero supply covers.")
    return name


def _add_source(draft: Draft, records: Linked, guess: str) -> None:
    draft.keys(records.table.keys | {"file": (records.table.keys["file"][0], guess)})
    draft.key("id", records.id)


def _add_commonest_code(draft: Draft, table: Profile) -> None:
    column = table.named(
        "code", [each.name for each in table.rows if each.dtype in (pl.String, pl.Int64) and each.count()]
    )
    if column and table.rows[column].n_unique() > 1:
        code = table.rows[column].drop_nulls().mode().sort()[0]
        draft.key("where", f"{in_sql(column)} = {quoted(str(code))}", "the most common code. Put your own here.")
