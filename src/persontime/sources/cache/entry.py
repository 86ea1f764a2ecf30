"""One table in a file of the cache: parcels of columns, then a summary in JSON, then where that is and its checksum."""

import json
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from typing import IO, Any, Self

import polars as pl

from persontime.notes import Note
from persontime.sources.names import ROW
from persontime.sources.scan import Scan
from persontime.sources.spool import ParcelFile, Piece, Place, chunks_of, packed, table_of
from persontime.threads import in_threads

_END = struct.Struct("<QQI")
# What is not stored as it is.
_APART = ("rows", "first_rows", "locator", "remote", "labels", "notes")


class _Checked(ParcelFile):
    """Keeps the checksum of each parcel that is written."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.sums: list[tuple[Place, int]] = []

    def write(self, parcel: bytes) -> Place:
        self.sums.append((place := super().write(parcel), zlib.crc32(parcel)))
        return place


@dataclass(frozen=True)
class Entry:
    """A stored table. The `stamp` in its summary says what it was made from."""

    file: ParcelFile
    summary: dict[str, Any]

    @classmethod
    def written(
        cls, stream: IO[bytes], scan: Scan, columns: Sequence[str], frames: Iterable[pl.DataFrame], **more: Any
    ) -> Self:
        """Stores a scan, given the frames of some of its columns."""
        file = _Checked(stream)
        summary = more | {
            "columns": list(columns),
            "scan": {field.name: getattr(scan, field.name) for field in fields(scan) if field.name not in _APART},
            "labels": {column: list(labels.items()) for column, labels in scan.labels.items()},
            "notes": [asdict(note) for note in scan.notes],
            "first_rows": file.write(packed(scan.head())),
            "pieces": [(piece.height, piece.size, piece.columns) for piece in (Piece.written(f, file) for f in frames)],
            "sums": file.sums,
        }
        text = json.dumps(summary).encode()
        file.write(_END.pack(*file.write(text), zlib.crc32(text)))
        return cls(file, json.loads(text))

    @classmethod
    def read(cls, stream: IO[bytes]) -> Self | None:
        """The entry in a file, or None if its summary is damaged."""
        file, end = ParcelFile(stream), stream.seek(0, 2) - _END.size
        if end < 0:
            return None
        offset, size, checksum = _END.unpack(file.read((end, _END.size)))
        if not size or offset + size != end or zlib.crc32(text := file.read((offset, size))) != checksum:
            return None
        return cls(file, json.loads(text))

    def is_whole(self, threads: int) -> bool:
        """Whether every parcel is as it was written."""
        return all(
            in_threads(lambda sum_: zlib.crc32(self.file.read(sum_[0])) == sum_[1], self.summary["sums"], threads)
        )

    def scan(self, section: str, original: Callable[[], Scan]) -> Scan:
        """The table. Its `original` is opened only to name a line, or for a column that was not stored."""
        summary, first_rows = self.summary, pl.read_ipc_stream(self.file.read(self.summary["first_rows"]))
        schema = pl.Schema({**first_rows.schema, **({ROW: pl.get_index_type()} if summary["scan"]["grouped"] else {})})

        def again(columns: Sequence[str]) -> Iterator[pl.DataFrame]:
            return chunks_of(original().rows.lazy().with_row_index(ROW).select(columns))

        def reworded(text: Any) -> Any:
            return text.replace(f"[{summary['section']}]", f"[{section}]") if isinstance(text, str) else text

        pieces = [Piece(height, size, places, self.file) for height, size, places in summary["pieces"]]
        return Scan(
            **summary["scan"],
            rows=table_of(pieces, schema, again),
            first_rows=first_rows,
            locator=lambda row: original().locate(row),
            labels={column: dict(labels) for column, labels in summary["labels"].items()},
            notes=[Note.of(n["topic"], *map(reworded, n["parts"]), warning=n["warning"]) for n in summary["notes"]],
        )
