import math
from dataclasses import astuple
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from persontime.stats.conditional_logistic import odds_ratios
from persontime.stats.estimate import UNKNOWN, Estimate


def design(level, levels, adjust):
    return np.column_stack([*(level == own for own in range(1, levels)), *adjust]).astype(float)


def fitted(*sets, levels=2, adjust=()):
    """Each set lists its members' levels, the case's first."""
    number = np.repeat(np.arange(len(sets)), [len(members) for members in sets])
    level = np.array([own for members in sets for own in members], np.int64)
    return [UNKNOWN, *odds_ratios(number, design(level, levels, adjust), 0.95)[: levels - 1]]


@pytest.mark.parametrize(("model", "adjust"), [("crude", []), ("adjusted", ["smoker"])])
def test_it_agrees_with_clogit(from_r, model, adjust):
    rows = pl.read_csv(Path(__file__).with_name("sets.csv"))
    sets, level, *others = (rows[name].to_numpy() for name in ("set", "level", *adjust))
    found = odds_ratios(sets, design(level, 3, others), 0.95)[:2]
    assert [astuple(estimate) for estimate in found] == [pytest.approx(term, rel=1e-8) for term in from_r(model)[:2]]


@pytest.mark.parametrize(("more", "fewer"), [(12, 4), (20_000, 1)])
def test_pairs_give_the_ratio_of_the_discordant_ones(more, fewer):
    found = fitted(*[(1, 0)] * more, *[(0, 1)] * fewer, (1, 1), (0, 0), (1,))[1]
    assert found.estimate == pytest.approx(more / fewer)
    assert found.upper == pytest.approx(more / fewer * math.exp(1.959964 * math.sqrt(1 / more + 1 / fewer)))


def test_a_ratio_that_runs_away_is_zero_or_infinite_and_spoils_no_other():
    found = fitted((1, 0), (1, 0), (0, 1), (2, 0, 1), (0, 3), (4, 4), levels=5)
    assert found[1].estimate == pytest.approx(2)
    assert found[2:] == [Estimate(math.inf, None, None), Estimate(0, None, None), UNKNOWN]


def test_an_exposure_that_a_confounder_mirrors_has_no_estimate():
    assert fitted((1, 0), (1, 0), (0, 1), adjust=[[1, 0, 1, 0, 0, 1]])[1] == UNKNOWN


def test_a_confounder_that_separates_some_sets_only_removes_them():
    assert fitted((1, 0), (1, 0), (0, 1), (0, 1), adjust=[[0, 0, 0, 0, 0, 0, 1, 0]])[1].estimate == pytest.approx(2)


def test_no_sets_give_no_estimate():
    assert fitted() == [UNKNOWN, UNKNOWN]
