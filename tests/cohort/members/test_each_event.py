"""A follow-up after each event."""

import numpy as np
import polars as pl
import pytest
from support.studies import refusal, table

import persontime

STAYS = """
    id,admitted,discharged
    1,1,5
    1,35,40
    1,71,72
    2,3,4
    3,10,12
    3,13,20
"""
RISK = {"kind": "risk", "times": [30], "unit": "days"}


def study(stays=STAYS, analysis=RISK, repeat=True, **each_event):
    stays = table(stays) if isinstance(stays, str) else stays
    return {
        "time": {"unit": "days", "counting": "inclusive"},
        "persons": {"data": stays.select("id").unique().sort("id"), "id": "id", "entry": 0, "exit": 999},
        "events": {"discharge": {"data": stays, "at": "discharged"}},
        "population": {"each_event": {"events": "discharge"} | each_event},
        "outcomes": {"readmission": {"data": stays, "at": "admitted", "repeat": repeat}},
        "analyses": {"a": analysis},
    }


def test_readmission_within_30_days_is_a_risk_per_discharge():
    # Day 35 is the 30th after day 5, and day 71 the 31st after day 40.
    result = persontime.run(study(length="30 days"))
    assert result["a"].select("events", "risk").row(0) == pytest.approx((2, 2 / 6))
    assert result["a_follow_up"].select("persons", "lost_persons").row(0) == (6, 0)
    assert "weighted_events" not in result["a"].columns
    assert not result.warnings


def test_the_limits_allow_for_repeated_persons():
    random = np.random.default_rng(1)
    id = np.repeat(np.arange(200), random.integers(1, 8, 200))
    again = random.random(len(id)) < np.where(id % 4, 0.1, 0.8)
    rows = pl.DataFrame({"id": id, "again": again}).with_columns(discharged=100 * pl.int_range(pl.len()).over("id") + 1)
    found = persontime.run(study(rows.with_columns(admitted=pl.when("again").then(pl.col("discharged") + 9))))["a"]
    # The sandwich variance of a share, and limits for the logarithm of minus the logarithm of survival.
    risk = again.mean()
    error = np.sqrt((np.bincount(id, again - risk) ** 2).sum()) / len(id) / ((1 - risk) * -np.log(1 - risk))
    limits = 1 - (1 - risk) ** np.exp(np.array([-1, 1]) * 1.959964 * error)
    assert found.select("risk", "lower", "upper").row(0) == pytest.approx((risk, *limits))


def test_episodes_are_numbered():
    rates = persontime.run(study(analysis={"by": ["episode"], "unit": "days"}, length="10 days"))["a"]
    assert rates.select("episode", "events", "person_time").rows() == [(1, 1, 30), (2, 0, 20), (3, 0, 10)]


def test_an_outcome_that_the_first_stay_makes_prevalent_warns():
    assert "add repeat = true to the outcome" in persontime.run(study(repeat=False)).warnings[0]


def test_unknown_events_are_refused():
    assert 'there is no [events] section "discharges"' in refusal(study(events="discharges"))
