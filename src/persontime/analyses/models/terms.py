"""Decides how each factor of a formula enters a model of some cells: as categories, or as a number."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np
import polars as pl

from persontime.analyses.models.design_matrix import Category, Continuous, DesignMatrix
from persontime.analyses.models.formula import Factor, Formula
from persontime.analyses.shared.contrasts import Level, Levels
from persontime.cohort.band_matching import as_year, listing, split_bands
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.bands import written
from persontime.cohort.splits.seasons import SeasonSplit
from persontime.cohort.splits.split import Split
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.stats.splines import event_knots

_MOST_COLUMNS, _MOST_ENTRIES = 500, 100_000_000
# Splines take cubes, and variances squares, which must still fit in a float.
_LARGEST_NUMBER = 1e30


def is_category(factor: Factor, split: Split, levels: Sequence[Any]) -> bool:
    """Bands, text, dates and 0/1 columns are categories unless the formula says otherwise."""
    if factor.form != "plain":
        return factor.form == "category"
    return split.labeled or not split.dtype.is_numeric() or set(levels) <= {0, 1, None}


@dataclass(frozen=True, eq=False)
class Terms:
    """The cells that a model can use, and their design."""

    cells: pl.DataFrame
    design: DesignMatrix
    categories: list[Category]
    notes: list[Note]

    @classmethod
    def of(
        cls, formula: Formula, cells: pl.DataFrame, references: Mapping[str, Level], cohort: Cohort, key_path: str
    ) -> Self:
        """The design of the cells, less those in which a number is missing."""
        numeric = numeric_factors(formula, dict.fromkeys(formula.splits, cells), references, cohort, key_path)
        cells, notes = _complete(cells, [factor.split for factor in numeric], key_path)
        if cells.is_empty():
            return cls(cells, DesignMatrix.of([], cells), [], notes)
        coded, said = coded_factors(
            formula, numeric, dict.fromkeys(formula.splits, cells), references, cohort, key_path
        )
        refuse_too_large(formula, coded, cells.height, key_path)
        design = DesignMatrix.of([[coded[factor] for factor in term] for term in formula.terms], cells)
        return cls(cells, design, [coding for coding in coded.values() if isinstance(coding, Category)], notes + said)


def numeric_factors(
    formula: Formula, cells: Mapping[str, pl.DataFrame], references: Mapping[str, Level], cohort: Cohort, key_path: str
) -> list[Factor]:
    """The factors that enter as numbers, given for each split some cells that have its levels."""
    levels = {name: cells[name][name].unique().head(4).to_list() for name in formula.splits}
    numeric = [f for f in formula.factors if not is_category(f, cohort.splits[f.split], levels[f.split])]
    for name in set(references) - {factor.split for factor in formula.factors if factor not in numeric}:
        raise StudyError(f'{key_path} reference: "{name}" enters as a number. For categories, write C({name}).')
    return numeric


def coded_factors(
    formula: Formula,
    numeric: Sequence[Factor],
    cells: Mapping[str, pl.DataFrame],
    references: Mapping[str, Level],
    cohort: Cohort,
    key_path: str,
) -> tuple[dict[Factor, Category | Continuous], list[Note]]:
    """The coding of each factor, and notes on it. The cells of each split have its levels and their `events`."""
    coded: dict[Factor, Category | Continuous] = {}
    notes: list[Note] = []
    for factor in formula.factors:
        split, own = cohort.splits[factor.split], cells[factor.split]
        if factor in numeric:
            coded[factor] = _continuous(factor, split, own, cohort, key_path, notes)
        else:
            coded[factor] = Category(Levels.of(split, [own], references.get(split.name), f"{key_path} reference"))
    for factor in (factor for factor, coding in coded.items() if not coding.width):
        notes.append(Note.of("one_level", f'{key_path}: "{factor.split}" has only one level, and so no estimate.'))
    notes += _far_from_zero(formula, coded, cells, key_path)
    for levels in (coding.levels for coding in coded.values() if isinstance(coding, Category)):
        notes += levels.doubts(key_path, named=True)
    return coded, notes


def _far_from_zero(
    formula: Formula, coded: Mapping[Factor, Category | Continuous], cells: Mapping[str, pl.DataFrame], key_path: str
) -> Iterator[Note]:
    """Beside an interaction with a number, a ratio holds where that number is 0, which may be nowhere near the data."""
    for factor in dict.fromkeys(factor for term in formula.terms if len(term) > 1 for factor in term):
        if isinstance(continuous := coded[factor], Continuous) and continuous.knots is None:
            values = continuous.columns(cells[factor.split])[0][1]
            if np.abs(values).min() > np.ptp(values):
                said = (
                    f'{key_path}: the terms that interact with "{factor.split}" have their own ratios where it adds '
                    "nothing to the model, far outside the data. Use bands, or for a column, subtract a typical value "
                    "under [persons.derive]."
                )
                yield Note.of("not_centered", said, warning=True)


def _complete(cells: pl.DataFrame, numbers: Sequence[str], key_path: str) -> tuple[pl.DataFrame, list[Note]]:
    notes = []
    for name in dict.fromkeys(numbers):
        if (missing := cells.filter(pl.col(name).is_null())).height:
            cells = cells.drop_nulls(name)
            notes.append(missing_number(name, missing, key_path))
    return cells, notes


def missing_number(name: str, missing: pl.DataFrame, key_path: str) -> Note:
    """The warning that a model leaves out these cells."""
    said = f'{key_path}: "{name}" enters as a number, so the model leaves out the person-time in which it is empty: '
    time, events = math.fsum(missing["person_time"]), int(missing["events"].sum())
    return Note.of("missing_number", said, time, ", with ", events, " events.", warning=True)


def _continuous(
    factor: Factor, split: Split, cells: pl.DataFrame, cohort: Cohort, key_path: str, notes: list[Note]
) -> Continuous:
    if isinstance(split, SeasonSplit):
        return _cyclic(factor, split, key_path)
    values = cells[split.name]
    # A plain number stands for itself, so only its range matters here.
    plain = split.dtype.is_numeric() and not split.banded
    levels: list[Any] = [values.min(), values.max()] if plain else split.in_order(values.unique().to_list())
    if split.banded or split.dtype == pl.String:
        numbers = _middles(split, levels, cohort, key_path, notes)
    else:
        numbers = {level: as_year(level) if isinstance(level, date) else float(level) for level in levels}
    if factor.form == "log" and min(numbers.values()) <= 0:
        raise StudyError(
            f'{key_path} formula: log({split.name}) needs numbers above 0. Add where = "{split.name} > 0".'
        )
    largest = max(abs(math.log(number) if factor.form == "log" else number) for number in numbers.values())
    if largest and not 1 / _LARGEST_NUMBER <= largest <= _LARGEST_NUMBER:
        raise StudyError(
            f'{key_path} formula: the numbers of "{split.name}" are too {"large" if largest > 1 else "small"} for a '
            "model. Rescale them with derive, or leave out any that are infinite or mistaken with where."
        )
    continuous = Continuous(factor, split, numbers)
    if factor.form != "spline":
        return continuous
    events = cells["events"].cast(pl.Float64).to_numpy()
    knots = np.array(factor.knots) if factor.knots else event_knots(continuous.values(cells), events, factor.df + 1)
    if not factor.knots and 1 < len(knots) <= factor.df:
        said = f'"{split.name}" has too few values for df={factor.df}, so its spline has df={len(knots) - 1}.'
        notes.append(Note.of("spline", f"{key_path}: {said} Use narrower bands."))
    return Continuous(factor, split, numbers, knots)


def _cyclic(factor: Factor, split: SeasonSplit, key_path: str) -> Continuous:
    knots = np.array(factor.knots) if factor.knots else 1 + np.arange(factor.df + 1) * 12 / (factor.df + 1)
    if factor.form != "spline" or len(knots) > len(split.levels) or np.ptp(knots) >= 12:
        raise StudyError(
            f'{key_path} formula: "{split.name}" comes round each year, so it can enter as bands, or as a spline with '
            "no more knots than it has bands. Write any knots as months, from 1 to 12."
        )
    return Continuous(factor, split, split.middles, knots.astype(np.float64), period=12)


def _middles(split: Split, levels: Sequence[Any], cohort: Cohort, key_path: str, notes: list[Note]) -> dict[Any, float]:
    """The middle of each band. An open band is taken to be as wide as its neighbor."""
    bands = split_bands(split, levels, cohort, key_path)
    if words := [str(level) for level in levels if level not in bands]:
        raise StudyError(f'{key_path} formula: "{split.name}" cannot enter as a number, as it has {listing(words)}.')
    widths = [band.high - band.low for band in sorted(bands.values()) if band.high - band.low < math.inf] or [0]
    middles = {}
    for level, (low, high, name) in bands.items():
        middles[level] = (low + high) / 2
        if high - low == math.inf:
            middles[level] = high - widths[0] / 2 if low == -math.inf else low + widths[-1] / 2
            said = f'the open band {name} of "{split.name}" enters as {written(middles[level])}'
            notes.append(Note.of("open_band", f"{key_path}: {said}. To avoid that guess, use narrower bands."))
    return middles


def refuse_too_large(
    formula: Formula, coded: Mapping[Factor, Category | Continuous], cells: int, key_path: str
) -> None:
    """Stops a design of so many cells before it takes all memory."""
    width = 1 + sum(math.prod(max(coded[factor].width, 1) for factor in term) for term in formula.terms)
    # An interaction without its main effects has columns for them too.
    width = max([width, *(2 ** sum(isinstance(coded[f], Category) for f in term) for term in formula.terms)])
    if width > _MOST_COLUMNS or width * cells > _MOST_ENTRIES:
        widest = max(coded, key=lambda factor: coded[factor].width)
        raise StudyError(
            f"{key_path} formula: a model of {width:,} coefficients on {cells:,} cells is too large. "
            f'"{widest.split}" adds the most. Use wider bands, a spline, rounded numbers or fewer interactions.'
        )
