import io
from datetime import date, datetime

import polars as pl
import pytest
from support.reading import Opened

from persontime.errors import StudyError
from persontime.sources import Field, condition, names_in
from persontime.study.source import Location

TEXT = """id,code,icd,onset,left on,age,bmi,ill,case
1,I21.0,250,2019-12-31,2020-01-10,9,22.5,true,1
2,I21.9,2501,2020-01-01,,50,30,false,0
3,250,401,2020-06-01,2021-06-01,100,,true,1
"""


@pytest.fixture(params=["text", "typed"])
def table(request, opened):
    if request.param == "text":
        return lambda **keys: opened(TEXT, **keys)
    return lambda **keys: Opened(pl.read_csv(io.StringIO(TEXT), try_parse_dates=True), **keys)


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ("onset >= '2020-01-01'", [2, 3]),
        ("'2020-01-01' > onset", [1]),
        ("onset BETWEEN '2020-01-01' AND DATE '2020-05-31'", [2]),
        ("onset IN ('2019-12-31', '2020-06-01')", [1, 3]),
        ("code LIKE 'I21%' AND NOT code = 'I21.9'", [1]),
        ("code NOT IN ('I21.0', '250')", [2]),
        ("code = 250", [3]),
        ("icd = '250'", [1]),
        ("icd LIKE '250%'", [1, 2]),
        ("LEFT(icd, 3) = '250'", [1, 2]),
        ("SUBSTRING(code FROM 1 FOR 1) = 'I'", [1, 2]),
        ("age > 10", [2, 3]),
        ("+age IN (+9, -50)", [1]),
        ("age > '10'", [2, 3]),
        ("age / 2 = 4.5", [1]),
        ("-age < -60 OR bmi = 22.5", [1, 3]),
        ("bmi IS NULL", [3]),
        ("bmi <> 30", [1]),
        ("bmi > age", [1]),
        ('"left on" - onset > 30', [3]),
        ("left_on IS NOT NULL AND YEAR(onset) = 2020", [3]),
        ("EXTRACT(month FROM onset) == 6", [3]),
        ("COALESCE(left_on, '2030-01-01') > onset + INTERVAL '2 years'", [2]),
        ("ill", [1, 3]),
        ("ill = 1 AND case = 1", [1, 3]),
        ("ill = false", [2]),
        ("case", [1, 3]),
        ("CAST(bmi AS INTEGER) = 30", [2]),
        (" OR ".join(f"icd = {n}" for n in range(200, 300)), [1]),
    ],
)
def test_a_condition_means_the_same_with_and_without_types(table, where, ids):
    assert table(where=where).values("id", "id") == ids


@pytest.mark.parametrize(
    ("role", "expression", "first"),
    [
        ("time", "onset + age", date(2020, 1, 9)),
        ("time", "onset - 1", date(2019, 12, 30)),
        ("time", "left on", date(2020, 1, 10)),
        ("time", "LEAST(left_on, '2020-01-05')", date(2020, 1, 5)),
        ("time", "CASE WHEN ill THEN onset END", date(2019, 12, 31)),
        ("time", "2020-01-31", date(2020, 1, 31)),
        ("time", "'2020-01-31'", date(2020, 1, 31)),
        ("time", datetime(2020, 1, 31, 8), datetime(2020, 1, 31, 8)),
        ("number", "left_on - onset", 10),
        ("number", 0.5, 0.5),
        ("number", "ROUND(bmi / 7, 1)", 3.2),
        ("level", "CASE icd WHEN 250 THEN 'diabetes' ELSE 'other' END", "diabetes"),
        ("level", "CASE WHEN age < 10 THEN 0.0 ELSE 0.5 END", 0.0),
        ("level", "age >= 18", False),
    ],
)
def test_an_expression_or_a_constant_can_stand_for_a_column(table, role, expression, first):
    values = table().values(role, expression)
    assert (values[0], len(values)) == (first, 3)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("id IN (SELECT id FROM read_csv('data.csv'))", "no SELECT"),
        ("id = 1; DROP TABLE x", "is not SQL"),
        ("read_csv('data.csv') IS NULL", "(?i)read_csv"),
        ("age > AVG(age)", "one row at a time"),
        ("age > 1 bmi", "an operator should come before bmi"),
        ("code = 'I21", "not closed"),
        ("onset > 2020-01-01", "date in quotes"),
        ("onset > '01/02/2020'", "Write it as '2020-12-31'"),
        ("onset > '2020-02-30'", "not a date"),
        ("bmi = NULL", "IS NULL"),
        ("age + 1", "true or false"),
        ("agee > 1", 'Did you mean "age"'),
        ("code > 200", '"I21.0" .* is not a number'),
        ("code IN bleeds", "code_lists.bleeds"),
    ],
)
def test_a_wrong_condition_is_refused(table, where, message):
    with pytest.raises(StudyError, match=message):
        table(where=where).values("id", "id")


def test_days_are_added_to_a_compact_date_as_days(opened):
    assert opened("x,n\n20200131,1\n").values("time", "x + n") == [date(2020, 2, 1)]


def test_an_unreadable_value_inside_an_expression_is_reported(opened):
    assert opened("x,y\n1,2\n3,4\n5,four\n6,7\n").values("number", "x + y") == [3, 7, "<four>", 13]


def test_a_condition_that_matches_no_row_says_so(table):
    opened = table(where="code = 'J45'")
    assert opened.values("id", "id") == []
    assert "[outcomes.x] where matches no row" in opened.notes


def test_a_condition_overlooks_case_with_a_warning_unless_told_not_to():
    data = {"id": [1, 2, 3], "sex": ["F", "f ", "M"]}
    lenient = Opened(data, where="sex = 'F'")
    assert lenient.values("id", "id") == [1, 2]
    assert "match_case" in lenient.notes
    assert Opened(data, where="sex = 'F'", match_case=True).values("id", "id") == [1]


def test_a_typo_among_numbers_does_not_silently_fail_a_test_of_equality(opened):
    table = opened("id,died\n1,1\n2,yes\n3,1.0\n4,0\n", where="died = 1")
    assert table.values("id", "id") == [1, 3]
    assert "1 of its values are not numbers" in table.notes


def test_derived_columns_build_on_each_other(table):
    derived = table().table.derive({"old": "age >= 50", "frail": "old AND ill", "age": "age * 12"}, "persons")
    rows = derived.rows(Location(where="frail"), "persons", {"months": Field("number", "age", "by")}).collect()
    assert rows.rows() == [(2, 1200)]
    assert derived.columns_in("frail OR bmi > 1") == ["age", "ill", "bmi"]


def test_a_reading_key_away_from_its_file_is_refused(table):
    with pytest.raises(StudyError, match="Move the key"):
        table().table.rows(Location(date_format="%d/%m/%Y"), "outcomes.y", {})


@pytest.mark.parametrize(
    ("content", "keys", "ids"),
    [
        ("I21.0\n250\n", {}, [1, 3]),
        ("# heart\nI21*  # infarction, any site\n", {}, [1, 2]),
        ("code,term\nI21.9,Infarction\n2%,Diabetes\n", {}, [2, 3]),
        ("term;icd\nInfarction;I21\n", {"column": "icd", "prefix": True}, [1, 2]),
    ],
)
def test_codes_can_come_from_a_file(opened, tmp_path, content, keys, ids):
    (tmp_path / "codes.csv").write_text(content)
    table = opened(TEXT, where="code IN heart", code_lists={"heart": {"file": "codes.csv", **keys}})
    assert table.values("id", "id") == ids
    assert [each["name"] for each in table.reader.inputs()] == ["data.csv", "codes.csv"]


def test_a_workbook_of_codes_needs_no_header(opened, tmp_path):
    pl.DataFrame({"code": [250, 401]}).write_excel(tmp_path / "codes.xlsx", include_header=False)
    assert opened(TEXT, where="icd IN mine", code_lists={"mine": "codes.xlsx"}).values("id", "id") == [1, 3]


def test_a_condition_on_any_frame():
    cells = pl.DataFrame(
        {"sex": ["F", "M"], "year": [date(2020, 1, 1)] * 2}, schema_overrides={"sex": pl.Enum(["F", "M"])}
    )
    where = "SEX LIKE 'F%' AND year >= '2020-01-01' AND sex <> 'X'"
    assert cells.filter(condition(where, cells.schema, "here"))["sex"].to_list() == ["F"]
    assert names_in("age > 1 AND LOWER(sex) = 'f'", "here") == ["age", "sex"]


STAYS = """code,day,admitted,onset,written
I639,2020-02-29,2020-01-01 08:00,2020-01-10 09:00,on 2020-01-31
XXI63%,2021-01-31,2020-01-01 08:00,2020-01-03 08:00,on 2021-02-30
"""


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("SUBSTRING(code FOR 3)", ["I63", "XXI"]),
        ("POSITION('I' IN code)", [1, 3]),
        ("TRIM(BOTH 'X%' FROM code)", ["I639", "I63"]),
        ("code LIKE '%!%' ESCAPE '!'", [False, True]),
        ("onset - admitted <= INTERVAL '48 hours'", [False, True]),
        ("day + INTERVAL '12 hours'", [datetime(2020, 2, 29, 12), datetime(2021, 1, 31, 12)]),
        ("day + INTERVAL '1 month'", [date(2020, 3, 29), date(2021, 2, 28)]),
        ("ROUND(2.5) - ROUND(-0.5)", [4, 4]),
        ("CAST(LEFT(admitted, 10) AS DATE)", [date(2020, 1, 1)] * 2),
        ("TRY_CAST(SUBSTRING(written FROM 4) AS DATE)", [date(2020, 1, 31), None]),
        ("TRY_CAST(code AS DATE) IS NULL", [True, True]),
        ("EXTRACT(HOUR FROM day) + HOUR(onset)", [9, 8]),
        ("LENGTH(code) > 4 IS NULL", [False, False]),
        ("YEARS_BETWEEN(day, '2021-02-28')", [0, 0]),
        ("YEARS_BETWEEN(day, '2022-01-31')", [1, 1]),
        ("YEARS_BETWEEN(day, '2021-03-01')", [1, 0]),
        ("YEARS_BETWEEN(day, '2019-02-01')", [-1, -1]),
    ],
)
def test_an_expression_has_the_value_worked_out_by_hand(opened, expression, values):
    assert opened(STAYS).values("level", expression) == values


@pytest.mark.parametrize(
    ("expression", "said"),
    [("onset - admitted < INTERVAL '1 year'", "its year for 360"), ("LOG(8, 2) = 3", "the base of LOG comes last")],
)
def test_an_expression_that_is_easily_misread_earns_a_warning(opened, expression, said):
    table = opened(STAYS)
    assert table.values("level", expression) == [True, True]
    assert said in table.notes
