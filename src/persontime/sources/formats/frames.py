"""Reads tables that bring their own types: those in memory, and Parquet and Arrow files."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from persontime.errors import StudyError
from persontime.sources.failures import first_line
from persontime.sources.scan import BYTES_A_CELL, Scan


def scan_parquet(paths: list[Path], name: str, *, partitioned: bool = False) -> Scan:
    """A lazy scan of Parquet files. Folders such as `year=2020` become columns."""
    rows = pl.scan_parquet(paths, glob=False, hive_partitioning=partitioned)
    return _lazy(name, rows, rows.select(pl.len()).collect().item())


def scan_arrow(path: Path, name: str) -> Scan:
    """An Arrow (Feather) file or stream."""
    with path.open("rb") as file:
        is_file = file.read(6) == b"ARROW1"
    rows = pl.scan_ipc(path, glob=False) if is_file else pl.read_ipc_stream(path).lazy()
    return _lazy(name, rows, rows.select(pl.len()).collect().item())


def _lazy(name: str, rows: pl.LazyFrame, height: int) -> Scan:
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
