"""Writes rows to one CSV or Parquet file as they come. The file appears whole, or not at all."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import polars as pl

from persontime.errors import StudyError
from persontime.filesystem import NameTaken, whole_file
from persontime.result.columns import to_csv


def check_target(target: Path, *, replace: bool) -> None:
    """Refuses a name that cannot be written, before any work is done."""
    if target.suffix.lower() not in _WRITERS:
        raise StudyError(f"{target}: the name of an export must end in .csv or .parquet.")
    with _writing(target):
        if target.is_dir():
            raise StudyError(f"{target} is a folder. Name a file.")
        if not replace and os.path.lexists(target):
            raise _taken(target)


def write_parts(parts: Iterable[pl.DataFrame], target: Path, *, replace: bool) -> None:
    """Writes one or more frames of one schema, in the format that the target's name gives."""
    with _writing(target), whole_file(target, replace=replace) as stream:
        _WRITERS[target.suffix.lower()](iter(parts), stream)


def _write_csv(parts: Iterator[pl.DataFrame], stream: BinaryIO) -> None:
    for number, part in enumerate(parts):
        header = len(to_csv(part.clear())) if number else 0
        stream.write(memoryview(to_csv(part))[header:])


def _write_parquet(parts: Iterator[pl.DataFrame], stream: BinaryIO) -> None:
    from pyarrow import parquet

    tables = (part.to_arrow(compat_level=pl.CompatLevel.oldest()) for part in parts)
    first = next(tables)
    with parquet.ParquetWriter(stream, first.schema) as writer:
        for table in chain([first], tables):
            if table.num_rows:
                writer.write_table(table)


_WRITERS: dict[str, Callable[[Iterator[pl.DataFrame], BinaryIO], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
}


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except NameTaken:
        raise _taken(target) from None
    except OSError as error:
        raise StudyError(
            f"The export could not be written to {target}: {error.strerror or error}. What was there is unchanged.\n"
            "Free some space, close any program that has the file open, or name another place."
        ) from None


def _taken(target: Path) -> StudyError:
    return StudyError(f"{target} exists, and was kept. Name another file, or ask for --replace (replace=True).")
