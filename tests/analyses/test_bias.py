import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import binomtest

import persontime
from persontime.cohort.loading import partition

SUMS = ("exposed_events", "exposed_time", "unexposed_events", "unexposed_time")


def audit(people, *, exposure=None, outcome=None, analysis=None, **sections):
    study = {
        "time": {"unit": "years"},
        "persons": {"data": pl.DataFrame(people), "entry": 0, "exit": "left"},
        "outcomes": {"ill": {"at": "ill", **(outcome or {})}},
        "exposures": {"drug": {"start": "began", **(exposure or {})}},
        "analyses": {"b": {"kind": "bias", "exposure": "drug", **(analysis or {})}},
    }
    return persontime.run(study | sections)


def sums(result):
    return {method: tuple(rest) for method, *rest in result["b"].select("method", *SUMS).iter_rows()}


def test_moving_1500_years_turns_the_published_copd_ratio_of_071_into_100():
    # 1,000 deaths in 9,000 years against 1,400 in 9,000; 1,500 years are immortal.
    people = {
        "began": [0.75] * 2000 + [None] * 2000,
        "left": [4.5] * 4000,
        "ill": [4.5] * 1000 + [None] * 1000 + [4.5] * 1400 + [None] * 600,
    }
    result = audit(people)
    assert sums(result) == {
        "time_varying": (1000, 7500, 1400, 10500),
        "ever_exposed": (1000, 9000, 1400, 9000),
        "immortal_time_excluded": (1000, 7500, 1400, 9000),
    }
    assert result["b"]["rate_ratio"].round(2).to_list() == [1.00, 0.71, 0.86]
    assert result["b"].select("immortal_time", "immortal_persons").unique().rows() == [(1500, 2000)]
    share = binomtest(1000, 2400).proportion_ci()
    assert result["b"].row(1)[-4:-2] == pytest.approx([p / (1 - p) for p in share])


# One takes the drug from 2 to 5 and falls ill at 8. One starts it only after falling ill. One never does.
THREE = {"began": [2, 6, None], "ended": [5, 9, None], "ill": [8, 4, None], "left": [10] * 3, "sex": ["f", "m", None]}


@pytest.mark.parametrize("former", [False, True])
def test_only_exposure_while_at_risk_makes_a_person_ever_exposed(former):
    assert sums(audit(THREE, exposure={"end": "ended", "former": former})) == {
        "time_varying": (0, 3, 2, 19),
        "ever_exposed": (1, 8, 1, 14),
        "immortal_time_excluded": (1, 6, 1, 14),
    }


def test_time_set_aside_stays_out_of_the_reference():
    assert sums(audit(THREE, exposure={"end": "ended", "skip": "1 year"}))["time_varying"] == (0, 2, 2, 19)


def test_a_cumulative_exposure_holds_from_its_start():
    exposure = {"kind": "cumulative", "end": "ended", "breaks": [0, 1]}
    assert sums(audit(THREE, exposure=exposure))["time_varying"] == (1, 6, 1, 16)


def test_where_picks_time_but_does_not_change_who_was_ever_exposed():
    scales = {"t": {"kind": "since", "breaks": [0, 2]}}
    assert sums(audit(THREE, analysis={"where": "t = 0"}, scales=scales))["ever_exposed"] == (0, 2, 0, 4)


def test_a_group_with_nobody_exposed_has_a_row_and_no_ratio():
    rows = audit(THREE, analysis={"by": "sex"})["b"].filter(method="ever_exposed")
    assert rows.select("sex", *SUMS, "rate_ratio").rows() == [
        ("f", 1, 8, 0, 0, None),
        ("m", 0, 0, 1, 4, None),
        (None, 0, 0, 0, 10, None),
    ]


def test_each_wrong_denominator_adds_its_own_time():
    # At risk: 0 (ill before entry), 4, 10 - 3 of immunity, and 2. The second's immunity comes after the event.
    people = {"began": [1] * 4, "ill": [-1, 4, None, None], "left": [10, 10, 10, 2], "immune": [None, 8, 5, None]}
    pause = {"immune": {"start": "immune", "length": "3 years"}}
    table = audit(people, pause=pause, analysis={"per": 1})["b_denominators"]
    times = {
        "none": 13,
        "prevalent_left_in": 23,
        "after_event_left_in": 17,
        "paused_left_in": 16,
        "persons_counted": 21,
    }
    assert dict(table.select("mistake", "person_time").iter_rows()) == times
    assert table["rate"].to_list() == pytest.approx([1 / time for time in times.values()])
    assert table["error_percent"].to_list() == pytest.approx([100 * (13 / time - 1) for time in times.values()])


@pytest.mark.parametrize("by", [[], ["sex"]])
def test_nobody_at_risk_gives_empty_tables(by):
    result = audit(THREE, analysis={"by": by}, population={"where": "sex = 'x'"})
    assert result["b"].is_empty()
    assert result["b_denominators"].is_empty()


def test_the_tables_are_the_same_in_any_batches(monkeypatch):
    keys = {"analysis": {"by": ["t", "sex"]}, "scales": {"t": {"kind": "since", "every": 3}}}
    whole = audit(THREE, **keys)
    monkeypatch.setattr(partition, "BATCH_PERSONS", 1)
    apart = audit({name: values[::-1] for name, values in THREE.items()}, **keys)
    for name in ("b", "b_denominators"):
        assert_frame_equal(whole[name], apart[name], check_exact=True)


def test_a_column_is_refused_as_the_exposure():
    with pytest.raises(persontime.StudyError, match='"sex" does not say when exposure starts'):
        audit(THREE, analysis={"exposure": "sex"})
