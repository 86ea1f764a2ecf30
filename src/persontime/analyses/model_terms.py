"""Turns cells and a formula into a design matrix whose columns have names that people can read."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from persontime.analyses.contrasts import Level, Levels
from persontime.analyses.formula import Factor, Formula
from persontime.analyses.matching import as_year, listing, split_bands
from persontime.cohort.cohort import Cohort, recoded
from persontime.cohort.splits.bands import written
from persontime.cohort.splits.split import Split
from persontime.engine.arrays import Floats
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.stats.splines import event_knots, natural_basis

_MOST_COLUMNS, _MOST_ENTRIES = 500, 100_000_000
# Splines take cubes, and variances squares, which must still fit in a float.
_LARGEST_NUMBER = 1e30
_PART = re.compile(r"v(\d+)(?:\[(T\.)?(\d+)\])?")


class Coefficient(NamedTuple):
    """What a column of the design stands for."""

    term: str
    level: str | None
    level_label: str | None
    reference: str | None

    def __str__(self) -> str:
        return f"{self.term} {self.level_label}" if self.level else self.term


@dataclass(frozen=True, eq=False)
class Category:
    """A factor whose levels are compared with a reference."""

    levels: Levels

    @property
    def order(self) -> list[int]:
        """The places of its levels, the reference first."""
        return sorted(range(len(self.levels.values)), key=lambda place: place != self.levels.reference)

    @property
    def width(self) -> int:
        """How many columns it adds."""
        return len(self.levels.values) - 1

    def values(self, cells: pl.DataFrame) -> Any:
        """What formulaic is given."""
        from pandas import Categorical

        levels = self.levels
        places = cells.select(recoded(levels.split, levels.values, pl.Series(range(len(levels.values)))))
        return Categorical(places.to_series().to_numpy(), self.order)

    def coefficient(self, place: int, compared: bool) -> Coefficient:
        """One of its levels."""
        levels, value = self.levels, self.levels.values[place]
        reference = levels.name(levels.reference) if compared else None
        return Coefficient(levels.split.name, _text(value), levels.name(place), reference)


@dataclass(frozen=True, eq=False)
class Amount:
    """A factor that enters as a number: straight, as its logarithm, or as a spline through `knots`."""

    factor: Factor
    split: Split
    numbers: Mapping[Any, float]
    knots: Floats | None = None

    @property
    def width(self) -> int:
        """How many columns it adds."""
        return 1 if self.knots is None else len(self.knots) - 1

    def of_cells(self, cells: pl.DataFrame) -> Floats:
        """The number of each cell."""
        numbers = recoded(self.split, list(self.numbers), pl.Series(self.numbers.values(), dtype=pl.Float64))
        return cells.select(numbers).to_series().to_numpy()

    def values(self, cells: pl.DataFrame) -> Any:
        """What formulaic is given."""
        x = self.of_cells(cells)
        if self.knots is not None:
            return dict(enumerate(natural_basis(x, self.knots).T[1:], start=1))
        return np.log(x) if self.factor.form == "log" else x / self.factor.per

    def coefficient(self, place: int, compared: bool) -> Coefficient:
        """Its slope, or its value at a knot."""
        name, factor = self.split.name, self.factor
        if self.knots is not None:
            knot = written(self.knots[place])
            return Coefficient(name, knot, f"at {knot}", f"at {written(self.knots[0])}")
        return Coefficient(f"log({name})" if factor.form == "log" else name, None, f"per {written(factor.per)}", None)


def is_category(factor: Factor, split: Split, levels: Sequence[Any]) -> bool:
    """Bands, text, dates and 0/1 columns are categories unless the formula says otherwise."""
    if factor.form != "plain":
        return factor.form == "category"
    return split.banded or not split.dtype.is_numeric() or set(levels) <= {0, 1, None}


@dataclass(frozen=True, eq=False)
class Terms:
    """A design matrix for cells. `columns` gives, for each term that no other one contains, its columns."""

    cells: pl.DataFrame
    design: Floats
    coefficients: list[Coefficient]
    columns: dict[str, list[int]]
    categories: list[Category]
    notes: list[Note]

    @classmethod
    def of(
        cls, formula: Formula, cells: pl.DataFrame, references: Mapping[str, Level], cohort: Cohort, place: str
    ) -> Self:
        """The design of the cells, less those in which a number is missing. Its first column is the intercept."""
        splits = {factor: cohort.splits[factor.split] for factor in formula.factors}
        numeric = [f for f, split in splits.items() if not is_category(f, split, cells[split.name].unique().to_list())]
        for name in set(references) - {factor.split for factor in splits if factor not in numeric}:
            raise StudyError(f'{place} reference: "{name}" enters as a number. For categories, write C({name}).')
        cells, notes = _complete(cells, [factor.split for factor in numeric], place)
        if cells.is_empty():
            return cls(cells, np.zeros((0, 1)), [], {}, [], notes)
        coded: dict[Factor, Category | Amount] = {}
        for factor, split in splits.items():
            if factor in numeric:
                coded[factor] = _amount(factor, split, cells, cohort, place, notes)
            else:
                coded[factor] = Category(Levels.of(split, [cells], references.get(split.name), f"{place} reference"))
        for factor in (factor for factor, coding in coded.items() if not coding.width):
            notes.append(Note.of("one_level", f'{place}: "{factor.split}" has only one level, and so no estimate.'))
        _refuse_too_large(formula, coded, cells.height, place)
        notes += _far_from_zero(formula, coded, cells, place)
        categories = [coding for coding in coded.values() if isinstance(coding, Category)]
        for levels in (category.levels for category in categories):
            notes += levels.doubts(place, named=True)
        return cls(cells, *_matrix(formula, coded, cells), categories, notes)


def _far_from_zero(
    formula: Formula, coded: Mapping[Factor, Category | Amount], cells: pl.DataFrame, place: str
) -> Iterator[Note]:
    """Beside an interaction with a number, a ratio holds where that number is 0, which may be nowhere near the data."""
    for factor in dict.fromkeys(factor for term in formula.terms if len(term) > 1 for factor in term):
        if isinstance(amount := coded[factor], Amount) and amount.knots is None:
            values = amount.values(cells)
            if np.abs(values).min() > np.ptp(values):
                said = (
                    f'{place}: the terms that interact with "{factor.split}" have their own ratios where it adds '
                    "nothing to the model, far outside the data. Center it first, or use bands."
                )
                yield Note.of("not_centered", said, warning=True)


def _matrix(
    formula: Formula, coded: Mapping[Factor, Category | Amount], cells: pl.DataFrame
) -> tuple[Floats, list[Coefficient], dict[str, list[int]]]:
    from formulaic import model_matrix
    from pandas import DataFrame

    # Formulaic evaluates what it is given, so it sees only names that are made here: v0, v1 and so on.
    symbols, codings = {factor: f"v{n}" for n, factor in enumerate(coded)}, list(coded.values())
    terms = list(dict.fromkeys(filter(None, (tuple(f for f in term if coded[f].width) for term in formula.terms))))
    text = " + ".join(["1", *(":".join(symbols[factor] for factor in term) for term in terms)])
    values = {symbols[factor]: coding.values(cells) for factor, coding in coded.items() if coding.width}
    splines = {symbol: values.pop(symbol) for symbol in list(values) if isinstance(values[symbol], dict)}
    matrix = model_matrix(text, DataFrame(values, range(cells.height)), context=splines, na_action="ignore")
    coefficients = [Coefficient("", None, None, None)]
    for name in matrix.columns[1:]:
        parts = [codings[int(n)].coefficient(int(place or 0), bool(t)) for n, t, place in _PART.findall(name)]
        coefficients.append(Coefficient(*(_joined(each) for each in zip(*parts, strict=True))))  # type: ignore[arg-type]
    places = {frozenset(map(str, term.factors)): own for term, own in matrix.model_spec.term_indices.items()}
    columns = {
        ":".join(coded[f].coefficient(0, False).term for f in term): places[frozenset(symbols[f] for f in term)]
        for term in terms
        if not any(set(term) < set(other) for other in terms)
    }
    return matrix.to_numpy(np.float64), coefficients, columns


def _joined(parts: Sequence[str | None]) -> str | None:
    return ":".join(part for part in parts if part is not None) or None


def _text(level: Any) -> str | None:
    if isinstance(level, bool):
        return str(level).lower()
    return None if level is None else repr(level).removesuffix(".0") if isinstance(level, float) else str(level)


def _complete(cells: pl.DataFrame, numbers: Sequence[str], place: str) -> tuple[pl.DataFrame, list[Note]]:
    notes = []
    for name in dict.fromkeys(numbers):
        if (missing := cells.filter(pl.col(name).is_null())).height:
            cells, events = cells.drop_nulls(name), int(missing["events"].sum())
            said = (
                f'{place}: "{name}" enters as a number, so the model leaves out the person-time in which it is empty: '
            )
            time = math.fsum(missing["person_time"])
            notes.append(Note.of("missing_number", said, time, ", with ", events, " events.", warning=True))
    return cells, notes


def _amount(factor: Factor, split: Split, cells: pl.DataFrame, cohort: Cohort, place: str, notes: list[Note]) -> Amount:
    levels = split.in_order(cells[split.name].unique().to_list())
    if split.banded or split.dtype == pl.String:
        numbers = _middles(split, levels, cohort, place, notes)
    else:
        numbers = {level: as_year(level) if isinstance(level, date) else float(level) for level in levels}
    if factor.form == "log" and min(numbers.values()) <= 0:
        raise StudyError(f'{place} formula: log({split.name}) needs numbers above 0. Add where = "{split.name} > 0".')
    largest = max(abs(math.log(number) if factor.form == "log" else number) for number in numbers.values())
    if largest and not 1 / _LARGEST_NUMBER <= largest <= _LARGEST_NUMBER:
        raise StudyError(
            f'{place} formula: the numbers of "{split.name}" are too {"large" if largest > 1 else "small"} for a '
            "model. Rescale them with derive, or leave out any that are infinite or mistaken with where."
        )
    amount = Amount(factor, split, numbers)
    if factor.form != "spline":
        return amount
    events = cells["events"].cast(pl.Float64).to_numpy()
    knots = np.array(factor.knots) if factor.knots else event_knots(amount.of_cells(cells), events, factor.df + 1)
    if not factor.knots and 1 < len(knots) <= factor.df:
        said = f'"{split.name}" has too few values for df={factor.df}, so its spline has df={len(knots) - 1}.'
        notes.append(Note.of("spline", f"{place}: {said} Use narrower bands."))
    return Amount(factor, split, numbers, knots)


def _middles(split: Split, levels: Sequence[Any], cohort: Cohort, place: str, notes: list[Note]) -> dict[Any, float]:
    """The middle of each band. An open band is taken to be as wide as its neighbor."""
    bands = split_bands(split, levels, cohort, place)
    if words := [str(level) for level in levels if level not in bands]:
        raise StudyError(f'{place} formula: "{split.name}" cannot enter as a number, as it has {listing(words)}.')
    widths = [band.high - band.low for band in sorted(bands.values()) if band.high - band.low < math.inf] or [0]
    middles = {}
    for level, (low, high, name) in bands.items():
        middles[level] = (low + high) / 2
        if high - low == math.inf:
            middles[level] = high - widths[0] / 2 if low == -math.inf else low + widths[-1] / 2
            said = f'the open band {name} of "{split.name}" enters as {written(middles[level])}'
            notes.append(Note.of("open_band", f"{place}: {said}. To avoid that guess, use narrower bands."))
    return middles


def _refuse_too_large(formula: Formula, coded: Mapping[Factor, Category | Amount], cells: int, place: str) -> None:
    width = 1 + sum(math.prod(max(coded[factor].width, 1) for factor in term) for term in formula.terms)
    if width > _MOST_COLUMNS or width * cells > _MOST_ENTRIES:
        widest = max(coded, key=lambda factor: coded[factor].width)
        raise StudyError(
            f"{place} formula: a model of {width:,} coefficients on {cells:,} cells is too large. "
            f'"{widest.split}" adds the most. Use wider bands, a spline, rounded numbers or fewer interactions.'
        )
