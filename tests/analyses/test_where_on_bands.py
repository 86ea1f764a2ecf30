"""An analysis's `where` on scales and banded exposures."""

from datetime import date

import polars as pl
import pytest
from support.studies import periods, values, wide

import persontime

# Followed through 2020 and 2021. The 65th birthday is on 1 July 2020, and the event on that day.
ONE = pl.DataFrame(
    {
        "id": [1],
        "birth": [date(1955, 7, 1)],
        "entry": [date(2020, 1, 1)],
        "exit": [date(2021, 12, 31)],
        "onset": [date(2020, 7, 1)],
    }
)
SECTIONS = {
    "outcomes": {"flu": {"at": "onset", "repeat": True}},
    "scales": {
        "age": {"kind": "age", "every": 10},
        "single": {"kind": "age", "every": 1},
        "year": {"kind": "calendar", "every": 1},
        "era": {"kind": "calendar", "breaks": [2021]},
        "day": {"kind": "since", "breaks": [100], "unit": "days"},
    },
    "exposures": {
        "bmi": values((date(2020, 1, 11), 27.0), (date(2021, 1, 1), 41.0), breaks=[25, 30]),
        "first_bmi": values((date(2019, 1, 1), 27.0), (date(2021, 1, 1), 41.0), breaks=[25, 30], at_entry=True),
        "used": periods((date(2020, 1, 11), date(2020, 1, 30)), kind="cumulative", breaks=[100], unit="days"),
    },
}


def taken(where, **sections):
    result = persontime.run(wide(ONE, **SECTIONS | sections, analyses={"a": {"where": where, "unit": "days"}}))
    return (result["a"]["person_time"].sum(), result["a"]["events"].sum()), result.warnings


@pytest.mark.parametrize(
    ("where", "days", "events"),
    [
        ("age >= 65", 184 + 365, 1),
        ("65 <= age", 184 + 365, 1),
        ("age > 64", 184 + 365, 1),
        ("age < 65", 182, 0),
        ("NOT (age >= 65)", 182, 0),
        ("age <= 65", 182 + 365, 1),
        ("age BETWEEN 60 AND 64", 182, 0),
        ("age NOT BETWEEN 65 AND 65", 182 + 184, 0),
        ("age = 65", 365, 1),
        ("age IN (64, 66)", 182 + 184, 0),
        ("age >= 65.5", 365, 0),
        ("age = 60", 731, 1),
        ("age >= -1", 731, 1),
        ("single <= 64", 182, 0),
        ("year >= '2020-07-01'", 184 + 365, 1),
        ("year <= DATE '2020-06-30'", 182, 0),
        ("year BETWEEN 2020 AND 2020", 366, 1),
        ("YEAR(year) = 2021", 365, 0),
        ("era < '2021-01-01'", 366, 1),
        ("day < 30", 30, 0),
        ("day <= 30", 31, 0),
        ("bmi >= 27", 721, 1),
        ("bmi > 27", 365, 0),
        ("bmi IS NULL OR bmi <= 27", 366, 1),
        ("first_bmi < 28", 731, 1),
        ("used >= 5", 731 - 15, 1),
        ("used > 20", 0, 0),
        ("COALESCE(used, 0) < 5", 15, 0),
    ],
)
def test_a_constant_inside_a_band_means_the_value(where, days, events):
    found, warnings = taken(where)
    assert (found, len(warnings)) == ((days, events), days == 0)


@pytest.mark.parametrize(("where", "days", "events"), [("age >= 65", 184 + 364, 0), ("age < 65", 182, 1)])
def test_under_elapsed_counting_an_event_at_the_cut_belongs_to_the_time_before(where, days, events):
    assert taken(where, time={"counting": "elapsed"})[0] == (days, events)


@pytest.mark.parametrize(
    ("where", "days", "advice"),
    [
        ("bmi > 30", 0, "takes no band. To take that band too, write bmi >= 30."),
        ("bmi > 25", 365, "takes the bands from 30+ on"),
        ("age <= 60", 731, "all of 60 to 69. To stop before that band, write age < 60. To take it, write age < 70."),
        ("age BETWEEN 50 AND 60", 731, "all of 60 to 69"),
        ("year <= '2020-01-01'", 366, "write year < '2021-01-01'"),
        ("age + 1 >= 66", 0, "lower bound of each band"),
        ("MONTH(year) = 7", 0, "lower bound of each band"),
    ],
)
def test_whole_bands_are_taken_with_a_warning_where_the_value_would_give_other_time(where, days, advice):
    (time, _), (warning,) = taken(where)
    assert time == days
    assert advice in warning


def test_a_table_by_bands_keeps_its_bands():
    study = wide(ONE, **SECTIONS, analyses={"a": {"where": "age >= 65", "by": "age", "unit": "days"}})
    assert persontime.run(study)["a"].select("age", "person_time").rows() == [(60, 184 + 365)]


def test_a_risk_is_cut_at_the_value_too():
    analysis = {"kind": "risk", "where": "age < 65", "times": [100], "unit": "days"}
    assert persontime.run(wide(ONE, **SECTIONS, analyses={"a": analysis}))["a_curve"]["time"].to_list() == [0, 182]


@pytest.mark.parametrize(
    ("where", "warned"),
    [
        ("smoker <> 'yes'", True),
        ("smoker NOT IN ('yes')", True),
        ("smoker <> 'yes' OR smoker IS NULL", False),
        ("smoker <> 'yes' AND smoker IS NOT NULL", False),
        ("smoker = 'no'", False),
    ],
)
def test_time_that_a_negation_loses_to_an_empty_level_earns_a_warning(where, warned):
    people = pl.DataFrame({"entry": 0, "exit": 5, "onset": [1, 2, 3, 4], "smoker": ["yes", "no", None, None]})
    warnings = persontime.run(wide(people, time={"unit": "years"}, analyses={"a": {"where": where}})).warnings
    assert ["because smoker is empty" in said and '"flu" in it: 2.' in said for said in warnings] == [True] * warned


@pytest.mark.parametrize("where", ["age IN (60, 61, 62)", "age >= 0 AND (age = 60 OR age = 61)"])
def test_a_list_of_a_band_and_of_single_values_earns_a_warning(where):
    (warning,) = taken(where)[1]
    assert "60 stands for the whole band 60 to 69" in warning


def test_a_condition_that_is_never_true_names_the_levels():
    assert taken("age >= 90")[1] == ['[analyses.a] where is true of no time at risk. The levels of "age" are 60 to 69.']
