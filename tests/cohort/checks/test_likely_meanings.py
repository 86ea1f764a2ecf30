"""Natural ways of writing a study of causes, doses or weights, which do what their author means or warn."""

import polars as pl
from support.studies import wide

import persontime

PEOPLE = pl.DataFrame({"id": range(40), "entry": 0, "exit": 10}).with_columns(
    onset=pl.when(pl.col("id") % 3 == 0).then(4 + pl.col("id") % 5),
    cause=pl.col("id") % 2,
    shot=pl.when(pl.col("id") % 4 > 0).then(2),
    dose=1 + pl.col("id") % 2,
    arm=pl.when(pl.col("id") % 5 < 2).then(pl.lit("statin")).otherwise(pl.lit("usual")),
)
DOSES = {"vax": {"kind": "values", "at": "shot", "value": "dose", "empty": "none"}}


def run(**sections):
    return persontime.run(wide(PEOPLE, time={"unit": "years"}, **sections))


def warned(**sections):
    return "\n".join(run(**sections).warnings)


def test_causes_that_do_not_compete_warn():
    causes = {"at": "onset", "for_each": "cause"}
    assert "add fatal = true" in warned(outcomes={"death": causes})
    assert not warned(outcomes={"death": causes | {"fatal": True}})


def test_many_outcomes_are_still_tested_for_looking_ahead():
    keys = wide(PEOPLE, time={"unit": "years"}, outcomes={"death": {"at": "onset", "for_each": "cause", "fatal": True}})
    keys["persons"]["derive"] = {"ever": "onset IS NOT NULL"}
    assert "before it is known" in persontime.run(keys | {"analyses": {"a": {"by": ["ever"]}}}).warnings[0]


def test_numbers_with_a_name_for_their_empty_level_are_categories():
    analyses = {"a": {"kind": "poisson", "formula": "vax"}, "b": {"by": ["vax"], "where": "vax IN ('none', '2')"}}
    result = run(exposures=DOSES, analyses=analyses)
    assert result["a"].select("level", "reference").rows() == [("1", "none"), ("2", "none")]
    assert result["b"]["vax_label"].to_list() == ["none", "2"]


def test_a_clock_whose_start_is_not_the_reference_warns():
    scales = {"since": {"kind": "since", "at": "shot", "breaks": [0, 3]}}
    assert 'kind = "windows"' in warned(scales=scales, analyses={"a": {"kind": "compare", "exposure": "since"}})


def test_weights_that_are_unused_doubled_or_for_the_other_group_warn():
    weight, compared = {"exposure": "arm", "formula": "cause", "target": "att"}, {"kind": "compare", "exposure": "arm"}
    weights = {"one": weight, "two": weight}
    assert "[weights.two]: no analysis uses it" in warned(
        weights=weights, analyses={"a": compared | {"weights": "one"}}
    )
    assert "Keep one" in warned(weights=weights, analyses={"a": compared | {"weights": ["one", "two"]}})
    other = compared | {"weights": "one", "reference": "usual"}
    assert 'takes "statin" for the unexposed' in warned(weights={"one": weight}, analyses={"a": other})
