"""When the cells of a table become known, and what stands in them until then."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from persontime.cohort.loading.inputs import PERSONS, Input
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import NEVER, Ints, Mask
from persontime.errors import StudyError
from persontime.sources import Field, SourceTable
from persontime.sources.names import matching
from persontime.sources.samples import ID, may_hold_dates, with_names_of, with_rows
from persontime.study.records import Outcome

STARTS = ("at", "start")
# With fewer rows than this, two columns can agree by chance.
_ENOUGH_ROWS = 20


class Dated(NamedTuple):
    """A column's values, the tick at which each becomes known (`-NEVER` for always), and the value until then."""

    values: pl.Series
    known: Ints
    until_known: Any


class ColumnUse(NamedTuple):
    """A key of the study that reads one of a table's own columns, `by_name` or in an expression."""

    key_path: str
    section: str
    key: str
    column: str
    by_name: bool = False


def readings_of(read: Input) -> Iterator[ColumnUse]:
    """Each column that each key of a section reads."""
    where = [Field("condition", read.source.where, "where")] if read.source.where else []
    for field in (each for each in [*where, *read.fields.values()] if each.role != "id"):
        for column in read.table.columns_in(field.expression):
            by_name = matching(str(field.expression).strip('"'), [column]) != []
            bridged = by_name and field.key == "start" and getattr(read.source, "bridge", None)
            key_path = f"[{read.section}] bridge" if bridged else field.key_path(read.section)
            yield ColumnUse(key_path, read.section, field.key, column, by_name)


@dataclass(frozen=True)
class Dating:
    """Some rows of one table, with the sections that read it."""

    rows: pl.DataFrame
    reads: Sequence[Input]
    timeline: Timeline

    @cached_property
    def columns(self) -> dict[str, Dated]:
        """The columns that can lie in the future: times, and the numbers and flags of the persons that go with one."""
        declared = (name for read in self.reads for name in read.source.known_in_advance)
        fixed = {column for name in declared for column in self._table.columns_in(name)}
        fixed |= {each.column for each in self._readings if each.key == "birth"}
        names = [name for name in dict.fromkeys(each.column for each in self._readings) if name not in fixed]
        found: dict[str, Dated] = {}
        for find in (self._as_time, self._as_number, self._as_flag):
            found |= {name: dated for name in names if name not in found and (dated := find(name))}
        return found

    def dates(self, read: Input) -> dict[ColumnUse, Ints]:
        """When each reading of a section becomes known. The earliest `at` or `start` is the date of a record."""
        dates = {each: self.columns[each.column].known for each in readings_of(read) if each.column in self.columns}
        starts = [each for each in dates if each.key in STARTS]
        several = self.rows[ID].is_duplicated().sum() >= _ENOUGH_ROWS
        if starts and several and not any(self._varies(each.column) for each in starts):
            # A date that all of a person's records share, such as their entry, is not that of the record.
            passed = [ID, *read.source.known_in_advance, *(each.column for each in dates if each.key == "end")]
            for name in (name for name in self.rows.columns if name not in passed and self._varies(name)):
                if (time := self._as_time(name)) and time.until_known is not None:
                    dates = {each: known for each, known in dates.items() if each not in starts}
                    dates[ColumnUse(f"[{read.section}]", read.section, "at", name, True)] = time.known
        return dates

    @cached_property
    def _readings(self) -> list[ColumnUse]:
        return [each for read in self.reads for each in readings_of(read)]

    @cached_property
    def _table(self) -> SourceTable:
        return with_rows(with_names_of([read.table for read in self.reads]), self.rows)

    @cached_property
    def _times(self) -> list[tuple[Input, Field, list[str]]]:
        times = [(read, field) for read in self.reads for field in read.fields.values() if field.role == "time"]
        return [(read, field, read.table.columns_in(field.expression)) for read, field in times]

    @cached_property
    def _bounds(self) -> dict[str, list[Ints]]:
        return {key: [self._ticks(each) for _, each, _ in self._times if each.key == key] for key in ("entry", "exit")}

    def _read(self, field: Field, table: SourceTable | None = None) -> pl.DataFrame:
        source = self.reads[0].source.model_copy(update={"where": None, "code_lists": {}})
        return (table or self._table).rows(source, self.reads[0].section, {"value": field}).collect()

    def _ticks(self, field: Field, table: SourceTable | None = None) -> Ints:
        return self.timeline.ticks(self._read(field, table)["value"], -NEVER)[0]

    def _own(self, name: str, role: Any) -> pl.DataFrame:
        """A column as it is written, though a derived one may have taken its name."""
        table = with_rows(self._table, self.rows, derived=False)
        return self._read(Field(role, name, "at", far_dates=True), table)

    def _varies(self, name: str) -> bool:
        return self.rows.select(ID, name).n_unique() > self.rows[ID].n_unique()

    def _as_time(self, name: str) -> Dated | None:
        uses = [(read, field) for read, field, columns in self._times if columns == [name]]
        named = any(matching(str(field.expression).strip('"'), [name]) for _, field in uses)
        numbers = self.timeline.kind == "numbers"
        with suppress(StudyError):
            if named or numbers or may_hold_dates(self.rows[name]):
                found = self._own(name, "time")
                values, unreadable = found["value"], found.get_column("value.unreadable", default=pl.Series())
                known = self.timeline.ticks(values, -NEVER)[0]
                timed = numbers and (any(self._is_moved(known, *use) for use in uses) or self._is_followed(known))
                if named or (timed if numbers else values.count() > unreadable.count()):
                    return self._dated(name, values, known)
        return None

    def _is_moved(self, own: Ints, read: Input, field: Field) -> bool:
        """Whether a number is a time that a section moves, as in `treated - 180`, not one on another clock."""
        steps = np.unique((own - self._ticks(field))[own > -NEVER])
        latest = max(self._ticks(each).max(initial=-NEVER) for _, each, _ in self._times)
        in_range = len(steps) == 1 and np.median(own[own > -NEVER]) <= latest
        return bool(read.section != PERSONS and in_range and steps[0] > self.timeline.ticks_in(self.timeline.unit))

    def _is_followed(self, own: Ints) -> bool:
        """Whether a number is a time of follow-up: never after the person's own exit, but often after another's."""
        entry = np.max([np.full_like(own, -NEVER), *self._bounds["entry"]], axis=0)
        exits = np.min([np.full_like(own, NEVER), *self._bounds["exit"]], axis=0)
        given = (own > -NEVER) & (exits > -NEVER)
        by_chance = np.searchsorted(np.sort(exits[exits > -NEVER]), own[given]).sum() / max(len(own), 1)
        # A rounded age at entry is also before the exit, but only half of the time after the entry.
        later = by_chance >= _ENOUGH_ROWS and (own > entry)[given].mean() > 0.75
        return bool(later and (own > exits)[given].sum() <= 0.02 * by_chance)

    def _as_number(self, name: str) -> Dated | None:
        """A number from which a time is computed is known at that time. A code that only chooses one is not."""
        uses = [field for read, field, columns in self._times if name in columns and self.reads[0].section == PERSONS]
        with suppress(StudyError):
            if uses and (values := self._own(name, "number")["value"]).drop_nulls().n_unique() > 2:
                larger = with_rows(self._table, self.rows.with_columns((values + 1).alias(name)))
                pairs = [(self._ticks(field), self._ticks(field, larger)) for field in uses]
                moved = [at for at, later in pairs if 4 * ((later > at) & (at > -NEVER)).sum() > (at > -NEVER).sum()]
                return self._dated(name, values, np.min(moved, axis=0)) if moved else None
        return None

    def _dated(self, name: str, values: pl.Series, known: Ints) -> Dated:
        # An empty exit would be a future that nobody has. The latest is one, and a stray gap does not change that.
        ends = any(each.key == "exit" and each.column == name for each in self._readings)
        return Dated(values, known, values.max() if values.null_count() <= 0.02 * ends * len(values) else None)

    @cached_property
    def _events(self) -> list[tuple[list[str], Ints, Mask, bool]]:
        """For each record of the persons table: the columns that decide on it, its ticks, who has it, and whether
        it is an outcome or falls on the exit."""
        events = []
        for read, field, columns in self._times:
            if field.key in STARTS and self.reads[0].section == PERSONS:
                at, where = self._ticks(field), read.source.where
                held = self._read(Field("condition", where or True, "where"))["value"].fill_null(False).to_numpy()
                last = np.any([at == each for each in self._bounds["exit"]], axis=0) | (at == -NEVER)
                final = isinstance(read.source, Outcome) or last.mean() > 0.98
                named = read.table.columns_in(where or True) or (columns if final else [])
                events.append((named, at, held & (at > -NEVER), final))
        return events

    def _as_flag(self, name: str) -> Dated | None:
        """A flag, such as `died`, has one value where there is no record, and never has it where there is one."""
        for named, at, happened, final in self._events:
            # Where everyone has the date, as with an exit, only the section's `where` says who has the record.
            complete = (at == -NEVER).mean() < 0.1
            without = ~happened if complete else at == -NEVER
            unnamed = final and not complete and min(without.sum(), happened.sum()) >= _ENOUGH_ROWS
            if (unnamed or (name in named and (final or not complete))) and without.any() and happened.any():
                values = self._own(name, "level")["value"]
                usual = values.filter(without).mode().sort()[0]
                same = values.eq_missing(usual).to_numpy()
                plain = len(named) == 1 or not usual if complete else same[without].mean() > 0.98
                if plain and not same[happened].any():
                    return Dated(values, at, usual)
        return None
