"""What the operating system offers for writing safely: a lock, a flush, a draft, and an exchange of two folders."""

import ctypes
import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_RENAME_EXCHANGE, _AT_FDCWD = 2, -100
_HELD = (errno.EAGAIN, errno.EACCES)


class NameTaken(Exception):
    """A file has appeared under the name that a draft was to take."""


@contextmanager
def lock(file: Path, patience: float) -> Iterator[None]:
    """Holds a lock file, which the system frees if the process dies. Raises `TimeoutError` after `patience` seconds."""
    deadline = time.monotonic() + patience
    while True:
        with file.open("ab") as stream:
            if _acquire(stream.fileno(), file):
                try:
                    yield
                finally:
                    if sys.platform == "win32":
                        stream.close()
                    with suppress(OSError):
                        file.unlink()
                return
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.05)


def _acquire(descriptor: int, file: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network drives have no locks at all. There, only the hashes reveal a mixture of two runs.
        return error.errno not in _HELD
    # The last holder removes the file, and a lock on a removed file excludes no one.
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(descriptor), file.stat())
    return False


def write_through(file: Path, data: bytes) -> None:
    """Writes a file all the way to the disk."""
    with file.open("wb") as stream:
        stream.write(data)
        _flush(stream)


@contextmanager
def whole_file(file: Path, *, replace: bool = True) -> Iterator[BinaryIO]:
    """A stream to a draft, which becomes the file at the end. Without `replace`, may raise `NameTaken`."""
    real = Path(os.path.realpath(file))
    real.parent.mkdir(parents=True, exist_ok=True)
    draft = real.with_name(f".{real.name[:100]}.writing-{secrets.token_hex(4)}")
    try:
        with draft.open("xb") as stream:
            # The earlier file may have been made private, and its successor must be too.
            with suppress(FileNotFoundError):
                shutil.copymode(real, draft)
            yield stream
            _flush(stream)
        if not replace and not _link(draft, real):
            raise NameTaken
        draft.replace(real)
    finally:
        draft.unlink(missing_ok=True)


def _flush(stream: BinaryIO) -> None:
    """A full disk may show only now."""
    stream.flush()
    os.fsync(stream.fileno())


def _link(draft: Path, target: Path) -> bool:
    """Takes a name only if it is still free. Some file systems have no links, and there a look must do."""
    try:
        os.link(draft, target)
    except OSError:
        return not os.path.lexists(target)
    return True


def exchange(one: Path, other: Path) -> bool:
    """Swaps two folders in one step. False, with nothing done, where the system cannot."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return bool(rename and rename(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE) == 0)
