import json
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support.studies import periods, refusal, table, wide

import persontime
from persontime.cohort import tallies
from persontime.cohort.loading import partition

R = json.loads(Path(__file__).with_name("risks.json").read_text())
DAYS = {"unit": "days"}


def risk(people, analysis, **sections):
    analyses = {"risk": {"kind": "risk", "unit": "days", **analysis}}
    return persontime.run(wide(people, **{"time": DAYS, "analyses": analyses} | sections))


def simulated(analysis, *, competing):
    people = pl.DataFrame(R["cohort"]).with_columns(
        entry=0, exit="time", birth=-pl.col("age"), onset=pl.when(pl.col("fate") == 1).then("time")
    )
    death = {"death": {"at": "exit", "where": "fate = 2"}} if competing else {}
    return risk(people, analysis, competing=death)["risk"]


@pytest.mark.parametrize(
    ("answer", "analysis", "competing"),
    [
        ("kaplan_meier", {"times": [10, 25, 50]}, False),
        ("aalen_johansen", {"times": [10, 25, 50]}, True),
        ("cmprsk", {"times": [10, 25, 50]}, True),
        ("by_age", {"times": [20, 40, 60], "scale": "age", "start": 8}, True),
    ],
)
def test_risks_limits_and_numbers_at_risk_agree_with_r(answer, analysis, competing):
    found = simulated(analysis, competing=competing)
    for column, expected in R[answer].items():
        assert found[column].to_list() == pytest.approx(expected, rel=1e-8), column


# One falls ill at 2, one is lost at 3, one dies at 4, one falls ill at 6, and one is followed to the end.
FIVE = """
    id,entry,exit,onset,died
    1,0,10,2,
    2,0,3,,
    3,0,4,,4
    4,0,10,6,
    5,0,10,,
"""
DEATH = {"competing": {"death": {"at": "died"}}, "time": DAYS | {"end": 10}}


def test_a_competing_event_lowers_the_risk_and_censoring_does_not():
    # After the loss and the death, 4/5 x 2/3 are free of both, and half of them fall ill.
    assert risk(FIVE, {"times": [8]}, **DEATH)["risk"]["risk"][0] == pytest.approx(1 / 5 + 4 / 5 * 2 / 3 / 2)
    assert risk(FIVE, {"times": [8]})["risk"]["risk"][0] == pytest.approx(1 / 5 + 4 / 5 / 2)


def test_the_curve_has_a_row_wherever_anyone_enters_or_leaves():
    curve = risk(FIVE, {}, **DEATH)["risk_curve"].select("time", "persons_at_risk", "events", "competing_events")
    assert curve.rows() == [(0, 5, 0, 0), (2, 5, 1, 0), (3, 4, 1, 0), (4, 3, 1, 1), (6, 2, 2, 1), (10, 1, 2, 1)]


@pytest.mark.parametrize("method", ["aalen_johansen", "proportion"])
def test_the_bounds_take_none_or_all_of_the_lost_to_have_had_the_event(method):
    losses = risk(FIVE, {"times": [3, 8], "method": method}, **DEATH)["risk_follow_up"]
    assert losses.select("persons", "events", "competing_events", "lost_persons").rows() == [(5, 1, 0, 0), (5, 2, 1, 1)]
    assert losses["lost_share"].to_list() == [0, 0.2]
    assert losses["best_case"].to_list() == pytest.approx([1 / 5, 2 / 5])
    assert losses["worst_case"].to_list() == pytest.approx([1 / 5, 3 / 5])


def test_reaching_the_end_of_the_study_or_of_the_age_range_is_no_loss():
    people = "birth,entry,exit,onset\n0,1,20,\n0,8,20,\n-7,1,20,\n0,1,3,"
    result = risk(
        people, {"times": [8], "unit": "years"}, time={"unit": "years", "end": 10}, population={"age": [0, 9]}
    )
    assert result["risk_follow_up"].select("censored_persons", "lost_persons").row(0) == (3, 1)


def test_a_proportion_warns_of_censoring_but_not_of_deaths():
    early, late = (risk(FIVE, {"times": [time], "method": "proportion"}, **DEATH) for time in (3, 8))
    assert early.warnings == []
    assert late["risk"].select("persons_at_risk", "events", "risk").row(0) == (5, 2, 0.4)
    assert "too incomplete for a proportion. Persons censored before 8 days: 1 of 5" in late.warnings[0]


def test_a_proportion_is_over_those_at_risk_at_entry():
    people = "id,entry,exit,onset\n1,0,10,-1\n2,0,10,5\n3,0,10,"
    flu = {"flu": {"at": "onset", "clean_window": "3 days"}}
    assert risk(people, {"method": "proportion"}, outcomes=flu)["risk"].row(0)[1:5] == (10, 2, 1, 0.5)
    assert risk(people, {"times": [1, 5]}, outcomes=flu)["risk"]["persons_at_risk"].to_list() == [2, 3]


def test_a_person_in_a_pause_is_out_of_the_risk_set_but_not_lost():
    people, pause = "id,entry,exit,onset\n1,0,10,\n2,0,10,5\n3,0,10,", {"away": periods((4, 6))}
    result = risk(people, {"times": [9]}, pause=pause)
    assert (result["risk"]["risk"][0], result["risk_follow_up"]["lost_persons"][0]) == (0.5, 0)
    assert "a gap in their time at risk" in risk(people, {"method": "proportion"}, pause=pause).warnings[0]


def test_only_the_first_of_repeated_events_counts_and_it_counts_on_the_day_of_death():
    people = "entry,exit,onset,again,died\n0,9,2,4,\n0,5,5,,5\n0,9,,,\n0,9,,,"
    flu = {"flu": {"at": ["onset", "again"], "repeat": True}}
    found = risk(people, {"times": [9]}, outcomes=flu, competing=DEATH["competing"])["risk"]
    assert found.select("events", "risk").row(0) == (2, 0.5)


@pytest.mark.parametrize("method", ["aalen_johansen", "proportion"])
def test_a_person_with_a_repeating_event_before_start_is_not_free_of_it(method):
    # The first person has flu before day 3. Of the other two, one has it afterward.
    people = "entry,exit,onset,again\n0,9,2,4\n0,9,5,\n0,9,,"
    flu = {"flu": {"at": ["onset", "again"], "repeat": True}}
    found = risk(people, {"times": [9], "start": 3, "method": method}, outcomes=flu)["risk"]
    assert found.select("events", "risk").row(0) == (1, 0.5)


def test_counting_inclusively_the_day_of_entry_is_day_one():
    people = "entry,exit,onset\n2020-01-01,2020-01-31,2020-01-07\n2020-01-01,2020-01-31,2020-01-08"
    assert risk(people, {"times": [6, 7, 7.9, 8]}, time={})["risk"]["risk"].to_list() == [0, 0.5, 0.5, 1]


def test_no_events_give_a_risk_of_0_with_a_binomial_upper_limit():
    found = risk("entry,exit,onset\n" + "0,9,\n" * 10, {"times": [5]})["risk"]
    assert found.select("risk", "lower", "upper").row(0) == pytest.approx((0, 0, 1 - 0.025**0.1))


def test_a_risk_of_1_keeps_a_lower_limit_and_holds_for_ever():
    found = risk("entry,exit,onset\n0,9,1\n0,9,2\n0,9,3", {"times": [2, 3, 50]})["risk"]
    assert found["risk"].to_list()[1:] == found["upper"].to_list()[1:] == [1, 1]
    assert found["lower"].to_list() == [found["lower"][0]] * 3
    at_once = risk("entry,exit,onset\n0,9,1\n0,9,1", {})["risk"]
    assert at_once["lower"][0] == pytest.approx(0.025**0.5)


def test_the_risk_is_empty_after_the_last_person_is_censored():
    result = risk(FIVE, {"times": [11]})
    assert result["risk"].select("persons_at_risk", "events", "risk", "upper").row(0) == (0, 2, None, None)
    assert "nobody in a group is followed" in " ".join(result.notes)


@pytest.mark.parametrize("method", ["aalen_johansen", "proportion"])
def test_nobody_at_risk_gives_empty_tables(method):
    result = risk(FIVE, {"by": "died", "method": method}, population={"where": "id > 9"})
    assert [result[name].height for name in ("risk", "risk_curve", "risk_follow_up")] == [0, 0, 0]


def test_an_event_before_others_have_entered_is_warned_of_until_start_is_set():
    people = "birth,entry,exit,onset\n0,1,9,2\n0,4,9,6\n0,4,9,"
    warnings = " ".join(risk(people, {"scale": "age", "times": [8]}).warnings)
    assert "an early event" in warnings
    assert "nobody in a group is at risk" in warnings
    later = risk(people, {"scale": "age", "times": [8], "start": 4})
    assert (later["risk"]["risk"][0], later.warnings) == (0.5, [])


def test_time_can_run_from_an_event_or_from_the_start_of_the_study():
    people = "entry,exit,onset,operated\n2,20,9,6\n4,20,,1\n2,20,3,"
    scales = {
        "op": {"kind": "since", "at": "operated", "first": True, "every": 1},
        "t": {"kind": "calendar", "every": 1},
    }
    since = risk(people, {"scale": "op"}, scales=scales)["risk_curve"]
    assert since.select("time", "events").rows() == [(0, 0), (3, 1), (19, 1)]
    calendar = risk(people, {"scale": "t"}, scales=scales, time=DAYS | {"start": 1})["risk_curve"]
    assert calendar.select("time", "events").rows() == [(1, 0), (2, 1), (3, 1), (8, 2), (19, 2)]


def test_a_scale_groups_persons_by_its_band_at_entry():
    people = "birth,entry,exit,onset\n0,1,20,15\n0,12,20,"
    scales = {"age": {"kind": "age", "every": 10, "unit": "days"}}
    assert risk(people, {"by": "age"}, scales=scales)["risk"].select("age", "events").rows() == [(0, 1), (10, 0)]


def test_a_condition_on_a_scale_keeps_part_of_the_time_and_loses_nobody():
    scales = {"day": {"kind": "calendar", "breaks": [0, 5], "unit": "days"}}
    result = risk("entry,exit,onset\n0,9,2\n0,9,7\n-3,9,", {"where": "day < 5", "times": [6]}, scales=scales)
    assert result["risk_follow_up"].select("events", "censored_persons", "lost_persons").row(0) == (1, 1, 0)


def test_a_person_who_leaves_just_as_the_condition_ends_is_not_lost():
    # Days 0 to 4 are wanted, and the persons leave on days 4, 5 and 6. Only the first misses any.
    scales = {"day": {"kind": "calendar", "breaks": [0, 5], "unit": "days"}}
    result = risk("entry,exit,onset\n0,4,\n0,5,\n0,6,", {"where": "day < 5", "times": [6]}, scales=scales)
    assert result["risk_follow_up"].select("censored_persons", "lost_persons").row(0) == (3, 1)


@pytest.mark.parametrize("analysis", [{"by": "drug"}, {"where": "drug = 'exposed'"}])
def test_an_exposure_that_changes_is_refused_with_the_reason_and_the_alternatives(analysis):
    study = wide(FIVE, time=DAYS, exposures={"drug": periods((0, 5))}, analyses={"a": {"kind": "risk", **analysis}})
    for words in ("immortal time", 'kind = "compare"', "at_entry = true", "landmark"):
        assert words in refusal(study)
    frozen = risk(FIVE, analysis, exposures={"drug": periods((0, 5), at_entry=True)})
    assert frozen["risk"]["events"][-1] == 1


@pytest.mark.parametrize(
    ("analysis", "words"),
    [
        ({"times": [-1]}, "times"),
        ({"times": [1], "start": 2}, "before start"),
        ({"ci_method": "wilson"}, 'does not go with method = "aalen_johansen"'),
        ({"scale": "aeg"}, 'no scale "aeg"'),
        ({"scale": "age"}, "needs the birth dates"),
        ({"scale": "again"}, "first = true"),
        ({"scale": "year"}, "Add start under [time]"),
    ],
)
def test_mistakes_are_named(analysis, words):
    scales = {"again": {"kind": "since", "at": "died", "every": 1}, "year": {"kind": "calendar", "every": 1}}
    assert words in refusal(wide(FIVE, time=DAYS, scales=scales, analyses={"a": {"kind": "risk", **analysis}}))


def test_cells_are_refused():
    cells = {"data": table("cases,n\n1,10"), "events": "cases", "population": "n"}
    assert "follows individuals" in refusal({"cells": cells, "analyses": {"a": {"kind": "risk"}}})


def test_fine_times_are_not_limited_and_no_table_depends_on_batches_or_row_order(monkeypatch):
    random = np.random.default_rng(1)
    exits = np.where(random.random(300) < 0.1, 5, random.random(300) * 9)
    people = pl.DataFrame({"exit": exits, "sex": random.choice(["F", "M"], 300)})
    people = people.with_columns(entry=0, onset=pl.when(pl.Series(random.random(300) < 0.4)).then("exit"))
    whole = risk(people, {"by": "sex", "times": [2, 6]})
    monkeypatch.setattr(partition, "BATCH_PERSONS", 64)
    monkeypatch.setattr(tallies, "MOST_CELLS", 50)
    parts = risk(people.reverse(), {"by": "sex", "times": [2, 6]})
    assert whole["risk_curve"].height > 250
    assert all(whole[name].write_csv() == parts[name].write_csv() for name in whole)


def test_a_year_of_inclusive_follow_up_is_complete_at_one_year():
    time = {"start": date(2021, 1, 1), "end": date(2021, 12, 31)}
    people = "id,onset\n1,2021-12-31\n2,"
    result = risk(people, {"method": "proportion", "times": [1], "unit": "years"}, time=time)
    assert (result["risk"]["risk"][0], result.warnings) == (0.5, [])
