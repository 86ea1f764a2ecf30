"""Directly standardized rates and prevalence."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import polars as pl
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from persontime.analyses import contributions
from persontime.analyses.analysis import repeats, stacked
from persontime.analyses.contributions import CELLS, Contributions, Parts, PartsJob, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.prevalence.analysis import Prevalence
from persontime.analyses.prevalence.tables import PREVALENCE
from persontime.analyses.prevalence.tally import AT, tally_prevalence
from persontime.analyses.shared.contrasts import Level, Levels, groups, measures_table
from persontime.analyses.shared.ratios import GivesRatios
from persontime.analyses.shared.sandwich import sandwich
from persontime.analyses.shared.tables import COMPARISON
from persontime.analyses.standardize.admitted_ages import (
    admitted_ages,
    age_band,
    notched_ages,
    overlap,
    unseen_ages,
    with_ages_seen,
)
from persontime.analyses.standardize.standards import OWN, SHIPPED, Alignment, StandardTable, weights_of
from persontime.analyses.standardize.stratified import PROPORTION, RATE, StandardizedMeasure, Stratified
from persontime.analyses.standardize.tables import PREVALENCE_COMPARISON, STANDARDIZED, STRATA
from persontime.cohort.band_matching import Band
from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import Totals
from persontime.errors import did_you_mean
from persontime.stats.arrays import divide
from persontime.stats.estimate import UNKNOWN, Estimate
from persontime.stats.standardized import StandardizedMethod, WeightedProportions, WeightedRates
from persontime.study.mistakes import KeyMistake
from persontime.study.section import Duration, Moment, Names, listed
from persontime.tables.shape import Shape
from persontime.tables.table import ResultTable

_LIMITS = {
    "fay_feuer": "gamma limits (Fay and Feuer 1997)",
    "tiwari": "modified gamma limits (Tiwari et al. 2006)",
    "dobson": "the limits of Dobson et al. (1991)",
}
_OF_PREVALENCE = ("at", "every", "whole_period")

Weighted = WeightedRates | WeightedProportions
Standard = Annotated[
    Annotated[str, Tag("name")] | Annotated[StandardTable, Tag("own table")],
    Discriminator(lambda value: "name" if isinstance(value, str) else "own table"),
]


class Standardize(GivesRatios):
    """Rates or prevalence as they would be in a standard population."""

    shapes: ClassVar = (STANDARDIZED, PREVALENCE, COMPARISON, STRATA)
    runs_on_cells: ClassVar = True

    kind: Literal["standardize"] = "standardize"
    over: Annotated[Names, Field(min_length=1)]
    """The splits to standardize over, such as age, or age and sex."""
    standard: Standard
    """`who_2000_2025`, `segi_1960`, `european_1976`, `european_2013` or `us_2000`; `study` for the study's own
    population; or a table, `{ file, weight }`, with a column named like each split in `over`."""
    age_range: Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=1, max_length=2)] | None = None
    """The youngest and oldest age to include, on the first split in `over`: `[35, 64]`, or `[65]` for 65 and over."""
    exposure: str | None = None
    """A split whose levels are compared, by ratios and differences in a second table."""
    reference: Level | None = None
    """The level that the others are compared with. By default the unexposed, the lowest band, or the first."""
    ci_method: StandardizedMethod | None = None
    """The confidence limits of rates. By default `fay_feuer`."""
    measure: Literal["rate", "prevalence"] = "rate"
    """What is standardized."""
    at: Annotated[list[Moment], BeforeValidator(listed), Field(min_length=1)] | None = None
    """The dates of point prevalence. Without `at` or `every`, it is period prevalence."""
    every: Duration | None = None
    """Point prevalence at this interval."""
    whole_period: bool = False
    """For period prevalence, count only persons who are present throughout the period."""
    detail: bool = False
    """Whether to add a table with the weight and the counts of each stratum."""

    @model_validator(mode="after")
    def _check_the_standard(self) -> Self:
        if isinstance(self.standard, StandardTable):
            for name in set(self.standard.match) - set(self.over):
                raise KeyMistake(("standard", "match"), f'"{name}" is not in over. {did_you_mean(name, self.over)}')
        elif self.standard not in (*SHIPPED, OWN):
            advice = did_you_mean(self.standard, [*SHIPPED, OWN])
            raise KeyMistake(
                "standard", f'is no standard. {advice} For a file, write {{ file = "...", weight = "..." }}.'
            )
        elif self.standard != OWN and len(self.over) > 1:
            raise KeyMistake("over", f'"{self.standard}" has weights by age only. Use a file, or standard = "{OWN}".')
        if self.age_range and self.age_range != sorted(self.age_range):
            raise KeyMistake("age_range", "should have the youngest age first.")
        return self

    @model_validator(mode="after")
    def _check_the_other_keys(self) -> Self:
        for name in self.over:
            if name in self._rows or self.over.count(name) > 1:
                raise KeyMistake("over", f'"{name}" is named twice among over, by and exposure. Remove one.')
        if self.reference is not None and self.exposure is None:
            raise KeyMistake("reference", "needs exposure, the split whose levels are compared.")
        if self.measure == "prevalence" and self.ci_method:
            raise KeyMistake("ci_method", "is for rates. Prevalence has Korn-Graubard limits. Remove it.")
        for key in _OF_PREVALENCE:
            if self.measure == "rate" and getattr(self, key):
                raise KeyMistake(key, 'needs measure = "prevalence".')
        if self.measure == "prevalence":
            self._prevalence()
        return self

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"exposure": [self.exposure] if self.exposure else [], "over": self.over}

    @property
    def is_robust_for_members(self) -> bool:
        return self.measure == "rate"

    def job(self, cohort: Cohort, key_path: str) -> Job:
        # A mistake in the standard shows before the data are swept.
        weights_of(self.standard, cohort.named(self.over), cohort, key_path)
        job = super().job(cohort, key_path) if self.measure == "rate" else self._prevalence().job(cohort, key_path)
        return partial(with_ages_seen, job, cohort.named(self.over), self.condition(cohort, key_path))

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        measure, outcomes = self._measure, self.outcomes(cohort, key_path)
        tallies = [totals[outcome] for outcome in outcomes]
        alignment = self._alignment(tallies, cohort, key_path)
        notes = [*alignment.notes, *unseen_ages(alignment.variables, alignment.standard, totals, key_path)]
        if self.standard != OWN:
            notes += notched_ages(cohort.named(self.over), self.condition(cohort, key_path), key_path)
        totals = self._counted_once(totals, alignment, cohort, key_path)
        keys = [*self._moments, *self._rows]
        main, compared, strata = {}, {}, {}
        for outcome in outcomes:
            cells = self.timed(totals[outcome], cohort) if measure is RATE else totals[outcome]
            table = Stratified.of(cells, keys, alignment, measure, key_path)
            rows = self.timed(table.rows, cohort) if measure is RATE else table.rows
            weighted = self._weighted(table, outcome, cohort, key_path)
            main[outcome] = cohort.arranged(self._estimates(rows, weighted), self._rows)
            if self.exposure:
                levels = Levels.of(cohort.splits[self.exposure], tallies, self.reference, f"{key_path} reference")
                notes += levels.doubts(key_path)
                compared[outcome] = self._compared(rows, weighted, levels, cohort)
            if self.detail:
                strata[outcome] = cohort.arranged(table.detail(keys, self._per), self._rows)
            notes += table.notes(outcome, key_path)
        unit = self.rate_unit if measure is RATE else "as proportions"
        limits = overlap([self._ages, *self._admitted(cohort, key_path).values()])
        ages = f" at ages {limits.name}" if limits else ""
        what = f"{measure.title} standardized over {' and '.join(self.over)}{ages}"
        extras = {}
        if self.exposure:
            caption = f"{what}, compared by {self.exposure}, with {self.limits}; differences {unit}"
            shape = COMPARISON if measure is RATE else PREVALENCE_COMPARISON
            extras["compare"] = self._table(compared, shape, caption, self._others)
        if self.detail:
            caption = f"The strata and their weights; {measure.title.lower()} {unit}"
            extras["strata"] = self._table(strata, STRATA, caption, [*self._rows, *self.over])
        shape = STANDARDIZED if measure is RATE else PREVALENCE
        whole = self._table(main, shape, f"{what}, {unit}, with {self.limits}", self._rows)
        return Findings(whole, self._method(cohort, outcomes, ages), extras, notes)

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        totals, over = cohort.sweep(self.job(cohort, key_path)), cohort.named(self.over)
        tallies = [totals[outcome] for outcome in self.outcomes(cohort, key_path)]
        alignment = self._alignment(tallies, cohort, key_path)
        kept = pl.concat(
            cells.filter(alignment.strata(cells, self._measure.summed, key_path)[1] >= 0) for cells in tallies
        )
        only = [Where(pl.col(s.name).is_in(kept[s.name].unique().implode(), nulls_equal=True), (s,)) for s in over]
        if self.measure == "rate":
            count = partial(self.time_at_risk, cohort, key_path, only=only)
            return Contributions(
                [count(self._rows), count([*self._rows, *self.over], contributions.STRATA)], list(tables)
            )
        coarser = None if self._moments else alignment.coarser_splits()
        job = self._prevalence().each_person(
            tables, cohort, key_path, [*cohort.named(self._rows), *(coarser or over)], only
        )
        return Contributions([partial(_also_as_strata, job)], list(tables))

    def poisson_precision(self, totals: Totals, cohort: Cohort, key_path: str) -> pl.Series:
        """For each row of the main table, the square of its rate over the Poisson variance."""
        tallies = [totals[outcome] for outcome in self.outcomes(cohort, key_path)]
        alignment, found = self._alignment(tallies, cohort, key_path), []
        for cells in tallies:
            table = Stratified.of(self.timed(cells, cohort), self._rows, alignment, RATE, key_path)
            rates = WeightedRates.of(table.above, table.below, table.strata.weights, "fay_feuer", self.confidence)
            rows = table.rows.with_columns(_weight=pl.Series(divide(rates.value**2, rates.variance)))
            found.append(cohort.arranged(rows, self._rows)["_weight"])
        return pl.concat(found)

    @property
    def _rows(self) -> list[str]:
        return list(dict.fromkeys([*self.by, *self.own_splits()["exposure"]]))

    @property
    def _others(self) -> list[str]:
        return [name for name in self.by if name != self.exposure]

    @property
    def _moments(self) -> list[str]:
        return [AT] if self.at or self.every else []

    @property
    def _measure(self) -> StandardizedMeasure:
        return RATE if self.measure == "rate" else PROPORTION

    @property
    def _per(self) -> float:
        return self.per if self.measure == "rate" else 1

    @property
    def _ages(self) -> Band | None:
        if not self.age_range:
            return None
        low, high = [*self.age_range, math.inf][:2]
        return age_band(low, high + 1)

    def _alignment(self, tallies: Sequence[pl.DataFrame], cohort: Cohort, key_path: str) -> Alignment:
        admitted = self._admitted(cohort, key_path)
        return Alignment.of(self.standard, cohort.named(self.over), tallies, self._ages, admitted, cohort, key_path)

    def _admitted(self, cohort: Cohort, key_path: str) -> dict[str, Band]:
        by_age = isinstance(self.standard, str) and self.standard != OWN
        return admitted_ages(cohort.named(self.over), self.condition(cohort, key_path), cohort, by_age=by_age)

    def _prevalence(self) -> Prevalence:
        keys: dict[str, Any] = {key: getattr(self, key) for key in ("outcome", "where", *_OF_PREVALENCE)}
        return Prevalence.model_validate(keys | {"by": [*self._rows, *self.over]})

    def _counted_once(self, totals: Totals, alignment: Alignment, cohort: Cohort, key_path: str) -> Totals:
        """Over a period, persons do not add across merged bands, as they pass from one to the next. So count anew."""
        if self.measure == "rate" or self._moments or (coarser := alignment.coarser_splits()) is None:
            return totals
        splits, when = [*cohort.named(self._rows), *coarser], self._prevalence().when(cohort, key_path)
        where = self.condition(cohort, key_path)
        return cohort.sweep(partial(tally_prevalence, self.outcomes(cohort, key_path), splits, where, when))

    def _weighted(self, table: Stratified, outcome: str, cohort: Cohort, key_path: str) -> Weighted:
        counts = (table.above, table.below, table.strata.weights)
        if self.measure == "prevalence":
            return WeightedProportions.of(*counts, self.confidence)
        rates = WeightedRates.of(*counts, self.ci_method or "fay_feuer", self.confidence)
        if not (repeats(cohort, outcome) or cohort.has_members) or table.rows.is_empty():
            return rates
        splits, where = cohort.named([*self._rows, *self.over]), self.condition(cohort, key_path)
        robust = sandwich(cohort, outcome, splits, where, table.scores())[:, 0, 0]
        return replace(rates, variance=np.maximum(rates.variance, robust))

    def _estimates(self, rows: pl.DataFrame, weighted: Weighted) -> pl.DataFrame:
        measure, per = self._measure, self._per
        numbers = zip((measure.name, "lower", "upper"), (weighted.value, *weighted.limits), strict=True)
        return rows.select(
            *self._moments,
            *self._rows,
            measure.above,
            measure.below,
            (pl.col(measure.above) / pl.col(measure.below) * per).alias("crude"),
            *(pl.Series(name, values * per) for name, values in numbers),
        )

    def _compared(self, rows: pl.DataFrame, weighted: Weighted, levels: Levels, cohort: Cohort) -> pl.DataFrame:
        moments = rows[AT].unique(maintain_order=True) if self._moments else pl.Series([None])
        tables = []
        for number, moment in enumerate(moments):
            indexes = np.flatnonzero(rows[AT] == moment) if self._moments else np.arange(rows.height)
            own = rows[indexes]
            found = [
                (group, self._contrasts(dict(zip(group.level, indexes[group.rows], strict=True)), weighted, levels))
                for group in groups(own, self._others, levels, [])
            ]
            table = measures_table(own, found, levels, cohort, self._others)
            if self._moments:
                table.insert_column(table.columns.index("level"), moments.new_from_index(number, table.height))
            tables.append(table)
        return pl.concat(tables or [measures_table(rows, [], levels, cohort, self._others)])

    def _contrasts(self, row: dict[int, int], weighted: Weighted, levels: Levels) -> dict[tuple[int, str], Estimate]:
        """The measures of one group, given the row of each of its levels."""
        base, estimates = row.pop(levels.reference, None), {}
        for level in sorted(row):
            ratio, difference = (UNKNOWN, UNKNOWN) if base is None else weighted.compare(row[level], base)
            estimates[level, f"{self.measure}_ratio"] = ratio
            estimates[level, f"{self.measure}_difference"] = difference.through(lambda value: value * self._per)
        return estimates

    def _table(self, frames: Mapping[str, pl.DataFrame], shape: Shape, caption: str, by: Sequence[str]) -> ResultTable:
        table = self.table(stacked(frames), shape, caption, by)
        return table if self.measure == "rate" else replace(table, per=None)

    def _method(self, cohort: Cohort, outcomes: Sequence[str], ages: str) -> str:
        if isinstance(self.standard, StandardTable):
            standard = "a standard population supplied for the study"
        else:
            standard = SHIPPED.get(self.standard, "the study's own population")
        how = f"directly standardized over {' and '.join(self.over)} to {standard}{ages and ','}{ages}"
        if self.measure == "prevalence":
            compared = " Ratios and differences have limits recovered from these (Zou and Donner 2008)."
            return f"Prevalence was {how}, with the limits of Korn and Graubard (1998).{compared * bool(self.exposure)}"
        text = f"Rates were {how}, with {_LIMITS[self.ci_method or 'fay_feuer']}."
        if cohort.has_members or any(repeats(cohort, outcome) for outcome in outcomes):
            text += " For repeated events, a sandwich variance by person was used where it was the larger."
        if self.exposure:
            text += (
                " Ratios have F limits (Fay 1999), and the limits of a difference are recovered from those of its two "
                "rates (Zou and Donner 2008)."
            )
        return text


def _also_as_strata(job: PartsJob, batch: Batch) -> Parts:
    return ((part, frame) for _, frame in job(batch) for part in (CELLS, contributions.STRATA))
