"""What each row of docs/validation.md compares, by the text of the row's first cell.

R's answers, and the cohorts that it simulated, are those recorded beside the tests of each analysis.
"""

import json
from pathlib import Path

import polars as pl
from support import weighted_cohort
from support.studies import counted, wide

import persontime
from persontime import calc

TESTS = Path(__file__).parents[1]
ADJUSTED = TESTS / "analyses" / "adjusted"
EXAMPLES = Path(persontime.__file__).parent / "examples"
COUNTS, REPEATED, CURVES, MODELS, COX = (
    json.loads((TESTS / name).read_text(encoding="utf-8"))
    for name in (
        "stats/comparisons.json",
        "analyses/compare_cohort.json",
        "analyses/risks.json",
        "analyses/adjusted/answers.json",
        "analyses/cox/answers.json",
    )
)
LIMITS = ("lower", "upper")
ESTIMATE = ("estimate", *LIMITS)


def first(table, columns=ESTIMATE, /, **levels):
    return (table.filter(**levels) if levels else table).select(columns).row(0)


def recorded(answers, columns=ESTIMATE, row=0):
    return [answers[column][row] for column in columns]


def with_limits(estimate):
    return estimate.estimate, estimate.lower, estimate.upper


def fluoroscopy():
    counts = {"events": 41, "person_time": 28010, "reference_events": 15, "reference_person_time": 19017}
    return calc.compare_rates(**counts, unit="years", per=1)


def persons_a_group(**design):
    return [calc.power(rate=0.10, exposed_rate=0.25, per=1, unit="years", power=0.8, **design).exposed.persons]


def newcombe():
    return calc.compare_risks(cases=56, persons=70, reference_cases=48, reference_persons=80).risk_difference


def cox(weights):
    return weighted_cohort.run(weights, kind="cox", formula="treated + ill + years")


def doctors():
    return persontime.run(EXAMPLES / "british-doctors" / "study.toml")["model"]


# Our figures. The published ones stand on the page alone.
PUBLISHED = {
    "Rate ratio of 41 in 28,010 years to 15 in 19,017": lambda: with_limits(fluoroscopy().rate_ratio),
    "Their difference, per year": lambda: [fluoroscopy().rate_difference.estimate],
    "Their attributable fraction among the exposed": lambda: [fluoroscopy().attributable_fraction_exposed.estimate],
    "Their population attributable fraction": lambda: [fluoroscopy().population_attributable_fraction.estimate],
    "Smoking among British doctors, by a Poisson model": lambda: first(doctors(), "estimate", term="smoker"),
    "Risk difference of 56 in 70 and 48 in 80": lambda: with_limits(newcombe()),
    "Persons a group for rates of 0.25 and 0.10, followed to the event": lambda: persons_a_group(follow_up="unlimited"),
    "The same, in a study of five years": lambda: persons_a_group(accrual="5 years", follow_up="0 years"),
}


def one_rate():
    answer = COUNTS["rates"][2]
    rate = calc.rate(events=answer["events"], person_time=87, unit="years", per=1, confidence=0.9).rate
    return (rate.lower, rate.upper), answer["exact"]


def one_proportion(method):
    answer = COUNTS["proportions"][2]
    share = calc.proportion(cases=answer["cases"], persons=answer["persons"], ci_method=method).proportion
    return (share.lower, share.upper), answer[method]


def repeated(**analysis):
    return persontime.run(counted(pl.DataFrame(REPEATED["persons"]), analyses={"a": analysis}))


def by_dose(**keys):
    return repeated(kind="compare", exposure="dose", **keys)


def top_dose(**keys):
    return first(by_dose(**keys)["a"].filter(measure="rate_ratio").tail(1))


def dose_test(name):
    tests = by_dose(adjust="site", ci_method="wald")["a_tests"]
    return first(tests.filter(test=name).tail(1), "statistic"), [REPEATED[name]]


def adjusted(**analysis):
    study = {
        "time": {"unit": "years"},
        "persons": {"file": ADJUSTED / "persons.csv", "id": "id", "birth": "born", "entry": "entry", "exit": "exit"},
        "outcomes": {"attack": {"file": ADJUSTED / "events.csv", "at": "at", "repeat": True}},
        "scales": {"age": {"kind": "age", "breaks": [0, 50, 60, 70]}, "year": {"kind": "calendar", "every": 10}},
        "analyses": {"a": analysis},
    }
    return persontime.run(study)["a"]


def model(answer, formula, **keys):
    return first(adjusted(kind="poisson", formula=formula, **keys)), recorded(MODELS[answer])


def smr():
    rates = {"file": ADJUSTED / "reference.csv", "rate": "rate", "per": 1000, "match": ["age", "year", "sex"]}
    table = adjusted(kind="smr", reference=rates, by="smoker", ci_method="exact")
    return first(table, ("expected", *LIMITS)), recorded(MODELS["smr"], ("expected", *LIMITS))


def standardized():
    cells = {"file": ADJUSTED / "cells.csv", "events": "event", "person_time": "time"}
    standard = {"file": ADJUSTED / "standard.csv", "weight": "weight"}
    analysis = {"kind": "standardize", "by": "smoker", "over": ["age", "sex"], "standard": standard}
    table = persontime.run({"cells": cells, "analyses": {"a": analysis}})["a"]
    return first(table, ("rate", *LIMITS)), recorded(MODELS["standardized"], ("rate", *LIMITS))


def in_days(people, analysis, **sections):
    return persontime.run(wide(people, time={"unit": "days"}, analyses={"a": {"unit": "days", **analysis}}, **sections))


def risk(answer, competing, **keys):
    onset = pl.when(pl.col("fate") == 1).then("time")
    people = pl.DataFrame(CURVES["cohort"]).with_columns(entry=0, exit="time", birth=-pl.col("age"), onset=onset)
    death = {"death": {"at": "exit", "where": "fate = 2"}} if competing else {}
    table = in_days(people, {"kind": "risk", **keys}, competing=death)["a"]
    return first(table, ("risk", *LIMITS)), recorded(CURVES[answer], ("risk", *LIMITS), row=1)


def pooled_risks(measure):
    people = pl.DataFrame(CURVES["cohort"]).with_columns(entry=0, exit=20, onset=pl.when(pl.col("ill") == 1).then(10))
    table = in_days(people, {"kind": "compare_risks", "exposure": "arm", "adjust": "old"})["a"]
    return first(table, measure=measure), CURVES["closed"][f"pooled_{measure}"]


def occupation():
    stays = pl.DataFrame(CURVES["stays"])
    moves = {"data": stays.filter(pl.col("to") != "cens"), "at": "exit", "value": "to"}
    result = in_days(
        stays.group_by("id").agg(entry=0, exit=pl.max("exit")),
        {"kind": "transitions", "states": "health", "times": 15},
        states={"health": {"initial": "well", "absorbing": "dead", **moves}},
        outcomes={},
    )
    ours = first(result["a_occupation"], ("probability", *LIMITS), state="ill")
    return ours, recorded(CURVES["occupation"]["ill"], ("p", *LIMITS))


def whole_risk_sets():
    patients = EXAMPLES / "stanford-heart" / "patients.csv"
    sampled = {"exposure": "transplant", "adjust": "surgery", "scale": "since_entry", "controls": 103}
    study = {
        "persons": {"file": patients, "id": "id", "entry": "accepted", "exit": "last_seen"},
        "outcomes": {"death": {"where": "died = 1", "at": "last_seen"}},
        "exposures": {"transplant": {"start": "transplanted"}},
        "analyses": {"a": {"kind": "nested_case_control", **sampled}},
    }
    return first(persontime.run(study)["a"]), first(
        pl.read_csv(TESTS / "cohort/individuals" / "answers.csv"), model="breslow"
    )


# Our figures and R's.
RECORDED = {
    "Exact 90% limits of a rate": one_rate,
    "Wilson limits of a proportion": lambda: one_proportion("wilson"),
    "Exact limits of a proportion": lambda: one_proportion("exact"),
    "Rate, robust limits": lambda: (
        first(repeated(ci_method="robust", per=1)["a"], ("rate", *LIMITS)),
        REPEATED["robust_rate"],
    ),
    "Rate ratio, exact limits": lambda: (top_dose(ci_method="exact"), REPEATED["exact_ratio"]),
    "Rate ratio, robust limits": lambda: (top_dose(ci_method="robust"), REPEATED["robust_ratios"][1]),
    "Mantel-Haenszel rate ratio": lambda: (top_dose(adjust="site", ci_method="wald"), REPEATED["adjusted_ratio"]),
    "Chi-squared for homogeneity": lambda: dose_test("homogeneity"),
    "Chi-squared for trend": lambda: dose_test("trend"),
    "Standardized rate": standardized,
    "Expected events, and the limits of the SMR": smr,
    "Poisson model": lambda: model("interaction", "smoker * sex + age + C(clinic)"),
    "Poisson model, robust limits": lambda: model("robust", "smoker + age", ci_method="robust"),
    "Quasi-Poisson model": lambda: model("quasi", "smoker + age", family="quasi_poisson", split_by=["sex", "clinic"]),
    "Negative binomial model": lambda: model("negative_binomial", "smoker + bmi", family="negative_binomial"),
    "Kaplan-Meier risk": lambda: risk("kaplan_meier", competing=False, times=25),
    "Risk with a competing event": lambda: risk("aalen_johansen", competing=True, times=25),
    "The same by age, with late entry": lambda: risk("by_age", competing=True, times=40, scale="age", start=8),
    "Mantel-Haenszel risk ratio": lambda: pooled_risks("risk_ratio"),
    "Mantel-Haenszel odds ratio": lambda: pooled_risks("odds_ratio"),
    "Probability of being in a state": occupation,
    "Case-control odds ratio from whole risk sets": whole_risk_sets,
    "Cox model with a changing exposure": lambda: (first(cox(None)["a"], term="ill"), COX["efron"][3:6]),
    "Weighted Cox model, robust limits": lambda: (first(cox("ate")["a"]), COX["weighted"][:3]),
    "Chi-squared for proportional hazards": lambda: (
        cox(None)["a_tests"]["statistic"][-1:],
        COX["proportional_hazards"][-1:],
    ),
    "Rate ratio after propensity matching": lambda: (
        first(weighted_cohort.run("pairs", kind="compare", exposure="treated")["a"]),
        weighted_cohort.R["pairs rate_ratio"],
    ),
    "Risk weighted for treatment and censoring": lambda: (
        first(weighted_cohort.run("both", "censor", kind="risk", by="treated", times=50)["a"], ("risk", *LIMITS)),
        weighted_cohort.R["both kaplan_meier"],
    ),
}

AT_RISK = ("ledger.some", ("events", "person_time"), {"rule": "at_risk"})

# An acceptance case, its expected file, the columns, and the levels that pick the row.
CASES = {
    "Diet and heart disease: rate ratio adjusted for age": (
        "diet",
        "adjusted.some",
        ESTIMATE,
        {"measure": "rate_ratio"},
    ),
    "Nickel refiners: SMR of lung cancer": ("nickel", "overall", ("smr", *LIMITS), {}),
    "Nickel refiners: person-years": ("nickel", "overall", ("person_time",), {}),
    "Danish diabetes: rate ratio of death on insulin": ("danish-diabetes", "model.some", ESTIMATE, {"term": "insulin"}),
    "Danish diabetes: standardized rate of women": ("danish-diabetes", "standardized", ("rate", *LIMITS), {"sex": "F"}),
    "rhDNase trial: infections on placebo": ("rhdnase", "rates", ("rate", *LIMITS), {"trt": 0}),
    "Gammopathy: progression of women by 20 years": ("mgus", "risk", ("risk",), {"sex": "F", "time": 20}),
    "Down syndrome: standardized rate": ("down-syndrome", "gamma", ("rate", *LIMITS), {}),
    "IncidencePrevalence, case 9: events and days": ("darwin-09", *AT_RISK),
    "IncidencePrevalence, case 35: events and days": ("darwin-35", *AT_RISK),
    "CohortIncidence, case 4: events and days": ("ohdsi-04", *AT_RISK),
    "CohortIncidence, case 12: events and days": ("ohdsi-12", *AT_RISK),
}


def of_case(shared, case, expected, columns, levels):
    """Our figures for an acceptance case, and those that it expects."""
    folder = shared / "cases" / case
    ours = persontime.run(folder / "study.toml")[expected.removesuffix(".some")]
    theirs = pl.read_csv(folder / "expected" / f"{expected}.csv")
    return first(ours, columns, **levels), first(theirs, columns, **levels)
