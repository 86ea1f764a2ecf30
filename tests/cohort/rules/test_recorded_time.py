"""Recorded time, and the two ways of counting it."""

import polars as pl
import pytest
from support.person import Person, follow
from support.studies import booked, periods, table, wide

import persontime

ELAPSED = {"counting": "elapsed"}


@pytest.mark.parametrize(("time", "days"), [({}, 3), (ELAPSED, 2)])
def test_the_first_to_the_third_of_january_is_three_days_or_two(time, days):
    assert follow(Person(("2020-01-01", "2020-01-03")), time=time).ledger["at_risk"] == (days, 0)


@pytest.mark.parametrize(
    ("spells", "time"),
    [([(0, 5), (3, 8)], 8), ([(0, 8), (2, 3)], 8), ([(0, 5), (0, 5)], 5), ([(5, 8), (0, 5)], 8), ([(0, 2), (6, 8)], 4)],
)
def test_observation_that_overlaps_counts_once_and_is_one_person(spells, time):
    result = persontime.run(wide("id,onset\n1,", observation=periods(*spells), time={"unit": "years"}))
    assert result["rates"]["person_time", "persons"].rows() == [(time, 1)]


def test_entry_is_the_latest_of_a_list_and_exit_the_earliest_with_empty_cells_ignored():
    people = table("a,b,c,d,onset\n1,3,9,7,\n1,,9,,")
    study = wide(people, persons={"data": people, "entry": ["a", "b"], "exit": ["c", "d"]}, time={"unit": "days"})
    assert booked(persontime.run(study))["recorded"] == (4 + 8, 0)


def test_no_time_is_recorded_before_birth():
    assert follow(Person(born="2020-01-20")).at_risk == [("2020-01-20", "2020-01-31")]


@pytest.mark.parametrize("end", [None, "9999-12-31"])
def test_an_open_end_is_closed_at_the_end_of_the_study(end):
    result = follow(Person([("2020-01-01", end), ("2020-01-02", "2020-01-03")]), time={"end": "2020-01-10"})
    assert result.ledger == {"recorded": (10, 0), "at_risk": (10, 0)}


def test_a_far_end_is_a_date_and_a_note_says_that_time_runs_into_the_future():
    result = persontime.run(wide("entry,exit,onset\n2020-01-01,2099-12-31,"))
    assert booked(result)["at_risk"] == (80 * 365 + 20, 0)
    assert result.notes[0].startswith("Persons whose time runs into the future: 1.")


def test_with_no_entry_and_no_observation_time_opens_at_the_start_of_the_study():
    study = wide("exit,onset\n2020-01-10,", time={"start": "2020-01-03"})
    assert booked(persontime.run(study))["recorded"] == (8, 0)


def test_entry_event_and_exit_on_one_day_are_one_event_in_one_day():
    result = persontime.run(wide("entry,exit,onset\n2020-01-01,2020-01-01,2020-01-01"))
    assert booked(result)["at_risk"] == (1, 1)
    assert result.notes[0].startswith('Events of "flu" on the day of entry: 1.')


@pytest.mark.parametrize("exit", ["2020-01-01", "2020-01-09"])
def test_under_elapsed_an_event_at_entry_is_history_and_a_note_says_so(exit):
    result = persontime.run(wide(f"entry,exit,onset\n2020-01-01,{exit},2020-01-01", time=ELAPSED))
    assert booked(result)["unobserved"] == (0, 1)
    assert "at_risk" not in booked(result)
    assert result.notes[0].startswith('Records of "flu" at the very moment of entry: 1.')


@pytest.mark.parametrize("time", [{}, ELAPSED])
def test_an_event_on_the_day_of_exit_counts(time):
    assert follow(Person(events=["2020-01-31"]), time=time).events == 1


def test_an_empty_entry_leaves_the_observation_periods_whole():
    people = pl.DataFrame({"id": [1, 2], "entry": [None, 3], "onset": None})
    spells = {"data": table("id,start,end\n1,0,5\n2,0,5"), "start": "start", "end": "end"}
    assert booked(persontime.run(wide(people, observation=spells, time={"unit": "days"})))["recorded"] == (5 + 2, 0)
