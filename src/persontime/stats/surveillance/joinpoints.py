"""Weighted least squares in straight segments that join, with every placement of the joinpoints tried."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from persontime.stats.arrays import Floats
from persontime.stats.estimate import Estimate, tail_area

Places = NDArray[np.int16]

# Two observations lie before, between and after the joinpoints.
_BETWEEN = 2
# A p value is exact down to here. A smaller one may be given as smaller still.
_SMALLEST_P = 0.001
# Errors below this share of the sum of squares are rounding, and must not earn a joinpoint.
_ROUNDING = 1e-12


def placements(points: int, joinpoints: int) -> int:
    """In how many ways so many joinpoints can lie on so many observations."""
    return math.comb(max(points - _BETWEEN * (joinpoints + 1), 0), joinpoints)


class Segments(NamedTuple):
    """The observations at which segments begin and end, the fitted values there, each slope, and the mean slope."""

    ends: list[int]
    fitted: Floats
    slopes: list[Estimate]
    mean_slope: Estimate


def fit_segments(x: Floats, y: Floats, weights: Floats, most: int, confidence: float) -> Segments:
    """The best fit with up to `most` joinpoints, by the Bayesian information criterion. `x` rises.

    The limits of a slope hold each value that an F test does not reject, when the joinpoints are free to move.
    With no joinpoint, those are the limits from Student's t.
    """
    from scipy.special import fdtrc, fdtri

    n, span = len(x), x[-1] - x[0]
    search = _Search((x - x[0]) / span, y - y[0], weights / weights.mean())
    errors = [search.least_error(k) for k in range(most + 1) if placements(n, k)]
    k = int(np.argmin([math.log(error / n) + 2 * (k + 1) * math.log(n) / n for k, error in enumerate(errors)]))
    freedom, alpha = n - 2 * (k + 1), 2 * tail_area(confidence)
    scale = errors[k] / max(freedom, 1)
    allowed, widest = (scale * fdtri(1, max(freedom, 1), 1 - p) for p in (alpha, min(alpha, _SMALLEST_P)))
    # A perfect fit is rounding error, which must not leave the best placement out.
    places, excess = search.within(k, errors[k] + widest + search.rounding)
    start, slopes, variances = search.slopes(places)
    near = excess <= allowed
    reach = np.sqrt(variances[near] * (allowed - excess[near, None]))
    lower, upper = (slopes[near] - reach).min(axis=0), (slopes[near] + reach).max(axis=0)
    p = fdtrc(1, freedom, (excess[:, None] + slopes**2 / variances).min(axis=0) / scale)
    *each, mean = (
        Estimate(slope / span, low / span, high / span, own) if freedom else Estimate(slope / span, None, None)
        for slope, low, high, own in zip(slopes[0], lower, upper, p, strict=True)
    )
    ends = [0, *places[0].tolist(), n - 1]
    rises = slopes[0, :-1] * np.diff(search.x[ends])
    return Segments(ends, y[0] + start[0] + np.r_[0, np.cumsum(rises)], each, mean)


class _Paths(NamedTuple):
    """Fits up to their last place. If one has the value v there, its least squared error is a v^2 - 2 b v + c."""

    places: Places
    a: Floats
    b: Floats
    c: Floats


@dataclass(frozen=True, eq=False)
class _Search:
    """Observations whose x runs from 0 to 1."""

    x: Floats
    y: Floats
    weights: Floats

    @cached_property
    def rounding(self) -> float:
        return _ROUNDING * max(float(self.weights @ self.y**2), _ROUNDING)

    def least_error(self, joinpoints: int) -> float:
        return max(self.rounding, min(errors.min() for _, errors in self._fits(joinpoints)))

    def within(self, joinpoints: int, limit: float) -> tuple[Places, Floats]:
        """The placements whose error is within a limit, the best first, and by how much each is worse than that."""
        found = [(places[errors <= limit], errors[errors <= limit]) for places, errors in self._fits(joinpoints)]
        places, errors = (np.concatenate(each) for each in zip(*found, strict=True))
        order = np.argsort(errors, kind="stable")
        return places[order, 1:], errors[order] - errors.min()

    def slopes(self, places: Places) -> tuple[Floats, Floats, Floats]:
        """For each placement: the first fitted value; the slopes, then their mean; and their unscaled variances."""
        count, k = places.shape
        # A constant, and for each observation a line that starts to rise there.
        terms = np.c_[np.ones_like(self.x), np.maximum(self.x[:, None] - self.x, 0)]
        used = np.c_[np.zeros(count, int), np.ones(count, int), places + 1]
        weighted = terms.T * self.weights
        inverse = np.linalg.inv((weighted @ terms)[used[:, :, None], used[:, None, :]])
        coefficients = inverse @ (weighted @ self.y)[used][:, :, None]
        contrasts = np.zeros((count, k + 2, k + 2))
        contrasts[:, :-1, 1:] = np.tri(k + 1)
        contrasts[:, -1, 1:] = terms[-1][used[:, 1:]]
        variances = (contrasts @ inverse * contrasts).sum(axis=2)
        return coefficients[:, 0, 0], (contrasts @ coefficients)[:, :, 0], variances

    def _fits(self, joinpoints: int) -> Iterator[tuple[Places, Floats]]:
        for paths in self._paths(joinpoints):
            a, b, c = self._continued(paths, len(self.x) - 1)
            yield paths.places, c - b**2 / a

    def _paths(self, joinpoints: int) -> Iterator[_Paths]:
        """All paths from the first observation through so many joinpoints, in the order of their last."""
        if not joinpoints:
            a, b, c = (self.weights[:1] * self.y[0] ** power for power in range(3))
            yield _Paths(np.zeros((1, 1), np.int16), a, b, c)
            return
        shorter = _Paths(*map(np.concatenate, zip(*self._paths(joinpoints - 1), strict=True)))
        for place in range((_BETWEEN + 1) * joinpoints - 1, len(self.x) - _BETWEEN):
            count = np.searchsorted(shorter.places[:, -1], place - _BETWEEN) if joinpoints > 1 else 1
            before = _Paths._make(each[:count] for each in shorter)
            yield _Paths(np.c_[before.places, np.full(count, place, np.int16)], *self._continued(before, place))

    def _continued(self, paths: _Paths, end: int) -> tuple[Floats, Floats, Floats]:
        """The errors after one more segment, each with the best value at the place where that begins."""
        starts, counts = np.unique_counts(paths.places[:, -1])
        x, y = self.x[: end + 1], self.y[: end + 1]
        weights = self.weights[: end + 1] * (np.arange(end + 1) > starts[:, None])
        late = (x - x[starts, None]) / (x[end] - x[starts, None])
        early = 1 - late
        products = (early * early, early * late, late * late, early * y, late * y, y * y)
        ee, el, ll, ey, ly, yy = (np.repeat((weights * each).sum(axis=1), counts) for each in products)
        a, b = paths.a + ee, paths.b + ey
        return ll - el**2 / a, ly - el * b / a, paths.c + yy - b**2 / a
