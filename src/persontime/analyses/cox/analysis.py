"""Cox regression."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import polars as pl

from persontime.analyses.analysis import RobustByChoice, repeats, stacked
from persontime.analyses.contributions import CELLS, Contributions, Parts, PartsJob, Tables, labeled
from persontime.analyses.cox.design import CoxDesign
from persontime.analyses.cox.fitted import Fitted, FittedTables
from persontime.analyses.cox.survey import ModelTime, Survey
from persontime.analyses.cox.tables import COX_TESTS, HAZARD_RATIOS, OVER_TIME
from persontime.analyses.findings import Findings
from persontime.analyses.models.contributions import model_jobs
from persontime.analyses.models.exposure import counting_persons, with_persons
from persontime.analyses.models.formula import Formula, FormulaText
from persontime.analyses.models.keys import terms_apart_from_by
from persontime.analyses.models.terms import is_category
from persontime.analyses.poisson.tables import MODEL_COUNTS, MODEL_FIT
from persontime.analyses.shared.contrasts import Level
from persontime.analyses.shared.ratios import GivesRatios
from persontime.analyses.shared.sandwich import few_persons
from persontime.analyses.shared.weighted import Weighable, robust_only
from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.individuals.time_scales import TimeScale
from persontime.cohort.tallies import PERSON, START, STOP, TICKS, Tallies, Totals
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.study.section import Names
from persontime.tables.shape import Shape
from persontime.tables.table import ResultTable
from persontime.wording import listed


class Cox(Weighable, GivesRatios, RobustByChoice):
    """Hazard ratios from a Cox model, with tests of proportional hazards."""

    shapes: ClassVar = (HAZARD_RATIOS, MODEL_COUNTS, COX_TESTS, MODEL_FIT, OVER_TIME)
    absent_columns: ClassVar = ("dispersion", "alpha")

    kind: Literal["cox"] = "cox"
    formula: FormulaText
    """The terms, such as `"drug + sex + spline(age_at_entry)"`. Exposures and scales change with time."""
    reference: dict[str, Level] = {}
    """The reference level of a category: `{ sex = "M" }`. By default the unexposed, the lowest band, or the first."""
    strata: Names = []
    """Splits whose combinations of levels each have a baseline hazard of their own."""
    scale: str = "since_entry"
    """The time on which risk sets are formed: `since_entry`, `age`, `calendar`, or the name of a scale."""
    ties: Literal["efron", "breslow"] = "efron"
    """How events at one moment are handled."""
    ci_method: Literal["wald", "robust"] | None = None
    """The confidence limits. `robust` uses the sandwich variance by person. It is the default with weights, where a
    person is followed more than once, and for an outcome that can repeat."""

    _keep_limits_robust = robust_only()
    _check_the_terms = terms_apart_from_by(at_least_one=True)

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"formula": Formula.of(self.formula).splits, "strata": self.strata}

    def job(self, cohort: Cohort, key_path: str) -> Job:
        surveys = [self._survey(name, cohort, key_path) for name in self.outcomes(cohort, key_path)]
        return counting_persons(partial(_survey_all, surveys), self, self.formula, cohort, key_path)

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        fitted, notes, timed = {}, list[Note](), partial(self.timed, cohort=cohort)
        for number, outcome in enumerate(self.outcomes(cohort, key_path)):
            own = {key.partition("/")[2]: frame for key, frame in totals.items() if key.startswith(f"{number}/")}
            survey = self._survey(outcome, cohort, key_path)
            design = CoxDesign.of(Formula.of(self.formula), survey, own, self.reference, timed, cohort, key_path)
            fitted[outcome] = self._fit(design, cohort, key_path)
            notes += self._notes(design, fitted[outcome].models, cohort, key_path)

        def table(make: Callable[[FittedTables], pl.DataFrame], shape: Shape, caption: str) -> ResultTable:
            frames = {outcome: cohort.arranged(make(each), self.by) for outcome, each in fitted.items()}
            return self.table(stacked(frames), shape, caption)

        scale = self._scale(cohort, key_path)
        caption = f"Hazard ratios in stretches of {scale.in_words}, with approximate {self.limits}"
        counts = {
            outcome: cohort.arranged(with_persons(each.counts(), totals, outcome, self, self.formula, cohort), self.by)
            for outcome, each in fitted.items()
        }
        extras = {
            "counts": self.table(stacked(counts), MODEL_COUNTS, f"The events and person-{self.unit} of each level"),
            "tests": table(
                FittedTables.tests, COX_TESTS, "Chi-squared tests of the terms, and of proportional hazards"
            ),
            "fit": table(FittedTables.summary, MODEL_FIT, "The fit of the model"),
            "over_time": table(lambda each: self._on_scale(each.over_time(), scale, cohort), OVER_TIME, caption),
        }
        caption = f"Hazard ratios, each adjusted for the others{self.weighted_by}, with {self.limits}"
        main = table(FittedTables.ratios, HAZARD_RATIOS, caption)
        return Findings(main, self._method(scale, list(fitted), cohort), extras, notes)

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        counts, terms = tables[MODEL_COUNTS].frame, tables[HAZARD_RATIOS].frame["term"]
        jobs = model_jobs(self, Formula.of(self.formula).splits, counts, terms, cohort, key_path)
        return Contributions(list(jobs), (HAZARD_RATIOS, COX_TESTS, MODEL_FIT))

    def time_at_risk(
        self, cohort: Cohort, key_path: str, by: Iterable[str], part: str = CELLS, only: Sequence[Where] = ()
    ) -> PartsJob:
        names = list(dict.fromkeys(by))
        splits = cohort.named([*names, *(split.name for where in only for split in where.splits)])
        times = [replace(self._time(name, cohort, key_path), splits=splits) for name in self.outcomes(cohort, key_path)]
        return partial(_each_person, part, times, names, only)

    def _scale(self, cohort: Cohort, key_path: str) -> TimeScale:
        return TimeScale.named(self.scale, cohort, f"{key_path} scale")

    def _time(self, outcome: str, cohort: Cohort, key_path: str) -> ModelTime:
        splits = cohort.named([*self.by, *self.strata, *Formula.of(self.formula).splits])
        scale, where = self._scale(cohort, key_path), self.condition(cohort, key_path)
        return ModelTime(outcome, splits, scale, where, self.fitted_weights(cohort))

    def _survey(self, outcome: str, cohort: Cohort, key_path: str) -> Survey:
        formula = Formula.of(self.formula)
        categories = {f.split for f in formula.factors if is_category(f, cohort.splits[f.split], [2])}
        numbers = [
            split.name
            for split in cohort.named(formula.splits)
            if split.dtype.is_numeric() and not split.banded and split.name not in categories
        ]
        splines = [factor.split for factor in formula.factors if factor.form == "spline"]
        strata = [name for name in dict.fromkeys(self.strata) if name not in self.by]
        time = self._time(outcome, cohort, key_path)
        return Survey(time, self.by, strata, formula.splits, numbers, splines, self._is_robust(outcome, cohort))

    def _is_robust(self, outcome: str, cohort: Cohort) -> bool:
        return self.ci_method == "robust" if self.ci_method else bool(self.weights) or repeats(cohort, outcome)

    def _fit(self, design: CoxDesign, cohort: Cohort, key_path: str) -> FittedTables:
        outcome, groups = design.survey.time.outcome, design.totals["groups"]
        timed = partial(self.timed, cohort=cohort)
        options = {"efron": self.ties == "efron", "robust": self._is_robust(outcome, cohort)}
        try:
            models = [
                Fitted.of(design, row, cohort, timed, self.confidence, **options) for row in groups.iter_slices(1)
            ]
        except StudyError as error:
            raise StudyError(f'{key_path}: for "{outcome}", {error}') from None
        return FittedTables([groups[name] for name in self.by], models)

    def _on_scale(self, stretches: pl.DataFrame, scale: TimeScale, cohort: Cohort) -> pl.DataFrame:
        """With its ticks as dates, or as times in the unit."""
        timeline, ticks = cohort.timeline, stretches.select("from_time", "to_time").get_columns()
        if scale.origin != "calendar":
            return stretches.with_columns(timeline.in_unit(edge, self.unit).alias(edge.name) for edge in ticks)
        dates = (timeline.times(timeline.recorded_ends(edge.to_numpy())).alias(edge.name) for edge in ticks)
        return stretches.with_columns(dates).rename({"from_time": "from_date", "to_time": "to_date"})

    def _notes(self, design: CoxDesign, models: Sequence[Fitted], cohort: Cohort, key_path: str) -> Iterator[Note]:
        time, totals = design.survey.time, design.totals
        yield from design.notes
        if (lost := self.timed(totals["off_scale"], cohort)).height:
            said = (
                f'{key_path}: the model of "{time.outcome}" leaves out the person-time in which {time.scale.in_words} '
            )
            amounts = (lost["person_time"].item(), ", with ", lost["events"].item(), " events.")
            yield Note.of("off_scale", f"{said}is unknown or has not begun: ", *amounts, warning=True)
        for model in models:
            levels = "".join(f", {name} {level.item()}" for name, level in model.group.items())
            yield from (Note.of("model", f'{key_path}: for "{time.outcome}"{levels}, {t}') for t in model.troubles())
        if design.survey.persons:
            groups = [totals[f"terms/{each.levels.split.name}"] for each in design.categories] or [totals["persons"]]
            yield from few_persons(key_path, time.outcome, pl.concat(g.select("events", "persons") for g in groups))
        elif repeats(cohort, time.outcome):
            said = f'{key_path}: "{time.outcome}" can repeat, so Wald limits may be too narrow. Remove ci_method.'
            yield Note.of("repeats", said, warning=True)

    def _method(self, scale: TimeScale, outcomes: Sequence[str], cohort: Cohort) -> str:
        strata = f", stratified by {listed(self.strata)}" if self.strata else ""
        ties = "Efron (1977)" if self.ties == "efron" else "Breslow (1974)"
        said = [
            f"Hazard ratios were estimated by Cox regression (Cox 1972) on {self.formula.strip()}{strata}, with "
            f"{scale.in_words} as the time scale, the method of {ties} for ties, and Wald limits."
        ]
        if repeated := [outcome for outcome in outcomes if repeats(cohort, outcome)]:
            said.append(f"Repeated events of {listed(repeated)} entered as in Andersen and Gill (1982).")
        if robust := [outcome for outcome in outcomes if self._is_robust(outcome, cohort)]:
            of = f" for {listed(robust)}" * (len(robust) < len(outcomes))
            said.append(f"Limits and tests{of} used a sandwich variance by person (Lin and Wei 1989).")
        fatal = {name for name, section in cohort.design.outcomes.items() if section.fatal}
        if cohort.design.competing or any(fatal - {outcome} for outcome in outcomes):
            said.append("Competing events ended the time at risk, so the hazards are cause-specific.")
        if any(factor.form == "spline" for factor in Formula.of(self.formula).factors):
            said.append("Splines are natural cubic splines.")
        said.append("Proportional hazards were tested by the score test of Grambsch and Therneau (1994).")
        return " ".join(said) + self.weighting


def _survey_all(surveys: Sequence[Survey], batch: Batch) -> Tallies:
    return {f"{number}/{name}": tally for number, survey in enumerate(surveys) for name, tally in survey(batch).items()}


def _each_person(
    part: str, times: Sequence[ModelTime], by: Sequence[str], only: Sequence[Where], batch: Batch
) -> Parts:
    """The time that the models use, which has a weight and a reading on the scale."""
    sums = pl.col("events").sum(), (pl.col(STOP) - pl.col(START)).sum().alias(TICKS)
    for time in times:
        kept = (pieces.filter(True, *(where.condition for where in only)) for pieces in time.pieces(batch))
        persons = pl.concat(pieces.group_by(PERSON, *by).agg(sums) for pieces in kept)
        yield part, labeled(persons.with_columns(persons=1), outcome=time.outcome)
