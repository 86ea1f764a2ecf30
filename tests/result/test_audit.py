"""An auditor that knows every sum between the counts reads protected results, and must learn nothing.

`PERSONTIME_EXAMPLES=long` audits 500 drawn studies.
"""

import csv
import os

import numpy as np
import polars as pl
import pytest
from support.auditor import audit
from support.protected_studies import draw, truth_of

import persontime

SEEDS = range(500 if os.environ.get("PERSONTIME_EXAMPLES") == "long" else 7)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_auditor_finds_nothing_in_a_drawn_study(seed, tmp_path):
    study, people = draw(seed)
    result = persontime.run(study)
    assert set(study["analyses"]) <= set(result)
    assert audit(result.write(tmp_path / "out"), truth_of(study, people)) == []


def truth_of_towns(file):
    """Everyone enters on day 0, and has at most one record."""
    people = pl.read_csv(file)

    def truth(table, row):
        day = people["dx" if "dx" in people else "stroke"]
        ill = day.is_not_null()
        earlier = (day <= 0).fill_null(False)
        if row["outcome"] in ("isch", "bleed"):
            ill &= (people["type"] == row["outcome"]).fill_null(False)
        everyone, nobody = np.ones(len(ill), bool), np.zeros(len(ill), bool)
        if table != "ledger":
            town = people["town"] == row["town"]
            return {"persons": town, "cases" if "cases" in row else "events": town & ill}
        persons, events = {
            "recorded": (everyone, ill),
            "unobserved": (nobody, ill & earlier),
            "prevalent": (ill & earlier, nobody),
            "after_event": (ill & ~earlier & (day < people["left"]).fill_null(False), nobody),
            "at_risk": (~(ill & earlier), ill & ~earlier),
        }[row["rule"]]
        return {"persons": persons, "events": events}

    return truth


@pytest.fixture(params=["outcome-subtypes", "prevalence-and-ledger"])
def leak(request, shared, tmp_path):
    """A study from which a subtraction can give a small count: its folder of results, and the truth."""
    folder = shared / "leaks" / request.param
    return persontime.run(folder / "study.toml").write(tmp_path / "out"), truth_of_towns(next(folder.glob("*.csv")))


def test_no_count_follows_from_the_ledger_or_from_another_outcome(leak):
    assert audit(*leak) == []


def test_the_auditor_finds_the_small_count_once_the_rows_that_shield_it_are_shown(leak):
    folder, truth = leak
    file = next(file for file in folder.glob("*.csv") if file.stem != "ledger")
    rows = list(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))
    for row in rows:
        counts = {column: sum(adds) for column, adds in truth(file.stem, row).items()}
        row |= counts if min(counts.values()) >= 5 else {}
    pl.DataFrame([{column: str(value) for column, value in row.items()} for row in rows]).write_csv(file)
    assert any("is seen to be small" in fault for fault in audit(folder, truth))


def test_the_auditor_finds_what_follows_when_only_small_counts_are_hidden(monkeypatch, tmp_path):
    monkeypatch.setattr("persontime.result.disclosure.suppression.Numbers.protect", lambda *_, **__: None)
    study, people = draw(2)
    faults = audit(persontime.run(study).write(tmp_path / "out"), truth_of(study, people))
    assert any("is seen to be small" in fault for fault in faults)
    assert any("is hidden, and is seen to be" in fault for fault in faults)
