"""Fetches the needed columns and rows of a database's table or query."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from persontime.errors import StudyError, did_you_mean
from persontime.notes import Note
from persontime.sources.databases import connections
from persontime.sources.databases.connections import NUMERIC, Connection
from persontime.sources.formats.files import format_of
from persontime.sources.names import matching, quoted
from persontime.sources.scan import Scan
from persontime.sources.spool import Spool
from persontime.study.source import Location

Schema = Mapping[str, pl.DataType | None]
Prefilter = Callable[[Schema], str | None]
"""Gives SQL that keeps at least the rows that meet a condition, or None if the database cannot be trusted with it."""


def connect(
    path: Path | None, name: str, location: Location, section: str, zone: str | None = None, spool: Spool | None = None
) -> AbstractContextManager[Connection]:
    """A connection to the database in a file or, without one, at the location's address."""
    if path is None:
        return connections.postgresql(location.database or "", name, section, zone)
    if format_of(path) == "sqlite":
        return connections.sqlite(path, name)
    return connections.duckdb(path, name, zone, spool or Spool(), own_views=location.query is None)


def tables_of(connection: Connection) -> dict[str, str]:
    """SQL for each table, under `schema.name` and, in a default schema, under its name alone."""
    rows = [row for batch in connection.batches(connection.catalog) for row in batch.rows()]
    tables: dict[str, str] = {}
    for by_default, *parts in rows:
        for name in (parts[-1], ".".join(parts[-2:]))[not by_default :]:
            tables.setdefault(name, ".".join(quoted(part, '"') for part in parts))
    return tables


def scan_database(
    path: Path | None,
    location: Location,
    section: str,
    needed: Callable[[str], bool],
    prefilter: Prefilter | None,
    zone: str | None,
    spool: Spool,
) -> Scan:
    """The needed columns of the rows that pass the prefilter. The exact condition is applied afterward."""
    database = location.file.as_posix() if location.file else location.database or ""
    name = f"{database}, " + (
        f"query of [{section}]" if location.query else f"table {location.table}" if location.table else "its table"
    )
    with connect(path, name, location, section, zone, spool) as connection:
        query = (location.query or "").strip().rstrip(";")
        query = query or f"SELECT * FROM {_table(connection, database, location, section)}"
        schema, repeats = _named_apart(connection.columns(query))
        columns = [column for column in schema if needed(repeats.get(column, column))] or list(schema)[:1]
        test = prefilter(schema) if prefilter else None
        names = ", ".join(quoted(column, '"') for column in schema)
        source = f'(WITH "§"({names}) AS ({query}\n) SELECT * FROM "§")' if repeats else f"({query}\n)"
        sql = f"SELECT {', '.join(_fetched(column, schema[column]) for column in columns)} FROM {source} AS source"
        rows, size = spool.table(connection.batches(f"{sql} WHERE {test}" if test else sql))
    rows = rows.with_columns(_restored(rows, column, schema[column]) for column in columns)
    unfetched = [column for column in schema if column not in columns]
    scan = Scan(name, rows, size, untyped=None in schema.values(), unfetched=unfetched)
    scan.facts = {"rows": _ask(rows, pl.len()), "fetched": columns}
    for repeat, first in repeats.items():
        if repeat in columns and _differ(rows, repeat, first):
            cause = f'has several columns "{first}" with different values, and the name means the first'
            scan.notes.append(Note.of("reading", f"{name} {cause}. Name them apart with AS.", warning=True))
    return scan


def _named_apart(columns: list[tuple[str, pl.DataType | None]]) -> tuple[Schema, dict[str, str]]:
    """The columns of a join, in which a second id is id_1, and the first column of each such repeat."""
    schema: dict[str, pl.DataType | None] = {}
    repeats, taken = {}, {name.lower() for name, _ in columns}
    for name, dtype in columns:
        own = name
        if first := next((each for each in schema if each.lower() == name.lower()), None):
            own = next(f"{name}_{number}" for number in count(1) if f"{name}_{number}".lower() not in taken)
            repeats[own] = first
            taken.add(own.lower())
        schema[own] = dtype
    return schema, repeats


def _table(connection: Connection, database: str, location: Location, section: str) -> str:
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
    if dtype == pl.Duration:
        return f"CAST(EXTRACT(EPOCH FROM {name}) * 1000000 AS BIGINT) AS {name}"
    if dtype in (pl.Object, NUMERIC):
        return f"CAST({name} AS TEXT) AS {name}"
    if dtype in (pl.Date, pl.Datetime):  # 'infinity' is an open end.
        return f"CASE WHEN isfinite({name}) THEN {name} WHEN {name} > 'epoch' THEN DATE '9999-12-31' END AS {name}"
    return name


def _restored(rows: pl.DataFrame | pl.LazyFrame, name: str, dtype: pl.DataType | None) -> pl.Expr:
    """A column that had to be fetched as another type, in its own."""
    column = pl.selectors.by_name(name).as_expr()
    if dtype == pl.Duration:
        return column.cast(pl.Duration("us"))
    if dtype != NUMERIC:
        return column
    whole = column.str.replace(r"\.0*$", "")
    if not _ask(rows, whole.str.contains("^-?[0-9]+$").all()):
        return column.cast(pl.Float64, strict=False)
    # Longer numbers are ids, whose every digit counts.
    integers = whole.cast(pl.Int64, strict=False)
    return integers if _ask(rows, integers.count() == whole.count()) else whole


def _differ(rows: pl.DataFrame | pl.LazyFrame, one: str, other: str) -> bool:
    types, a, b = rows.collect_schema(), pl.col(one), pl.col(other)
    if types[one] != types[other] and not (types[one].is_numeric() and types[other].is_numeric()):
        a, b = a.cast(pl.String), b.cast(pl.String)
    return bool(_ask(rows, a.ne_missing(b).any()))


def _ask(rows: pl.DataFrame | pl.LazyFrame, question: pl.Expr) -> Any:
    return rows.lazy().select(question).collect(engine="streaming").item()
