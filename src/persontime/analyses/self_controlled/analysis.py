"""The self-controlled case series."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import polars as pl

from persontime.analyses.analysis import stacked
from persontime.analyses.contributions import CELLS, Contributions, Parts, PartsJob, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.models.contributions import model_jobs
from persontime.analyses.models.formula import Formula, FormulaText
from persontime.analyses.models.inference import Model
from persontime.analyses.models.keys import terms_apart_from_by
from persontime.analyses.models.terms import Terms
from persontime.analyses.poisson.fitted import Fitted
from persontime.analyses.poisson.tables import MODEL_COUNTS
from persontime.analyses.self_controlled.assumptions import checks, notes_on_checks, notes_on_outcome
from persontime.analyses.self_controlled.cases import BAND, BEFORE_EXPOSURE, ID, KEY, NEAR_END, Cases
from persontime.analyses.self_controlled.tables import CHECKS, SERIES_RATIOS, SINCE_EXPOSURE
from persontime.analyses.shared.contrasts import Level
from persontime.analyses.shared.grouping import grouped
from persontime.analyses.shared.ratios import GivesRatios
from persontime.analyses.shared.tables import TESTS
from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.exposures import PeriodsSplit
from persontime.cohort.splits.split import Split
from persontime.cohort.splits.windows import WindowsSplit
from persontime.cohort.tallies import TICKS, Tallies, Totals
from persontime.engine.arrays import Ints, firsts
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.stats.case_series import Series, SeriesFit
from persontime.stats.estimate import Test
from persontime.tables.shape import Shape
from persontime.tables.table import ResultTable
from persontime.wording import listed

_CELL = "_cell"
# The widths that a band of time since exposure can have, in days, and how many lie on each side of the exposure.
_WIDTHS, _BANDS = (1, 2, 3, 7, 14, 28, 91, 364), 14


class SelfControlled(GivesRatios):
    """Rate ratios from comparing each person who had an event with themselves at other times."""

    shapes: ClassVar = (SERIES_RATIOS, MODEL_COUNTS, TESTS, SINCE_EXPOSURE, CHECKS)
    absent_columns: ClassVar = ("exposure", "check")
    within_persons: ClassVar = True

    kind: Literal["self_controlled"] = "self_controlled"
    formula: FormulaText
    """The terms, such as `"vaccine + spline(age) + season"`. What never changes in a person needs none."""
    reference: dict[str, Level] = {}
    """The reference level of a category: `{ age = 2 }`. By default the baseline, the lowest band, or the first."""

    _check_the_terms = terms_apart_from_by(at_least_one=True)

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"formula": self._terms}

    def job(self, cohort: Cohort, key_path: str) -> Job:
        if not any(split.varies for split in cohort.named(self._terms)):
            raise StudyError(
                f"{key_path} formula: a case series compares the times of one person, and none of these terms changes. "
                'Add an exposure that does, such as one of kind = "windows".'
            )
        return partial(_tally, [self._cases(outcome, cohort, key_path) for outcome in self.outcomes(cohort, key_path)])

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        fitted, checked, since, notes = {}, {}, dict[str, pl.DataFrame](), list[Note]()
        for number, outcome in enumerate(self.outcomes(cohort, key_path)):
            about, cases = f'{key_path}: for "{outcome}",', self._cases(outcome, cohort, key_path)
            fitted[outcome], rows = self._fit(totals[f"{number}/rows"], about, cohort, key_path)
            checked[outcome] = checks(rows)
            bands = [
                self._since(totals[f"{number}/since {s.name}"], s.name, edges, cohort) for s, edges in cases.exposures
            ]
            since |= {outcome: pl.concat(bands)} if bands else {}
            notes += [*fitted[outcome].notes(outcome, key_path), *notes_on_checks(checked[outcome], about)]
            notes += notes_on_outcome(cohort.design.outcomes[outcome], about)
            notes += [Note.of("cases", f"{about} the persons in the case series: ", rows[KEY].n_unique(), ".")]

        def table(make: Callable[[Fitted], pl.DataFrame], shape: Shape, caption: str) -> ResultTable:
            frames = {outcome: cohort.arranged(make(each), self.by) for outcome, each in fitted.items()}
            return self.table(stacked(frames), shape, caption)

        extras = {
            "counts": table(
                Fitted.counts, MODEL_COUNTS, f"The events and person-{self.unit} of the cases at each level"
            ),
            "tests": table(Fitted.tests, TESTS, "Chi-squared tests of each term"),
            "checks": self.table(stacked(checked), CHECKS, "Events where the design's assumptions would fail", ()),
        }
        if since:
            bands_of = self.table(stacked(since), SINCE_EXPOSURE, "The cases' events by time since exposure")
            extras["since_exposure"] = replace(bands_of, unit=cohort.timeline.unit)
        main = table(
            Fitted.ratios,
            SERIES_RATIOS,
            f"Rate ratios within persons, each adjusted for the others, with {self.limits}",
        )
        return Findings(main, self._method(), extras, [*notes, *self._notes_on_terms(cohort, key_path)])

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        counts, terms = tables[MODEL_COUNTS].frame, tables[SERIES_RATIOS].frame["term"]
        return Contributions(
            list(model_jobs(self, self._terms, counts, terms, cohort, key_path)), (SERIES_RATIOS, TESTS)
        )

    def time_at_risk(
        self, cohort: Cohort, key_path: str, by: Iterable[str], part: str = CELLS, only: Sequence[Where] = ()
    ) -> PartsJob:
        cases = [self._cases(outcome, cohort, key_path) for outcome in self.outcomes(cohort, key_path)]
        return partial(_each_person, cases, part, list(by), only)

    @property
    def _terms(self) -> list[str]:
        return Formula.of(self.formula).splits

    def _cases(self, outcome: str, cohort: Cohort, key_path: str) -> Cases:
        splits = cohort.named([*self.by, *self._terms])
        exposures = [
            (split, _edges(split, cohort)) for split in splits if isinstance(split, WindowsSplit | PeriodsSplit)
        ]
        return Cases(outcome, splits, cohort.named(self.by), self.condition(cohort, key_path), exposures)

    def _fit(self, rows: pl.DataFrame, about: str, cohort: Cohort, key_path: str) -> tuple[Fitted, pl.DataFrame]:
        """The models, and the rows that they use, with the events that are `_fitted` to each."""
        # In an order that the data alone decide, so that the sums do not depend on how the work was divided.
        rows = rows.sort(ID, KEY, *self.by, *self._terms, NEAR_END, BEFORE_EXPOSURE)
        cells, cell = grouped(rows, [*self.by, *self._terms], ["events", TICKS])
        cells = self.timed(cells, cohort).with_row_index(_CELL)
        terms = Terms.of(Formula.of(self.formula), cells, self.reference, cohort, key_path)
        groups, group = grouped(terms.cells, self.by, ["events"])
        kept = np.full(cells.height, -1)
        kept[terms.cells[_CELL].to_numpy()] = np.arange(terms.cells.height)
        rows = rows.with_columns(pl.Series(_CELL, kept[cell])).filter(pl.col(_CELL) >= 0)
        models, used = [], [rows.clear().with_columns(_fitted=0.0)]
        for number in range(groups.height):
            own = rows.filter(group[rows[_CELL].to_numpy()] == number).filter(pl.sum("events").over(KEY) > 0)
            sums = (own[name].cast(pl.Float64).to_numpy() for name in ("events", TICKS))
            series = Series(np.cumsum(firsts(own[KEY].to_numpy())), own[_CELL].to_numpy(), *sums)
            try:
                fit = SeriesFit.conditional(terms.design.values, series)
            except StudyError as error:
                raise StudyError(f"{about} {error}") from None
            models.append(_SeriesModel(fit, "poisson", self.confidence))
            used.append(own.with_columns(_fitted=pl.Series(fit.fitted)))
        return Fitted(terms, groups.drop("events"), group, models, partial(self.timed, cohort=cohort)), pl.concat(used)

    def _since(self, bands: pl.DataFrame, exposure: str, edges: Ints, cohort: Cohort) -> pl.DataFrame:
        bands, timeline = cohort.arranged(bands.drop_nulls(BAND).sort(BAND), self.by), cohort.timeline
        return bands.select(
            *bands.columns[: bands.columns.index(BAND)],
            exposure=pl.repeat(exposure, pl.len()),
            from_time=timeline.in_unit(bands[BAND], timeline.unit),
            to_time=timeline.in_unit(timeline.recorded_ends(bands[BAND] + int(edges[1] - edges[0])), timeline.unit),
            events="events",
            person_time=timeline.in_unit(bands[TICKS], timeline.unit),
        )

    def _notes_on_terms(self, cohort: Cohort, key_path: str) -> Iterator[Note]:
        crossed = {factor.split for term in Formula.of(self.formula).terms if len(term) > 1 for factor in term}
        if fixed := [s.name for s in cohort.named(self._terms) if not s.varies and s.name not in crossed]:
            said = f"{key_path}: the design already allows for what never changes within a person"
            yield Note.of(
                "fixed_terms",
                f"{said}, so {listed(fixed)} can have no ratio. Age that changes is a scale.",
                warning=True,
            )
        if not any(name in cohort.design.scales for name in [*self.by, *self._terms]):
            said = f"{key_path}: the formula has no scale, so the ratios are not adjusted for age or season."
            yield Note.of("no_scale", said)

    def _method(self) -> str:
        splines = any(factor.form == "spline" for factor in Formula.of(self.formula).factors)
        return (
            "In a self-controlled case series (Farrington 1995), rate ratios within the persons who had an event were "
            f"estimated by conditional Poisson regression on {self.formula.strip()}, with Wald limits. Where only the "
            "first event was counted, the time after it stayed in."
        ) + " Splines are cubic, natural for age and time, and cyclic for a season." * splines


@dataclass(frozen=True, eq=False)
class _SeriesModel(Model):
    def tests(self, terms: Mapping[str, Sequence[int]]) -> Iterator[tuple[str | None, str, Test]]:
        return ((term, "likelihood_ratio", self._likelihood_ratio(columns)) for term, columns in terms.items())


def _edges(split: Split, cohort: Cohort) -> Ints:
    """Bands on both sides of an exposure that reach about twice as far as its windows."""
    duration = cohort.timeline.duration
    windows = split.windows.values() if isinstance(split, WindowsSplit) else [(0, duration("45 days"))]
    reach, widths = (
        2 * max(abs(edge) for window in windows for edge in window),
        [duration(f"{n} days") for n in _WIDTHS],
    )
    width = next((each for each in widths if each * _BANDS >= reach), -(-reach // _BANDS))
    return np.arange(-_BANDS, _BANDS + 1) * max(width, 1)


def _tally(cases: Sequence[Cases], batch: Batch) -> Tallies:
    return {f"{number}/{name}": tally for number, each in enumerate(cases) for name, tally in each(batch).items()}


def _each_person(cases: Sequence[Cases], part: str, by: Sequence[str], only: Sequence[Where], batch: Batch) -> Parts:
    return (found for each in cases for found in each.each_person(part, by, only, batch))
