"""Unpacks a compressed text file."""

import bz2
import gzip
import lzma
import zipfile
from pathlib import Path

from persontime.errors import StudyError
from persontime.sources.failures import first_line

_ZIP = b"PK\x03\x04"
_UNPACKERS = {b"\x1f\x8b": gzip.decompress, b"BZh91AY": bz2.decompress, b"\xfd7zXZ": lzma.decompress}


def is_packed(start: bytes) -> bool:
    """Whether a file that begins so is compressed."""
    return start.startswith((_ZIP, *_UNPACKERS))


def unpacked(path: Path, name: str) -> bytes:
    """The content of a file, compressed or not."""
    data = path.read_bytes()
    try:
        if data.startswith(_ZIP):
            return _only_member(path, name)
        return next((unpack(data) for mark, unpack in _UNPACKERS.items() if data.startswith(mark)), data)
    except StudyError:
        raise
    except (lzma.LZMAError, zipfile.BadZipFile, ValueError, RuntimeError) as error:
        raise StudyError(f"{name} could not be unpacked: {first_line(error)}. Check that it is complete.") from None


def _only_member(path: Path, name: str) -> bytes:
    with zipfile.ZipFile(path) as archive:
        members = [each for each in archive.namelist() if not each.endswith("/") and not each.startswith("__MACOSX")]
        if len(members) != 1:
            raise StudyError(f"{name} is an archive of {len(members)} files. Unpack it, and name the file to read.")
        return archive.read(members[0])
