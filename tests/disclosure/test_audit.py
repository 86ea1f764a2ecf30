"""An auditor that knows every sum between the counts reads protected results, and must learn nothing.

`PERSONTIME_EXAMPLES=long` audits 500 drawn studies.
"""

import os

import polars as pl
import pytest
from support.auditor import audit
from support.protected_studies import draw, truth_of

import persontime

SEEDS = range(500 if os.environ.get("PERSONTIME_EXAMPLES") == "long" else 8)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_auditor_finds_nothing_in_a_drawn_study(seed, tmp_path):
    study, people = draw(seed)
    result = persontime.run(study)
    assert set(study["analyses"]) <= set(result)
    assert audit(result.write(tmp_path / "out"), truth_of(study, people)) == []


def towns(counts):
    """Each town has 200 persons. It is given how many of them have a stroke of each type, on day 50."""
    rows = [
        (town, kind, None if kind is None else 50)
        for town, types in counts.items()
        for kind, count in (types | {None: 200 - sum(types.values())}).items()
        for _ in range(count)
    ]
    return pl.DataFrame(rows, {"town": pl.String, "type": pl.String, "day": pl.Int64}, orient="row")


def subtypes():
    """In Eke, 16 strokes less 14 clots give 2 bleeds."""
    people = towns({"Aby": {"clot": 60, "bleed": 20}, "Bro": {"clot": 40, "bleed": 9}, "Eke": {"clot": 14, "bleed": 2}})
    outcomes = {"stroke": {"at": "day"}} | {
        kind: {"at": "day", "where": f"type = '{kind}'"} for kind in ("clot", "bleed")
    }
    return people, {"outcomes": outcomes, "analyses": {"table": {"kind": "rates", "by": "town"}}}


def prevalent_cases():
    """The ledger's 148 records, less the 83 and 62 cases of the other towns, give the 3 of Eke."""
    people = towns({"Aby": {"clot": 83}, "Bro": {"clot": 62}, "Eke": {"clot": 3}}).with_columns(day=-pl.col("day"))
    return people, {"outcomes": {"stroke": {"at": "day"}}, "analyses": {"table": {"kind": "prevalence", "by": "town"}}}


def audit_of_towns(people, sections, folder):
    def truth(table, row):
        ill = people["type"].is_not_null() if row["outcome"] == "stroke" else people["type"].eq_missing(row["outcome"])
        if table != "ledger":
            town = people["town"] == row["town"]
            return {"persons": town, "cases" if "cases" in row else "events": town & ill}
        earlier, nobody = ill & (people["day"] < 0).fill_null(False), ill & False
        persons, events = {
            "recorded": (~nobody, ill),
            "unobserved": (nobody, earlier),
            "prevalent": (earlier, nobody),
            "after_event": (ill & ~earlier, nobody),
            "at_risk": (~earlier, ill & ~earlier),
        }[row["rule"]]
        return {"persons": persons, "events": events}

    study = {"time": {"unit": "days"}, "persons": {"data": people, "entry": 0, "exit": 100}, "disclosure": {}}
    return audit(persontime.run(study | sections).write(folder / "out"), truth)


@pytest.fixture
def only_small_counts_hidden(monkeypatch):
    monkeypatch.setattr("persontime.disclosure.suppression.Numbers.protect", lambda *_, **__: None)


@pytest.mark.parametrize("leak", [subtypes, prevalent_cases])
def test_no_count_follows_from_another_outcome_or_from_the_ledger(leak, tmp_path):
    assert audit_of_towns(*leak(), tmp_path) == []


@pytest.mark.parametrize("leak", ["outcome-subtypes", "prevalence-and-ledger"])
def test_the_shared_leaks_are_closed(shared, leak):
    """Eke's small count needs a second hidden town, in each outcome that adds up to one that is shown."""
    result = persontime.run(shared / "leaks" / leak / "study.toml")
    hidden = result[next(iter(result))].filter("suppressed").select("outcome", "town").rows()
    outcomes = ("isch", "bleed") if leak == "outcome-subtypes" else ("diabetes",)
    assert hidden == [(outcome, town) for outcome in outcomes for town in ("Dal", "Eke")]


def test_a_few_prevalent_cases_cost_rows_of_the_ledger_and_none_of_an_analysis():
    """The ledger's row of those at risk is the total of each table, and would take a row of each with it."""
    people = pl.DataFrame({"n": range(400)}).with_columns(
        age=40 + pl.col("n") % 19,
        day=pl.when(pl.col("n") < 3).then(-1).when(pl.col("n") < 98).then(5),
    )
    study = {
        "time": {"unit": "years"},
        "persons": {"data": people, "birth": "0 - age", "entry": 0, "exit": 9},
        "outcomes": {"stroke": {"at": "day"}},
        "scales": {"band": {"kind": "age", "breaks": [40, 55]}},
        "analyses": {"by_age": {"by": "band"}},
        "disclosure": {},
    }
    result = persontime.run(study)
    assert result["ledger"].filter("suppressed")["rule"].to_list() == ["recorded", "unobserved", "prevalent"]
    assert not result["by_age"]["suppressed"].any()


@pytest.mark.usefixtures("only_small_counts_hidden")
@pytest.mark.parametrize(("leak", "fault"), [(subtypes, "events is 2"), (prevalent_cases, "cases is 3")])
def test_the_auditor_finds_each_leak_when_only_small_counts_are_hidden(leak, fault, tmp_path):
    assert any(f"{fault}, and is seen to be small" in found for found in audit_of_towns(*leak(), tmp_path))


@pytest.mark.usefixtures("only_small_counts_hidden")
def test_the_auditor_finds_what_follows_in_a_drawn_study_when_only_small_counts_are_hidden(tmp_path):
    study, people = draw(2)
    faults = audit(persontime.run(study).write(tmp_path / "out"), truth_of(study, people))
    assert any("is small, and is seen to be" in fault for fault in faults)
    assert any("is hidden, and is seen to be" in fault for fault in faults)
