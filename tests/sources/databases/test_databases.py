import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import date
from pathlib import PureWindowsPath

import duckdb
import pytest
from support.reading import Opened

import persontime
from persontime.errors import StudyError
from persontime.sources.databases import connections
from persontime.sources.spool import Spool
from persontime.study.source import Location

FILLS = (
    "CREATE TABLE fills (id BIGINT, drug VARCHAR(20), filled DATE, dose NUMERIC(6, 2), remark TEXT)",
    "INSERT INTO fills VALUES (1, 'C10AA', '2019-12-31', 1.5, 'a'), (2, ' c10ab ', '2020-01-01', NULL, 'b'), "
    "(3, 'B01', '9999-12-31', 20, NULL)",
)


@pytest.fixture(params=["sqlite", "duckdb", "postgresql"])
def database(request, tmp_path, monkeypatch):
    """Opens a table or query of a database that holds the fills."""
    if request.param == "postgresql":
        server = request.getfixturevalue("postgres")
        server.execute("DROP TABLE IF EXISTS fills", *FILLS)
        monkeypatch.setenv("PGPASSWORD", server.password)
        return lambda **keys: Opened(database=server.address, **keys)
    path = tmp_path / "claims.db"
    with closing({"sqlite": sqlite3, "duckdb": duckdb}[request.param].connect(str(path))) as connection:
        for statement in FILLS:
            connection.execute(statement)
        connection.commit()
    return lambda **keys: Opened(path, **keys)


@pytest.mark.parametrize("budget", [None, 8])
def test_a_table_or_a_query_is_read_in_batches(database, monkeypatch, budget):
    monkeypatch.setattr(connections, "BATCH_ROWS", 1)
    for keys in ({"table": "FILLS"}, {"query": "SELECT * FROM fills ORDER BY id;"}):
        fills = database(**keys, spool=Spool(budget))
        assert budget is None or fills.reader.spool.held_bytes <= budget
        assert fills.values("id", "id") == [1, 2, 3]
        assert fills.values("time", "filled") == [date(2019, 12, 31), date(2020, 1, 1), None]
        assert fills.values("number", "dose") == [1.5, None, 20]
        fills.reader.close()


@pytest.mark.parametrize(
    ("where", "ids", "fetched"),
    [
        ("drug LIKE 'C10%'", [1, 2], 2),
        ("id IN (1, 3) AND LENGTH(drug) = 3", [3], 2),
        ("id = 1 OR drug = 'B01'", [1, 3], 2),
        ("id = 1 OR LENGTH(drug) = 3", [1, 3], 3),
        ("drug = 'it''s'", [], 0),
    ],
)
def test_only_rows_that_may_match_are_fetched(database, where, ids, fetched):
    fills = database(table="fills", where=where)
    assert fills.values("id", "id") == ids
    assert fills.reader.inputs()[0]["rows"] == fetched


def test_only_the_columns_that_a_study_names_are_fetched(database):
    fills = database(table="fills")
    persons = (
        {"file": fills.reader.folder_of(fills.location.file) / fills.location.file}
        if fills.location.file
        else {"database": fills.location.database}
    )
    persons |= {"table": "fills", "id": "id", "entry": date(2019, 1, 1), "exit": date(2020, 12, 31)}
    study = {
        "persons": persons,
        "outcomes": {"fill": {"at": "filled"}},
        "analyses": {"a": {"kind": "rates", "by": "drug"}},
    }
    assert persontime.run(study).manifest["inputs"][0]["fetched"] == ["id", "drug", "filled"]


def test_dates_and_code_lists_select_rows(database, tmp_path):
    (tmp_path / "statins.txt").write_text("C10A*\nC10BA*\n")
    lists = {"statins": tmp_path / "statins.txt"}
    assert database(table="fills", where="drug IN statins AND filled >= '2020-01-01'", code_lists=lists).values(
        "id", "id"
    ) == [2]


@pytest.mark.parametrize(
    "query", ["DELETE FROM fills RETURNING *", "SELECT 1) AS a; DELETE FROM fills; SELECT * FROM (SELECT 1"]
)
def test_a_query_cannot_change_the_database(database, query):
    with pytest.raises(StudyError):
        database(query=query)
    assert database(table="fills").values("id", "id") == [1, 2, 3]


def test_a_misspelled_table_gets_a_suggestion(database):
    with pytest.raises(StudyError, match='Did you mean "fills"'):
        database(table="fils")


def test_a_duckdb_query_cannot_read_other_files(tmp_path):
    duckdb.connect(tmp_path / "a.duckdb").close()
    (tmp_path / "other.csv").write_text("x\n1\n")
    with pytest.raises(StudyError, match="disabled"):
        Opened(tmp_path / "a.duckdb", query=f"SELECT * FROM read_csv('{tmp_path / 'other.csv'}')")


def test_a_missing_extra_names_the_command(tmp_path, monkeypatch):
    duckdb.connect(tmp_path / "a.duckdb").close()
    monkeypatch.setitem(sys.modules, "duckdb", None)
    with pytest.raises(StudyError, match=r"pip install .*\[db\]"):
        Opened(tmp_path / "a.duckdb", table="fills")


@pytest.fixture
def claims(postgres, monkeypatch):
    monkeypatch.setenv("CLAIMS", postgres.with_password())
    return lambda query: Opened(database="$CLAIMS", query=query)


def test_postgresql_is_read_only(postgres, claims):
    postgres.execute("CREATE SEQUENCE IF NOT EXISTS counter")
    with pytest.raises(StudyError, match="read-only transaction"):
        claims("SELECT nextval('counter') AS x")


def test_the_types_of_postgresql(postgres, claims):
    postgres.execute("CREATE TYPE sex AS ENUM ('F', 'M')")
    uuid = "3edac2e3-d223-6fae-d515-daf96ef6bc76"
    table = claims(
        f"SELECT '{uuid}'::uuid a, 'F'::sex b, 'infinity'::date c, 9007199254740993::numeric d, 'F'::char(3) e"
    )
    assert table.values("id", "a") == [uuid]
    assert table.values("level", "b") == table.values("level", "e") == ["F"]
    assert table.values("time", "c") == [None]
    assert table.values("id", "d") == [9007199254740993]


def test_a_lost_connection_is_an_error_and_never_a_short_table(claims):
    hang_up = "CASE WHEN n = 900000 THEN pg_terminate_backend(pg_backend_pid()) END"
    with pytest.raises(StudyError, match="could not be read to its end"):
        claims(f"SELECT n, repeat('x', 30) AS filler, {hang_up} AS x FROM generate_series(1, 1000000) AS n")


def test_a_password_reaches_no_manifest_and_no_message(postgres, claims, monkeypatch):
    assert postgres.password not in str(claims("SELECT 1 AS x").reader.inputs())
    for password, message in (("hunter2", "password authentication failed"), ("hunter2%zz", "did not work")):
        monkeypatch.setenv("CLAIMS", postgres.with_password(password))
        with pytest.raises(StudyError, match=message) as refusal:
            claims("SELECT 1 AS x")
        assert "hunter2" not in str(refusal.value)
        assert refusal.value.__context__ is None


def test_a_study_cannot_hold_a_password():
    with pytest.raises(StudyError, match="PGPASSWORD") as refusal:
        Location(database="postgresql://analyst:hunter2@127.0.0.1/claims", table="fills")
    assert "hunter2" not in str(refusal.value)


def test_an_unset_variable_is_named(monkeypatch):
    pytest.importorskip("adbc_driver_postgresql", reason="needs the db extra")
    monkeypatch.delenv("CLAIMS", raising=False)
    with pytest.raises(StudyError, match="environment variable CLAIMS"):
        Opened(database="$CLAIMS", table="fills")


ODD_TYPES = (
    "CREATE TYPE kind AS ENUM ('in', 'out')",
    "CREATE TABLE stays (id BIGINT, kind kind, span INTERVAL, began TIMESTAMPTZ, region TEXT, dose NUMERIC(6, 2), "
    "token UUID, spans INTERVAL[])",
    "INSERT INTO stays VALUES (1, 'in', '36 hours', '2020-01-01 23:30:00+00', 'NA', 1.5, NULL, NULL), "
    "(2, 'out', '3 days', '2020-01-01 05:00:00+00', 'EU', 20, NULL, NULL)",
)


@pytest.fixture(params=["duckdb", "postgresql"])
def stays(request, tmp_path, monkeypatch):
    """Opens a table or query of a database with types that files lack."""
    if request.param == "postgresql":
        server = request.getfixturevalue("postgres")
        server.execute("DROP TABLE IF EXISTS stays", "DROP TYPE IF EXISTS kind", *ODD_TYPES)
        monkeypatch.setenv("PGPASSWORD", server.password)
        return lambda **keys: Opened(database=server.address, **keys)
    with duckdb.connect(tmp_path / "stays.db") as connection:
        connection.execute(";".join(ODD_TYPES))
    return lambda **keys: Opened(tmp_path / "stays.db", **keys)


def test_each_column_keeps_its_own_type(stays):
    table = stays(table="stays")
    assert table.values("level", "region") == ["NA", "EU"]
    assert table.values("level", "dose") == [1.5, 20]
    assert table.values("number", "span") == [1.5, 3]
    assert stays(table="stays", where="kind IN ('out', 'other')").values("id", "id") == [2]


def test_a_query_sees_the_zone_of_the_study(stays):
    days = stays(query="SELECT CAST(began AS DATE) AS day FROM stays ORDER BY id", zone="Asia/Tokyo")
    assert days.values("time", "day") == [date(2020, 1, 2), date(2020, 1, 1)]


def test_the_zone_of_the_machine_plays_no_part(tmp_path):
    # This is midnight in New York.
    with duckdb.connect(tmp_path / "stays.db") as connection:
        connection.execute("CREATE TABLE stays AS SELECT TIMESTAMPTZ '2020-01-01 05:00:00+00' AS x")
    script = (
        "import sys, pathlib; from support.reading import Opened; "
        "print(*Opened(pathlib.Path(sys.argv[1]), zone='Asia/Tokyo').values('time'))"
    )
    environment = os.environ | {"TZ": "America/New_York", "PYTHONPATH": os.pathsep.join(sys.path)}
    found = subprocess.check_output([sys.executable, "-c", script, tmp_path / "stays.db"], env=environment, text=True)
    assert found.strip() == "2020-01-01 14:00:00"


def test_a_column_that_a_join_repeats_is_warned_of_only_if_its_values_differ(database):
    same = database(query="SELECT * FROM fills a JOIN fills b ON a.id = b.id ORDER BY a.id", where="id < 3")
    assert (same.values("id", "id"), same.notes) == ([1, 2], "")
    other = database(query="SELECT a.id, b.id FROM fills a JOIN fills b ON a.id + 2 = b.id")
    assert other.values("id", "id") == [1]
    assert 'several columns "id" with different values' in other.notes


def test_the_server_of_a_windows_share_is_no_host_for_sqlite(tmp_path):
    share = connections.read_only_uri(PureWindowsPath(r"\\server\data\my claims.db"))
    assert share == "file:////server/data/my%20claims.db?mode=ro"
    assert connections.read_only_uri(PureWindowsPath(r"C:\claims.db")) == "file:///C:/claims.db?mode=ro"


@pytest.mark.parametrize("secret", ["%70assword=hunter2", "PASS%57ORD=hunter2", "oauth_client_secret=hunter2"])
def test_a_secret_is_refused_however_it_is_spelled(secret):
    with pytest.raises(StudyError, match="must not hold a password") as refusal:
        Location(database=f"postgresql://127.0.0.1/claims?{secret}")
    assert "hunter2" not in str(refusal.value)
