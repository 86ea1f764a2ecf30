from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reading import Opened, column

from persontime.errors import StudyError
from persontime.units import duration_in_days

seeded = settings(derandomize=True, max_examples=40, deadline=None, database=None)
STYLES = [("", "."), (",", "."), ("", ","), (".", ","), (" ", ","), ("\u00a0", ","), ("'", ".")]


@seeded
@given(st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=10), st.integers(0, 4), st.sampled_from(STYLES))
def test_a_number_is_read_in_every_style(digits, places, style):
    numbers = [Decimal(each).scaleb(-places) for each in digits]
    texts = [f"{number:,.{places}f}".translate(str.maketrans({",": style[0], ".": style[1]})) for number in numbers]
    assert column(texts, "number", decimal=style[1]) == [float(number) for number in numbers]
    mark_shown = f"0{style[1]}5"
    assert column([*texts, mark_shown], "number") == [*map(float, numbers), 0.5]


@seeded
@given(st.lists(st.text("0123456789.,- e", max_size=8), min_size=1, max_size=10))
def test_no_number_is_silently_lost(texts):
    values = column(texts, "number", missing=[], decimal=".")
    assert [value is None for value in values] == [not text.strip() for text in texts]


@seeded
@given(
    st.decimals(0, 10**6, places=3), st.sampled_from([("day", 1), ("Weeks", 7), ("months", 30.4375), ("year", 365.25)])
)
def test_a_duration_is_its_number_times_its_unit(number, unit):
    assert duration_in_days(f"{number:f} {unit[0]}") == Fraction(number) * Fraction(unit[1])


@seeded
@given(st.text("0123456789.,-e dayswk", max_size=12))
def test_any_text_is_a_duration_or_refused(text):
    try:
        assert duration_in_days(text) >= 0
    except StudyError as error:
        assert text in str(error)


def test_decimals_or_thousands_are_settled_by_other_numbers_or_asked(opened):
    assert opened("x;y\n1.234;0,5\n").values("number") == [1234]
    assert opened("x;y\n1.234;0.5\n").values("number") == [1.234]
    assert opened("x,y\n1.234,5\n").values("number") == [1.234]
    for content in ("x;y\n1.234;5\n", 'x,y\n"1,234",5\n', "x;y\n1,5;1\n2.5;1\n"):
        with pytest.raises(StudyError, match="decimal ="):
            opened(content).values("number")


def test_what_is_no_number_is_reported():
    assert column(["1", "<5", "NA", "inf", "1,2,3"], "number") == [1, "<<5>", None, "<inf>", "<1,2,3>"]
    assert Opened({"x": [1.5, float("nan"), float("inf")]}).values("number") == [1.5, None, "<inf>"]


def test_a_short_float_is_the_decimal_that_was_typed():
    assert Opened(pl.DataFrame({"x": [0.1]}, schema={"x": pl.Float32})).values("number") == [0.1]


def test_missing_can_be_stated_for_each_column():
    table = Opened({"id": [99, 1], "x": [99, 1], "d": [date(1900, 1, 1), None]}, missing={"x": [99], "d": "1900-01-01"})
    assert table.values("id", "id") == [99, 1]
    assert table.values("number") == table.values("level") == [None, 1]
    assert table.values("time", "d") == [None, None]


@pytest.mark.parametrize(
    ("given_ids", "ids"),
    [
        (["007", "7"], ["007", "7"]),
        (["12", " 13 ", "12.0", ""], [12, 13, 12, None]),
        ([12.0, None], [12, None]),
        (["9007199254740993"], [9007199254740993]),
        (["123456789012345678901234"], ["123456789012345678901234"]),
        (["99999", "1e+05"], [99999, 100000]),
        (["A1 ", "a1", "+5"], ["A1", "a1", "+5"]),
        (["1"] * 2000 + ["01"], ["1"] * 2000 + ["01"]),
    ],
)
def test_ids_keep_their_identity(given_ids, ids):
    assert Opened({"x": given_ids}).values("id") == ids


@pytest.mark.parametrize("ids", [["1.23457E+15"], [2.0**53 + 2]])
def test_ids_that_lost_digits_are_refused(ids):
    with pytest.raises(StudyError, match="different persons may share it"):
        Opened({"x": ids}).values("id")


def test_levels_that_differ_by_case_or_spaces_are_one_with_a_warning():
    table = Opened({"x": ["F", "f ", "F", " M"]})
    assert table.values("level") == ["F", "F", "F", "M"]
    assert "match_case = true" in table.notes
    assert table.reader.notes[0].warning
    assert column(["F", "f "], "level", match_case=True) == ["F", "f"]


def test_a_variant_far_down_a_column_is_found():
    assert set(column(["F", "M"] * 1000 + ["f", " M", "X", ""], "level")) == {"F", "M", "X", None}


def test_a_level_in_a_text_file_takes_the_type_of_its_values(opened):
    table = opened("a,b,c,d,e,f\n1,0.5,02155,TRUE,2020-01-31,None\n10,NA,10001,FALSE,,Some\n")
    levels = [[1, 10], [0.5, None], ["02155", "10001"], [True, False], [date(2020, 1, 31), None], ["None", "Some"]]
    assert [table.values("level", name) for name in "abcdef"] == levels


def test_codes_that_are_one_number_are_merged_with_a_warning(opened):
    table = opened("id,x\n1,250.1\n2,250.10\n")
    assert table.values("level") == [250.1, 250.1]
    assert "CAST(x AS TEXT)" in table.notes
    assert table.values("level", "CAST(x AS TEXT)") == ["250.1", "250.10"]


def test_an_ordered_category_keeps_its_order():
    levels = pl.Enum(["low", "high"])
    assert Opened(pl.DataFrame({"x": ["high"]}, schema={"x": levels})).frame("level", "x").schema["x"] == levels


def test_a_pandas_table_as_people_have_it():
    table = pd.DataFrame(
        {
            "seen": pd.to_datetime(["2020-01-31", None]),
            "mixed": [date(2020, 1, 31), "2020-02-01"],
            "code": [250, "V10"],
            "band": pd.cut([1, 7], [0, 5, 10]),
            "sex": pd.Categorical(["F", None]),
            "town": ["Oslo", float("nan")],
            "supply": [timedelta(days=30), None],
        },
        index=pd.Index([5, 6], name="id"),
    )
    opened = Opened(table)
    assert opened.values("id", "id") == [5, 6]
    assert opened.values("time", "seen") == [date(2020, 1, 31), None]
    assert opened.values("time", "mixed") == [date(2020, 1, 31), date(2020, 2, 1)]
    assert opened.values("number", "supply") == [30, None]
    levels = [["250", "V10"], ["(0, 5]", "(5, 10]"], ["F", None], ["Oslo", None]]
    assert [opened.values("level", name) for name in ("code", "band", "sex", "town")] == levels


def test_data_must_be_a_table():
    with pytest.raises(StudyError, match="use the key file"):
        Opened("persons.csv")
