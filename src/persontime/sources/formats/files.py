"""Finds the files that a key names, and opens each by its format."""

import glob
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from persontime.errors import StudyError, did_you_mean
from persontime.sources.formats.frames import scan_arrow, scan_parquet
from persontime.sources.formats.packed import inner_name, unpack_to
from persontime.sources.formats.text import scan_text
from persontime.sources.names import folded
from persontime.sources.scan import Scan
from persontime.sources.spool import Spool, chunks_of
from persontime.study.source import Location

_SIGNATURES = {b"PAR1": "parquet", b"ARROW1": "arrow", b"SQLite format 3\0": "sqlite", b"\xd0\xcf\x11\xe0": "workbook"}
_SUFFIXES = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".ods"), "workbook"),
    **dict.fromkeys((".dta", ".sas7bdat", ".xpt", ".sav", ".zsav", ".por"), "statistical"),
    **dict.fromkeys((".arrow", ".arrows", ".feather", ".ipc"), "arrow"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".rds", ".rda", ".rdata"), "r"),
}


def at_home(file: Path) -> Path:
    """A path with the home folder in place of its `~`. In a name such as `~old.csv`, that is only a sign."""
    try:
        return file.expanduser()
    except RuntimeError:
        return file


def find_files(folder: Path, file: Path, key_path: str) -> list[Path]:
    """The file, the files that match a pattern, or the Parquet files in a folder."""
    path = folder / at_home(file)
    if path.is_file():
        return [path]
    if path.is_dir():
        parts = (each for each in path.rglob("*") if not any(p[0] in "._" for p in each.relative_to(path).parts))
        if found := sorted(each for each in parts if each.is_file() and format_of(each) == "parquet"):
            return found
        raise StudyError(
            f'{key_path}: "{file}" is a folder without Parquet files. Name a file, or several as "{file}/*.csv".'
        )
    matches = (folder / each for each in glob.glob(str(at_home(file)), root_dir=folder, recursive=True))  # noqa: PTH207
    # Excel keeps a lock file beside each open workbook.
    if found := sorted(each for each in matches if each.is_file() and not each.name.startswith("~$")):
        return found
    beside = sorted(each.name for each in path.parent.iterdir()) if path.parent.is_dir() else []
    advice = did_you_mean(path.name, beside) if beside else "A path starts from the folder of the study file."
    raise StudyError(f'{key_path}: there is no file "{file.as_posix()}". {advice}')


def format_of(path: Path) -> str:
    """The format of a file, from its first bytes or else its name."""
    with path.open("rb") as file:
        start = file.read(16)
    if start[8:12] == b"DUCK":
        return "duckdb"
    if start.startswith(b"PK") and path.suffix.lower() == ".xls":
        return "workbook"
    signed = next((form for signature, form in _SIGNATURES.items() if start.startswith(signature)), None)
    return signed or _SUFFIXES.get(path.suffix.lower(), "text")


def scan_files(
    paths: dict[str, Path],
    name: str,
    location: Location,
    section: str,
    needed: Callable[[str], bool] = bool,
    spool: Spool | None = None,
) -> Scan:
    """The table in one file, or in several with the same columns. `paths` has each under its name for messages."""
    files = list(paths.values())
    if all(format_of(path) == "parquet" for path in files):
        partitioned = any("=" in part for each in paths for part in Path(each).parent.parts)
        _check_keys("parquet", name, location, section)
        if partitioned or len(files) == 1:
            return scan_parquet(files, name, partitioned=partitioned and [name] != list(paths))
    spool = spool or Spool()
    scans = [_scan_file(path, each, location, section, needed, spool) for each, path in paths.items()]
    return scans[0] if len(scans) == 1 else _stacked(scans, name)


def _scan_file(
    path: Path, name: str, location: Location, section: str, needed: Callable[[str], bool], spool: Spool
) -> Scan:
    form = format_of(path)
    if form == "text" and (suffix := Path(inner_name(path, name)).suffix.lower()) in _SUFFIXES:
        with TemporaryDirectory(dir=spool.folder) as folder:
            unpack_to(inner := Path(folder, f"table{suffix}"), path, name)
            scan = _scan_file(inner, name, location, section, needed, spool)
            if _SUFFIXES[suffix] in ("parquet", "arrow"):
                scan.rows, _ = spool.table(chunks_of(scan.rows))
            return scan
    _check_keys(form, name, location, section)
    match form:
        case "parquet":
            return scan_parquet([path], name)
        case "arrow":
            return scan_arrow(path, name, spool)
        case "workbook":
            from persontime.sources.formats.sheets.workbook import scan_workbook

            return scan_workbook(path, name, location, section)
        case "statistical":
            from persontime.sources.formats.statistical import scan_statistical

            return scan_statistical(path, name, location, section, needed, spool)
        case "r":
            from persontime.sources.formats.r_data import scan_r

            return scan_r(path, name, location, section)
    return scan_text(path, name, location, section, needed, spool)


def _check_keys(form: str, name: str, location: Location, section: str) -> None:
    if location.query or (location.table and form != "r"):
        advice = "For a workbook, use sheet."
        raise StudyError(f"[{section}]: {name} is not a database, so it takes no table or query. {advice}")
    if location.sheet is not None and form != "workbook":
        raise StudyError(f"[{section}] sheet: {name} is not a workbook.")
    if location.positions and form != "text":
        raise StudyError(f"[{section}] positions: {name} is not a text file. Remove the key.")
    if location.names and form not in ("text", "workbook"):
        raise StudyError(f"[{section}] names: {name} has its own names. Remove the key.")


def _stacked(scans: list[Scan], name: str) -> Scan:
    first = scans[0]
    names = {folded(column): column for column in first.rows.collect_schema()}
    whole = [name for name in first.whole if all(name in scan.whole for scan in scans)]
    frames = []
    for scan in scans:
        own = {folded(column): column for column in scan.rows.collect_schema()}
        if odd := sorted(own.keys() ^ names.keys()):
            raise StudyError(
                f'{first.name} and {scan.name} differ in the column "{(own | names)[odd[0]]}". '
                "Files that are read as one need the same columns."
            )
        if (scan.labels, scan.periods) != (first.labels, first.periods):
            differing = "value labels" if scan.labels != first.labels else "date formats"
            raise StudyError(f"{first.name} and {scan.name} have different {differing}, so they cannot be read as one.")
        rows = replace(scan, whole=[name for name in scan.whole if name not in whole]).as_written().rows
        frames.append(rows.lazy().select(pl.col(own[key]).alias(column) for key, column in names.items()))

    def locate(row: int) -> str:
        starts = [0, *accumulate(frame.select(pl.len()).collect().item() for frame in frames)]
        index = min(bisect_right(starts, row), len(scans)) - 1
        return scans[index].locate(row - starts[index])

    rows = pl.concat(frames, how="vertical_relaxed")
    return Scan(
        name,
        rows.collect() if all(isinstance(scan.rows, pl.DataFrame) for scan in scans) else rows,
        sum(scan.estimated_bytes for scan in scans),
        untyped=any(scan.untyped for scan in scans),
        decimal="." if all(scan.decimal for scan in scans) else None,
        locator=locate,
        day_numbers=first.day_numbers,
        labels=first.labels,
        periods=first.periods,
        unusable={names[folded(column)]: cause for scan in scans for column, cause in scan.unusable.items()},
        merged={names[folded(column)]: cells for scan in scans for column, cells in scan.merged.items()},
        unfetched=first.unfetched,
        only_needed=first.only_needed,
        whole=whole,
        guessed={"files": {scan.name: scan.guessed for scan in scans}} if first.guessed else {},
        notes=[note for scan in scans for note in scan.notes],
    )
