"""The tables and notes of an outcome's models, of which there is one for each combination of `by` levels."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import polars as pl

from persontime.analyses.models.design_matrix import Category, Coefficient
from persontime.analyses.models.inference import Model
from persontime.analyses.models.terms import Terms
from persontime.analyses.shared.grouping import grouped
from persontime.analyses.shared.weighted import WEIGHTED_EVENTS, WEIGHTED_TICKS, WEIGHTED_TIME
from persontime.cohort.band_matching import listing
from persontime.cohort.tallies import TICKS
from persontime.engine.arrays import Ints
from persontime.notes import Note
from persontime.stats.estimate import Estimate

_TEXT, _WHOLE, _NUMBER = pl.String(), pl.Int64(), pl.Float64()
_LEVEL = dict.fromkeys(Coefficient._fields[:3], _TEXT)


@dataclass(frozen=True, eq=False)
class Fitted:
    """The models, the `by` levels of each, and the model of each cell. `timed` turns ticks into person-time."""

    terms: Terms
    groups: pl.DataFrame
    group: Ints
    models: Sequence[Model]
    timed: Callable[[pl.DataFrame], pl.DataFrame]

    @property
    def _weighted(self) -> bool:
        return WEIGHTED_TICKS in self.terms.cells.columns

    def _sums(self, cells: pl.DataFrame, keys: Sequence[str]) -> tuple[pl.DataFrame, Ints]:
        """The `events` and `person_time` of each combination of keys, any weighted ones, and the row of each cell."""
        sums, row = grouped(cells, keys, ["events", TICKS, *(WEIGHTED_EVENTS, WEIGHTED_TICKS) * self._weighted])
        return self.timed(sums).select(
            *keys, "events", "person_time", *(WEIGHTED_EVENTS, WEIGHTED_TIME) * self._weighted
        ), row

    def ratios(self) -> pl.DataFrame:
        """The rate ratios."""
        rows = [
            (number, *self.terms.design.coefficients[column], *astuple(model.ratio(column)))
            for number, model in enumerate(self.models)
            for column in _shown(model)
        ]
        return self._keyed(
            rows, _LEVEL | {"reference": _TEXT} | dict.fromkeys(("estimate", "lower", "upper", "p"), _NUMBER)
        )

    def counts(self) -> pl.DataFrame:
        """The events and time at each level of each category; the totals if there is none."""
        rows = [
            (number, *(level or (None,) * 3)[:3], *sums)
            for number in range(len(self.models))
            for level, sums in self._levels(number)
        ]
        weighted = dict.fromkeys((WEIGHTED_EVENTS, WEIGHTED_TIME) * self._weighted, _NUMBER)
        return self._keyed(rows, _LEVEL | {"events": _WHOLE, "person_time": _NUMBER} | weighted)

    def tests(self) -> pl.DataFrame:
        """The tests of the terms and of the fit."""
        rows = [
            (number, term, name, *astuple(test))
            for number, model in enumerate(self.models)
            for term, name, test in model.tests(self.terms.design.terms)
            # Weighted sums are no Poisson counts, so their fit cannot be judged as such.
            if term or not self._weighted
        ]
        return self._keyed(rows, {"term": _TEXT, "test": _TEXT, "statistic": _NUMBER, "df": _WHOLE, "p": _NUMBER})

    def summary(self) -> pl.DataFrame:
        """What models are compared by."""
        rows = []
        for number, model in enumerate(self.models):
            fit, mixed = model.fit, model.family == "negative_binomial"
            parameters = fit.rank + mixed
            aic = None if model.family == "quasi_poisson" else 2 * parameters - 2 * fit.log_likelihood
            judged = (None,) * 3 if self._weighted else (model.dispersion, fit.alpha if mixed else None, aic)
            rows.append((number, parameters, *judged))
        return self._keyed(rows, {"parameters": _WHOLE} | dict.fromkeys(("dispersion", "alpha", "aic"), _NUMBER))

    def predicted(self, keys: Sequence[str], per: float) -> pl.DataFrame:
        """The fitted rate of each combination of levels that has time, beside what was observed."""
        patterns, pattern = self._sums(self.terms.cells, keys)
        rates: dict[int, Estimate] = {}
        for number, model in enumerate(self.models):
            own, first = np.unique(pattern[self.group == number], return_index=True)
            rates.update(zip(own, model.rates(first.tolist()), strict=True))
        numbers = [astuple(rates[n].through(lambda rate: rate * per))[:3] for n in range(patterns.height)]
        fitted = pl.DataFrame(numbers, dict.fromkeys(("rate", "lower", "upper"), _NUMBER), orient="row")
        return patterns.hstack(fitted)

    def notes(self, outcome: str, key_path: str) -> list[Note]:
        """Names what could not be estimated, and why."""
        notes = list(self.terms.notes)
        for number, model in enumerate(self.models):
            levels = "".join(f", {name} {self.groups[name][number]}" for name in self.groups.columns)
            notes += [
                Note.of("model", f'{key_path}: for "{outcome}"{levels}, {said}')
                for said in self._troubles(number, model)
            ]
        return notes

    def _troubles(self, number: int, model: Model) -> Iterator[str]:
        fit = model.fit
        lost = listing(str(self.terms.design.coefficients[n]) for n in _shown(model) if not fit.support.finite[n])
        if not fit.support.cells.any():
            yield "there are no events, and so no estimates."
            return
        if lost and not fit.support.cells.all():
            empty = [
                f"{level} (the reference)" if level.level_label == level.reference else str(level)
                for level, sums in self._levels(number)
                if level and not sums[0]
            ]
            yield (
                f"there are no events at {listing(empty) or 'some combinations of levels'}. So these ratios are 0, "
                f"infinite or empty: {lost}. Merge levels, or choose a reference that has events."
            )
        elif lost:
            yield (
                f"these cannot be told apart from other terms, or their reference has no time, so they are empty: "
                f"{lost}. Remove a term, or choose another reference."
            )
        if model.family == "quasi_poisson" and model.dispersion is None:
            yield "the model fits every cell, so there is no dispersion and there are no limits. Add split_by."
        if model.family == "negative_binomial" and not fit.alpha:
            yield "the counts vary no more than Poisson counts do, so the model is the Poisson model."

    def _levels(self, number: int) -> Iterator[tuple[Coefficient | None, Sequence[float]]]:
        cells = self.terms.cells.filter(self.group == number)
        categories: Sequence[Category | None] = self.terms.categories or [None]
        for category in categories:
            keys = [category.levels.split.name] if category else []
            sums = self._sums(cells, keys)[0].rows()
            if category is None:
                yield None, sums[0]
                continue
            for index, *own in sorted((category.levels.values.index(level), *rest) for level, *rest in sums):
                yield category.coefficient(index, True), own

    def _keyed(self, rows: Sequence[tuple[Any, ...]], schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
        """Rows that each begin with the number of their model, as a table that begins with its `by` levels."""
        numbers = pl.Series([row[0] for row in rows], dtype=pl.Int64)
        own = pl.DataFrame([row[1:] for row in rows], dict(schema), orient="row")
        return pl.DataFrame([*(column.gather(numbers) for column in self.groups.get_columns()), *own.get_columns()])


def _shown(model: Model) -> list[int]:
    """The columns other than the intercept, less those of levels that have no time."""
    return [int(column) for column in np.flatnonzero(model.fit.design.any(axis=0)) if column]
