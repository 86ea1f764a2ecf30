"""A simulated study that uses every kind of analysis, for tests of where and how a study runs."""

import tomllib

from polars.testing import assert_frame_equal

import persontime

SECTIONS = """
[exposures.dose]
kind = "cumulative"
file = "fills.parquet"
start = "filled"
supply = "days_supply"
breaks = [0, 90]
unit = "days"

[outcomes.visit]
file = "diagnoses.parquet"
at = "diagnosed"
repeat = true
clean_window = "14 days"

[events.diagnosis]
file = "diagnoses.parquet"
at = "diagnosed"

[events.confirmed]
events = "diagnosis"
count = 2
within = "2 years"

[censor.confirmed]
events = "confirmed"
outcomes = ["bleed"]

[covariates]
charlson = { file = "diagnoses.parquet", at = "diagnosed", code = "code", codes = "charlson_icd10" }
supply = { file = "fills.parquet", at = "filled", measure = "mean", value = "days_supply", breaks = [0, 45] }
entry_age = { measure = "age" }
frail = { expression = "charlson > 0 OR (entry_age >= 80 AND sex = 'F')" }

[exclude.frail]
where = "frail"

[states.care]
initial = "well"
absorbing = ["dead"]
to.treated = { file = "fills.parquet", at = "filled" }
to.dead = { file = "deaths.parquet", at = "died" }

[exposures.refill]
kind = "windows"
file = "fills.parquet"
at = "filled"
windows.soon = ["0 days", "20 days"]

[scales.period]
kind = "calendar"
every = 1

[scales.season]
kind = "season"
breaks = [4, 10]

[weights]
alike = { exposure = "sex", formula = "entry_age" }
pairs = { kind = "matching", exposure = "sex", formula = "entry_age" }
staying = { kind = "censoring", censor = "confirmed", formula = "sex", every = "1 year" }

[analyses]
hazards = { kind = "cox", formula = "drug_a + entry_age", strata = ["sex"], effectiveness = true }
weighted_rates = { kind = "compare", outcome = "bleed", exposure = "sex", weights = ["alike", "staying"] }
weighted_hazards = { kind = "cox", outcome = "bleed", formula = "sex", weights = "pairs" }
weighted_risk = { kind = "risk", outcome = "bleed", by = ["sex"], times = [1], weights = ["pairs", "staying"] }
history = { kind = "rates", by = ["supply"] }
rates = { kind = "rates", by = ["dose", "age", "sex"] }
effect = { kind = "compare", exposure = "drug_a", adjust = ["sex"] }
standard = { kind = "standardize", over = "age", standard = "european_2013" }
smr = { kind = "smr", reference = { file = "reference.csv", rate = "rate", per = 1000, match = { age = "age" } } }
model = { kind = "poisson", outcome = "visit", formula = "drug_a + sex", ci_method = "robust" }
risk = { kind = "risk", outcome = "bleed", by = ["sex"], times = [1, 2] }
risks = { kind = "compare_risks", outcome = "bleed", exposure = "sex", time = 1 }
prevalence = { kind = "prevalence", every = "1 years" }
moves = { kind = "transitions", states = "care" }
series = { kind = "self_controlled", outcome = "visit", formula = "refill + season" }
trend = { kind = "trend", outcome = "visit", along = "period" }
units = { kind = "funnel", outcome = "bleed", among = "supply" }
bias = { kind = "bias", outcome = "bleed", exposure = "drug_a" }
adherence = { kind = "adherence", exposure = "drug_a" }
table_1 = { kind = "baseline", exposure = "sex", variables = ["age", "drug_a", "id"] }
sample = { kind = "nested_case_control", outcome = "bleed", exposure = "drug_a", match = ["sex"] }
"""


def everything(folder, persons=600, **options):
    """The path of the study, with its data beside it."""
    study = persontime.simulate(folder, persons=persons, format="parquet", **options)
    (folder / "reference.csv").write_text("age,rate\n0,5\n50,20\n")
    study.write_text(study.read_text().partition("[analyses")[0] + SECTIONS)
    return study


def with_sources(study, source):
    """The study as a dict, in which `source(path)` gives the keys that take the place of each `file`."""

    def changed(keys):
        own = {key: changed(value) if isinstance(value, dict) else value for key, value in keys.items()}
        if "file" in own:
            path = study.parent / own.pop("file")
            own |= source(path) if path.suffix == ".parquet" else {"file": path}
        return own

    return changed(tomllib.loads(study.read_text()))


def with_members(keys, design):
    """The study as a dict, as a matched cohort or with a follow-up after each diagnosis."""
    sections = {
        "matched": {"exposure": "drug_a", "comparators": 2, "match": ["sex", "charlson"]},
        "each_event": {"events": "diagnosis", "length": "1 year"},
    }
    analyses = {name: each for name, each in keys["analyses"].items() if "weights" not in each}
    return keys | {"population": {design: sections[design]}, "analyses": analyses, "weights": {}}


def protected(study, monkeypatch):
    """The study under `[disclosure]`, which is made to sweep a sample first as it does for a large one."""
    monkeypatch.setattr("persontime.disclosure.atoms._LEAST_SAMPLE", 1)
    keys = with_sources(study, lambda path: {"file": path})
    analyses = {name: keys["analyses"][name] for name in ("effect", "risks", "moves", "adherence")}
    analyses["effect"] |= {"outcome": "bleed"}
    return keys | {"analyses": analyses, "weights": {}, "disclosure": {}}


def assert_identical(found, wanted, rounded=()):
    """The same notes, and the same tables: to the last bit, or to the ninth digit if weighted or named in `rounded`."""
    assert list(found) == list(wanted)
    for name in wanted:
        if name.startswith(("weighted", "alike", "pairs", "staying", *rounded)):
            assert_frame_equal(found[name], wanted[name], rel_tol=1e-9, abs_tol=1e-12)
        else:
            assert found[name].write_csv() == wanted[name].write_csv(), name
    assert found.notes == wanted.notes
