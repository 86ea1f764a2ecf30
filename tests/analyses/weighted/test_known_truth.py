"""In simulated claims with a known rate ratio, the crude ratio is biased and the weighted one is not."""

import pytest

import persontime

TRUTH, RUNS, PERSONS = 2, 100, 20_000


def covers(table):
    lower, upper = table.filter(measure="rate_ratio").select("lower", "upper").row(0)
    return lower < TRUTH < upper


@pytest.mark.parametrize("bias", ["confounding", "informative_censoring"])
@pytest.mark.usefixtures("without_look_ahead")
def test_weighted_limits_cover_the_truth_that_crude_ones_miss(bias, tmp_path):
    crude = weighted = 0
    for seed in range(RUNS):
        study = persontime.simulate(tmp_path / str(seed), persons=PERSONS, rate_ratio=TRUTH, seed=seed, **{bias: True})
        result = persontime.run(study)
        crude, weighted = crude + covers(result["crude"]), weighted + covers(result["effect"])
    assert crude < 0.7 * RUNS
    assert weighted >= 0.93 * RUNS
