"""Matched cohorts. The day-by-day reference checks who can be a comparator, and these check the rest."""

from collections import Counter

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from polars.testing import assert_frame_equal
from support.studies import booked, refusal, wide

import persontime
from persontime.simulation.examples import late_treatment

# Person 1 is exposed on day 10 and person 2 on day 20. Person 4 has left by then, and person 5 is alone in their group.
PEOPLE = """
    id,entry,exit,onset,began,group
    1,0,50,,10,a
    2,0,60,40,20,a
    3,0,30,25,,a
    4,0,15,,,a
    5,0,50,,5,b
"""
BY_ROLE = {"rates": {"by": ["matched"], "unit": "days"}}


def study(people=PEOPLE, analyses=BY_ROLE, **matched):
    keys = {"exposure": "drug", "comparators": "all", "match": ["group"]} | matched
    sections = {"exposures": {"drug": {"start": "began"}}, "population": {"matched": keys}, "analyses": analyses}
    return wide(people, time={"unit": "days"}, **sections)


def simulated(seed=1, persons=1500, ratio=1, analyses=None, **matched):
    return {
        "persons": {
            "data": late_treatment(seed, persons, ratio)["patients"],
            "id": "id",
            "entry": "diagnosed",
            "exit": "last_seen",
        },
        "outcomes": {"death": {"at": "died"}},
        "exposures": {"drug": {"start": "started"}},
        "population": {"matched": {"exposure": "drug", "match": ["severity"], "comparators": 3} | matched},
        "analyses": analyses or BY_ROLE,
    }


def said(result):
    return "\n".join(result.notes + result.warnings)


@pytest.mark.parametrize(
    ("crossover", "rows"),
    [
        # The first set has 2 (10 days), 3 (15) and 4 (5) beside 1 (40). The second has 3 (5) beside 2 (20).
        ("censor", [("comparator", 2, 35, 4), ("exposed", 1, 60, 2)]),
        ("ignore", [("comparator", 3, 55, 4), ("exposed", 1, 60, 2)]),
        ("censor_set", [("comparator", 1, 30, 4), ("exposed", 1, 30, 2)]),
    ],
)
def test_a_crossover_ends_what_the_study_says(crossover, rows):
    rates = persontime.run(study(crossover=crossover))["rates"]
    assert rates.select("matched", "events", "person_time", "persons").rows() == rows


def test_the_ledger_adds_the_time_that_is_followed_again():
    result = persontime.run(study())
    assert booked(result) == {
        "recorded": (205, 2),
        # The first 10 days of four persons, and all of person 5.
        "matched": (90, 0),
        # Persons 2 and 3, from day 20 on.
        "repeated": (-50, -2),
        "crossover": (40, 1),
        "after_event": (30, 0),
        "at_risk": (95, 3),
    }
    steps = dict(result["matching"].rows())
    assert steps == steps | {"exposed": 3, "no_comparator": 1, "sets": 2, "comparators": 4, "members": 6}
    assert "exposed persons with no comparator: 1 of 3" in said(result)


def test_the_flow_chart_shows_the_exposed_and_the_members(tmp_path):
    page = persontime.run(study()).report(tmp_path / "report.html").read_text()
    for words in ("Newly exposed: 3", "Of them, with no comparator: 1", "6 members", "In no matched set"):
        assert words in page


def test_explain_shows_each_membership():
    explanation = persontime.explain(study(), 2)
    at_risk = explanation.stretches.filter(rule="at_risk").select("member", "start", "end", "matched", "set")
    assert at_risk.rows() == [(1, 10, 20, "comparator", 1), (2, 20, 40, "exposed", 2)]
    assert "Person 2, 2 memberships" in repr(explanation)
    assert "Person 2, membership 2, entry 20" in repr(explanation)
    assert len(persontime.plot(explanation).axes[0].get_yticklabels()) == 3


def test_sets_of_unequal_size_warn_unless_they_are_weighted_or_kept_apart():
    assert "the sets differ in size" in said(persontime.run(study()))
    weighted = persontime.run(study(analyses={"rates": BY_ROLE["rates"] | {"weights": "matched"}}))
    assert weighted["rates"].select("weighted_events", "weighted_person_time").row(0) == pytest.approx((4 / 3, 15))
    stratified = persontime.run(study(analyses={"cox": {"kind": "cox", "formula": "matched", "strata": ["set"]}}))
    assert "the sets differ in size" not in said(weighted) + said(stratified)


def test_the_draw_depends_on_the_seed_alone(monkeypatch):
    def members(keys):
        return persontime.export(keys).select("set", "id", "matched").sort(pl.all())

    keys = simulated()
    first = members(keys)
    keys["persons"]["data"] = keys["persons"]["data"].sample(fraction=1, shuffle=True, seed=2)
    monkeypatch.setattr("persontime.cohort.loading.partition.BATCH_PERSONS", 97)
    assert_frame_equal(members(keys), first)
    keys["population"]["matched"]["seed"] = 2
    assert not members(keys).equals(first)


def test_each_who_could_be_a_comparator_is_as_likely_as_any_other():
    people = pl.DataFrame({"id": range(410), "entry": 0, "exit": 9, "onset": None, "group": 1})
    people = people.with_columns(began=pl.when(pl.col("id") >= 10).then(5))
    drawn = Counter(persontime.export(study(people, comparators=2)).filter(matched="comparator")["id"])
    assert set(drawn) == set(range(10))
    # 800 draws among 10, so the statistic has 9 degrees of freedom, and passes 27.9 once in a thousand.
    assert sum((count - 80) ** 2 / 80 for count in drawn.values()) < 27.9


def test_without_reuse_nobody_is_a_comparator_twice():
    rows = persontime.export(simulated(comparators=1, reuse=False)).filter(matched="comparator")
    assert rows["id"].n_unique() == rows["set"].n_unique() > 400


def test_calipers_hold_for_time_scales_and_covariates():
    keys = simulated(caliper={"since_entry": "30 days", "year": 0}) | {"covariates": {"year": {"measure": "year"}}}
    rows = persontime.export(keys).join(keys["persons"]["data"], on="id")
    heads = rows.filter(matched="exposed").select("set", head="diagnosed")
    apart = rows.join(heads, on="set").select((pl.col("diagnosed") - pl.col("head")).dt.total_days().abs())
    assert apart.to_series().max() == 30
    people = pl.DataFrame(
        {"id": [1, 2, 3], "entry": 0, "exit": 9, "onset": None, "began": [5, None, None], "bmi": [20, 22, 23]}
    )
    keys = study(people, match=[], caliper={"size": 2}) | {"covariates": {"size": {"expression": "bmi"}}}
    assert persontime.export(keys)["id"].to_list() == [1, 2]


def test_limits_take_all_memberships_of_a_person_as_one_cluster():
    analyses = BY_ROLE | {
        "ratio": {"kind": "compare", "exposure": "matched"},
        "model": {"kind": "poisson", "formula": "matched"},
    }
    keys = simulated(analyses=analyses)
    result, rows = persontime.run(keys), persontime.export(keys)
    design = sm.add_constant((rows["matched"] == "exposed").to_numpy() * 1.0)
    model = sm.GLM(rows["events"].to_numpy(), design, sm.families.Poisson(), exposure=rows["person_time"].to_numpy())
    clusters = {"groups": rows["id"].to_numpy(), "use_correction": False}
    rate, ratio = np.exp(model.fit(cov_type="cluster", cov_kwds=clusters, tol=1e-12).conf_int())
    assert result["rates"].select("lower", "upper").row(0) == pytest.approx(rate * 1000)
    assert result["ratio"].filter(measure="rate_ratio").select("lower", "upper").row(0) == pytest.approx(ratio)
    assert result["model"].select("lower", "upper").row(0) == pytest.approx(ratio)


def test_an_analysis_whose_limits_cannot_allow_for_members_says_so():
    result = persontime.run(simulated(analyses={"rates": {"ci_method": "exact"}}))
    assert "take the members as independent" in said(result)


def test_robust_limits_within_small_sets_warn():
    cox = {"kind": "cox", "formula": "matched", "strata": ["set"]}
    assert "robust limits by person are too narrow" in said(persontime.run(simulated(analyses={"a": cox})))
    assert not persontime.run(simulated(analyses={"a": cox | {"ci_method": "wald"}})).warnings


def test_a_lag_and_censoring_at_the_exposure_warn():
    keys = study() | {"censor": {"started": {"at": "began"}}}
    assert "also censors each exposed member" in said(persontime.run(keys))
    assert "can be a comparator" in said(
        persontime.run(study() | {"exposures": {"drug": {"start": "began", "lag": "1 day"}}})
    )


def test_matching_on_the_future_warns():
    keys = simulated(match=["dies"])
    keys["persons"]["derive"] = {"dies": "died IS NOT NULL"}
    assert '[population.matched] match: "dies" uses "died" before it is known' in said(persontime.run(keys))


def test_comparators_who_already_had_the_outcome_are_counted_in_a_warning():
    result = persontime.run(study(PEOPLE.replace("3,0,30,25", "3,0,30,12")))
    assert 'never at risk of "flu", as they had it before they entered: 1 of 6' in said(result)


def test_under_disclosure_it_is_persons_who_must_be_many():
    # One person with an event is the only comparator of 30 sets.
    people = pl.DataFrame({"id": range(31), "entry": 0, "exit": 99, "onset": 50, "group": 1})
    people = people.with_columns(began=pl.when(pl.col("id") > 0).then(5))
    assert persontime.run(study(people))["rates"]["events"].to_list() == [30, 30]
    assert persontime.run(study(people) | {"disclosure": {}})["rates"]["suppressed"][0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"exposure": "drugs"}, 'there is no periods exposure "drugs"'),
        ({"comparators": 0}, 'a whole number from 1, without quotes, or "all"'),
        ({"reuse": False}, "the first set would take everyone"),
        ({"match": ["drug"]}, 'cannot be matched on "drug"'),
        ({"match": ["grup"]}, '[population.matched] match: "grup" is no scale, exposure or column'),
    ],
)
def test_mistakes_are_named(keys, message):
    assert message in refusal(study(**keys))


@pytest.mark.parametrize("ratio", [1, 3])
@pytest.mark.usefixtures("without_look_ahead")
def test_the_limits_cover_the_truth_where_grouping_by_ever_exposed_fails(ratio):
    # The true ratio holds within each severity. Pooled, it shrinks as the severe die first.
    analyses = {"cox": {"kind": "cox", "formula": "matched", "weights": "matched", "strata": ["severity"]}}
    covered = []
    for seed in range(100):
        keys = simulated(seed, 800, ratio, analyses, scale="since_entry")
        covered.append(persontime.run(keys)["cox"].select((pl.col("lower") < ratio) & (pl.col("upper") > ratio)).item())
    assert 90 <= sum(covered) <= 99
    days, ever = (pl.col("last_seen") - pl.col("diagnosed")).dt.total_days() + 1, pl.col("started").is_not_null()
    rates = (
        late_treatment(1, 20_000, ratio)["patients"].group_by(ever).agg(pl.count("died") / days.sum()).sort("started")
    )
    assert rates["died"][1] / rates["died"][0] < ratio / 2
