"""A reader who knows how the tables were made tries to work out what is hidden.

The reader's unknowns are the counts of the finest cross of all columns, of which every cell of every table is a sum.
It shares no relation with the product, and solves in whole numbers.
"""

import itertools

import numpy as np
import polars as pl
import pytest
from scipy.optimize import LinearConstraint, milp

import persontime

LEAST = 5
# Towns lie within counties, and grades within bands. Persons who opted out are only in the ledger.
KINDS = pl.DataFrame(
    [
        (town, town // 2, sex, grade, grade // 2, out)
        for town, sex, grade, out in itertools.product(range(6), "FM", range(4), (0, 1))
    ],
    ["town", "county", "sex", "grade", "band", "out"],
    orient="row",
)
DESIGNS = {
    "one table": [(["town"], None)],
    "both margins": [(["town", "sex"], None), (["town"], None), (["sex"], None)],
    "crossing": [(["town", "sex"], None), (["sex", "grade"], None)],
    "nested columns": [(["town"], None), (["county"], None), (["county", "sex"], None)],
    "nested twice": [(["county", "grade"], None), (["town", "band"], None)],
    "a condition": [(["town"], None), (["town"], "sex = 'F'")],
    "conditions that divide": [(["town"], "sex = 'F'"), ([], "sex = 'M'")],
    "three that divide": [([], "county = 0"), ([], "county = 1"), (["sex"], "county = 2")],
    "either condition": [(["town"], "sex = 'F' OR grade = 0"), (["town", "sex"], None)],
    "nested conditions": [(["sex"], "town >= 1"), (["sex"], "town >= 2")],
}


def population(seed):
    random = np.random.default_rng(seed)
    weight = random.choice([0.1, 0.5, 3], 6)[KINDS["town"]] * np.where(KINDS["out"], 0.03, 1)
    people = KINDS[np.repeat(np.arange(KINDS.height), random.poisson(weight * 8) + 1 - KINDS["out"].to_numpy())]
    return people.with_columns(
        fell=pl.Series(random.random(people.height) < 0.25), left=random.integers(1, 99, people.height)
    )


def released(people, design):
    return persontime.run(
        {
            "time": {"unit": "days"},
            "persons": {"data": people, "entry": 0, "exit": "left"},
            "population": {"where": "out = 0"},
            "outcomes": {"fall": {"at": "left", "where": "fell"}},
            "analyses": {f"t{n}": {"by": by, "where": where} for n, (by, where) in enumerate(design)},
            "disclosure": {"min_events": LEAST, "min_persons": LEAST},
        }
    )


def cells(result, design):
    """Each row of each table, and the kinds of person that it counts."""
    inside = pl.col("out") == 0
    rules = {"recorded": pl.col("out") >= 0, "where": ~inside, "at_risk": inside}
    rows = [(row, rules[row["rule"]]) for row in result.ledger.iter_rows(named=True) if row["rule"] in rules]
    for n, (by, where) in enumerate(design):
        for row in result[f"t{n}"].iter_rows(named=True):
            tests = [inside, pl.sql_expr(where or "TRUE"), *(pl.col(name) == row[name] for name in by)]
            rows.append((row, pl.all_horizontal(tests)))
    return [row for row, _ in rows], np.array([KINDS.select(test).to_series() for _, test in rows], float)


def most(target, known):
    found = milp(-target, constraints=known, integrality=1)
    assert found.success
    return round(-found.fun)


def faults(people, result, design):
    rows, sums = cells(result, design)
    counts = people.group_by(KINDS.columns).agg(events=pl.col("fell").sum(), persons=pl.len())
    counts = KINDS.join(counts, on=KINDS.columns, how="left", maintain_order="left").fill_null(0)
    for measure in ("events", "persons"):
        truth = sums @ counts[measure].to_numpy()
        hidden = np.array([row["suppressed"] or row[measure] is None for row in rows])
        assert [row[measure] for row in rows] == [None if hide else n for hide, n in zip(hidden, truth, strict=True)]
        # The reader also knows which hidden cells are not zero. No cell is larger than a million.
        known = LinearConstraint(sums, np.where(hidden, truth > 0, truth), np.where(hidden, 1e6, truth))
        for cell, value, hide in zip(sums, truth, hidden, strict=True):
            if 0 < value < LEAST and (not hide or most(cell, known) < LEAST):
                yield f"a cell of {value} {measure} is seen to be small"
            elif hide and most(cell, known) == value == -most(-cell, known):
                yield f"a hidden cell is seen to have {value} {measure}"
        for (whole, a), (part, b) in itertools.permutations(zip(sums, truth, strict=True), 2):
            if (whole >= part).all() and 0 < a - b < LEAST and most(whole - part, known) < LEAST:
                yield f"{a} less {b} {measure} is seen to be small"


@pytest.mark.parametrize("seed", [0, 6])
@pytest.mark.parametrize("design", DESIGNS)
def test_no_hidden_count_can_be_worked_out_and_no_small_one_shown_to_be_small(design, seed):
    people = population(seed)
    assert list(faults(people, released(people, DESIGNS[design]), DESIGNS[design])) == []


def test_the_reader_does_work_out_a_cell_that_has_no_complement(monkeypatch):
    monkeypatch.setattr("persontime.disclosure.suppression.Numbers.protect", lambda *_, **__: None)
    people, design = population(0), DESIGNS["both margins"]
    assert list(faults(people, released(people, design), design))
