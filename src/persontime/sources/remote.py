"""Tables whose rows stay on a Spark cluster.

Such a table is a Polars query like any other. Sent to an executor, the query reads just the chunk that is fed to it
there, so every rule of reading has one implementation.
"""

import pickle
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import polars as pl
from polars.io.plugins import register_io_source

from persontime.errors import StudyError
from persontime.sources.failures import first_line
from persontime.sources.names import ROW
from persontime.sources.spool import packed

# A number, a name and some bytes: the one shape of row that we give to Spark.
Parcel = tuple[int, str, bytes]
PARCELS = "number long, name string, parcel binary"
# Turns a chunk into parcels. It is given the queries, ready to collect, and the number of the chunk's first row.
Work = Callable[[Sequence[pl.LazyFrame], int], Iterable[Parcel]]

# What each table's queries read in this process at this moment, by the table's token.
_Feed = Callable[[list[str] | None, int | None], Iterable[pl.DataFrame]]
_feeds: dict[str, _Feed] = {}
_ADVICE = (
    ("DirectByteBuffer", "Spark 3.5 cannot use Arrow on Java 21 or later. Run it on Java 17, or use Spark 4."),
    (r"^(\S+: )?\[(?!FAILED_READ|PYTHON)[A-Z_.]+\]", "Check the query that makes the DataFrame or table."),
    ("", "Check that every executor has this version of persontime, and sees the files at the same paths."),
)


@dataclass(frozen=True)
class Chunks:
    """A Spark DataFrame, and what turns one of its partitions into Polars chunks with their row numbers."""

    frame: Any
    read: Callable[[Iterator[Any]], Iterator[pl.DataFrame]]


@dataclass(frozen=True)
class Remote:
    """A table on a cluster. `chunks` takes the columns wanted, and `head` also how many rows."""

    session: Any
    schema: pl.Schema
    chunks: Callable[[list[str]], Chunks]
    head: Callable[[list[str], int], pl.DataFrame]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def query(self) -> pl.LazyFrame:
        """The table, with its row numbers. Collected on the driver, it streams its rows there."""
        _feeds[self.token] = self._to_driver
        return register_io_source(partial(_source, self.token), schema=pl.Schema({ROW: pl.Int64(), **self.schema}))

    def close(self) -> None:
        """Forgets the table."""
        _feeds.pop(self.token, None)

    def map(self, queries: Sequence[pl.LazyFrame], work: Work) -> Any:
        """A Spark DataFrame of the parcels that the work makes of each chunk."""
        chunks = self.chunks(self._columns_of(queries))
        return chunks.frame.mapInArrow(
            partial(_map_chunks, self.token, chunks.read, pickle.dumps(queries), work), PARCELS
        )

    def gather(self, query: pl.LazyFrame) -> pl.DataFrame:
        """The answers of all chunks to a query, in the table's order."""
        with on_cluster():
            parcels = sorted(self.map([query], _answer).collect())
        with _feeding(self.token, lambda columns, rows: ()):
            return pl.concat([*(pl.read_ipc_stream(bytes(parcel)) for _, _, parcel in parcels), query.collect()])

    def _columns_of(self, queries: Sequence[pl.LazyFrame]) -> list[str]:
        """The columns that queries read, which they tell when they are run on nothing."""
        asked: set[str] = set()

        def nothing(columns: list[str] | None, rows: int | None) -> Iterable[pl.DataFrame]:
            asked.update(self.schema if columns is None else columns)
            return ()

        with _feeding(self.token, nothing):
            for query in queries:
                query.collect()
        return [name for name in self.schema if name in asked]

    def _to_driver(self, columns: list[str] | None, rows: int | None) -> Iterator[pl.DataFrame]:
        wanted = [name for name in self.schema if columns is None or name in columns]
        if rows is not None:
            yield self.head(wanted, rows).with_row_index(ROW).select(pl.col(ROW).cast(pl.Int64), *wanted)
            return
        chunks = self.chunks(wanted)
        for row in chunks.frame.mapInArrow(partial(_whole_chunks, chunks.read), PARCELS).toLocalIterator():
            yield pl.read_ipc_stream(bytes(row.parcel))


@contextmanager
def on_cluster() -> Iterator[None]:
    """Turns a Spark job that failed into a message."""
    try:
        yield
    except Exception as error:
        # By name, since a study that does not use Spark must not import it.
        if not type(error).__module__.startswith(("py4j", "pyspark")):
            raise
        causes = re.findall(r"^\s*(?:Caused by: |: )?([\w.]*(?:Error|Exception): .+)$", str(error), re.MULTILINE)
        cause = (causes[-1] if causes else first_line(error))[:300].rstrip(".")
        advice = next(advice for pattern, advice in _ADVICE if re.search(pattern, cause))
        raise StudyError(f"Spark could not finish: {cause}.\n{advice}") from None


def as_batches(parcels: Iterable[Parcel]) -> Iterator[Any]:
    """Parcels as the Arrow batches that Spark takes."""
    import pyarrow as pa

    schema = pa.schema({"number": pa.int64(), "name": pa.string(), "parcel": pa.binary()})
    for parcel in parcels:
        yield pa.record_batch([[value] for value in parcel], schema=schema)


@contextmanager
def _feeding(token: str, feed: _Feed) -> Iterator[None]:
    before, _feeds[token] = _feeds.get(token), feed
    try:
        yield
    finally:
        del _feeds[token]
        if before:
            _feeds[token] = before


def _source(
    token: str, columns: list[str] | None, predicate: pl.Expr | None, rows: int | None, batch_size: int | None
) -> Iterator[pl.DataFrame]:
    needed = None if columns is None else [*columns, *(predicate.meta.root_names() if predicate is not None else ())]
    for chunk in _feeds[token](needed, rows if predicate is None else None):
        chunk = chunk if predicate is None else chunk.filter(predicate)
        yield (chunk if columns is None else chunk.select(columns)).slice(0, rows)


def _map_chunks(
    token: str,
    read: Callable[[Iterator[Any]], Iterator[pl.DataFrame]],
    queries: bytes,
    work: Work,
    batches: Iterator[Any],
) -> Iterator[Any]:
    unpickled = pickle.loads(queries)
    for chunk in read(batches):
        with _feeding(token, lambda columns, rows, chunk=chunk: [chunk]):  # type: ignore[misc]
            parcels = list(work(unpickled, chunk[ROW][0]))
        yield from as_batches(parcels)


def _answer(queries: Sequence[pl.LazyFrame], first_row: int) -> Iterable[Parcel]:
    return [(first_row, "", packed(queries[0].collect()))]


def _whole_chunks(read: Callable[[Iterator[Any]], Iterator[pl.DataFrame]], batches: Iterator[Any]) -> Iterator[Any]:
    return as_batches((0, "", packed(chunk)) for chunk in read(batches))
