"""Computes estimates again from rounded counts, since the exact ones would give the counts away."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import polars as pl

from persontime.analyses.findings import Table
from persontime.result.disclosure.release import ReleasedTable
from persontime.stats.estimate import UNKNOWN, Estimate
from persontime.stats.proportions import proportion_limits
from persontime.stats.rate_comparison import compare_rates
from persontime.stats.rates import rate_limits
from persontime.stats.risk_comparison import compare_risks, fisher_p

Values = dict[str, Any]
_SIDES = ("unexposed", "exposed")


def recomputed(table: ReleasedTable, exact: Table, counts: ReleasedTable | None) -> Table:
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
    """The formulas that a shape can name. Each takes a row with rounded counts, and the exact row."""

    def __init__(self, table: ReleasedTable, counts: ReleasedTable | None) -> None:
        self._table, self._counts, self._ci_method = table, counts, table.method.ci_method
        self._per, self._confidence = table.table.per or 1, table.table.confidence or 0.95
        self._compared: dict[tuple[Any, ...], dict[tuple[str | None, str], Estimate]] = {}

    def estimates(self, row: Values, exact: Values) -> Values:
        shape = self._table.shape
        found = getattr(self, f"_{shape.formula}")(row, exact) if shape.formula and not self._table.is_adjusted else {}
        for name, (part, whole) in shape.quotients.items():
            if name in self._table.amounts:
                found |= _over([name], [row[part] * (self._per if whole == shape.counts[0].time else 1)], row[whole])
        return found

    def _is_robust(self, row: Values) -> bool:
        return row.get("outcome") in self._table.method.robust

    def _count_limits(self, row: Values, exact: Values, count: str, estimate: str) -> tuple[float, float]:
        method = {None: "exact", "robust": "exact", "wald": "log_wald"}.get(self._ci_method)
        lower, upper = map(float, rate_limits(row[count], 1, method or self._ci_method, self._confidence))
        if not (self._is_robust(row) and exact[estimate] and exact["upper"]):
            return lower, upper
        # Robust limits do not follow from the counts, so they keep their ratio to the estimate, roughly.
        low, high = (float(f"{exact[limit] / exact[estimate]:.2g}") * row[count] for limit in ("lower", "upper"))
        return min(lower, low), max(upper, high)

    def _rate(self, row: Values, exact: Values) -> Values:
        counts = row["events"], *self._count_limits(row, exact, "events", "rate")
        return _over(("rate", "lower", "upper"), counts, row["person_time"] / self._per)

    def _smr(self, row: Values, exact: Values) -> Values:
        counts = row["observed"], *self._count_limits(row, exact, "observed", "smr")
        excess = [count - row["expected"] for count in counts]
        return (
            _over(("smr", "lower", "upper"), counts, row["expected"])
            | _over(("excess_rate", "excess_lower", "excess_upper"), excess, row["person_time"] / self._per)
            | {"p": None}
        )

    def _prevalence(self, row: Values, _: Values) -> Values:
        return self._share("prevalence", row["cases"], row["persons"])

    def _risk(self, row: Values, _: Values) -> Values:
        return self._share("risk", row["events"], row["persons_at_risk"])

    def _share(self, name: str, part: int, whole: int) -> Values:
        if not whole:
            return {}
        lower, upper = proportion_limits(part, whole, self._ci_method or "wilson", self._confidence)
        return {name: part / whole, "lower": float(lower), "upper": float(upper)}

    def _attack_rates(self, row: Values, _: Values) -> Values:
        cases, persons = ([row[f"{side}_{count}"] for side in _SIDES] for count in ("cases", "persons"))
        found = _over(["case_share"], cases[1:], sum(cases)) if self._is_two_sided(row) else {}
        if not all(persons):
            return found
        ratio = compare_risks(_column(cases), _column(persons), 0, self._confidence)[1, "risk_ratio"]
        return found | asdict(ratio) | {"risk_ratio": ratio.estimate, "p": min(fisher_p(cases, persons), 1.0)}

    def _is_two_sided(self, row: Values) -> bool:
        return sum(1 for _ in _rows_like(self._table.table, row, self._table.key_columns("exposure"))) == 1

    def _rate_ratio(self, row: Values, _: Values) -> Values:
        events, time = ([row[f"{side}_{amount}"] for side in _SIDES] for amount in ("events", "time"))
        found = compare_rates(_column(events), _column(time), 0, self._ci_method, self._confidence)
        ratio = found.get((1, "rate_ratio"), UNKNOWN)
        return asdict(ratio) | {"rate_ratio": ratio.estimate}

    def _comparison(self, row: Values, _: Values) -> Values:
        if self._is_robust(row) or self._counts is None:
            return {}
        keys = self._table.key_columns()
        if (group := tuple(row[key] for key in keys)) not in self._compared:
            cells = list(_rows_like(self._counts.table, row, keys))
            self._compared[group] = self._compare(self._counts, cells, row["reference"])
        found = self._compared[group].get((self._table.level(row), row["measure"]))
        if found and row["measure"] == "rate_difference":
            found = found.through(lambda rate: rate * self._per)
        return asdict(found) if found else {}

    def _compare(
        self, counts: ReleasedTable, cells: list[Values], reference: str
    ) -> dict[tuple[str | None, str], Estimate]:
        columns = counts.shape.counts[0]
        size = str(columns.time or columns.persons)
        cells = [cell for cell in cells if cell[size]]
        levels = [counts.level_among(cell, self._table) for cell in cells]
        if reference not in (names := [level or "(empty)" for level in levels]):
            return {}
        events, sizes = (_column([cell[name] for cell in cells]) for name in ("events", size))
        found = (
            compare_rates(events, sizes, names.index(reference), self._ci_method or "exact", self._confidence)
            if columns.time
            else compare_risks(events, sizes, names.index(reference), self._confidence)
        )
        return {(levels[level], measure): estimate for (level, measure), estimate in found.items()}


def _rows_like(table: Table, row: Values, keys: Sequence[str]) -> Iterator[Values]:
    return (other for other in table.frame.iter_rows(named=True) if all(other[key] == row[key] for key in keys))


def _over(names: Sequence[str], amounts: Sequence[float], size: float) -> Values:
    return {name: amount / size for name, amount in zip(names, amounts, strict=True)} if size else {}


def _column(values: Sequence[float]) -> list[list[float]]:
    """Levels in one stratum."""
    return [[value] for value in values]
