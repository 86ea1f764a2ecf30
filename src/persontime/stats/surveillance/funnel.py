"""How far a Poisson count may lie from its expected value by chance."""

import numpy as np

from persontime.stats.arrays import Floats, Limits
from persontime.stats.estimate import tail_area

# About three standard deviations, as on a control chart.
OUTER_LIMITS = 0.998


def control_limits(expected: Floats, confidence: float) -> Limits:
    """The counts at which the exact test of `poisson_p` turns, as smooth curves. A limit that no count passes is 0."""
    from scipy.special import pdtrik

    tail = tail_area(confidence)
    return np.where(np.exp(-expected) < tail, pdtrik(tail, expected), 0.0), pdtrik(1 - tail, expected) + 1
