"""The one folder in which the page reads and writes, and the temporary folder inside it for uploads and results."""

import filecmp
import glob
import re
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from persontime.errors import StudyError
from persontime.result.folder import put_file
from persontime.sources.formats.files import at_home

_FILE_NAME = re.compile(r'[^.~\x00-\x1f/\\:*?"<>|][^\x00-\x1f/\\:*?"<>|]{0,150}')
_NOT_DATA = {".toml", ".html", ".md", ".py", ".r", ".do", ".sas", ".pdf", ".doc", ".docx", ".png", ".jpg", ".svg"}
_MOST_LISTED = 500


class Folder:
    """A study's paths start from `base`, which lies in `root`. An upload hides a file of its name there."""

    def __init__(self, root: Path, base: Path) -> None:
        self._root, self.base = root.resolve(), base.resolve()
        self._confine(self.base, str(base))
        try:
            self.temporary = Path(tempfile.mkdtemp(prefix=".persontime-", dir=self.base))
        except OSError as error:
            raise StudyError(
                f"The page cannot write in {base}: {error.strerror}. Start it in another folder."
            ) from None
        self.uploads: list[str] = []

    def close(self) -> None:
        """Removes the uploads, and the results."""
        shutil.rmtree(self.temporary, ignore_errors=True)

    def data_files(self) -> list[str]:
        """The uploads, and the files in the folder and just below it that may hold data."""
        names = sorted(name for pattern in ("*", "*/*") for name in glob.iglob(pattern, root_dir=self.base))  # noqa: PTH207
        paths = [path for path in map(Path, names) if path.suffix.lower() not in _NOT_DATA and path.name[0] != "~"]
        own = [path.as_posix() for path in paths if (self.base / path).is_file() and self._holds(self.base / path)]
        return list(dict.fromkeys([*self.uploads, *own[:_MOST_LISTED]]))

    def new_upload(self, name: str) -> Path:
        """Where to write an upload."""
        if plain_name(name).lower().endswith(".toml"):
            raise StudyError(
                f"{name} is a study, not data. To open it, stop this page and type: persontime open {name}"
            )
        self.uploads = list(dict.fromkeys([*self.uploads, name]))
        return self.temporary / name

    def holding(self, file: Path) -> Path:
        """The folder from which a study's path, or pattern of paths, starts. One that leads outside is refused."""
        if (name := file.as_posix()) in self.uploads:
            return self.temporary
        path = self.base / at_home(file)
        self._confine(path, name)
        # A link in the folder can lead out of it.
        matches = glob.glob(str(at_home(file)), root_dir=self.base, recursive=True)  # noqa: PTH207
        for each in [*matches, *(path.rglob("*") if path.is_dir() else ())]:
            self._confine(self.base / each, name)
        return self.base

    def clashes(self, name: str, text: str, uploads: Iterable[str]) -> list[str]:
        """The user's files that `save` would change."""
        study = self.base / plain_name(name)
        changed = [name] if study.exists() and not (study.is_file() and study.read_bytes() == text.encode()) else []
        there = (each for each in uploads if (self.base / each).exists())
        return changed + [each for each in there if not filecmp.cmp(self.base / each, self.temporary / each, False)]

    def save(self, name: str, text: str, uploads: Iterable[str]) -> None:
        """Writes a study, and beside it the uploads that it reads."""
        contents = {each: (self.temporary / each).read_bytes() for each in uploads} | {plain_name(name): text.encode()}
        for each in contents:
            self._confine(self.base / each, each)
        for each, content in contents.items():
            put_file(self.base / each, content)

    def _holds(self, path: Path) -> bool:
        return "\0" not in str(path) and path.resolve().is_relative_to(self._root)

    def _confine(self, path: Path, name: str) -> None:
        if not self._holds(path):
            raise StudyError(
                f'"{name}" is outside the folder in which the page was started, and the page uses no other. '
                "Move it there, start the page in a folder that holds it, or use persontime run."
            )


def plain_name(name: str) -> str:
    """The name, if it is that of a file and leads to no other folder."""
    if not _FILE_NAME.fullmatch(name):
        raise StudyError(f'"{name}" cannot name a file here. Use letters, digits, spaces, _ and -.')
    return name
