"""Models of counts against SciPy's distributions, and the knots and basis of their splines."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from statsmodels.genmod.families import NegativeBinomial, Poisson
from statsmodels.genmod.generalized_linear_model import GLM

from persontime.errors import StudyError
from persontime.stats import newton
from persontime.stats.count_model import Counts, Fit
from persontime.stats.separation import Support
from persontime.stats.splines import event_knots, natural_basis

EVENTS, TIME, COPIES = np.array([[0, 9, 2, 30, 1, 14], [2, 3, 1, 4, 3, 2], [3, 1, 2, 1, 2, 1]], float)
DESIGN = np.array([[1] * 6, [0, 0, 0, 1, 1, 1]], float).T


def log_likelihood(mean, alpha):
    if not alpha:
        return COPIES @ stats.poisson.logpmf(EVENTS, mean)
    return COPIES @ stats.nbinom.logpmf(EVENTS, 1 / alpha, 1 / (1 + alpha * mean))


@pytest.mark.parametrize("negative_binomial", [False, True])
def test_the_likelihood_deviance_and_pearsons_statistic_are_those_of_the_distribution(negative_binomial):
    fit = Fit.of(DESIGN, Counts(EVENTS, TIME, COPIES), negative_binomial=negative_binomial)
    mean, alpha = fit.expected, fit.alpha
    assert (alpha > 0, fit.rank, fit.residual_df) == (negative_binomial, 2, 8)
    assert fit.log_likelihood == approx(log_likelihood(mean, alpha))
    assert fit.deviance == approx(2 * (log_likelihood(EVENTS, alpha) - log_likelihood(mean, alpha)))
    assert fit.pearson == approx(COPIES @ ((EVENTS - mean) ** 2 / (mean + alpha * mean**2)))
    for nudge in (0.999, 1.001):
        assert log_likelihood(mean * nudge, alpha) < log_likelihood(mean, alpha) >= log_likelihood(mean, alpha * nudge)


def test_a_natural_spline_through_a_line_is_that_line_beyond_its_knots_too():
    knots, x = np.array([1.0, 2, 4, 8]), np.array([-3, 1, 3, 8, 20])
    assert natural_basis(x, knots) @ (5 - 2 * knots) == approx(5 - 2 * x)


def test_knots_split_the_events_equally_and_keep_three_digits_of_the_range():
    x, events = np.array([995.111, 1000.222, 1003.333, 1004.444, 1009.555]), np.array([0, 2, 1, 3, 0])
    assert event_knots(x, events, 2).tolist() == [1000.2, 1004.4]


@pytest.mark.parametrize("events", [[0, 0, 0, 0, 0], [0, 0, 9, 0, 0]])
def test_with_too_few_events_knots_split_the_values_and_with_too_few_values_they_are_the_values(events):
    assert event_knots(np.arange(5.0), np.array(events), 2).tolist() == [1, 3]
    assert event_knots(np.arange(5.0), np.array(events), 5).tolist() == [0, 1, 2, 3, 4]


def test_the_deviance_of_a_perfect_fit_is_zero():
    assert Fit.of(DESIGN, Counts(2 * TIME, TIME, COPIES)).deviance == approx(0, abs=1e-9)


@pytest.mark.parametrize("negative_binomial", [False, True])
def test_the_variance_of_a_log_rate_is_the_inverse_of_its_cells_information(negative_binomial):
    fit = Fit.of(DESIGN, Counts(EVENTS, TIME, COPIES), negative_binomial=negative_binomial)
    first, second = 1 / (COPIES / (1 / fit.expected + fit.alpha)).reshape(2, 3).sum(axis=1)
    assert fit.covariance == approx(np.array([[first, -first], [-first, first + second]]))


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_level_with_no_events_is_found_whatever_the_scale_of_its_column(scale):
    support = Support.of(DESIGN * [1, scale], EVENTS * [1, 1, 1, 0, 0, 0])
    assert support.cells.tolist() == [True] * 3 + [False] * 3
    assert (support.finite.tolist(), support.limit[1]) == ([True, False], -np.inf)


def test_each_spline_is_one_at_its_own_knot_and_zero_at_the_others():
    knots = np.array([1.0, 2, 4, 8])
    assert natural_basis(knots, knots) == approx(np.eye(4))


def test_extra_variation_is_fitted_only_when_asked_for_and_also_when_it_is_skewed_to_the_left():
    design, counts = np.ones((2, 1)), Counts(np.array([0.0, 20]), np.ones(2), np.array([1.0, 3]))
    assert Fit.of(design, counts).alpha == 0 < Fit.of(design, counts, negative_binomial=True).alpha


def test_a_column_of_zeros_is_left_out_of_the_fit():
    assert Support.of(np.array([[0.0, 1], [0, 1]]), np.ones(2)).columns.tolist() == [1]


@pytest.mark.parametrize("negative_binomial", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_coefficients_and_their_covariance_agree_with_statsmodels(seed, negative_binomial):
    random = np.random.default_rng(seed)
    design = np.column_stack([np.ones(60), random.integers(0, 2, 60), random.uniform(1990, 2020, 60)])
    time, copies = 10 ** random.uniform(0, 5, 60), random.integers(1, 4, 60).astype(float)
    events = random.poisson(time * np.exp(design @ [-105, 2, 0.05]) * random.gamma(3, 1 / 3, 60)).astype(float)
    fit = Fit.of(design, Counts(events, time, copies), negative_binomial=negative_binomial)
    family = NegativeBinomial(alpha=fit.alpha) if negative_binomial else Poisson()
    theirs = GLM(events, design, family, offset=np.log(time), freq_weights=copies).fit(tol=1e-13)
    assert fit.coefficients == approx(theirs.params, rel=1e-6)
    assert fit.covariance == approx(theirs.cov_params(), rel=1e-5)


def test_a_fit_that_stops_short_of_the_maximum_is_refused(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    with pytest.raises(StudyError, match="did not converge"):
        Fit.of(DESIGN, Counts(EVENTS, TIME, COPIES))
