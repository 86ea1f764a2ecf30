"""Propensity scores by logistic regression, and the weights that follow from them (Li, Morgan and Zaslavsky 2018)."""

from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from persontime.stats.arrays import Floats, floats
from persontime.stats.newton import Likelihood, maximize

Target = Literal["ate", "att", "overlap"]

# Where terms tell the groups apart for certain, the fit runs beyond this logit before it stops.
CERTAIN = 20
_COLLINEAR = 1e-13


def fitted_logits(design: Floats, exposed: Floats, persons: Floats) -> Floats:
    """The log odds of exposure in each cell. The first column is the intercept; collinear ones do no harm."""
    centered = design[:, 1:] - design[:, 1:].mean(axis=0)
    spread = np.abs(centered).max(axis=0, initial=0)
    centered /= np.where(spread > _COLLINEAR * np.abs(design[0, 1:]), spread, np.inf)
    variances, directions = np.linalg.eigh(centered.T @ centered / len(design))
    kept = variances > _COLLINEAR * variances.max(initial=0)
    # An orthonormal design makes one tolerance fit coefficients of any size.
    basis = np.column_stack([design[:, 0], centered @ (directions[:, kept] / np.sqrt(variances[kept]))])
    return floats(basis @ maximize(partial(_likelihood, basis, exposed, persons), np.zeros(basis.shape[1]))[0])


def chances(logits: Floats) -> Floats:
    """The probabilities that have these log odds."""
    return floats(np.exp(-np.logaddexp(0, -logits)))


def propensity_weights(logits: Floats, exposed: NDArray[np.bool_], target: Target, truncate: float = 0) -> Floats:
    """Each person's weight, capped at the quantiles `truncate` and 1 - `truncate` of all."""
    own, other = chances(np.where(exposed, logits, -logits)), chances(np.where(exposed, -logits, logits))
    if target == "ate":
        weights = np.where(exposed, exposed.mean(), 1 - exposed.mean()) / own
    else:
        weights = np.where(exposed, 1, other / own) if target == "att" else other
    return floats(np.clip(weights, *np.quantile(weights, [truncate, 1 - truncate])) if truncate else weights)


def _likelihood(design: Floats, exposed: Floats, persons: Floats, coefficients: Floats) -> Likelihood:
    logits = design @ coefficients
    log_unexposed = -np.logaddexp(0, logits)
    expected = persons * np.exp(logits + log_unexposed)
    information = (design.T * (expected * np.exp(log_unexposed))) @ design
    return Likelihood(float(exposed @ logits + persons @ log_unexposed), design.T @ (exposed - expected), information)
