import numpy as np
import polars as pl
import pytest
from scipy.stats import poisson
from support.tabulated import on_cells

import persontime
from persontime.report.sentences import of_analysis
from persontime.stats.surveillance.funnel import control_limits

# The common rate is 20 in 1,000 years.
TOWNS = {"town": [*"abcde"], "deaths": [2, 18, 20, 22, 38], "years": [1000] * 5}


@pytest.mark.parametrize("expected", [0.5, 3, 7.5, 40, 900])
def test_a_count_is_outside_the_limits_if_its_tail_is_too_small(expected):
    counts, (lower, upper) = np.arange(1200), control_limits(np.array(expected), 0.95)
    assert ((counts < lower) == (poisson.cdf(counts, expected) < 0.025)).all()
    assert ((counts > upper) == (poisson.sf(counts - 1, expected) < 0.025)).all()


def test_rates_are_set_against_their_common_rate():
    result = on_cells(TOWNS, kind="funnel", among="town")
    assert result["a_outliers"].select("town", "side", "expected").rows() == [("a", "below", 20), ("e", "above", 20)]
    assert result["a_percentiles"]["estimate"].to_list() == pytest.approx([2, 8.4, 18, 20, 22, 31.6, 38])
    units, percentiles = of_analysis(result._contents, "a")
    assert "1 (e) lay above and 1 (a) lay below the 99.8% control limits" in units
    assert "was 20.0 per 1,000 person-years, and the 10th and 90th percentiles were 8.40 and 31.6" in percentiles
    assert {text.get_text() for text in result.plot("a").axes[0].texts} == {"a", "e"}


def test_ratios_are_set_against_one():
    reference = {
        "data": pl.DataFrame({"sex": ["F"], "rate": [38]}),
        "rate": "rate",
        "per": 1000,
        "match": {"sex": "sex"},
    }
    result = on_cells(TOWNS | {"sex": ["F"] * 5}, kind="funnel", among="town", reference=reference)
    assert result["a_outliers"]["town"].to_list() == ["a", "b"]
    assert result["a_percentiles"].filter(percentile=100)["estimate"].item() == pytest.approx(1)


def test_nothing_tells_of_a_hidden_unit():
    cells = {"data": pl.DataFrame(TOWNS), "events": "deaths", "person_time": "years"}
    result = persontime.run({"cells": cells, "analyses": {"a": {"kind": "funnel", "among": "town"}}, "disclosure": {}})
    assert "a_outliers" not in result
    assert result["a_percentiles"]["estimate"].is_null().all()
    assert "3 units of town that are shown" in of_analysis(result._contents, "a")[0]
    assert len(result.plot("a").axes[0].collections[0].get_offsets()) == 3
