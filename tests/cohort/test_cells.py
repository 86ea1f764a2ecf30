import math

import polars as pl
import pytest
from support.command import persontime as command
from support.tabulated import on_cells

import persontime
from persontime import StudyError
from persontime.cohort.levels import typed_range


def from_text(tmp_path, text, analyses=None, **keys):
    (tmp_path / "cells.csv").write_text(text)
    cells = {"file": tmp_path / "cells.csv", "events": "deaths", **(keys or {"person_time": "years"})}
    return persontime.run({"cells": cells, "analyses": analyses or {}})


def test_rows_add_up_and_the_outcome_is_named_after_its_column():
    cells = {"sex": ["F", "M", "F", None, "X"], "deaths": [1, 2, 3, 4, 0], "years": [0.1, 50, 0.2, 8, 0]}
    result = on_cells(cells, by="sex")
    assert result["a"].select("outcome", "sex", "events", "person_time", "persons").rows() == [
        ("deaths", "F", 4, pytest.approx(0.3), None),
        ("deaths", "M", 2, 50, None),
        ("deaths", None, 4, 8, None),
    ]
    assert result.ledger.rows() == [("deaths", rule, None, 58.3, 10, None) for rule in ("recorded", "at_risk")]


@pytest.mark.parametrize(
    ("keys", "years"),
    [({}, 300), ({"length": "6 months"}, 150), ({"length": "span"}, 1100), ({"length": 365.25, "unit": "days"}, 300)],
)
def test_a_population_times_the_length_of_its_period_is_person_time(tmp_path, keys, years):
    table = from_text(tmp_path, "deaths,people,span\n1,100,1\n2,200,5\n", population="people", **keys)["rates"]
    assert table.select("person_time", "persons").row(0) == (years, 300)


def test_person_time_is_converted_from_its_unit(tmp_path):
    assert from_text(tmp_path, "deaths,days\n1,1461\n", person_time="days", unit="days")["rates"]["rate"].item() == 250


def test_the_person_time_of_the_whole_world_fits():
    assert on_cells({"deaths": [6 * 10**7] * 50, "years": [8e9] * 50})["a"]["rate"].item() == pytest.approx(7.5)


def test_where_and_derived_columns_apply(tmp_path):
    text = "year,sex,deaths,years\n2000,F,1,10\n2010,F,2,10\n2011,M,4,10\n2012,all,8,10\n"
    keys = {"person_time": "years", "where": "sex <> 'all'", "derive": {"late": "year >= 2010"}}
    table = from_text(tmp_path, text, {"a": {"by": "late", "where": "sex = 'F'"}}, **keys)["a"]
    assert table.select("late", "events").rows() == [(False, 1), (True, 2)]


def test_rows_of_totals_earn_a_warning_until_they_are_left_out(tmp_path):
    text = "sex,deaths,years\nBoth sexes,3,20\nF,1,10\nM,2,10\n"
    assert 'column "sex": rows with "Both sexes" look like totals' in from_text(tmp_path, text).warnings[0]
    assert not from_text(tmp_path, text, person_time="years", where="sex IN ('F', 'M')").notes


def test_age_groups_are_listed_by_their_bounds(tmp_path):
    groups = ["<1", "1-4", "5 to 9", "10-14", "85+"]
    text = "age,deaths,years\n" + "".join(f"{group},1,10\n" for group in sorted(groups))
    assert from_text(tmp_path, text, {"a": {"by": "age"}})["a"]["age"].to_list() == groups


@pytest.mark.parametrize(
    ("bounds", "texts"),
    [
        ((0, 5), ["0-4", "00 - 04", "0 to 4 years", "<5", "Under 5", "<=4", "[0,5)", "0 to <5", "aged 0\u20134"]),
        ((85, math.inf), ["85+", ">=85", "85 and over", "85 years and up", "[85,Inf)", "[85,Inf]", ">84"]),
        (None, ["all ages", "unknown", "I20-I25", "<1 month"]),
    ],
)
def test_ranges_are_read_as_people_type_them(bounds, texts):
    assert {typed_range(text) for text in texts} == {bounds}


@pytest.mark.parametrize(
    ("row", "column", "cause"),
    [
        ("-1,10", "deaths", "is negative"),
        ("1,-10", "years", "is negative"),
        (",10", "deaths", "is empty"),
        ("1,", "years", "is empty"),
        ("1.5,10", "deaths", "not a whole number"),
        ("<5,10", "deaths", "not a number"),
        ("1,0", "years", "no time at risk"),
        ("1,1e30", "years", "too large"),
    ],
)
def test_an_impossible_cell_is_named_by_file_line_and_column(tmp_path, row, column, cause):
    with pytest.raises(StudyError, match=f'cells.csv, line 3, column "{column}": .*{cause}'):
        from_text(tmp_path, f"deaths,years,sex\n1,10,F\n{row},M\n2,10,X\n")


@pytest.mark.parametrize(
    "analysis",
    [
        {"ci_method": "robust"},
        {"kind": "compare", "exposure": "x", "ci_method": "robust"},
        {"kind": "bias", "exposure": "x"},
        {"kind": "transitions", "states": "x"},
        {"kind": "risk", "times": [1]},
        {"kind": "nested_case_control", "exposure": "x"},
    ],
)
def test_what_needs_individuals_is_refused_with_the_reason(analysis):
    with pytest.raises(StudyError, match=r"\[cells\]"):
        on_cells({"x": [0, 1], "deaths": [1, 2], "years": [5, 5]}, **analysis)


@pytest.mark.parametrize(
    ("cells", "time", "message"),
    [
        ({}, {}, "either person_time"),
        ({"person_time": "n", "population": "n"}, {}, "either person_time"),
        ({"person_time": "n", "length": "1 year"}, {}, "only goes with population"),
        ({"population": "n", "length": "5 yrs"}, {}, r"\[cells\] length: .*unknown unit"),
        ({"person_time": "n"}, {"start": "2020-01-01"}, r"\[time\] start"),
        ({"person_time": "n"}, {"unit": "days"}, r"\[time\] unit"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(cells, time, message):
    with pytest.raises(StudyError, match=message):
        persontime.run({"time": time, "cells": {"data": pl.DataFrame({"n": [1]}), "events": "n", **cells}})


def test_no_time_at_all_gives_empty_tables_and_a_note():
    result = on_cells({"deaths": [0], "years": [0]})
    assert result["a"].is_empty()
    assert "No cell has any time" in result.notes[0]


def test_row_order_changes_no_byte_of_a_model():
    cells = pl.DataFrame({"x": [0, 1] * 10, "deaths": range(20), "years": [7.3 + n / 7 for n in range(20)]})
    tables = [
        on_cells(rows, kind="poisson", formula="x", family="quasi_poisson")["a"] for rows in (cells, cells.reverse())
    ]
    assert tables[0].write_csv() == tables[1].write_csv()


def test_the_british_doctors_give_the_ratio_in_the_manual_of_stata(tmp_path):
    assert command("demo", "british-doctors", "--out", tmp_path).code == 0
    assert pl.read_csv(tmp_path / "results" / "model.csv")["estimate"][0] == pytest.approx(1.425519, abs=5e-7)


def test_populations_summed_over_years_are_not_called_persons():
    years = pl.DataFrame({"year": [2016, 2017], "cases": [10, 12], "people": 1000})
    result = persontime.run({"cells": {"data": years, "events": "cases", "population": "people", "length": "1 year"}})
    assert "There were 22 cases in 2,000 person-years at risk." in repr(result)
