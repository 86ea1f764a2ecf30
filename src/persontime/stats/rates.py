"""Confidence limits of rates."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from persontime.errors import StudyError, did_you_mean
from persontime.stats.arrays import Floats, Limits, divide, floats
from persontime.stats.estimate import normal_quantile, tail_area
from persontime.stats.roots import roots

RateMethod = Literal["exact", "mid_p", "byar", "log_wald"]


def rate_limits(events: ArrayLike, time: ArrayLike, method: str = "exact", confidence: float = 0.95) -> Limits:
    """Limits of events / time, where the events are Poisson. With no time, the upper limit is infinite."""
    if method not in _COUNT_LIMITS:
        raise StudyError(f'"{method}" is not an interval for a rate. {did_you_mean(method, _COUNT_LIMITS)}')
    # Most cells of a large table share a few small counts.
    counts, positions = np.unique(floats(events), return_inverse=True)
    lower, upper = _COUNT_LIMITS[method](counts, confidence)
    return _per_time(lower[positions], upper[positions], time)


def robust_rate_limits(
    events: ArrayLike, time: ArrayLike, residual_squares: ArrayLike, confidence: float = 0.95
) -> Limits:
    """Log-Wald limits with the sandwich variance, from the sum over persons of (events - rate * time) squared."""
    # A sum of squares that was expanded into tallies can round to just below 0.
    variance = np.maximum(floats(residual_squares), 0.0)
    # Events with no variance between persons show too little data, not certainty, and get no limits.
    flat = (variance == 0) & (floats(events) > 0)
    lower, upper = _per_time(*_log_scale(floats(events), variance, confidence), time)
    return np.where(flat, np.nan, lower), np.where(flat, np.nan, upper)


def poisson_p(observed: float, expected: float) -> float:
    """Twice the smaller tail, so that the test and the exact limits always agree."""
    from scipy.special import gammainc, gammaincc

    at_least = gammainc(observed, expected) if observed > 0 else 1.0
    return min(1.0, 2 * float(min(at_least, gammaincc(observed + 1, expected))))


def _per_time(lower: Floats, upper: Floats, time: ArrayLike) -> Limits:
    return divide(lower, time), divide(upper, time, otherwise=np.inf)


def _gamma_quantile(shape: Floats, probability: float) -> Floats:
    from scipy.special import gammaincinv

    return np.where(shape > 0, gammaincinv(shape, probability), 0.0)


def _exact(count: Floats, confidence: float) -> Limits:
    tail = tail_area(confidence)
    return _gamma_quantile(count, tail), _gamma_quantile(count + 1, 1 - tail)


def _mid_p(count: Floats, confidence: float) -> Limits:
    from scipy.special import gammainc

    def mid_tail(mean: Floats) -> Floats:
        return floats(np.where(count > 0, gammainc(count, mean), 1.0) + gammainc(count + 1, mean)) / 2

    tail = tail_area(confidence)
    widest = _exact(count, confidence)
    lower = roots(lambda mean: mid_tail(mean) - tail, *widest)
    return np.where(count > 0, lower, 0.0), roots(lambda mean: mid_tail(mean) - (1 - tail), *widest)


def _byar(count: Floats, confidence: float) -> Limits:
    def cube_root_limit(shape: Floats, z: float) -> Floats:
        return floats(shape * np.maximum(1 - divide(1, 9 * shape) + divide(z, 3 * np.sqrt(shape)), 0.0) ** 3)

    z = normal_quantile(confidence)
    return cube_root_limit(count, -z), cube_root_limit(count + 1, z)


def _log_scale(count: Floats, variance: Floats, confidence: float) -> Limits:
    factor = np.exp(normal_quantile(confidence) * divide(np.sqrt(variance), count))
    exact_upper_at_zero = -np.log(tail_area(confidence))
    return count / factor, np.where(count > 0, count * factor, exact_upper_at_zero)


_COUNT_LIMITS: dict[str, Callable[[Floats, float], Limits]] = {
    "exact": _exact,
    "mid_p": _mid_p,
    "byar": _byar,
    "log_wald": lambda count, confidence: _log_scale(count, count, confidence),
}
