"""Tests in a Cox model."""

from collections.abc import Sequence

import numpy as np

from persontime.stats.arrays import Floats
from persontime.stats.estimate import NO_TEST, Test, chi_squared

# A variance below this share of its scale is rounding error.
_NO_VARIANCE = 1e-9


def quadratic_test(values: Floats, covariance: Floats, scale: Floats | None = None) -> Test:
    """That some values are all 0. The degrees of freedom are the rank of their covariance, judged beside `scale`."""
    scale = np.diag(covariance) if scale is None else scale
    scale = 1 / np.sqrt(np.where(scale > 0, scale, np.inf))
    variances, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    known = variances > _NO_VARIANCE
    return chi_squared(float(((values * scale @ vectors[:, known]) ** 2 / variances[known]).sum()), int(known.sum()))


def added_terms_test(
    columns: Sequence[int], score: Floats, information: Floats, covariance: Floats, variance: Floats | None = None
) -> Test:
    """The score test that some further terms could be added to a fitted model, whose own have this `covariance`.

    The model's terms come first in the `score`, in its `information`, and in any robust `variance` of it.
    """
    if not columns:
        return NO_TEST
    fitted = len(covariance)
    # Fitting the model's own terms takes up some of the score of the others.
    rest = np.eye(len(score))[list(columns)]
    rest[:, :fitted] = -information[list(columns), :fitted] @ covariance
    variance = information if variance is None else variance
    return quadratic_test(rest @ score, rest @ variance @ rest.T, np.diag(variance)[list(columns)])
