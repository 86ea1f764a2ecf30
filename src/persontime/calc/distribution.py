"""A continuous risk factor in a population, and the curve that turns its values into risk."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from persontime.calc import arguments as check
from persontime.calc.uncertainty import UncertainInput, read_ratio
from persontime.errors import StudyError
from persontime.stats.arrays import Floats, floats

# A steep curve draws its cases from far out in the tail.
_REACH_IN_SD = 12
_STEEPEST_PER_SD = 5.0
_LARGEST_LOG_RATIO = 300.0
_SMALLEST_RELATIVE_SD = 1e-9
_POINTS = 6000
_BINS = 48
_SHOWN_IN_SD = 4


@dataclass(frozen=True)
class FactorDistribution:
    """Values with weights that sum to 1, and the edges of the bins in which to show them."""

    values: Floats
    weights: Floats
    edges: Floats

    @property
    def mean(self) -> float:
        return float(self.weights @ self.values)

    @property
    def sd(self) -> float:
        return math.sqrt(self.weights @ (self.values - self.mean) ** 2)

    def binned(self, amounts: Floats) -> Floats:
        """The sum in each bin of an amount for each value. The outer bins take what lies beyond them."""
        positions = np.searchsorted(self.edges[1:-1], self.values, side="right")
        return floats(np.bincount(positions, amounts, len(self.edges) - 1))


@dataclass(frozen=True)
class RiskCurve:
    """`risk` gives relative risks from values of the factor and of `inputs`. It is known from `start` to `end`."""

    risk: Callable[[Floats, Sequence[float]], Floats]
    inputs: Sequence[UncertainInput]
    start: float = -math.inf
    end: float = math.inf


def normal(mean: float, sd: float, threshold: float | None) -> FactorDistribution:
    """Midpoints of thin slices, none of which straddles the threshold or the edge of a bin."""
    if sd < abs(mean) * _SMALLEST_RELATIVE_SD:
        raise StudyError("`sd` is too small beside `mean` to compute with. Measure the factor from nearer its mean.")
    edges = _edges(mean - _SHOWN_IN_SD * sd, mean + _SHOWN_IN_SD * sd, threshold)
    cuts = [edges, mean + sd * np.linspace(-_REACH_IN_SD, _REACH_IN_SD, _POINTS)]
    if threshold is not None and abs(threshold - mean) < _REACH_IN_SD * sd:
        cuts.append(floats([threshold]))
    slices = np.unique(np.concatenate(cuts))
    values = (slices[1:] + slices[:-1]) / 2
    weights = np.diff(slices) * np.exp(-(((values - mean) / sd) ** 2) / 2)
    return FactorDistribution(values, weights / weights.sum(), edges)


def observed(sample: object, threshold: float | None) -> FactorDistribution:
    """Each person of a sample with equal weight."""
    try:
        values = floats(check.several("sample", sample))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise StudyError("`sample` must be a list of numbers, one for each person.") from None
    if values.ndim != 1 or len(values) < 2:
        raise StudyError("`sample` must be one list of two numbers or more, one for each person.")
    if missing := int((~(np.abs(values) <= check.LARGEST)).sum()):
        raise StudyError(f"`sample` has {missing:,} missing or infinite of {len(values):,} values. Leave them out.")
    distinct, counts = np.unique(values, return_counts=True)
    # Bins narrower than the rounding of the values would alternate between full and empty.
    step = float(np.diff(distinct).min()) if len(distinct) > 1 else 1.0
    return FactorDistribution(distinct, counts / len(values), _edges(distinct[0], distinct[-1] + step, threshold, step))


def log_linear(ratio: object, ratio_per: object, population: FactorDistribution) -> RiskCurve:
    """A risk that is multiplied by `ratio` for each `ratio_per` of the factor."""
    given, step, center = read_ratio("ratio", ratio), check.positive("ratio_per", ratio_per), population.mean
    if max(abs(math.log(limit)) for limit in (given.lower, given.upper)) / step * population.sd > _STEEPEST_PER_SD:
        raise StudyError(
            f"`ratio` and `ratio_per` change the risk over {math.exp(_STEEPEST_PER_SD):.0f}-fold in one standard "
            "deviation. Check that `ratio_per` is in the units of the factor."
        )

    def risk(values: Floats, ratios: Sequence[float]) -> Floats:
        log_risk = math.log(ratios[0]) / step * (values - center)
        return np.exp(np.clip(log_risk, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))

    return RiskCurve(risk, [given])


def tabulated(curve_values: object, curve_risks: object) -> RiskCurve:
    """Straight lines on the log scale between the points, and level beyond them."""
    points = [check.number("curve_values", value) for value in check.several("curve_values", curve_values)]
    risks = [read_ratio("curve_risks", risk) for risk in check.several("curve_risks", curve_risks)]
    check.same_length(curve_values=points, curve_risks=risks)
    if len(points) < 2 or any(first >= second for first, second in pairwise(points)):
        raise StudyError("`curve_values` must be two values or more, each above the one before.")
    return RiskCurve(lambda values, at: np.exp(np.interp(values, points, np.log(at))), risks, points[0], points[-1])


def _edges(low: float, high: float, threshold: float | None, step: float | None = None) -> Floats:
    """Even bins that cover the range, with an edge at the threshold."""
    width = (high - low) / _BINS
    if step is not None:
        width = step * math.ceil(width / step)
    anchor = threshold if threshold is not None and low <= threshold <= high else low
    return floats(
        anchor + width * np.arange(math.floor((low - anchor) / width), math.ceil((high - anchor) / width) + 1)
    )
