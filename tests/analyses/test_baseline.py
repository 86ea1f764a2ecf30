"""Expected values are worked by hand, or come from NumPy on the whole column."""

import io

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import persontime
from persontime.analyses.baseline import description
from persontime.cohort.loading import partition

PATIENTS = pl.DataFrame(
    {
        "statin": ["no"] * 4 + ["yes"] * 3,
        "age": [50, 60, 70, 60, 60, 70, 80],
        "smoker": [0, 1, 0, 0, 1, 1, 0],
        "stage": ["early", "early", None, "early", "late", "early", "late"],
        "crp": [2, 4, None, 30, 3, 9, 5],
        "nobody": [0] * 7,
        "pill": [None, -1, 5, 0, None, None, None],
    }
)


def run(persons=PATIENTS, sections=None, **keys):
    study = {
        "time": {"unit": "days"},
        "persons": {"data": persons, "entry": 0, "exit": 10},
        "analyses": {"a": {"kind": "baseline", **keys}},
    }
    return persontime.run(study | (sections or {}))


def test_a_number_has_its_mean_quartiles_and_standardized_difference():
    table = run(exposure="statin", variables=["crp"])["a"]
    assert table.select("level", "group", "persons", "missing", "median", "q1", "q3").rows() == [
        (None, "no", 3, 1, 4, 3, 17),
        (None, "yes", 3, 0, 5, 4, 7),
    ]
    assert table["mean"].to_list() == pytest.approx([12, 17 / 3])
    assert table["sd"].to_list() == pytest.approx([244**0.5, (28 / 3) ** 0.5])
    assert table["smd"].to_list() == [None, pytest.approx((17 / 3 - 12) / ((244 + 28 / 3) / 2) ** 0.5)]


def test_a_category_has_a_row_for_each_level_and_group_and_empty_is_a_level():
    table = run(exposure="statin", reference="yes", variables=["stage", "nobody"])["a"]
    assert table.filter(group="no").select("level_label", "persons", "mean", "smd").rows() == [
        ("early", 3, 3 / 4, pytest.approx((3 / 4 - 1 / 3) / ((3 / 16 + 2 / 9) / 2) ** 0.5)),
        ("late", 0, 0, pytest.approx(-2)),
        ("(empty)", 1, 1 / 4, pytest.approx(1 / 4 / (3 / 32) ** 0.5)),
        ("0", 4, 1, 0),
        ("1", 0, 0, 0),
    ]


def test_the_type_can_be_chosen_as_in_a_formula():
    table = run(variables=["C(age)", "linear(smoker)"])["a"]
    assert table["level"].to_list() == ["50", "60", "70", "80", None]
    assert table["mean"].to_list() == pytest.approx([1 / 7, 3 / 7, 2 / 7, 1 / 7, 3 / 7])


def test_what_changes_is_read_at_entry_among_those_who_enter():
    sections = {"exposures": {"drug": {"start": "pill"}}, "population": {"where": "age < 80"}}
    assert run(sections=sections, variables=["drug"])["a"].select("level", "persons").rows() == [
        ("unexposed", 4),
        ("exposed", 2),
    ]
    chosen = run(sections=sections, variables=["age"], where="drug = 'exposed'", by=["smoker"])["a"]
    assert chosen.select("smoker", "persons", "mean", "sd").rows() == [(0, 1, 60, None), (1, 1, 60, None)]


def test_prevalent_persons_are_described_and_counted():
    result = run(sections={"outcomes": {"stroke": {"at": "pill"}}}, variables=["age"])
    assert result["a"]["persons"].to_list() == [7]
    assert any('prevalent for "stroke" are still described: 2.' in note for note in result.notes)


@pytest.mark.parametrize("few", [1_000_000, 0])
def test_any_division_gives_the_exact_quartiles_and_the_same_bits(monkeypatch, few):
    random = np.random.default_rng(1)
    columns = {"wide": random.normal(size=3001), "narrow": -1e6 + random.normal(size=3001) / 1e3, "same": [0.1] * 3001}
    persons = pl.DataFrame(columns)
    whole = run(persons, variables=list(columns))["a"]
    for row, values in zip(whole.to_dicts(), columns.values(), strict=True):
        assert [row["q1"], row["median"], row["q3"]] == np.quantile(values, [0.25, 0.5, 0.75]).tolist()
        assert [row["mean"], row["sd"]] == pytest.approx([np.mean(values), np.std(values, ddof=1)], rel=1e-6)
    assert whole.select("mean", "sd").row(2) == (0.1, 0)
    monkeypatch.setattr(description, "_FEW_PERSONS", few)
    monkeypatch.setattr(partition, "BATCH_PERSONS", 700)
    assert_frame_equal(run(persons.reverse(), variables=list(columns))["a"], whole, check_exact=True)


def test_documents_lay_it_out_as_a_paper_does(tmp_path):
    result = run(exposure="statin", variables=["age", "smoker", "stage", "crp"], medians=["crp"])
    for name in ("report.md", "report.html", "report.xlsx"):
        result.report(tmp_path / name)
    markdown = (tmp_path / "report.md").read_text()
    assert (
        "| Variable | statin: no | statin: yes | SMD |\n| :-- | --: | --: | --: |\n| Persons | 4 | 3 |  |" in markdown
    )
    assert "| age, mean (SD) | 60.0 (8.16) | 70.0 (10.0) | 1.10 |" in markdown
    assert "| crp, median (IQR) | 4 (3 to 17) | 5 (4 to 7) | -0.56 |\n| &emsp;Missing, n | 1 | 0 |  |" in markdown
    assert (
        '<td class="indented">early</td><td class="n" data-heading="statin: no">3 (75.0)</td>'
        in (tmp_path / "report.html").read_text()
    )
    sheet = pl.read_excel(io.BytesIO((tmp_path / "report.xlsx").read_bytes()), sheet_name="a", has_header=False)
    assert ("smoker, n (%)", "1 (25.0)", "2 (66.7)", "0.92") in sheet.rows()


def test_a_difference_or_a_mean_does_not_give_a_small_count_away():
    rare = [1] * 2 + [0] * 48 + [1] * 20 + [0] * 30
    persons = pl.DataFrame(
        {"arm": ["a"] * 50 + ["b"] * 50, "rare": rare, "visits": [2 * n for n in rare], "n": range(100)}
    )
    table = run(persons, {"disclosure": {}}, exposure="arm", variables=["rare", "visits", "n"])["a"]
    assert table.filter(variable="rare")["smd"].is_null().all()
    assert table.filter(variable="visits", group="a")["mean"].to_list() == [None]
    assert table.filter(variable="n")["mean"].to_list() == [24.5, 74.5]


def test_a_standard_deviation_does_not_count_the_few_with_a_rare_score():
    scores = [0] * 30 + [1] * 18 + [2] * 2 + [0] * 20 + [1] * 20 + [2] * 10
    persons = pl.DataFrame({"arm": ["a"] * 50 + ["b"] * 50, "score": scores})
    result = run(persons, {"disclosure": {}}, exposure="arm", variables=["score"])
    assert result["a"]["mean"].to_list() == pytest.approx([0.44, 0.8])
    assert result["a"].select(pl.col("sd", "smd").is_null()).rows() == [(True, True), (False, True)]
    assert "A mean or SD is left out" in str(result)


def test_shares_follow_from_rounded_counts():
    persons = pl.DataFrame({"ill": [1] * 13 + [0] * 987})
    assert run(persons, {"disclosure": {"round_to": 10}}, variables=["ill"])["a"]["mean"].to_list() == [0.99, 0.01]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"variables": ["agee"]}, '"agee" is no scale, exposure or column'),
        ({"variables": ["age", "C(age)"]}, 'names "age" twice'),
        ({"variables": ["stage"], "medians": ["stage"]}, "has categories, and so no median"),
        ({"variables": ["age"], "medians": ["crp"]}, "is not among the variables"),
        ({"variables": ["linear(stage)"]}, "has bands or text"),
        ({"variables": ["age"], "exposure": "statin", "reference": "maybe"}, 'has no level "maybe"'),
    ],
)
def test_mistakes_are_named(keys, said):
    with pytest.raises(persontime.StudyError, match=said):
        run(**keys)


def test_a_study_of_nobody_has_no_rows():
    result = run(sections={"population": {"where": "age > 100"}}, exposure="statin", variables=["age", "stage"])
    assert result["a"].is_empty()
    assert "has no rows" in str(result)


def test_weights_move_the_means_and_quartiles_but_not_the_scale_of_the_difference():
    persons = PATIENTS.with_columns(w=pl.Series([0, 1, 4, 1, 1, 1, 2]))
    sections = {"weights": {"own": {"kind": "column", "column": "w"}}}
    table = run(persons, sections, exposure="statin", variables=["age", "smoker"], weights="own")["a"]
    no, yes, *_, smokers = table.to_dicts()
    # Scaled to three persons, the weights of the ages 60 and 70 are 1 and 2.
    assert (no["persons"], no["q1"], no["median"], no["mean"]) == (3, 65, 70, pytest.approx(200 / 3))
    assert no["sd"] == pytest.approx((200 / 9 * 3 / 2) ** 0.5)
    assert yes["smd"] == pytest.approx((72.5 - 200 / 3) / ((200 / 3 + 100) / 2) ** 0.5)
    assert smokers["smd"] == pytest.approx((1 / 2 - 1 / 6) / ((3 / 16 + 2 / 9) / 2) ** 0.5)
