import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support.tabulated import assert_columns, on_cells

import persontime
from persontime import StudyError

LIMITS = ("estimate", "lower", "upper")


def model(formula, **keys):
    return {"kind": "poisson", "formula": formula, **keys}


@pytest.fixture(scope="module")
def fits(simulated):
    return persontime.run(
        simulated(
            interaction=model("smoker * sex + age + C(clinic)", reference={"age": 60}),
            nested=model("sex / smoker"),
            numeric=model("linear(bmi, per=5) + log(clinic) + linear(fine)"),
            spline=model("spline(fine, knots=[45, 55, 62, 72])", predict=True),
            chosen=model("spline(fine, df=2) * sex"),
            quasi=model("smoker + age", family="quasi_poisson", split_by=["sex", "clinic"]),
            robust=model("smoker + age", ci_method="robust"),
            mixed=model("smoker + bmi", family="negative_binomial"),
            apart=model("smoker", by="sex", ci_method="robust"),
            men=model("smoker", where="sex = 'M'", ci_method="robust"),
        )
    )


def test_interactions_and_a_chosen_reference_agree_with_glm(fits, r):
    assert_columns(fits["interaction"], r["interaction"], *LIMITS, "p")
    assert fits["interaction"].select("term", "level", "reference").rows() == [
        ("smoker", "1", "0"),
        ("sex", "M", "F"),
        *(("age", level, "60 to 69") for level in ("0", "50", "70")),
        *(("clinic", level, "2") for level in ("5", "7")),
        ("smoker:sex", "1:M", "0:F"),
    ]


def test_tests_of_terms_and_of_fit_agree_with_drop1(fits, r):
    tests, r = fits["interaction_tests"], r["interaction"]
    assert tests["term"].to_list() == ["age", "clinic", "smoker:sex", None, None]
    assert tests["statistic"].to_list() == pytest.approx([*r["lrt"], r["deviance"], r["pearson"]])
    assert tests["df"].to_list() == [*r["df"], r["residual_df"], r["residual_df"]]
    assert fits["interaction_fit"]["aic"].item() == pytest.approx(r["aic"])


def test_a_nested_term_gives_the_ratio_within_each_level(fits, r):
    assert_columns(fits["nested"], r["nested"], *LIMITS)
    assert fits["nested"]["level"].to_list() == ["M", "F:1", "M:1"]


def test_numbers_are_linear_and_bands_enter_at_their_middles(fits, r):
    assert_columns(fits["numeric"], r["numeric"], *LIMITS)
    assert fits["numeric"].select("term", "level").rows() == [("bmi", None), ("log(clinic)", None), ("fine", None)]


def test_a_spline_gives_the_ratios_at_its_knots_and_the_fitted_rates_of_ns(fits, r):
    assert_columns(fits["spline"], r["spline"], "estimate")
    assert_columns(fits["spline_predicted"], r["spline"], "rate", "lower", "upper")


def test_a_spline_has_as_many_coefficients_as_its_df(fits):
    assert fits["chosen"]["term"].to_list() == ["fine", "fine", "sex", "fine:sex", "fine:sex"]


def test_quasi_poisson_agrees_with_glm(fits, r):
    assert_columns(fits["quasi"], r["quasi"], *LIMITS, "p")
    assert fits["quasi_fit"]["dispersion"].item() == pytest.approx(r["quasi"]["dispersion"])
    assert fits["quasi_tests"]["statistic"][:2].to_list() == pytest.approx(r["quasi"]["lrt"])


def test_robust_limits_agree_with_the_sandwich_by_person(fits, r):
    assert_columns(fits["robust"], r["robust"], *LIMITS)
    ratio, lower = r["robust"]["estimate"][0], r["robust"]["lower"][0]
    wald = (math.log(ratio) * 1.959963985 / math.log(ratio / lower)) ** 2
    assert fits["robust_tests"].select("test", "statistic").row(0) == ("robust_wald", pytest.approx(wald))


def test_negative_binomial_agrees_with_glm_nb(fits, r):
    r = r["negative_binomial"]
    assert_columns(fits["mixed"], r, *LIMITS)
    assert fits["mixed_fit"].select("alpha", "aic").row(0) == pytest.approx((r["alpha"], r["aic"]))
    assert fits["mixed_tests"]["statistic"][:2].to_list() == pytest.approx(r["lrt"])


def test_by_fits_a_model_for_each_level(fits):
    assert fits["apart"].filter(sex="M").select(LIMITS).row(0) == pytest.approx(fits["men"].select(LIMITS).row(0))


def test_plain_limits_for_repeated_events_earn_a_warning(fits):
    warned = {text.split(":")[0] for text in fits.warnings if "can repeat" in text}
    assert "[analyses.interaction]" in warned
    assert not {"[analyses.robust]", "[analyses.mixed]"} & warned


def test_negative_binomial_refuses_a_term_that_changes(simulated):
    with pytest.raises(StudyError, match='"age" changes during follow-up'):
        persontime.run(simulated(a=model("age", family="negative_binomial")))


def test_tables_are_identical_for_any_batches_and_row_order(simulated, monkeypatch):
    here = Path(__file__).parent
    reference = {"file": here / "reference.csv", "rate": "rate", "per": 1000, "match": ["age", "year", "sex"]}
    study = simulated(
        robust=model("smoker + age", ci_method="robust"),
        mixed=model("smoker", family="negative_binomial"),
        smr={"kind": "smr", "reference": reference, "by": "smoker"},
        direct={"kind": "standardize", "over": "fine", "standard": "study", "by": "smoker"},
    )
    whole = persontime.run(study, threads=1)
    monkeypatch.setattr("persontime.cohort.loading.partition.BATCH_PERSONS", 70)
    study["persons"] |= {"file": None, "data": pl.read_csv(here / "persons.csv").reverse()}
    parts = persontime.run(study, threads=2)
    assert {name: table.write_csv() for name, table in parts.items()} == {n: t.write_csv() for n, t in whole.items()}


def three_levels(deaths, **keys):
    return on_cells({"dose": ["a", "b", "c"], "deaths": deaths, "years": [100, 100, 200]}, **model("dose", **keys))


def test_a_level_with_no_events_has_ratio_0_and_is_named():
    result = three_levels([4, 0, 16])
    assert result["a"].select(LIMITS).row(0) == (0, 0, None)
    reach = math.exp(1.959963985 * math.sqrt(1 / 4 + 1 / 16))
    assert result["a"].select(LIMITS).row(1) == pytest.approx((2, 2 / reach, 2 * reach))
    assert "no events at dose b." in result.notes[0]


def test_a_reference_with_no_events_gives_infinite_ratios_and_is_named():
    result = three_levels([0, 4, 0], predict=True)
    assert result["a"].select(LIMITS).rows() == [(math.inf, None, math.inf), (None, None, None)]
    assert "dose a (the reference); dose c" in result.notes[0]
    assert result["a_predicted"]["rate"].to_list() == pytest.approx([0, 40, 0])
    assert result["a_tests"].select("statistic", "df").row(0) == pytest.approx((2 * 4 * math.log(4), 2))


@pytest.mark.parametrize("family", ["poisson", "quasi_poisson", "negative_binomial"])
def test_no_events_at_all_give_no_estimates(family):
    result = three_levels([0, 0, 0], family=family, predict=True)
    assert result["a"]["estimate"].to_list() == [None, None]
    assert "no events" in result.notes[0]


def test_no_time_gives_empty_tables():
    result = three_levels([1, 2, 3], where="dose = 'z'", predict=True)
    assert [result[name].height for name in ("a", "a_counts", "a_tests", "a_fit", "a_predicted")] == [0] * 5


def test_separation_by_a_number_is_found():
    result = on_cells({"x": [2, 3, 4], "deaths": [0, 0, 5], "years": [9, 9, 9]}, **model("x"))
    assert result["a"]["estimate"].item() == math.inf


def test_an_interaction_with_no_events_leaves_the_other_ratios_alone():
    cells = {"x": [0, 1, 0, 1], "y": [0, 0, 1, 1], "deaths": [2, 6, 8, 0], "years": [10] * 4}
    assert on_cells(cells, **model("x * y"))["a"]["estimate"].to_list() == pytest.approx([3, 4, 0])


def test_terms_that_say_the_same_are_empty_and_named():
    cells = {"x": [0, 1, 0, 1], "same": [0, 1, 0, 1], "y": [0, 0, 1, 1], "deaths": [2, 4, 6, 12], "years": [10] * 4}
    result = on_cells(cells, **model("x + same + y"))
    assert result["a"]["estimate"].to_list() == [None, None, pytest.approx(3)]
    assert "x 1; same 1" in result.notes[0]


def test_an_empty_category_is_a_level_but_an_empty_number_is_left_out_with_a_warning():
    cells = {"x": [2, 3, None], "deaths": [2, 6, 9], "years": [10, 10, 10]}
    assert on_cells(cells, **model("C(x)"))["a"].select("level", "estimate").row(1) == (None, pytest.approx(4.5))
    result = on_cells(cells, **model("x"))
    assert result["a"]["estimate"].item() == pytest.approx(3)
    assert "10, with 9 events" in result.warnings[0]


def test_a_category_with_one_level_has_no_estimate():
    result = on_cells({"x": ["a", "a"], "y": [0, 1], "deaths": [2, 6], "years": [10, 10]}, **model("x * y"))
    assert result["a"].select("term", "estimate").rows() == [("y", pytest.approx(3))]
    assert '"x" has only one level' in result.notes[0]


def test_a_calendar_year_and_huge_counts_do_not_trouble_the_fit():
    years = np.arange(2000, 2006)
    cells = {"year": years, "deaths": 10**6 * 2 ** (years - 2000), "years": [1e10] * 6}
    assert on_cells(cells, **model("year"))["a"]["estimate"].item() == pytest.approx(2)


def test_each_row_of_tabulated_cells_is_an_observation():
    cells = {"x": [0, 0, 1, 1], "deaths": [5, 15, 30, 30], "years": [10] * 4}
    result = on_cells(cells, **model("x", family="quasi_poisson"))
    assert result["a_fit"]["dispersion"].item() == pytest.approx((25 / 10 + 25 / 10) / 2)


def test_quasi_poisson_with_a_perfect_fit_has_no_limits():
    result = three_levels([4, 8, 8], family="quasi_poisson")
    assert result["a"].select(LIMITS).row(0) == (pytest.approx(2), None, None)
    assert "no dispersion" in result.notes[0]


def test_negative_binomial_with_no_extra_variation_is_poisson():
    result = three_levels([4, 8, 8], family="negative_binomial")
    assert result["a"].equals(three_levels([4, 8, 8])["a"])
    assert "is the Poisson model" in result.notes[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (model("dose", reference={"dose": "z"}), 'no level "z"'),
        (model("dose", reference={"does": "a"}), 'Did you mean "dose"'),
        (model("x", reference={"x": 2}), r"write C\(x\)"),
        (model("linear(dose)"), "cannot enter as a number"),
        (model("log(x)"), "needs numbers above 0"),
        (model("dose", by="dose"), "cannot hold it too"),
        (model("dose", ci_method="robust"), "needs the follow-up of each person"),
        (model("doze"), r'\[analyses.a\] formula: "doze" is no column'),
    ],
)
def test_mistakes_are_explained(keys, message):
    with pytest.raises(StudyError, match=message):
        on_cells({"dose": ["a", "b"], "x": [0, 2], "deaths": [1, 2], "years": [5, 5]}, **keys)


@pytest.mark.parametrize(("first_year", "warned"), [(2016, True), (-1, False)])
def test_an_interaction_with_a_number_far_from_zero_earns_a_warning(first_year, warned):
    cells = pl.DataFrame({"year": [0, 1, 2] * 2, "sex": [*"FFFMMM"], "cases": [5, 6, 9, 4, 8, 7], "years": 100})
    section = {"data": cells.with_columns(pl.col("year") + first_year), "events": "cases", "person_time": "years"}
    result = persontime.run({"cells": section, "analyses": {"model": model("year * sex")}})
    assert any("subtract a typical value" in warning for warning in result.warnings) == warned
