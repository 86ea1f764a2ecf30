import math
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from support.tabulated import assert_columns, on_cells

import persontime
from persontime import StudyError

SIMULATED = {
    "file": Path(__file__).with_name("reference.csv"),
    "rate": "rate",
    "per": 1000,
    "match": ["age", "year", "sex"],
}


def rates(match, **columns):
    return {"data": pl.DataFrame(columns), "rate": "rate", "per": 100, "match": match}


def one_woman(reference, **keys):
    """Born on 1 July 1950, followed from 1 January 1999, and dead on 31 December 2001."""
    woman = {"born": date(1950, 7, 1), "entry": date(1999, 1, 1), "died": date(2001, 12, 31), "sex": "F", "code": 9}
    study = {
        "persons": {"data": pl.DataFrame(woman), "birth": "born", "entry": "entry", "exit": "died"},
        "outcomes": {"death": {"at": "died"}},
        "scales": {"age": {"kind": "age", "every": 20}, "year": {"kind": "calendar", "every": 10}},
        "analyses": {"a": {"kind": "smr", "reference": reference | {"unit": "days"}, "unit": "days", **keys}},
    }
    return persontime.run(study)


def test_expected_events_agree_with_pyears_and_limits_with_poisson_test(simulated, r):
    smr = {"kind": "smr", "reference": SIMULATED, "by": "smoker"}
    result = persontime.run(simulated(exact=smr | {"ci_method": "exact"}, default=smr))
    assert_columns(result["exact"], r["smr"], "observed", "expected", "lower", "upper")
    assert (result["default"]["upper"] > result["exact"]["upper"]).all()


def test_against_one_rate_robust_limits_are_those_of_the_rate(simulated):
    smr = {"kind": "smr", "reference": rates({}, rate=[20]), "ci_method": "robust"}
    result = persontime.run(simulated(smr=smr, rates={"ci_method": "robust", "per": 5}))
    assert result["smr"].select("lower", "upper").row(0) == pytest.approx(
        result["rates"].select("lower", "upper").row(0)
    )


def test_time_is_split_at_the_bounds_of_the_table_and_a_year_is_its_first_of_january():
    table = rates(["age", "year"], age=[40, 50, 40, 50], year=[1995, 1995, 2000, 2000], rate=[1, 2, 3, 4])
    result = one_woman(table, by="age", detail=True)
    assert result["a_cells"].select("age", "reference_age", "reference_year", "person_time", "observed").rows() == [
        (40, 40, 1995, 365, 0),
        (40, 40, 2000, 182, 0),
        (40, 50, 2000, 549, 1),
    ]
    assert result["a_cells"]["expected"].to_list() == pytest.approx([3.65, 5.46, 21.96])
    assert result["a"].select("age", "observed", "expected").rows() == [(40, 1, pytest.approx(31.07))]


def test_bands_may_be_typed_as_ranges_and_levels_match_in_any_case():
    table = rates({"age": "group", "sex": "sex"}, group=["<50", "50+", "<50"], sex=["f", "f", "m"], rate=[1, 2, 7])
    assert one_woman(table)["a"]["expected"].item() == pytest.approx(5.47 + 2 * 5.49)


@pytest.mark.parametrize("years", [[1990, 1995], ["1990-1994", "1995-1999"], [date(1990, 1, 1), date(1995, 1, 1)]])
def test_the_last_band_is_open_and_a_note_says_how_much_time_lies_beyond_it(years):
    result = one_woman(rates("year", year=years, rate=[1, 2]))
    assert result["a"]["expected"].item() == pytest.approx(2 * 10.96)
    assert any("731 person-days lie beyond" in note for note in result.notes)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (rates("age", age=[50, 60], rate=[1, 2]), '"age" 0 to 49, before the first band of .*, 50 to <60'),
        (rates("year", year=[2000], rate=[1]), '"year" before 2000, before the first band'),
        (rates("age", age=["40-44", "50-54"], rate=[1, 2]), 'no rate for these levels of "age": 45 to 49'),
        (rates("age", age=["40-59", "50-54"], rate=[1, 2]), "overlap"),
        (rates("sex", sex=["M"], rate=[1]), 'levels of "sex": F. It has M'),
        (rates("code", code=[1, 2], rate=[1, 2]), 'levels of "code": 9'),
        (rates(["age", "sex"], age=[40, 50], sex=["F", "M"], rate=[1, 2]), "no rate .* for age 50, sex F"),
        (rates("age", age=[40, 50], rate=[1, None]), "no rate .* for age 50"),
        (rates("age", age=[40, 40], rate=[1, 2]), "several rows"),
        (rates("age", age=[40], rate=[-1]), 'column "rate": the value is negative'),
        (rates("age", years=[40], rate=[1]), r"\[analyses.a.reference\] match"),
    ],
)
def test_time_with_no_one_rate_is_an_error_that_names_it(table, message):
    with pytest.raises(StudyError, match=message):
        one_woman(table)


def test_the_excess_rate_is_observed_less_expected_over_time():
    cells = {"age": ["40-44", "45-49", "50+"], "deaths": [3, 4, 5], "years": [100, 100, 200]}
    table = on_cells(cells, kind="smr", reference=rates("age", age=[40, 50], rate=[1, 2]))["a"]
    assert table.select("expected", "smr", "excess_rate").row(0) == pytest.approx((6, 2, 15))
    assert table["excess_lower"].item() == pytest.approx((table["lower"].item() - 1) * 6 / 400 * 1000)
    at_least_12 = 1 - sum(math.exp(-6) * 6**k / math.factorial(k) for k in range(12))
    assert table["p"].item() == pytest.approx(2 * at_least_12)


@pytest.mark.parametrize("ages", [["40-49", "50-59"], [40, 50]])
def test_a_tabulated_band_that_spans_several_rates_is_refused(ages):
    cells = {"age": ages, "deaths": [3, 4], "years": [100, 100]}
    with pytest.raises(StudyError, match="span several"):
        on_cells(cells, kind="smr", reference=rates("age", age=[40, 45, 50], rate=[1, 2, 3]))


def test_nothing_observed_or_expected_gives_no_nan():
    cells = {"group": ["a", "b", "c"], "deaths": [0, 2, 0], "years": [100] * 3}
    reference = rates("group", group=["a", "b", "c"], rate=[1, 0, 0])
    assert on_cells(cells, kind="smr", by="group", reference=reference)["a"].select("smr", "lower", "upper").rows() == [
        (0, 0, pytest.approx(-math.log(0.025))),
        (math.inf, math.inf, math.inf),
        (None, 0, math.inf),
    ]


def test_no_time_gives_empty_tables():
    result = one_woman(rates(["age", "sex"], age=[40], sex=["F"], rate=[1]), where="sex = 'M'", detail=True)
    assert (result["a"].height, result["a_cells"].height) == (0, 0)


def test_each_outcome_can_have_its_own_column_of_rates(simulated):
    table = rates({}, rate=[1], other=[3])
    study = simulated(own={"kind": "smr", "reference": table | {"rate": {"attack": "rate", "again": "other"}}})
    study["outcomes"]["again"] = study["outcomes"]["attack"]
    study["analyses"]["shared"] = {"kind": "smr", "reference": table}
    result = persontime.run(study)
    assert result["own"]["expected"][1] == pytest.approx(3 * result["own"]["expected"][0])
    assert [text.split(":")[0] for text in result.warnings] == ["[analyses.shared]"]


def test_a_long_table_has_the_rates_of_each_cause_in_its_own_bands():
    table = rates(["age"], icd=["All", "All", "C34"], age=[40, 50, 0], rate=[1, 3, 2]) | {"cause": "icd"}
    # She is under 50 for 547 days, and then lives 549 more.
    for value, expected in (("all", 5.47 + 16.47), ("C34", 21.92)):
        assert one_woman(table | {"causes": {"death": value}})["a"]["expected"].item() == pytest.approx(expected)
    with pytest.raises(StudyError, match=r'no row whose icd is "death".*causes\.death'):
        one_woman(table)


def test_outcomes_find_their_rates_by_name():
    table = rates(["age"], cause=["lung", "nose", "nose"], age=[0, 0, 45], rate=[1, 2, 4]) | {"cause": "cause"}
    study = {
        "time": {"unit": "years"},
        "persons": {"data": pl.DataFrame({"out": [50]}), "birth": 0, "entry": 40, "exit": "out"},
        "outcomes": {"lung": {"at": "out"}, "nose": {"at": "out"}},
        "scales": {"age": {"kind": "age", "every": 20}},
        "analyses": {"a": {"kind": "smr", "reference": table}},
    }
    assert persontime.run(study)["a"]["expected"].to_list() == pytest.approx([0.1, 0.1 + 0.2])
