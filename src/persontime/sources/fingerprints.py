"""Records which files a run read, and notices if one changes meanwhile."""

import hashlib
from contextlib import suppress
from pathlib import Path
from threading import Thread

from persontime.errors import StudyError


def sha256_of(path: Path) -> str | None:
    """A file's digest as it is now, or None if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None


class Fingerprint:
    """A file's size and time at opening, and its SHA-256."""

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name = path, name
        self.size, self._modified = self._state()
        self._digest: str | None = None
        # A daemon, so that a mistake in the study is reported without waiting for a large file.
        self._thread = Thread(target=self._hash, daemon=True)

    def _state(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def _hash(self) -> None:
        self._digest = sha256_of(self.path)

    def start(self) -> None:
        """Computes the digest in the background."""
        if self._thread.ident is None:
            self._thread.start()

    @property
    def sha256(self) -> str | None:
        """The digest, once it is ready."""
        self.start()
        self._thread.join()
        return self._digest

    def check_unchanged(self) -> None:
        """Raises if the file was written or removed since it was opened."""
        if not self.path.exists() or self._state() != (self.size, self._modified):
            raise self.changed()

    def changed(self) -> StudyError:
        """The message for that."""
        return StudyError(f"{self.name} changed while the study was running. Run it again when the file is complete.")
