"""Finds the levels of a tabulated column that are totals of its other levels.

A total is the sum of its parts in most strata. Small or round numbers add up by chance, so each match is weighed by
how likely that is, and by how many sets of parts were tried.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from persontime.cohort.levels import reading_order, typed_range
from persontime.engine.arrays import Floats, Ints, Mask

_WORDS = ("total", "totals", "all", "all ages", "both sexes", "overall")
_BY_CHANCE = 0.01
# Limits on the work. The fullest strata are evidence enough, and totals are among the largest levels.
_MOST_STRATA, _MOST_VALUES, _MOST_CANDIDATES = 200, 1_000_000, 100
_LEVELS_FOR_SUBSETS, _LEVELS_TO_SOLVE, _LEVELS_FOR_RUNS = 14, 100, 400


def named_totals(levels: pl.Series, events: pl.Series) -> list[str]:
    """Levels that are called totals and are large enough, even if some of their parts are left out."""
    rows = pl.DataFrame({"level": levels.cast(pl.String), "events": events})
    found = []
    for word in rows.filter(pl.col("level").str.to_lowercase().is_in(_WORDS))["level"].unique().sort():
        own, others = (rows.filter(pl.col("level").eq_missing(word) == side)["events"] for side in (True, False))
        # ALL is also a leukemia.
        weights = (1, 1) if word == "ALL" else (len(others), len(own))
        if len(others) and own.sum() * weights[0] >= others.sum() * weights[1]:
            found.append(word)
    return found


@dataclass(frozen=True, eq=False)
class Crosstab:
    """Events and person-time with a row for each stratum and a column for each level, in reading order."""

    levels: list[str]
    events: Floats
    time: Floats

    @classmethod
    def of(cls, rows: pl.DataFrame) -> Self:
        """From rows with a `stratum` and a `level`. An empty level is written as no text."""
        rows = rows.with_columns(pl.col("level").cast(pl.String).fill_null(""))
        levels = rows["level"].unique().sort().to_list()
        levels = reading_order(levels) if len(levels) <= _LEVELS_FOR_RUNS else levels
        sizes = rows.group_by("stratum").len().sort("len", "stratum", descending=True)
        strata = sizes["stratum"].head(max(min(_MOST_STRATA, _MOST_VALUES // len(levels)), 1))
        cells = rows.filter(pl.col("stratum").is_in(strata.implode())).sort("stratum", "time")
        row = cells["stratum"].rank("dense").to_numpy() - 1
        column = cells["level"].cast(pl.Enum(levels)).to_physical().to_numpy()
        events, time = np.zeros((2, len(strata), len(levels)))
        np.add.at(events, (row, column), cells["events"].to_numpy())
        np.add.at(time, (row, column), cells["time"].to_numpy())
        return cls(levels, events, time)

    def totals(self) -> list[str]:
        """The totals. Subtotals are found first, so that they are not among the parts of larger ones."""
        is_total = np.zeros(len(self.levels), np.bool_)
        rising = np.lexsort((self.time.sum(axis=0), self.events.sum(axis=0)))
        for level in rising[-_MOST_CANDIDATES:]:
            others = np.flatnonzero(~is_total & (np.arange(len(is_total)) != level))
            tried = self._sets_of_parts(level, others) if len(others) > 1 else ()
            is_total[level] = any(self._chance(level, parts, times) < limit for parts, times, limit in tried)
        return [level for level, marked in zip(self.levels, is_total, strict=True) if marked]

    def sums_the_others(self, level: int) -> bool:
        """Whether a level is the total of all others."""
        return self._chance(level, np.delete(np.arange(len(self.levels)), level), 1) < _BY_CHANCE

    def _sets_of_parts(self, level: int, others: Ints) -> Iterator[tuple[Ints, int, float]]:
        """Parts, how many times they may hold the total, and the chance below which that is believed."""
        if len(self.levels) <= _LEVELS_FOR_RUNS and (whole := self._ranges[level]):
            inside = [(own := self._ranges[other]) and whole[0] <= own[0] < own[1] <= whole[1] for other in others]
            yield others[np.array(inside, np.bool_)], 1, math.inf
        yield others, 1, _BY_CHANCE
        # A nation is in its regions, and again in their districts.
        yield from ((others, times, _BY_CHANCE / 10) for times in (2, 3) if len(others) > 2 * times)
        if len(others) <= _LEVELS_FOR_RUNS:
            yield from ((parts, 1, _BY_CHANCE / 10 / tries) for parts, tries in self._searched(level, others))

    def _searched(self, level: int, others: Ints) -> Iterator[tuple[Ints, float]]:
        """The parts of a subtotal that fit best, and from how many sets they were chosen."""
        present = self.time[:, level] > 0
        sums = np.stack([self.events[present].sum(axis=0), self.time[present].sum(axis=0)], axis=1)
        others = others[sums[others, 0] <= sums[level, 0]]
        if 1 < len(others) <= _LEVELS_FOR_SUBSETS:
            subsets = (np.arange(1 << len(others))[:, None] >> np.arange(len(others))) & 1
            subsets = subsets[subsets.sum(axis=1) > 1]
            yield others[subsets[_nearest(subsets @ sums[others], sums[level])] == 1], len(subsets)
        elif len(others) > 1:
            running = np.cumsum(np.vstack([[0, 0], sums[others]]), axis=0)
            first, stop = np.triu_indices(len(running), 2)
            best = _nearest(running[stop] - running[first], sums[level])
            yield others[first[best] : stop[best]], len(first)
            if len(others) <= min(2 * present.sum(), _LEVELS_TO_SOLVE):
                # Each stratum gives two equations for which levels are in the sum.
                weights = np.linalg.solve(self._products[np.ix_(others, others)], self._products[others, level])
                yield others[weights > 0.5], 2 ** len(others)

    @cached_property
    def _products(self) -> Floats:
        """The normal equations of least squares, kept solvable where two levels are the same."""
        values = np.vstack([self.events, self.time])
        products: Floats = values.T @ values
        return products + np.diag(1e-12 * products.diagonal() + 1e-12)

    @cached_property
    def _ranges(self) -> list[tuple[float, float] | None]:
        return [typed_range(level) for level in self.levels]

    @cached_property
    def _steps(self) -> tuple[float, float]:
        """What the events and the time may have been rounded to."""
        events = int(np.gcd.reduce(self.events.astype(np.int64), axis=None))
        time = np.gcd.reduce(np.round(np.minimum(self.time, 1e14) * 1e4).astype(np.int64), axis=None)
        return max(step for step in (1, 3, 5, 10) if events % step == 0), max(time, 1) / 1e4

    def _chance(self, level: int, parts: Ints, times: int) -> float:
        """How likely so good a match is between unrelated levels. Infinite if most strata do not match."""
        size = (self.time[:, parts] > 0).sum(axis=1)
        columns = [each for values in (self.events, self.time) for each in (values[:, level], values[:, parts].sum(1))]
        strata = np.stack([*columns, size], axis=1)[(self.time[:, level] > 0) & (size > 1)]
        # Most sets of parts are far off, which is quick to see.
        far = np.abs(strata[:, 0] - strata[:, 1] / times) > 0.1 * strata[:, 0] + self._steps[0] * strata[:, 4]
        if 2 * far.sum() >= len(far):
            return math.inf
        # Strata with the same numbers are evidence only once.
        events, their_events, time, their_time, size = np.unique(strata, axis=0).T
        excess, gap = events - their_events / times, np.abs(time - their_time / times)
        # Errors of rounding partly cancel.
        errors = np.minimum((size + 1) // 2, 1.2 * np.sqrt(size + 1))
        slack, time_slack = errors * self._steps[0], np.minimum(errors * self._steps[1], 0.02 * time)
        # The chance that two Poisson counts with the same mean are equal.
        equal = 1 / np.sqrt(4 * np.pi * events + 1)
        by_events = [(excess == 0, equal), (np.abs(excess) <= slack, (2 * slack + 1) * equal)]
        by_time = [
            (gap <= 1e-9 * time, np.minimum(self._steps[1] / time, 0.1)),
            (gap <= time_slack * (1 + 1e-9), (2 * time_slack + self._steps[1]) / time),
        ]
        # A total may hold events of unknown sex or age that are not listed.
        by_events.append(((excess >= 0) & (excess <= 0.1 * events), np.ones_like(equal)))
        chances = [
            _combined(one & other, np.minimum(first, 1) * np.minimum(second, 1))
            for one, first in by_events
            for other, second in by_time
        ]
        # The population of all causes, or of several years, is that of each part rather than their sum.
        shared, any_event = np.abs(time - their_time / size) <= 0.05 * time, events + their_events > 0
        chances += [_combined((one & shared)[any_event], np.minimum(p, 1)[any_event]) for one, p in by_events[:2]]
        return min(chances)


def _nearest(sums: Floats, total: Floats) -> int:
    """The row of events and time that is nearest to a total. Time counts little, as it may be shared."""
    events, time = (np.abs(sums - total) / np.maximum(total, 1)).T
    return int(np.argmin(events + np.minimum(time, 0.02)))


def _combined(matched: Mask, chances: Floats) -> float:
    if 2 * matched.sum() <= len(matched):
        return math.inf
    return math.comb(len(matched), int(matched.sum())) * float(np.prod(chances[matched]))
