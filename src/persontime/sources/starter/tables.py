"""Finds the tables in the files and folders that the user names."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from persontime.errors import StudyError
from persontime.sources.databases.fetching import connect, tables_of
from persontime.sources.failures import reading
from persontime.sources.formats.files import find_files, format_of
from persontime.sources.starter.draft import Draft
from persontime.sources.starter.meanings import means
from persontime.sources.starter.profile import Profile, profile
from persontime.study.source import Location

_DATA = re.compile(
    r"(?!readme|license|[._~]).*\.(csv|tsv|txt|tab|dat|gz|bz2|xz|zip|parquet|arrow|feather|xls[xmb]?|ods|dta|z?sav|por"
    r"|sas7bdat|xpt|rds|rda|rdata|sqlite3?|duckdb|db)",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"([0-9]+)")
_WORD_BREAK = r"[\W_]+"


@dataclass(frozen=True)
class FoundTable:
    """A table's title, and the keys that read it."""

    title: str
    keys: dict[str, Any]
    parts: Sequence["FoundTable"] = field(default=())
    """The files that it is made of, if their names differ only in a number."""


def find_tables(paths: Sequence[Path], folder: Path) -> list[FoundTable]:
    """The tables, with their files as a study in `folder` names them."""
    groups = defaultdict(list)
    for table in (table for path in paths for table in _tables_at(path, folder)):
        file = Path(table.keys["file"])
        groups[file.parent, _NUMBER.sub("0", file.name), *list(table.keys.values())[1:]].append(table)
    return [table for group in groups.values() for table in _joined(group, folder)]


def profiles(draft: Draft, tables: Sequence[FoundTable], folder: Path) -> list[Profile]:
    """Reads the tables. One that cannot be read is left out with a remark, unless none can."""
    found, failures = [], []
    waiting = list(tables)
    while waiting:
        table = waiting.pop(0)
        try:
            read = profile(folder, table.title, table.keys)
        except StudyError as error:
            waiting[:0] = table.parts
            failures += [] if table.parts else [error]
            continue
        if table.parts and _repeat_persons(read, profile(folder, table.title, table.parts[0].keys)):
            waiting[:0] = table.parts
            continue
        if table.parts:
            read.keys["file"] = (table.keys["file"], f"these {len(table.parts)} files are parts of one table.")
        found.append(read)
    if not found:
        raise failures[0]
    for failure in failures:
        draft.remark(f"A file was left out: {failure}")
    _shorten_titles(found)
    return found


def _tables_at(path: Path, folder: Path, depth: int = 0) -> Iterator[FoundTable]:
    with reading(str(path)):
        inside = sorted(path.iterdir()) if path.is_dir() else []
    files = [each for each in inside if _DATA.fullmatch(each.name) and each.is_file()]
    folders = [each for each in inside if each.is_dir() and each.name[0] not in "._"]
    is_one_table = any("=" in each.name for each in folders) or (
        files and all(re.match(r"part[-_.0-9].*parquet$", each.name) for each in files)
    )
    if path.is_dir() and not is_one_table:
        # Folders beside files are mostly results and documents.
        below = files or (folders if not depth else [])
        tables = [table for each in below for table in _tables_at(each, folder, depth + 1)]
        if tables or depth:
            yield from (replace(each, title=path.name) if each.title.startswith("part-") else each for each in tables)
            return
    with reading(str(path)):
        first = find_files(Path(), path, "init")[0]
        form, file = format_of(first), _relative(path, folder)
    if form in ("sqlite", "duckdb"):
        with connect(first, file, Location(), "persons") as connection:
            names = {sql: name for name, sql in reversed(tables_of(connection).items())}
        if not names:
            raise StudyError(f"{file} has no tables.")
        yield from (
            FoundTable(name.rpartition(".")[2], {"file": file, "table": name}) for name in sorted(names.values())
        )
    elif form == "workbook" and len(sheets := _sheets(first, file)) > 1:
        yield from (FoundTable(sheet, {"file": file, "sheet": sheet}) for sheet in sheets)
    else:
        yield FoundTable(path.name.split(".")[0], {"file": file})


def _sheets(path: Path, name: str) -> list[str]:
    from persontime.sources.formats.sheets.workbook import sheets_of

    return sheets_of(path, name)


def _relative(path: Path, folder: Path) -> str:
    if path.is_absolute() and not path.is_relative_to(folder.resolve()):
        return path.as_posix()
    return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()


def _joined(parts: list[FoundTable], folder: Path) -> list[FoundTable]:
    """Files whose names differ only in numbers as one table, if a pattern fits them and no other."""
    files = list(dict.fromkeys(Path(part.keys["file"]) for part in parts))
    if len(files) == 1:
        return parts[:1]
    pieces = [set(each) for each in zip(*(_NUMBER.split(file.name) for file in files), strict=True)]
    name = "".join(glob.escape(min(piece)) if len(piece) == 1 else "[0-9]*" for piece in pieces)
    pattern = Path(glob.escape(files[0].parent.as_posix()), name)
    # A study's own folder may not be there yet, and a path through it then leads nowhere.
    matches = glob.glob(name, root_dir=os.path.normpath(folder.resolve() / files[0].parent))  # noqa: PTH207
    if len(matches) != len(files) or "table" in parts[0].keys:
        return parts
    title = "".join(min(piece) for piece in pieces if len(piece) == 1).split(".")[0].strip("_- ")
    is_own = title and len({part.title for part in parts}) > 1
    return [FoundTable(title if is_own else parts[0].title, parts[0].keys | {"file": pattern.as_posix()}, parts)]


def _repeat_persons(whole: Profile, first: Profile) -> bool:
    """Whether each file lists the same persons again, as a file for each year does."""
    ids = [name for name in first.named("id") if name in first.ids and name in whole.ids and not means(name, "row")]
    unique = [name for name in ids if first.ids[name].is_unique().all()]
    describes_persons = bool(first.named("birth") or first.named("sex"))
    return describes_persons and bool(unique) and not any(whole.ids[name].is_unique().all() for name in unique)


def _shorten_titles(tables: Sequence[Profile]) -> None:
    """Drops the words that begin or end every title, such as the name of the extract, and numbers at either end."""
    titles = [re.split(_WORD_BREAK, table.title) for table in tables]
    for end in (0, -1):
        while len(titles) > 1 and all(len(words) > 1 and words[end] == titles[0][end] for words in titles):
            titles = [words[1:] if end == 0 else words[:-1] for words in titles]
    for table, words in zip(tables, titles, strict=True):
        table.title = re.sub(r"^([0-9]+_(to_)?)+|[_0-9]+$", "", "_".join(words)) or table.title
