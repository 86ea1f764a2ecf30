"""Opens the tables of one run, each once, and remembers what it read."""

import re
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from persontime.errors import StudyError, did_you_mean
from persontime.notes import Note
from persontime.sources.databases.fetching import scan_database
from persontime.sources.failures import reading
from persontime.sources.fingerprints import Fingerprint
from persontime.sources.formats.files import at_home, find_files, format_of, scan_files
from persontime.sources.formats.frames import data_name, refuse_lake_tables, scan_data
from persontime.sources.names import column_named
from persontime.sources.scan import Scan
from persontime.sources.spark.tables import catalog_table, is_spark_frame, scan_spark, spread_parquet
from persontime.sources.spool import Spool
from persontime.sources.sql.code_tables import BUILT_IN, built_in, read_code_table
from persontime.sources.sql.codes import read_codes
from persontime.sources.table import READING_KEYS, SourceTable
from persontime.sources.values.raw_columns import RawColumns
from persontime.sources.values.typed_columns import TypedColumns
from persontime.sources.wide import fits, is_pattern, stacked
from persontime.study.covariates import CodeTable
from persontime.study.design import Design
from persontime.study.records import Records
from persontime.study.source import Location


class Reader:
    """Reads a study's sources. `numbers` says that times are plain numbers, and `zone` is for times with a zone.

    Paths start from `folder`, or from what it gives for each.
    With a SparkSession in `spark`, Parquet files are read by its executors. Else files go through any `cache`.
    With `hashing`, each file's digest is begun as it is opened, and not only when it is asked for.
    """

    def __init__(
        self,
        folder: Path | Callable[[Path], Path],
        *,
        numbers: bool,
        zone: str | None = None,
        spark: Any = None,
        spool: Spool | None = None,
        cache: Path | None = None,
        hashing: bool = True,
    ) -> None:
        try:
            pl.Series(dtype=pl.Datetime).dt.replace_time_zone(zone)
        except pl.exceptions.PolarsError:
            raise StudyError(f'[time] zone: "{zone}" is not a time zone. Write one such as "Europe/Oslo".') from None
        self.folder_of = folder if callable(folder) else lambda _: folder
        self.numbers, self.zone, self.spark = numbers, zone, spark
        self.spool = spool or Spool()
        self._releases = ExitStack()
        self._releases.callback(self.spool.close)
        self._hashing, self._cache = hashing, None
        if cache is not None and spark is None:
            from persontime.sources.cache.folder import Cache

            self._hashing, self._cache = True, Cache(cache, self.spool)
            self._releases.callback(self._cache.close)
        self._person: str | None = None
        self.notes: list[Note] = []
        # The codes of each list that was read, by its file.
        self.code_lists: dict[str, list[str]] = {}
        self._tables: dict[str, TypedColumns] = {}
        self._files: dict[Path, Fingerprint] = {}
        self._inputs: list[tuple[Scan | str, list[Fingerprint]]] = []
        self._study_text: str | None = None
        self._implied_columns = ""
        self._patterns: set[str] = set()

    def fetch_only(self, design: Design, columns: Iterable[str], implied: str) -> None:
        """From here on, a database or statistical file gives only the columns that are named, or that `implied` has."""
        self._implied_columns = implied
        texts = _strings(design.model_dump(warnings=False))
        self._study_text, self._patterns = " ".join([*texts, *columns]), set(filter(is_pattern, texts))
        self._person = design.persons.id if design.persons else None
        # Nothing can be taken from the cache before its file is hashed, so all are begun at once.
        for _, source in design.record_sources() if self._cache else ():
            if source.file:
                with suppress(StudyError):
                    self._fingerprints(source.file, "")

    def names(self, column: str) -> bool:
        """Whether the study may use a column of this name."""
        named = self._study_text is None or _mentions(self._study_text, column)
        return named or any(fits(column, pattern) for pattern in self._patterns)

    def open(self, location: Location, section: str) -> SourceTable:
        """The table at a location. `section` is a name such as "outcomes.bleed", for messages."""
        files = self._fingerprints(location.file, f"[{section}] file") if location.file else []
        with reading(files[0].name if files else section):
            in_database = location.database is not None or any(
                format_of(each.path) in ("sqlite", "duckdb") for each in files
            )
        # Other sections read the persons table too, each with a `where` of its own.
        prefiltered = in_database and section != "persons" and not location.stack
        keys = (
            "file",
            "database",
            "table",
            "query",
            "spark_table",
            *READING_KEYS,
            *(("where", "code_lists") if prefiltered else ()),
        )
        key = repr([id(location.data), *(getattr(location, key) for key in keys)])
        if key not in self._tables:
            scan = (
                self._fetch(location, section, files, prefiltered)
                if in_database
                else self._scan(location, section, files)
            )
            if not isinstance(location.data, Scan):
                self._inputs.append((scan, files))
            self.notes += [note for note in scan.notes if note not in self.notes]
            if location.stack:
                with reading(scan.name):
                    scan = stacked(scan, location, section, self.notes)
            cells = RawColumns(scan, location, section, self.notes)
            _check_column_keys(cells)
            self._tables[key] = TypedColumns(cells, numbers=self.numbers, zone=self.zone)
        return SourceTable(self._tables[key], self._codes, location).for_section(location, section)

    def code_table(self, table: CodeTable, key_path: str) -> pl.DataFrame:
        """The rows of a table of codes and names."""
        if (name := table.file.as_posix()) in BUILT_IN:
            return built_in(name)
        files = self._fingerprints(table.file, key_path)
        self._inputs.append((name, files))
        with reading(name):
            return pl.concat(read_code_table(file.path, table, key_path) for file in files)

    def content(self, file: Path, key_path: str) -> bytes:
        """A small file that is no table."""
        files = self._fingerprints(file, key_path)
        if len(files) > 1:
            raise StudyError(f"{key_path}: the pattern matches {len(files)} files. Name one.")
        self._inputs.append((file.as_posix(), files))
        with reading(file.as_posix()):
            return files[0].path.read_bytes()

    def inputs(self) -> list[dict[str, Any]]:
        """For the manifest: each table's name, its files' size and SHA-256, and what was guessed in reading it."""
        inputs = []
        for table, files in self._inputs:
            each = [{"name": file.name, "bytes": file.size, "sha256": file.sha256} for file in files]
            entry: dict[str, Any] = {"name": table if isinstance(table, str) else table.name}
            if len(each) == 1 and entry["name"].startswith(files[0].name):
                entry = each[0] | entry
            elif each:
                entry["files"] = each
            entry |= {"guessed": {}} if isinstance(table, str) else {**table.facts, "guessed": table.guessed}
            if entry not in inputs:
                inputs.append(entry)
        return inputs

    def check_unchanged(self) -> None:
        """Raises if a file was changed during the run."""
        for file in self._files.values():
            file.check_unchanged()

    def close(self) -> None:
        """Lets go of what is kept on disk or on a cluster."""
        self._releases.close()

    def _needed(self, column: str) -> bool:
        return self.names(column) or column.lower() == "id" or _mentions(self._implied_columns, column)

    def _fetch(self, location: Location, section: str, files: list[Fingerprint], prefiltered: bool) -> Scan:
        if len(files) > 1:
            raise StudyError(f"[{section}] file: the pattern matches {len(files)} files, but a database is read alone.")
        prefilter = None
        if prefiltered and location.where:
            from persontime.sources.databases.prefilter import prefilter_of

            key_path = f"[{section}] where"
            prefilter = prefilter_of(location.where, key_path, partial(self._codes, location, key_path))
        scan = scan_database(
            files[0].path if files else None, location, section, self._needed, prefilter, self.zone, self.spool
        )
        return replace(scan, day_numbers="sqlite") if files and format_of(files[0].path) == "sqlite" else scan

    def _scan(self, location: Location, section: str, files: list[Fingerprint]) -> Scan:
        if location.file is not None:
            name = location.file.as_posix()
            with reading(name):
                paths = {file.name: file.path.absolute() if self.spark else file.path for file in files}
                read = partial(scan_files, paths, name, location, section, spool=self.spool)
                scan = self._cached(files, location, section, read) if self._cache else read(self._needed)
                spread = self.spark and all(format_of(path) == "parquet" for path in paths.values())
                return self._held(replace(spread_parquet(scan, self.spark), locator=scan.locate)) if spread else scan
        if location.spark_table or is_spark_frame(location.data):
            frame = catalog_table(self.spark, location.spark_table, section) if location.spark_table else location.data
            scan, release = scan_spark(frame, location.spark_table or data_name(section), self._needed, self.zone)
            self._releases.callback(release)
            return self._held(scan)
        if location.data is None:
            raise StudyError(f"[{section}] needs a table: give it a file, a database or data.")
        with reading(f"[{section}] data"):
            return location.data if isinstance(location.data, Scan) else scan_data(location.data, section)

    def _cached(self, files: list[Fingerprint], location: Location, section: str, read: Callable[..., Scan]) -> Scan:
        from persontime.sources.cache.folder import Request

        assert self._cache
        if format_of(files[0].path) == "parquet":
            refuse_lake_tables([file.path for file in files], str(location.file))
        keys = repr([getattr(location, key) for key in ("file", "table", "query", *READING_KEYS)])
        # The persons keep their order, which is that of an export.
        of_records = isinstance(location, Records) and section != "persons" and self._person and not location.stack
        person = (location.id or self._person) if isinstance(location, Records) and of_records else None
        return self._cache.scan(Request(files, keys, section, person, self._needed, read))

    def _held(self, scan: Scan) -> Scan:
        assert scan.remote
        self._releases.callback(scan.remote.close)
        return scan

    def _fingerprints(self, file: Path, key_path: str) -> list[Fingerprint]:
        with reading(file.as_posix()):
            paths = find_files(self.folder_of(file), file, key_path)
            for path in paths:
                if path not in self._files:
                    self._files[path] = Fingerprint(path, self._name_of(path, file))
                    if self._hashing:
                        self._files[path].start()
        return [self._files[path] for path in paths]

    def _name_of(self, path: Path, given: Path) -> str:
        if path == self.folder_of(given) / at_home(given):
            return given.as_posix()
        if given.parts[:1] == ("~",):
            return f"~/{path.relative_to(Path.home()).as_posix()}"
        return (path if given.is_absolute() else path.relative_to(self.folder_of(given))).as_posix()

    def _codes(self, location: Location, key_path: str, list_name: str) -> list[str]:
        if not location.code_lists:
            return []
        if list_name not in location.code_lists:
            advice = did_you_mean(list_name, location.code_lists)
            raise StudyError(f'{key_path}: there is no code list "{list_name}". {advice}')
        code_list = location.code_lists[list_name]
        files = self._fingerprints(code_list.file, key_path)
        with reading(name := code_list.file.as_posix()):
            codes = [code for file in files for code in read_codes(file.path, code_list, key_path)]
        self._inputs.append((name, files))
        self.code_lists[name] = codes
        return codes


def _strings(keys: Any) -> list[str]:
    """All the text in a study's keys. Some keys are column names too, as in `match`."""
    if isinstance(keys, dict):
        return _strings([*keys, *keys.values()])
    if isinstance(keys, list | tuple):
        return [text for each in keys for text in _strings(each)]
    return [keys] if isinstance(keys, str) else []


def _mentions(text: str, column: str) -> bool:
    words = r"[\s_]+".join(map(re.escape, re.split(r"[\s_]+", column.strip())))
    return bool(re.search(rf"(?<!\w){words}(?!\w)", text, re.IGNORECASE))


def _check_column_keys(cells: RawColumns) -> None:
    # The keys of [omop] hold for all its tables, so each table lacks some of the columns.
    for key in ("missing", "date_format") if cells.section != "omop" else ():
        if isinstance(by_column := getattr(cells.location, key), dict):
            for name in by_column:
                column_named(name, [*cells.names, *cells.scan.unfetched], f"[{cells.section}] {key}", cells.scan.name)
