"""Bands of an amount: their bounds, and their names."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Self

import polars as pl

from persontime.errors import StudyError
from persontime.units import exact

MOST_BANDS = 200_000


@dataclass(frozen=True)
class Bounds:
    """Lower bounds of bands: a list whose last band is open, or the multiples of `every`."""

    breaks: tuple[Fraction, ...] = ()
    every: Fraction | None = None

    @classmethod
    def of(cls, breaks: Sequence[float] | None, every: float | None = None, *, from_zero: bool = False) -> Self:
        """The bounds that a section gives. `from_zero` adds the band below the first break."""
        if every is not None:
            return cls(every=exact(every))
        given = tuple(exact(bound) for bound in breaks or ())
        return cls((Fraction(0), *given) if from_zero and given[0] > 0 else given)

    @cached_property
    def dtype(self) -> pl.DataType:
        """Whole numbers where all bounds are."""
        bounds = self.breaks or (self.every or Fraction(1),)
        return pl.Int64() if all(bound.denominator == 1 and abs(bound) < 2**53 for bound in bounds) else pl.Float64()

    def covering(self, low: Fraction, high: Fraction, name: str) -> list[Fraction]:
        """The bounds of bands that hold every amount from low to high."""
        if self.every is None:
            refuse_too_many_bands(len(self.breaks), name)
            return list(self.breaks)
        first, last = math.floor(low / self.every), math.floor(max(high, low) / self.every)
        refuse_too_many_bands(last - first + 1, name)
        return [step * self.every for step in range(first, last + 1)]

    def levels(self, bounds: Sequence[Fraction]) -> pl.Series:
        """The empty level, then the bounds."""
        number = int if self.dtype == pl.Int64 else float
        return pl.Series([None, *(number(bound) for bound in bounds)], dtype=self.dtype)

    def upper(self, level: float) -> float:
        """Where the band with this lower bound ends."""
        if self.every is not None:
            return float((round(exact(level) / self.every) + 1) * self.every)
        index = bisect.bisect_right(self.breaks, level, key=float)
        return float(self.breaks[index]) if index < len(self.breaks) else math.inf

    def label(self, level: float, unit: str = "", *, completed: bool = False) -> str:
        """A band in words. Ages are in `completed` units: 40 to 49 ends on the 50th birthday."""
        upper, unit = self.upper(level), f" {unit}" if unit else ""
        if upper == math.inf:
            return f"{written(level)}+{unit}"
        if level == -math.inf:
            return f"<{written(upper)}{unit}"
        if completed and self.dtype == pl.Int64:
            return (
                f"{written(level)}{unit}" if upper == level + 1 else f"{written(level)} to {written(upper - 1)}{unit}"
            )
        return f"{written(level)} to <{written(upper)}{unit}"


def written(number: float) -> str:
    """A bound as a person would type it."""
    return f"{number:.12g}"


def refuse_too_many_bands(count: int, name: str) -> None:
    """Stops a split that is too fine before any work is done on it."""
    if count > MOST_BANDS:
        raise StudyError(
            f'"{name}" would have {count:,} bands, and the limit is {MOST_BANDS:,}. '
            "Use wider bands, or look for a mistyped date far from the others."
        )
