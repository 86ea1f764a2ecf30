"""What `[disclosure]` hides, rounds and withholds, in every output."""

import hashlib
import json
from itertools import pairwise

import numpy as np
import openpyxl
import polars as pl
import pytest
from scipy.stats import chi2
from support.results import files_in

import persontime
from persontime import StudyError
from persontime.analyses.rates.tables import RATES

# Each town's persons and falls. All are followed for a year, and fall at its end.
TOWNS = {"Aby": (400, 83), "Bro": (300, 62), "Dal": (217, 31), "Eke": (137, 3)}


def people(towns=TOWNS):
    rows = [(town, n < falls, n % 2, 0, 1) for town, (persons, falls) in towns.items() for n in range(persons)]
    return pl.DataFrame(rows, ["town", "fell", "ate", "came", "left"], orient="row")


def run(data=None, disclosure=None, **sections):
    study = {
        "time": {"unit": "years"},
        "persons": {"data": people() if data is None else data, "entry": "came", "exit": "left"},
        "outcomes": {"fall": {"at": "left", "where": "fell"}},
        "analyses": {"rates": {"by": "town"}},
        "disclosure": disclosure or {},
    }
    return persontime.run(study | sections)


def hidden(frame, column="town"):
    return frame.filter("suppressed")[column].to_list()


def test_a_small_cell_and_the_smallest_other_are_null_and_marked():
    result = run()
    assert hidden(result["rates"]) == ["Dal", "Eke"]
    assert result["rates"].filter("suppressed").drop("outcome", "town", "suppressed").rows() == [(None,) * 6] * 2
    assert result["rates"]["events"].to_list() == [83, 62, None, None]
    assert hidden(result.ledger, "rule") == []


def test_nothing_is_hidden_or_changed_where_nothing_is_small():
    rates = run(disclosure={"min_events": 3})["rates"]
    assert rates["rate"].to_list() == pytest.approx([1000 * falls / persons for persons, falls in TOWNS.values()])
    assert hidden(rates) == []


def test_one_persons_year_is_a_small_cell():
    assert "Eke" in hidden(run(people(TOWNS | {"Eke": (1, 0)}))["rates"])


def test_one_persons_many_events_are_a_small_cell_even_where_persons_are_not_shown():
    data = people(TOWNS | {"Eke": (1, 0)}).with_row_index("id")
    falls = pl.concat([data.filter("fell").select("id", at=1.0), data[[-1] * 9].select("id", at=np.arange(1, 10) / 10)])
    result = run(
        persons={"data": data, "id": "id", "entry": 0, "exit": 1},
        outcomes={"fall": {"data": falls, "at": "at", "repeat": True}},
        analyses={"model": {"kind": "poisson", "formula": "town"}},
    )
    assert "Eke" in hidden(result["model_counts"], "level")
    assert "Eke" in hidden(result["model"], "level")


@pytest.mark.parametrize(("zeros", "expected"), [(False, []), (True, ["Dal", "Eke"])])
def test_a_cell_with_no_events_is_shown_unless_the_study_says_otherwise(zeros, expected):
    assert hidden(run(people(TOWNS | {"Eke": (137, 0)}), {"suppress_zeros": zeros})["rates"]) == expected


def test_two_small_cells_do_not_shield_each_other_if_their_sum_is_small():
    assert hidden(run(people(TOWNS | {"Eke": (137, 1), "Fors": (90, 2)}))["rates"]) == ["Dal", "Eke", "Fors"]


def test_the_slice_between_two_sets_of_bands_cannot_be_had():
    born = [-30.5] * 300 + [-40.0] * 2 + [-60.5] * 300
    data = pl.DataFrame({"born": born, "fell": [n % 3 == 0 for n in range(602)]})
    result = run(
        persons={"data": data, "entry": 0, "exit": 1, "birth": "born"},
        outcomes={"fall": {"at": 1, "where": "fell"}},
        scales={"a": {"kind": "age", "breaks": [0, 40]}, "b": {"kind": "age", "breaks": [0, 41]}},
        analyses={"one": {"by": "a"}, "other": {"by": "b"}},
    )
    assert result["one"]["suppressed"].all() or result["other"]["suppressed"].all()


def test_in_a_closed_cohort_the_persons_around_a_hidden_interval_do_not_give_its_events():
    falls = [40, 2, 30, 50, 3, 20, 60]
    left = [year + 0.5 for year, count in enumerate(falls) for _ in range(count)] + [7.0] * 100
    data = pl.DataFrame({"came": 0, "left": left}).with_columns(fell=pl.col("left") < 7)
    rates = run(data, scales={"year": {"kind": "since", "every": 1}}, analyses={"rates": {"by": "year"}})["rates"]
    # Between two rows that are shown, the fall in persons is the number of events.
    for (year, persons, events), (later, fewer, _) in pairwise(
        rates.drop_nulls("events")["year", "persons", "events"].rows()
    ):
        assert later == year + 1 or persons - events - fewer >= 5 + (later - year - 2)
    assert {1, 4} <= set(hidden(rates, "year"))
    assert rates["events"].count() >= 3


def test_a_few_excluded_persons_cannot_be_had_from_the_ledger():
    result = run(people(TOWNS | {"Eke": (2, 0)}), population={"where": "town <> 'Eke'"})
    assert hidden(result.ledger, "rule") == ["recorded", "where"]
    assert hidden(result["rates"]) == []


def test_a_few_persons_cannot_be_had_from_the_table_of_another_outcome():
    data = people({"Aby": (400, 83), "Bro": (300, 12), "Dal": (290, 99), "Eke": (2, 0)})
    outcomes = {"fall": {"at": "left", "where": "fell"}, "steady": {"at": "left", "where": "NOT fell AND ate = 1"}}
    rates = run(data, outcomes=outcomes)["rates"]
    assert rates.group_by("town").agg(pl.col("suppressed").all())["suppressed"].sum() >= 2


def test_a_rare_outcome_takes_nothing_from_a_common_one():
    outcomes = {"fall": {"at": "left", "where": "fell"}, "meal": {"at": "left", "where": "ate = 1"}}
    assert hidden(run(outcomes=outcomes)["rates"], "outcome") == ["fall", "fall"]


def two_leave_at_their_fall(others_leave):
    """The ledger has 100 falls, and 98 persons with time after one. So 2 fell on their last day."""
    data = pl.DataFrame({"came": 0.0, "fell": [0.5] * 100 + [None] * 100, "left": [0.5] * 2 + list(others_leave)})
    data = data.with_columns(town=pl.int_range(200) % 100 // 25, ate=pl.int_range(200) % 25 < 12)
    return run(data, outcomes={"fall": {"at": "fell"}}, analyses={"rates": {"by": "town"}, "meals": {"by": "ate"}})


def test_only_the_persons_of_a_row_are_hidden_where_that_is_enough():
    result = two_leave_at_their_fall(np.linspace(1, 2, 198))
    assert result.ledger.filter(rule="after_event").select("persons", "events").rows() == [(None, 0)]
    assert result["rates"]["events"].to_list() == [25] * 4
    assert any("leaves some numbers of persons empty" in note and "ledger" in note for note in result.notes)


def test_the_time_of_a_row_is_hidden_with_its_persons_where_all_have_the_same():
    result = two_leave_at_their_fall([1.5] * 198)
    assert hidden(result.ledger, "rule")
    assert result.ledger.filter(rule="after_event")["person_time"].to_list() == [None]


def run_large(**analyses):
    """30,000 persons, of whom 3 live in Eke, and 2 have eaten by one record and not by the other."""
    random, size = np.random.default_rng(0), 30_000
    left = random.uniform(1, 10, size)
    data = pl.DataFrame(
        {
            "town": ["Eke"] * 3 + list(random.choice(list("ABCDEFGH"), size - 3)),
            "ate": random.integers(0, 2, size),
            "born": -random.uniform(20, 80, size),
            "left": left,
            "fell": pl.Series(np.where(random.random(size) < 0.1, left / 2, np.nan), nan_to_null=True),
        }
    )
    data = data.with_columns(ate=data["ate"].scatter([10, 11], 0)).with_columns(
        ate_too=pl.col("ate") + pl.int_range(size).is_between(10, 11)
    )
    return run(
        persons={"data": data, "entry": 0, "exit": "left", "birth": "born"},
        outcomes={"fall": {"at": "fell"}},
        scales={"age": {"kind": "age", "breaks": [0, 40, 50, 60, 70]}, "year": {"kind": "since", "every": 2}},
        analyses={"towns": {"by": "town"}, "ages": {"by": ["age", "ate"]}, **analyses},
    )


def test_two_persons_between_two_tables_are_found_among_many():
    result = run_large(years={"by": "year"}, meals={"by": "ate"}, again={"by": "ate_too"})
    assert result["meals"]["persons"].null_count() == 2 or result["again"]["persons"].null_count() == 2


def test_a_large_study_keeps_all_but_its_small_counts_and_their_shields():
    effect, model = (
        {"kind": "compare", "exposure": "ate", "adjust": ["age"]},
        {"kind": "poisson", "formula": "ate + age"},
    )
    result = run_large(effect=effect, model=model)
    assert [name for name in result if result[name]["suppressed"].any()] == ["towns"]
    # One other town may shield its persons, and one its events.
    assert len(hidden(result["towns"])) <= 3
    assert "Eke" in hidden(result["towns"])


@pytest.mark.parametrize("name", ["measure", "cases", "time", "at", "expected"])
def test_the_name_of_a_split_changes_nothing(name):
    data = people().with_columns(pl.col("town").rank("dense"))

    def rows(by):
        analyses = {"model": {"kind": "poisson", "formula": "ate", "by": by}, "rates": {"by": by}}
        result = run(data.rename({"town": by}), {"round_to": 5}, analyses=analyses)
        return {table: result[table].rows() for table in result}

    assert rows(name) == rows("town")


def test_a_few_without_the_condition_are_a_small_count():
    result = run(people(TOWNS | {"Eke": (137, 135)}), analyses={"share": {"kind": "prevalence", "by": "town"}})
    assert "Eke" in hidden(result["share"])


def test_estimates_go_with_the_counts_that_they_rest_on():
    effect = run(analyses={"effect": {"kind": "compare", "exposure": "town"}})["effect"]
    shown = effect.filter(~pl.col("suppressed"))
    assert shown["level"].unique().to_list() == ["Bro"]
    assert shown["measure"].to_list() == ["rate_ratio", "rate_difference", "attributable_fraction_exposed"]
    assert shown["estimate"][0] == pytest.approx((62 / 300) / (83 / 400))


@pytest.mark.parametrize(("ill", "well"), [(2, 0), (0, 2)])
def test_the_place_of_a_hidden_row_tells_nothing_of_its_ratio(ill, well):
    # Two persons ate the oysters: both fell ill, for the highest ratio, or neither, for the lowest.
    data = pl.DataFrame({"fell": [True] * 100 + [False] * 100, "came": 0, "left": 1}).with_columns(
        oysters=pl.Series([n < ill for n in range(100)] + [n < well for n in range(100)]),
        soup=pl.Series([n < 30 for n in range(100)] + [n < 60 for n in range(100)]),
        trifle=pl.Series([n < 80 for n in range(100)] + [n < 20 for n in range(100)]),
    )
    dishes = run(data, analyses={"dishes": {"kind": "outbreak", "exposures": ["oysters", "soup", "trifle"]}})["dishes"]
    assert dishes.select("exposure", "suppressed").rows() == [("trifle", False), ("soup", False), ("oysters", True)]


def test_tabulated_data_is_protected():
    cells = pl.DataFrame({"town": list(TOWNS), "falls": [83, 62, 31, 3], "years": [400, 300, 217, 137]})
    study = {"cells": {"data": cells, "events": "falls", "person_time": "years"}, "disclosure": {}}
    assert hidden(persontime.run(study | {"analyses": {"rates": {"by": "town"}}})["rates"]) == ["Dal", "Eke"]


def test_rates_and_ratios_are_computed_from_the_rounded_counts():
    analyses = {"effect": {"kind": "compare", "exposure": "town"}, "share": {"kind": "prevalence", "by": "town"}}
    result = run(people({"Aby": (400, 83), "Bro": (302, 62)}), {"round_to": 5}, analyses=analyses)
    rates = result["effect_rates"]
    assert (rates["events"].to_list(), rates["persons"].to_list()) == ([85, 60], [400, 300])
    assert rates["rate"].to_list() == pytest.approx([85_000 / 400, 60_000 / 302])
    assert rates["lower"][0] == pytest.approx(chi2.ppf(0.025, 2 * 85) / 2 / 400 * 1000)
    assert result["effect"]["estimate"][:2].to_list() == pytest.approx([60 / 302 / (85 / 400), 60_000 / 302 - 212.5])
    assert result["share"]["prevalence"].to_list() == pytest.approx([85 / 400, 60 / 300])
    assert result.ledger["persons"][0] == 700


@pytest.mark.parametrize(("persons", "expected"), [(100, 1.2), (60_000, 1.233)])
def test_a_modeled_ratio_keeps_two_digits_and_more_within_narrow_limits(persons, expected):
    cells = pl.DataFrame(
        {"town": ["Aby", "Bro"], "falls": [persons * 30 // 100, persons * 37 // 100], "years": persons}
    )
    study = {"cells": {"data": cells, "events": "falls", "person_time": "years"}, "disclosure": {"round_to": 5}}
    model = persontime.run(study | {"analyses": {"model": {"kind": "poisson", "formula": "town"}}})["model"]
    assert model["estimate"].to_list() == [expected]


def test_a_count_is_never_rounded_to_zero():
    rates = run(people(TOWNS | {"Eke": (137, 9)}), {"round_to": 20})["rates"]
    assert "Eke" in hidden(rates)


def test_no_output_has_a_hidden_number(tmp_path):
    # Seven records at entry make a note. The hidden town has 1,379 persons, and its complement 1,171.
    data = people({"Aby": (4000, 830), "Dal": (1171, 31), "Eke": (1379, 3)})
    data = pl.concat([data, people({"Aby": (7, 7)}).with_columns(left=pl.col("came"))])
    result = run(data)
    assert "moment of entry: [suppressed]." in " ".join(result.notes)
    out = result.write(tmp_path / "out", report=True, workbook=True, markdown=True)
    texts = [file.decode() for name, file in files_in(out).items() if name.endswith((".csv", ".md", ".html"))]
    book = [str(row) for sheet in openpyxl.load_workbook(out / "tables.xlsx") for row in sheet.values]
    for text in [repr(result), result._repr_html_(), *texts, *book]:
        assert not any(number in text for number in ("1,379", "1,171", ",1379", ",1171", " 1379,", " 1171,"))
    assert "Eke * * * * * * * Suppressed" in " ".join(repr(result).split())
    assert persontime.load(out) == result


def test_no_output_has_the_size_or_the_hash_of_an_input(tmp_path):
    people().write_csv(tmp_path / "people.csv")
    result = run(persons={"file": tmp_path / "people.csv", "entry": 0, "exit": 1})
    assert '"bytes"' not in json.dumps(result.manifest)
    digest = hashlib.sha256((tmp_path / "people.csv").read_bytes()).hexdigest()
    out = result.write(tmp_path / "out", report=True, workbook=True, markdown=True)
    book = [str(row) for sheet in openpyxl.load_workbook(out / "tables.xlsx") for row in sheet.values]
    assert "people.csv" in (out / "report.html").read_text(encoding="utf-8")
    assert not any(digest.encode() in file for file in files_in(out).values())
    assert digest not in "".join([*book, repr(result), result._repr_html_()])


def test_a_table_of_an_unknown_shape_is_withheld(monkeypatch):
    monkeypatch.setitem(vars(RATES), "protection", None)
    result = run(analyses={"effect": {"kind": "compare", "exposure": "ate"}})
    assert list(result) == ["effect", "ledger"]
    assert result["effect"]["suppressed"].all()
    assert any("withholds them: effect_rates" in note for note in result.notes)


@pytest.mark.parametrize("allowed", [False, True])
def test_a_table_of_persons_needs_permission(allowed):
    analyses = {"cases": {"kind": "nested_case_control", "exposure": "ate", "controls": 1, "seed": 1}}
    assert ("cases_sample" in run(disclosure={"allow_individuals": allowed}, analyses=analyses)) == allowed


def test_a_split_named_like_the_mark_is_refused():
    with pytest.raises(StudyError, match="has a split of that name"):
        run(people().rename({"town": "suppressed"}), analyses={"rates": {"by": "suppressed"}})


def test_nobody_at_risk_is_no_error():
    result = run(population={"where": "ate = 2"}, disclosure={"round_to": 5})
    assert result["rates"].is_empty()


def every_kind():
    random = np.random.default_rng(1)
    left = random.uniform(1, 10, 600).round(2)
    times = {
        name: pl.Series(np.where(random.random(600) < share, left * random.random(600), np.nan), nan_to_null=True)
        for name, share in {"fell": 0.3, "pill": 0.5, "died": 0.1}.items()
    }
    born, ate = -random.uniform(30, 60, 600), random.integers(0, 2, 600)
    data = pl.DataFrame({"town": ["Aby", "Bro", "Dal"] * 199 + ["Eke"] * 3, "born": born, "left": left, "ate": ate})
    table = pl.DataFrame({"age": [0, 50], "value": [10, 20]})
    by_town = {
        "rates": {},
        "prevalence": {"at": [1, 5]},
        "risk": {"times": [1, 5]},
        "compare": {"exposure": "ate"},
        "compare_risks": {"exposure": "ate", "time": 1},
        "outbreak": {"exposures": ["ate"]},
        "transitions": {"states": "health"},
        "standardize": {"over": "age", "standard": {"data": table, "weight": "value"}},
        "smr": {"reference": {"data": table, "rate": "value", "per": 1000, "match": {"age": "age"}}},
        "poisson": {"formula": "ate"},
        "bias": {"exposure": "drug"},
        "adherence": {"exposure": "drug"},
        "nested_case_control": {"exposure": "ate", "controls": 2, "seed": 1},
    }
    return {
        "persons": {"data": data.with_columns(**times), "entry": 0, "exit": "left", "birth": "born"},
        "outcomes": {"fall": {"at": "fell"}},
        "exposures": {"drug": {"start": "pill", "length": "2 years"}},
        "scales": {"age": {"kind": "age", "breaks": [0, 50]}},
        "states": {"health": {"initial": "well", "to": {"ill": {"at": "fell"}, "dead": {"at": "died"}}}},
        "analyses": {kind: {"kind": kind, "by": "town", **keys} for kind, keys in by_town.items()},
    }


@pytest.mark.parametrize("round_to", [None, 5])
def test_every_kind_of_analysis_hides_a_town_of_three(round_to):
    sections = every_kind()
    result = run(disclosure={"round_to": round_to}, **sections)
    assert set(sections["analyses"]) <= set(result)
    for name in set(result) - {"ledger"}:
        assert result[name].filter(town="Eke")["suppressed"].all(), name
        for column in result[name].select(pl.selectors.integer().exclude("df", "parameters", "level", "ate")):
            assert not column.is_between(1, 4).any(), (name, column.name)
            assert not (column % (round_to or 1) > 0).any(), (name, column.name)
    assert not result["rates"]["suppressed"].all()
