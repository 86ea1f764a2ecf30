"""New users, treatment groups and landmarks."""

import pytest
from support.person import Person, follow
from support.studies import fills, periods

TWO_YEARS = Person(("2020-01-01", "2021-12-31"))


def new_user(person, washout, follow_as="intention_to_treat", **drugs):
    arms = {"drug": "new"} | ({"comparator": "old"} if "old" in drugs else {})
    exposures = drugs | {"group": {"kind": "treatment", "follow": follow_as}}
    return follow(person, population={"new_users": arms | {"washout": washout}}, exposures=exposures)


@pytest.mark.parametrize("filled", ["2020-01-10", "2020-12-30"])
def test_a_fill_before_a_year_was_observed_excludes_and_does_not_enter_late(filled):
    result = new_user(TWO_YEARS, "365 days", new=fills((filled, 700)))
    assert (result.at_risk, result.ledger["new_user"]) == ([], (731, 0))


def test_a_fill_after_exactly_the_washout_enters_on_its_day():
    assert new_user(TWO_YEARS, "365 days", new=fills(("2020-12-31", 30))).at_risk == [("2020-12-31", "2021-12-31")]


@pytest.mark.parametrize(("grace", "at_risk"), [("0 days", [("2020-01-16", "2020-01-31")]), ("1 day", [])])
def test_the_washout_runs_from_the_end_of_the_cover_of_either_drug(grace, at_risk):
    drugs = {"old": fills(("2020-01-01", 5), grace=grace), "new": fills(("2020-01-16", 5))}
    assert new_user(Person(), "10 days", **drugs).at_risk == at_risk


def test_a_gap_in_observation_breaks_the_washout():
    person = Person([("2020-01-01", "2020-01-10"), ("2020-01-12", "2020-01-31")])
    assert new_user(person, "10 days", new=fills(("2020-01-20", 5))).at_risk == []


def test_a_person_who_starts_both_drugs_at_once_is_in_neither_arm():
    assert new_user(Person(), "5 days", old=fills(("2020-01-10", 5)), new=fills(("2020-01-10", 5))).at_risk == []


@pytest.mark.parametrize(
    ("follow_as", "groups"),
    [
        ("intention_to_treat", [("new", 10)]),
        ("on_treatment", [("new", 10), ("off_treatment", 13)]),
        ("as_treated", [("new", 10), ("both", 13), ("old", 15), ("off_treatment", 18), ("new", 27)]),
    ],
)
def test_the_treatment_groups_of_a_person_who_switches(follow_as, groups):
    drugs = {"new": fills(("2020-01-10", 5), ("2020-01-27", 5)), "old": fills(("2020-01-13", 5))}
    levels = new_user(Person(), "5 days", follow_as, **drugs).levels("group")
    assert [(level, int(start[-2:])) for level, start, _ in levels] == groups


def test_a_landmark_counts_from_entry_and_an_event_before_it_leaves_a_prevalent_case():
    keys = {"require": {"insured": periods(("2020-01-06", None))}, "population": {"landmark": "10 days"}}
    assert follow(Person(), **keys).at_risk == [("2020-01-16", "2020-01-31")]
    ledger = follow(Person(events=["2020-01-15"]), **keys).ledger
    assert (ledger["landmark"], ledger["prevalent"]) == ((10, 1), (16, 0))


@pytest.mark.parametrize("washout", ["0 days", "1 day"])
def test_a_single_day_without_the_drug_is_enough_for_the_shortest_washouts(washout):
    drug = fills(("2019-12-28", 8), ("2020-01-06", 5))
    assert new_user(Person(), washout, new=drug).at_risk == [("2020-01-06", "2020-01-31")]


def test_the_arm_is_that_of_the_first_new_use_and_not_of_a_later_one():
    drugs = {"old": fills(("2020-01-10", 2)), "new": fills(("2020-01-25", 2))}
    assert new_user(Person(), "5 days", **drugs).levels("group") == [("old", "2020-01-10", "2020-01-31")]
