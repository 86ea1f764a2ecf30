"""Files of many runs. The runs are made short, so that a few thousand rows have many."""

import csv
import gzip
import io
import random
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reading import Opened

from persontime.errors import StudyError
from persontime.sources.formats import lines, packed
from persontime.sources.spool import Spool

ROWS = 1500
TOWNS = ["Århus", "Malmö", "Köln"]
IDS = [n * 7919 % 100_003 for n in range(ROWS)]
DAYS = [None if n % 11 == 0 else date(1896, 1, 1) + timedelta(31 * n) for n in range(ROWS)]
DOSES = [None if n % 13 == 0 else n * n for n in range(ROWS)]
CELLS = [[IDS[n], TOWNS[n % 3], DAYS[n], DOSES[n]] for n in range(ROWS)]


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(packed, "BLOCK_BYTES", 2503)
    monkeypatch.setattr(lines, "EDGE", 2000)


def written(rows=CELLS, header=("id", "town", "seen", "dose"), **options):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **options}).writerows([header, *rows])
    return text.getvalue()


def changed(row, column, cell):
    return [[cell if (n, k) == (row, column) else old for k, old in enumerate(cells)] for n, cells in enumerate(CELLS)]


CLEAN = written()
AS_SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": written(delimiter="\t").encode("utf-16"),
    "windows": written(lineterminator="\r\n").encode("cp1252"),
    "old mac": written(lineterminator="\r"),
    "doubled returns": written(lineterminator="\r\r\n"),
    "no last line end": CLEAN.rstrip("\n"),
    "end of file mark": CLEAN + "\x1a",
    "quoted": written(quoting=csv.QUOTE_ALL),
    "title and total": "Visits, by town\n\n" + CLEAN + "Total,,,12\n\nSource: the registry\n",
    "empty rows": CLEAN.replace(f"\n{IDS[700]},", f"\n\n,,,\n{IDS[700]},"),
    "a late space before a quote": CLEAN.replace(f"\n{IDS[1202]},Köln", f'\n{IDS[1202]}, "Köln"'),
    "missing marks": written([["NA" if cell is None else cell for cell in row] for row in CELLS]),
    "aligned": written([["." if cell is None else cell for cell in row] for row in CELLS]).replace(",", "   "),
    "gzip": gzip.compress(CLEAN.encode("cp1252"), mtime=0),
}


@pytest.mark.parametrize("budget", [None, 20_000])
@pytest.mark.parametrize("form", AS_SAVED)
def test_a_large_file_gives_the_cells_that_were_written(opened, form, budget):
    spool = Spool(budget, threads=2)
    table = opened(AS_SAVED[form], spool=spool)
    assert table.values("id", "id") == IDS
    assert table.values("level", "town") == [row[1] for row in CELLS]
    assert table.values("time", "seen") == DAYS
    assert table.values("number", "dose") == DOSES
    assert table.values("text", "id") == list(map(str, IDS))
    assert budget is None or spool.held_bytes <= budget
    table.reader.close()


@pytest.mark.parametrize("odd", ["007", "+7", "7a", "1234567890123456789012", "00"])
def test_one_late_id_that_is_no_plain_number_makes_all_ids_text(opened, odd):
    assert opened(written(changed(1200, 0, odd))).values("id", "id") == [str(r[0]) for r in changed(1200, 0, odd)]


@pytest.mark.parametrize(("odd", "value"), [("-3", -3), ("2.5", 2.5), (" 4", 4), ("many", "<many>")])
def test_one_late_number_of_another_form(opened, odd, value):
    assert opened(written(changed(1200, 3, odd))).values("number", "dose") == [r[3] for r in changed(1200, 3, value)]


@pytest.mark.parametrize("odd", ["2021-02-29", "1900-02-29", "2020-13-01", "2020-04-31", "2020-01-00", "0999-01-01"])
def test_one_late_day_that_never_was_is_not_read(opened, odd):
    assert opened(written(changed(1200, 2, odd))).values("time", "seen") == [r[2] for r in changed(1200, 2, f"<{odd}>")]


def test_values_with_lines_and_quotes_are_never_cut(opened):
    remarks = [f'{n},"a"\n' * (n % 40) + "end" for n in range(300)]
    table = opened(written(enumerate(remarks), ("id", "x")).replace("\n200,end", '\n200,5" tall'))
    assert table.values("text") == [*remarks[:200], '5" tall', *remarks[201:]]
    assert table.table.locate(299) == f"data.csv, line {2 + sum(1 + n % 40 for n in range(299))}"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('1,a,2020-01-01,"cut\n2,b,2020-01-01,"cut', "a quote"),
        ("1,a,2020-01-01", "has 3 fields"),
        ("1,a,2020-01-01,2,3", "has 5 fields"),
        ('1,"a,2020-01-01,2', "a quote"),
    ],
)
def test_a_late_broken_line_is_named(opened, line, message):
    with pytest.raises(StudyError, match=f"line 1202:? {message}"):
        opened(CLEAN.replace(f"\n{IDS[1200]},", f"\n{line}\n{IDS[1200]},"))


def test_a_code_page_that_shows_only_late_is_found(opened):
    table = opened(written([[n, "Köln" if n == 1400 else "Bonn"] for n in range(ROWS)], ("id", "x")).encode("cp1252"))
    assert table.values("level")[1399:1402] == ["Bonn", "Köln", "Bonn"]
    assert table.values("id", "id") == list(range(ROWS))
    assert table.guessed["encoding"] == "cp1252"


def test_a_late_stray_byte_is_named(opened):
    with pytest.raises(StudyError, match="line 1202: this line is not UTF-8"):
        opened(CLEAN.encode().replace(f"\n{IDS[1200]},".encode(), f"\n{IDS[1200]},".encode() + b"\xff"))


def test_a_column_that_the_study_does_not_name_can_still_settle_a_number(opened, monkeypatch):
    monkeypatch.setattr("persontime.sources.reader.Reader._needed", lambda reader, column: column == "x")
    rows = [[n, "1,250", "2,5" if n == 1400 else "3"] for n in range(ROWS)]
    assert opened(written(rows, ("id", "x", "other"), delimiter=";")).values("number") == [1.25] * ROWS


def test_fixed_width_text(opened):
    text = "Title\n" + "".join(f"{n:05}{TOWNS[n % 3]:6}\n" + "\n" * (n == 5) for n in range(ROWS)) + "Total\n"
    keys = {"positions": {"id": [1, 5], "x": [6, 11]}, "header_line": 1, "footer_lines": 1}
    table = opened(text.encode("cp1252"), spool=Spool(20_000), **keys)
    assert table.values("level") == [row[1] for row in CELLS]
    assert table.table.locate(1400) == "data.csv, line 1403"
    table.reader.close()


def test_a_large_and_a_small_file_are_one_table(tmp_path):
    (tmp_path / "a1.csv").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "a2.csv").write_text(CLEAN, encoding="utf-8")
    assert Opened(tmp_path / "a*.csv").values("id", "id") == IDS * 2
    (tmp_path / "a3.csv").write_text("id,town,seen,dose\n007,Bonn,2020-01-01,1\n")
    assert Opened(tmp_path / "a*.csv").values("id", "id") == [*map(str, IDS * 2), "007"]


def test_whole_numbers_can_be_stacked(opened):
    table = opened(written([[n, n % 7, n % 5] for n in range(ROWS)], ("id", "d1", "d2")), stack={"x": "d*"})
    assert table.values("number") == [cell for n in range(ROWS) for cell in (n % 7, n % 5)]


@settings(max_examples=40, deadline=None)
@given(
    odd=st.lists(st.text('0123456789-," \na', max_size=11) | st.dates().map(str), min_size=3, max_size=3),
    seed=st.integers(0, 1000),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_cell_reads_as_the_csv_module_wrote_it(tmp_path_factory, odd, seed, quoting):
    rows = [[str(n + 1), str(n * 3), "2020-02-29", "a"] for n in range(600)]
    for column, cell in enumerate(odd, 1):
        rows[random.Random(seed + column).randrange(250, 500)][column] = cell
    (file := tmp_path_factory.mktemp("any") / "a.csv").write_text(written(rows, quoting=quoting))
    scan = Opened(file).table._columns.cells.scan.as_written()
    found = scan.rows.lazy().select(pl.all().cast(pl.String).fill_null("").str.strip_chars()).collect()
    assert found.rows() == [tuple(cell.strip() for cell in row) for row in rows]
