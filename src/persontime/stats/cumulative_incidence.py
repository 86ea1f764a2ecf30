"""Cumulative incidence from counts at successive times. With no competing event it is one minus Kaplan-Meier."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from persontime.stats.arrays import Floats, Limits, divide, floats
from persontime.stats.attributable import fraction_exposed
from persontime.stats.estimate import UNKNOWN, Estimate, log_wald, normal_quantile, number_needed_to_treat


class Incidence(NamedTuple):
    """After each time: the risk, its variance, and the chance of having had no event of any kind."""

    risk: Floats
    variance: Floats
    event_free: Floats


def aalen_johansen(at_risk: ArrayLike, events: ArrayLike, competing: ArrayLike) -> Incidence:
    """The estimator of Aalen and Johansen (1978), with the delta-method variance (Marubini and Valsecchi 1995)."""
    persons, events = floats(at_risk), floats(events)
    ended = events + floats(competing)
    event_free = floats(np.cumprod(1 - divide(ended, persons)))
    before = np.append(1.0, event_free[:-1])
    step = before * divide(events, persons)
    # Rounding in a long sum must not hide that everyone has had the event.
    certain = (event_free == 0) & (np.cumsum(before * (ended - events)) == 0)
    risk = np.where(certain, 1.0, np.minimum(np.cumsum(step), 1.0))
    greenwood, shared = divide(ended, persons * (persons - ended)), divide(step, persons)
    own = before * shared * divide(persons - events, persons)
    # The sum over earlier times j of greenwood_j (risk - risk_j)^2 - 2 shared_j (risk - risk_j) + own_j, expanded.
    variance = (
        risk**2 * np.cumsum(greenwood)
        - 2 * risk * np.cumsum(greenwood * risk + shared)
        + np.cumsum(greenwood * risk**2 + 2 * shared * risk + own)
    )
    return Incidence(risk, np.where(certain, 0.0, np.maximum(variance, 0.0)), event_free)


def log_log_limits(share: ArrayLike, variance: ArrayLike, confidence: float = 0.95) -> Limits:
    """Limits that are symmetric on the scale of log(-log(share)). At 0 and 1 they are the share itself."""
    share = floats(share)
    inner = np.where((share > 0) & (share < 1), share, 0.5)
    reach = normal_quantile(confidence) * np.sqrt(floats(variance)) / (inner * -np.log(inner))
    power = np.exp(np.minimum(reach, 700.0))
    return share**power, share ** (1 / power)


def compare_incidences(
    level: Estimate,
    reference: Estimate,
    variances: tuple[float, float],
    confidence: float = 0.95,
    covariance: float = 0,
) -> dict[str, Estimate]:
    """The ratio and the difference of two risks, each given with its limits, and what follows from them."""
    ratio = difference = UNKNOWN
    risk1, low1, high1 = level.estimate, level.lower or 0.0, level.upper or 0.0
    risk0, low0, high0 = reference.estimate, reference.lower or 0.0, reference.upper or 0.0
    if risk1 is not None and risk0 is not None:
        if risk1 and risk0:
            ratio = log_wald(
                risk1 / risk0,
                variances[0] / risk1**2 + variances[1] / risk0**2 - 2 * covariance / (risk1 * risk0),
                confidence,
            )
        elif risk1 or risk0:
            # With no event on one side there is no variance, so the far limits of the two risks are divided.
            ratio = Estimate(
                math.inf if risk1 else 0.0, low1 / high0 if high0 else 0, high1 / low0 if low0 else math.inf
            )
        # Zou and Donner (2008), which unlike Wald limits hold when a risk is near 0.
        correlation = covariance / math.sqrt(variances[0] * variances[1]) if covariance and all(variances) else 0
        down, up = (
            _apart(*reaches, correlation) for reaches in ((risk1 - low1, high0 - risk0), (high1 - risk1, risk0 - low0))
        )
        difference = replace(Estimate(risk1 - risk0, risk1 - risk0 - down, risk1 - risk0 + up), p=ratio.p)
        if level.upper is None or reference.upper is None:
            ratio, difference = (Estimate(each.estimate, None, None) for each in (ratio, difference))
    return {
        "risk_ratio": ratio,
        "risk_difference": difference,
        "number_needed_to_treat": number_needed_to_treat(difference),
        "attributable_fraction_exposed": ratio.through(fraction_exposed),
    }


def _apart(one: float, other: float, correlation: float) -> float:
    """How far a difference reaches, from how far its two parts do."""
    return math.hypot(one - correlation * other, math.sqrt(max(1 - correlation**2, 0)) * other)
