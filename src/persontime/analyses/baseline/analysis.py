"""Describes the persons of a study as of their entry: a paper's Table 1."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import polars as pl
from pydantic import Field, model_validator

from persontime.analyses.analysis import refuse_reserved
from persontime.analyses.baseline.description import described
from persontime.analyses.baseline.distribution import VALUE
from persontime.analyses.baseline.entrants import GROUP, KEPT, Entrants, Variable
from persontime.analyses.baseline.tables import BASELINE
from persontime.analyses.contributions import CELLS, Contributions, Parts, Tables, labeled, level_words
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
from persontime.tables.table import EMPTY_LEVEL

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
        frame = tables[BASELINE].frame
        is_number = dict(frame.select("variable", pl.col("level_label").is_null()).rows())
        job = partial(_by_person, self._entrants(cohort, key_path), is_number, frame["reference"].first())
        return Contributions([job] if frame.height else [], [BASELINE] if self.weights else [])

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


def _by_person(job: Entrants, is_number: Mapping[str, bool], reference: object, batch: Batch) -> Parts:
    for index, rows in job.rows(batch):
        split, rows = job.variables[index].split, rows.filter(KEPT)
        groups = level_words(rows[GROUP], job.exposure).fill_null(EMPTY_LEVEL) if job.exposure else rows[GROUP]
        rows = labeled(rows, variable=split.name, level_label=None).with_columns(group_label=groups, persons=1)
        if not index:
            yield "total", rows
        if is_number[split.name]:
            known = pl.col(VALUE).cast(pl.Float64).is_not_nan().fill_null(False)
            yield "missing", rows.filter(~known)
            yield CELLS, rows.filter(known)
            continue
        values = rows[VALUE].cast(pl.Int64) if job.variables[index].is_number else rows[VALUE]
        rows = rows.with_columns(level_label=level_words(values, split).fill_null(EMPTY_LEVEL))
        yield CELLS, rows
        yield "reference", rows.filter(pl.col("group_label") == pl.lit(reference, pl.String))
