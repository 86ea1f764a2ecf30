import sqlite3
from contextlib import closing
from datetime import date

import polars as pl
import pytest
from support.reading import Opened

import persontime
from persontime.errors import StudyError

CLAIMS = "id,dx1,dx2,dx3\n1,J440,E119,\n2,I10,J441,NA\n3,,,\n4,J440,I10,E840\n5,J449,,\n"
PERSONS = "id,days,start1,end1,start2,end2\n1,100,10,20,50,55\n2,100,0,30,,\n3,100,,,,\n"
STUDY = '[time]\nunit = "days"\n[persons]\nfile = "persons.csv"\nid = "id"\nentry = 0\nexit = "days"\n'
PAUSES = '[pause.away]\nstack.start = "start*"\nstack.end = "end*"\nstart = "start"\nend = "end"\n'
RATES = '[outcomes.none]\nat = "days"\nwhere = "id = 1"\n[analyses.rates]\nunit = "days"\n'


def run(folder, study, persons=PERSONS):
    (folder / "persons.csv").write_text(persons)
    (folder / "study.toml").write_text(study)
    return persontime.run(folder / "study.toml")


def test_stacked_columns_become_rows_and_empty_ones_are_dropped(opened):
    table = opened(CLAIMS, stack={"dx": "DX*"}, stack_name="position")
    assert table.values("text", "dx") == ["J440", "E119", "I10", "J441", "J440", "I10", "E840", "J449"]
    assert table.values("id", "id") == [1, 1, 2, 2, 4, 4, 4, 5]
    assert table.values("level", "position") == ["dx1", "dx2", "dx1", "dx2", "dx1", "dx2", "dx3", "dx1"]
    assert not table.notes


def test_names_of_columns_are_typed_like_any_other_values(opened):
    wide = pl.DataFrame({"age": [0, 5], "1990": [10, 11], "1991": [12.5, None]})
    keys = {"stack": {"people": "19*"}, "stack_name": "year"}
    for table in (Opened(wide, **keys), opened(wide.write_csv(), header_line=1, **keys)):
        assert table.values("level", "year") == [1990, 1991, 1990]
        assert table.values("number", "people") == [10, 12.5, 11]


def test_columns_stored_in_unlike_types_are_stacked():
    nan = float("nan")
    wide = pl.DataFrame({"dx1": ["V45", "0389"], "dx2": [250.0, nan], "at1": [date(2020, 1, 2), None], "at2": nan})
    assert Opened(wide, stack={"dx": "dx*"}).values("text", "dx") == ["V45", "250", "0389"]
    assert Opened(wide, stack={"at": "at*"}).values("time", "at") == [date(2020, 1, 2)]


def test_a_section_can_stack_the_columns_of_the_persons_table(tmp_path):
    assert run(tmp_path, STUDY + PAUSES + RATES)["rates"]["person_time"].to_list() == [300 - 10 - 5 - 30]


def test_an_error_names_the_line_and_column_of_the_file(tmp_path):
    with pytest.raises(StudyError, match=r'persons.csv, line 3, column "end2": "soon"'):
        run(tmp_path, STUDY + PAUSES + RATES, PERSONS.replace("0,30,,", "0,30,40,soon"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stack": {"dx": "icd*"}}, r'stack.dx: no column of data.csv fits "icd\*"'),
        ({"stack": {"dx": ["dx1", "dx4"]}}, 'has no column "dx4"'),
        ({"stack": {"a": "dx*", "b": "dx[12]"}}, r"a has 3 columns \(dx1, dx2, dx3\), but b has 2"),
        ({"stack": {"id": "dx*"}}, 'already has a column "id"'),
        ({"stack_name": "position"}, "needs a stack"),
        ({"column_groups": {"dx1": "dx*"}}, 'already has a column "dx1"'),
    ],
)
def test_mistakes_are_explained(opened, keys, message):
    with pytest.raises(StudyError, match=message):
        opened(CLAIMS, **keys)


def test_a_pattern_that_takes_too_much_or_pairs_wrongly_is_warned_of(opened):
    for key in ("stack", "column_groups"):
        assert "also takes dx_type" in opened("id,dx_type,dx1,dx2\n1,a,b,c\n", **{key: {"dx": "dx*"}}).notes
    assert "pairs a2 with b10" in opened("a1,a2,a10,b1,b10,b2\n1,2,3,4,5,6\n", stack={"a": "a*", "b": "b*"}).notes


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ("other = 'I10'", [4]),
        ("other <> 'I10'", [1, 2, 3, 5]),
        ("other IN ('E119', 'E840')", [1, 4]),
        ("other NOT IN ('E119', 'E840')", [2, 3, 5]),
        ("other LIKE 'J44%'", [2]),
        ("other NOT LIKE 'E%'", [2, 3, 5]),
        ("other NOT LIKE 'E!1%' ESCAPE '!'", [2, 3, 4, 5]),
        ("NOT (other LIKE '%')", [3, 5]),
        ("dx1 LIKE 'J44%' AND LEFT(other, 3) <> 'E84'", [1, 5]),
        ("other BETWEEN 'I00' AND 'I99'", [4]),
    ],
)
def test_a_test_of_a_group_is_true_of_any_column_and_never_unknown(opened, where, ids):
    table = opened(CLAIMS, column_groups={"other": "dx[2-9]"}, where=where)
    assert table.values("id", "id") == ids
    assert not table.notes


def test_a_group_is_no_value(opened):
    with pytest.raises(StudyError, match="other is a group of columns"):
        opened(CLAIMS, column_groups={"other": "dx*"}, where="other IS NULL").values("id", "id")


def test_an_empty_column_of_another_type_is_in_no_list():
    wide = pl.DataFrame({"id": [1, 2], "dx1": ["I10", "J44"], "dx2": float("nan"), "dx3": None})
    assert Opened(wide, column_groups={"dx": "dx*"}, where="dx NOT IN ('J44', 'E84')").values("id", "id") == [1]


@pytest.mark.parametrize("key", ["stack", "column_groups"])
def test_a_database_gives_the_columns_that_a_pattern_fits(tmp_path, key):
    with closing(sqlite3.connect(tmp_path / "claims.db")) as database, database:
        database.execute("CREATE TABLE claims (id, day, dx1, dx2)")
        database.execute("INSERT INTO claims VALUES (1, 10, 'I10', 'J44'), (2, 20, 'J44', NULL), (3, 5, 'I10', NULL)")
    outcome = f'[outcomes.copd]\nfile = "claims.db"\nat = "day"\n{key}.dx = "dx*"\nwhere = "dx = \'J44\'"\n'
    rates = run(tmp_path, STUDY + outcome + '[analyses.rates]\nunit = "days"\n')["rates"]
    assert rates.select("events", "person_time").row(0) == (2, 10 + 20 + 100)


def test_a_group_and_a_code_list_serve_a_section_on_the_persons_table(tmp_path):
    (tmp_path / "lung.txt").write_text("C34*\n")
    outcome = '[outcomes.lung]\nat = "days"\ncolumn_groups.cause = "c?"\ncode_lists.lung = "lung.txt"\n'
    study = STUDY + outcome + 'where = "cause IN lung"\n[analyses.rates]\n'
    assert run(tmp_path, study, "id,days,c1,c2\n1,5,C341,\n2,6,I21,C349\n3,7,,\n")["rates"]["events"].item() == 2


@pytest.mark.parametrize(("header", "warned"), [("start1,start2,end2,end1", True), ("start1,start2,end1,end2", False)])
def test_columns_that_are_stacked_out_of_step_give_a_warning(opened, header, warned):
    table = opened(f"id,{header}\n1,1,2,3,4\n", stack={"start": "start*", "end": "end*"})
    assert ("pairs start1 with end2" in table.notes) == warned


def test_both_ends_of_a_range_must_hold_of_one_column_of_a_group(opened):
    keys = {"column_groups": {"dx": "dx*"}, "where": "dx >= 'I20' AND dx < 'I26'"}
    assert opened("id,dx1,dx2\n1,A01,Z99\n2,A01,I21\n", **keys).values("id", "id") == [2]


def test_ids_that_differ_only_by_letter_case_give_a_warning(tmp_path):
    (tmp_path / "falls.csv").write_text("id,day\nAB1,5\n22,6\n")
    result = run(tmp_path, STUDY + '[outcomes.fall]\nfile = "falls.csv"\nat = "day"\n', "id,days\nab1,10\n22,10\n")
    assert any("only by letter case" in str(warning) for warning in result.warnings)
