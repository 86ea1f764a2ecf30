"""Turns the terms of a formula into a design matrix whose columns have names that people can read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from persontime.analyses.models.formula import Factor
from persontime.analyses.shared.contrasts import Levels
from persontime.cohort.cohort import recoded
from persontime.cohort.splits.bands import written
from persontime.cohort.splits.split import Split
from persontime.engine.arrays import Floats
from persontime.stats.splines import cyclic_basis, natural_basis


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
    def width(self) -> int:
        """How many columns it adds."""
        return len(self.levels.values) - 1

    def columns(self, rows: pl.DataFrame, compared: bool) -> list[tuple[Coefficient, Floats]]:
        """An indicator of each level. The reference comes first, or is left out if the others are `compared`."""
        levels = self.levels
        indexes = sorted(range(len(levels.values)), key=lambda index: index != levels.reference)[compared:]
        codes = levels.codes(rows)
        return [(self.coefficient(index, compared), (codes == index).astype(np.float64)) for index in indexes]

    def coefficient(self, index: int, compared: bool) -> Coefficient:
        """One of its levels."""
        levels, value = self.levels, self.levels.values[index]
        reference = levels.name(levels.reference) if compared else None
        return Coefficient(levels.split.name, level_text(value), levels.name(index), reference)


@dataclass(frozen=True, eq=False)
class Continuous:
    """A factor that enters as a number: straight, as its logarithm, or as a spline through `knots`."""

    factor: Factor
    split: Split
    numbers: Mapping[Any, float]
    knots: Floats | None = None
    # After how much a spline comes round again.
    period: float | None = None

    @property
    def width(self) -> int:
        """How many columns it adds."""
        return 1 if self.knots is None else len(self.knots) - 1

    def values(self, rows: pl.DataFrame) -> Floats:
        """The number of each row."""
        if self.split.dtype.is_numeric() and not self.split.banded:
            return rows[self.split.name].cast(pl.Float64).to_numpy()
        numbers = recoded(self.split, list(self.numbers), pl.Series(self.numbers.values(), dtype=pl.Float64))
        return rows.select(numbers).to_series().to_numpy()

    def columns(self, rows: pl.DataFrame, compared: bool = False) -> list[tuple[Coefficient, Floats]]:
        """Its slope, or its value at each knot but the first."""
        name, factor, values = self.split.name, self.factor, self.values(rows)
        if self.knots is not None:
            first, *knots = map(written, self.knots)
            named = (Coefficient(name, knot, f"at {knot}", f"at {first}") for knot in knots)
            basis = cyclic_basis(values, self.knots, self.period) if self.period else natural_basis(values, self.knots)
            return list(zip(named, basis.T[1:], strict=True))
        name, values = (f"log({name})", np.log(values)) if factor.form == "log" else (name, values / factor.per)
        return [(Coefficient(name, None, f"per {written(factor.per)}", None), values)]


Term = Sequence[Category | Continuous]
# The factors of a term that make some of its columns, each with whether its reference level is left out.
_Block = dict[Category | Continuous, bool]


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """The first column is the intercept. `terms` gives the columns of each term that no other one contains."""

    values: Floats
    coefficients: list[Coefficient]
    terms: dict[str, list[int]]

    @classmethod
    def of(cls, terms: Sequence[Term], rows: pl.DataFrame, *, by_column: bool = False) -> Self:
        """The matrix of some rows of levels. A factor with only one level is left out.

        With `by_column`, the values of each column lie together in memory.
        """
        terms = list(dict.fromkeys(filter(None, (tuple(factor for factor in term if factor.width) for term in terms))))
        coefficients, columns = [Coefficient("", None, None, None)], [np.ones(rows.height)]
        spanned: set[frozenset[Category | Continuous]] = {frozenset()}
        outermost = {}
        for term in sorted(terms, key=len):
            first = len(columns)
            for block in _blocks(term, spanned):
                each = [factor.columns(rows, block[factor]) for factor in term if factor in block]
                # The first factor varies fastest, as in R.
                for parts in product(*reversed(each)):
                    names, values = zip(*reversed(parts), strict=True)
                    coefficients.append(Coefficient._make(map(_joined, zip(*names, strict=True))))
                    columns.append(reduce(np.multiply, values))
            if not any(set(term) < set(other) for other in terms):
                name = ":".join(factor.columns(rows.clear(), True)[0][0].term for factor in term)
                outermost[name] = list(range(first, len(columns)))
        return cls(np.stack(columns).T if by_column else np.column_stack(columns), coefficients, outermost)


def _blocks(term: Term, spanned: set[frozenset[Category | Continuous]]) -> list[_Block]:
    """The columns that a term adds to those `spanned` before it, which are updated.

    A term spans the contrasts of each subset of its categories. Where two such blocks differ by one category, they are
    joined into one with all its levels. So `sex/age` gives a ratio of age in each sex, and no column is redundant.
    """
    blocks: list[_Block] = []
    for factors in _subsets(term):
        if frozenset(factors) not in spanned:
            spanned.add(frozenset(factors))
            blocks = _joined_blocks([*blocks, dict.fromkeys(factors, True)])
    return blocks


def _subsets(term: Term) -> Iterator[list[Category | Continuous]]:
    categories = [factor for factor in term if isinstance(factor, Category)]
    for size in range(len(categories) + 1):
        for chosen in combinations(categories, size):
            yield [factor for factor in term if factor in chosen or factor not in categories]


def _joined_blocks(blocks: list[_Block]) -> list[_Block]:
    blocks = sorted(blocks, key=len)
    for last, large in enumerate(blocks):
        for small in blocks[:last]:
            if len(large) == len(small) + 1 and small.items() < large.items():
                (extra,) = large.keys() - small.keys()
                if large[extra]:
                    others = [block for block in blocks if block is not small and block is not large]
                    return _joined_blocks([*others, large | {extra: False}])
    return blocks


def _joined(parts: Sequence[str | None]) -> str | None:
    return ":".join(part for part in parts if part is not None) or None


def level_text(level: Any) -> str | None:
    """A level for a column that holds those of several splits."""
    if isinstance(level, bool):
        return str(level).lower()
    return None if level is None else repr(level).removesuffix(".0") if isinstance(level, float) else str(level)
