"""What goes into a paper: labels, the main table, the methods, the design, the Word document, variants and E-values."""

import math
import re

import docx
import polars as pl
import pyreadstat
import pytest
from support.studies import refusal, wide

import persontime
from persontime.report.conditions import in_words
from persontime.report.design import windows
from persontime.report.labels import with_labels
from persontime.report.main_table import main_table
from persontime.report.methods import methods
from persontime.report.sentences import findings
from persontime.sources.reader import Reader

# Each lives 10 years, or 5 until an onset. Of the young, 10 in 100 on the pill fall ill, and 5 in 100 of the others.
GROUPS = {("y", 1): (10, 100), ("y", 0): (5, 100), ("o", 1): (60, 150), ("o", 0): (10, 50)}
PEOPLE = pl.DataFrame(
    [(band, pill, 5 if n < ill else None) for (band, pill), (ill, size) in GROUPS.items() for n in range(size)],
    ["band", "pill", "onset"],
    orient="row",
).with_columns(entry=0, exit=10)
LABELS = {
    "labels": {"flu": "influenza", "pill": "the pill", "band": "age group", "a": "Effect"},
    "level_labels": {"pill": {"0": "non-users", "1": "users"}, "band": {"y": "the young"}},
}
COMPARE = {"kind": "compare", "exposure": "pill", "adjust": ["band"]}


def study(analysis=COMPARE, **sections):
    return wide(PEOPLE, time={"unit": "years"}, analyses={"a": analysis}, **sections)


def cells(result):
    layout = main_table(with_labels(result._contents), "a")[1]
    return [layout.headings, *layout.lines("")]


def test_labels_reach_sentences_methods_and_plots_but_not_the_tables():
    result = persontime.run(study(**LABELS))
    said = " ".join(findings(result._contents))
    assert re.search(r"For users, the rate of influenza was .* the rate for non-users, adjusted for age group", said)
    assert "between levels of the pill" in " ".join(methods(result._contents))
    assert result.plot("a").axes[0].get_title("left") == "influenza by the pill"
    assert result == persontime.run(study())


def test_a_label_may_be_any_text(tmp_path):
    labels = {"pill": "events", "band": "events", "flu": "^.*$"}
    result = persontime.run(study({"by": ["pill", "band"]}, labels=labels))
    assert "^.*$" in result.report(tmp_path / "report.html").read_text()


def test_the_labels_of_a_stata_file_are_used(tmp_path):
    pyreadstat.write_dta(PEOPLE.to_pandas(), tmp_path / "people.dta", column_labels={"band": "Age group"})
    keys = study({"by": ["band"]}) | {"persons": {"file": tmp_path / "people.dta", "entry": "entry", "exit": "exit"}}
    assert "for Age group = y" in findings(persontime.run(keys)._contents)[1]


@pytest.mark.parametrize("analysis", [COMPARE, {"kind": "poisson", "formula": "pill + band"}])
def test_the_main_table_has_counts_rates_and_both_ratios(analysis):
    result = persontime.run(study(analysis, **LABELS))
    headings, others, users = cells(result)
    assert headings[1:4] + headings[5:] == [
        *("Persons", "Events", "Person-years", "Crude rate ratio (95% CI)", "Adjusted rate ratio (95% CI)")
    ]
    assert others == ["non-users", "150", "15", "1,425", "10.5", "1 (reference)", "1 (reference)"]
    assert users[:5] == ["users", "250", "70", "2,150", "32.6"]
    # (70 / 2150) / (15 / 1425)
    assert users[5].startswith("3.09 (")
    assert users[6] == "{:.2f} ({:.2f} to {:.2f})".format(*result["a"].select("estimate", "lower", "upper").row(0))


def test_a_risk_difference_is_in_points_in_the_text_and_in_the_table():
    text = repr(persontime.run(study({"kind": "compare_risks", "exposure": "pill"})))
    assert "The difference was 18.0 percentage points" in text
    assert re.search(r"risk_difference +18.0 points", text)
    assert re.search(r" 70 +28.0%", text)


def test_an_adjusted_ratio_has_its_e_value():
    result = persontime.run(study())
    ratio, lower = result["a"].select("estimate", "lower").row(0)
    expected = [each + math.sqrt(each * (each - 1)) for each in (ratio, lower)]
    assert result["a_e_values"].select("e_value", "e_value_of_limit").row(0) == pytest.approx(expected)
    reverse = persontime.run(study(COMPARE | {"reference": 1}))
    assert reverse["a_e_values"].select("e_value", "e_value_of_limit").row(0) == pytest.approx(expected)
    assert "a_e_values" not in persontime.run(study(COMPARE | {"adjust": []}))


def test_the_word_document_has_real_tables_and_figures(tmp_path):
    result = persontime.run(study(**LABELS))
    document = docx.Document(result.write(tmp_path / "out", word=True) / "report.docx")
    assert [[cell.text for cell in row.cells] for row in document.tables[0].rows] == cells(result)
    captions = [each.text for each in document.paragraphs if each.style.name == "Caption"]
    assert [text.partition(".")[0] for text in captions] == ["Figure 1", "Figure 2", "Table 1", "Figure 3"]
    assert len(document.inline_shapes) == 3


@pytest.mark.parametrize(
    ("sql", "words"),
    [
        ("on <> 'off'", "on is not off"),
        ("code LIKE 'I21%' OR code NOT IN ('a b', 'c')", "code begins with I21 or code is not in ('a b', c)"),
        ("age >= 65 AND died IS NOT NULL", "age is at least 65 and died is not empty"),
        ("code LIKE 'I_1%'", "code matches I_1%"),
    ],
)
def test_a_condition_is_told_in_words(sql, words):
    assert in_words(sql) == words


@pytest.fixture(scope="module")
def claims(tmp_path_factory):
    folder = tmp_path_factory.mktemp("claims")
    path = persontime.simulate(folder, persons=800, format="csv")
    (folder / "bleeds.csv").write_text("K92.2\nK25*\n")
    text = (
        path.read_text()
        .partition("[analyses")[0]
        .replace("code = 'K92.2'\"", 'code IN bleeds"\ncode_lists.bleeds = "bleeds.csv"')
    )
    text += '[covariates.seen]\nfile = "diagnoses.csv"\nat = "diagnosed"\nwithin = "90 days"\n'
    return path, text + '[analyses.a]\nkind = "compare"\nexposure = "drug_a"\n'


def run_with(claims, more="", change=("", "")):
    path, text = claims
    path.write_text(text.replace(*change) + more)
    return persontime.run(path)


def test_the_methods_give_each_definition_and_the_design_its_windows(claims):
    result = run_with(claims)
    said = " ".join(methods(result._contents))
    assert (
        'The records of bleed were the rows of diagnoses.csv in which code is in bleeds, dated by "diagnosed".' in said
    )
    assert "The code list bleeds (bleeds.csv) held K92.2, K25*." in said
    drawn = {window.title: (window.start, window.end) for window in windows(result.manifest["study"])}
    assert drawn["Covariates: seen"] == (-90, 0)
    assert drawn["Follow-up"] == (0, math.inf)


def test_each_variant_gives_what_the_changed_study_would_from_one_reading(claims, monkeypatch):
    opened, scan = [], Reader._scan
    monkeypatch.setattr(
        Reader, "_scan", lambda self, place, *rest: opened.append(place.file) or scan(self, place, *rest)
    )
    variants = '[variants.lag]\nexposures.drug_a.lag = "20 days"\n'
    variants += "[variants.other]\nexposures.drug_a.where = \"drug = 'drug_b'\"\n"
    result = run_with(claims, variants)
    assert len(opened) == len(set(opened))
    table = result["a_variants"]
    assert table.filter(variant="main").drop("variant").equals(result["a"])
    for name, change in {
        "lag": ("[exposures.drug_a]", '[exposures.drug_a]\nlag = "20 days"'),
        "other": ("drug = 'drug_a'", "drug = 'drug_b'"),
    }.items():
        assert table.filter(variant=name).drop("variant").equals(run_with(claims, change=change)["a"])
    assert table.filter(measure="rate_ratio")["estimate"].n_unique() == 3
    assert [each.get_text() for each in result.plot("a_variants").axes[0].get_yticklabels()] == ["main", "lag", "other"]


def test_a_variant_can_remove_a_section_and_has_its_own_warnings():
    variants = {"all": {"censor": {"early": False}}, "ahead": {"population": {"where": "onset IS NOT NULL"}}}
    result = persontime.run(study({}, censor={"early": {"at": 2}}, variants=variants))
    assert result["a_variants"].select("variant", "person_time").rows() == [
        ("main", 800),
        ("all", 3575),
        ("ahead", 170),
    ]
    assert result.warnings[0].startswith("[variants.ahead] [population] where")


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (
            {"variants": {"x": {"outcomes": {"flu": {"repeats": True}}}}},
            "[variants.x] [outcomes.flu] repeats: unknown key",
        ),
        ({"variants": {"x": {"analyses": {"a": {"per": 10}}}}}, "cannot change analyses.a.per"),
        ({"variants": {"main": {}}}, "Rename this variant"),
        ({"variants": {"x": {}}, "disclosure": {}}, "cannot go with [disclosure]"),
    ],
)
def test_a_mistaken_variant_is_refused(sections, message):
    assert message in refusal(study(**sections))


def test_a_notebook_can_plot_the_table_of_rates_and_complete_names():
    rates = persontime.rates(PEOPLE, entry="entry", exit="exit", at="onset", by="band", time_unit="years", per=100)
    assert "per 100 person-years" in persontime.plot(rates.head(1)).axes[0].get_xlabel().replace("\n", " ")
    result = persontime.run(study())
    assert result._ipython_key_completions_() == list(result)
    assert ".to_pandas()" in result._repr_html_()


def test_a_variant_with_another_reference_is_not_drawn_as_the_same_comparison():
    variants = {"turned": {"analyses": {"a": {"reference": 1}}}, "young": {"population": {"where": "band = 'y'"}}}
    result = persontime.run(study(variants=variants))
    assert set(result["a_variants"]["variant"]) == {"main", "turned", "young"}
    assert [each.get_text() for each in result.plot("a_variants").axes[0].get_yticklabels()] == ["main", "young"]
    assert "turned" not in " ".join(findings(result._contents))
    assert any(each.startswith("[variants.turned] compares other groups") for each in result.warnings)


def test_labels_that_name_nothing_are_pointed_out():
    assert not [each for each in persontime.run(study(**LABELS)).notes if "labels]" in each]
    result = persontime.run(study(labels={"flue": "x"}, level_labels={"pill": {"1": "users", "7": "others"}}))
    assert [each for each in result.warnings if each.startswith("[labels] flue: nothing") and '"flu"' in each]
    assert [each for each in result.notes if 'no table has the level "7".' in each]
    assert "the same label" in refusal(study(level_labels={"pill": {"0": "all", "1": "all"}}))
