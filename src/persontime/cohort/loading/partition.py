"""Links records to their persons and divides them into batches, the unit of work."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from persontime.cohort.loading.fields import fields_of
from persontime.cohort.loading.ids import IdIndex
from persontime.cohort.loading.inputs import PERSONS
from persontime.cohort.loading.members import Members, runs
from persontime.cohort.tallies import PERSON
from persontime.engine.arrays import Ints, zeros
from persontime.engine.ordering import order_by_group
from persontime.sources.spool import narrow

BATCH_PERSONS = 1 << 18
# Persons with many records each make smaller batches, to bound a thread's memory.
_BATCH_RECORDS = 1 << 19
# Dividing this many rows at a time stays within the processor's cache.
_CHUNK_ROWS = 1 << 19

# `map`, or a thread pool's.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True)
class RawBatch:
    """Some persons and all their records. A record's `_person` is its person's index among them."""

    persons: pl.DataFrame
    repeated: Ints
    records: Mapping[str, pl.DataFrame]
    # Who they are, if these are the rows of members.
    members: Members | None = None

    def copied(self, person: Ints, members: Members | None = None) -> "RawBatch":
        """A batch with a copy of each of these persons, who are in order and may come several times."""
        counts = np.bincount(person, minlength=self.persons.height)
        first, records = np.cumsum(counts) - counts, {}
        for section, rows in self.records.items():
            own = rows[PERSON].to_numpy()
            row, copy = runs(first[own], counts[own])
            records[section] = rows[row].with_columns(pl.Series(PERSON, copy, pl.Int32))
        return RawBatch(self.persons[person], np.flatnonzero(np.isin(person, self.repeated)), records, members)


class Arriving(NamedTuple):
    """At most so many rows, which are divided as they come, so that they are never held twice."""

    height: int
    schema: pl.Schema
    chunks: Iterable[pl.DataFrame]


Tables = dict[str, pl.DataFrame | Arriving]


class Partition:
    """Persons held in memory with all their records: a whole study, a bucket from disk, or a part of a cluster's."""

    def __init__(self, tables: Tables, own_tables: Collection[str], mapper: Mapper) -> None:
        """Takes the rows out of `tables`, by section, so that each is freed once it is divided."""
        persons = tables.pop(PERSONS)
        assert isinstance(persons, pl.DataFrame)
        self._persons, self._schemas = persons, dict[str, pl.Schema]()
        each = sum(rows.height for rows in tables.values()) / max(self._persons.height, 1)
        self._persons_per_batch = max(min(BATCH_PERSONS, int(_BATCH_RECORDS / max(each, 1))), 1)
        # At least one, so that even nobody has tallies.
        self._count = max(math.ceil(self._persons.height / self._persons_per_batch), 1)
        self._divided: dict[str, list[list[pl.DataFrame]]] = {}
        # For each section with a table of its own: how many of its records found a person, and how many did not.
        self.linked: dict[str, tuple[int, int]] = {}
        for section in list(tables):
            self._add(section, tables.pop(section), section in own_tables, mapper)
        self._repeated = self._by_id.repeated if "id" in self._persons.columns else zeros(0)
        for index in ("_by_id", "_by_text", "_find_rows"):
            vars(self).pop(index, None)

    def batches(self) -> list[Callable[[], RawBatch]]:
        """For each batch, a function that any thread may call to get its rows."""
        return [partial(self._batch, batch) for batch in range(self._count)]

    def _batch(self, batch: int) -> RawBatch:
        start, size = batch * self._persons_per_batch, self._persons_per_batch
        records = {section: _joined(parts[batch], self._schemas[section]) for section, parts in self._divided.items()}
        repeated = self._repeated[(self._repeated >= start) & (self._repeated < start + size)] - start
        return RawBatch(self._persons.slice(start, size), repeated, records)

    def _add(self, section: str, rows: pl.DataFrame | Arriving, own_table: bool, mapper: Mapper) -> None:
        """Divides a section's rows. Those that come from the persons table are found by their row."""
        key = "id" if own_table else "row"
        find = self._index(rows.schema[key]).find if own_table else self._find_rows
        self._schemas[section] = pl.Schema({**{k: v for k, v in rows.schema.items() if k != "id"}, PERSON: pl.Int32()})
        batches = self._divided[section] = [list[pl.DataFrame]() for _ in range(self._count)]
        found = unknown = 0
        chunks = rows.chunks if isinstance(rows, Arriving) else rows.iter_slices(_CHUNK_ROWS)
        for divided, edges in mapper(partial(self._divide, find, key), chunks):
            for batch in np.flatnonzero(np.diff(edges)).tolist():
                batches[batch].append(divided.slice(edges[batch], edges[batch + 1] - edges[batch]))
            unknown += _records_in(divided.slice(0, edges[0]))
            found += _records_in(divided.slice(edges[0]))
        if own_table:
            self.linked[section] = found, unknown

    @cached_property
    def _by_id(self) -> IdIndex:
        return IdIndex(self._persons["id"])

    @cached_property
    def _by_text(self) -> IdIndex:
        return IdIndex(self._persons["id"].cast(pl.String))

    @cached_property
    def _find_rows(self) -> Callable[[pl.Series], Ints]:
        rows = self._persons["row"]
        if len(rows) and rows[-1] == len(rows) - 1 and rows.is_sorted():
            # A row is its own index. Rows past the last are those that `where` dropped from the end of the table.
            return lambda own: np.where(own.to_numpy() < len(rows), own.to_numpy().astype(np.int64), -1)
        return IdIndex(rows).find

    def _index(self, ids: pl.DataType) -> IdIndex:
        return self._by_text if self._persons["id"].dtype.is_integer() and not ids.is_integer() else self._by_id

    def _divide(
        self, find: Callable[[pl.Series], Ints], key: str, rows: pl.DataFrame
    ) -> tuple[pl.DataFrame, list[int]]:
        """The rows in order of batch, and where each batch begins. Those of unknown persons come before the first."""
        position = find(rows[key])
        # Compiled kernels index by person without checking bounds.
        assert position.max(initial=-1) < self._persons.height
        batch = position // self._persons_per_batch
        person = pl.Series(PERSON, (position - batch * self._persons_per_batch).astype(np.int32))
        rows = pl.DataFrame([*(narrow(column) for column in rows if column.name != "id"), person])
        if (batch[1:] >= batch[:-1]).all():
            return rows, np.searchsorted(batch, np.arange(self._count + 1)).tolist()
        order, offsets = order_by_group(batch + 1, self._count + 1)
        return rows.rechunk()[pl.Series(order.astype(np.uint32))], offsets[1:].tolist()


def _joined(parts: list[pl.DataFrame], schema: pl.Schema) -> pl.DataFrame:
    rows = pl.concat(parts, how="vertical_relaxed", rechunk=True) if parts else pl.DataFrame(schema=schema)
    return pl.DataFrame([column.cast(schema[column.name]) for column in rows])


def _records_in(rows: pl.DataFrame) -> int:
    """A row with several `at` columns is a record for each that it fills."""
    moments = fields_of("at", rows.columns)
    return sum(rows[name].count() for name in moments) if len(moments) > 1 else rows.height
