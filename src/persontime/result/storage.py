"""The format of a result folder: a CSV file for each table, and a manifest."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from persontime.errors import StudyError
from persontime.notes import Note
from persontime.result.columns import described, from_csv, to_csv
from persontime.result.contents import Contents
from persontime.result.folder import FORMAT, MANIFEST, digest, held, is_being_written, our_files, put
from persontime.tables.shape import Shape
from persontime.tables.table import ResultTable

# It rises only when an older reader would misread a folder. Adding a key does not raise it.
FORMAT_VERSION = 1
_ABOUT = ("product_version", "created", "times", "counting", "study", "inputs", "code_lists", "analyses")
# A result that was stored without these still opens.
_OPTIONAL = ("code_lists",)
_OF_A_TABLE = ("caption", "by", "unit", "per", "confidence", "individual")
_SEAL = "sha256"

Files = Mapping[str, bytes]


def write(contents: Contents, folder: Path, others: Files) -> None:
    """Writes a result, with other files such as its report."""
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **contents.about,
        "notes": [{"topic": note.topic, "text": str(note), "warning": note.warning} for note in contents.notes],
        "tables": {
            name: {
                "shape": table.shape.name,
                **{key: getattr(table, key) for key in _OF_A_TABLE},
                "columns": described(table.frame),
            }
            for name, table in contents.tables.items()
        },
    }
    tables = {_file(name): to_csv(table.frame) for name, table in contents.tables.items()}
    with held(folder) as real:
        put(real, _with_manifest({**tables, **others}, manifest))


def read(folder: Path) -> Contents:
    """The result in a folder, once its tables match their hashes."""
    try:
        return _read(folder)
    except StudyError:
        if is_being_written(folder):
            with held(folder):
                return _read(folder)
    # A run may have replaced the folder between two of its files.
    return _read(folder)


def add(folder: Path, make: Callable[[Contents], Files]) -> None:
    """Adds files that are made from the result in a folder, or replaces them."""
    read(folder)
    with held(folder) as real:
        made = make(_read(folder))
        kept = {name: (real / name).read_bytes() for name in our_files(real)}
        manifest = json.loads(kept.pop(MANIFEST))
        put(real, _with_manifest({**kept, **made}, manifest))


def _file(table: str) -> str:
    return f"{table}.csv"


def _with_manifest(files: Files, manifest: Mapping[str, Any]) -> Files:
    hashes = {name: digest(files[name]) for name in sorted(files)}
    whole = {**manifest, "files": hashes}
    text = json.dumps(whole | {_SEAL: _seal(whole)}, indent=2, ensure_ascii=False)
    # A file's name need not be valid Unicode.
    return {**files, MANIFEST: f"{text}\n".encode(errors="backslashreplace")}


def _seal(manifest: Mapping[str, Any]) -> str:
    """The hash of what a manifest says, however it is laid out."""
    return digest(json.dumps({key: value for key, value in manifest.items() if key != _SEAL}).encode())


def _read(folder: Path) -> Contents:
    try:
        manifest = _manifest(folder)
        tables = {name: _table(folder, name, manifest) for name in manifest["tables"]}
        notes = [Note.of(note["topic"], str(note["text"]), warning=note["warning"]) for note in manifest["notes"]]
        return Contents(
            tables, notes, {key: manifest[key] for key in _ABOUT if key in manifest or key not in _OPTIONAL}
        )
    except StudyError:
        raise
    except OSError as error:
        raise StudyError(f"{error.filename or folder} could not be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, pl.exceptions.PolarsError):
        raise StudyError(f"{folder / MANIFEST} is damaged. Restore it, or run the study again.") from None


def _manifest(folder: Path) -> Any:
    if not folder.is_dir():
        raise StudyError(f"There is no folder {folder}. Name the folder that a run wrote its results to.")
    manifest = json.loads((folder / MANIFEST).read_bytes()) if (folder / MANIFEST).is_file() else None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise StudyError(f"{folder} holds no result: it has no {MANIFEST} of persontime. Name a folder of results.")
    if manifest["format_version"] > FORMAT_VERSION:
        raise StudyError(
            f"{folder} has format {manifest['format_version']}, and this persontime reads formats up to "
            f"{FORMAT_VERSION}. Install a newer persontime."
        )
    if _SEAL in manifest and manifest[_SEAL] != _seal(manifest):
        raise ValueError("It has been changed.")
    return manifest


def _table(folder: Path, name: str, manifest: Mapping[str, Any]) -> ResultTable:
    file, entry = folder / _file(name), manifest["tables"][name]
    if file.name != _file(name):
        raise ValueError("A table's name is no path.")
    data = file.read_bytes() if file.is_file() else None
    if data is None or digest(data) != manifest["files"][file.name]:
        what = "is missing" if data is None else "has been changed since it was written"
        raise StudyError(f"{file} {what}, so this is not a whole result. Restore the file, or run the study again.")
    keys: dict[str, Any] = {key: entry[key] for key in _OF_A_TABLE} | {"by": tuple(entry["by"])}
    return ResultTable(from_csv(data, entry["columns"]), Shape.named(entry["shape"]), **keys)
