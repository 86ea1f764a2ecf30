"""The reference level that nobody chose, and robust limits from too few persons."""

import polars as pl
import pytest
from support.studies import counted
from support.tabulated import on_cells

import persontime

KINDS = {"compare": {"exposure": "x"}, "poisson": {"formula": "x"}}


def compared(kind, levels, **keys):
    return on_cells({"x": levels, "deaths": [30, 10], "years": [100, 100]}, kind=kind, **KINDS[kind], **keys)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("levels", [["exposed", "unexposed"], ["Exposed", "Not exposed"], ["current", "never"]])
def test_the_unexposed_are_the_reference_in_a_column_too(kind, levels):
    result = compared(kind, levels)
    assert result["a"].select("level", "estimate").row(0) == (levels[0], pytest.approx(3))
    assert result.warnings == []


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("levels", [["treated", "untreated"], ["aspirin", "placebo"], ["heavy", "non-smoker"]])
def test_another_level_that_is_named_like_a_reference_earns_a_warning(kind, levels):
    assert f'= "{levels[1]}".' in compared(kind, levels).warnings[0]
    assert compared(kind, levels, reference=levels[0] if kind == "compare" else {"x": levels[0]}).warnings == []


def test_a_name_that_only_begins_like_a_reference_earns_none():
    assert compared("compare", ["east", "north"]).warnings == []


# One person with five events, and twelve with none, one or two.
PEOPLE = pl.DataFrame({"x": ["b"] + ["a"] * 12, "events": [5] + [0, 1, 2] * 4, "years": 10})
REFERENCE = {"data": pl.DataFrame({"rate": [100]}), "rate": "rate", "per": 1000}
ROBUST = {
    "rates": {"by": "x"},
    "smr": {"by": "x", "reference": REFERENCE},
    "compare": {"exposure": "x"},
    "poisson": {"formula": "x"},
}


def robust(kind, people=PEOPLE, **keys):
    return persontime.run(
        counted(people, analyses={"a": {"kind": kind, "ci_method": "robust", **ROBUST[kind], **keys}})
    )


@pytest.mark.parametrize("kind", ROBUST)
def test_robust_limits_from_few_persons_earn_a_warning(kind):
    assert "fewer than 10 persons in 1 of 2 groups" in robust(kind).warnings[0]
    assert robust(kind, where="x = 'a'").warnings == []


@pytest.mark.parametrize("kind", ["rates", "smr"])
def test_one_person_gives_no_robust_limits(kind):
    assert robust(kind)["a"].filter(x="b").select("lower", "upper").row(0) == (None, None)


def test_an_smr_of_one_from_one_person_is_not_significant():
    one = pl.DataFrame({"x": ["a"], "events": [1], "years": [10]})
    assert robust("smr", one)["a"].select("smr", "p").row(0) == (pytest.approx(1), None)
    assert robust("smr", one, ci_method=None)["a"]["p"].item() == 1


def test_a_model_that_fits_each_person_gives_no_robust_limits():
    assert robust("poisson", PEOPLE[[0, 2]])["a"].select("estimate", "lower").row(0) == (pytest.approx(5), None)
