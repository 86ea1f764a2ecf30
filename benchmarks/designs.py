"""Matched cohorts, weights, case series and trends, against plain rates and at ten times the size."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks import data, ours
from benchmarks.measure import against_base, function, in_turns

_SCORE = {"exposure": "smoker", "formula": "sex + bmi"}
_WEIGHTED = {"main": {"kind": "compare", "exposure": "smoker", "weights": "score"}}
_WINDOWS = {"kind": "windows", "at": "started", "windows": {"early": ["0 days", "30 days"]}}
_TREND = {"kind": "trend", "along": "year"}
_DESIGNS: dict[str, dict[str, Any]] = {
    "rates": {},
    "matched cohort": {
        "population": {"matched": {"exposure": "drug", "comparators": 10, "match": ["sex"]}},
        "analyses": {"main": {"kind": "compare", "exposure": "matched", "weights": "matched"}},
    },
    "propensity weights": {"weights": {"score": _SCORE}, "analyses": _WEIGHTED},
    "propensity matching": {"weights": {"score": _SCORE | {"kind": "matching"}}, "analyses": _WEIGHTED},
    "case series": {
        "exposures": {"drug": _WINDOWS},
        "outcomes": {"ill": {"at": "fell_ill"}},
        "analyses": {"main": {"kind": "self_controlled", "formula": "drug"}},
    },
}


def with_persontime(persons: int, design: str) -> tuple[float, list[Any]]:
    """A registry in which 2% start a drug, 5% fall ill and about a quarter smoke."""
    random = np.random.default_rng(4)

    def sometime(share: float) -> pl.Expr:
        days = (pl.col("exit") - pl.col("entry")).dt.total_days() * pl.Series(random.random(persons))
        return pl.when(pl.Series(random.random(persons) < share)).then(pl.col("entry") + pl.duration(days=days.floor()))

    bmi = random.normal(26, 4, persons)
    smoker = (random.logistic(size=persons) > 1 + (bmi - 26) / 10).astype(np.int8)
    table = data.registry(persons).with_columns(started=sometime(0.02), fell_ill=sometime(0.05), bmi=bmi, smoker=smoker)
    study = {
        "persons": {"data": table, "id": "id", "birth": "born", "entry": "entry", "exit": "exit"},
        "outcomes": {"death": {"where": "died = 1", "at": "exit"}},
        "exposures": {"drug": {"start": "started"}},
        "analyses": {"main": {"kind": "rates", "by": ["drug", "sex"]}},
    }
    return ours.timed_run(study | _DESIGNS[design])[0], []


def with_joinpoints(most: int) -> tuple[float, list[Any]]:
    """One series of 50 years."""
    years = np.arange(1970, 2020)
    deaths = np.random.default_rng(5).poisson(1000 + 300 * np.sin(years / 3))
    cells = {"data": {"year": years, "deaths": deaths, "residents": [10**6] * 50}, "events": "deaths"}
    study = {"cells": cells | {"population": "residents"}, "analyses": {"main": _TREND | {"max_joinpoints": most}}}
    return ours.timed_run(study)[0], []


def measure(folder: Path, scale: float) -> None:
    """Prints the ratios. These tasks have no peer that does the same, so no answers are compared."""
    persons = int(5_000_000 * scale)
    runs = in_turns(
        *(function(with_persontime, size, design) for design in _DESIGNS for size in (persons, persons // 10))
    )
    for design, large, small in list(zip(_DESIGNS, runs[::2], runs[1::2], strict=True))[1:]:
        most = 3 if design == "matched cohort" else None
        against_base(f"{design.capitalize()}, {persons:,} persons, against rates", large, runs[0], most)
        against_base("The same, against a tenth of the persons", large, small, 12)
    five, none = in_turns(function(with_joinpoints, 5), function(with_joinpoints, 0))
    against_base("Five joinpoints in 50 years, against none", five, none)
