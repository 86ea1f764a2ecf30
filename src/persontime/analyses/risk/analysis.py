"""Risk: the chance of a first event by a given time."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, Literal, Self

import polars as pl
from pydantic import model_validator

from persontime.analyses.analysis import stacked
from persontime.analyses.contributions import CELLS, Contributions, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.follow_up.cohort_risks import LOG_LOG, CohortRisks
from persontime.analyses.follow_up.steps import (
    Time,
    Times,
    censors_on_treatment,
    taken_at_entry,
    ticks_of,
    total_steps,
)
from persontime.analyses.follow_up.tally import FollowUp, risks_by_person
from persontime.analyses.follow_up.weighted_curves import Weighting, with_weights
from persontime.analyses.risk.tables import CURVE, LOSSES, RISK, SUMMARIES
from persontime.analyses.shared.shares import (
    SHARE_LIMITS,
    refuse_cells,
    refuse_person_keys,
    share_table,
    tally_tabulated,
    with_shares,
)
from persontime.analyses.shared.weighted import Weighable
from persontime.cohort.batch import Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.individuals.time_scales import refuse_season
from persontime.cohort.splits.scales import ScaleSplit
from persontime.cohort.tallies import Totals
from persontime.errors import StudyError, did_you_mean
from persontime.stats.proportions import ProportionMethod
from persontime.study.mistakes import KeyMistake
from persontime.study.scales import SinceScale
from persontime.tables.shape import Shape
from persontime.tables.table import ResultTable

_PERSONS = "persons_at_risk"
USE_AALEN_JOHANSEN = 'Use method = "aalen_johansen", or an earlier time.'

# Names that other analyses take as a scale.
_OTHER_SCALES = {
    "since_entry": "Time since entry is the default, so remove this key.",
    "calendar": 'Add a section [scales.NAME] with kind = "calendar", and give its name.',
}


class Risk(Weighable):
    """The chance of a first event by a given time: cumulative incidence, or the attack rate of a closed cohort."""

    shapes: ClassVar = (RISK, LOSSES, CURVE, SUMMARIES)
    absent_columns: ClassVar = ("measure", "estimate")
    irrelevant_notes: ClassVar = ()
    runs_on_cells: ClassVar = True

    kind: Literal["risk"] = "risk"
    times: Times | None = None
    """The times at which the risk is given, in `unit`. By default, the end of the longest follow-up."""
    method: Literal["aalen_johansen", "proportion"] = "aalen_johansen"
    """`aalen_johansen` allows for censoring, late entry and competing events; without competing events it is
    Kaplan-Meier. `proportion` divides the events by the persons at risk at the start."""
    scale: str | None = None
    """What the times measure: `"age"`, or the name of a scale, whose bands are not used. A calendar scale runs
    from `[time] start`. By default, the time since entry."""
    start: Time = 0
    """The time, in `unit`, from which the risk accrues among those who are still free of the outcome."""
    ci_method: Literal["log_log"] | ProportionMethod | None = None
    """The confidence limits: `log_log` for `aalen_johansen`; the others, by default `wilson`, for `proportion`."""

    @model_validator(mode="after")
    def _fit_the_limits_to_the_method(self) -> Self:
        if self.ci_method and (self.ci_method == LOG_LOG) != (self.method == "aalen_johansen"):
            raise KeyMistake("ci_method", f'does not go with method = "{self.method}". Remove it, or change that.')
        if self.weights and self.ci_method not in (None, LOG_LOG):
            raise KeyMistake("ci_method", "with weights, only robust limits are valid. Remove this key.")
        if self.times and min(self.times) < self.start:
            raise KeyMistake("times", f"holds {min(self.times):g}, which is before start. Remove it.")
        return self

    @property
    def is_robust_for_members(self) -> bool:
        return self.ci_method in (None, LOG_LOG)

    def job(self, cohort: Cohort, key_path: str) -> Job:
        if not (cohort.tabulated and self.method == "proportion"):
            return self._follow_up(cohort, key_path)
        refuse_person_keys(self, ["times", "start", "scale"], key_path)
        outcomes, where = self.outcomes(cohort, key_path), self.condition(cohort, key_path)
        return partial(tally_tabulated, outcomes, cohort.named(self.by), where, "events", _PERSONS, key_path)

    def _follow_up(self, cohort: Cohort, key_path: str) -> FollowUp:
        refuse_cells(cohort, key_path, 'For events over persons, set method = "proportion".')
        where, start = self.condition(cohort, key_path), ticks_of(self.start, self.unit, cohort.timeline)
        treated = censors_on_treatment(cohort, self.by, where, key_path)
        groupings, closed = {"by": cohort.named(self.by)}, self.method == "proportion"
        job = FollowUp(
            self.outcomes(cohort, key_path), groupings, where, closed, self._origin(cohort, key_path), start, treated
        )
        return with_weights(job, self.weights_of_risks(cohort), key_path)

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        limits = self.ci_method or ("wilson" if self.method == "proportion" else LOG_LOG)
        if cohort.tabulated:
            return self._of_cells(totals, limits, cohort)
        settings = (self.by, self.times and sorted(set(self.times)), self.unit, limits, self.confidence, self.start)
        weighting = (
            Weighting(self._follow_up(cohort, key_path), "by", totals) if self.weights_of_risks(cohort) else None
        )
        found = [
            CohortRisks(cohort, outcome, total_steps(totals, f"by/{outcome}", self.by), *settings, weighting)
            for outcome in self.outcomes(cohort, key_path)
        ]
        axis = f"{self._axis(cohort)}{taken_at_entry(cohort, self.by)}"
        limits = f"{self.weighted_by}, with {self.limits}, {axis}"

        def table(rows: Callable[[CohortRisks], pl.DataFrame], shape: Shape, caption: str) -> ResultTable:
            frames = {each.outcome: cohort.arranged(rows(each), self.by) for each in found}
            return share_table(self, stacked(frames), shape, caption)

        risk = table(CohortRisks.risks, RISK, f"Risk, as a proportion{limits}")
        losses = f"Losses to follow-up, and the bounds of the {'unweighted ' * bool(self.weights)}risk, {axis}"
        extras = {
            "follow_up": table(CohortRisks.losses, LOSSES, losses),
            "curve": table(CohortRisks.curves, CURVE, f"The whole curve of risk{limits}"),
        }
        if self.method == "aalen_johansen" and not {"measure", "estimate"} & {*self.by}:
            summaries = partial(CohortRisks.summaries, since_entry=self.scale is None and not self.start)
            extras["summary"] = table(summaries, SUMMARIES, f"Medians and restricted means{limits}")
        notes = [note for each in found for note in each.notes(key_path, USE_AALEN_JOHANSEN)]
        start = f" They are those of persons still free of the outcome at {self.start:g}, {self._axis(cohort)}."
        method = risk_method(found) + start * bool(self.start) + self.weighting
        return Findings(risk, method, extras, notes)

    def _of_cells(self, totals: Totals, limits: str, cohort: Cohort) -> Findings:
        counts = {name: cells.filter(pl.col(_PERSONS) > 0) for name, cells in totals.items()}
        frame = stacked(
            {n: cohort.arranged(cells.select(*self.by, _PERSONS, "events"), self.by) for n, cells in counts.items()}
        )
        frame = with_shares(frame, "events", _PERSONS, "risk", limits, self.confidence)
        table = share_table(self, frame, RISK, f"Risk in one period of the table, as a proportion, with {self.limits}")
        return Findings(table, f"Risks are events over the population of each period, with {SHARE_LIMITS[limits]}.")

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        if cohort.tabulated:
            return Contributions([self.time_at_risk(cohort, key_path, self.by)], ci_method=self.ci_method)
        scale = cohort.timeline.scale_length(self.unit)
        times = {
            time: ticks_of(time, self.unit, cohort.timeline) if self.times else round(time * scale)
            for time in tables[RISK].frame["time"].unique()
        }
        job = partial(risks_by_person, self._follow_up(cohort, key_path), cohort.named(self.by), times, CELLS)
        plain = self.method == "proportion" and not cohort.has_members
        return Contributions([job], () if plain else [RISK], self.ci_method)

    def _origin(self, cohort: Cohort, key_path: str) -> ScaleSplit | str:
        design = cohort.design
        if self.scale is None:
            return "entry"
        if self.scale not in design.scales:
            if self.scale != "age":
                choices = did_you_mean(self.scale, dict.fromkeys(["age", *design.scales]))
                choices = _OTHER_SCALES.get(self.scale, choices)
                raise StudyError(f'{key_path} scale: there is no scale "{self.scale}". {choices}')
            if design.persons is None or design.persons.birth is None:
                raise StudyError(f"{key_path} scale: needs the birth dates. Add birth under [persons].")
            return "birth"
        refuse_season(self.scale, cohort, f"{key_path} scale")
        split, section = cohort.splits[self.scale], design.scales[self.scale]
        if isinstance(section, SinceScale) and section.restarts:
            raise StudyError(
                f'{key_path} scale: "{self.scale}" can start again, and a risk needs one origin for each person. '
                f"Add first = true under [scales.{self.scale}]."
            )
        if not isinstance(split, ScaleSplit) and design.time.start is None:
            raise StudyError(
                f"{key_path} scale: calendar time runs from the start of the study. Add start under [time]."
            )
        return split if isinstance(split, ScaleSplit) else "window"

    def _axis(self, cohort: Cohort) -> str:
        kind = cohort.design.scales[self.scale].kind if self.scale in cohort.design.scales else self.scale
        axis = {
            None: f"by {self.unit} since entry",
            "age": f"by age in {self.unit}",
            "calendar": f"by {self.unit} since the start of the study",
        }.get(kind, f"by {self.unit} on the scale {self.scale}")
        return f"{axis}, from {self.start:g}" if self.start else axis


def risk_method(found: list[CohortRisks]) -> str:
    """How the risks were estimated, for a paper."""
    robust = "log-log limits from the infinitesimal jackknife" if found[0].weighting else None
    if found[0].closed:
        limits = robust or SHARE_LIMITS[found[0].ci_method]
        return f"Risks are first events over the persons at risk at the start, with {limits}."
    if any(each.competes for each in found):
        limits = robust or "log-log limits from the delta-method variance"
        return (
            f"Risks are cumulative incidences that allow for competing events (Aalen and Johansen 1978), with {limits}."
        )
    limits = robust or "log-log limits from Greenwood's variance"
    return f"Risks are one minus the estimate of Kaplan and Meier (1958), with {limits}."
