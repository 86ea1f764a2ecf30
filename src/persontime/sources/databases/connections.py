"""Read-only connections to SQLite, DuckDB and PostgreSQL, behind one interface."""

import os
import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from persontime.errors import StudyError
from persontime.sources.extras import from_extra
from persontime.sources.failures import first_line
from persontime.sources.formats.frames import arrow_batches
from persontime.sources.names import quoted
from persontime.sources.spool import Spool

BATCH_ROWS = 100_000
# PostgreSQL's NUMERIC, which can have more digits than any type of Arrow.
NUMERIC = pl.Decimal(1, 1)
_CONNECT_SECONDS = 20
_LEAST_DUCKDB_MEGABYTES = 256
# The driver's own words can quote the address, so only these are passed on.
_REFUSALS = (
    "password authentication failed",
    "no password supplied",
    "no pg_hba.conf entry",
    "Connection refused",
    "could not translate host name",
    "timeout expired",
    "too many clients",
    "permission denied",
)


@dataclass(frozen=True)
class Connection:
    """What is asked of a database."""

    batches: Callable[[str], Iterator[pl.DataFrame]]
    """The rows of a query, in at least one batch."""
    columns: Callable[[str], list[tuple[str, pl.DataType | None]]]
    """The names, which may repeat, and types of a query's columns. A type is None where it varies by row. Object and
    NUMERIC must be fetched as text, and Duration as seconds."""
    catalog: str
    """A query with a row for each table: whether its schema is searched by default, then the parts of its name."""


@contextmanager
def sqlite(path: Path, name: str) -> Iterator[Connection]:
    """A SQLite file."""

    def batches(sql: str) -> Iterator[pl.DataFrame]:
        cursor = database.execute(sql)
        names = [column[0] for column in cursor.description]
        yield pl.DataFrame(schema=names)
        while rows := cursor.fetchmany(BATCH_ROWS):
            yield pl.DataFrame([_series(*each) for each in zip(names, zip(*rows, strict=True), strict=True)])

    def columns(sql: str) -> list[tuple[str, pl.DataType | None]]:
        # SQLite calls a second id "id:1".
        names = next(batches(_no_rows(sql))).columns
        return [(first if (first := re.sub(r":\d+$", "", each)) in names else each, None) for each in names]

    catalog = "SELECT 1, 'main', name FROM sqlite_master WHERE type IN ('table', 'view')"
    try:
        with closing(sqlite3.connect(read_only_uri(path.resolve()), uri=True)) as database:
            yield Connection(batches, columns, catalog)
    except sqlite3.Error as error:
        raise StudyError(f"{name} could not be read: {first_line(error)}.") from None


def read_only_uri(path: PurePath) -> str:
    """SQLite refuses a host in a URI, so the server of a Windows share stays in the path."""
    return re.sub("^file://(?!/)", "file:////", path.as_uri()) + "?mode=ro"


def _no_rows(sql: str) -> str:
    return f"SELECT * FROM ({sql}\n) AS source LIMIT 0"


def _series(name: str, values: tuple[Any, ...]) -> pl.Series:
    types = set(map(type, values)) - {type(None)}
    if len(types) > 1 and types != {int, float}:
        return pl.Series(name, [None if value is None else str(value) for value in values])
    return pl.Series(name, values, dtype=pl.Float64 if float in types else None)


@contextmanager
def duckdb(path: Path, name: str, zone: str | None, spool: Spool, *, own_views: bool) -> Iterator[Connection]:
    """A DuckDB file. Only its own views may read other files: a study's query may not."""
    driver = _driver("duckdb", name)

    def relation(sql: str) -> Any:
        if [statement.type for statement in database.extract_statements(sql)] != [driver.StatementType.SELECT]:
            raise StudyError(f"{name} could not be read: the query must be one SELECT statement.")
        return database.sql(sql)

    def batches(sql: str) -> Iterator[pl.DataFrame]:
        for batch in arrow_batches(relation(sql).to_arrow_reader(BATCH_ROWS)):
            yield batch.with_columns(pl.selectors.datetime(time_zone="*").dt.convert_time_zone("UTC"))

    def columns(sql: str) -> list[tuple[str, pl.DataType | None]]:
        fields = relation(_no_rows(sql)).to_arrow_reader().schema
        return list(zip(relation(sql).columns, map(_type_of, fields), strict=True))

    settings = {"enable_external_access": own_views, "autoinstall_known_extensions": False}
    catalog = (
        "SELECT table_schema = current_schema(), table_catalog, table_schema, table_name FROM information_schema.tables"
    )
    try:
        with (
            TemporaryDirectory(dir=spool.folder) as scratch,
            driver.connect(str(path), read_only=True, config=settings | {"temp_directory": scratch}) as database,
        ):
            # By default it keeps what it has read, in most of the machine's memory.
            database.execute(f"SET memory_limit = '{max(2 * spool.allowance >> 20, _LEAST_DUCKDB_MEGABYTES)}MiB'")
            database.execute("SET enable_progress_bar = false")
            # By default it is the zone of this machine.
            database.execute(f"SET TimeZone = {quoted(zone or 'UTC')}")
            yield Connection(batches, columns, catalog)
    except (driver.Error, OSError) as error:
        raise StudyError(f"{name} could not be read: {first_line(error)}.") from None


def _type_of(field: Any) -> pl.DataType:
    import pyarrow as pa

    if getattr(field.type, "type_name", None) == "numeric":
        return NUMERIC
    if pa.types.is_interval(field.type):
        return pl.Duration()
    if field.type == pa.binary() or re.search("(extension|union)<|nano_interval", str(field.type)):
        return pl.Object()
    return pl.DataFrame(pa.schema([field]).empty_table()).dtypes[0]


@contextmanager
def postgresql(database: str, name: str, section: str, zone: str | None) -> Iterator[Connection]:
    """A PostgreSQL server, in a read-only transaction."""
    driver = _driver("adbc_driver_postgresql.dbapi", name)
    import pyarrow as pa

    def batches(sql: str) -> Iterator[pl.DataFrame]:
        cursor.execute(sql)
        yield from arrow_batches(cursor.fetch_record_batch())
        # An answer now proves that the connection outlived the last row.
        cursor.execute("SELECT 1")
        cursor.fetchall()

    def columns(sql: str) -> list[tuple[str, pl.DataType | None]]:
        cursor.execute(_no_rows(sql))
        return [(field.name, _type_of(field)) for field in cursor.fetch_arrow_table().schema]

    catalog = (
        "SELECT nspname = ANY(current_schemas(false)), nspname::text, relname::text FROM pg_class "
        "JOIN pg_namespace n ON n.oid = relnamespace WHERE relkind IN ('r', 'v', 'm', 'p', 'f') "
        "AND nspname NOT IN ('pg_catalog', 'information_schema') "
        "ORDER BY array_position(current_schemas(false), nspname)"
    )
    try:
        with _connected(driver, database, section) as connection, connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION READ ONLY")
            if zone:
                cursor.execute(f"SET LOCAL TIME ZONE {quoted(zone)}")
            yield Connection(batches, columns, catalog)
    except (driver.Error, pa.ArrowException, OSError) as error:
        cause = first_line(error).rpartition("ERROR:")[2].rpartition("[libpq]")[2].strip()
        raise StudyError(f"{name} could not be read to its end, so none of it was used: {cause}.") from None


def _connected(driver: Any, database: str, section: str) -> Any:
    address = os.environ.get(database[1:], "") if database.startswith("$") else database
    if not address.startswith(("postgres://", "postgresql://")):
        raise StudyError(
            f"[{section}] database: set the environment variable {database[1:]} to an address that begins with postgresql://."
        )
    if "connect_timeout" not in address and "PGCONNECT_TIMEOUT" not in os.environ:
        address += f"{'&' if '?' in address else '?'}connect_timeout={_CONNECT_SECONDS}"
    try:
        return driver.connect(address)
    except driver.Error as error:
        usual = (
            "the database or the user does not exist" if "does not exist" in str(error) else "the address did not work"
        )
        cause = next((refusal for refusal in _REFUSALS if refusal in str(error)), usual)
    raise StudyError(
        f"[{section}] database: could not connect to {database}: {cause}. "
        "Check the address, and the password in PGPASSWORD or the password file."
    )


def _driver(module: str, name: str) -> Any:
    return from_extra(module, "db", f"Reading {name}")
