"""Newton's method, for every model that is fitted by maximum likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from persontime.errors import StudyError
from persontime.stats.arrays import Floats

_MOST_STEPS, _LEAST_GAIN, _LONGEST_STEP = 200, 1e-10, 2


class Likelihood(NamedTuple):
    """A log-likelihood at some coefficients, with its derivatives. Each adds over independent parts of the data."""

    value: float
    score: Floats
    information: Floats


def maximize(likelihood: Callable[[Floats], Likelihood], start: Floats) -> tuple[Floats, Likelihood]:
    """The coefficients at the maximum of a concave likelihood, and the likelihood there.

    The maximum must be finite, which `Support` sees to, and the terms must be scaled to values near 1.
    """
    coefficients, here = start, likelihood(start)
    for _ in range(_MOST_STEPS):
        step = np.linalg.lstsq(here.information, here.score)[0]
        done = step @ here.score < _LEAST_GAIN
        # Far from the maximum a full step can overshoot by any amount.
        step /= max(np.abs(step).max(initial=0) / _LONGEST_STEP, 1)
        rounding = 1e-10 * (1 + abs(here.value))
        with np.errstate(over="ignore", invalid="ignore"):
            while step.any() and not (there := likelihood(coefficients + step)).value >= here.value - rounding:
                step /= 2
        if step.any():
            coefficients, here = coefficients + step, there
        if done:
            return coefficients, here
    raise StudyError("the model did not converge. Use fewer terms, or wider bands.")
