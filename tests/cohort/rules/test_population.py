"""The rules that remove time before the outcome's own records do."""

import polars as pl
import pytest
from support.person import Person, follow
from support.studies import booked, events, periods, wide

import persontime


def test_the_study_window_holds_its_first_and_last_day():
    result = follow(Person(events=["2020-01-21"]), time={"start": "2020-01-11", "end": "2020-01-20"})
    assert result.at_risk == [("2020-01-11", "2020-01-20")]
    assert result.ledger["study_window"] == (21, 1)


def test_prior_observation_starts_again_after_a_gap_but_not_where_periods_touch():
    spells = [("2020-01-01", "2020-01-05"), ("2020-01-06", "2020-01-10"), ("2020-01-12", "2020-01-20")]
    result = follow(Person(spells), population={"prior_observation": "3 days"})
    assert result.at_risk == [("2020-01-04", "2020-01-10"), ("2020-01-15", "2020-01-20")]


def test_observation_before_the_study_window_counts_as_prior_observation():
    result = follow(Person(), time={"start": "2020-01-11"}, population={"prior_observation": "10 days"})
    assert result.at_risk == [("2020-01-11", "2020-01-31")]


def test_a_year_of_prior_observation_is_365_days_even_in_a_leap_year():
    result = follow(Person(("2020-01-01", "2021-01-01")), population={"prior_observation": "1 year"})
    assert result.at_risk == [("2020-12-31", "2021-01-01")]


def test_where_removes_persons_for_whom_it_is_false_or_unknown():
    people = "entry,exit,onset,sex\n0,1,,f\n0,2,,m\n0,4,,"
    result = persontime.run(wide(people, time={"unit": "days"}, population={"where": "sex <> 'm'"}))
    assert booked(result) == {"recorded": (7, 0), "where": (6, 0), "at_risk": (1, 0)}


def test_an_age_rule_runs_from_the_youngest_birthday_to_the_eve_of_the_one_after_the_oldest():
    result = follow(Person(("2019-01-01", "2022-12-31"), born="2000-02-29"), population={"age": [20, 20]})
    assert result.at_risk == [("2020-02-29", "2021-02-28")]


def test_a_person_with_no_birth_fails_an_age_rule_and_a_note_says_so():
    result = follow(Person(born=None), population={"age": [0]})
    assert result.ledger["age"] == (31, 0)
    assert "Persons with no birth date: 1." in result.notes


def test_require_keeps_only_the_time_inside_its_periods():
    result = follow(Person(), require={"resident": periods(("2019-06-01", "2020-01-05"), ("2020-01-25", None))})
    assert result.at_risk == [("2020-01-01", "2020-01-05"), ("2020-01-25", "2020-01-31")]


def test_an_event_on_the_first_day_of_a_pause_is_lost_and_a_note_suggests_skip():
    result = follow(Person(events=["2020-01-10"]), pause={"ward": periods(("2020-01-10", "2020-01-14"))})
    assert (result.events, result.ledger["pause.ward"]) == (0, (5, 1))
    assert (
        'first day of [pause.ward]: 1. They are lost with the pause. To count them, add skip = "1 day"' in result.notes
    )


def test_the_skip_that_the_note_suggests_counts_the_event():
    ward = periods(("2020-01-10", "2020-01-14"), skip="1 day")
    result = follow(Person(events=["2020-01-10"]), pause={"ward": ward})
    assert (result.events, result.notes) == (1, "")


@pytest.mark.parametrize("kind", ["censor", "competing"])
def test_censored_in_march_the_time_to_march_counts_and_an_event_in_june_does_not(kind):
    person = Person(("2020-01-01", "2020-12-31"), events=["2020-06-01"])
    result = follow(person, **{kind: {"left": events("2020-09-01", "2020-03-15")}})
    assert (result.at_risk, result.events) == ([("2020-01-01", "2020-03-15")], 0)


@pytest.mark.parametrize("counting", ["inclusive", "elapsed"])
def test_an_outcome_on_the_day_of_death_counts(counting):
    person, death = Person(events=["2020-01-10"]), {"death": events("2020-01-10")}
    assert follow(person, competing=death, time={"counting": counting}).events == 1


def test_a_rule_for_another_outcome_removes_nothing():
    surgery = {"hysterectomy": events("2020-01-10", outcomes=["cancer"])}
    result = follow(Person(), competing=surgery, outcomes={"cancer": events("2020-01-20")})
    assert result.at_risk == [("2020-01-01", "2020-01-31")]


def test_a_fatal_outcome_competes_with_the_others():
    result = follow(Person(), outcomes={"death": events("2020-01-10", fatal=True)})
    assert result.ledger["competing.death"] == (21, 0)


def test_time_that_two_rules_remove_is_booked_to_the_first():
    result = follow(
        Person(), pause={"ward": periods(("2020-01-10", "2020-01-19"))}, censor={"left": events("2020-01-14")}
    )
    assert (result.ledger["pause.ward"], result.ledger["censor.left"]) == ((10, 0), (12, 0))


@pytest.mark.parametrize("sexes", ["FFMM", "MMFF", "FMFM"])
def test_persons_dropped_by_where_take_their_records_with_them_wherever_they_stand(sexes):
    people = pl.DataFrame({"sex": list(sexes), "entry": 0, "exit": 10, "onset": 4})
    study = wide(people, time={"unit": "days"})
    study["persons"]["where"] = "sex = 'F'"
    assert booked(persontime.run(study))["at_risk"] == (8, 2)
