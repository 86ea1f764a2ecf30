"""Age, calendar and since scales."""

from datetime import date

import pytest
from support.person import Person, follow
from support.studies import events, periods, wide

import persontime


def bands(person, **scale):
    """Each band's lower bound, and the day on which the person enters it."""
    return [(level, start) for level, start, _ in follow(person, scales={"band": scale}).levels("band")]


def cells(people, scale, *columns, **time):
    study = wide(people, time=time, scales={"band": scale}, analyses={"rates": {"by": "band"}})
    return persontime.run(study)["rates"].select(columns).rows()


@pytest.mark.parametrize(("counting", "age", "year"), [("inclusive", 50, 2000), ("elapsed", 49, 1999)])
def test_a_death_on_a_birthday_that_is_new_years_day_is_in_one_cell(counting, age, year):
    study = wide(
        "birth,entry,exit,onset\n1950-01-01,1998-01-01,2000-01-01,2000-01-01",
        time={"counting": counting},
        scales={"age": {"kind": "age", "every": 1}, "year": {"kind": "calendar", "every": 1}},
        analyses={"rates": {"by": ["age", "year"]}},
    )
    assert persontime.run(study)["rates"]["age", "year", "events"].rows()[-1] == (age, date(year, 1, 1), 1)
    assert persontime.run(study)["rates"]["events"].sum() == 1


def test_time_below_the_first_break_is_in_a_band_from_zero():
    found = cells(
        "birth,entry,exit,onset\n0,38,44,", {"kind": "age", "breaks": [40]}, "band", "person_time", unit="years"
    )
    assert found == [(0, 2), (40, 4)]


@pytest.mark.parametrize(("event", "bound"), [("0.1 + 0.2", 0.3), ("0.1 + 0.7", 0.8), ("1.1 * 3", 3.3)])
@pytest.mark.parametrize("kind", ["since", "calendar", "age"])
def test_an_event_at_a_sum_of_decimals_that_is_a_break_is_in_the_band_that_ends(event, bound, kind):
    study = wide("birth,entry,exit\n0,0,9", time={"unit": "years"}, analyses={"rates": {"by": "band"}})
    study |= {"outcomes": {"flu": {"at": event}}, "scales": {"band": {"kind": kind, "breaks": [0, bound]}}}
    assert persontime.run(study)["rates"]["band", "events", "person_time"].rows() == [(0, 1, bound)]


def test_a_child_born_on_29_february_turns_on_1_march_but_in_leap_years():
    assert bands(Person(("2000-02-29", "2004-03-01"), born="2000-02-29"), kind="age", every=1) == [
        *((0, "2000-02-29"), (1, "2001-03-01"), (2, "2002-03-01"), (3, "2003-03-01"), (4, "2004-02-29"))
    ]


def test_months_step_from_the_origin_and_not_from_each_other():
    found = bands(Person(("2021-01-31", "2021-05-30")), kind="since", every=1, unit="months")
    assert found == [(0, "2021-01-31"), (1, "2021-03-01"), (2, "2021-03-31"), (3, "2021-05-01")]


def test_a_person_with_no_birth_has_an_empty_age_and_loses_no_time():
    assert bands(Person(born=None), kind="age", every=1) == [(None, "2020-01-01")]


@pytest.mark.parametrize(
    ("scale", "start", "label"),
    [
        ({"every": 1, "unit": "weeks"}, date(2019, 12, 30), "2019-12-30 to 2020-01-05"),
        ({"every": 1, "unit": "months"}, date(2019, 12, 1), "2019-12"),
        ({"every": 3, "unit": "months"}, date(2019, 10, 1), "2019-10 to 2019-12"),
        ({"every": 5}, date(2015, 1, 1), "2015 to 2019"),
        ({"breaks": [2010, 2019]}, date(2019, 1, 1), "from 2019"),
        ({"breaks": ["2019-12-31"]}, None, "before 2019-12-31"),
    ],
)
def test_the_calendar_band_of_monday_30_december_2019(scale, start, label):
    people = "entry,exit,onset\n2019-12-30,2019-12-30,"
    assert cells(people, {"kind": "calendar", **scale}, "band", "band_label") == [(start, label)]


def test_a_calendar_on_numbers_names_its_unit_where_that_is_not_the_studys():
    people, scale = "entry,exit,onset\n0,20,", {"kind": "calendar", "breaks": [1]}
    assert cells(people, scale, "band_label", unit="days") == [("<1 years",)]
    assert cells(people, scale | {"unit": "days"}, "band_label", unit="days") == [("<1",), ("1+",)]


def test_since_entry_counts_from_entry_into_the_population():
    scales = {"band": {"kind": "since", "breaks": [0, 5], "unit": "days"}}
    result = follow(Person(), population={"prior_observation": "10 days"}, scales=scales)
    assert result.levels("band") == [(0, "2020-01-11", "2020-01-15"), (5, "2020-01-16", "2020-01-31")]


def test_each_event_restarts_a_clock_unless_only_the_first_counts():
    doses = events("2020-01-05", "2020-01-20", kind="since", breaks=[0, 7], unit="days")
    once = [(None, "2020-01-01"), (0, "2020-01-05"), (7, "2020-01-12")]
    assert bands(Person(), **doses) == [*once, (0, "2020-01-20"), (7, "2020-01-27")]
    assert bands(Person(), **doses, first=True) == once


@pytest.mark.parametrize(
    ("origin", "levels"),
    [
        ({"started": "drug"}, [(None, 1), (0, 5), (3, 8), (0, 20), (3, 23)]),
        ({"stopped": "drug"}, [(None, 1), (0, 10), (3, 13), (None, 20), (0, 25), (3, 28)]),
        ({"stopped": "drug", "first": True}, [(None, 1), (0, 10), (3, 13)]),
    ],
)
def test_a_clock_runs_from_the_start_or_the_end_of_an_exposure(origin, levels):
    drug = periods(("2020-01-05", "2020-01-09"), ("2020-01-20", "2020-01-24"))
    scale = {"kind": "since", "breaks": [0, 3], "unit": "days", **origin}
    result = follow(Person(), exposures={"drug": drug}, scales={"band": scale})
    assert [(level, int(start[-2:])) for level, start, _ in result.levels("band")] == levels
