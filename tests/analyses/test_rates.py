"""Rates through a study."""

import json
import math
from pathlib import Path

import polars as pl
import pytest
from support.studies import booked, counted, refusal, wide

import persontime


def rates(people, **keys):
    return persontime.run(counted(people, analyses={"rates": keys}))["rates"]["rate", "lower", "upper"].rows()


@pytest.mark.parametrize("method", ["exact", "mid_p", "byar", "log_wald", "robust"])
@pytest.mark.parametrize("elsewhere", [0, 5])
def test_no_events_give_a_rate_of_zero_and_a_finite_upper_limit(method, elsewhere):
    rate, lower, upper = rates(f"g,events,years\na,0,1000\nb,{elsewhere},10", by="g", ci_method=method)[0]
    assert (rate, lower) == (0, 0)
    assert upper == pytest.approx(-math.log(0.05 if method == "mid_p" else 0.025), rel=0.01)


def test_ten_people_with_one_event_each_and_one_with_ten_differ_only_in_robust_limits():
    spread = "events,years\n" + "1,1\n" * 10 + "0,1\n" * 10
    clustered = "events,years\n10,1\n" + "0,1\n" * 19
    assert rates(spread, ci_method="exact") == rates(clustered, ci_method="exact")
    for people, squares in ((spread, 20 * 0.5**2), (clustered, 9.5**2 + 19 * 0.5**2)):
        factor = math.exp(1.959964 * math.sqrt(squares) / 10)
        assert rates(people, ci_method="robust") == [pytest.approx((500, 500 / factor, 500 * factor))]
    assert rates(spread) == rates(spread, ci_method="exact")
    assert rates(clustered) == rates(clustered, ci_method="robust")


def test_robust_limits_are_those_of_rs_sandwich():
    recorded = json.loads(Path(__file__).with_name("compare_cohort.json").read_text(encoding="utf-8"))
    found = rates(pl.DataFrame(recorded["persons"]), ci_method="robust", per=1)
    assert found == [pytest.approx(recorded["robust_rate"], rel=1e-6)]


def test_unit_per_and_confidence():
    # With one event the lower limit of the count is -log(1 - tail).
    rate, lower, _ = rates("events,years\n1,2", unit="months", per=100, confidence=0.9, ci_method="exact")[0]
    assert (rate, lower) == pytest.approx((100 / 24, -math.log(0.95) * 100 / 24))


def test_nobody_at_risk_gives_empty_tables_a_ledger_that_shows_why_and_a_note():
    analyses = {"rates": {"by": "sex"}, "effect": {"kind": "compare", "exposure": "sex", "ci_method": "robust"}}
    people = "entry,exit,onset,sex\n2020-01-01,2020-01-10,,f"
    result = persontime.run(wide(people, population={"where": "sex = 'm'"}, analyses=analyses))
    assert result["rates"].is_empty() and result["effect"].is_empty()
    assert booked(result) == {"recorded": (10, 0), "where": (10, 0)}
    assert result.notes[1:] == ['Nobody is at risk for "flu". The ledger shows which rules removed the time.']


def test_a_missing_value_is_a_level_of_its_own():
    result = persontime.run(counted("sex,events,years\n,1,2\nm,0,3\nf,0,4", analyses={"rates": {"by": "sex"}}))
    assert result["rates"]["sex", "person_time"].rows() == [("f", 4), ("m", 3), (None, 2)]


def test_a_split_named_like_a_column_of_the_results_is_refused():
    study = counted("rate,events,years\n1,1,2", analyses={"rates": {"by": "rate"}})
    assert 'the split "rate" has the name of a column of the results' in refusal(study)
