"""Runs a drawn study through the product, and sets the answer beside the reference's."""

from collections import defaultdict

import polars as pl
import pytest

import persontime
from reference.conditions import Condition
from reference.risks import risks

RISK_COLUMNS = {
    "": ["persons_at_risk", "events", "risk"],
    "_follow_up": ["persons", "censored_persons", "lost_persons"],
}


def with_frames(section, order=list):
    """The study with each list of rows as a table, its rows in some order."""
    if isinstance(section, Condition):
        return section.sql
    if not isinstance(section, dict):
        return section
    return {
        key: pl.DataFrame(order(value), infer_schema_length=None) if key == "data" else with_frames(value, order)
        for key, value in section.items()
    }


def sums(table, keys):
    rows = {
        tuple(row[key] for key in keys): (
            row["events"],
            pytest.approx(row["person_time"], rel=0, abs=1e-7),
            row["persons"],
        )
        for row in table.iter_rows(named=True)
    }
    assert len(rows) == table.height, "a cell appears twice"
    return rows


def risk_rows(result, name, by):
    keys, rows = ["outcome", *by, "time"], defaultdict(dict)
    for table, columns in RISK_COLUMNS.items():
        for row in result[name + table].iter_rows(named=True):
            rows[tuple(row[key] for key in keys)] |= {column: row[column] for column in columns}
    return {key: pytest.approx(row, abs=1e-12) for key, row in rows.items()}


def assert_agreement(drawn):
    result, expected = persontime.run(with_frames(drawn.study)), drawn.reference()
    ledger = {key: row for key, row in sums(result.ledger, ["outcome", "rule"]).items() if row != (0, 0, 0)}
    assert ledger == expected.ledger()
    for (name,), rows in result.ledger.drop_nulls("persons_left").group_by("outcome"):
        order = rows["rule"].to_list()
        assert rows["persons_left"].to_list() == [expected.persons_left(name, order, rule) for rule in order]
    assert_same_cells(drawn, result, expected)


def assert_same_cells(drawn, result, expected):
    for name, analysis in drawn.study["analyses"].items():
        if analysis["kind"] == "risk":
            assert risk_rows(result, name, analysis["by"]) == risks(expected, analysis), name
        else:
            cells = {key: cell.sums for key, cell in expected.cells(analysis["by"], analysis.get("where")).items()}
            assert sums(result[name], ["outcome", *analysis["by"]]) == cells, name
