from datetime import date

import pytest
from support.studies import events, refusal

import persontime


def study(definition, a=(), b=(), **sections):
    """One person, followed from day 0 to day 100, with records of `a` and of `b`."""
    return {
        "time": {"unit": "days", "counting": "inclusive"},
        "persons": {"data": events(0)["data"], "id": "id", "entry": 0, "exit": 100},
        "events": {"a": events(*a or [-999]), "b": events(*b or [-999]), "case": {"events": "a"} | definition},
        "outcomes": {"flu": {"events": "case", "repeat": True}},
    } | sections


def defined(definition, a, b=()):
    return persontime.export(study(definition, a, b), rows="numerator")["at"].to_list()


def test_a_chain_may_pass_over_records_and_ends_as_early_as_it_can():
    chain = {"count": 3, "apart": "10 days", "within": "30 days"}
    assert defined(chain, [1, 1, 5, 11, 20, 21, 60]) == [21]
    assert defined(chain | {"dated": "first"}, [1, 5, 11, 20, 21, 60]) == [1]
    assert defined(chain, [1, 11, 32]) == []


def test_a_required_record_dates_the_event_if_it_comes_later():
    requires = {"requires": "b", "window": ["-2 days", "5 days"]}
    assert defined(requires, [10, 30, 50, 70], [8, 35, 47, 76]) == [10, 35]


def test_that_no_record_came_is_known_when_the_window_closes():
    assert defined({"unless": "b", "window": ["0 days", "5 days"]}, [10, 30], [15]) == [35]
    assert defined({"unless": "b", "window": ["ever", "-1.5 days"]}, [10, 11], [10]) == [10]


def test_first_is_the_earliest_event_even_if_it_is_not_observed():
    assert defined({"first": True}, [-5, 10]) == []


def test_the_ledger_counts_the_defined_events_and_a_table_the_steps():
    result = persontime.run(study({"count": 2, "first": True}, [3, 3, 7, 9]))
    assert result.ledger.filter(rule="recorded")["events"].item() == 1
    steps = result["definitions"].filter(definition="case")
    assert steps.select("step", "records", "persons").rows() == [("records", 3, 1), ("count", 2, 1), ("events", 1, 1)]


def test_explain_shows_the_records_that_made_an_event():
    assert "case: 9 (from 3, 9)" in str(persontime.explain(study({"count": 2, "apart": "5 days"}, [3, 7, 9]), 1))


@pytest.mark.parametrize("group", ["exposures", "require", "pause", "censor", "covariates"])
def test_an_event_that_is_dated_back_earns_one_warning_unless_only_an_outcome_uses_it(group):
    def warnings(dated, **sections):
        return persontime.check(study({"count": 2, "dated": dated}, [3, 30], **sections)).warnings

    user = {group: {"x": {"events": "case"}}}
    assert warnings("first") == warnings("known", **user) == []
    (warning,) = warnings("first", **user)
    assert f'[events.case] dated = "first" puts an event before it is known, and [{group}.x] uses it' in warning


def test_a_fatal_outcome_that_is_dated_back_ends_the_time_of_others_too_early():
    outcomes = {"flu": {"events": "case", "fatal": True}, "fall": {"events": "b"}}
    (warning,) = persontime.check(study({"count": 2, "dated": "first"}, [3, 30], [50], outcomes=outcomes)).warnings
    assert "and [outcomes.flu] uses it" in warning


@pytest.mark.parametrize(
    ("definition", "said"),
    [
        ({"events": "cas"}, 'there is no [events] section "cas". Did you mean "case"?'),
        ({"unless": "case", "window": ["0 days", "1 days"]}, "is defined from itself: case uses case."),
        ({"requires": "b"}, "window: this key is required"),
        ({"requires": "b", "count": 2}, "count: cannot go with requires"),
        ({"within": "3 days"}, "within: needs count"),
        ({"count": 3, "apart": "2 days", "within": "3 days"}, "is too short for 3 records"),
        ({"requires": "b", "window": ["1 days", "-1 days"]}, "ends before it begins"),
        ({"unless": "b", "window": ["0 days", "ever"]}, 'add dated = "first"'),
        ({"where": "code = 1"}, "where: cannot go with events"),
        ({"at": date(2020, 1, 1)}, "at: cannot go with events"),
    ],
)
def test_a_mistake_is_explained(definition, said):
    assert said in refusal(study(definition))


def test_a_record_that_confirms_itself_earns_a_warning():
    itself, later = (study({"requires": "a", "window": [f"{n} days", "9 days"]}) for n in (0, 1))
    assert "window holds the record itself" in persontime.check(itself).warnings[0]
    assert persontime.check(later).warnings == []
