"""A curve of risk in a few times: its median, the median follow-up, and restricted means."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from persontime.analyses.follow_up.curves import Curve
from persontime.analyses.follow_up.tally import LOST, PLANNED
from persontime.engine.arrays import Floats, Ints
from persontime.stats.cumulative_incidence import aalen_johansen
from persontime.stats.estimate import UNKNOWN, Estimate, wald

# A risk this near a half is a half, but for rounding.
_NEAR = 1e-9


def median_time(curve: Curve, confidence: float, *, competing: bool) -> Estimate:
    """When the risk reaches a half, and when its limits do (Brookmeyer and Crowley 1982)."""
    estimates = curve.incidences(curve.time, confidence, competing=competing)
    return Estimate(*(_median(curve.time, estimates[name].to_numpy()) for name in ("risk", "upper", "lower")))


def median_follow_up(curve: Curve) -> Estimate:
    """The median time to censoring by the reverse Kaplan-Meier method (Schemper and Smith 1996), never weighted."""
    censored = (curve.steps[LOST] + curve.steps[PLANNED]).to_numpy()
    return Estimate(_median(curve.time, aalen_johansen(curve.at_risk(curve.time), censored, 0).risk), None, None)


def restricted_means(curve: Curve, until: int, confidence: float, *, competing: bool) -> Iterator[tuple[str, Estimate]]:
    """The mean time with the outcome up to a time; and without it, unless a competing event would count as that."""
    lost, length = UNKNOWN, until - curve.start
    if curve.reaches(np.array([until]))[0]:
        lost = replace(wald(*curve.time_lost(until), confidence), p=None).through(
            lambda time: min(max(time, 0), length)
        )
    if not competing:
        free = lost.through(lambda time: length - time)
        yield "restricted_mean", Estimate(free.estimate, free.upper, free.lower)
    yield "restricted_mean_time_lost", lost


def _median(time: Ints, risk: Floats) -> float:
    """As in R, the middle of any stretch in which the risk is exactly a half."""
    reached, passed = time[risk >= 0.5 - _NEAR], time[risk > 0.5 + _NEAR]
    if not len(reached):
        return math.nan
    return float(reached[0] + (passed[0] if len(passed) else time[np.isfinite(risk)][-1])) / 2
