"""Weighted estimates and their limits, against answers.R."""

from functools import cache

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.weighted_cohort import PERSONS, WEIGHTS, R, run, study

import persontime

ESTIMATE, RISK = ("estimate", "lower", "upper"), ("risk", "lower", "upper")
ANALYSES = {
    "rates": {"by": "treated"},
    "compare": {"kind": "compare", "exposure": "treated"},
    "model": {"kind": "poisson", "formula": "treated + sex"},
    "risk": {"kind": "risk", "by": "treated", "times": 50},
    "risks": {"kind": "compare_risks", "exposure": "treated", "time": 50, "method": "aalen_johansen"},
}
each_weight = pytest.mark.parametrize("weights", [*WEIGHTS, "both"])


@cache
def found(weights):
    return persontime.run(study(weights, ANALYSES))


def assert_agrees(table, columns, answer, **levels):
    ours = (table.filter(**levels) if levels else table).select(columns).row(0)
    assert list(ours) == pytest.approx(R[answer], rel=1e-6)


@each_weight
def test_rates_and_their_ratios(weights):
    result = found(weights)
    assert_agrees(result["rates"], ("events", "persons"), f"{weights} counts", treated=0)
    assert_agrees(result["rates"], ("rate", "lower", "upper"), f"{weights} rate", treated=0)
    assert_agrees(result["compare"], ESTIMATE, f"{weights} rate_ratio", measure="rate_ratio")
    assert_agrees(result["model"], ESTIMATE, f"{weights} poisson", term="treated")


@each_weight
def test_risks_with_a_competing_event_and_their_comparison(weights):
    result = found(weights)
    assert_agrees(result["risk"], RISK, f"{weights} aalen_johansen", treated=0)
    assert_agrees(result["risks"], ESTIMATE, f"{weights} risk_ratio", measure="risk_ratio")
    assert_agrees(result["risks"], "estimate", f"{weights} risk_difference", measure="risk_difference")


@each_weight
def test_kaplan_meier_and_its_restricted_mean(weights):
    result = run(weights, "censor", **ANALYSES["risk"])
    assert_agrees(result["a"], RISK, f"{weights} kaplan_meier", treated=0)
    assert_agrees(result["a_summary"], ESTIMATE, f"{weights} restricted_mean", treated=0, measure="restricted_mean")


def test_the_limits_with_a_competing_event_are_those_of_survfit():
    assert_agrees(found("ate")["risk"], RISK, "survfit competing", treated=0)


def test_late_entry():
    assert_agrees(run("ate", "censor", kind="risk", scale="age", times=60)["a"], RISK, "late entry")


def test_proportions():
    table = run("ate", kind="compare_risks", exposure="treated", time=50)["a"]
    assert_agrees(table, ESTIMATE, "proportions", measure="risk_ratio")


def test_medians_and_restricted_means():
    table = run(None, "censor", kind="risk", times=50)["a_summary"]
    for measure, columns in {
        "median_time": ESTIMATE,
        "median_follow_up": "estimate",
        "restricted_mean": ESTIMATE,
    }.items():
        assert_agrees(table, columns, measure, measure=measure)
    assert_agrees(run("ate", "censor", kind="risk")["a_summary"], ESTIMATE, "weighted median", measure="median_time")


def test_with_a_competing_event_there_is_only_the_time_lost():
    table = run(None, kind="risk", times=50)["a_summary"]
    assert_agrees(table, ESTIMATE, "restricted_mean_time_lost", measure="restricted_mean_time_lost")
    assert "restricted_mean" not in table["measure"]


def test_the_diagnostics():
    weighted, matched = (found(name)[f"{name}_balance"].filter(variable="years") for name in ("ate", "pairs"))
    ours = [weighted["smd_before"].item(), weighted["smd_after"].item(), matched["smd_after"].item()]
    assert ours == pytest.approx(R["balance"])
    spread = ("effective_persons", "largest", "percentile_99")
    assert_agrees(found("ate")["ate_weights"], spread, "spread", group="treated = 1")
    unmatched = found("pairs")["pairs_weights"].filter(group="treated = 1")["without_weight"].item()
    assert [unmatched, matched["exposed_unmatched"].item()] == pytest.approx(R["unmatched"])
    histogram = found("ate")["ate_overlap"].group_by("group").agg(pl.sum("persons")).sort("group")
    assert histogram["persons"].to_list() == PERSONS["treated"].value_counts().sort("treated")["count"].to_list()


@pytest.mark.parametrize("weights", ["triples", "both"])
def test_the_order_of_the_rows_and_the_division_of_the_work_change_nothing(weights, tmp_path):
    keys = study(weights, ANALYSES, persons=PERSONS.sample(fraction=1, shuffle=True, seed=1))
    keys["persons"].pop("data").write_parquet(tmp_path / "persons.parquet")
    keys["persons"]["file"] = tmp_path / "persons.parquet"
    divided = persontime.run(keys, memory="20KB")
    for name in found(weights):
        assert_frame_equal(divided[name], found(weights)[name], rel_tol=1e-9, abs_tol=1e-12)
