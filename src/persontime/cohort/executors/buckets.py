"""Buckets: all the rows of a share of the persons, packed for a disk or a network."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Self

import numpy as np
import polars as pl

from persontime.cohort.executors.sweeping import new_partition
from persontime.cohort.loading.inputs import Inputs
from persontime.cohort.loading.partition import Partition
from persontime.cohort.resources import Resources
from persontime.engine.arrays import Ints
from persontime.engine.ordering import order_by_group
from persontime.sources.spool import narrow, packed

# Without ids nothing needs to be brought together, so runs of rows stay whole.
_RUN_OF_ROWS = 1 << 16


@dataclass(frozen=True)
class Buckets:
    """How a study's rows are divided, and put together again."""

    count: int
    schemas: Mapping[str, pl.Schema]
    own_tables: frozenset[str]

    @classmethod
    def of(cls, inputs: Inputs, fewest: int) -> Self:
        """At least so many buckets. A prime above 5 also spreads ids that all end in 0."""
        return cls(_prime_from(max(fewest, 7)), {read.section: read.schema for read in inputs}, inputs.own_tables)

    def pack(self, rows: pl.DataFrame) -> Iterator[tuple[int, bytes]]:
        """Some rows of one section, as a parcel for each bucket that has any."""
        keys = self._keys(rows)
        order, offsets = order_by_group(keys - keys // self.count * self.count, self.count)
        rows = pl.DataFrame([_compact(column) for column in rows]).rechunk()[order]
        for number in np.flatnonzero(np.diff(offsets)).tolist():
            yield number, packed(rows[offsets[number] : offsets[number + 1]])

    def unpack(self, parcels: Callable[[str], Iterable[bytes]], resources: Resources) -> Partition:
        """The partition of one bucket, given its parcels for each section."""

        def rows(section: str) -> pl.DataFrame:
            schema = self.schemas[section]
            frames = [pl.read_ipc_stream(parcel) for parcel in parcels(section)] or [pl.DataFrame(schema=schema)]
            return pl.concat(frames, how="vertical_relaxed", rechunk=True).cast(schema)

        return new_partition({section: rows(section) for section in self.schemas}, self.own_tables, resources)

    def _keys(self, rows: pl.DataFrame) -> Ints:
        if "id" not in rows.columns:
            return rows["row"].to_numpy().astype(np.int64) // _RUN_OF_ROWS
        # Whole numbers are not hashed: a bucket's ids then keep an even step, and need no hash table.
        if all(schema["id"].is_integer() for schema in self.schemas.values()):
            return rows["id"].fill_null(0).to_numpy()
        return rows["id"].cast(pl.String).hash(0).to_numpy().view(np.int64)


def _compact(column: pl.Series) -> pl.Series:
    """A column in few bytes, and without codes that mean nothing to another process."""
    if isinstance(column.dtype, pl.Categorical):
        return column.cast(pl.String)
    return narrow(column)


def _prime_from(least: int) -> int:
    return next(n for n in count(least) if all(n % divisor for divisor in range(2, math.isqrt(n) + 1)))
