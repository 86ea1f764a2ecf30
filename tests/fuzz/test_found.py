"""One input for each kind of fault that odd inputs have shown."""

from random import Random

import pytest
from support.studies import refusal

from fuzz.judging import run, stopped_if_hanging
from fuzz.studies import ON_PERSONS, SECTIONS, saved, tables
from persontime import StudyError


@pytest.fixture
def study(tmp_path):
    """Runs a small study with more keys under [persons], and with one analysis or other sections."""

    def run_with(analysis=None, persons=None, table="found", **sections):
        keys = {
            "persons": {"file": "persons.csv", "id": "id", "entry": "entry", "exit": "exit"} | (persons or {}),
            "outcomes": {"flu": {"at": "onset"}},
            "analyses": {"found": analysis or {}},
        }
        with stopped_if_hanging():
            return run(saved(tmp_path, keys | sections, tables(Random(0), "dates")))[table]

    return run_with


@pytest.mark.parametrize(
    ("text", "said"),
    [("title = " + "[" * 5000, "too many brackets"), ("title = " + "9" * 5000, "too many digits")],
    ids=["brackets", "digits"],
)
def test_toml_beyond_what_python_reads_is_refused(tmp_path, text, said):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(StudyError, match=said):
        run(tmp_path / "study.toml")


def test_a_moment_too_large_for_a_float_is_refused(study):
    with pytest.raises(StudyError, match="finite number"):
        study(time={"start": 10**400, "unit": "days"})


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"file": "~nobody-here/a.csv"}, "there is no file"),
        ({"header_line": 2**63}, "header_line"),
        ({"footer_lines": 2**63}, "footer_lines"),
        ({"encoding": "undefined"}, "is not an encoding"),
    ],
)
def test_an_impossible_way_to_read_a_file_is_refused(study, keys, said):
    with pytest.raises(StudyError, match=said):
        study(persons=keys)


def test_a_path_with_a_nul_is_refused():
    assert "is not a path" in refusal({"persons": {"file": "a\0.csv"}})


@pytest.mark.parametrize("per", [5e-324, 1.7e308])
def test_per_cannot_take_rates_beyond_what_a_float_holds(study, per):
    with pytest.raises(StudyError, match="per: should be from"):
        study({"per": per})


@pytest.mark.parametrize(
    "derive",
    [
        {"x": " + ".join(["bmi"] * 5000)},
        {"x0": "bmi", **{f"x{n + 1}": f"x{n} + 1" for n in range(1000)}},
        {"x0": "bmi", **{f"x{n + 1}": f"x{n} + x{n}" for n in range(60)}},
        {"x": "(" * 60 + "bmi" + " BETWEEN 0 AND 1)" * 60},
        {"x": "NULLIF(" * 60 + "bmi" + ", 1)" * 60},
        {"x": "(" * 60 + "sex" + " IN (sex, sex))" * 60},
    ],
    ids=["long", "deep", "doubling", "between", "nullif", "in"],
)
def test_an_expression_that_grows_without_bounds_is_refused(study, derive):
    with pytest.raises(StudyError, match="too long"):
        study({"by": list(derive)[-1]}, persons={"derive": derive})


def test_the_work_does_not_double_with_each_nested_comparison(study):
    nested = "(" * 25 + "sex = 'F'" + ") = TRUE" * 25
    found, wanted = (study(population={"where": where}) for where in (nested, "sex = 'F'"))
    assert found.equals(wanted)


@pytest.mark.parametrize(
    "term", [f"linear(bmi, per={'9' * 300})", f"spline(bmi, knots=[0, 1, {'9' * 300}])"], ids=["per", "knots"]
)
def test_a_number_in_a_formula_has_a_limit(study, term):
    with pytest.raises(StudyError, match="at most 15 digits"):
        study({"kind": "poisson", "formula": term})


@pytest.mark.parametrize("name", ["*", "^a.*$", "_row", "_time", "_group", "_copies", "_lost"])
def test_a_split_cannot_be_named_like_a_pattern_or_a_working_column(study, name):
    with pytest.raises(StudyError, match="is reserved"):
        study(ON_PERSONS["risk"] | {"by": name}, persons={"derive": {name: "sex"}})


def test_other_names_that_begin_with_an_underscore_are_free(study):
    assert study({"by": "_state"}, persons={"derive": {"_state": "sex"}})["_state"].to_list() == ["F", "M"]


@pytest.mark.parametrize(
    ("term", "numbers", "said"),
    [
        ("spline(x, df=2)", "bmi * 1e200", "too large"),
        ("x", "bmi * 1e-300", "too small"),
        ("log(x)", "1.0 / (id - 1)", "too large"),
    ],
)
def test_a_model_refuses_numbers_whose_powers_no_float_holds(study, term, numbers, said):
    with pytest.raises(StudyError, match=f'"x" are {said}'):
        study({"kind": "poisson", "formula": term}, persons={"derive": {"x": numbers}})


def test_a_model_with_extreme_rates_is_fitted_quietly(tmp_path, capfd):
    table = {"sex": [*"FFFMMM"], "deaths": [0, 40, 0, 0, 1, 1], "years": [1e-9, 1e-9, 400, 400, 9000, 50]}
    cells = {"file": "cells.csv", "events": "deaths", "person_time": "years"}
    model = {"kind": "poisson", "formula": "sex", "family": "negative_binomial"}
    result = run(saved(tmp_path, {"cells": cells, "analyses": {"model": model}}, {"cells.csv": table}))
    # From R's optim on the sum of dnbinom.
    assert result["model"]["estimate"].item() == pytest.approx(4.498618e-13, rel=1e-5, abs=0)
    assert capfd.readouterr() == ("", "")


def test_weights_that_add_up_to_infinity_are_refused(study):
    standard = {"file": "cells.csv", "weight": 1.7e308}
    with pytest.raises(StudyError, match="too large"):
        study({"kind": "standardize", "over": "sex", "standard": standard})


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_a_trend_is_the_same_for_scores_of_any_size(study, scale):
    def statistic(step):
        scores = {"19": 0, "24": step, "27": 3 * step}
        return study({"kind": "compare", "exposure": "bmi", "scores": scores}, table="found_tests")["statistic"].item()

    assert statistic(1) > 0
    assert statistic(scale) == pytest.approx(statistic(1))


def test_a_split_cannot_be_named_like_a_matched_column_of_the_reference(study):
    with pytest.raises(StudyError, match="a column of the detail"):
        study(ON_PERSONS["smr"] | {"by": "reference_age"})


def test_a_split_may_be_named_like_a_sum_that_is_not_shown(study):
    found = study(
        {"kind": "bias", "exposure": "drug", "by": "exposed_persons"},
        persons={"derive": {"exposed_persons": "sex"}},
        exposures={"drug": SECTIONS["exposures"]["drug"]},
    )
    assert set(found["exposed_persons"]) == {"F", "M"}


@pytest.mark.parametrize("moment", ["entry + 9999999", "entry - 999999", "CAST(entry AS TIMESTAMP) + 9999999"])
def test_a_level_cannot_be_a_date_beyond_the_calendar(study, moment):
    with pytest.raises(StudyError, match="outside the years 1 to 9999"):
        study({"by": "x"}, persons={"derive": {"x": moment}})


@pytest.mark.parametrize("values", ["UNNEST(STRING_TO_ARRAY(sex || ',a', ','))", "COLUMNS('none')"])
def test_an_expression_has_one_value_a_row(study, values):
    with pytest.raises(StudyError, match="gives several values"):
        study({"where": f"{values} = 'F'"})


def test_a_header_line_that_is_empty_is_refused(study, tmp_path):
    (tmp_path / "spaced.csv").write_text("\nid,entry,exit,onset\n")
    with pytest.raises(StudyError, match="line 1 is empty"):
        study(persons={"file": "spaced.csv", "header_line": 1})


def test_half_a_character_is_refused(study, tmp_path):
    (tmp_path / "halves.csv").write_text("id,entry,exit,onset\n+2AA-,,,\n")
    with pytest.raises(StudyError, match="is not utf-7 text"):
        study(persons={"file": "halves.csv", "encoding": "utf-7"})


def test_a_derived_split_does_not_take_an_unreadable_value_for_an_empty_one(tmp_path):
    files = tables(Random(0), "dates")
    files["persons.csv"]["bmi"][0] = ">40"
    persons = {"file": "persons.csv", "entry": "entry", "exit": "exit", "derive": {"heavy": "bmi >= 25"}}
    keys = {"persons": persons, "outcomes": {"flu": {"at": "onset"}}, "analyses": {"rates": {"by": "heavy"}}}
    with pytest.raises(StudyError, match='">40" cannot be read'):
        run(saved(tmp_path, keys, files))


def test_a_condition_that_fails_on_a_level_is_refused(study):
    with pytest.raises(StudyError, match="where: cannot be decided"):
        study({"where": "CAST(sex AS INT) = 1"})


def test_a_calendar_band_cannot_begin_before_the_year_1(study):
    with pytest.raises(StudyError, match="years wide"):
        study({"by": "period"}, scales={"period": {"kind": "calendar", "every": 9000}})
