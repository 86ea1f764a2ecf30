from datetime import date, datetime

import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from support.reading import Opened

from persontime.errors import StudyError
from persontime.sources import Field


def workbook(path, options=None, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy", **(options or {})}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


@pytest.mark.parametrize(("options", "serial"), [({}, 43831), ({"date_1904": True}, 42369)])
def test_a_sheet_as_people_keep_it(tmp_path, options, serial):
    rows = [
        ["Visits in 2020"],
        [],
        ["ID", "Seen", "Dose", "Code"],
        [12, date(2020, 1, 31), 1.234, "007"],
        [],
        [13, "13/02/2020", "NA", 7],
        [14, serial, 1e-12, "007"],
        ["Total", None, 1.234],
    ]
    table = Opened(workbook(tmp_path / "visits.xlsx", options, visits=rows, empty=[]))
    assert table.values("id", "id") == [12, 13, 14]
    assert table.values("time", "seen") == [date(2020, 1, 31), date(2020, 2, 13), date(2020, 1, 1)]
    assert table.values("number", "dose") == [1.234, None, 1e-12]
    assert table.values("level", "code") == ["007", "7", "007"]
    assert table.table.locate(1) == 'visits.xlsx, sheet "visits", row 6'


def test_a_failed_formula_is_not_an_empty_cell(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(1, 1, ["id", 1, 2, 3])
        sheet.write_column(1, 2, ["x", 5])
        sheet.write_formula(3, 2, "=1/0", None, "#DIV/0!")
        sheet.write_formula(4, 2, "=NA()", None, "#N/A")
    assert Opened(tmp_path / "a.xlsx").values("number") == [5, "<#ERROR>", None]


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = workbook(tmp_path / "a.xlsx", people=[["x"], [1]], fills=[["x"], [2]])
    assert Opened(path, sheet="Fills").values("number") == [2]
    with pytest.raises(StudyError, match="people, fills"):
        Opened(path)
    with pytest.raises(StudyError, match='Did you mean "fills"'):
        Opened(path, sheet="fill")


@pytest.mark.parametrize(
    ("name", "write", "formats", "day", "moment"),
    [
        # 2020-01-01 is 21,915 days after 1960-01-01, and 159,690 after 1582-10-14.
        ("a.dta", pyreadstat.write_dta, ("%tdDD/NN/CCYY", "%tc"), 21915, (21915 * 86400 + 3600) * 1000),
        ("a.xpt", pyreadstat.write_xport, ("DDMMYY10", "DATETIME20"), 21915, 21915 * 86400 + 3600),
        ("a.sav", pyreadstat.write_sav, ("EDATE10", "DATETIME20"), 159690 * 86400, 159690 * 86400 + 3600),
    ],
)
def test_a_number_with_a_date_format_is_a_date(tmp_path, name, write, formats, day, moment):
    table = pd.DataFrame({"d": [day, None], "t": [moment, None]}, dtype=float)
    write(table, str(tmp_path / name), variable_format=dict(zip("dt", formats, strict=True)))
    opened = Opened(tmp_path / name)
    assert opened.values("time", "d") == [date(2020, 1, 1), None]
    assert opened.values("time", "t") == [datetime(2020, 1, 1, 1), None]


def test_a_stata_month_is_a_partial_birth_and_a_float_keeps_its_digits(tmp_path):
    table = pd.DataFrame({"born": pd.to_datetime(["1955-03-01"]), "x": pd.Series([0.1], dtype="float32")})
    table.to_stata(tmp_path / "a.dta", convert_dates={"born": "tm"})
    opened = Opened(tmp_path / "a.dta", partial_birth="middle")
    assert opened.values("time", "born", key="birth") == [date(1955, 3, 15)]
    assert opened.values("number") == [0.1]


@pytest.mark.parametrize(("name", "write"), [("a.dta", pyreadstat.write_dta), ("a.sav", pyreadstat.write_sav)])
def test_a_labeled_column_answers_to_its_labels_and_its_codes(tmp_path, name, write):
    path = tmp_path / name
    write(pd.DataFrame({"x": [1, 2, 3]}), str(path), variable_value_labels={"x": {1: "male", 2: "female"}})
    assert Opened(path).values("level") == ["male", "female", "3"]
    assert Opened(path, value_labels=False).values("level") == [1, 2, 3]
    for where in ("x = 2", "x = 'female'", "x = '2'"):
        assert Opened(path, where=where).values("number") == [2]


def test_a_code_that_spss_declares_missing_is_missing(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"x": [1, 99]}), str(tmp_path / "a.sav"), missing_ranges={"x": [99]})
    assert Opened(tmp_path / "a.sav").values("number") == [1, None]


def test_the_folders_of_partitioned_parquet_are_columns(tmp_path):
    pl.DataFrame({"x": [1, 2], "year": [2019, 2020]}).write_parquet(tmp_path / "fills", partition_by="year")
    (tmp_path / "fills" / "_SUCCESS").touch()
    assert Opened(tmp_path / "fills", where="year = 2020").values("number") == [2]


def test_parquet_stays_a_scan_of_the_needed_columns(tmp_path):
    pl.DataFrame({"id": [1], "x": [date(2020, 1, 1)], "y": ["a"]}).write_parquet(tmp_path / "a.parquet")
    opened = Opened(tmp_path / "a.parquet")
    plan = opened.table.rows(opened.location, "x", {"at": Field("time", "x", "at")}).explain()
    assert "a.parquet" in plan
    assert "PROJECT 1/3" in plan


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow", "a.xlsx", "a.dta", "a.sav", "a.xpt"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    table, path = pl.DataFrame({"x": [float(n) for n in range(2000)]}), tmp_path / name
    writers = {"parquet": table.write_parquet, "arrow": table.write_ipc, "xlsx": table.write_excel}
    if write := writers.get(path.suffix[1:]):
        write(path)
    else:
        getattr(pyreadstat, f"write_{path.suffix[1:].replace('xpt', 'xport')}")(table, str(path))
    path.write_bytes(path.read_bytes()[:-1001])
    with pytest.raises(StudyError, match=f"{name} could not be read"):
        Opened(path).values("number")


def test_a_damaged_r_file_says_how_to_export_it(opened):
    with pytest.raises(StudyError, match="write_parquet"):
        opened(b"\x1f\x8b", name="a.rds")
