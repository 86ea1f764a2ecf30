"""The cohort of tests/analyses/weighted/answers.R, its weights, and R's answers."""

import json
from pathlib import Path

import polars as pl

import persontime

FOLDER = Path(__file__).parents[1] / "analyses" / "weighted"
R = json.loads((FOLDER / "answers.json").read_text(encoding="utf-8"))
PERSONS = pl.read_csv(FOLDER / "persons.csv")
_MODEL = {"exposure": "treated", "formula": "years + sex"}
WEIGHTS = {
    "ate": _MODEL,
    "att": _MODEL | {"target": "att"},
    "overlap": _MODEL | {"target": "overlap"},
    "capped": _MODEL | {"truncate": 0.05},
    "pairs": _MODEL | {"kind": "matching"},
    "triples": _MODEL | {"kind": "matching", "ratio": 2, "caliper": 0.1, "exact": "sex"},
    "staying": {
        "kind": "censoring",
        "censor": "dropout",
        "formula": "treated * ill",
        "stabilize": "treated",
        "every": "10 days",
    },
}


def study(weights, analyses, *, death="competing", persons=PERSONS, **sections):
    """Every analysis gets the weights that are named. `death` is "competing", or "censor"."""
    names = ["ate", "staying"] if weights == "both" else [weights] if weights else []
    ended = {fate: {"at": "time", "where": f"fate = '{fate}'"} for fate in ("onset", "died", "left")}
    keys = {
        "time": {"unit": "days", "end": 100},
        "persons": {"data": persons.with_columns(born=-pl.col("lived")), "id": "id", "entry": 0, "birth": "born"},
        "outcomes": {"flu": ended["onset"]},
        "censor": {"dropout": ended["left"]},
        "exposures": {"ill": {"start": "worse"}},
        "weights": {name: WEIGHTS[name] for name in names},
        "analyses": {name: {"unit": "days", "per": 1, "weights": names} | keys for name, keys in analyses.items()},
    }
    keys.setdefault(death, {})["death"] = ended["died"]
    return keys | sections


def run(weights, death="competing", **analysis):
    return persontime.run(study(weights, {"a": analysis}, death=death))
