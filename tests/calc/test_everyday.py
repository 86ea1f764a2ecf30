"""The everyday calculators, against figures worked by hand."""

import dataclasses
import math

import pytest
from pytest import approx

from persontime import calc


def test_three_events_in_87_person_months():
    answer = calc.rate(events=3, person_time=87, unit="months", per=100)
    # The exact Poisson limits of a count of 3 are 0.6187 and 8.7673.
    assert (answer.rate.estimate, answer.rate.lower, answer.rate.upper) == approx(
        (300 / 87, 61.87 / 87, 876.73 / 87), rel=1e-4
    )
    assert str(answer) == "3 events in 87 person-months is a rate of 3.45 per 100 person-months (95% CI 0.711 to 10.1)."


def test_33399_of_48826_is_68_point_4_percent():
    answer = calc.proportion(cases=33399, persons=48826)
    assert answer.proportion.estimate == 33399 / 48826
    assert str(answer).startswith("33,399 of 48,826 is 68.4% (95% CI ")


def test_a_share_just_short_of_all_is_not_written_as_100_percent():
    assert "is 99.999% " in str(calc.proportion(cases=99999, persons=100000))


def test_two_rates_give_the_figures_of_stata_in_the_units_asked_for():
    answer = calc.compare_rates(
        events=41, person_time=28010, reference_events=15, reference_person_time=19017, unit="years", per=100_000
    )
    assert (answer.rate_ratio.estimate, answer.rate_ratio.lower) == approx((1.855759, 1.005684))
    assert answer.rate_difference.estimate == approx(67.5, abs=0.001)
    assert answer.attributable_fraction_exposed.estimate == approx(0.4611368)
    assert answer.population_attributable_fraction.estimate == approx(0.337618)
    assert "146 against 78.9 per 100,000 person-years" in str(answer)


def test_two_risks_are_told_apart_as_benefit_or_harm():
    benefit = calc.compare_risks(cases=10, persons=100, reference_cases=30, reference_persons=100)
    harm = calc.compare_risks(cases=30, persons=100, reference_cases=10, reference_persons=100)
    assert (harm.risk_ratio.estimate, harm.risk_difference.estimate, harm.odds_ratio.estimate) == approx(
        (3, 0.2, 27 / 7)
    )
    assert "number needed to treat is 5 (" in str(benefit)
    assert "number needed to harm is 5 (" in str(harm)


def test_no_events_in_either_group_are_stated_as_such():
    answer = calc.compare_rates(events=0, person_time=9, reference_events=0, reference_person_time=9, unit="days")
    assert "The rate ratio is not defined" in str(answer)


def test_observed_against_expected():
    answer = calc.observed_expected(observed=3, expected=0.5)
    assert (answer.ratio.estimate, answer.ratio.lower, answer.excess.estimate) == approx((6, 1.2373, 2.5), rel=1e-4)
    assert answer.ratio.p == approx(2 * (1 - math.exp(-0.5) * (1 + 0.5 + 0.125)))


def test_25_per_1000_a_month_is_3000_per_10000_a_year():
    answer = calc.convert_rate(rate=25, per=1000, unit="month", to_per=10_000, to_unit="years")
    assert answer.rate == calc.Estimate(3000, None, None)
    assert str(answer) == "25 per 1,000 person-months is 3,000 per 10,000 person-years, if the rate is constant."


def test_a_rate_gives_a_risk_and_the_risk_gives_the_rate_back():
    risk = calc.rate_to_risk(rate=calc.Estimate(25, 20, 30), per=1000, unit="years", over="120 months")
    assert (risk.risk.estimate, risk.risk.upper) == approx((1 - math.exp(-0.25), 1 - math.exp(-0.3)))
    assert risk.approximate == approx(0.25)
    back = calc.risk_to_rate(risk=risk.risk, over="10 years", unit="years").rate
    assert (back.estimate, back.lower, back.upper) == approx((25, 20, 30))


@pytest.mark.parametrize(("unknown", "approximate"), [("prevalence", 0.25), ("incidence", 50), ("duration", 3.2)])
def test_any_two_of_prevalence_incidence_and_duration_give_the_third(unknown, approximate):
    known = {"prevalence": 0.2, "incidence": 62.5, "duration": "48 months"} | {unknown: None}
    answer = calc.steady_state(**known, per=1000, unit="years")
    assert (answer.prevalence, answer.incidence, answer.duration) == approx((0.2, 62.5, 4))
    assert (answer.solved_for, answer.approximate) == (unknown, approx(approximate))


def test_a_prevalence_of_5_point_6_percent_in_22564684_is_1263622_cases():
    answer = calc.prevalent_cases(prevalence=0.056, persons=22_564_684)
    assert round(answer.cases.estimate) == 1_263_622
    assert str(answer) == "5.6% of 22,564,684 persons is 1,263,622 cases."


def test_immune_people_in_the_denominator_dilute_the_risk():
    assert calc.diluted_risk(immune=0.4, susceptible_risk=0.2).overall_risk.estimate == approx(0.12)
    assert calc.diluted_risk(immune=0.4, overall_risk=0.12).susceptible_risk.estimate == approx(0.2)


def test_an_answer_is_frozen_and_converts_to_a_dict():
    answer = calc.prevalent_cases(prevalence=0.5, persons=10)
    cases = {"estimate": 5, "lower": None, "upper": None, "p": None}
    assert answer.to_dict() == {"sentence": "50% of 10 persons is 5 cases.", "cases": cases}
    with pytest.raises(dataclasses.FrozenInstanceError):
        answer.cases = None


def test_events_where_none_were_expected_are_answered_in_words():
    answer = calc.observed_expected(observed=6, expected=0)
    assert answer.ratio.estimate == float("inf")
    # R: poisson.test(6)$conf.int
    assert (answer.excess.lower, answer.excess.upper) == pytest.approx((2.201894, 13.059474))
    assert "6 observed against 0 expected has no finite ratio" in answer.sentence
    assert calc.observed_expected(observed=0, expected=0).ratio.estimate is None
