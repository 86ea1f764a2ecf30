from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

import persontime
from persontime.result.contents import Contents

# Markup, a formula that Matplotlib could not set, and a name that a legend would drop.
AWKWARD = ["<script>alert(1)</script>", r"$\nosuch$", "_x =SUM(A1)"]


def cohort(size=600):
    """A simulated cohort in which every name and level that a user chooses is awkward."""
    draw = np.random.default_rng(7).integers

    def days(numbers):
        return pl.Series(np.datetime64("2000-01-01") + numbers.astype("timedelta64[D]"))

    entry = draw(0, 700, size)
    ill = entry + draw(1, 6000, size)
    persons = {
        "id": [f"PERSON{n}" for n in range(size)],
        "born": days(-draw(30 * 365, 60 * 365, size)),
        "entry": days(entry),
        "exit": days(entry + draw(400, 3000, size)),
        "ill": days(ill),
        "well": days(ill + draw(20, 400, size)),
        "dosed": days(entry + draw(1, 3000, size)),
        "<b>$g_$": [AWKWARD[n] for n in draw(0, 3, size)],
        "site": [f"site {n:02}" for n in draw(0, 20, size)],
    }
    return {
        "title": '<img src=x onerror="alert(1)"> $x$ & co',
        "persons": {"data": pl.DataFrame(persons), "id": "id", "birth": "born", "entry": "entry", "exit": "exit"},
        "outcomes": {"$^$ <i>": {"at": "ill"}},
        "exposures": {"drug": {"start": "dosed", "length": "2 years"}},
        "scales": {
            "age": {"kind": "age", "every": 10},
            "year": {"kind": "calendar", "every": 2},
            "week": {"kind": "calendar", "every": 1, "unit": "weeks"},
        },
        "states": {"course": {"initial": "$_$", "to": {"ill": {"at": "ill"}, "$_$": {"at": "well"}}}},
    }


@pytest.fixture(scope="session")
def awkward():
    return AWKWARD


@pytest.fixture(scope="session")
def study():
    group = "<b>$g_$"
    return cohort() | {
        "analyses": {
            "by_age": {"by": ["age", group]},
            "sites": {"by": ["site"]},
            "surface": {"by": ["age", "year"]},
            "weekly": {"by": ["week", "drug"]},
            "effect": {"kind": "compare", "exposure": group, "adjust": ["age"]},
            "risk": {"kind": "risk", "by": [group], "times": [2, 4]},
            "prevalence": {"kind": "prevalence", "at": [date(year, 1, 1) for year in (2002, 2003, 2005, 2006)]},
            "moves": {"kind": "transitions", "states": "course"},
            "bias": {"kind": "bias", "exposure": "drug"},
            "sampled": {"kind": "nested_case_control", "exposure": "drug", "controls": 2, "seed": 1},
        }
    }


@pytest.fixture(scope="session")
def result(study):
    return persontime.run(study)


@pytest.fixture(scope="session")
def contents(result):
    return result._contents


@pytest.fixture(scope="session")
def suppress():
    """Hides the numbers of some rows of some tables, as disclosure control does."""

    def hidden(table, rows):
        kept = {*table.by, "time", "level", "at"}
        amounts = [name for name, kind in table.frame.schema.items() if kind.is_numeric() and name not in kept]
        frame = table.frame.with_columns(suppressed=rows)
        return replace(table, frame=frame.with_columns(pl.when(~pl.col("suppressed")).then(pl.col(amounts))))

    def suppress(contents, **rows):
        tables = {name: hidden(contents.tables[name], chosen) for name, chosen in rows.items()}
        return Contents(contents.tables | tables, contents.notes, contents.about)

    return suppress
