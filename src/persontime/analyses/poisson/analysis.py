"""Poisson regression of rates."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
import polars as pl
from pydantic import model_validator

from persontime.analyses.analysis import repeats, stacked, tally_outcomes
from persontime.analyses.contributions import Contributions, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.models.contributions import known_numbers, model_jobs
from persontime.analyses.models.exposure import counting_persons, with_persons
from persontime.analyses.models.formula import Formula, FormulaText
from persontime.analyses.models.inference import Family, Model
from persontime.analyses.models.keys import terms_apart_from_by
from persontime.analyses.models.terms import Terms
from persontime.analyses.poisson.fitted import Fitted
from persontime.analyses.poisson.tables import MODEL_COUNTS, MODEL_FIT, RATIOS
from persontime.analyses.rates.tables import RATES
from persontime.analyses.shared.contrasts import Level
from persontime.analyses.shared.grouping import grouped
from persontime.analyses.shared.ratios import GivesRatios
from persontime.analyses.shared.sandwich import Scores, few_persons, persons_by, sandwich
from persontime.analyses.shared.tables import TESTS
from persontime.analyses.shared.weighted import WEIGHTED_EVENTS, WEIGHTED_TIME, Weighable, robust_only
from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.cells import EACH_ROW
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import COPIES, TICKS, Tallies, Tally, Totals
from persontime.engine.arrays import Ints
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.stats.count_model import Counts, Fit
from persontime.study.mistakes import KeyMistake
from persontime.study.section import Names
from persontime.tables.shape import Shape
from persontime.tables.table import ResultTable

_FAMILIES = {
    "poisson": "Poisson regression",
    "quasi_poisson": "quasi-Poisson regression (Wedderburn 1974)",
    "negative_binomial": "negative binomial regression (Lawless 1987)",
}


class Poisson(Weighable, GivesRatios):
    """Rate ratios from a log-linear model of the rates."""

    shapes: ClassVar = (RATIOS, MODEL_COUNTS, TESTS, MODEL_FIT, RATES)
    runs_on_cells: ClassVar = True

    kind: Literal["poisson"] = "poisson"
    formula: FormulaText
    """The terms, such as `"smoker * sex + spline(age, df=4)"`."""
    reference: dict[str, Level] = {}
    """The reference level of a category: `{ age = 50, sex = "M" }`. By default the unexposed, the lowest band, or
    the first."""
    family: Family = "poisson"
    """`quasi_poisson` allows for more variation between cells than Poisson counts have; `negative_binomial` for
    rates that differ between persons."""
    ci_method: Literal["wald", "robust"] = "wald"
    """The confidence limits. `robust` uses the sandwich variance by person, for repeated events.
    It is the default with weights, and where a person is followed more than once."""
    split_by: Names = []
    """Splits that are not in the model, but divide the cells on which its fit and dispersion are judged."""
    predict: bool = False
    """Whether to add a table of the fitted rates."""

    _keep_limits_robust = robust_only()
    _check_the_terms = terms_apart_from_by()

    @model_validator(mode="before")
    @classmethod
    def _default_to_robust_with_weights(cls, keys: Any) -> Any:
        return {"ci_method": "robust", **keys} if isinstance(keys, dict) and keys.get("weights") else keys

    @model_validator(mode="after")
    def _check_the_keys_together(self) -> Self:
        if self.weights and self.family != "poisson":
            raise KeyMistake("family", "with weights the limits are robust, which cures the same problem. Remove it.")
        if self.ci_method == "robust" and self.family != "poisson":
            raise KeyMistake("ci_method", f'"robust" and "{self.family}" are two cures for one problem. Keep one.')
        return self

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"formula": Formula.of(self.formula).splits, "split_by": self.split_by}

    def for_members(self) -> Self:
        chosen = "ci_method" in self.model_fields_set or self.family != "poisson"
        return self if chosen else self.model_copy(update={"ci_method": "robust"})

    def job(self, cohort: Cohort, key_path: str) -> Job:
        return counting_persons(self._cells_job(cohort, key_path), self, self.formula, cohort, key_path)

    def _cells_job(self, cohort: Cohort, key_path: str) -> Job:
        outcomes, splits, where = (
            self.outcomes(cohort, key_path),
            self._splits(cohort),
            self.condition(cohort, key_path),
        )
        if self.ci_method == "robust":
            cohort.require_persons(f'{key_path} ci_method: "robust"')
        if self.weights:
            return self.tally_job(dict.fromkeys(outcomes, False), [split.name for split in splits], cohort, key_path)
        if self.family != "negative_binomial" or cohort.tabulated:
            return partial(tally_outcomes, dict.fromkeys(outcomes, False), splits, where)
        if moving := [split.name for split in splits if split.varies and split.name not in self.by]:
            raise StudyError(
                f"{key_path} family: a negative binomial model has one count for each person, but "
                f'"{moving[0]}" changes '
                'during follow-up. Use its value at entry, or a Poisson model with ci_method = "robust".'
            )
        return partial(_tally_persons, outcomes, splits, where)

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        fitted = {
            outcome: self._fit(totals[outcome], outcome, cohort, key_path)
            for outcome in self.outcomes(cohort, key_path)
        }
        formula = Formula.of(self.formula)

        def table(make: Callable[[Fitted], pl.DataFrame], shape: Shape, caption: str, by: Sequence[str]) -> ResultTable:
            frames = {outcome: cohort.arranged(make(each), by) for outcome, each in fitted.items()}
            return self.table(stacked(frames), shape, caption, by)

        counts = {
            outcome: cohort.arranged(with_persons(each.counts(), totals, outcome, self, self.formula, cohort), self.by)
            for outcome, each in fitted.items()
        }
        extras = {
            "counts": self.table(stacked(counts), MODEL_COUNTS, f"The events and person-{self.unit} of each level"),
            "tests": table(Fitted.tests, TESTS, "Chi-squared tests of each term, and of the fit", self.by),
            "fit": table(Fitted.summary, MODEL_FIT, "The fit of the model", self.by),
        }
        if self.predict:
            by, caption = [*self.by, *formula.splits], f"Fitted rates {self.rate_unit}, with {self.limits}"
            extras["predicted"] = table(lambda each: each.predicted(by, self.per), RATES, caption, by)
        caption = f"Rate ratios, each adjusted for the others{self.weighted_by}, with {self.limits}"
        main = table(Fitted.ratios, RATIOS, caption, self.by)
        notes = [note for outcome, each in fitted.items() for note in each.notes(outcome, key_path)]
        for outcome, each in fitted.items() if self.ci_method == "robust" else ():
            groupings = [[*self.by, category.levels.split.name] for category in each.terms.categories] or [self.by]
            notes += few_persons(
                key_path, outcome, persons_by(cohort, outcome, groupings, self.condition(cohort, key_path))
            )
        return Findings(
            main,
            self._method(formula) + self.weighting,
            extras,
            notes + self._notes_on_repeats(fitted, cohort, key_path),
        )

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        splits, counts = Formula.of(self.formula).splits, tables[MODEL_COUNTS].frame
        jobs = list(model_jobs(self, splits, counts, tables[RATIOS].frame["term"], cohort, key_path))
        if self.predict:
            known = known_numbers(splits, counts["term"].to_list(), cohort)
            jobs.append(self.time_at_risk(cohort, key_path, [*self.by, *splits], only=known))
        return Contributions(jobs, (RATIOS, TESTS, MODEL_FIT, RATES))

    def _splits(self, cohort: Cohort) -> list[Split]:
        splits = cohort.named([*self.by, *Formula.of(self.formula).splits, *self.split_by])
        return [*splits, EACH_ROW] if cohort.tabulated else list(splits)

    def _fit(self, tally: pl.DataFrame, outcome: str, cohort: Cohort, key_path: str) -> Fitted:
        copies = pl.col(COPIES) if COPIES in tally.columns else pl.lit(1, pl.Int64)
        # Rows that stand for several persons hold their totals, so that every table can simply add rows.
        cells = self.timed(tally.with_columns(pl.col("events", TICKS) * copies, copies.alias(COPIES)), cohort)
        terms = Terms.of(Formula.of(self.formula), cells, self.reference, cohort, key_path)
        groups, group = grouped(terms.cells, self.by, ["events"])
        events, time, times = (
            terms.cells[name].cast(pl.Float64).to_numpy() for name in ("events", "person_time", COPIES)
        )
        # With a mean weight of 1, one tolerance fits weights of any size.
        mean = terms.cells[WEIGHTED_TIME].to_numpy().sum() / time.sum() if self.weights and len(time) else 1
        if self.weights:
            events, time = (terms.cells[name].to_numpy() / mean for name in (WEIGHTED_EVENTS, WEIGHTED_TIME))
        models = []
        for rows in (group == number for number in range(groups.height)):
            counts = Counts(events[rows] / times[rows], time[rows] / times[rows], times[rows])
            try:
                fit = Fit.of(terms.design.values[rows], counts, negative_binomial=self.family == "negative_binomial")
            except StudyError as error:
                raise StudyError(f'{key_path}: for "{outcome}", {error}') from None
            models.append(Model(fit, self.family, self.confidence))
        if self.ci_method == "robust" and models:
            scores, where = _scores(terms, group, models, mean), self.condition(cohort, key_path)
            robust = sandwich(cohort, outcome, self._splits(cohort), where, scores, self.fitted_weights(cohort))
            models = [replace(model, robust=matrix) for model, matrix in zip(models, robust, strict=True)]
        return Fitted(terms, groups.drop("events"), group, models, partial(self.timed, cohort=cohort))

    def _notes_on_repeats(self, outcomes: Iterable[str], cohort: Cohort, key_path: str) -> list[Note]:
        if self.ci_method == "robust" or self.family == "negative_binomial":
            return []
        said = 'can repeat, so the limits may be too narrow. Set ci_method = "robust", or family = "negative_binomial".'
        return [
            Note.of("repeats", f'{key_path}: "{name}" {said}', warning=True)
            for name in outcomes
            if repeats(cohort, name)
        ]

    def _method(self, formula: Formula) -> str:
        robust = " from a sandwich variance by person (Liang and Zeger 1986)" if self.ci_method == "robust" else ""
        text = (
            f"Rate ratios were estimated by {_FAMILIES[self.family]} on {self.formula.strip()}, "
            f"with the logarithm of person-time as an offset and Wald limits{robust}."
        )
        splines = any(factor.form == "spline" for factor in formula.factors)
        return text + " Splines are natural cubic splines." * splines


def _tally_persons(outcomes: Sequence[str], splits: Sequence[Split], where: Where | None, batch: Batch) -> Tallies:
    """How many persons have each combination of levels, events and time."""
    keys, tallies = (*(split.name for split in splits), "events", TICKS), {}
    for outcome in outcomes:
        persons = batch.outcome_by_person(outcome, splits, [where]).group_by(keys).len(COPIES)
        tallies[outcome] = Tally(keys, persons.cast({TICKS: pl.Int128, COPIES: pl.Int64}))
    return tallies


def _scores(terms: Terms, group: Ints, models: Sequence[Model], mean_weight: float) -> Scores:
    """How each cell's events and time move the coefficients."""
    by_events, rates = np.zeros_like(terms.design.values), np.zeros(len(group))
    for number, model in enumerate(models):
        by_events[group == number] = model.fit.design @ model.covariance / mean_weight
        rates[group == number] = model.fit.rates
    return Scores(terms.cells, group, by_events, -by_events * rates[:, None])
