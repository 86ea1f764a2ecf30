"""Cubic splines whose coefficients are their values at the knots."""

import math

import numpy as np

from persontime.stats.arrays import Floats, floats


def natural_basis(x: Floats, knots: Floats) -> Floats:
    """For each knot, the spline that is 1 there and 0 at the others, and straight beyond the outer two."""
    from scipy.interpolate import CubicSpline

    spline, inside = CubicSpline(knots, np.eye(len(knots)), bc_type="natural"), np.clip(x, knots[0], knots[-1])
    return floats(spline(inside) + spline(inside, 1) * (x - inside)[:, None])


def cyclic_basis(x: Floats, knots: Floats, period: float) -> Floats:
    """The same for splines that repeat after a period."""
    from scipy.interpolate import CubicSpline

    values = np.eye(len(knots))
    spline = CubicSpline(np.append(knots, knots[0] + period), np.vstack([values, values[0]]), bc_type="periodic")
    return floats(spline(x))


def event_knots(x: Floats, events: Floats, count: int) -> Floats:
    """Round knots with equally many events between them (Carstensen 2007); fewer if x has too few values."""
    values = np.unique(x)
    if len(values) <= count:
        return values
    digits = 2 - math.floor(math.log10(values[-1] - values[0]))
    shares = (np.arange(count) + 0.5) / count
    if events.any():
        knots = np.unique(np.quantile(x, shares, weights=events, method="inverted_cdf").round(digits))
        if len(knots) == count:
            return floats(knots)
    return floats(np.unique(np.quantile(values, shares).round(digits)))
