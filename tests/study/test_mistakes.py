"""A mistake in a study names its key and says what to write."""

import math

import pytest
from support.studies import refusal, wide

PEOPLE = "birth,entry,exit,onset,days\n1950-01-01,2020-01-01,2020-12-31,2020-06-01,30"


def age(**keys):
    return {"scales": {"band": {"kind": "age", **keys}}}


def calendar(**keys):
    return {"scales": {"band": {"kind": "calendar", **keys}}}


def flu(**keys):
    return {"outcomes": {"flu": {"at": "onset", **keys}}}


def drug(**keys):
    return {"exposures": {"drug": {"start": "onset", **keys}}}


MISTAKES = [
    ({"outcome": {}}, 'outcome: unknown key. Did you mean "outcomes"?'),
    ({"time": {"zone": "Europe/Olso"}}, '[time] zone: "Europe/Olso" is not a time zone.'),
    ({"time": {"start": 2020}}, "[time] start: is a number. Write a date"),
    ({"time": {"start": "01/02/2020"}}, '[time] start: "01/02/2020" is not a date. Write it as 2020-12-31'),
    ({"time": {"start": "2021-01-01", "end": "2020-12-31"}}, "[time] end: is before start."),
    ({"time": {"unit": "year"}}, '[time] unit: "year" is not allowed. Did you mean "years"?'),
    ({"time": {"year_length": 12}}, '[time] year_length: should be "calendar", or the days in a year'),
    ({"time": {"year_length": 365.25}}, '[time] year_length: a fixed year needs counting = "elapsed".'),
    ({"population": {"age": 18}}, "[population] age: should be the youngest and the oldest age"),
    ({"population": {"age": [64, 18]}}, "[population] age: should be two ages"),
    ({"population": {"new_users": {"drug": "x", "washout": "1 day"}}}, "[population] new_users: there is no periods"),
    ({"outcomes": {"flu": {}}}, "[outcomes.flu] at: this key is required."),
    (flu(at="onst"), '[outcomes.flu] at: the data of [persons] has no column "onst". Did you mean "onset"?'),
    (flu(repeat="maybe"), "[outcomes.flu] repeat: should be true or false."),
    (flu(clean_window=14), '[outcomes.flu] clean_window: a duration needs a unit. Write it in quotes, such as "14 d'),
    (flu(clean_window="3 dyas"), '[outcomes.flu] clean_window: "3 dyas" has an unknown unit. Did you mean "days"?'),
    (flu(end="exit", length="1 day"), "[outcomes.flu] length: cannot go with end."),
    ({"censor": {"x": {"at": "exit", "outcomes": ["fl"]}}}, '[censor.x] outcomes: there is no outcome "fl".'),
    (
        {"scales": {"band": {"every": 1}}},
        '[scales.band] kind: this key is required. Write "age", "calendar", "season" or',
    ),
    (age(kind="ages"), '[scales.band] kind: unknown kind "ages". Did you mean "age"?'),
    (age(), "[scales.band] breaks: give either breaks"),
    (age(breaks=[0, 5, 5, 10]), "[scales.band] breaks: must rise, but 5 follows 5."),
    (age(breaks=[10, 5]), "[scales.band] breaks: must rise, but 5 follows 10."),
    (age(breaks=[0, math.inf]), "[scales.band] breaks: needs no inf, as the last band is open."),
    (calendar(breaks=["2021-01-01", "2020-01-01"]), "[scales.band] breaks: must rise"),
    (calendar(breaks=[3, 6], unit="months"), "[scales.band] breaks: 3 is not a date."),
    (calendar(breaks=["2020-03-01T06:00"]), "[scales.band] breaks: 2020-03-01 06:00:00 has a time of day"),
    (calendar(every=0.3), "[scales.band] every: a band must be a whole number of months."),
    (drug(kind="cumulative", breaks=[2, 1]), "[exposures.drug] breaks: must rise"),
    (drug(breaks=[1]), '[exposures.drug] breaks: unknown key for kind = "periods".'),
    (drug(stockpile=False), "[exposures.drug] stockpile: needs supply"),
    (drug(supply="days", stockpile=30), "[exposures.drug] stockpile: a duration needs a unit."),
]


@pytest.mark.parametrize(("sections", "message"), MISTAKES)
def test_a_mistake_names_its_key(sections, message):
    assert refusal(wide(PEOPLE, **sections)).startswith(message)


def test_mistakes_in_several_sections_are_told_at_once():
    assert len(refusal(wide(PEOPLE, **age(), **flu(repeat="maybe"))).splitlines()) == 2


def test_an_unknown_key_lists_the_keys_of_its_own_section_first_and_whole():
    offered = refusal(wide(PEOPLE, **flu(xyz=1))).partition("Choose from: ")[2].removesuffix(".").split(", ")
    assert set(offered[:10]) == {
        "for_each",
        "at",
        "end",
        "length",
        "repeat",
        "clean_window",
        "restart",
        "keep_time",
        "same_day",
        "fatal",
    }
    assert {"file", "where", "date_format"} < set(offered)
