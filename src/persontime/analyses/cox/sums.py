"""The sums over a Cox model's rows. They are whole numbers, and so the same however the persons are divided."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from persontime.analyses.cox.rows import EventTimes, ModelRows, Passes
from persontime.analyses.shared.clusters import score_products, tally_scores
from persontime.cohort.tallies import Tallies, Tally, add, add_lazily
from persontime.engine.arrays import Floats, zeros
from persontime.engine.kernels.risk_sets import add_risks
from persontime.stats.hazards.risk_sets import Increments, RiskSetSums

# Log risks are summed in bands of this width, so that a large risk does not round away the small ones.
_BAND, _MOST_BANDS = 14, 21
# This many rows at a time stay within the processor's cache.
_BLOCK = 2048


def _packed(**arrays: NDArray[Any]) -> Tally:
    return Tally(None, pl.DataFrame(arrays))


@dataclass(frozen=True, eq=False)
class Accrual:
    """Increments as running sums, so that what a row accrues is a difference.

    A second running sum holds the rounding errors of the first, or small increments would be lost after large ones.
    """

    sums: Floats
    errors: Floats
    relief: Floats

    @classmethod
    def of(cls, increments: Increments) -> Self:
        """From the increments at each event time."""
        steps = np.concatenate([np.zeros_like(increments.at_risk[:1]), increments.at_risk])
        sums = np.cumsum(steps, axis=0)
        return cls(sums, np.cumsum(steps - np.diff(sums, axis=0, prepend=0), axis=0), increments.relief)

    def over(self, rows: ModelRows) -> Floats:
        """What each row accrues."""
        accrued = self.sums[rows.last] - self.sums[rows.first] + (self.errors[rows.last] - self.errors[rows.first])
        accrued[rows.failing] -= self.relief[rows.last[rows.failing] - 1]
        return accrued


class RowSums:
    """Makes the passes. Its first finds how large the terms and the weights are, which fixes the units of all sums."""

    def __init__(self, passes: Passes, times: EventTimes) -> None:
        self._passes, self._times = passes, times
        entering, self.lowest, self.highest = zeros(len(times.ticks) + 1), np.array(np.inf), np.array(-np.inf)
        for name, tally in passes.run(_extent):
            if name == "ranges":
                self.lowest = np.minimum(self.lowest, tally.frame["lowest"].to_numpy())
                self.highest = np.maximum(self.highest, tally.frame["highest"].to_numpy())
            else:
                entering[tally.frame["rank"].to_numpy()] += tally.frame["rows"].to_numpy()
        # The rows at risk in all strata, at each of the ticks.
        self.pooled_at_risk = np.cumsum(entering)[:-1]
        self._heaviest, self.lowest, self.highest = float(self.highest[0]), self.lowest[1:], self.highest[1:]
        largest = np.maximum(-self.lowest, self.highest)
        self._largest = np.where(largest > 0, largest, 1)
        self._limb = 2.0 ** min(62 - passes.count.bit_length(), 52)
        self._scale = self._limb / self._largest / self._heaviest

    def events(self) -> Floats:
        """The weighted sums of the terms over the events of each time."""
        return self._slots(None)[1]

    def risks(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Those of risk times terms, over each risk set and over its events. They are NaN if a risk is too extreme."""
        return self._slots(coefficients)

    def _slots(self, coefficients: Floats | None) -> tuple[Floats, Floats]:
        times, width = len(self._times.tied), len(self._scale)
        bands: dict[int, NDArray[np.int64]] = defaultdict(lambda: np.zeros((2 * times + 1, 2 * width), np.int64))
        for name, tally in self._passes.run(partial(_risks, coefficients, self._scale, self._limb)):
            bands[int(name)][tally.frame["slot"].to_numpy()] += tally.frame["sums"].to_numpy()
        total = np.zeros((2 * times + 1, width))
        for band, sums in sorted(bands.items()):
            np.cumsum(sums[:times], axis=0, out=sums[:times])
            top = 1 if coefficients is None else math.exp(_BAND * (band + 0.5)) if abs(band) < _MOST_BANDS else math.nan
            total += (sums[:, ::2] + sums[:, 1::2] / self._limb) * (top / self._scale)
        return total[:times], total[times + 1 :]

    def information(self, coefficients: Floats, sets: RiskSetSums, factor: Floats) -> tuple[Floats, Floats]:
        """The information, with a factor from 0 to 1 for each time; and the sums of squares that it is what is left of.

        Both are NaN if the rows' hazards were lost to rounding.
        """
        # Over all rows the expected events add up to the observed, which bounds each sum of squares.
        events = float(sets.events[:, 0].sum())
        scale = 2.0**26 / self._largest / math.sqrt(events)
        limb = 2.0 ** (26 - (self._passes.count.bit_length() + 1) // 2)
        work = partial(_squares, coefficients, Accrual.of(sets.hazard.times(factor)), scale, limb)
        limbs = sum(tally.frame["squares"].to_numpy() for _, tally in self._passes.run(work))
        (whole, mixed), (_, fine) = (np.hsplit(half, 2) for half in np.vsplit(np.asarray(limbs), 2))
        squares = (whole + (mixed + mixed.T) / limb + fine / limb**2) / np.outer(scale, scale)
        if not abs(squares[0, 0] - sets.events[:, 0] @ factor) <= 1e-7 * events:
            squares *= np.nan
        return (squares - sets.mean_squares(factor))[1:, 1:], np.diag(squares)[1:]

    def score_variance(
        self, coefficients: Floats, sets: RiskSetSums, factors: Sequence[Floats], squares: Floats
    ) -> Floats:
        """The sandwich variance of the score, for the terms times each factor in turn (Lin and Wei 1989)."""
        mean_weight = sets.events[:, 0].sum() / sets.tied.sum()
        scale = np.tile(np.sqrt(np.where(squares > 0, squares, 1) * mean_weight), len(factors))
        accruals = [(factor, Accrual.of(sets.mean_hazard.times(factor))) for factor in factors]
        work, parts = partial(_scores, coefficients, sets.expected / sets.events[:, :1], accruals, scale), list[Tally]()
        for _, tally in self._passes.run(work):
            parts = add_lazily(parts, tally)
        variance: Floats = score_products(add(parts).frame, 1, len(scale))[0] * np.outer(scale, scale)
        return variance


def _extent(rows: ModelRows) -> Tallies:
    """The ranges are those of the weights, and then of each term."""
    weights = rows.weight * np.maximum(rows.events, 1)
    ends = (np.r_[end(weights), end(rows.terms, axis=1)] for end in (np.min, np.max))
    entering, leaving = (np.bincount(rank, minlength=rows.pooled[1].max() + 1) for rank in rows.pooled)
    rank = np.flatnonzero(entering != leaving)
    ranges = _packed(lowest=next(ends), highest=next(ends))
    return {"ranges": ranges, "pooled": _packed(rank=rank, rows=(entering - leaving)[rank])}


def _risks(coefficients: Floats | None, scale: Floats, limb: float, rows: ModelRows) -> Tallies:
    """The sums in each slot, for each band. With no coefficients, a row's risk is its number of events."""
    if coefficients is None:
        risks = {0: rows.weight * rows.events}
    else:
        logs = rows.predictor(coefficients) / _BAND
        bands = np.rint(logs)
        risk = rows.weight * np.exp((logs - bands - 0.5) * _BAND)
        bands = bands.clip(-_MOST_BANDS, _MOST_BANDS)
        risks = {int(band): risk * (bands == band) for band in np.unique(bands)} if bands.any() else {0: risk}
    slots, enter, leave, event = rows.slots
    tallies, kernel = {}, add_risks.for_work(rows.terms.size)
    for band, risk in risks.items():
        sums = zeros(2 * len(scale) * len(slots))
        kernel(risk, rows.terms.reshape(-1), scale, limb, enter, leave, rows.failing, event, sums)
        by_slot = sums.reshape(len(scale), len(slots), 2).transpose(1, 0, 2)
        tallies[str(band)] = _packed(slot=slots, sums=by_slot.reshape(len(slots), -1))
    return tallies


def _squares(coefficients: Floats, hazard: Accrual, scale: Floats, limb: float, rows: ModelRows) -> Tallies:
    """The products of the terms, weighted by each row's expected events, in two limbs that floats add exactly."""
    root = np.sqrt(rows.weight * np.exp(rows.predictor(coefficients)) * hazard.over(rows).clip(0))
    width = len(scale)
    squares, limbs = np.zeros((2 * width, 2 * width)), np.empty((2 * width, _BLOCK))
    for start in range(0, len(root), _BLOCK):
        terms = rows.terms[:, start : start + _BLOCK]
        both = limbs[:, : terms.shape[1]]
        whole, rest = both[:width], both[width:]
        np.multiply(terms, root[start : start + _BLOCK], out=rest)
        rest *= scale[:, None]
        rest -= np.rint(rest, out=whole)
        np.rint(np.multiply(rest, limb, out=rest), out=rest)
        squares += both @ both.T
    return {"squares": _packed(squares=squares)}


def _scores(
    coefficients: Floats, means: Floats, accruals: Sequence[tuple[Floats, Accrual]], scale: Floats, rows: ModelRows
) -> Tallies:
    risk, time = np.exp(rows.predictor(coefficients)), rows.last[rows.failing] - 1
    observed = (rows.terms[:, rows.failing] - means[time].T) * rows.events[rows.failing]
    scores = []
    for factor, accrual in accruals:
        accrued = accrual.over(rows).T
        residuals = (accrued - rows.terms * accrued[0]) * risk
        residuals[:, rows.failing] += observed * factor[time]
        scores.append(residuals[1:] * rows.weight)
    return {"scores": tally_scores(rows.clusters, zeros(len(risk)), rows.person, np.vstack(scores) / scale[:, None])}
