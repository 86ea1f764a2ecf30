"""The case series, against Poisson regression with a term for each person, which has the same estimates."""

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from statsmodels.api import families
from support.studies import events, refusal, wide

import persontime
from persontime.simulation.examples import vaccination

WINDOWS = {"risk": ["7 days", "14 days"]}


def study(tables=None, formula="vaccine + age", windows=WINDOWS, outcome=None, **keys):
    tables = tables or vaccination(1, 1500)
    return {
        "persons": {"data": tables["children"], "id": "id", "birth": "born", "entry": "first_day", "exit": "last_day"},
        "outcomes": {"seizure": {"data": tables["seizures"], "at": "admitted", "repeat": True} | (outcome or {})},
        "exposures": {"vaccine": {"kind": "windows", "data": tables["doses"], "at": "given", "windows": windows}},
        "scales": {"age": {"kind": "age", "unit": "days", "breaks": [366, 548]}, "season": {"kind": "season"}},
        "analyses": {"series": {"kind": "self_controlled", "formula": formula} | keys},
    }


def with_a_term_for_each_case(rows, terms):
    rows = rows.filter(pl.sum("events").over("id") > 0).to_pandas()
    model = smf.glm(
        f"events ~ {terms} + C(id)", rows, family=families.Poisson(), exposure=np.array(rows["person_time"])
    )
    return model.fit(tol=1e-12)


def ratio(fit, name):
    return np.exp([fit.params[name], *fit.conf_int().loc[name]])


def warned(keys):
    return "\n".join(persontime.run(keys).warnings)


def test_ratios_limits_and_tests_are_those_of_a_model_with_a_term_for_each_case():
    result, rows = persontime.run(study()), persontime.export(study())
    fit = with_a_term_for_each_case(rows, "vaccine + C(age)")
    found = result["series"].select("estimate", "lower", "upper").rows()
    assert found == [pytest.approx(ratio(fit, name)) for name in ("vaccine[T.risk]", "C(age)[T.548]")]
    gain = 2 * (fit.llf - with_a_term_for_each_case(rows, "C(age)").llf)
    assert result["series_tests"].filter(term="vaccine")["statistic"].item() == pytest.approx(gain)
    assert result["series_counts"].filter(term="vaccine")["events"].sum() == rows["events"].sum()


def test_a_spline_of_the_season_comes_round_again():
    keys = study(formula="vaccine + spline(season, df=3)")
    months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    rows = persontime.export(keys).with_columns(month=pl.col("season").replace_strict(months, range(1, 13)))
    cyclic = "cc(month, knots=[4, 7, 10], lower_bound=1, upper_bound=13, constraints='center')"
    fit = with_a_term_for_each_case(rows, f"vaccine + {cyclic}")
    found = persontime.run(keys)["series"].select("estimate", "lower", "upper").row(0)
    assert found == pytest.approx(ratio(fit, "vaccine[T.risk]"))


def test_the_time_after_a_first_event_stays_in():
    tables = vaccination(1, 1500)
    first = tables | {"seizures": tables["seizures"].group_by("id").agg(pl.min("admitted"))}
    found, wanted = (persontime.run(keys) for keys in (study(tables, outcome={"repeat": False}), study(first)))
    assert found["series"].equals(wanted["series"])
    assert found["series_counts"].equals(wanted["series_counts"])


def test_a_window_with_no_event_has_a_ratio_of_zero():
    result = persontime.run(study(windows=WINDOWS | {"late": ["360 days", "361 days"], "day": ["15 days", "15 days"]}))
    assert result["series"].filter(level="day").select("estimate", "upper").row(0) == (0, None)
    assert result["series"].filter(level="risk")["upper"].item() > 1


def test_what_never_changes_has_a_ratio_only_in_an_interaction():
    tables = vaccination(1, 4000)
    tables["children"] = tables["children"].with_columns(half=pl.col("id") % 2)
    crossed, apart = (
        persontime.run(study(tables, **keys))["series"]
        for keys in ({"formula": "vaccine * half"}, {"formula": "vaccine", "by": ["half"]})
    )
    assert crossed["term"].to_list() == ["vaccine", "vaccine:half"]
    assert np.cumprod(crossed["estimate"]) == pytest.approx(apart["estimate"])
    assert "so half can have no ratio" in warned(study(tables, "vaccine + half"))
    assert "none of these terms changes" in refusal(study(tables, "half"))


def test_events_are_shown_by_time_since_exposure():
    tables = vaccination(1, 1500)
    result = persontime.run(study(tables))
    days = tables["seizures"].join(tables["doses"], on="id").unique().select(pl.col("admitted") - pl.col("given"))
    days = days.to_series().dt.total_days()
    bands = result["series_since_exposure"]
    assert bands["events"].to_list() == [
        days.is_between(*edges).sum() for edges in bands["from_time", "to_time"].rows()
    ]
    assert result.plot("series_since_exposure").axes[0].get_xlabel() == "Time since vaccine (days)"


def test_it_warns_where_follow_up_ends_soon_after_the_event():
    tables = vaccination(1, 4000)
    assert not warned(study(tables))
    died = (
        tables["seizures"]
        .filter(pl.col("id") % 3 == 0)
        .group_by("id")
        .agg(died=pl.min("admitted") + pl.duration(days=3))
    )
    children = (
        tables["children"].join(died, on="id", how="left").with_columns(last_day=pl.min_horizontal("last_day", "died"))
    )
    assert "follow-up often ends soon after the event" in warned(study(tables | {"children": children}))


def test_it_warns_where_the_event_delays_exposure_until_that_time_has_a_window():
    tables = vaccination(1, 20_000)
    soon = tables["doses"].join(tables["seizures"], on="id")
    soon = soon.filter((pl.col("given") - pl.col("admitted")).dt.total_days().is_between(1, 30))
    tables["doses"] = tables["doses"].join(soon, on="id", how="anti")
    assert "exposure is rare just after the event" in warned(study(tables))
    assert not warned(study(tables, windows=WINDOWS | {"before": ["-30 days", "-1 days"]}))


@pytest.mark.parametrize(
    ("outcome", "message"),
    [({"fatal": True}, "the outcome is fatal"), ({"clean_window": "1 year"}, "the clean window is long")],
)
def test_an_outcome_that_cuts_its_own_time_warns(outcome, message):
    assert message in warned(study(outcome=outcome))


def cohort(windows, counting):
    exposures = {"shot": events(5, kind="windows", windows=windows)}
    people = "id,entry,exit,onset\n1,0,99,50"
    return wide(
        people, time={"unit": "days", "counting": counting}, exposures=exposures, analyses={"a": {"by": "shot"}}
    )


def test_windows_that_just_miss_or_overlap_are_caught():
    apart, meeting = ({"a": ["0 days", "14 days"], "b": [f"{day} days", "28 days"]} for day in (15, 14))
    assert 'a day lies between "a" and "b"' in warned(cohort(apart, "elapsed"))
    assert not warned(cohort(apart, "inclusive")) + warned(cohort(meeting, "elapsed"))
    assert '"a" and "b" overlap' in refusal(cohort(meeting, "inclusive"))


def test_a_window_before_its_event_warns_in_a_cohort():
    (warning,) = persontime.run(cohort({"before": ["-3 days", "-1 days"]}, "inclusive")).warnings
    assert "which only survivors reach" in warning


@pytest.mark.parametrize("truth", [1, 3])
@pytest.mark.usefixtures("without_look_ahead")
def test_the_limits_cover_the_truth_where_frailty_biases_the_cohort(truth):
    covered = []
    for seed in range(100):
        result = persontime.run(study(vaccination(seed, 10_000, truth)))
        covered.append(result["series"]["lower"][0] < truth < result["series"]["upper"][0])
    assert 90 <= sum(covered) <= 99
    in_the_cohort = study(vaccination(1, 300_000, truth), kind="poisson")
    assert persontime.run(in_the_cohort)["series"]["upper"][0] < truth
