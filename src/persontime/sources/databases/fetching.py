"""Fetches the needed columns and rows of a database's table or query."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path

import polars as pl

from persontime.errors import StudyError, did_you_mean
from persontime.sources.databases import connections
from persontime.sources.databases.connections import Connection
from persontime.sources.formats.files import format_of
from persontime.sources.names import matching, quoted
from persontime.sources.scan import Scan
from persontime.study.source import Location

Schema = Mapping[str, pl.DataType | None]
Prefilter = Callable[[Schema], str | None]
"""Gives SQL that keeps at least the rows that meet a condition, or None if the database cannot be trusted with it."""


def connect(path: Path | None, name: str, location: Location, section: str) -> AbstractContextManager[Connection]:
    """A connection to the database in a file or, without one, at the location's address."""
    if path is None:
        return connections.postgresql(location.database or "", name, section)
    if format_of(path) == "sqlite":
        return connections.sqlite(path, name)
    return connections.duckdb(path, name, own_views=location.query is None)


def tables_of(connection: Connection) -> dict[str, str]:
    """SQL for each table, under `schema.name` and, in a default schema, under its name alone."""
    rows = [row for batch in connection.batches(connection.catalog) for row in batch.rows()]
    tables: dict[str, str] = {}
    for by_default, *parts in rows:
        for name in (parts[-1], ".".join(parts[-2:]))[not by_default :]:
            tables.setdefault(name, ".".join(quoted(part, '"') for part in parts))
    return tables


def scan_database(
    path: Path | None, location: Location, section: str, needed: Callable[[str], bool], prefilter: Prefilter | None
) -> Scan:
    """The needed columns of the rows that pass the prefilter. The exact condition is applied afterward."""
    database = location.file.as_posix() if location.file else location.database or ""
    name = f"{database}, " + (
        f"query of [{section}]" if location.query else f"table {location.table}" if location.table else "its table"
    )
    with connect(path, name, location, section) as connection:
        source = _source(connection, database, location, section)
        schema = connection.schema(f"SELECT * FROM {source} LIMIT 0")
        columns = [column for column in schema if needed(column)] or list(schema)[:1]
        test = prefilter(schema) if prefilter else None
        sql = f"SELECT {', '.join(_fetched(column, schema[column]) for column in columns)} FROM {source}"
        rows = pl.concat(connection.batches(f"{sql} WHERE {test}" if test else sql), how="vertical_relaxed")
    unfetched = [column for column in schema if column not in columns]
    untyped = any(dtype in (None, pl.Object) for dtype in map(schema.get, columns))
    fetched = {"rows": rows.height, "fetched": columns}
    return Scan(name, rows, int(rows.estimated_size()), untyped=untyped, unfetched=unfetched, facts=fetched)


def _source(connection: Connection, database: str, location: Location, section: str) -> str:
    if location.query is not None:
        return f"({location.query.strip().rstrip(';')}\n) AS source"
    tables = tables_of(connection)
    if location.table is None and len(set(tables.values())) == 1:
        return next(iter(tables.values()))
    if found := matching(location.table or "", tables):
        return tables[found[0]]
    shortest = {sql: name for name, sql in reversed(tables.items())}
    cause = f'has no table "{location.table}"' if location.table else "is a database, so a table or a query is needed"
    raise StudyError(
        f"[{section}] table: {database} {cause}. {did_you_mean(location.table or '', sorted(shortest.values()))}"
    )


def _fetched(column: str, dtype: pl.DataType | None) -> str:
    name = quoted(column, '"')
    if dtype == pl.Object:
        return f"CAST({name} AS TEXT) AS {name}"
    if dtype in (pl.Date, pl.Datetime):  # 'infinity' is an open end.
        return f"CASE WHEN isfinite({name}) THEN {name} WHEN {name} > 'epoch' THEN DATE '9999-12-31' END AS {name}"
    return name
