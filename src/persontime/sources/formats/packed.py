"""Unpacks a compressed file."""

import bz2
import gzip
import lzma
import re
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from persontime.errors import StudyError
from persontime.sources.failures import first_line
from persontime.sources.formats.limits import check_lines, check_unpacked_size

_ZIP = b"PK\x03\x04"
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
BLOCK_BYTES = 2**22
# What agencies pack with a table to describe it.
_DESCRIPTION = re.compile(r"(?i)^__MACOSX|(^|/)(readme|licen[cs]e|\.)[^/]*$|\.(pdf|docx?|rtf|html?|md|do|dct|sas|sps)$")


def inner_name(path: Path, name: str) -> str:
    """The name of the file inside a compressed one."""
    with _opened(path, name) as (_, inner):
        return inner


def blocks_of(path: Path, name: str) -> Iterator[bytes]:
    """The content of a file, compressed or not."""
    with _opened(path, name) as (stream, _):
        yield from iter(partial(stream.read, BLOCK_BYTES), b"")


def unpacked(path: Path, name: str) -> bytes:
    """The whole content of a small text file."""
    text, checked = bytearray(), 0
    for block in blocks_of(path, name):
        text += block
        checked = check_lines(text, name, checked)
        check_unpacked_size(len(text), name)
    return bytes(text)


def unpack_to(target: Path, path: Path, name: str) -> None:
    """Writes the content of a compressed file to another."""
    with _opened(path, name) as (stream, _), target.open("wb") as copy:
        shutil.copyfileobj(stream, copy)


@contextmanager
def _opened(path: Path, name: str) -> Iterator[tuple[Any, str]]:
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            start = file.peek(8)
            if start.startswith(_ZIP):
                archive = stack.enter_context(zipfile.ZipFile(file))
                member = _only_member(archive, name)
                yield stack.enter_context(archive.open(member)), PurePosixPath(member).name
            elif opener := next((each for mark, each in _OPENERS.items() if start.startswith(mark)), None):
                yield stack.enter_context(opener(file)), path.stem
            else:
                yield file, path.name
    except StudyError:
        raise
    except (lzma.LZMAError, zipfile.BadZipFile, ValueError, RuntimeError) as error:
        raise StudyError(f"{name} could not be unpacked: {first_line(error)}. Check that it is complete.") from None


def _only_member(archive: zipfile.ZipFile, name: str) -> str:
    members = [each for each in archive.namelist() if not each.endswith("/")]
    tables = [each for each in members if not _DESCRIPTION.search(each)] or members
    if len(tables) != 1:
        raise StudyError(f"{name} is an archive of {len(tables)} files. Unpack it, and name the file to read.")
    return tables[0]
