"""Conditional logistic regression for matched sets with one case each (Breslow and Day 1980, chapter 7)."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from persontime.stats.arrays import Floats
from persontime.stats.estimate import Estimate, log_wald
from persontime.stats.newton import Likelihood, maximize
from persontime.stats.separation import Support


def odds_ratios(sets: NDArray[np.int64], design: Floats, confidence: float) -> list[Estimate]:
    """The odds ratio of each column of a design, with Wald limits.

    Rows are sorted by set, and the first row of each set is its case. A ratio whose likelihood rises without end is
    0 or infinite and has no limits. One that the data say nothing about is unknown.
    """
    is_case = np.diff(sets, prepend=sets[:1] - 1) != 0
    control = np.flatnonzero(~is_case)
    differences = design[control] - design[np.flatnonzero(is_case)[np.cumsum(is_case) - 1][control]]
    support = Support.of_differences(differences)
    sets, differences = sets[control][support.cells], differences[np.ix_(support.cells, support.columns)]
    estimates = [Estimate(math.exp(limit), None, None) for limit in support.limit]
    if len(support.columns):
        first = np.flatnonzero(np.diff(sets, prepend=sets[0] - 1))
        logs, found = maximize(partial(_likelihood, first, differences), np.zeros(len(support.columns)))
        for column, log, variance in zip(support.columns, logs, np.diag(np.linalg.inv(found.information)), strict=True):
            if support.finite[column]:
                estimates[column] = log_wald(math.exp(log), variance, confidence)
    return estimates


def _likelihood(first: NDArray[np.intp], differences: Floats, coefficients: Floats) -> Likelihood:
    """From each control's terms less its case's, and the first row of each set. A case's own odds are 1."""
    odds = np.exp(differences @ coefficients)
    totals = 1 + np.add.reduceat(odds, first)
    weighted = differences * (odds / np.repeat(totals, np.diff(first, append=len(odds))))[:, None]
    means = np.add.reduceat(weighted, first)
    return Likelihood(-float(np.log(totals).sum()), -means.sum(axis=0), weighted.T @ differences - means.T @ means)
