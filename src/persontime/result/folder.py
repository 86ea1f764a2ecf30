"""Puts a folder of results in place whole, or not at all, and never over a file that is not ours."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from persontime.errors import StudyError
from persontime.filesystem import exchange, lock, whole_file, write_through

MANIFEST = "manifest.json"
FORMAT = "persontime result"
_WORK, _LOCK = ".persontime-writing", ".persontime-lock"
_PATIENCE_SECONDS = 60.0


def digest(data: bytes) -> str:
    """The SHA-256 of a file's bytes."""
    return hashlib.sha256(data).hexdigest()


@contextmanager
def held(folder: Path) -> Iterator[Path]:
    """The folder's real path, with other runs kept out and the traces of a killed one undone."""
    with _explained(folder):
        real = Path(os.path.realpath(folder))
        if real.exists() and not real.is_dir():
            raise StudyError(f"{folder} is a file, so results cannot go there. Name a folder.")
        real.parent.mkdir(parents=True, exist_ok=True)
        with lock(real / _LOCK if _is_rooted(real) else _beside(real, _LOCK), _PATIENCE_SECONDS):
            _tidy(real)
            try:
                yield real
            finally:
                _tidy(real)


def is_being_written(folder: Path) -> bool:
    """Whether a run is writing to the folder, or was killed while it did."""
    real = Path(os.path.realpath(folder))
    return any(map(os.path.lexists, (real / _WORK, _beside(real, _LOCK))))


def put(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replaces the result in a folder that is `held`. The files include their manifest."""
    if not folder.exists():
        _filled(_beside(folder, _WORK), files).rename(folder)
    elif not _swap(folder, files):
        _move_in(folder, files)


def put_file(file: Path, data: bytes) -> None:
    """Writes one file whole, or not at all."""
    with _explained(file), whole_file(file) as stream:
        stream.write(data)


def our_files(folder: Path) -> set[str]:
    """The files that an earlier result wrote here, and that nobody has changed since."""
    if not (listed := _listed(folder)):
        return set()
    present = [file for file in folder.iterdir() if file.name in listed and file.is_file() and not file.is_symlink()]
    return {MANIFEST} | {file.name for file in present if digest(file.read_bytes()) == listed[file.name]}


def _listed(folder: Path) -> dict[str, str]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        return dict(manifest["files"]) if manifest["format"] == FORMAT else {}
    except (FileNotFoundError, IsADirectoryError, ValueError, KeyError, TypeError):
        return {}


def _swap(folder: Path, files: Mapping[str, bytes]) -> bool:
    """Replaces the whole folder in one step, if the system can and no one would notice the difference."""
    ours = our_files(folder)
    if _is_rooted(folder) or _is_current(folder) or not os.access(folder, os.W_OK) or _names(folder) != ours:
        return False
    stage = _beside(folder, _WORK)
    stage.mkdir()
    if (stage.stat().st_uid, stage.stat().st_gid) != (folder.stat().st_uid, folder.stat().st_gid):
        return False
    # The folder may have been made private, and its successor must be too.
    shutil.copystat(folder, stage)
    _filled(stage, files)
    return _names(folder) == ours == our_files(folder) and exchange(stage, folder)


def _move_in(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replaces the result file by file. Until the last step, `_tidy` can bring the earlier one back."""
    shutil.rmtree(_beside(folder, _WORK), ignore_errors=True)
    new, earlier = _filled(folder / _WORK / "new", files), _filled(folder / _WORK / "earlier", {})
    ours, wanted = our_files(folder), {name.casefold() for name in files}
    if in_the_way := sorted(name for name in _names(folder) - ours if name.casefold() in wanted):
        raise StudyError(
            f"Nothing was written to {folder}, as that would replace files that persontime did not write or that "
            f"have been changed since: {', '.join(in_the_way)}. Move them, or name another folder."
        )
    # The manifest leaves first and arrives last, so a mixture never passes for a result.
    for name in reversed(_manifest_last(ours)):
        (folder / name).rename(earlier / name)
    for name in _manifest_last(set(files)):
        (new / name).rename(folder / name)


def _tidy(folder: Path) -> None:
    """Undoes a move that did not finish, and removes what was staged. It may itself be cut short and run again."""
    new, earlier = folder / _WORK / "new", folder / _WORK / "earlier"
    if earlier.is_dir() and (arriving := _listed(new)):
        for name in _names(folder) & arriving.keys() - _names(new):
            (folder / name).rename(new / name)
        for name in _manifest_last(_names(earlier)):
            (earlier / name).rename(folder / name)
        # With its manifest, a stage that is half removed would look like one that is half moved in.
        (new / MANIFEST).unlink()
    for stage in (folder / _WORK, _beside(folder, _WORK)):
        shutil.rmtree(stage, ignore_errors=True)


def _filled(stage: Path, files: Mapping[str, bytes]) -> Path:
    stage.mkdir(parents=True, exist_ok=True)
    for name in _manifest_last(set(files)):
        write_through(stage / name, files[name])
    return stage


def _manifest_last(names: set[str]) -> list[str]:
    return sorted(names, key=lambda name: (name == MANIFEST, name))


def _names(folder: Path) -> set[str]:
    return {file.name for file in folder.iterdir()}


def _beside(path: Path, suffix: str) -> Path:
    return path.parent / f".{path.name}{suffix}"


def _is_rooted(folder: Path) -> bool:
    """Whether all work must be done inside the folder."""
    return folder.exists() and (os.path.ismount(folder) or not os.access(folder.parent, os.W_OK))


def _is_current(folder: Path) -> bool:
    return os.path.samestat(folder.stat(), Path().stat())


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise StudyError(f"Another run is writing to {path}, so this one wrote nothing. Name another folder.") from None
    except OSError as error:
        raise StudyError(
            f"The results could not be written to {path}: {error.strerror or error}. What was there is unchanged.\n"
            "Free some space, close any program that has the files open, or name another place."
        ) from None
