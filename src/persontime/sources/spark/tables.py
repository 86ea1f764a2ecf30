"""Opens Spark DataFrames, catalog tables and Parquet files as remote tables."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate
from typing import Any

import polars as pl

from persontime.errors import StudyError
from persontime.sources.failures import first_line
from persontime.sources.names import ROW
from persontime.sources.remote import Chunks, Remote
from persontime.sources.scan import Scan
from persontime.sources.spark.sessions import check_session
from persontime.sources.spool import BYTES_A_CELL

CHUNK_ROWS = 1 << 20
_PART = "§part"


def is_spark_frame(data: Any) -> bool:
    """Whether a section's `data` is a Spark DataFrame."""
    return type(data).__module__.startswith("pyspark.sql") and hasattr(data, "printSchema")


def spread_parquet(scan: Scan, session: Any) -> Scan:
    """A scan of Parquet files, read by the executors. They must see the files at the same paths."""
    files = scan.rows.lazy()
    height = files.select(pl.len()).collect().item()

    def chunks(columns: list[str]) -> Chunks:
        starts = session.range(0, height, CHUNK_ROWS, max(-(-height // CHUNK_ROWS), 1))
        return Chunks(starts, partial(_read_slices, files.with_row_index(ROW).select(*columns, ROW), CHUNK_ROWS))

    def head(columns: list[str], rows: int) -> pl.DataFrame:
        return files.head(rows).collect().select(columns or pl.first())

    return _scan(scan.name, Remote(session, files.collect_schema(), chunks, head), height)


def scan_spark(
    frame: Any, name: str, needed: Callable[[str], bool], zone: str | None
) -> tuple[Scan, Callable[[], Any]]:
    """A scan of a Spark DataFrame, and what releases it."""
    check_session(getattr(frame, "sparkSession", None) or frame.sql_ctx.sparkSession)
    from pyspark import StorageLevel
    from pyspark.sql import functions

    kinds = {column: kind for column, kind in frame.dtypes if needed(column)} or dict(frame.dtypes[:1])
    # Without a zone of the study's own, a timestamp is what the session shows.
    casts = {column: "timestamp_ntz" if kind == "timestamp" and not zone else kind for column, kind in kinds.items()}
    # Kept, so that the user's query runs once and every later job sees the same partitions.
    columns = [_column(column).cast(kind).alias(column) for column, kind in casts.items()]
    stored = frame.select(*columns).persist(StorageLevel.DISK_ONLY)
    kept = stored.withColumn(_PART, functions.spark_partition_id())
    counts = dict(kept.groupBy(_column(_PART)).count().collect())
    starts = dict(zip(sorted(counts), accumulate((counts[part] for part in sorted(counts)), initial=0), strict=False))
    schema = _collected(stored.limit(0)).schema

    def chunks(names: list[str]) -> Chunks:
        return Chunks(kept.select(*map(_column, [*names, _PART])), partial(_numbered, starts, schema, CHUNK_ROWS))

    def head(names: list[str], rows: int) -> pl.DataFrame:
        return _collected(kept.select(*map(_column, [*names, _PART])).limit(rows))

    remote = Remote(frame.sparkSession, schema, chunks, head)
    scan = _scan(name, remote, sum(counts.values()))
    scan.unfetched = [column for column in frame.columns if column not in kinds]
    return scan, stored.unpersist


def catalog_table(session: Any, name: str, section: str) -> Any:
    """A table of the session's catalog, as a Spark DataFrame."""
    if session is None:
        raise StudyError(f"[{section}] spark_table: needs Spark. Run the study with --spark MASTER, or spark=session.")
    from pyspark.errors import PySparkException

    try:
        return session.table(name)
    except PySparkException as error:
        raise StudyError(f'[{section}] spark_table: Spark cannot open "{name}": {first_line(error)}.') from None


def _collected(frame: Any) -> pl.DataFrame:
    if hasattr(frame, "toArrow"):
        return pl.DataFrame(frame.toArrow())
    # Spark 3.5 has no public way to Arrow.
    from pyspark.sql.pandas.types import to_arrow_schema

    empty = pl.DataFrame(to_arrow_schema(frame.schema).empty_table())
    return pl.concat([empty, *(pl.DataFrame(batch).cast(empty.schema) for batch in frame._collect_as_arrow())])


def _column(name: str) -> Any:
    from pyspark.sql import functions

    return functions.col("`" + name.replace("`", "``") + "`")


def _scan(name: str, remote: Remote, height: int) -> Scan:
    return Scan(name, remote.query(), height * len(remote.schema) * BYTES_A_CELL, remote=remote)


def _read_slices(files: pl.LazyFrame, size: int, batches: Iterator[Any]) -> Iterator[pl.DataFrame]:
    for batch in batches:
        for start in batch.column(0).to_pylist():
            yield files.slice(start, size).collect().cast({ROW: pl.Int64})


def _numbered(starts: dict[int, int], schema: pl.Schema, size: int, batches: Iterator[Any]) -> Iterator[pl.DataFrame]:
    """One partition's rows, numbered on from the partitions before it."""
    done = 0
    for chunk in _joined(map(pl.DataFrame, batches), size):
        first = starts[chunk[_PART][0]] + done
        typed = chunk.cast({name: schema[name] for name in chunk.columns if name != _PART})
        yield typed.with_columns(pl.int_range(first, first + chunk.height).alias(ROW)).drop(_PART)
        done += chunk.height


def _joined(frames: Iterator[pl.DataFrame], size: int) -> Iterator[pl.DataFrame]:
    """Spark's small batches as chunks of about so many rows."""
    waiting: list[pl.DataFrame] = []
    rows = 0
    for frame in frames:
        waiting.append(frame)
        rows += frame.height
        if rows >= size:
            yield pl.concat(waiting)
            waiting, rows = [], 0
    if rows:
        yield pl.concat(waiting)
