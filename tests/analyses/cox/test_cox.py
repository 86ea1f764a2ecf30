"""Cox models, against answers.R."""

import json
import math
from pathlib import Path

import polars as pl
import pytest
from support.everything import assert_identical
from support.weighted_cohort import PERSONS, study

import persontime

R = json.loads(Path(__file__).with_name("answers.json").read_text(encoding="utf-8"))
TERMS = "treated + ill + years"


def fit(weights=None, sections=None, **keys):
    return persontime.run(study(weights, {"a": {"kind": "cox", "formula": TERMS} | keys}, **(sections or {})))


def assert_ratios(table, answer):
    ours = [value for row in table.select("estimate", "lower", "upper").rows() for value in row]
    assert ours == pytest.approx(R[answer], rel=1e-6)


def statistics(result, test):
    return result["a_tests"].filter(test=test)["statistic"].to_list()


@pytest.mark.parametrize(
    ("answer", "keys"),
    [
        ("efron", {}),
        ("breslow", {"ties": "breslow"}),
        ("strata", {"strata": "sex"}),
        ("age", {"scale": "age"}),
        ("efron", {"scale": "calendar"}),
        ("robust", {"ci_method": "robust"}),
        ("weighted", {"weights": "ate"}),
        ("women", {"where": "sex = 'F'"}),
        ("interaction", {"formula": "treated * ill"}),
        ("paused", {"sections": {"pause": {"away": {"start": 20, "end": 30}}}}),
    ],
)
def test_hazard_ratios_and_their_limits(answer, keys):
    assert_ratios(fit(**keys)["a"], answer)


def test_each_group_of_by_has_a_model_of_its_own():
    assert_ratios(fit(by="sex")["a"].filter(sex="F"), "women")


def test_an_outcome_that_repeats_gets_robust_limits():
    persons = PERSONS.with_columns(onset=pl.when(fate="onset").then("time"))
    sections = {"persons": persons, "outcomes": {"visit": {"at": ["worse", "onset"], "repeat": True}}}
    sections["censor"] = {"end": {"at": "time"}}
    assert_ratios(fit(sections=sections, formula="treated + years")["a"], "repeated")


def test_the_tests_of_the_model_and_of_each_term():
    result = fit()
    ours = [value for test in ("likelihood_ratio", "log_rank", "wald") for value in statistics(result, test)]
    assert [*ours, result["a_fit"]["aic"].item()] == pytest.approx(R["tests"], rel=1e-6)


def test_without_ties_the_score_test_is_that_of_survdiff():
    persons = PERSONS.with_columns(time=pl.col("time") + pl.col("id") / 1000)
    sections = {"persons": persons, "time": {"unit": "days", "end": 101}}
    assert statistics(fit(sections=sections, formula="treated"), "log_rank") == pytest.approx(R["log_rank"], rel=1e-3)


@pytest.mark.parametrize(("answer", "strata"), [("proportional_hazards", []), ("proportional_strata", ["sex"])])
def test_proportional_hazards_are_tested_as_by_cox_zph(answer, strata):
    assert statistics(fit(strata=strata), "proportional_hazards") == pytest.approx(R[answer], rel=1e-6)


def test_a_level_with_no_events_has_a_ratio_of_zero_and_leaves_the_others_as_without_it():
    spared = PERSONS.head(20).with_columns(id=pl.col("id") + 1000, fate=pl.lit("left"), safe=1)
    result = fit(sections={"persons": pl.concat([PERSONS.with_columns(safe=0), spared])}, formula=f"{TERMS} + safe")
    assert result["a"].filter(term="safe").select("estimate", "upper").row(0) == (0, None)
    assert_ratios(result["a"].head(3), "efron")
    assert any("no events at safe 1" in note for note in result.notes)


def test_terms_that_cannot_be_told_apart_are_empty_and_named():
    result = fit(sections={"persons": PERSONS.with_columns(months=pl.col("years") * 12)}, formula=f"{TERMS} + months")
    assert result["a"]["estimate"].is_null().to_list() == [False, False, True, True]
    assert math.isclose(result["a"]["estimate"][0], R["efron"][0], rel_tol=1e-6)
    assert any("cannot be told apart" in note and "months" in note for note in result.notes)


def test_rows_that_are_not_held_in_memory_give_the_same_bits(monkeypatch):
    wanted = fit(ci_method="robust")
    monkeypatch.setattr("persontime.cohort.persons.PersonCohort.spare_bytes", 0)
    monkeypatch.setattr("persontime.cohort.loading.partition.BATCH_PERSONS", 64)
    assert_identical(fit(ci_method="robust"), wanted)
