import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from support.reading import Opened

import persontime
from persontime.errors import StudyError

CLAIMS = "id,dx1,dx2,dx3,n\n1,J440,E119,,1\n2,I10,J441,,\n3,J449,,,0\n4,J440,I10,E840,2\n5,J440,I10,I10,3\n"
PERSONS = "id,sex,days,died,cause\n101,female,10,10,\n102,male,20,,\n103,male,30,30,cancer\n"
STUDY = '[time]\nunit = "days"\n[persons]\nfile = "persons.csv"\nid = "id"\nentry = 0\nexit = "days"\n'
DEATH = '[outcomes.death]\nat = "died"\n'


@pytest.fixture
def coded(opened, tmp_path):
    """The codes that a list finds among some, and what was said."""

    def found(listed, codes, where="code IN mine", **keys):
        (tmp_path / "mine.txt").write_text("\n".join(listed.split()), encoding="utf-8")
        lists = {"mine": {"file": "mine.txt", **keys}}
        table = opened("\n".join(["code", *codes.split()]), where=where, code_lists=lists)
        return " ".join(table.values("text", "code")), table.notes

    return found


@pytest.fixture
def study(tmp_path):
    def written(text):
        (tmp_path / "persons.csv").write_text(PERSONS)
        (tmp_path / "study.toml").write_text(STUDY + text)
        return tmp_path / "study.toml"

    return written


def said(path):
    return "\n".join(map(str, persontime.run(path).warnings))


@pytest.mark.parametrize(
    ("where", "ids", "columns", "rows"),
    [
        ("dx1 LIKE 'J44%' AND NOT (dx2 LIKE 'E84%' OR dx3 LIKE 'E84%')", [5], "dx2 or dx3", 2),
        ("dx2 <> 'I10'", [1, 2], "dx2", 1),
        ("dx1 <> 'I10' AND dx3 NOT IN ('E840')", [5], "dx3", 2),
        ("dx3 NOT LIKE 'E%' OR id < 3", [1, 2, 5], "dx3", 1),
        ("n NOT BETWEEN 1 AND 2", [3, 5], "n", 1),
    ],
)
def test_rows_lost_to_an_empty_cell_are_counted(opened, where, ids, columns, rows):
    table = opened(CLAIMS, where=where)
    assert table.values("id", "id", key="id") == ids
    assert f"only because {columns} is empty" in table.notes
    assert f"Rows: {rows}." in table.notes


@pytest.mark.parametrize(
    "where",
    [
        *("dx2 <> 'I10' OR dx2 IS NULL", "dx2 <> 'I10' AND dx2 IS NOT NULL", "(dx2 = 'I10') IS NOT TRUE"),
        *("dx2 IS DISTINCT FROM 'I10'", "dx2 <> ''", "n <> 0", "dx2 = 'I10'", "dx2 <> 'I10' AND dx1 = 'J440'"),
    ],
)
def test_a_condition_that_loses_no_row_by_accident_is_quiet(opened, where):
    table = opened(CLAIMS, where=where)
    assert table.values("id", "id", key="id")
    assert not table.notes


def test_a_row_that_is_no_record_is_not_lost(study):
    assert "Rows: 1." in said(study(DEATH + "where = \"cause <> 'injury'\""))


def test_persons_lost_to_an_empty_cell_are_counted(study):
    warnings = said(study(DEATH + "[population]\nwhere = \"cause <> 'injury'\""))
    assert "[population] where: rows of persons.csv were dropped only because cause is empty" in warnings
    assert "Rows: 2." in warnings


@pytest.mark.parametrize(
    ("listed", "codes", "where", "found", "words", "rows"),
    [
        (
            "I21.0 I21.9 I22",
            "I210 I219 I210 I22 I10",
            "code IN mine",
            "I22",
            "without their dot, such as I21.0, I21.9",
            3,
        ),
        ("I210 I22", "I21.0 I210 I22", "code IN mine", "I210 I22", "with a dot, such as I210.", 1),
        ("I21.0* I22", "I2101 I211 I22", "UPPER(code) IN mine", "I22", "without their dot, such as I21.0*", 1),
        ("250.1 401", "2501 401", "code IN mine", "401", "without their dot, such as 250.1", 1),
        ("unused", "I210 I21.0", "code LIKE 'I21.0%'", "I21.0", "without their dot", 1),
    ],
)
def test_codes_that_miss_by_a_dot_are_counted(coded, listed, codes, where, found, words, rows):
    kept, notes = coded(listed, codes, where)
    assert kept == found
    assert words in notes
    assert f"Rows that they miss: {rows}." in notes


@pytest.mark.parametrize(
    ("listed", "codes", "where"),
    [
        ("I21.0 I210*", "I21.0 I210", "code IN mine"),
        ("I21*", "I21.0 I210", "code IN mine"),
        ("I210", "I21.0 I210", "REPLACE(code, '.', '') IN mine"),
        ("410.1", "410.1 41.01", "code IN mine"),
        ("2.5", "2.5 25", "code IN mine"),
        ("I20-I25 I21.x", "I20-I25 I21.x I21", "code IN mine"),
    ],
)
def test_codes_that_miss_nothing_are_quiet(coded, listed, codes, where):
    assert coded(listed, codes, where)[1] == ""


def test_a_database_fetches_the_codes_that_miss_by_a_dot(tmp_path):
    with closing(sqlite3.connect(tmp_path / "claims.sqlite")) as database:
        database.executescript("CREATE TABLE t (code TEXT); INSERT INTO t VALUES ('I210'), ('I22'), ('J45')")
    table = Opened(tmp_path / "claims.sqlite", where="code IN ('I21.0', 'I22')")
    table.reader.close()
    assert table.values("text", "code") == ["I22"]
    assert "Rows that they miss: 1." in table.notes


@pytest.mark.parametrize(
    ("listed", "codes", "found"),
    [
        ("I20-I25 I10", "I19.9 I20 I210 I25.9 I26 I10 I109 I2", "I20 I210 I25.9 I10"),
        ("C45\u2013D01", "C44 C4A.1 C99 D01.9 D02", "C4A.1 C99 D01.9"),
        ("I21.x 250.xx I42.1x", "I21 I219 I22 250.01 I42.11 I42.2", "I21 I219 250.01 I42.11"),
        ("I60.x-I61.x 098-101", "I60.1 I62 097.9 099.1 101 102", "I60.1 099.1 101"),
        ("I42.5-I43.0", "I42.4 I42.51 I43.0 I43.1", "I42.51 I43.0"),
    ],
)
def test_a_range_stands_for_the_codes_in_it(coded, listed, codes, found):
    assert coded(listed, codes, ranges=True) == (found, "")


@pytest.mark.parametrize("listed", ["I25-I20", "I20-25", "410.x1", "A000000-Z999999"])
def test_a_malformed_range_is_refused(coded, listed):
    with pytest.raises(StudyError, match=f'mine.txt has "{listed}"'):
        coded(listed, "I21", ranges=True)


def test_a_range_without_the_key_stays_literal_and_earns_a_warning(coded):
    found, notes = coded("I20-I25 I10 J44.x", "I210 I10 J44.1")
    assert found == "I10"
    assert "such as I20-I25" in notes
    assert "Codes: 2." in notes
    assert "ranges = true" in notes


@pytest.mark.parametrize(
    ("where", "held"), [("sex = 'F'", "\"sex\" holds 'female', 'male'."), ("days > 99", '"days" holds 10, 20, 30.')]
)
def test_a_population_of_nobody_is_told_what_the_column_holds(study, where, held):
    warnings = said(study(f'{DEATH}[population]\nwhere = "{where}"'))
    assert "[population] where matches no row of persons.csv" in warnings
    assert held in warnings


def test_no_warning_lists_ids(study):
    warnings = said(study(f'{DEATH}[population]\nwhere = "id = 7"'))
    assert "matches no row" in warnings
    assert "101" not in warnings


def test_disclosure_control_hides_the_values_and_the_counts(study):
    conditions = "where = \"cause <> 'injury'\"\n[population]\nwhere = \"sex = 'F'\"\n"
    warnings = said(study(f"{DEATH}{conditions}[disclosure]\nmin_events = 5"))
    assert '"sex" holds [' in warnings
    assert "male" not in warnings
    assert "Rows: [" in warnings


@pytest.mark.parametrize("expression", ["YEAR(sex, 1)", "NO_SUCH(days)", "nothing + 1"])
def test_a_mistake_in_a_derived_column_names_it(study, expression):
    with pytest.raises(StudyError, match=r"\[persons.derive\] odd") as refusal:
        persontime.run(study(f'derive.odd = "{expression}"\n{DEATH}[analyses.rates]\nby = ["odd"]'))
    assert "] by" not in str(refusal.value)


def test_a_study_that_only_names_columns_does_not_import_sqlglot(study):
    path = study(f'{DEATH}where = "seen"\n[population]\nwhere = "seen"\n[analyses.rates]\nby = ["sex"]')
    (path.parent / "persons.csv").write_text("id,sex,days,died,seen\n1,F,10,10,1\n2,M,20,,0\n")
    script = "import sys, persontime; persontime.run(sys.argv[1]); sys.exit('sqlglot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == 0


def test_a_run_from_disk_gives_the_same_warnings(tmp_path):
    rows = "".join(f"{n},10,5,I210,{'' if n % 4 else 'J45'}\n" for n in range(20_000))
    (tmp_path / "persons.csv").write_text(f"id,days,died,dx1,dx2\n{rows}")
    (tmp_path / "study.toml").write_text(f"{STUDY}{DEATH}where = \"dx1 = 'I21.0' OR dx2 <> 'E84'\"")
    warnings = "\n".join(map(str, persontime.run(tmp_path / "study.toml", memory="100kB").warnings))
    assert "Rows that they miss: 20,000." in warnings
    assert "Rows: 15,000." in warnings


def test_other_ways_of_writing_a_prefix_or_a_negation_warn_too(opened):
    for where, said in (
        ("STARTS_WITH(dx1, 'J44.') OR n = 9", "without their dot"),
        ("(dx2 = 'I10') = FALSE", "is empty"),
    ):
        table = opened(CLAIMS, where=where)
        table.values("text", "id")
        assert said in table.notes


def test_a_mistake_in_a_derived_column_is_blamed_on_it(study):
    derived = "derive.late = \"died - days > INTERVAL '30 days'\"\n"
    with pytest.raises(StudyError, match=r"^\[persons.derive\] late"):
        persontime.run(study(derived + DEATH + '[analyses.a]\nby = "late"\n'))


@pytest.mark.parametrize(("part", "wanted"), [("EPOCH", 178_200), ("DAY", 2), ("HOUR", 1), ("MINUTE", 30)])
def test_parts_of_a_length_of_time_are_those_of_postgresql(opened, part, wanted):
    table = opened("a,b\n2020-01-01 10:00,2020-01-03 11:30\n")
    assert table.values("number", f"EXTRACT({part} FROM b - a)") == [wanted]
