"""The mean, variance and quantiles of a number, from tallies whose size does not grow with the persons.

The bits of a float, read as an integer, are in the order of the floats. Values that share their first bits share a bin,
which keeps whole-number sums of their other bits. Those give the moments, the same in any batches, and show whether
the bin holds only one value. A bin that holds a quantile among several values is divided in a further sweep.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from persontime.cohort.weights import WEIGHT
from persontime.engine.arrays import Floats, Ints

BIN, VALUE = "_bin", "_value"
# This leaves about a thousand bins between a number and its double.
WIDEST = 42
QUARTILES = {"median": 0.5, "q1": 0.25, "q3": 0.75}
# Sums of weights that differ by less than this share are the same but for rounding.
_ROUNDING = 1e-10


def binned(rows: pl.DataFrame, keys: Sequence[str], bits: int) -> pl.DataFrame:
    """The sums of each combination of keys and bin, which spans so many bits. Empty values have an empty bin."""
    values = rows[VALUE].cast(pl.Float64).to_numpy()
    size = np.abs(values).view(np.int64)
    ordered = np.where(values < 0, -size, size)
    start = pl.Series(BIN, ordered >> bits << bits).set(pl.Series(np.isnan(values)), None)
    rows = rows.with_columns(start, _rest=pl.Series(ordered & ((1 << bits) - 1)))
    rest, weight = pl.col("_rest").cast(pl.Int128), pl.col(WEIGHT)
    sums = {"_sum": rest, "_squares": rest * rest}
    sums |= {"_weighted_sum": weight * pl.col("_rest"), "_weighted_squares": weight * sums["_squares"].cast(pl.Float64)}
    each = rows.select(*keys, BIN, WEIGHT, **sums)
    return each.group_by(*keys, BIN).agg(pl.len().cast(pl.Int64).alias("persons"), pl.all().sum())


def _floats(ordered: Ints) -> Floats:
    return np.copysign(np.abs(ordered).view(np.float64), ordered)


@dataclass(frozen=True, eq=False)
class Distribution:
    """One group's bins, in order and without the empty one."""

    bins: pl.DataFrame
    weighted: bool = False

    @cached_property
    def persons(self) -> int:
        """How many have a value."""
        return int(self.bins["persons"].sum())

    @cached_property
    def weights(self) -> Floats:
        """The weight of each bin."""
        return self.bins[WEIGHT if self.weighted else "persons"].cast(pl.Float64).to_numpy()

    @cached_property
    def _inside(self) -> pl.DataFrame:
        """Each bin's mean in whole steps from its start, what that leaves of the sum, and the squares around it."""
        total, persons = pl.col("_sum"), pl.col("persons")
        mean = total // persons
        squares = pl.col("_squares") - mean * total * 2 + mean * mean * persons
        return self.bins.select(mean=mean, left=total - mean * persons, squares=squares).cast(pl.Float64)

    @cached_property
    def values(self) -> Floats:
        """The one value of each bin, or NaN where it has several."""
        mean, _, squares = self._inside.to_numpy().T
        return np.where(squares == 0, _floats(self.bins[BIN].to_numpy() + mean.astype(np.int64)), np.nan)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the variance, with n - 1. Either is NaN where there are too few persons."""
        if not self.persons:
            return math.nan, math.nan
        mean, left, squares = self._inside.to_numpy().T
        weights, start = self.weights, self.bins[BIN].to_numpy()
        mean, squares = mean + left / weights, squares - left**2 / weights
        if self.weighted:
            mean = self.bins["_weighted_sum"].to_numpy() / weights
            squares = (self.bins["_weighted_squares"].to_numpy() - weights * mean**2).clip(0)
        step, mixed = _floats(start + 1) - _floats(start), np.isnan(self.values)
        means, total = np.where(mixed, _floats(start) + step * mean, self.values), math.fsum(weights)
        overall = float(means[0]) if len(means) == 1 else math.fsum(weights * means) / total
        with np.errstate(over="ignore"):
            spread = float(np.sum(weights * (means - overall) ** 2 + mixed * squares * step**2)) / total
        return overall, spread * self.persons / (self.persons - 1) if self.persons > 1 else math.nan

    def around(self, share: float) -> tuple[Ints, float]:
        """The two bins between which a quantile lies, and how far toward the second.

        This is linear interpolation between ranks, after weights are scaled to add up to the persons.
        """
        rank, toward = divmod(1 + (self.persons - 1) * share, 1)
        ranks = np.cumsum(self.weights) * (self.persons / self.weights.sum())
        wanted = np.array([rank, rank + (toward > 0)]) * (1 - _ROUNDING)
        return np.searchsorted(ranks, wanted), toward

    def quantile(self, share: float) -> float:
        """A quantile whose bins have been divided far enough."""
        if not self.persons:
            return math.nan
        bins, toward = self.around(share)
        low, high = self.values[bins]
        return float(low + toward * (high - low))

    def undecided(self) -> pl.DataFrame:
        """The bins that must be divided before the quartiles are known."""
        bins = np.unique([self.around(share)[0] for share in QUARTILES.values()])
        return self.bins.filter(np.isin(np.arange(self.bins.height), bins) & np.isnan(self.values))
