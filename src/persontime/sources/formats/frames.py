"""Reads tables that bring their own types: those in memory, and Parquet and Arrow files."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from persontime.errors import StudyError
from persontime.sources.failures import first_line
from persontime.sources.formats.limits import check_columns
from persontime.sources.scan import Scan
from persontime.sources.spool import BYTES_A_CELL, Spool

_PARTITIONS = (
    ("0|-?[1-9][0-9]{0,17}", pl.Int64()),
    ("[0-9]{4}-[0-9]{2}-[0-9]{2}", pl.Date()),
    ("(?i)true|false", pl.Boolean()),
)
# The log that marks each kind of table, and what reads it.
_LAKES = {
    "a Delta Lake": ("_delta_log", "polars.read_delta()"),
    "an Iceberg": ("metadata/*.metadata.json*", "polars.scan_iceberg()"),
    "a Hudi": (".hoodie", "Spark"),
}


def scan_parquet(paths: list[Path], name: str, *, partitioned: bool = False) -> Scan:
    """A lazy scan of Parquet files. Folders such as `year=2020` become columns."""
    refuse_lake_tables(paths, name)
    stored = pl.read_parquet_schema(paths[0])
    # Nanoseconds end in 2262, so the 9999-12-31 of an INT96 timestamp needs a coarser unit.
    schema = {column: _in_microseconds(dtype) for column, dtype in stored.items()}
    folders = {key: schema.get(key, dtype) for key, dtype in _partition_types(paths).items()}
    rows = pl.scan_parquet(
        paths,
        glob=False,
        schema=schema,
        cast_options=pl.ScanCastOptions(datetime_cast="nanosecond-downcast"),
        hive_partitioning=partitioned,
        hive_schema=folders if partitioned else None,
    )
    return _lazy(name, rows, rows.select(pl.len()).collect().item())


def _in_microseconds(dtype: pl.DataType) -> pl.DataType:
    return pl.Datetime("us", dtype.time_zone) if isinstance(dtype, pl.Datetime) and dtype.time_unit == "ns" else dtype


def _partition_types(paths: list[Path]) -> dict[str, pl.DataType]:
    """A folder's value keeps its spelling, as the codes 0389 and 389 differ."""
    values: dict[str, set[str]] = {}
    for key, _, value in (part.partition("=") for path in paths for part in path.parent.parts if "=" in part):
        values.setdefault(key, set()).update({value} - {"__HIVE_DEFAULT_PARTITION__", ""})
    return {
        key: next((dtype for form, dtype in _PARTITIONS if all(re.fullmatch(form, t) for t in texts)), pl.String())
        for key, texts in values.items()
    }


def refuse_lake_tables(paths: list[Path], name: str) -> None:
    """Refuses Parquet files that only a log can read rightly."""
    for folder in {folder for path in paths for folder in path.absolute().parents}:
        for kind, (log, reader) in _LAKES.items():
            if any(folder.glob(log)):
                raise StudyError(
                    f"{name} belongs to {kind} table, whose Parquet files still hold the rows that were deleted or "
                    f"replaced.\nName it as spark_table, or read it with {reader} and then pass it as data or save it "
                    "as plain Parquet."
                )


def scan_arrow(path: Path, name: str, spool: Spool) -> Scan:
    """An Arrow (Feather) file or stream."""
    with path.open("rb") as file:
        is_file = file.read(6) == b"ARROW1"
    rows = pl.scan_ipc(path, glob=False) if is_file else spool.table(_batches_of_stream(path, name))[0].lazy()
    return _lazy(name, rows, rows.select(pl.len()).collect().item())


def _batches_of_stream(path: Path, name: str) -> Iterator[pl.DataFrame]:
    import pyarrow as pa

    try:
        with path.open("rb") as file, pa.ipc.open_stream(file) as stream:
            yield from arrow_batches(stream)
    except pa.ArrowException as error:
        raise StudyError(f"{name} could not be read: {first_line(error)}. Check that it is complete.") from None


def arrow_batches(reader: Any) -> Iterator[pl.DataFrame]:
    """The batches of an Arrow reader, of which the first is empty."""
    yield pl.DataFrame(reader.schema.empty_table())
    yield from map(pl.DataFrame, reader)


def _lazy(name: str, rows: pl.LazyFrame, height: int) -> Scan:
    check_columns(len(rows.collect_schema()), name)
    return Scan(name, rows, height * len(rows.collect_schema()) * BYTES_A_CELL)


def data_name(section: str) -> str:
    """What messages call a table that a section holds in `data`."""
    return f"the data of [{section}]"


def scan_data(data: Any, section: str) -> Scan:
    """A Polars, pandas or Arrow table, or a dict of columns."""
    name = data_name(section)
    if isinstance(data, pl.LazyFrame):
        # A query may give its rows in another order each time, and rows are known by their number.
        data = data.collect()
    elif hasattr(data, "iloc") and hasattr(data, "columns"):
        data = _from_pandas(data)
    elif isinstance(data, dict) or hasattr(data, "__arrow_c_stream__"):
        try:
            data = data if isinstance(data, pl.DataFrame) else pl.DataFrame(data, strict=False)
        except (TypeError, ValueError) as error:
            raise StudyError(f"[{section}] data is not a table: {first_line(error)}.") from None
    else:
        advice = " To read a file, use the key file." if isinstance(data, str | Path) else ""
        raise StudyError(
            f"[{section}] data should be a pandas, Polars or Arrow table, not {type(data).__name__}.{advice}"
        )
    return Scan(name, data, int(data.estimated_size()))


def _from_pandas(table: Any) -> pl.DataFrame:
    """A pandas table. A named index is a column, and a column of mixed types is text."""
    if any(name is not None and name not in table.columns for name in table.index.names):
        table = table.reset_index()
    return pl.DataFrame([_from_pandas_column(values).alias(str(name)) for name, values in table.items()])


def _from_pandas_column(values: Any) -> pl.Series:
    if str(values.dtype) == "category" and values.cat.ordered and values.cat.categories.dtype.kind not in "iufb":
        levels = [str(level) for level in values.cat.categories]
        return pl.Series(values.cat.rename_categories(levels)).cast(pl.String).cast(pl.Enum(levels))
    if not str(values.dtype).startswith(("period", "interval")):
        with suppress(TypeError, ValueError, OverflowError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
            column = pl.Series(values)
            if not column.dtype.is_nested() and column.dtype not in (pl.Object, pl.Binary, pl.Extension):
                return column
    texts = [None if empty else str(each) for each, empty in zip(values, values.isna(), strict=True)]
    return pl.Series(texts, dtype=pl.String)
