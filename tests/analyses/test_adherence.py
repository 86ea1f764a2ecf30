import random
from datetime import date, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import binomtest

import persontime
from persontime.cohort.loading import partition


def day(number):
    return date(2021, 1, 1) + timedelta(number)


# Everyone is followed on days 0 to 99. A refills early and covers days 0 to 79; B covers 50 to 59 and 65 to 74.
FILLS = [("A", 0, 40), ("A", 30, 40), ("B", 50, 10), ("B", 65, 10)]


def adherence(fills=FILLS, *, exposure=None, sections=None, **keys):
    fills = pl.DataFrame([(who, day(n), days) for who, n, days in fills], ["id", "filled", "days"], orient="row")
    study = {
        "time": {"start": day(0), "end": day(99)},
        "persons": {"data": pl.DataFrame({"id": ["C", "B", "A"], "sex": ["f", None, "f"]}), "id": "id"},
        "exposures": {"drug": {"data": fills, "start": "filled", "supply": "days", **(exposure or {})}},
        "analyses": {"a": {"kind": "adherence", "exposure": "drug", "unit": "days", **keys}},
    }
    return persontime.run(study | (sections or {}))


def test_days_are_covered_from_the_first_fill_with_early_refills_carried_over():
    # A has 80 of 100 days, which is just adherent, and B 20 of 50. C never fills.
    assert adherence()["a"].row(0) == pytest.approx(
        (2, 150, 100, 0.6, 1, 0.5, *binomtest(1, 2).proportion_ci(0.95, "wilson"))
    )


def test_grace_covers_no_day_but_joins_episodes():
    result = adherence(exposure={"grace": "25 days"}, episodes=True)
    assert result["a"]["covered_time"].item() == 100
    assert result["a_episodes"].rows() == [("A", 1, day(0), day(99), 100, False), ("B", 1, day(50), day(99), 50, False)]


def test_episodes_are_listed_only_on_request():
    assert "a_episodes" not in list(adherence())
    assert adherence(episodes=True)["a_episodes"].rows() == [
        ("A", 1, day(0), day(79), 80, True),
        ("B", 1, day(50), day(59), 10, True),
        ("B", 2, day(65), day(74), 10, True),
    ]


def test_within_ends_the_measurement_early():
    table = adherence(within="20 days", threshold=0.75, by="sex")["a"]
    assert table.select("sex", "person_time", "mean_pdc", "adherent").rows() == [("f", 20, 1, 1), (None, 20, 0.75, 1)]


def test_paused_days_are_neither_covered_nor_missed():
    pause = {"pause": {"hospital": {"start": day(70), "end": day(99)}}}
    assert adherence(sections=pause)["a"].select("person_time", "covered_time").row(0) == (70 + 20, 70 + 15)


def test_supply_from_before_entry_covers_days_after_it():
    assert adherence([("A", -10, 30)])["a"].select("person_time", "covered_time").row(0) == (100, 20)


def test_with_no_covered_day_the_tables_are_empty():
    result = adherence([("A", -100, 30)], episodes=True)
    assert result["a"].is_empty()
    assert result["a_episodes"].is_empty()


def test_the_tables_are_the_same_in_any_batches(monkeypatch):
    keys = {"by": "month", "sections": {"scales": {"month": {"kind": "calendar", "every": 1, "unit": "months"}}}}
    whole = adherence(episodes=True, **keys)
    # February 20 is day 50, and March 22 is day 80.
    assert whole["a"]["mean_pdc"].to_list() == pytest.approx([1, 1, (21 + 11) / 62, 0])
    monkeypatch.setattr(partition, "BATCH_PERSONS", 1)
    apart = adherence(FILLS[::-1], episodes=True, **keys)
    for name in ("a", "a_episodes"):
        assert_frame_equal(whole[name], apart[name], check_exact=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outcome": "x"}, "adherence has no outcome"),
        ({"by": "drug"}, "holds the exposure"),
        ({"episodes": True, "sections": {"disclosure": {"min_events": 5}}}, "would show single persons"),
    ],
)
def test_mistakes_are_refused(keys, message):
    with pytest.raises(persontime.StudyError, match=message):
        adherence(**keys)


def test_a_first_fill_inside_a_pause_starts_the_clock():
    stay = pl.DataFrame({"id": ["A"], "start": [day(0)], "end": [day(9)]})
    pause = {"pause": {"hospital": {"data": stay, "start": "start", "end": "end"}}}
    found = adherence([("A", 0, 10), ("A", 90, 10)], sections=pause)["a"]
    assert found.select("person_time", "covered_time").row(0) == (90, 10)


def test_days_after_a_fatal_outcome_are_not_missed():
    death = {"data": pl.DataFrame({"id": ["A"], "at": [day(19)]}), "at": "at", "fatal": True}
    assert adherence([("A", 0, 10)], sections={"outcomes": {"death": death}})["a"]["person_time"][0] == 20


@pytest.mark.parametrize("carry", [False, True])
def test_a_fixed_window_from_entry_agrees_with_taking_one_pill_a_day(carry):
    dice, persons = random.Random(1), range(40)
    filled = [(id, dice.randint(-20, 70), dice.randint(1, 15)) for id in persons for _ in range(dice.randint(0, 4))]
    stays = [(id, day := dice.randint(-20, 70), day + dice.randint(0, 9)) for id in persons for _ in range(id % 4)]
    wanted = []
    for id in persons:
        paused = {day for own, first, last in stays if own == id for day in range(first, last + 1)}
        entry, in_hand, covered = min(set(range(90)) - paused), 0, set()
        for day in range(-20, 91):
            in_hand += sum(supply for own, at, supply in filled if (own, at) == (id, day))
            if in_hand and not (carry and day in paused):
                in_hand, covered = in_hand - 1, covered | {day}
        window = set(range(entry, entry + 60)) - paused
        wanted.append((id, len(window), len(window & covered)))
    keys = {"start": "entry", "within": "60 days", "carry_over_pauses": carry, "by": "id", "unit": "days"}
    study = {
        "time": {"unit": "days", "counting": "inclusive"},
        "persons": {"data": pl.DataFrame({"id": persons}), "id": "id", "entry": 0, "exit": 90},
        "pause": {"ward": {"data": pl.DataFrame(stays, ["id", "a", "b"], orient="row"), "start": "a", "end": "b"}},
        "exposures": {
            "drug": {"data": pl.DataFrame(filled, ["id", "a", "n"], orient="row"), "start": "a", "supply": "n"}
        },
        "analyses": {"pdc": {"kind": "adherence", "exposure": "drug"} | keys},
    }
    assert persontime.run(study)["pdc"].select("id", "person_time", "covered_time").rows() == wanted
