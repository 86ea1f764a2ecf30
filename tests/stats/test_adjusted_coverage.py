"""The limits of standardized measures and of models hold the truth about as often as they claim."""

import numpy as np
import pytest

from persontime.analyses.models.inference import Model
from persontime.stats.count_model import Counts, Fit
from persontime.stats.standardized import WeightedProportions, WeightedRates

WEIGHTS = np.array([0.4, 0.3, 0.2, 0.1])
RATES = np.array([0.004, 0.01, 0.03, 0.08])
TIME = np.array([500.0, 1500, 900, 200])
DRAWS = 2000


def share_holding(truth, estimates):
    return np.mean([each.lower <= truth <= each.upper for each in estimates])


def weighted(method, ratio=1):
    """`DRAWS` groups at the rates above, then as many at `ratio` times those."""
    rates, time = np.repeat([RATES, RATES * ratio], DRAWS, axis=0), np.tile(TIME, (2 * DRAWS, 1))
    random = np.random.default_rng(1)
    if method == "prevalence":
        return WeightedProportions.of(random.binomial(time.astype(int), rates), time, WEIGHTS, 0.95)
    return WeightedRates.of(random.poisson(rates * time), time, WEIGHTS, method, 0.95)


@pytest.mark.parametrize("method", ["fay_feuer", "tiwari", "dobson", "prevalence"])
def test_limits_of_a_standardized_measure(method):
    (lower, upper), truth = weighted(method).limits, WEIGHTS @ RATES
    assert 0.945 <= np.mean((lower <= truth) & (truth <= upper)) <= 0.98


@pytest.mark.parametrize("method", ["fay_feuer", "tiwari", "dobson", "prevalence"])
def test_limits_of_their_ratios_and_differences(method):
    both = weighted(method, ratio=2)
    ratios, differences = zip(*(both.compare(DRAWS + n, n) for n in range(DRAWS)), strict=True)
    assert 0.94 <= share_holding(2, ratios) <= 0.98
    assert 0.94 <= share_holding(WEIGHTS @ RATES, differences) <= 0.98


@pytest.mark.parametrize(
    ("family", "spread", "least", "most"),
    [
        ("poisson", 0, 0.91, 0.99),
        ("poisson", 0.5, 0.5, 0.85),
        ("quasi_poisson", 0.5, 0.9, 0.99),
        ("negative_binomial", 0.5, 0.9, 0.99),
    ],
)
def test_limits_of_a_rate_ratio_need_the_right_family(family, spread, least, most):
    random, exposed = np.random.default_rng(2), np.arange(100) % 2
    design, ones, estimates = np.column_stack([np.ones(100), exposed]), np.ones(100), []
    for _ in range(200):
        frailty = random.gamma(1 / spread, spread, 100) if spread else 1
        counts = Counts(random.poisson(4 * 1.5**exposed * frailty).astype(float), ones, ones)
        fit = Fit.of(design, counts, negative_binomial=family == "negative_binomial")
        estimates.append(Model(fit, family, 0.95).ratio(1))
    assert least <= share_holding(1.5, estimates) <= most
