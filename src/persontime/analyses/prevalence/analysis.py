"""Prevalence: the share of a population that has a condition."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import polars as pl
from pydantic import BeforeValidator, Field, model_validator

from persontime.analyses.analysis import stacked
from persontime.analyses.contributions import CELLS, Contributions, PartsJob, Tables, at_risk
from persontime.analyses.findings import Findings
from persontime.analyses.prevalence.tables import PREVALENCE
from persontime.analyses.prevalence.tally import AT, Ages, Period, Points, When, prevalence_by_person, tally_prevalence
from persontime.analyses.shared.complete_intervals import OverIntervals, calendars
from persontime.analyses.shared.shares import (
    SHARE_LIMITS,
    refuse_person_keys,
    share_table,
    tally_tabulated,
    with_shares,
)
from persontime.cohort.batch import Job, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import Totals
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.stats.proportions import ProportionMethod
from persontime.study.mistakes import KeyMistake
from persontime.study.scales import Amounts
from persontime.study.section import Duration, Moment, listed
from persontime.units import DAYS_IN, duration_in_days


class Prevalence(OverIntervals):
    """The share of the population that has a condition, at points in time or at any time in a period."""

    shapes: ClassVar = (PREVALENCE,)
    runs_on_cells: ClassVar = True
    # Those who are ill on their first day are just what prevalence counts.
    irrelevant_notes: ClassVar = (*OverIntervals.irrelevant_notes, "entry_day", "entry_moment")
    absent_columns: ClassVar = ("crude",)

    kind: Literal["prevalence"] = "prevalence"
    at: Annotated[list[Moment], BeforeValidator(listed), Field(min_length=1)] | None = None
    """The dates, or times, of point prevalence. Without `at`, `every` or `at_age`, it is period prevalence."""
    every: Duration | None = None
    """Point prevalence at this interval, such as `"3 months"`, from the one date in `at` or else `[time] start`."""
    at_age: Amounts | None = None
    """Point prevalence when each person reaches these ages, in `unit`."""
    whole_period: bool = False
    """For period prevalence, count only persons who are in the population throughout the period: the band of the
    calendar scale in `by`, or else the study window."""
    ci_method: ProportionMethod = "wilson"
    """The confidence limits."""

    @model_validator(mode="after")
    def _be_at_points_or_over_periods(self) -> Self:
        points = [key for key in ("at", "every", "at_age") if getattr(self, key) is not None]
        if self.at_age and len(points) > 1:
            raise KeyMistake("at_age", f"cannot go with {points[0]}. Keep one of them.")
        if self.every and self.at and len(self.at) > 1:
            raise KeyMistake("every", "repeats one date, but at has several. Keep the first, or remove every.")
        if self.every and not duration_in_days(self.every):
            raise KeyMistake("every", 'must be longer than nothing, such as "1 year".')
        for key in ("whole_period", "complete_intervals"):
            if points and getattr(self, key):
                raise KeyMistake(key, f"is for period prevalence, so it cannot go with {points[0]}. Remove one.")
        return self

    def job(self, cohort: Cohort, key_path: str) -> Job:
        given = (self.outcomes(cohort, key_path), cohort.named(self.by), self.condition(cohort, key_path))
        if cohort.tabulated:
            refuse_person_keys(self, ("at", "every", "at_age", "whole_period", "complete_intervals"), key_path)
            return partial(tally_tabulated, *given, "cases", "persons", key_path)
        return self.with_extent(partial(tally_prevalence, *given, self.when(cohort, key_path)), cohort, key_path)

    def when(self, cohort: Cohort, key_path: str) -> When:
        """The moments or periods in which cases are counted."""
        time = cohort.design.time
        if self.at_age:
            if cohort.design.persons is None or cohort.design.persons.birth is None:
                raise StudyError(f"{key_path} at_age: needs the birth dates. Add birth under [persons].")
            return Ages(tuple(self.at_age), self.unit)
        if self.every:
            return self._regular_points(self.every, cohort, key_path)
        if self.at:
            return Points(tuple(sorted({cohort.timeline.tick(moment, f"{key_path} at") for moment in self.at})))
        if self.whole_period and None in (time.start, time.end) and not calendars(cohort.named(self.by)):
            raise StudyError(
                f"{key_path} whole_period: the study does not say what the period is. "
                "Give start and end under [time], or add a calendar scale to by."
            )
        return Period(self.whole_period)

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        totals, notes = self.complete(totals, cohort, key_path)
        frames = {}
        for outcome in self.outcomes(cohort, key_path):
            cells = cohort.arranged(totals[outcome], self.by)
            frames[outcome] = with_shares(cells, "cases", "persons", "prevalence", self.ci_method, self.confidence)
            notes += self._notes_on_empty_points(cells, outcome, cohort, key_path)
            notes += self._notes_on_onset(outcome, cohort, key_path)
        what = self._name(cohort)
        caption = f"{what}{f' by age in {self.unit}' if self.at_age else ''}, as proportions, with {self.limits}"
        among = " among persons present throughout each period" if self.whole_period else ""
        method = f"{what} is cases over persons in the population{among}, with {SHARE_LIMITS[self.ci_method]}."
        return Findings(share_table(self, stacked(frames), PREVALENCE, caption), method, notes=notes)

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        return Contributions(
            [self.each_person(tables, cohort, key_path, cohort.named(self.by))], ci_method=self.ci_method
        )

    def each_person(
        self, tables: Tables, cohort: Cohort, key_path: str, splits: Sequence[Split], only: Sequence[Where] = ()
    ) -> PartsJob:
        """The job that gives what each person adds to the cases and to the population."""
        outcomes, where = self.outcomes(cohort, key_path), [self.condition(cohort, key_path), *only]
        if cohort.tabulated:
            return partial(at_risk, CELLS, outcomes, splits, where)
        frame = tables[PREVALENCE].frame
        moments = frame[AT].unique() if AT in frame else None
        return partial(prevalence_by_person, outcomes, splits, where, self.when(cohort, key_path), moments)

    def _name(self, cohort: Cohort) -> str:
        if cohort.tabulated:
            return "Prevalence"
        return "Point prevalence" if self.at or self.every or self.at_age else "Period prevalence"

    def _regular_points(self, every: str, cohort: Cohort, key_path: str) -> Points:
        timeline, days = cohort.timeline, duration_in_days(every)
        first = self.at[0] if self.at else cohort.design.time.start
        if first is None:
            raise StudyError(f"{key_path} every: needs a first date. Give it in at, or as start under [time].")
        ticks, months = (timeline.tick(first, f"{key_path} at"),), days / DAYS_IN["months"]
        if (
            timeline.kind != "numbers"
            and months.denominator == 1
            and any(u in every.lower() for u in ("month", "year"))
        ):
            return Points(ticks, months, "months")
        if timeline.step and days % timeline.step:
            whole = timeline.unit if timeline.kind == "numbers" else "days or months"
            raise StudyError(f'{key_path} every: "{every}" is not a whole number of {whole}. Change it.')
        return Points(ticks, days)

    def _notes_on_onset(self, outcome: str, cohort: Cohort, key_path: str) -> list[Note]:
        persons, section = cohort.design.persons, cohort.design.outcomes.get(outcome)
        if not (persons and section and (self.at or self.every or self.at_age)) or section.has_table:
            return []
        said = (
            f'{key_path}: every case of "{outcome}" begins at exit, so hardly anyone has it while they are followed. '
            f"Give [outcomes.{outcome}] at the time when it began, or the entry if they had it from the start."
        )
        at_exit = persons.exit and listed(section.at) == listed(persons.exit) != listed(persons.entry)
        return [Note.of("onset_at_exit", said, warning=True)] if at_exit else []

    def _notes_on_empty_points(self, cells: pl.DataFrame, outcome: str, cohort: Cohort, key_path: str) -> list[Note]:
        if self.at_age:
            missing = [f"age {age:g} {self.unit}" for age in self.at_age if age not in cells[AT]]
        elif self.at:
            found = {cohort.timeline.tick(moment, key_path) for moment in cells[AT].unique()}
            missing = [str(moment) for moment in self.at if cohort.timeline.tick(moment, key_path) not in found]
        else:
            missing = []
        said = f'{key_path}: nobody is in the population for "{outcome}" at {", ".join(missing)}, so there is no row.'
        why = "" if cohort.timeline.step else ' Under "elapsed" counting, a person has left at their exit.'
        return [Note.of("nobody_present", said, why)] if missing else []
