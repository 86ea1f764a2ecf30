"""Decides whether a stored table can be used, and else stores it anew."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import chain
from pathlib import Path
from typing import IO

import polars as pl

from persontime.errors import StudyError
from persontime.filesystem import lock
from persontime.sources.cache.entry import Entry
from persontime.sources.cache.grouping import grouped
from persontime.sources.fingerprints import Fingerprint, sha256_of
from persontime.sources.names import ROW, matching
from persontime.sources.scan import Scan, worth_keeping
from persontime.sources.spool import ParcelFile, Spool, chunks_of

# How long to wait for another run that is storing the same table.
_PATIENCE_SECONDS = 600
_LIBRARIES = ("polars", "fastexcel", "python-calamine", "pyreadstat", "rdata")
_Needed = Callable[[str], bool]


@dataclass(frozen=True)
class Request:
    """A table that a section wants. `keys` holds all else that decides its rows, and `read` reads it from its files."""

    files: Sequence[Fingerprint]
    keys: str
    section: str
    person: str | None
    needed: _Needed
    read: Callable[[_Needed], Scan]

    @cached_property
    def name(self) -> str:
        """The same for each version of the files, so that a new one takes the place of the old."""
        paths = [(str(file.path.resolve()), file.name) for file in self.files]
        return hashlib.sha256(ascii([paths, self.keys, self.person]).encode()).hexdigest()[:32]

    @cached_property
    def stamp(self) -> list[str | None]:
        """The content of the files. Their times and sizes can stay the same through a change."""
        folders = sorted({file.path.parent for file in self.files})
        catalogs = [path for folder in folders for path in sorted(folder.glob("*.sas7bcat"))]
        return [_program(), *(file.sha256 for file in self.files), *(f"{c.name} {sha256_of(c)}" for c in catalogs)]


@cache
def _program() -> str:
    """A digest of the code that reads, since an entry from any other may differ."""
    from importlib.metadata import version

    digest = hashlib.sha256(str([version(name) for name in _LIBRARIES]).encode())
    package = Path(__file__).parents[2]
    for file in sorted(path for part in ("sources", "engine", "study") for path in (package / part).rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


class Cache:
    """A folder with a file for each table. They hold patient data, so only their owner can read them."""

    def __init__(self, folder: Path, spool: Spool) -> None:
        # A folder of its own is private, and hidden from Git, whatever else the user's folder holds.
        self._folder, self._spool, self._open = folder / "persontime-cache", spool, ExitStack()
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            self._folder.mkdir(0o700, exist_ok=True)
            with suppress(OSError), _created(self._folder / ".gitignore") as file:
                file.write(b"*\n")
        except OSError as error:
            raise StudyError(f'cache: "{folder}" cannot be used as a folder: {error.strerror}. Name another.') from None

    def scan(self, request: Request) -> Scan:
        """The table, from the cache if it can be."""
        original = cache(partial(request.read, request.needed))
        entry, earlier = self._stored(request)
        try:
            if entry is None:
                with lock(self._folder / f"{request.name}.lock", _PATIENCE_SECONDS):
                    entry = self._stored(request)[0] or self._store(request, earlier)
        except OSError as error:
            cause = error.strerror or "another run holds it"
            logging.getLogger("persontime").warning(
                f'{request.files[0].name} could not be kept in "{self._folder}": {cause}. It is read as usual.'
            )
            return original()
        return _as_fetched(entry.scan(request.section, original), request.needed)

    def close(self) -> None:
        """Closes the files."""
        with suppress(OSError):
            self._open.close()

    def _stored(self, request: Request) -> tuple[Entry | None, list[str]]:
        """The entry if it is private, whole, current and has the needed columns, and the columns that it has."""
        with suppress(OSError), ExitStack() as opened:
            stream = opened.enter_context((self._folder / f"{request.name}.table").open("rb"))
            if (
                not _is_private(stream)
                or not (entry := Entry.read(stream))
                or entry.summary.get("stamp", [""])[0] != _program()
            ):
                return None, []
            summary = entry.summary
            lacking = any(map(request.needed, summary["left_out"]))
            # The files are being hashed meanwhile.
            if lacking or not entry.is_whole(self._spool.threads) or summary["stamp"] != request.stamp:
                return None, summary["columns"]
            self._open.enter_context(opened.pop_all())
            return entry, []
        return None, []

    def _store(self, request: Request, earlier: list[str]) -> Entry:
        """A draft takes the entry's name only when it is complete. One that a kill left is removed here."""
        stamp, draft = request.stamp, self._folder / f"{request.name}.draft"

        def needed(column: str) -> bool:
            return request.needed(column) or column in earlier

        held = self._spool.held_bytes
        scan = request.read(needed)
        names = scan.rows.collect_schema().names()
        columns = worth_keeping(scan.head(), needed)
        more = {"stamp": stamp, "section": request.section}
        left_out = [name for name in [*names, *scan.unfetched] if name not in columns]
        scan, frames = self._frames(scan, columns, request.person)
        draft.unlink(missing_ok=True)
        try:
            stream = self._open.enter_context(_created(draft))
            entry = Entry.written(stream, scan, columns, frames, left_out=left_out, **more)
            for file in request.files:
                if sha256_of(file.path) != file.sha256:
                    raise file.changed()
            if os.name != "posix":  # Windows cannot rename a file that is open.
                stream.close()
            draft.replace(target := draft.with_suffix(".table"))
        finally:
            draft.unlink(missing_ok=True)
        # The rows as they were read are now let go.
        self._spool.held_bytes = held
        return replace(entry, file=ParcelFile(self._open.enter_context(target.open("rb")))) if stream.closed else entry

    def _frames(self, scan: Scan, columns: list[str], person: str | None) -> tuple[Scan, Iterable[pl.DataFrame]]:
        rows, ids = scan.rows.lazy().select(columns), matching(person, columns) if person else []
        if len(ids) != 1 or not _can_sort(rows.collect_schema()[ids[0]]):
            return scan, chunks_of(rows)
        numbered = rows.with_row_index(ROW)
        frames = grouped(numbered, ids[0], scan.estimated_bytes, self._spool)
        return replace(scan, grouped=True), chain([pl.DataFrame(schema=numbered.collect_schema())], frames)


def _can_sort(dtype: pl.DataType) -> bool:
    return dtype.is_numeric() or dtype in (pl.String, pl.Categorical, pl.Enum)


def _as_fetched(scan: Scan, needed: _Needed) -> Scan:
    """The table without columns that only an earlier study had fetched, as they could settle an ambiguous value."""
    assert scan.first_rows is not None
    spare = [name for name in scan.first_rows.columns if not needed(name)] if scan.only_needed else []
    if len(spare) in (0, scan.first_rows.width):
        return scan
    return replace(
        scan, rows=scan.rows.drop(spare), first_rows=scan.first_rows.drop(spare), unfetched=[*spare, *scan.unfetched]
    )


def _created(path: Path) -> IO[bytes]:
    return open(path, "x+b", opener=partial(os.open, mode=0o600))


def _is_private(stream: IO[bytes]) -> bool:
    status = os.fstat(stream.fileno())
    return os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o077)
