"""Fits an outcome's Cox models, one for each combination of `by` levels, and gives their tables and notes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from persontime.analyses.cox.design import CoxDesign
from persontime.analyses.cox.model import CoxModel
from persontime.analyses.cox.rows import EventTimes, Passes, RowMaker
from persontime.analyses.cox.sums import RowSums
from persontime.analyses.cox.survey import ROWS
from persontime.analyses.models.design_matrix import Coefficient
from persontime.cohort.band_matching import listing
from persontime.cohort.cohort import Cohort
from persontime.stats.estimate import Estimate, Test

_TEXT, _WHOLE, _NUMBER = pl.String(), pl.Int64(), pl.Float64()
_COEFFICIENT = dict.fromkeys(Coefficient._fields, _TEXT)
_ESTIMATE = dict.fromkeys(("estimate", "lower", "upper"), _NUMBER)

Timed = Callable[[pl.DataFrame], pl.DataFrame]


@dataclass(frozen=True, eq=False)
class Fitted:
    """What one model found. It keeps none of its rows, so that only one model's are held at a time."""

    # Its `by` levels, each a series of one.
    group: Mapping[str, pl.Series]
    # The events and time at each level of each category; or in all, if there is none.
    levels: Sequence[tuple[Coefficient | None, int, float]]
    ratios: Sequence[tuple[Coefficient, Estimate]] = ()
    tests: Sequence[tuple[str | None, str, Test]] = ()
    # For each stretch of time: a coefficient, the first and the last tick, its ratio there, and its ratio overall.
    stretches: Sequence[tuple[Coefficient, int, int, Estimate, float | None]] = ()
    parameters: int = 0
    log_likelihood: float | None = None
    collinear: Sequence[Coefficient] = ()

    @classmethod
    def of(
        cls, design: CoxDesign, totals: pl.DataFrame, cohort: Cohort, timed: Timed, confidence: float, **options: bool
    ) -> Self:
        """The model of one row of the survey's `groups`. The options are those of `CoxModel`."""
        survey, names = design.survey, design.matrix.coefficients[1:]
        group = {name: totals[name] for name in survey.by}
        in_all = None, totals["events"].item(), timed(totals)["person_time"].item()
        levels = list(_levels(design, group, timed)) or [in_all]
        if not (names and totals["events"].item()):
            return cls(group, levels, [(name, Estimate(None, None, None)) for name in names])
        times = EventTimes.of(_of_group(design.totals["times"], group), survey.strata)
        maker = RowMaker(survey.time, group, design.terms, design.center, design.spread, times)
        sums = RowSums(Passes(maker, totals[ROWS].item(), cohort), times)
        model = CoxModel(sums, times, design.spread[1:], **options)
        # A level that has no time is 0 in every row.
        zero = (-design.center / design.spread)[1:]
        shown = np.flatnonzero((sums.lowest[1:] != zero) | (sums.highest[1:] != zero)).tolist()
        ratios = {column: model.ratio(column, confidence) for column in shown}
        terms = {term: [n - 1 for n in columns if n - 1 in shown] for term, columns in design.matrix.terms.items()}
        intervals = list(model.intervals())
        stretches = [
            (names[column], first, last, model.ratio(column, confidence, shift[column], share), ratios[column].estimate)
            for column in shown
            if math.isfinite(model.logs[column])
            for first, last, shift, share in intervals
        ]
        return cls(
            group,
            levels,
            [(names[column], ratio) for column, ratio in ratios.items()],
            list(model.tests(terms)),
            stretches,
            model.parameters,
            None if survey.time.weights else model.log_likelihood,
            [names[column] for column in shown if model.collinear[column]],
        )

    def troubles(self) -> Iterator[str]:
        """Names what could not be estimated, and why."""
        if not any(events for _, events, _ in self.levels):
            yield "there are no events, and so no estimates."
            return
        if self.collinear:
            yield (
                "these cannot be told apart from other terms, the strata or the time scale, or their reference has no "
                f"time, so they are empty: {listing(map(str, self.collinear))}. Remove a term, or choose another "
                "reference."
            )
        lost = [name for name, ratio in self.ratios if ratio.estimate in (None, 0, math.inf)]
        if lost := [name for name in lost if name not in self.collinear]:
            empty = [
                f"{level} (the reference)" if level.level_label == level.reference else str(level)
                for level, events, _ in self.levels
                if level and not events
            ]
            cause = f"there are no events at {listing(empty)}" if empty else "some terms tell who has the next event"
            yield (
                f"{cause}. So these ratios are 0, infinite or empty: {listing(map(str, lost))}. Merge levels, or "
                "choose a reference that has events."
            )


@dataclass(frozen=True, eq=False)
class FittedTables:
    """The tables of an outcome's models. `groups` has the `by` levels of each."""

    groups: Sequence[pl.Series]
    models: Sequence[Fitted]

    def ratios(self) -> pl.DataFrame:
        """The hazard ratios."""
        schema = _COEFFICIENT | _ESTIMATE | {"p": _NUMBER}
        return self._table(lambda model: [(*name, *astuple(ratio)) for name, ratio in model.ratios], schema)

    def counts(self) -> pl.DataFrame:
        """The observed events and time."""
        schema = _COEFFICIENT | {"events": _WHOLE, "person_time": _NUMBER}
        rows = self._table(lambda model: [(*(name or (None,) * 4), *sums) for name, *sums in model.levels], schema)
        return rows.drop("reference")

    def tests(self) -> pl.DataFrame:
        """The tests of the terms, of the model, and of proportional hazards."""
        schema = {"term": _TEXT, "test": _TEXT, "statistic": _NUMBER, "df": _WHOLE, "p": _NUMBER}
        return self._table(lambda model: [(term, name, *astuple(test)) for term, name, test in model.tests], schema)

    def summary(self) -> pl.DataFrame:
        """What models are compared by."""

        def row(model: Fitted) -> list[tuple[Any, ...]]:
            likelihood = model.log_likelihood
            return [(model.parameters, None if likelihood is None else 2 * (model.parameters - likelihood))]

        return self._table(row, {"parameters": _WHOLE, "aic": _NUMBER})

    def over_time(self) -> pl.DataFrame:
        """The ratios in stretches of time, which are given in ticks."""

        def rows(model: Fitted) -> list[tuple[Any, ...]]:
            return [(*name, a, b, *astuple(ratio)[:3], overall) for name, a, b, ratio, overall in model.stretches]

        return self._table(
            rows, _COEFFICIENT | {"from_time": _WHOLE, "to_time": _WHOLE} | _ESTIMATE | {"overall": _NUMBER}
        )

    def _table(
        self, rows: Callable[[Fitted], list[tuple[Any, ...]]], schema: Mapping[str, pl.DataType]
    ) -> pl.DataFrame:
        numbered = [(number, row) for number, model in enumerate(self.models) for row in rows(model)]
        numbers = pl.Series([number for number, _ in numbered], dtype=pl.Int64)
        own = pl.DataFrame([row for _, row in numbered], dict(schema), orient="row")
        return pl.DataFrame([*(column.gather(numbers) for column in self.groups), *own.get_columns()])


def _of_group(cells: pl.DataFrame, group: Mapping[str, pl.Series]) -> pl.DataFrame:
    return cells.filter(*(cells[name].eq_missing(level) for name, level in group.items())) if group else cells


def _levels(
    design: CoxDesign, group: Mapping[str, pl.Series], timed: Timed
) -> Iterator[tuple[Coefficient | None, int, float]]:
    for category in design.categories:
        name = category.levels.split.name
        sums = timed(_of_group(design.totals[f"terms/{name}"], group)).select(name, "events", "person_time").rows()
        for index, events, time in sorted((category.levels.values.index(level), *rest) for level, *rest in sums):
            yield category.coefficient(index, True), events, time
