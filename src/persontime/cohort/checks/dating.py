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
from persontime.sources.samples import ID, with_names_of, with_rows
from persontime.sources.scan import may_hold_dates
from persontime.study.records import Outcome

STARTS = ("at", "start")
# With fewer rows than this, two columns can agree by chance.
_ENOUGH_ROWS = 20
# A date that chance would put after the exit this often, but that never is, is one that persons had to live to.
_ENOUGH_EXITS = 5


class Dated(NamedTuple):
    """A column's values, the tick at which each becomes known (`-NEVER` for always), and the value until then.

    For a column that is no plain time, `time` is the expression that dates it.
    """

    values: pl.Series
    known: Ints
    until_known: Any
    time: str | None = None


class _Record(NamedTuple):
    """A record in the persons table. It is `final` if it is an outcome or falls on the exit."""

    time: str
    at: Ints
    happened: Mask
    deciding: list[str]
    final: bool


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
    """Some rows of one table, with the sections that read it and, for a table of records, its persons."""

    rows: pl.DataFrame
    reads: Sequence[Input]
    timeline: Timeline
    persons: "Dating | None"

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
        if not (starts and self.persons):
            return dates
        # A date that all of a person's records share, or that is their entry, need not be that of the record.
        several = self.rows[ID].is_duplicated().sum() >= _ENOUGH_ROWS
        shared = several and not any(self._varies(each.column) for each in starts)
        at_entry = all(np.array_equal(dates[each], self._follow_up[0]) for each in starts)
        passed = [ID, *read.source.known_in_advance, *(each.column for each in dates if each.key in (*STARTS, "end"))]
        for name in (name for name in self.rows.columns if name not in passed and (shared or at_entry)):
            time = self._as_time(name)
            if time and time.until_known is not None and (self._varies(name) if shared else self._lived_to(time.known)):
                dates = {each: known for each, known in dates.items() if each not in starts}
                dates[starts[0]._replace(column=name, by_name=True)] = time.known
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

    @cached_property
    def _follow_up(self) -> tuple[Ints, Ints]:
        """For each row, the entry and the exit that the persons table gives."""
        if self.persons:
            entry, exits = self.persons._follow_up
            return entry[self.rows[ID]], exits[self.rows[ID]]
        entry = np.max([np.full(self.rows.height, -NEVER), *self._bounds["entry"]], axis=0)
        given = (np.where(ticks > -NEVER, ticks, NEVER) for ticks in self._bounds["exit"])
        return entry, np.min([np.full(self.rows.height, NEVER), *given], axis=0)

    def _read(self, field: Field, table: SourceTable | None = None) -> pl.DataFrame:
        source = self.reads[0].source.model_copy(update={"where": None, "code_lists": {}})
        return (table or self._table).rows(source, self.reads[0].section, {"value": field}).collect()

    def _ticks(self, field: Field, table: SourceTable | None = None) -> Ints:
        return self.timeline.ticks(self._read(field, table)["value"], -NEVER)[0]

    def _happened(self, read: Input, field: Field, table: SourceTable | None = None) -> Mask:
        held = self._read(Field("condition", read.source.where or True, "where"), table)["value"]
        happened: Mask = held.fill_null(False).to_numpy() & (self._ticks(field, table) > -NEVER)
        return happened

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
                    return self._dated(name, values, self.timeline.ticks(self._labeled(values), -NEVER)[0])
        return None

    def _labeled(self, times: pl.Series) -> pl.Series:
        """Records that are all dated at the end of a year, a quarter or a month stand for it from its first day."""
        if self.persons and times.dtype == pl.Date and times.count() > 1:
            following = times.dt.offset_by("1d")
            for period in ("1y", "1q", "1mo"):
                if (following.dt.truncate(period) == following).all():
                    return times.dt.truncate(period)
        return times

    def _is_moved(self, own: Ints, read: Input, field: Field) -> bool:
        """Whether a number is a time that a section moves, as in `treated - 180`, not one on another clock."""
        steps = np.unique((own - self._ticks(field))[own > -NEVER])
        latest = max(self._ticks(each).max(initial=-NEVER) for _, each, _ in self._times)
        in_range = len(steps) == 1 and np.median(own[own > -NEVER]) <= latest
        return bool(read.section != PERSONS and in_range and steps[0] > self.timeline.ticks_in(self.timeline.unit))

    def _is_followed(self, own: Ints) -> bool:
        """Whether a number of the persons is a time of follow-up. Its least and its greatest may stand for never."""
        inner = (own > own.min(initial=NEVER, where=own > -NEVER)) & (own < own.max(initial=-NEVER))
        by_chance, too_late = self._after_exit(np.where(inner, own, -NEVER))
        return not self.persons and by_chance >= _ENOUGH_ROWS and too_late <= 0.02 * by_chance

    def _lived_to(self, own: Ints) -> bool:
        """Whether persons have a date only if they are still followed after it, unlike a planned one or an end."""
        by_chance, too_late = self._after_exit(own + (own > -NEVER))
        return by_chance >= _ENOUGH_EXITS and too_late <= 0.1 * by_chance

    def _after_exit(self, own: Ints) -> tuple[float, int]:
        """How many times would follow the exit if each person stayed as long as any other, and how many do."""
        entry, exits = self._follow_up
        given, origin = own > -NEVER, np.where(entry > -NEVER, entry, 0)
        # A rounded age at entry is also before the exit, but only half of the time after the entry.
        if (own > entry)[given].sum() <= 0.75 * given.sum():
            return 0, 0
        by_chance = np.searchsorted(np.sort(exits - origin), (own - origin)[given]).sum() / len(own)
        return float(by_chance), int((own > exits).sum())

    def _as_number(self, name: str) -> Dated | None:
        """A number from which a time is computed is known at that time. A code that only chooses one is not."""
        uses = [field for read, field, columns in self._times if name in columns and self.reads[0].section == PERSONS]
        with suppress(StudyError):
            if uses and (values := self._own(name, "number")["value"]).drop_nulls().n_unique() > 2:
                larger = with_rows(self._table, self.rows.with_columns((values + 1).alias(name)))
                pairs = [(self._ticks(field), self._ticks(field, larger)) for field in uses]
                moved = [at for at, later in pairs if 4 * ((later > at) & (at > -NEVER)).sum() > (at > -NEVER).sum()]
                if moved:
                    return self._dated(name, values, np.min(moved, axis=0))._replace(time=str(uses[0].expression))
        return None

    def _dated(self, name: str, values: pl.Series, known: Ints) -> Dated:
        # An empty exit would be a future that nobody has. The latest is one, and a stray gap does not change that.
        ends = any(each.key == "exit" and each.column == name for each in self._readings)
        if values.null_count() > 0.02 * ends * len(values):
            return Dated(values, known, None)
        if not self.persons and len(values) >= _ENOUGH_ROWS and self._least_is_never(name, values, known):
            never: Any = values.min()
            code = f"{never:g}" if values.dtype.is_numeric() else f"'{never}'"
            return Dated(values, known, never, f"NULLIF({name}, {code})")
        return Dated(values, known, values.max())

    def _least_is_never(self, name: str, values: pl.Series, known: Ints) -> bool:
        """Whether a code such as 0 stands for never: many have it, no time is after an exit, and it makes no record."""
        (entry, exits), least = self._follow_up, (values == values.min()).fill_null(False).to_numpy()
        if least.sum() < _ENOUGH_ROWS or (known > entry)[least].any() or (known > exits).mean() > 0.02:
            return False
        coded = with_rows(self._table, self.rows.with_columns(pl.col(name).gather(np.full(len(least), least.argmax()))))
        uses = ((read, field) for read, field, columns in self._times if name in columns)
        return all(field.key in STARTS and not self._happened(read, field, coded).any() for read, field in uses)

    @cached_property
    def _records(self) -> list[_Record]:
        """The earliest first, as a flag that goes with several dates is known at the first of them."""
        records = []
        for read, field, columns in self._times:
            if field.key in (*STARTS, "entry") and not self.persons and (happened := self._happened(read, field)).any():
                at = self._ticks(field)
                last = np.any([at == each for each in self._bounds["exit"]], axis=0) | (at == -NEVER)
                final = field.key != "entry" and (isinstance(read.source, Outcome) or last.mean() > 0.98)
                deciding = read.table.columns_in(read.source.where or True) or (columns if final else [])
                records.append(_Record(str(field.expression), at, happened, deciding, final))
        return sorted(records, key=lambda record: record.at[record.at > -NEVER].mean())

    def _as_flag(self, name: str) -> Dated | None:
        """A flag, such as `died`, has one value where there is no record, and never has it where there is one."""
        values = None
        for time, at, happened, deciding, final in self._records:
            # Where everyone has the date, as with an exit, only the section's `where` says who has the record.
            complete, named = (at == -NEVER).mean() < 0.1, name in deciding
            without = ~happened if complete else at == -NEVER
            if (final or not complete) and min(without.sum(), happened.sum()) >= (1 if named else _ENOUGH_ROWS):
                values = self._own(name, "level")["value"] if values is None else values
                usual = values.filter(without).mode().sort()[0]
                same = values.eq_missing(usual).to_numpy()
                plain = len(deciding) == 1 or not usual if complete and named else same[without].mean() > 0.98
                if plain and not same[happened].any():
                    return Dated(values, at, usual, time) if named or final or self._lived_to(at) else None
        return None
