"""Competing events that come while a person is out of the time at risk."""

import math

import polars as pl
import pytest
from support.studies import wide

import persontime

DEATH = {"death": {"at": "died"}}
AWAY = {"start": "left", "end": "back"}
# Each way of being out of the time at risk from day 2 until the death on day 3.
GAPS = {
    "pause": {"pause": {"hospital": AWAY}, "competing": DEATH},
    "require": {"require": {"home": {"start": "entry", "end": "left"}}, "competing": DEATH},
    "fatal outcome": {
        "pause": {"hospital": AWAY},
        "outcomes": {"flu": {"at": "onset"}, "death": {"at": "died", "fatal": True}},
    },
}


def people(*groups):
    """So many persons with each set of times. The others are followed from day 0 to day 10."""
    empty = dict.fromkeys(("onset", "died", "left", "back")) | {"entry": 0, "exit": 10, "arm": 0}
    rows = [empty | times for count, times in groups for _ in range(count)]
    return pl.DataFrame(rows, dict.fromkeys(empty, pl.Int64))


# Nobody is lost, so the risk is the plain share: 4 of 10.
TEN = people((2, {"left": 2, "back": 4, "died": 3}), (4, {"onset": 6}), (4, {}))


def run(data, analysis, **sections):
    analyses = {"a": {"kind": "risk", "unit": "days", **analysis}}
    return persontime.run(wide(data, time={"unit": "days"}, analyses=analyses, **sections))


@pytest.mark.parametrize("gap", GAPS)
def test_a_death_in_a_gap_is_no_loss(gap):
    result = run(TEN, {"times": [2.5, 9], "outcome": "flu"}, **GAPS[gap])
    assert result["a"]["risk"].to_list() == pytest.approx([0, 0.4])
    assert result["a_follow_up"].select("competing_events", "lost_persons").rows() == [(0, 0), (2, 0)]
    assert result["a_follow_up"].select("best_case", "worst_case").row(1) == pytest.approx((0.4, 0.4))
    # With no loss, the variance is the binomial one.
    reach = 1.959964 * math.sqrt(0.4 * 0.6 / 10) / (0.4 * -math.log(0.4))
    assert result["a"]["lower"][1] == pytest.approx(0.4 ** math.exp(reach), rel=1e-6)


def test_those_who_survive_a_gap_are_among_those_who_could_have_died():
    data = people((2, {"left": 2, "back": 4, "died": 3}), (3, {"left": 2, "back": 4}), (4, {"onset": 6}), (1, {}))
    assert run(data, {"times": [9]}, **GAPS["pause"])["a"]["risk"][0] == pytest.approx(0.4)


def test_a_death_in_the_clean_window_of_an_uncounted_record_is_no_loss():
    data = people((2, {"left": 1, "back": 3, "onset": 2, "died": 4}), (4, {"onset": 6}), (4, {}))
    flu = {"flu": {"at": "onset", "clean_window": "3 days"}}
    assert run(data, {"times": [9]}, outcomes=flu, **GAPS["pause"])["a"]["risk"][0] == pytest.approx(0.4)


def test_a_death_after_censoring_stays_unseen():
    result = run(TEN, {"times": [9]}, censor={"moved": {"at": "left"}}, competing=DEATH)
    assert result["a"]["risk"][0] == pytest.approx(4 / 8)


def test_gaps_that_hold_no_death_do_not_dilute_the_deaths():
    data = people((5, {"left": 1}), (1, {"died": 3}), (2, {"onset": 6}), (2, {}))
    assert run(data, {"times": [9]}, **GAPS["pause"])["a"]["risk"][0] == pytest.approx(2 / 5)


def test_deaths_just_after_the_exit_earn_a_warning():
    data = people((2, {"exit": 2, "died": 3}), (4, {"onset": 6}), (4, {}))
    (warning,) = run(data, {"times": [9]}, competing=DEATH).warnings
    assert "after their recorded time ended: 2." in warning


@pytest.mark.parametrize("method", ["aalen_johansen", "proportion"])
def test_compared_risks_count_deaths_in_gaps(method):
    data = pl.concat([TEN.with_columns(arm=pl.lit(1, pl.Int64)), people((1, {"onset": 6}), (4, {}))])
    result = run(data, {"kind": "compare_risks", "exposure": "arm", "time": 9, "method": method}, **GAPS["pause"])
    assert result["a"].filter(measure="risk_ratio")["estimate"][0] == pytest.approx(0.4 / 0.2)
    assert not any("censored" in warning for warning in result.warnings)


def occupation(states, **sections):
    analysis = {"kind": "transitions", "states": "health", "times": [9]}
    result = run(TEN, analysis, states={"health": {"initial": "well", **states}}, **sections)
    return result, dict(result["a_occupation"].select("state", "probability").rows())


def test_a_move_to_an_absorbing_state_in_a_gap_counts_in_the_occupation_and_warns_of_the_rates():
    states = {"to": {"ill": {"at": "onset"}, "dead": {"at": "died"}}, "absorbing": "dead"}
    result, found = occupation(states, pause={"hospital": AWAY})
    assert found == pytest.approx({"well": 0.4, "ill": 0.4, "dead": 0.2})
    assert result["a_occupation"]["mean_duration"].to_list() == pytest.approx([6.6, 1.2, 1.2])
    assert "absorbing state in a pause" in result.warnings[0]


@pytest.mark.parametrize("sections", [*GAPS.values(), {"competing": DEATH}])
def test_a_competing_event_is_a_state_of_its_own(sections):
    _, found = occupation({"to": {"ill": {"at": "onset"}}}, **sections)
    assert found == pytest.approx({"well": 0.4, "ill": 0.4, "competing.death": 0.2})


def test_a_fatal_outcome_ends_the_time_in_a_state():
    result, _ = occupation({"to": {"ill": {"at": "onset"}}}, outcomes={"death": {"at": "died", "fatal": True}})
    assert result["a"]["person_time"][0] == 2 * 3 + 4 * 6 + 4 * 10


def test_one_who_is_in_a_gap_at_the_start_of_a_risk_is_still_followed():
    assert run(TEN, {"times": [9], "start": 2.5}, **GAPS["pause"])["a"]["risk"].item() == pytest.approx(0.4)


def test_those_who_die_in_a_pause_before_they_enter_earn_a_warning():
    data = people((2, {"left": 0, "back": 4, "died": 3}), (4, {"onset": 6}), (4, {}))
    (warning,) = run(data, {"times": [9]}, **GAPS["pause"]).warnings
    assert "never come out of it: 2." in warning
    assert run(data, {"kind": "rates"}, **GAPS["pause"]).warnings == []
    later = run(data, {"times": [9]}, pause={"hospital": AWAY | {"skip": "1 day"}}, competing=DEATH)
    assert (later["a"]["risk"].item(), later.warnings) == (pytest.approx(0.4), [])
