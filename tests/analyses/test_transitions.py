import json
import math
from collections import Counter
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.studies import events, refusal, table

import persontime
from persontime.cohort.loading import partition
from persontime.stats import occupation

R = json.loads(Path(__file__).with_name("risks.json").read_text())
ONE = "id,entry,exit\n1,0,10"


def study(people, states, analysis=None, **sections):
    people = table(people) if isinstance(people, str) else people
    return {
        "time": {"unit": "days"},
        "persons": {"data": people, "id": "id", "entry": "entry", "exit": "exit"},
        "states": {"health": {"initial": "well", **states}},
        "analyses": {"a": {"kind": "transitions", "states": "health", "unit": "days", "per": 1, **(analysis or {})}},
    } | sections


def run(*given, **sections):
    return persontime.run(study(*given, **sections))


def moves(result):
    return result["a"].select("from", "to", "events", "person_time").rows()


def logged(rows, **keys):
    data = pl.DataFrame(rows, {"id": pl.Int64, "at": pl.Int64, "state": pl.String}, orient="row")
    return {"data": data, "at": "at", "value": "state", **keys}


def simulated(order=pl.DataFrame.clone):
    stays = order(pl.DataFrame(R["stays"]))
    people = stays.group_by("id", maintain_order=True).agg(entry=0, exit=pl.max("exit"))
    states = logged(stays.filter(pl.col("to") != "cens").select("id", "exit", "to").rows(), absorbing="dead")
    return run(people, states, {"times": [15, 40]})


def test_rates_and_occupation_of_a_model_with_a_cycle_agree_with_r():
    result = simulated()
    rates = result["a"].drop("persons").rows()
    assert [row[:2] for row in rates] == [tuple(row[:2]) for row in R["moves"]]
    assert [row[2:] for row in rates] == [pytest.approx(row[2:]) for row in R["moves"]]
    for state, expected in R["occupation"].items():
        found = result["a_occupation"].filter(state=state).rename({"probability": "p"})
        for column, values in expected.items():
            assert found[column].to_list() == pytest.approx(values), (state, column)
    assert result["a_occupation"].filter(time=40)["mean_duration"].to_list() == pytest.approx(R["mean_duration"])


def test_no_table_depends_on_batches_or_row_order(monkeypatch):
    whole = simulated()
    monkeypatch.setattr(partition, "BATCH_PERSONS", 16)
    parts = simulated(pl.DataFrame.reverse)
    assert all(whole[name].write_csv() == parts[name].write_csv() for name in whole)


def test_occupation_is_the_same_when_its_steps_are_taken_a_few_at_a_time(monkeypatch):
    whole = simulated()["a_occupation"]
    monkeypatch.setattr(occupation, "_MOST_NUMBERS", 27)
    for column in ("probability", "upper", "mean_duration"):
        assert simulated()["a_occupation"][column].to_list() == pytest.approx(whole[column].to_list())


def test_without_censoring_occupation_is_the_share_in_each_state():
    people = "id,entry,exit\n1,0,9\n2,0,9\n3,0,9\n4,0,9"
    found = run(people, logged([(1, -1, "ill"), (1, 3, "well"), (2, 2, "ill"), (3, 4, "ill")]), {"times": [0, 5, 10]})
    assert found["a_occupation"].filter(state="ill")["probability"].to_list() == [0.25, pytest.approx(0.5), None]
    # The binomial variance of 2 in 4, on the log-log scale.
    reach = 1.959964 * math.sqrt(0.5 * 0.5 / 4) / (0.5 * math.log(2))
    assert found["a_occupation"].filter(state="ill", time=5)["lower"][0] == pytest.approx(0.5 ** math.exp(reach))


def test_the_mean_stay_is_the_time_in_a_state_over_the_moves_out_of_it():
    found = run(ONE + "\n2,0,10", {"to": {"ill": events(2, 7), "well": events(5), "immune": events(9)}})["a_states"]
    assert found.select("state", "persons", "person_time", "events", "mean_duration", "mean_stay").rows() == [
        ("well", 2, 14, 2, 7, 7),
        ("ill", 1, 5, 2, 2.5, 2.5),
        ("immune", 1, 1, 0, 0.5, math.inf),
    ]
    assert found["lower"][2] == pytest.approx(1 / -math.log(0.025))


def test_moves_at_one_moment_are_one_move_to_the_state_declared_last():
    result = run(ONE, {"to": {"sick": events(4), "ill": events(4)}})
    assert moves(result) == [("well", "ill", 1, 4)]
    assert "records of different states: 1." in " ".join(result.notes)


@pytest.mark.parametrize(("keys", "state"), [({}, "ill"), ({"absorbing": "dead"}, "dead"), ({"order": "away"}, "away")])
def test_with_one_source_the_state_declared_last_holds_or_else_the_last_in_sort_order(keys, state):
    states = logged([(1, 4, "dead"), (1, 4, "ill"), (1, 4, "away")], **keys)
    assert moves(run(ONE, states)) == [("well", state, 1, 4)]


def test_an_absorbing_state_that_the_data_never_names_earns_a_note():
    assert 'nobody reaches "Dead"' in " ".join(run(ONE, logged([(1, 4, "dead")], absorbing="Dead")).notes)


def test_states_may_be_numbers():
    states = {"data": table("id,at,stage\n1,3,2\n1,7,3"), "at": "at", "value": "stage", "initial": 1, "absorbing": 3}
    assert moves(run(ONE, states)) == [("1", "2", 1, 3), ("2", "3", 1, 4)]


def test_a_group_in_which_nobody_makes_a_move_has_a_rate_of_0_for_it():
    found = run("id,entry,exit,sex\n1,0,10,F\n2,0,10,", {"to": {"ill": events(4)}}, {"by": "sex"})["a"]
    assert found.select("sex", "events", "rate", "lower").rows()[1] == (None, 0, 0, 0)


@pytest.mark.parametrize(("counting", "well"), [("elapsed", 4), ("inclusive", 5)])
def test_a_state_splits_other_analyses_and_an_event_on_the_day_of_a_move_is_in_the_state_left(counting, well):
    rates = {"a": {"by": "health", "unit": "days"}}
    time = {"unit": "days", "counting": counting}
    result = run(ONE, {"to": {"ill": events(4)}}, outcomes={"fall": events(4, repeat=True)}, analyses=rates, time=time)
    assert result["a"].select("health", "events", "person_time").rows() == [("well", 1, well), ("ill", 0, 6)]


def test_nobody_at_risk_gives_empty_tables():
    result = run(ONE, logged([(1, 4, "ill")]), {"times": 1, "by": "id"}, population={"where": "id > 1"})
    assert [result[name].height for name in ("a", "a_states", "a_occupation")] == [0, 0, 0]


@pytest.mark.parametrize(
    ("states", "analysis", "words"),
    [
        ({"absorbing": "il"}, {}, 'there is no state "il"'),
        ({"absorbing": "well"}, {}, "the initial state"),
        ({"order": ["ill"]}, {}, "is for a value column"),
        ({}, {"states": "helth"}, "there is no [states.helth]"),
        ({}, {"outcome": "flu"}, "does not apply"),
        ({}, {"by": "health", "times": 1}, "changes during follow-up"),
    ],
)
def test_mistakes_are_named(states, analysis, words):
    assert words in refusal(study(ONE, {"to": {"ill": events(4)}, **states}, analysis))


STATES, DAY = ["ill", "well", "dead", "immune"], st.integers(0, 14)
PERSON = st.tuples(DAY, DAY, DAY, st.lists(st.tuples(DAY, st.sampled_from(STATES)), max_size=6))


def day_by_day(people, inclusive):
    time, moved = Counter(), Counter()
    for entry, length, away, records in people:
        state = "well"
        for day in range(-1, 31):
            followed = entry <= day < entry + length + inclusive and day != away and state != "dead"
            # Counting elapsed time, a record at 5 belongs to the day that ends there.
            today = [to for at, to in records if at + inclusive - 1 == day]
            after = max(today, key=STATES.index) if today and state != "dead" else state
            time[day // 7 * 7, state] += followed
            moved[day // 7 * 7, state, after] += followed and after != state
            state = after
    return +time, +moved


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(PERSON, min_size=6, max_size=12), st.booleans())
def test_time_and_moves_agree_with_a_count_day_by_day(people, inclusive):
    rows = [(n, entry, entry + length, away) for n, (entry, length, away, _) in enumerate(people)]
    log = logged([(n, *record) for n, person in enumerate(people) for record in person[3]])["data"]
    result = run(
        pl.DataFrame(rows, ["id", "entry", "exit", "away"], orient="row"),
        {"to": {state: {"data": log.filter(state=state), "at": "at"} for state in STATES}, "absorbing": "dead"},
        {"by": "week"},
        time={"unit": "days", "counting": "inclusive" if inclusive else "elapsed"},
        pause={"away": {"start": "away", "length": "1 day"}},
        scales={"week": {"kind": "calendar", "every": 7, "unit": "days"}},
    )
    time, moved = day_by_day(people, inclusive)
    stays = result["a_states"].select("week", "state", "person_time").rows()
    assert {row[:2]: row[2] for row in stays} == pytest.approx(time)
    assert {row[:3]: row[3] for row in result["a"].select("week", "from", "to", "events").rows() if row[3]} == moved
