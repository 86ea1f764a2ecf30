"""Draws expressions, and compares their values with DuckDB's. The manual lists the differences that are left out."""

from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reading import Opened

duckdb = pytest.importorskip("duckdb")

ROWS = pl.DataFrame(
    {
        "n": [3, -7, 0, 49, None, 12],
        "x": [2.5, -0.5, 3.5, None, 10.25, -1.75],
        "code": ["I21.0", "XXI63", None, "5%", "A_B", "I63"],
        "born": [date(2020, 2, 29), date(1969, 12, 31), date(2021, 1, 31), None, date(2019, 3, 1), date(2020, 1, 3)],
        "seen": [
            *(datetime(2020, 3, 2), datetime(1969, 12, 30, 23, 30), None),
            *(datetime(2020, 1, 1, 8), datetime(2019, 3, 1, 12), datetime(2020, 1, 1, 0, 0, 1)),
        ],
    }
)
ORDER = ["=", "<>", "<", "<=", ">", ">="]
# A form names the kinds of its parts in braces.
WORDS = {
    "order": ORDER,
    "not": ["", "NOT"],
    "sign": ["+", "-"],
    "count": ["1", "2", "3", "9"],
    "exact": ["INTERVAL '12 hours'", "INTERVAL '48 hours'", "INTERVAL 2 DAY", "INTERVAL '1 day 90 minutes'"],
    "calendar": ["INTERVAL '1 month'", "INTERVAL '1 year 6 months'", "INTERVAL '4 years'", "INTERVAL '-1 year'"],
    "side": ["BOTH", "LEADING", "TRAILING"],
    "pattern": ["'I%'", "'%63'", "'_2%'", "'%!%' ESCAPE '!'", "'_!_B' ESCAPE '!'", "'I21.%' ESCAPE '!'"],
    "part": ["YEAR", "MONTH", "DAY", "QUARTER", "DOY", "DOW", "HOUR"],
}
LEAVES = {
    "whole": ["n", "n", "2", "(-3)", "49"],
    "number": ["x", "x", "n", "2.5", "(-0.5)"],
    "text": ["code", "code", "'I63'", "'X'"],
    "date": ["born", "born", "DATE '2020-01-31'", "CAST('2020-02-29' AS DATE)"],
    "moment": ["seen", "seen", "born", "TIMESTAMP '2020-01-01 20:00:00'"],
    "truth": ["n > 0", "x < 3", "code = 'I63'", "TRUE"],
}
CHOICES = ["COALESCE({own}, {own})", "CASE WHEN {truth} THEN {own} ELSE {own} END", "CASE WHEN {truth} THEN {own} END"]
FORMS = {
    "whole": [
        *("({whole} {sign} {whole})", "{whole} * {whole}", "({whole} % {count})", "(- {whole})", "ABS({whole})"),
        *("LENGTH({text})", "POSITION({text} IN {text})", "({date} - {date})", "EXTRACT({part} FROM {moment})"),
        *("CAST(x AS INTEGER)", "NULLIF({whole}, {whole})", "GREATEST({whole}, {whole})", "ROUND({whole}, -1)"),
    ],
    "number": [
        *("{whole}", "({number} {sign} {number})", "{number} * {number}", "({whole} / 4)", "ROUND({number})"),
        *("ROUND({number}, 1) ", "FLOOR({number})", "CEIL({number})", "LEAST({number}, {number})", "SIGN({number})"),
    ],
    "text": [
        *("SUBSTRING({text} FOR {count})", "SUBSTRING({text} FROM {count})", "SUBSTR({text}, {count}, {count})"),
        *("SUBSTRING({text} FROM {count} FOR {count})", "LEFT({text}, {count})", "RIGHT({text}, {count})"),
        *("TRIM({side} 'XI' FROM {text})", "({text} || {text})", "REPLACE({text}, '.', '')", "LOWER({text})"),
        "CONCAT({text}, {text})",
    ],
    "date": ["({date} {sign} {count})", "CAST({moment} AS DATE)", "CAST(CAST({date} AS TEXT) AS DATE)"],
    "moment": ["{date}", "({moment} {sign} {exact})", "({moment} {sign} {calendar})", "LEAST({moment}, {moment})"],
    "truth": [
        *("({truth} AND {truth})", "({truth} OR {truth} AND {truth})", "NOT {truth}", "(({truth}) IS {not} TRUE)"),
        *("{number} {order} {number}", "{text} {order} {text}", "{moment} {order} {moment}", "{text} IS {not} NULL"),
        *("{whole} {not} IN (3, {whole})", "{text} {not} IN ('I63', {text})", "{text} {not} LIKE {pattern}"),
        *("{number} {not} BETWEEN {number} AND {number}", "({whole} IS {not} DISTINCT FROM {whole})"),
        "seen - {moment} {order} {exact}",
        "{number} {order} {number} IS {not} NULL",
        "x > {number} IS {not} TRUE",
    ],
}


@st.composite
def expressions(draw, kind, depth=3):
    class Parts(dict):
        def __missing__(self, name):
            part = kind if name == "own" else name
            return draw(st.sampled_from(WORDS[part]) if part in WORDS else expressions(part, depth - 1))

    is_leaf = depth == 0 or (depth < 3 and draw(st.booleans()))
    return draw(st.sampled_from(LEAVES[kind] if is_leaf else FORMS[kind] + CHOICES)).format_map(Parts())


def comparable(value):
    if type(value) is date:
        return datetime(value.year, value.month, value.day)
    return round(float(value), 9) if isinstance(value, float | Decimal) else value


@pytest.fixture(scope="module")
def database():
    with duckdb.connect() as connection:
        connection.register("rows", ROWS.to_arrow())
        yield connection


@pytest.mark.parametrize("kind", FORMS)
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(data=st.data())
def test_a_drawn_expression_has_the_values_that_duckdb_gives(database, kind, data):
    sql = data.draw(expressions(kind))
    theirs = [value for (value,) in database.sql(f"SELECT {sql} FROM rows").fetchall()]
    # In brackets, because a column's values are trimmed, and empty text is no value.
    ours = Opened(ROWS, match_case=True).values("level", f"'<' || {sql} || '>'" if kind == "text" else sql)
    ours = [value and value[1:-1] for value in ours] if kind == "text" else ours
    assert list(map(comparable, ours)) == list(map(comparable, theirs))
