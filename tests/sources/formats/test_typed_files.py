import gzip
import sqlite3
import uuid
import zipfile
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from support.reading import Opened, column

from persontime.errors import StudyError

FILES = Path(__file__).parent / "files"


def stata(path, values, form):
    pyreadstat.write_dta(pd.DataFrame({"x": values}, dtype=float), str(path), variable_format={"x": form})
    return Opened(path)


@pytest.mark.parametrize(
    ("form", "count", "first_day"),
    [
        # Stata counts from 1960, with 52 weeks in every year.
        ("%tw", 60 * 52 + 1, date(2020, 1, 8)),
        ("%tm", 60 * 12 + 2, date(2020, 3, 1)),
        ("%tmMon_CCYY", -1, date(1959, 12, 1)),
        ("%tq", 60 * 4 + 3, date(2020, 10, 1)),
        ("%th", 60 * 2 + 1, date(2020, 7, 1)),
        ("%ty", 2020, date(2020, 1, 1)),
        # There were 27 leap seconds from 1972 to 2020.
        ("%tC", (21915 * 86400 + 27) * 1000, date(2020, 1, 1)),
    ],
)
def test_stata_periods_are_their_first_days(tmp_path, form, count, first_day):
    assert stata(tmp_path / "a.dta", [count, None], form).values("time") == [first_day, None]


def test_stacked_months_stay_months(tmp_path):
    table = pd.DataFrame({"m1": [720.0], "m2": [721.0]})
    pyreadstat.write_dta(table, str(tmp_path / "a.dta"), variable_format=dict.fromkeys(table, "%tm"))
    assert Opened(tmp_path / "a.dta", stack={"x": "m*"}).values("time") == [date(2020, 1, 1), date(2020, 2, 1)]


@pytest.mark.parametrize("form", ["DTHCAUS", "DATEGRP", "YEARGRP", "MMYYCAT"])
def test_a_sas_format_of_the_user_is_no_date(tmp_path, form):
    pyreadstat.write_xport(pd.DataFrame({"x": [2.0]}), str(tmp_path / "a.xpt"), variable_format={"x": form})
    assert Opened(tmp_path / "a.xpt").values("level") == [2]


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ("x = 'I21'", [1]),
        ("x = 'Infarction'", [1]),
        ("x LIKE 'I%'", [1, 2]),
        ("x IN ('Stroke', 'C50')", [2, 4]),
        ("x <> 'I21'", [2, 4]),
        ("x IS NULL", [3]),
    ],
)
def test_labeled_text_answers_to_its_codes_and_a_blank_is_missing(tmp_path, where, ids):
    table = pd.DataFrame({"id": [1, 2, 3, 4], "x": ["I21", "I63", "", "C50"]})
    labels = {"x": {"I21": "Infarction", "I63": "Stroke"}}
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), variable_value_labels=labels)
    assert Opened(tmp_path / "a.sav", where=where).values("id", "id") == ids
    assert Opened(tmp_path / "a.sav").values("level") == ["Infarction", "Stroke", None, "C50"]


def test_a_packed_stata_file(tmp_path):
    stata(tmp_path / "a.dta", [21915], "%td")
    (tmp_path / "a.dta.gz").write_bytes(gzip.compress((tmp_path / "a.dta").read_bytes()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.dta", "survey/A.DTA")
        archive.writestr("codebook.pdf", "")
    for name in ("a.dta.gz", "a.zip"):
        assert Opened(tmp_path / name).values("time") == [date(2020, 1, 1)]


@pytest.mark.parametrize(
    ("name", "role", "values"),
    [
        ("name", "text", ["Åsa", None, "NA"]),
        ("born", "time", [date(1950, 3, 14), None, None]),
        ("seen", "time", [datetime(2020, 6, 1, 0, 30), datetime(2020, 1, 1, 23, 30), None]),
        ("day", "time", [date(2020, 6, 1), date(2020, 1, 1), None]),
        ("sex", "level", ["male", None, "female"]),
        ("stage", "level", ["mild", "severe", "moderate"]),
        ("died", "condition", [True, None, False]),
        ("dose", "number", [0.5, None, None]),
        ("visits", "number", [2, None, 0]),
        ("stay", "number", [1.5, None, 0.5]),
        ("smokes", "level", ["no", "yes", None]),
        ("key", "id", [2**53 + 1, None, 7]),
        ("code", "text", ["7", "8", "9"]),
        ("id", "id", [1, 2, 3]),
    ],
)
def test_the_columns_of_an_r_data_frame(name, role, values):
    assert Opened(FILES / "people.rds", zone="Europe/Oslo").values(role, name) == values


def test_one_of_several_data_frames_must_be_named():
    assert Opened(FILES / "one.rda").values("level", "sex") == ["x", "y"]
    assert Opened(FILES / "two.RData", table="fills").values("level", "sex") == ["x", "y"]
    for name, message in [("two.RData", "people, fills"), ("vector.rds", "no data frame"), ("people.rds", "a vector")]:
        with pytest.raises(StudyError, match=message):
            Opened(FILES / name).values("text", "notes")


@pytest.mark.parametrize(("log", "kind"), [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg")])
@pytest.mark.parametrize("file", ["lake", "lake/data", "lake/data/a.parquet"])
def test_the_files_of_a_lake_table_are_refused(tmp_path, log, kind, file):
    pl.DataFrame({"x": [1]}).write_parquet(tmp_path / "lake/data/a.parquet", mkdir=True)
    (tmp_path / "lake" / log).parent.mkdir()
    (tmp_path / "lake" / log).touch()
    with pytest.raises(StudyError, match=kind):
        Opened(tmp_path / file)


def test_a_partition_keeps_its_zeros(tmp_path):
    pl.DataFrame({"n": [1, 2, 3], "x": ["0389", "389", None]}).write_parquet(tmp_path / "own", partition_by="x")
    pq.write_to_dataset(pa.table({"n": [1, 2, 3], "x": ["0389", "389", None]}), tmp_path / "hive", ["x"])
    for folder in ("own", "hive"):
        assert Opened(tmp_path / folder).values("text") == ["0389", "389", None]


def test_an_int96_timestamp_can_be_an_open_end(tmp_path):
    table = pa.table({"x": [datetime(1600, 1, 1), datetime(9999, 12, 31)]})
    pq.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert Opened(tmp_path / "a.parquet").values("time") == [date(1600, 1, 1), None]


def test_decimal_and_uuid_ids_are_those_of_a_text_file(tmp_path):
    key = uuid.UUID("123e4567-e89b-12d3-a456-426614174000")
    columns = {"x": pa.array([Decimal("120.00")]), "y": pa.array([key.bytes], pa.uuid()), "z": [b"A7"]}
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    assert [Opened(tmp_path / "a.parquet").values("id", name) for name in "xyz"] == [[120], [str(key)], ["A7"]]


def test_unix_seconds_and_julian_days():
    assert column(["-86400", "1577836800"], "time", date_format="unix") == [date(1969, 12, 31), date(2020, 1, 1)]
    # The Julian day 2451545 began at noon on 1 January 2000.
    for day in ("2451544.5", "2451545"):
        assert column([day], "time", date_format="julian") == [date(2000, 1, 1)]


def test_the_numbers_that_sqlite_makes_of_dates_need_no_key(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as database, database:
        database.execute(
            "CREATE TABLE t AS SELECT strftime('%s', d) + 0.0 AS unix, julianday(d) AS julian, 400 AS days, "
            "strftime('%Y%m%d', d) + 0 AS compact FROM (SELECT '1950-03-14' AS d UNION SELECT '1970-08-21')"
        )
    table = Opened(tmp_path / "a.db", table="t")
    for name in ("unix", "julian", "compact"):
        assert table.values("time", name) == [date(1950, 3, 14), date(1970, 8, 21)]
    with pytest.raises(StudyError, match="is a number, not a date"):
        table.values("time", "days")
