"""A `length` in calendar months ends on the anniversary."""

import pytest
from support.person import Person, follow
from support.studies import booked, refusal, source, table, wide

import persontime

MONTHS_OF_2021 = [f"2021-{month:02}-01" for month in range(1, 13)]


def observed(starts, length, onset=None, **time):
    return {
        "time": time,
        "persons": {"data": source(["onset"], [(onset,)]), "id": "id"},
        "observation": {"data": source(["m"], [(start,) for start in starts]), "start": "m", "length": length},
        "outcomes": {"flu": {"at": "onset"}},
    }


def test_twelve_monthly_rows_cover_the_year():
    result = persontime.run(observed(MONTHS_OF_2021, "1 calendar month", "2021-08-31"))
    # 31 August is day 243 of 365.
    assert booked(result) == {"recorded": (365, 1), "after_event": (122, 0), "at_risk": (243, 1)}
    assert not result.warnings


@pytest.mark.parametrize("time", [{}, {"counting": "elapsed"}, {"counting": "elapsed", "year_length": 365.25}])
@pytest.mark.parametrize(
    ("start", "length", "days"),
    [
        ("2020-02-01", "1 calendar month", 29),
        ("2021-01-31", "1 calendar month", 29),  # There is no 31 February, so it stops on 1 March.
        ("2020-02-29", "1 calendar year", 366),
        ("2019-03-10", "2 Calendar Years", 731),
        ("1960-01-01", "0.5 calendar years", 182),
        ("2020-01-01", "10 calendar days", 10),
    ],
)
def test_a_period_stops_at_its_anniversary(start, length, days, time):
    assert booked(persontime.run(observed([start], length, **time)))["at_risk"] == (days, 0)


def test_an_anniversary_keeps_the_time_of_day():
    result = persontime.run(observed(["2021-02-10 18:00:00"], "1 calendar month", "2021-03-10 12:00:00"))
    assert booked(result) == {"recorded": (28, 1), "after_event": (0.25, 0), "at_risk": (27.75, 1)}


def test_an_illness_stops_at_its_anniversary():
    person = Person(observed=("2021-02-01", "2021-03-31"), events=["2021-02-10"])
    result = follow(person, repeat=True, length="1 calendar month")
    assert result.at_risk == [("2021-02-01", "2021-02-10"), ("2021-03-10", "2021-03-31")]


def test_numbers_have_calendar_months_only_if_they_count_months_or_years():
    assert booked(persontime.run(observed([3], "1 calendar year", unit="months")))["at_risk"] == (12, 0)
    message = refusal(observed([3], "1 calendar month", unit="days"))
    assert message.startswith('[observation] length: "1 calendar month" needs a calendar')


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grace": "1 calendar month"}, 'grace: "1 calendar month" has no fixed length'),
        ({"lag": "1 calendar year"}, 'lag: "1 calendar year" has no fixed length'),
        ({"length": "1.5 calendar months"}, 'length: "1.5 calendar months" is not a whole number of months'),
    ],
)
def test_a_calendar_duration_is_never_taken_as_an_average(keys, message):
    study = wide("entry,exit,onset\n2020-01-01,2020-12-31,2020-06-01", exposures={"drug": {"start": "entry", **keys}})
    assert refusal(study).startswith(f"[exposures.drug] {message}")


def test_cells_take_a_calendar_length():
    cells = {"data": table("deaths,residents\n1,1200"), "events": "deaths", "population": "residents"}
    result = persontime.run({"cells": cells | {"length": "3 calendar months"}})
    assert result["rates"]["person_time"].to_list() == [300]
