"""Finds the files that hold a table of the model in a folder."""

import glob
import re
from pathlib import Path

from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources.formats.files import format_of
from persontime.sources.parts import are_parts, pattern_of

_NOT_TABLES = re.compile(
    r"(~|\.(sas7bcat|sql|md|pdf|json|log|md5|sha1|sha256|crc|bak|backup|old|orig|tmp|swp))$", re.IGNORECASE
)
_OTHER_TABLES = re.compile("observation_period|cohort_(definition|attribute|inclusion|summary|censor)", re.IGNORECASE)
_SHOWN = 6


def file_of(table: str, path: Path, folder: Path, notes: list[Note]) -> Path | None:
    """The `file` that reads a table of the folder at `path`, which the study calls `folder`."""
    beside = sorted(each.name for each in path.iterdir())
    own = re.compile(rf"{re.escape(table)}($|\.|[-_ ](part|chunk)?[-_]?[0-9]+($|\.))", re.IGNORECASE)
    names = [name for name in beside if own.match(name) and not _NOT_TABLES.search(name)]
    near = re.compile(rf"(^|[\W_]){re.escape(table)}s?($|[\W_])", re.IGNORECASE)
    others = (name for name in beside if name not in names and name[0] != "." and near.search(name))
    if passed := [name for name in others if not _NOT_TABLES.search(name) and not _OTHER_TABLES.search(name)]:
        cause = f"{', '.join(passed[:_SHOWN])} was not read as the table {table}"
        _warn(f"{cause}. If it holds that table, name it just so. If not, move it elsewhere.", notes)
    parquet = [name for name in names if name.lower() == f"{table.lower()}.parquet"]
    if len(names) == 2 and len(parquet) == 1 and not re.search("[0-9]", "".join(names).lower().replace(table, "")):
        cause = f"{' and '.join(names)} both hold the table {table}, and only {parquet[0]} was read"
        _warn(f"{cause}. Move the one that is out of date elsewhere.", notes)
        names = parquet
    if len(names) > 1 and are_parts(names, beside):
        return Path(glob.escape(folder.as_posix()), pattern_of(names[0]))
    if len(names) > 1:
        shown = ", ".join(names[:_SHOWN]) + (" and more" if len(names) > _SHOWN else "")
        raise StudyError(
            f"[omop] folder: the table {table} could be in any of {shown}. Move those that do not belong elsewhere. "
            f"Parts of one table must be numbered from 0 or 1 with none missing, as in {table}.1.csv and {table}.2.csv."
        )
    if names and (path / names[0]).is_dir() and (suffix := _suffix_of_text(path / names[0])):
        return Path(glob.escape((folder / names[0]).as_posix()), f"[!_]*{suffix}")
    return folder / names[0] if names else None


def _warn(text: str, notes: list[Note]) -> None:
    note = Note.of("omop", f"[omop] folder: {text}", warning=True)
    notes += [note] if note not in notes else []


def _suffix_of_text(folder: Path) -> str | None:
    """The suffix that all files of a table's own folder share, if they are text."""
    files = [each for each in folder.iterdir() if each.name[0] not in "._" and not _NOT_TABLES.search(each.name)]
    suffixes = {each.suffix for each in files}
    are_text = all(each.is_file() and format_of(each) == "text" for each in files)
    return suffixes.pop() if are_text and len(suffixes) == 1 else None
