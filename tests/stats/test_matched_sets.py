"""Conditional logistic regression where the first step of Newton's method overshoots."""

import numpy as np
from pytest import approx

from persontime.stats.conditional_logistic import odds_ratios


def test_with_one_exposed_in_each_set_the_ratio_is_the_odds_that_it_is_the_case_times_the_number_unexposed():
    level = np.zeros((100, 100), np.int64)
    level[:3, 0] = level[3:, 1] = 1
    found = odds_ratios(np.repeat(np.arange(100), 100), level.reshape(-1, 1).astype(float), 0.95)
    assert found[0].estimate == approx(3 / 97 * 99)
