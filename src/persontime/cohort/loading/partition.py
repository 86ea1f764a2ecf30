"""Links records to their persons and divides them into batches, the unit of work."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from persontime.cohort.loading.fields import fields_of
from persontime.cohort.loading.ids import IdIndex
from persontime.cohort.loading.inputs import PERSONS
from persontime.cohort.loading.members import Members, runs
from persontime.cohort.tallies import PERSON
from persontime.engine.arrays import Ints, zeros
from persontime.engine.ordering import order_by_group

BATCH_PERSONS = 1 << 18
# Persons with many records each make smaller batches, to bound a thread's memory.
_BATCH_RECORDS = 1 << 20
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


class Partition:
    """Persons held in memory with all their records: a whole study, a bucket from disk, or a part of a cluster's."""

    def __init__(self, tables: dict[str, pl.DataFrame], own_tables: Collection[str], mapper: Mapper) -> None:
        """Takes the rows out of `tables`, by section, so that each is freed once it is divided."""
        self._persons = tables.pop(PERSONS)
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
        records = {section: pl.concat(batches[batch]) for section, batches in self._divided.items()}
        repeated = self._repeated[(self._repeated >= start) & (self._repeated < start + size)] - start
        return RawBatch(self._persons.slice(start, size), repeated, records)

    def _add(self, section: str, rows: pl.DataFrame, own_table: bool, mapper: Mapper) -> None:
        """Divides a section's rows. Those that come from the persons table are found by their row."""
        key = "id" if own_table else "row"
        find = self._index(rows[key].dtype).find if own_table else self._find_rows
        chunks = [rows.slice(start, _CHUNK_ROWS) for start in range(0, max(rows.height, 1), _CHUNK_ROWS)]
        divided = list(mapper(partial(self._divide, find, key), chunks))
        self._divided[section] = [
            [batch for batch in batches if batch is not None] or [self._none(rows)]
            for batches in zip(*divided, strict=True)
        ]
        if own_table:
            found = sum(_records_in(batch) for batches in self._divided[section] for batch in batches)
            self.linked[section] = found, _records_in(rows) - found

    @staticmethod
    def _none(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.clear().hstack([pl.Series(PERSON, [], pl.Int32)]).drop("id", strict=False)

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

    def _divide(self, find: Callable[[pl.Series], Ints], key: str, rows: pl.DataFrame) -> list[pl.DataFrame | None]:
        position = find(rows[key])
        # Compiled kernels index by person without checking bounds.
        assert position.max(initial=-1) < self._persons.height
        batch = position // self._persons_per_batch
        person = pl.Series(PERSON, (position - batch * self._persons_per_batch).astype(np.int32))
        rows = pl.DataFrame([*(column for column in rows if column.name != "id"), person])
        # Unknown persons are in batch -1, which sorts first and is left out.
        if (batch[1:] >= batch[:-1]).all():
            edges = np.searchsorted(batch, np.arange(self._count + 1))
        else:
            order, offsets = order_by_group(batch + 1, self._count + 1)
            rows, edges = rows.rechunk()[pl.Series(order.astype(np.uint32))], offsets[1:]
        sizes = zip(edges[:-1].tolist(), np.diff(edges).tolist(), strict=True)
        return [rows.slice(start, size) if size else None for start, size in sizes]


def _records_in(rows: pl.DataFrame) -> int:
    """A row with several `at` columns is a record for each that it fills."""
    moments = fields_of("at", rows.columns)
    return sum(rows[name].count() for name in moments) if len(moments) > 1 else rows.height
