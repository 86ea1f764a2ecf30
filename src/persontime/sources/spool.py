"""Keeps tables that can be read only once, or only slowly: in memory while there is room, and then on disk."""

import io
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from threading import Lock
from typing import IO, Self

import polars as pl
from polars.io.plugins import register_io_source

from persontime.errors import StudyError
from persontime.memory import default_budget

# The offset and size of some bytes in a file.
Place = tuple[int, int]
Folder = str | PathLike[str] | None

# For estimating the size of a typed table that has not been read.
BYTES_A_CELL = 8
CHUNK_ROWS = 1 << 19
_SHARE_OF_BUDGET = 8
_SMALL = 32 << 20


def packed(frame: pl.DataFrame) -> bytes:
    """A frame as bytes."""
    stream = io.BytesIO()
    frame.write_ipc_stream(stream)
    return stream.getvalue()


def narrow(column: pl.Series) -> pl.Series:
    """A column with its whole numbers in as few bytes as they need."""
    return column.shrink_dtype() if column.dtype == pl.Int64 else column


def chunks_of(rows: pl.DataFrame | pl.LazyFrame) -> Iterator[pl.DataFrame]:
    """A table in chunks, of which the first is empty."""
    yield pl.DataFrame(schema=rows.collect_schema())
    yield from rows.lazy().collect_batches(chunk_size=CHUNK_ROWS, engine="streaming")


class ParcelFile:
    """An open file that any thread can add parcels of bytes to, and read them from. `guard` words its errors."""

    def __init__(self, file: IO[bytes], guard: Callable[[], AbstractContextManager[None]] = nullcontext) -> None:
        self._file, self._guard, self._lock = file, guard, Lock()

    def write(self, parcel: bytes) -> Place:
        """Adds a parcel at the end."""
        with self._lock, self._guard():
            offset = self._file.seek(0, io.SEEK_END)
            self._file.write(parcel)
            self._file.flush()
        return offset, len(parcel)

    def read(self, place: Place) -> bytes:
        """A parcel."""
        with self._lock, self._guard():
            self._file.seek(place[0])
            return self._file.read(place[1])

    def close(self) -> None:
        """Closes the file. On a full disk, that tries once more to write."""
        with suppress(OSError):
            self._file.close()


def spill_file(folder: Folder) -> ParcelFile:
    """A file for patient data. Only its owner can read it, and it has no name, so it is gone however the run ends."""
    with _spilling(folder):
        return ParcelFile(tempfile.TemporaryFile(prefix="persontime-", dir=folder), partial(_spilling, folder))


@contextmanager
def _spilling(folder: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StudyError(
            f"The study does not fit in its memory budget, and {folder or tempfile.gettempdir()} "
            f"cannot hold the rest: {error.strerror or error}.\n"
            "Name a folder with more room in --spill-to, or allow more memory with --memory."
        ) from None


@dataclass(frozen=True)
class Piece:
    """Some rows of a table. Each column is in memory, or at a place in a `file`."""

    height: int
    size: int
    columns: Mapping[str, pl.Series | Place]
    file: ParcelFile | None = None

    @classmethod
    def written(cls, rows: pl.DataFrame, file: ParcelFile) -> Self:
        """The rows, once they are added to a file."""
        places = {column.name: file.write(packed(narrow(column).to_frame())) for column in rows}
        return cls(rows.height, sum(size for _, size in places.values()), places, file)

    def read(self, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
        """These columns, in these types."""
        return pl.DataFrame([self._column(name).cast(dtype) for name, dtype in schema.items()])

    def _column(self, name: str) -> pl.Series:
        if isinstance(column := self.columns[name], pl.Series):
            return column
        assert self.file
        return pl.read_ipc_stream(self.file.read(column)).to_series()


class Spool:
    """The pieces of a run's tables. They may take a share of its memory `budget`, and are read with so many threads."""

    def __init__(self, budget: int | None = None, folder: Folder = None, threads: int = 1) -> None:
        self.budget, self.folder, self.threads = budget, folder, threads
        self.held_bytes = 0
        self._file: ParcelFile | None = None
        self._lock = Lock()

    @cached_property
    def allowance(self) -> int:
        """The most bytes to hold."""
        return (self.budget or default_budget()) // _SHARE_OF_BUDGET

    def keep(self, rows: pl.DataFrame) -> Piece:
        """The rows as a piece."""
        columns = {column.name: narrow(column) for column in rows}
        size = sum(map(_bytes_in, columns.values()))
        with self._lock:
            total = self.held_bytes + size
            if (self.budget is None and total <= _SMALL) or total <= self.allowance:
                self.held_bytes += size
                return Piece(rows.height, size, columns)
            self._file = self._file or spill_file(self.folder)
        return Piece.written(rows, self._file)

    def table(self, frames: Iterable[pl.DataFrame]) -> tuple[pl.DataFrame | pl.LazyFrame, int]:
        """One or more frames as a table, in types that hold the values of all, and its size in bytes."""
        pieces, empty = list[Piece](), pl.DataFrame()
        for frame in frames:
            empty = pl.concat([empty, frame.clear()], how="vertical_relaxed") if pieces else frame.clear()
            pieces.append(self.keep(frame))
        return table_of(pieces, empty.schema), estimated_bytes(pieces)

    def close(self) -> None:
        """Lets go of what is on disk."""
        if self._file:
            self._file.close()


def estimated_bytes(pieces: Iterable[Piece]) -> int:
    """Roughly how much memory their rows take once they are read."""
    return sum(max(piece.size, piece.height * len(piece.columns) * BYTES_A_CELL) for piece in pieces)


def _bytes_in(column: pl.Series) -> int:
    # Polars leaves out the 16 bytes that point to each text.
    return int(column.estimated_size()) + 16 * len(column) * (column.dtype == pl.String)


def table_of(
    pieces: Sequence[Piece],
    schema: pl.Schema,
    again: Callable[[Sequence[str]], Iterable[pl.DataFrame]] | None = None,
) -> pl.DataFrame | pl.LazyFrame:
    """The rows of one or more pieces. A query that needs a column which they lack has the table read `again`."""
    whole = schema.keys() <= pieces[0].columns.keys()
    if whole and sum(piece.size for piece in pieces) <= _SMALL and not any(piece.file for piece in pieces):
        return pl.concat(piece.read(schema) for piece in pieces)

    def source(
        columns: list[str] | None, predicate: pl.Expr | None, rows: int | None, batch_size: int | None
    ) -> Iterator[pl.DataFrame]:
        # A query that only counts rows names no column.
        shown = schema.names() if columns is None else columns or schema.names()[:1]
        used = {name: schema[name] for name in [*shown, *(() if predicate is None else predicate.meta.root_names())]}
        if used.keys() <= pieces[0].columns.keys():
            frames = (piece.read(used) for piece in pieces)
        else:
            assert again
            frames = (frame.select(list(used)).cast(pl.Schema(used)) for frame in again(list(used)))
        for frame in frames:
            frame = frame.slice(0, rows)
            yield (frame if predicate is None else frame.filter(predicate)).select(shown)
            if rows is not None and (rows := rows - frame.height) <= 0:
                return

    return register_io_source(source, schema=schema)
