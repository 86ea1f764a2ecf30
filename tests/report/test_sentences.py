"""The findings and the methods, on counts whose answers are known."""

import re
import subprocess
import sys
from datetime import date
from pathlib import Path

import polars as pl
from support.studies import wide

import persontime
from persontime.report.flow import flows
from persontime.report.methods import methods
from persontime.report.references import references
from persontime.report.sentences import findings, of_analysis


def tabulated(analysis, **columns):
    cells = {"data": pl.DataFrame(columns), "events": "stroke", "person_time": "years"}
    return persontime.run({"cells": cells, "analyses": {"a": analysis}})._contents


def test_a_rate_is_stated_with_its_unit_and_interval():
    # The exact limits of a Poisson count of 10 are 4.795 and 18.39.
    assert findings(tabulated({}, stroke=[10], years=[2000])) == [
        "There were 10 events of stroke in 2,000 person-years at risk.",
        "The rate of stroke was 5.00 per 1,000 person-years (95% CI 2.40 to 9.20).",
    ]


def test_a_comparison_names_both_sides_and_gives_the_difference():
    # The ratio is 2 exp(+-1.96 sqrt(1/40 + 1/20)), and the difference 20 +- 1.96 sqrt(60).
    analysis = {"kind": "compare", "exposure": "smokes", "ci_method": "wald"}
    assert of_analysis(tabulated(analysis, smokes=["no", "yes"], stroke=[20, 40], years=[1000, 1000]), "a") == [
        "For smokes = yes, the rate of stroke was 2.00 times (95% CI 1.17 to 3.42) the rate for smokes = no.",
        "The difference was 20.0 per 1,000 person-years (95% CI 4.82 to 35.2).",
    ]


def test_an_infinite_ratio_is_spelled_out():
    analysis = {"kind": "compare", "exposure": "smokes"}
    said = of_analysis(tabulated(analysis, smokes=["no", "yes"], stroke=[0, 9], years=[10, 10]), "a")[0]
    assert "the rate ratio of stroke was infinity (95% CI" in said


def test_among_many_groups_the_sparse_ones_count_too():
    towns = {"town": [*"abcdefghijklmn"], "stroke": [*range(10, 23), 1], "years": [1000] * 13 + [1]}
    (said,) = of_analysis(tabulated({"by": ["town"]}, **towns), "a")
    assert "lowest for town = a: 10.0 per 1,000 person-years" in said
    assert "highest for town = n: 1,000" in said
    assert said.endswith("fewer than 5 events may well be chance.")
    (said,) = of_analysis(tabulated({"by": ["town"]}, **towns | {"stroke": [0, 0, *range(12, 24)]}), "a")
    assert "lowest for town = a and in 1 other group: 0 per" in said


def test_a_restriction_is_part_of_the_finding():
    contents = tabulated({"where": "sex = 'F'"}, sex=["F", "M"], stroke=[10, 30], years=[2000, 2000])
    assert of_analysis(contents, "a")[0].startswith("Where sex is F, the rate of stroke was 5.00")


def test_a_suppressed_number_is_called_so_and_never_zero(suppress):
    contents = tabulated({"by": ["sex"]}, sex=["F", "M"], stroke=[2, 10], years=[1000, 2000])
    contents = suppress(contents, a=pl.col("sex") == "F", ledger=pl.col("rule") == "at_risk")
    assert findings(contents) == [
        "The number of events of stroke is suppressed.",
        "The rate of stroke was suppressed for sex = F and 5.00 per 1,000 person-years (95% CI 2.40 to 9.20) "
        "for sex = M.",
    ]
    assert "events suppressed" in flows(contents)[0].at_risk.amounts


def test_no_range_is_given_when_most_groups_are_suppressed(suppress):
    contents = tabulated({"by": ["town"]}, town=[*"abcde"], stroke=[0, 0, 1, 2, 3], years=[10] * 5)
    said = of_analysis(suppress(contents, a=pl.col("events") > 0), "a")
    assert said == ["The rate of stroke was suppressed in 3 of 5 groups."]


def test_every_analysis_has_a_sentence_even_when_all_is_suppressed(contents, suppress):
    hidden = suppress(contents, **dict.fromkeys(contents.about["analyses"], pl.lit(True)))
    for name in contents.about["analyses"]:
        assert "95% CI" in of_analysis(contents, name)[0]
        said = " ".join(of_analysis(hidden, name))
        assert "suppressed" in said
        assert "CI" not in said
        assert "None" not in said


def one_person(**sections):
    person = {
        "born": date(1970, 1, 1),
        "entry": date(2019, 12, 22),
        "exit": date(2020, 1, 31),
        "ill": date(2020, 1, 20),
    }
    study = {
        "time": {"start": date(2020, 1, 1)},
        "persons": {"data": pl.DataFrame([person]), "birth": "born", "entry": "entry", "exit": "exit"},
        "outcomes": {"flu": {"at": "ill"}},
        "analyses": {"rates": {"unit": "days"}},
    }
    return persontime.run(study | sections)._contents


def test_the_flow_goes_from_recorded_time_to_time_at_risk():
    (flow,) = flows(one_person(population={"age": [18, 64]}))
    assert [(box.title, box.amounts) for box in (flow.recorded, *flow.removed, flow.at_risk)] == [
        ("Recorded", ["1 person", "41 person-days", "1 outcome record"]),
        ("Outside the study window", ["1 person", "10 person-days"]),
        ("After an event", ["1 person", "11 person-days"]),
        ("At risk", ["1 person", "20 person-days", "1 event"]),
    ]
    assert flow.idle == ["Not aged 18 to 64", "Had the outcome before"]


def test_the_methods_give_the_counting_the_rules_and_the_intervals():
    outcomes = {"flu": {"at": "ill", "repeat": True, "clean_window": "30 days"}}
    exposures = {"jab": {"start": "entry", "length": "6 months", "lag": "14 days"}}
    said = " ".join(methods(one_person(population={"age": [18]}, outcomes=outcomes, exposures=exposures)))
    for part in (
        "in a study window from 2020-01-01",
        "while aged 18 or over",
        "the first and the last day of follow-up both count",
        "every event was counted, and persons were not at risk for 30 days after each record",
        "each period lasted 6 months and periods were lagged by 14 days",
        "(Garwood 1936)",
    ):
        assert part in said
    assert "elapsed" in " ".join(methods(one_person(time={"counting": "elapsed"})))


def test_the_references_are_the_sources_that_are_cited():
    found = references(["Exact limits (Garwood 1936), those of Fay (1999), and Nobody (2001)."])
    assert [source.partition(".")[0] for source in found] == ["Fay MP", "Garwood F"]


def test_every_source_that_a_method_can_cite_has_a_reference():
    package = Path(persontime.__file__).parent
    files = [*package.glob("analyses/**/*.py"), package / "report" / "methods.py"]
    code = re.sub(r'(?s:""".*?""")|# .*', "", "".join(file.read_text(encoding="utf-8") for file in files))
    name = r"[A-Z][A-Za-z]+"
    cited = set(re.findall(rf"{name}(?:, {name})?(?: and {name}| et al\.)? \(?\d{{4}}(?=\))", code))
    assert "Katz et al. (1978" in cited
    assert [citation for citation in cited if not references([citation])] == []


def test_sentences_do_not_wait_for_matplotlib():
    code = "import sys, persontime.report.sentences; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_main_effect_beside_an_interaction_says_where_it_holds():
    cells = {"x": ["no", "yes"] * 2, "age": [2, 2, 3, 3], "stroke": [10, 20, 10, 40], "years": [100] * 4}
    # The ratio doubles with each year, and is 2 at age 2.
    said = of_analysis(tabulated({"kind": "poisson", "formula": "x * linear(age)"}, **cells), "a")[0]
    assert re.search(r"was 0\.500 \(.*\) for x = yes against no \(only at age 0\)", said)
    assert "for age per 1 (only at x = no)" in said


def test_a_model_is_called_by_its_family():
    analysis = {"kind": "poisson", "formula": "x", "family": "negative_binomial"}
    said = of_analysis(tabulated(analysis, x=["a", "b"] * 2, stroke=[1, 2, 30, 60], years=[100] * 4), "a")
    assert said[0].startswith("In the negative binomial model")


def test_a_standardized_rate_names_its_ages():
    analysis = {"kind": "standardize", "over": "age", "standard": "segi_1960", "age_range": [35, 64]}
    contents = tabulated(analysis, age=["0-34", "35-64", "65+"], stroke=[1, 2, 3], years=[100] * 3)
    assert "of stroke at ages 35 to 64 was 20.0" in of_analysis(contents, "a")[0]


def followed(analysis, **sections):
    people = "entry,exit,onset,start,end\n0,10,8,0,5\n0,10,9,,\n0,10,,3,\n0,10,1,,"
    return persontime.run(wide(people, time={"unit": "years"}, analyses={"a": analysis}, **sections))._contents


def test_a_risk_names_its_start():
    said = of_analysis(followed({"kind": "risk", "start": 2, "times": [10]}), "a")[0]
    assert "among those still free of it at 2 years after entry, by 10 years was 66.7%" in said


def test_time_after_stopping_is_not_called_immortal():
    def said(where):
        drug = {"drug": {"start": "start", "end": "end", "where": where}}
        return " ".join(of_analysis(followed({"kind": "bias", "exposure": "drug"}, exposures=drug), "a"))

    assert "There is no immortal time" in said("start = 0")
    assert "Immortal time would make it" in said("start = 3")
    assert "misplace 3 person-years of immortal time, and count 3 person-years after stopping" in said("start >= 0")
