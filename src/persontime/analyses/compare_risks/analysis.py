"""Risks compared between the levels of an exposure."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from persontime.analyses.analysis import stacked
from persontime.analyses.contributions import Contributions, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.follow_up.risk_groups import PERSONS, RiskGroups
from persontime.analyses.follow_up.tally import FollowUp
from persontime.analyses.follow_up.weighted_curves import Weighting, with_weights
from persontime.analyses.risk.analysis import USE_AALEN_JOHANSEN
from persontime.analyses.risk.tables import RISK
from persontime.analyses.shared.contrasts import (
    Group,
    Level,
    Levels,
    exposure_apart_from,
    groups,
    measures_table,
    tests_table,
)
from persontime.analyses.shared.ratios import GivesRatios
from persontime.analyses.shared.shares import refuse_cells, share_table
from persontime.analyses.shared.tables import COMPARISON, TESTS
from persontime.analyses.shared.weighted import Weighable
from persontime.cohort.batch import Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import Totals
from persontime.notes import Note
from persontime.stats import risk_comparison as stats
from persontime.stats.cumulative_incidence import compare_incidences
from persontime.stats.estimate import Estimate, Test
from persontime.study.mistakes import KeyMistake


class CompareRisks(RiskGroups, Weighable, GivesRatios):
    """Risk ratios, risk differences, numbers needed to treat, odds ratios and attributable fractions."""

    shapes: ClassVar = (COMPARISON, RISK, TESTS)
    irrelevant_notes: ClassVar = ()
    runs_on_cells: ClassVar = True
    absent_columns: ClassVar = ("at", "term")

    kind: Literal["compare_risks"] = "compare_risks"
    exposure: str
    """The split whose levels are compared. It must not change during follow-up, unless it is `on_treatment`."""
    reference: Level | None = None
    """The level that the others are compared with. By default the unexposed, the lowest band, or the first."""
    method: Literal["proportion", "aalen_johansen"] = "proportion"
    """`proportion` is for a cohort that is followed to the end. `aalen_johansen` allows for censoring, needs
    `time`, and cannot `adjust`."""

    _keep_the_exposure_apart = exposure_apart_from("by", "adjust")

    @model_validator(mode="after")
    def _compare_curves_crudely_at_one_time(self) -> Self:
        if self.weights and self.adjust:
            raise KeyMistake("adjust", "cannot go with weights. Put these splits in the weight's formula, or in by.")
        if not self.closed and self.adjust:
            fix = 'Put these splits in by, or compare rates with kind = "compare".'
            raise KeyMistake("adjust", f'pools proportions, so it cannot go with "aalen_johansen". {fix}')
        if not self.closed and self.time is None:
            raise KeyMistake("time", 'is required for "aalen_johansen". Say when to compare, such as time = 5.')
        return self

    @property
    def closed(self) -> bool:
        return self.method == "proportion"

    @property
    def groupings(self) -> Mapping[str, Sequence[str]]:
        crude = [*self.by, self.exposure]
        return {"crude": crude} | ({"strata": list(dict.fromkeys([*crude, *self.adjust]))} if self.adjust else {})

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"exposure": [self.exposure], "adjust": self.adjust}

    @property
    def is_robust_for_members(self) -> bool:
        return not self.adjust

    def job(self, cohort: Cohort, key_path: str) -> Job:
        if not self.closed:
            refuse_cells(cohort, key_path, 'Use method = "proportion".')
        job = super().job(cohort, key_path)
        return with_weights(job, self.weights_of_risks(cohort), key_path) if isinstance(job, FollowUp) else job

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        job = self.job(cohort, key_path)
        weighting = Weighting(job, "crude", totals) if isinstance(job, FollowUp) and job.weights else None
        crude = {
            outcome: self.risks(totals, cohort, "crude", outcome, weighting)
            for outcome in self.outcomes(cohort, key_path)
        }
        levels = Levels.of(cohort.splits[self.exposure], list(crude.values()), self.reference, f"{key_path} reference")
        measures, tests, risks, notes = {}, {}, {}, levels.doubts(key_path)
        for outcome, own in crude.items():
            cells = self.risks(totals, cohort, "strata", outcome) if self.adjust else own
            parts = list(groups(cells, self.by, levels, self.adjust))
            found = [(part, self._measures(part, levels.reference)) for part in parts]
            measures[outcome] = measures_table(cells, found, levels, cohort, self.by)
            tested = [(part, _tests(part, levels.reference)) for part in parts if self.adjust]
            tests[outcome] = tests_table(cells, tested, levels, cohort, self.by)
            risks[outcome] = cohort.arranged(
                own.drop("_variance", "_influences", strict=False), self.groupings["crude"]
            )
            notes += self.follow_up_notes(totals, cohort, outcome, key_path, USE_AALEN_JOHANSEN)
            notes += _notes(f'{key_path}, "{outcome}"', parts, levels)
        shown = f"{'Risks' if self.weights else 'Crude risks'}{self.at_time}, as proportions"
        shown += f"{self.weighted_by}, with {self.limits}"
        extras = {"risks": share_table(self, stacked(risks), RISK, shown, self.groupings["crude"])}
        if self.adjust:
            extras["tests"] = share_table(self, stacked(tests), TESTS, "Chi-squared tests")
        caption = f"Risks compared by {self.exposure}{self.weighted_by}{self.conditions(cohort)}"
        return Findings(
            share_table(self, stacked(measures), COMPARISON, caption),
            self._method(robust=weighting is not None) + self.weighting,
            extras,
            notes,
        )

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        adjusted = (
            [shape for shape in tables if shape is not RISK]
            if self.adjust
            else []
            if self.closed and not cohort.has_members
            else list(tables)
        )
        return Contributions(self.each_person(self.exposure, cohort, key_path), adjusted)

    def _measures(self, part: Group, reference: int) -> dict[tuple[int, str], Estimate]:
        robust = "_influences" in part.cells.columns
        if self.closed and not robust:
            return stats.compare_risks(part.table("events"), part.table(PERSONS), reference, self.confidence)
        rows = dict(zip(part.level.tolist(), part.cells.iter_rows(named=True), strict=True))
        base, found = rows.pop(reference, {}), dict[tuple[int, str], Estimate]()
        for level, row in sorted(rows.items()):
            risk, other = (Estimate(each.get("risk"), each.get("lower"), each.get("upper")) for each in (row, base))
            variances = row["_variance"], base.get("_variance", 0.0)
            covariance = float(np.dot(row["_influences"], base["_influences"])) if robust and base else 0.0
            measures = compare_incidences(risk, other, variances, self.confidence, covariance)
            found |= {(level, measure): estimate for measure, estimate in measures.items()}
        return found

    def _method(self, *, robust: bool) -> str:
        compared = f"were compared between levels of {self.exposure}"
        if robust:
            risks = "Risks" if self.closed else "Cumulative incidences (Aalen and Johansen 1978)"
            return (
                f"{risks} {compared}, with limits from the infinitesimal jackknife: on the log scale for ratios, and "
                "by the method of Zou and Donner (2008) for differences."
            )
        if not self.closed:
            return (
                f"Cumulative incidences (Aalen and Johansen 1978) {compared}, with delta-method limits for ratios "
                "and those of Zou and Donner (2008) for differences."
            )
        if self.adjust:
            return (
                f"Risks {compared} by the Mantel-Haenszel method, in strata of {' and '.join(self.adjust)}, with the "
                "limits of Greenland and Robins (1985) for risk ratios and of Sato (1989) for differences."
            )
        return (
            f"Risks {compared}, with the limits of Katz et al. (1978) for risk ratios, of Newcombe (1998) for "
            "differences and of Woolf (1955) for odds ratios."
        )


def _tests(part: Group, reference: int) -> dict[tuple[int | None, str], Test]:
    cases, persons = part.table("events"), part.table(PERSONS)
    others = sorted(set(part.level.tolist()) - {reference})
    return {(level, "homogeneity"): stats.homogeneity(cases, persons, level, reference) for level in others}


def _notes(about: str, parts: Sequence[Group], levels: Levels) -> list[Note]:
    if parts and len(levels.values) == 1:
        said = f'{about}: everyone at risk is at one level of "{levels.split.name}"'
        return [Note.of("one_level", f"{said}, so there is nothing to compare.")]
    if any(levels.reference not in part.level for part in parts):
        said = f"{about}: where nobody at risk is at the reference level, {levels.name(levels.reference)}"
        return [Note.of("no_reference", f"{said}, the estimates are empty.")]
    return []
