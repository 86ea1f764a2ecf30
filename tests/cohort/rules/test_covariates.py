import polars as pl
import pytest
from support.person import Person, follow
from support.studies import events, refusal, source, wide

import persontime

PEOPLE = """id,birth,entry,exit,onset,stroke,sex,bmi
    1,1960-01-01,2020-01-01,2020-01-31,2020-01-20,2019-01-01,F,31
    2,1960-01-02,2020-01-01,2020-01-31,,2018-12-31,m,24
    3,,2020-01-01,2020-01-31,,2020-01-01,M,
    4,1980-06-15,2020-01-01,2020-01-31,2019-05-05,,M,27"""
RECENT = {"at": "stroke", "within": "365 days"}


def values(covariates, name="x", **sections):
    found = persontime.explain(wide(PEOPLE, covariates=covariates, **sections), [1, 2, 3, 4]).covariates
    return found.filter(covariate=name).unique("id", maintain_order=True)["value"].to_list()


@pytest.mark.parametrize(
    ("counting", "entry_day", "wanted"),
    [("inclusive", False, "1000"), ("inclusive", True, "1010"), ("elapsed", False, "0010"), ("elapsed", True, "0010")],
)
def test_the_edges_of_a_look_back(counting, entry_day, wanted):
    assert values({"x": RECENT | {"entry_day": entry_day}}, time={"counting": counting}) == list(wanted)


def test_an_age_turns_on_the_birthday_and_is_empty_without_one():
    assert values({"x": {"measure": "age"}}) == ["60", "59", None, "39"]


def test_of_texts_at_one_moment_the_last_in_sort_order_holds():
    rows = source(["at", "status"], [("2019-01-01", "z"), ("2019-06-01", "never"), ("2019-06-01", "former")])
    assert values({"x": {"data": rows, "at": "at", "measure": "last", "value": "status"}})[:2] == ["never", None]


def test_an_expression_reads_columns_as_a_where_does_and_a_band_as_its_number():
    covariates = {"bmi": {"expression": "bmi", "breaks": [25]}, "x": {"expression": "sex = 'M' AND bmi > 26"}}
    assert values(covariates) == ["false", "false", None, "true"]


def test_the_where_of_an_analysis_can_cut_a_band():
    analyses = {"rates": {"by": ["band"], "where": "band > 27"}}
    study = wide(PEOPLE, covariates={"band": {"expression": "bmi", "breaks": [25]}}, analyses=analyses)
    assert persontime.run(study)["rates"].select("band_label", "persons").rows() == [("25+", 1)]


def test_exclusions_take_persons_in_order_and_an_unknown_stays():
    exclude = {"stroke": {"where": "recent = 1"}, "weight": {"where": "bmi NOT BETWEEN 25 AND 30"}}
    result = persontime.run(wide(PEOPLE, covariates={"recent": RECENT}, exclude=exclude))
    assert result.ledger.select("rule", "persons_left").rows() == [
        *[("recorded", 4), ("unobserved", None), ("exclude.stroke", 3), ("exclude.weight", 2)],
        *[("prevalent", 1), ("after_event", 1), ("at_risk", 1)],
    ]
    assert "neither true nor false of a person with an empty value. Persons kept so: 1." in " ".join(result.notes)


def test_an_exclusion_does_not_move_entry():
    covariates = {"recent": events("2019-12-30", within="5 days")}
    assert follow(Person(), covariates=covariates, exclude={"x": {"where": "recent = 1"}}).at_risk == []


def test_a_look_back_before_observation_earns_a_warning_with_the_share():
    person = Person(("2019-12-22", "2020-01-31"))
    keys = {"time": {"start": "2020-01-01"}}
    short, long = (follow(person, covariates={"x": events("2019-12-25", within=f"{n} days")}, **keys) for n in (10, 11))
    assert "looks back" not in short.notes
    assert "looks back 11 days. Persons who were not observed for all of that time: 1, or 100%" in long.notes


def test_records_from_before_entry_show_that_there_is_something_to_look_back_on():
    quiet = persontime.check(wide(PEOPLE, covariates={"x": RECENT}))
    assert quiet.warnings == []
    assert "the records are taken to be complete" in str(quiet)
    waiting = wide(PEOPLE, covariates={"x": RECENT}, population={"prior_observation": "5 days"})
    assert "4, or 100%" in persontime.check(waiting).warnings[0]
    assert "looks back" in persontime.check(wide(PEOPLE, covariates={"x": RECENT | {"at": "exit"}})).warnings[0]


def test_a_length_that_ends_follow_up_points_to_exclude():
    short, long = (
        follow(Person(), require={"ill": {"start": "'2019-12-01'", "length": f"{n} days"}}).notes for n in (40, 400)
    )
    assert "[exclude.NAME]" in short
    assert "[exclude.NAME]" not in long


@pytest.mark.parametrize(
    "sections",
    [
        {"exclude": {"x": {"where": "onset IS NOT NULL"}}},
        {"covariates": {"x": {"expression": "onset IS NULL"}}, "analyses": {"rates": {"by": "x"}}},
        {"covariates": {"x": {"at": "onset - 100"}}, "analyses": {"rates": {"by": "x"}}},
    ],
)
def test_the_test_for_looking_ahead_covers_covariates_and_exclusions(sections):
    (warning,) = persontime.check(wide(PEOPLE, **sections)).warnings
    assert ".x] " in warning
    assert 'uses "onset" before it is known' in warning


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"covariates": {"x": {}}}, "[covariates.x] at: this key is required"),
        ({"covariates": {"x": RECENT | {"value": "bmi"}}}, 'value: needs measure = "last"'),
        ({"covariates": {"x": RECENT | {"measure": "max"}}}, "value: this key is required"),
        ({"covariates": {"x": RECENT | {"measure": "age"}}}, 'cannot go with measure = "age"'),
        ({"covariates": {"x": {"expression": "y + 1"}, "y": RECENT}}, "Move [covariates.y] up"),
        ({"covariates": {"x": {"expression": "sex", "breaks": [1]}}}, "only a number can be banded"),
        ({"covariates": {"recent": RECENT}, "exclude": {"x": {"where": "recnt = 1"}}}, 'Did you mean "recent"?'),
        ({"covariates": {"x": RECENT}, "exclude": {"x": {"where": "x"}}}, "should be true or false"),
        ({"covariates": {"x": RECENT}, "population": {"where": "x = 1"}}, "under [exclude.NAME] instead"),
        ({"covariates": {"x": RECENT}, "exposures": {"x": {"start": "stroke"}}}, "has the name of [exposures.x]"),
    ],
)
def test_a_mistake_is_explained(sections, said):
    assert said in refusal(wide(PEOPLE, **sections))


def test_explain_shows_the_records_behind_a_covariate_and_the_exclusion():
    study = wide(PEOPLE, covariates={"recent": RECENT}, exclude={"stroke": {"where": "recent = 1"}})
    text = str(persontime.explain(study, 1))
    assert "excluded on 2020-01-01 by exclude.stroke" in text
    assert "recent = 1, from 2019-01-01" in text


def test_an_export_without_a_file_is_a_frame_with_every_covariate(tmp_path):
    study = wide(PEOPLE, covariates={"recent": RECENT})
    rows = persontime.export(study)
    assert rows.select("id", "stop", "recent").rows() == [(1, 20, 1), (2, 31, 0), (3, 31, 0)]
    assert rows.equals(pl.read_parquet(persontime.export(study, tmp_path / "rows.parquet")))


def test_disclosure_control_leaves_out_the_persons_left_and_the_steps():
    result = persontime.run(wide(PEOPLE, events={"stroke": {"at": "stroke"}}, disclosure={}))
    assert "persons_left" not in result.ledger.columns
    assert "definitions" not in result
    assert "withholds them: definitions" in " ".join(result.notes)


def test_a_covariate_that_hides_a_column_is_noted():
    study = wide(PEOPLE, covariates={"bmi": events("2019-12-25")})
    assert '[covariates.bmi] takes the place of the column "bmi"' in str(persontime.check(study))


def test_covariates_of_the_same_records_keep_their_own_measures_and_look_backs():
    rows = [("2018-01-01", 150, None), ("2019-12-01", 130, 80), ("2019-12-30", None, 70), ("2020-01-05", 1, 1)]
    tests = {"data": source(["at", "sbp", "dbp"], rows), "at": "at"}
    each = {
        "sbp": {"measure": "last", "value": "sbp"},
        "dbp": {"measure": "mean", "value": "dbp"},
        "highest": {"measure": "max", "value": "sbp"},
        "recent": {"measure": "max", "value": "sbp", "within": "365 days"},
        "visits": {"measure": "count"},
        "high": {"measure": "count", "where": "sbp > 140"},
    }
    covariates = {name: tests | keys for name, keys in each.items()}
    assert [values(covariates, name)[0] for name in each] == ["130", "75", "150", "130", "3", "1"]
