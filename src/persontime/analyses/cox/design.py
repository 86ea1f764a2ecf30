"""Decides, from a survey of the time at risk, what the columns of a Cox model are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from persontime.analyses.cox.survey import HASH, SAMPLE, Survey
from persontime.analyses.models.design_matrix import Category, DesignMatrix, Term
from persontime.analyses.models.formula import Formula
from persontime.analyses.models.terms import coded_factors, missing_number, numeric_factors, refuse_too_large
from persontime.analyses.shared.contrasts import Level
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import Totals
from persontime.engine.arrays import Floats
from persontime.notes import Note


@dataclass(frozen=True, eq=False)
class CoxDesign:
    """The terms, and the survey and totals of the time in which no number is missing.

    `matrix` names the columns. The fit subtracts each column's `center`, and divides it by its `spread`.
    """

    survey: Survey
    totals: Totals
    terms: Sequence[Term]
    categories: Sequence[Category]
    matrix: DesignMatrix
    center: Floats
    spread: Floats
    notes: list[Note]

    @classmethod
    def of(
        cls,
        formula: Formula,
        survey: Survey,
        totals: Totals,
        references: Mapping[str, Level],
        timed: Callable[[pl.DataFrame], pl.DataFrame],
        cohort: Cohort,
        key_path: str,
    ) -> Self:
        """From the totals of a survey, which is made again if a number is missing."""
        numeric = numeric_factors(formula, _values(survey, totals), references, cohort, key_path)
        empty = {f.split: totals[f"terms/{f.split}"].filter(pl.col(f.split).is_null()) for f in numeric}
        required = [name for name, cells in empty.items() if cells.height]
        notes = [missing_number(name, timed(empty[name]), key_path) for name in required]
        if required:
            survey = replace(survey, time=replace(survey.time, required=required))
            totals = cohort.sweep(survey)
        if totals["groups"].is_empty():
            return cls(survey, totals, [], [], DesignMatrix.of([], pl.DataFrame()), np.zeros(1), np.ones(1), notes)
        values = _values(survey, totals)
        for name in {factor.split for factor in numeric} & {*survey.numbers}:
            # Which other values the survey saw depends on how the persons were divided.
            number = pl.col(name)
            values[name] = values[name].filter(
                (pl.col("events") > 0) | (number == number.min()) | (number == number.max())
            )
        coded, said = coded_factors(formula, numeric, values, references, cohort, key_path)
        refuse_too_large(formula, coded, totals["times"].height, key_path)
        terms = [[coded[factor] for factor in term] for term in formula.terms]
        sample = totals["sample"].sort(HASH).head(SAMPLE)
        ends = [
            sample.with_columns(values[name][name].sort().gather([end] * sample.height) for name in empty)
            for end in (0, -1)
        ]
        matrix = DesignMatrix.of(terms, sample)
        center, spread = _standardizing(matrix.values, DesignMatrix.of(terms, pl.concat([sample, *ends])).values)
        categories = [coding for coding in coded.values() if isinstance(coding, Category)]
        return cls(survey, totals, terms, categories, matrix, center, spread, notes + said)


def _values(survey: Survey, totals: Totals) -> dict[str, pl.DataFrame]:
    """The levels of each split, with their events."""
    return {
        name: pl.concat([totals[f"{part}/{name}"].select(name, "events") for part in ("terms", "numbers")])
        for name in survey.terms
    }


def _standardizing(typical: Floats, extreme: Floats) -> tuple[Floats, Floats]:
    """The center and the spread of each column. An indicator keeps its scale, however rare it is."""
    if not len(typical):
        return np.zeros(typical.shape[1]), np.ones(typical.shape[1])
    spread = np.where(np.ptp(typical, axis=0) > 0, typical.std(axis=0), np.ptp(extreme, axis=0))
    center = np.r_[0, typical.mean(axis=0)[1:]]
    return center, np.where(np.isin(extreme, (0, 1)).all(axis=0) | (spread == 0), 1, spread)
