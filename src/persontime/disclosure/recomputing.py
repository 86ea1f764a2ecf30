"""Computes estimates again from rounded counts, since the exact ones would give the counts away."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple, replace
from typing import Any

import polars as pl

from persontime.disclosure.release import ReleasedTable
from persontime.stats.estimate import UNKNOWN, Estimate
from persontime.stats.proportions import proportion_limits
from persontime.stats.rate_comparison import compare_rates
from persontime.stats.rates import rate_limits
from persontime.stats.risk_comparison import compare_risks, fisher_p
from persontime.tables.protection import Quotient, Ratio
from persontime.tables.table import ResultTable

Values = dict[str, Any]


def recomputed(table: ReleasedTable, exact: ResultTable, counts: ReleasedTable | None) -> ResultTable:
    """A table with rounded counts, and each estimate that follows from them alone. `counts` is rounded too."""
    frame, formulas = table.table.frame, _Formulas(table, counts)
    if frame.is_empty():
        return table.table
    pairs = zip(frame.iter_rows(named=True), exact.frame.iter_rows(named=True), strict=True)
    rows = [row | formulas.estimates(row, exact_row) for row, exact_row in pairs]
    floats = [name for name in table.amounts if frame.schema[name].is_float()]
    columns = (pl.Series(name, [row[name] for row in rows], frame.schema[name]).fill_nan(None) for name in floats)
    return replace(table.table, frame=frame.with_columns(columns))


class _Formulas:
    """The estimates that a shape declares, from a row with rounded counts."""

    def __init__(self, table: ReleasedTable, counts: ReleasedTable | None) -> None:
        self._table, self._counts, self._ci_method = table, counts, table.method.ci_method
        self._per, self._confidence = table.table.per or 1, table.table.confidence or 0.95
        self._amounts = table.amounts
        self._compared: dict[tuple[Any, ...], dict[tuple[str | None, str], Estimate]] = {}

    def estimates(self, row: Values, exact: Values) -> Values:
        protection, adjusted = self._table.protection, self._table.is_adjusted
        found: Values = dict.fromkeys(protection.emptied)
        for quotient in protection.quotients:
            if quotient.only_with and row[quotient.only_with] is None:
                continue
            if quotient.columns[0] in self._amounts and (quotient.is_crude or not adjusted) and row[quotient.size]:
                found |= zip(quotient.columns, self._quotient(quotient, row, exact), strict=False)
        if protection.ratio and not adjusted:
            found |= self._ratio(protection.ratio, row)
        return found | (self._comparison(row) if protection.measure and not adjusted else {})

    def _is_robust(self, row: Values) -> bool:
        return row.get("outcome") in self._table.method.robust

    def _quotient(self, quotient: Quotient, row: Values, exact: Values) -> list[float]:
        count, size = row[quotient.count], row[quotient.size]
        if quotient.is_share:
            limits = proportion_limits(count, size, self._ci_method or "wilson", self._confidence)
            return [count / size, *map(float, limits)]
        counts = [count, *(self._count_limits(count, row, exact) if len(quotient.columns) > 1 else ())]
        per = self._per if any(quotient.size == each.time for each in self._table.protection.counts) else 1
        return [(each - (row[quotient.expected] if quotient.expected else 0)) / (size / per) for each in counts]

    def _count_limits(self, count: int, row: Values, exact: Values) -> tuple[float, float]:
        method = {"robust": "exact", "wald": "log_wald"}.get(self._ci_method or "", self._ci_method or "exact")
        lower, upper = map(float, rate_limits(count, 1, method, self._confidence))
        estimate, *limits = (exact[name] for name in self._table.protection.quotients[0].columns)
        if not (self._is_robust(row) and estimate and limits[1]):
            return lower, upper
        # Robust limits do not follow from the counts, so they keep their ratio to the estimate, roughly.
        low, high = (float(f"{limit / estimate:.2g}") * count for limit in limits)
        return min(lower, low), max(upper, high)

    def _ratio(self, ratio: Ratio, row: Values) -> Values:
        sides = self._table.protection.counts[1::-1]
        events, sizes = [row[str(side.events)] for side in sides], [row[str(s.time or s.persons)] for s in sides]
        found: Values = {}
        if ratio.share and sum(events):
            keys = self._table.key_columns(*(key for key in sides[0].keys if key in sides[1].keys))
            # With a third level, the events of all are not in the row.
            if len(list(_rows_like(self._table.table, row, keys))) == 1:
                found[ratio.share] = events[1] / sum(events)
        if sides[0].time:
            ratios = compare_rates(_column(events), _column(sizes), 0, self._ci_method or "exact", self._confidence)
            found |= zip(ratio.columns, astuple(ratios.get((1, "rate_ratio"), UNKNOWN)), strict=False)
        elif all(sizes):
            estimate = compare_risks(_column(events), _column(sizes), 0, self._confidence)[1, "risk_ratio"]
            found |= zip(ratio.columns, astuple(replace(estimate, p=min(fisher_p(events, sizes), 1.0))), strict=False)
        return found

    def _comparison(self, row: Values) -> Values:
        if self._is_robust(row) or self._counts is None:
            return {}
        keys, protection = self._table.key_columns(), self._table.protection
        if (group := tuple(row[key] for key in keys)) not in self._compared:
            cells = list(_rows_like(self._counts.table, row, keys))
            self._compared[group] = self._compare(self._counts, cells, row[str(protection.reference)])
        found = self._compared[group].get((self._table.level(row), row[str(protection.measure)]))
        if found and row[str(protection.measure)] == "rate_difference":
            found = found.through(lambda rate: rate * self._per)
        return asdict(found) if found else {}

    def _compare(
        self, counts: ReleasedTable, cells: list[Values], reference: str
    ) -> dict[tuple[str | None, str], Estimate]:
        columns = counts.protection.counts[0]
        size = str(columns.time or columns.persons)
        cells = [cell for cell in cells if cell[size]]
        levels = [counts.level_among(cell, self._table) for cell in cells]
        if reference not in (names := [level or "(empty)" for level in levels]):
            return {}
        events, sizes = (_column([cell[name] for cell in cells]) for name in (str(columns.events), size))
        found = (
            compare_rates(events, sizes, names.index(reference), self._ci_method or "exact", self._confidence)
            if columns.time
            else compare_risks(events, sizes, names.index(reference), self._confidence)
        )
        return {(levels[level], measure): estimate for (level, measure), estimate in found.items()}


def _rows_like(table: ResultTable, row: Values, keys: Sequence[str]) -> Iterator[Values]:
    return (other for other in table.frame.iter_rows(named=True) if all(other[key] == row[key] for key in keys))


def _column(values: Sequence[float]) -> list[list[float]]:
    """Levels in one stratum."""
    return [[value] for value in values]
