"""Describes the persons of a study as of their entry: a paper's Table 1."""

from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import polars as pl
from pydantic import Field, model_validator

from persontime.analyses.analysis import refuse_reserved
from persontime.analyses.baseline.description import described
from persontime.analyses.baseline.entrants import GROUP, Entrants, Variable, entrants_by_person
from persontime.analyses.baseline.tables import BASELINE
from persontime.analyses.contributions import Contributions, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.models.formula import Factor, Formula
from persontime.analyses.models.terms import is_category
from persontime.analyses.shared.contrasts import Level, Levels, exposure_apart_from
from persontime.analyses.shared.prevalent import prevalent_notes, tally_prevalent
from persontime.analyses.shared.weighted import Weighable
from persontime.cohort.batch import Batch, Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import Tallies, Totals
from persontime.errors import StudyError, did_you_mean
from persontime.study.mistakes import KeyMistake
from persontime.study.section import Names

_PREVALENT = "prevalent"


class Baseline(Weighable):
    """The persons who enter and are not excluded, as of their entry: a paper's Table 1."""

    shapes: ClassVar = (BASELINE,)

    kind: Literal["baseline"] = "baseline"
    variables: Annotated[Names, Field(min_length=1)]
    """The columns, covariates, scales and exposures to describe. `"C(stage)"` takes a number as categories."""
    exposure: str | None = None
    """The split whose levels at entry are the groups. By default, all persons are one group."""
    reference: Level | None = None
    """The group from which the others' differences are taken. By default the unexposed, the lowest band, or the
    first."""
    medians: Names = []
    """The numbers that documents show as median (IQR), and not as mean (SD). The table has both for all."""

    _apart = exposure_apart_from("by")

    @model_validator(mode="after")
    def _check_the_keys_together(self) -> Self:
        if self.outcome:
            raise KeyMistake("outcome", "a baseline table has no outcome. To leave persons out, add [exclude.NAME].")
        if self.reference is not None and self.exposure is None:
            raise KeyMistake("reference", "is a level of exposure, which is not given. Add exposure, or remove this.")
        names = [factor.split for factor in self._factors]
        for name in names:
            if names.count(name) > 1:
                raise KeyMistake("variables", f'names "{name}" twice. Remove one.')
        for name in self.medians:
            if name not in names:
                raise KeyMistake("medians", f'"{name}" is not among the variables. {did_you_mean(name, names)}')
        return self

    @property
    def _factors(self) -> list[Factor]:
        return [_factor(text) for text in self.variables]

    def wanted_splits(self, key_path: str) -> dict[str, str]:
        # These stand in rows, so they may be named like the table's columns.
        wanted = {factor.split: f"{key_path} variables" for factor in self._factors}
        wanted |= {self.exposure: f"{key_path} exposure"} if self.exposure else {}
        return refuse_reserved(wanted) | super().wanted_splits(key_path)

    @property
    def is_robust_for_members(self) -> bool:
        """It gives no limits."""
        return True

    def job(self, cohort: Cohort, key_path: str) -> Job:
        return partial(_tally, self._entrants(cohort, key_path))

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        job, groups = self._entrants(cohort, key_path), None
        if job.exposure:
            found = totals["0"].select(pl.col(GROUP).alias(job.exposure.name))
            groups = Levels.of(job.exposure, [found], self.reference, f"{key_path} reference")
        frame = described(job, totals, groups, cohort, key_path)
        caption = "The persons at entry" + (f", by {self.exposure}" if groups else "") + self.weighted_by
        method = f"Persons were described as of their entry{self.weighted_by}."
        if groups:
            method += " Groups were compared by standardized differences (Austin 2009)."
        notes = [
            *prevalent_notes(totals[_PREVALENT], key_path, "described"),
            *(groups.doubts(key_path) if groups else ()),
        ]
        return Findings(self.table(frame, BASELINE, caption), method, notes=notes)

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        if self.weights:
            # A weighted share is about the same in all groups, so it would give away a count that one of them hides.
            return Contributions(withheld=True)
        frame = tables[BASELINE].frame
        is_number = dict(frame.select("variable", pl.col("level_label").is_null()).rows())
        job = partial(entrants_by_person, self._entrants(cohort, key_path), is_number, frame["reference"].first())
        return Contributions([job] if frame.height else [])

    def _entrants(self, cohort: Cohort, key_path: str) -> Entrants:
        variables = []
        for factor in self._factors:
            split = cohort.splits[factor.split]
            is_number = not is_category(factor, split, [2])
            if is_number and (split.banded or not split.dtype.is_numeric()):
                raise StudyError(
                    f'{key_path} variables: "{split.name}" has bands or text, and so no mean. Name it without linear().'
                )
            if split.name in self.medians and not is_number:
                raise StudyError(
                    f'{key_path} medians: "{split.name}" has categories, and so no median. '
                    "Describe the number itself, as a column or a covariate without breaks."
                )
            variables.append(Variable(split, is_number, factor.form == "linear"))
        exposure = cohort.splits[self.exposure] if self.exposure else None
        where = self.condition(cohort, key_path)
        return Entrants(variables, cohort.named(self.by), exposure, where, self.fitted_weights(cohort))


def _factor(text: str) -> Factor:
    """A name is taken as it stands, so that a column with spaces or brackets needs no quotes."""
    if not (text.startswith(("C(", "linear(")) and text.endswith(")")):
        return Factor(text)
    try:
        return Formula.of(text).factors[0]
    except (StudyError, IndexError):
        raise KeyMistake("variables", f'"{text}" should be a name, C(name) or linear(name).') from None


def _tally(job: Entrants, batch: Batch) -> Tallies:
    return {**job(batch), _PREVALENT: tally_prevalent(batch, job.where)}
