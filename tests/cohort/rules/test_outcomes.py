"""The time that an outcome's own records remove."""

import pytest
from support.person import Person, follow
from support.studies import booked, table, wide

import persontime


def test_the_first_event_ends_the_time_at_risk():
    result = follow(Person(events=["2020-01-10", "2020-01-20"]))
    assert (result.at_risk, result.events) == ([("2020-01-01", "2020-01-10")], 1)
    assert result.ledger["after_event"] == (21, 1)


def test_a_record_before_observation_makes_a_prevalent_case():
    result = follow(Person(events=["1999-01-01", "2020-01-20"]))
    assert result.ledger == {"recorded": (31, 2), "unobserved": (0, 1), "prevalent": (31, 1)}


@pytest.mark.parametrize(
    ("record", "at_risk"),
    [
        ("2019-12-29", [("2020-01-04", "2020-01-10"), ("2020-01-20", "2020-01-31")]),
        ("2020-01-18", [("2020-01-01", "2020-01-10"), ("2020-01-24", "2020-01-31")]),
    ],
    ids=["before observation", "in a gap"],
)
@pytest.mark.parametrize("repeat", [False, True])
def test_a_record_that_is_not_observed_still_starts_a_clean_window(record, at_risk, repeat):
    person = Person([("2020-01-01", "2020-01-10"), ("2020-01-20", "2020-01-31")], events=[record])
    result = follow(person, clean_window="5 days", repeat=repeat)
    assert (result.at_risk, result.events) == (at_risk, 0)


def test_without_repeat_a_counted_event_ends_the_time_at_risk_whatever_the_clean_window():
    assert follow(Person(events=["2020-01-10"]), clean_window="2 days").at_risk == [("2020-01-01", "2020-01-10")]


def test_with_repeat_and_no_window_events_remove_no_time():
    assert follow(Person(events=["2020-01-05", "2020-01-06"]), repeat=True).ledger["at_risk"] == (31, 2)


def test_a_record_inside_the_clean_window_restarts_it():
    result = follow(Person(events=["2020-01-05", "2020-01-08"]), repeat=True, clean_window="5 days")
    assert result.at_risk == [("2020-01-01", "2020-01-05"), ("2020-01-14", "2020-01-31")]
    assert result.events == 1


def test_without_restart_a_record_inside_the_clean_window_is_ignored():
    person = Person(events=["2020-01-05", "2020-01-10", "2020-01-11"])
    result = follow(person, repeat=True, clean_window="5 days", restart=False)
    assert result.at_risk == [("2020-01-01", "2020-01-05"), ("2020-01-11", "2020-01-11"), ("2020-01-17", "2020-01-31")]
    assert result.events == 2


def test_the_clean_window_runs_from_the_end_of_the_illness_or_from_the_event_if_that_is_empty():
    person = Person(events=[("2020-01-05", "2020-01-09"), ("2020-01-20", None)])
    result = follow(person, repeat=True, clean_window="2 days")
    assert result.at_risk == [("2020-01-01", "2020-01-05"), ("2020-01-12", "2020-01-20"), ("2020-01-23", "2020-01-31")]


def test_the_length_of_an_illness_includes_its_first_day():
    result = follow(Person(events=["2020-01-05"]), repeat=True, length="5 days")
    assert result.at_risk == [("2020-01-01", "2020-01-05"), ("2020-01-10", "2020-01-31")]


def test_records_of_one_day_are_one_event_whose_illness_ends_last():
    result = follow(Person(events=[("2020-01-05", "2020-01-20"), ("2020-01-05", "2020-01-06")]), repeat=True)
    assert (result.ledger["duplicate"], result.ledger["at_risk"]) == ((0, 1), (16, 1))


def test_records_of_one_day_can_each_count():
    assert follow(Person(events=["2020-01-05"] * 3), same_day="each").ledger["at_risk"] == (5, 3)


def test_each_person_starts_afresh_whatever_the_one_before_had():
    # The second person's record before entry blocks the one on day 5, and the third has a first event.
    people = table("id,entry,exit\n1,0,10\n2,0,10\n3,0,10")
    flu = {"data": table("id,at\n1,2\n2,-1\n2,5\n3,4"), "at": "at", "clean_window": "6 days"}
    result = persontime.run(wide(people, time={"unit": "days"}, outcomes={"flu": flu}))
    assert booked(result) == {
        "recorded": (30, 4),
        "unobserved": (0, 1),
        "prevalent": (10, 1),
        "after_event": (8 + 6, 0),
        "at_risk": (2 + 4, 2),
    }


@pytest.mark.parametrize(("second", "events"), [("2020-01-10", 1), ("2020-01-11", 2)])
def test_a_record_on_the_last_day_of_a_clean_window_does_not_count_and_one_a_day_later_does(second, events):
    result = follow(Person(events=["2020-01-05", second]), repeat=True, clean_window="5 days")
    assert (result.events, result.ledger["after_event"][1]) == (events, 2 - events)


def test_every_column_of_at_gives_events_to_the_person_of_its_row():
    people = "entry,exit,first,second\n0,10,2,\n0,20,,3\n0,40,4,5"
    study = wide(people, time={"unit": "days"}, outcomes={"flu": {"at": ["first", "second"]}})
    assert booked(persontime.run(study))["at_risk"] == (2 + 3 + 4, 3)


def test_a_table_of_one_row_may_have_several_columns_of_at_and_an_empty_one_is_no_record():
    study = wide("entry,exit,a,b\n0,10,,4", time={"unit": "days"}, outcomes={"flu": {"at": ["a", "b"]}})
    assert booked(persontime.run(study)) == {"recorded": (10, 1), "after_event": (6, 0), "at_risk": (4, 1)}


def test_a_clean_window_that_keeps_its_time_blocks_only_events():
    person = Person(events=["2019-12-30", "2020-01-02", "2020-01-10", "2020-01-12", "2020-01-28"])
    result = follow(person, repeat=True, clean_window="5 days", keep_time=True)
    assert result.at_risk == [("2020-01-01", "2020-01-31")]
    assert [result.ledger[rule] for rule in ("prevalent", "after_event", "at_risk")] == [(0, 1), (0, 1), (31, 2)]
