import itertools
import json
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support.tabulated import on_cells

import persontime
from persontime import StudyError
from persontime.report.sentences import of_analysis
from persontime.stats.surveillance.joinpoints import fit_segments

ANSWERS = json.loads(Path(__file__).with_name("trend.json").read_text())
YEARS = {"year": range(2000, 2016), "deaths": ANSWERS["deaths"], "years": [100_000] * 16}


def trend(columns=YEARS, **keys):
    return on_cells(columns, kind="trend", along="year", **keys)


def numbers(table, row):
    return table.select("estimate", "lower", "upper", "p").row(row)


def test_a_straight_trend_is_that_of_lm():
    table = trend()["a"]
    assert table["measure"].to_list() == ["annual_percent_change", "average_annual_percent_change"]
    assert numbers(table, 0) == numbers(table, 1) == pytest.approx(ANSWERS["straight"])
    assert table.select("start_rate", "end_rate").row(0) == pytest.approx(ANSWERS["fitted"])


def test_limits_with_a_joinpoint_are_where_the_f_test_turns_in_r():
    result = trend(max_joinpoints=2)
    turn = ANSWERS["joinpoint"]
    assert result["a"].select("start", "end").rows() == [(2000, turn), (turn, 2015), (2000, 2015)]
    for row, wanted in enumerate(ANSWERS["bent"]):
        assert numbers(result["a"], row)[:3] == pytest.approx(wanted[:3], rel=1e-5)
        assert max(result["a"]["p"][row], 0.001) == pytest.approx(max(wanted[3], 0.001))
    assert f"from 2000 to {turn} and by -" in of_analysis(result._contents, "a")[0]
    assert len(result.plot("a").axes[0].get_legend().texts) == 2


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_what_trying_each_placement_does(seed):
    dice, n = np.random.default_rng(seed), 15
    x, weights = np.cumsum(dice.integers(1, 3, n)).astype(float), dice.uniform(1, 9, n)
    y = np.cumsum(np.repeat(dice.normal(size=5), 3)) + dice.normal(size=n) * 0.2

    def criterion(places):
        terms = np.c_[np.ones(n), x, np.maximum(x[:, None] - x[list(places)], 0)] * weights[:, None] ** 0.5
        error = np.linalg.lstsq(terms, y * weights**0.5)[1][0]
        return np.log(error / n) + 2 * (len(places) + 1) * np.log(n) / n

    every = (each for k in range(5) for each in itertools.combinations(range(2, n - 2), k))
    best = min((each for each in every if (np.diff(each) > 2).all()), key=criterion)
    assert fit_segments(x, y, weights, 4, 0.95).ends == [0, *best, n - 1]


def test_a_perfect_line_gets_no_joinpoint():
    doubling = {"year": range(2000, 2012), "deaths": [10 * 2**n for n in range(12)], "years": [1e6] * 12}
    assert trend(doubling, max_joinpoints=3)["a"]["estimate"].to_list() == pytest.approx([100, 100])


def test_a_year_with_no_event_empties_only_its_group():
    towns = {"year": [2000, 2001, 2002] * 2, "town": [*"aaabbb"], "deaths": [20, 40, 80, 3, 0, 4], "years": [100] * 6}
    result = trend(towns, by=["town"])
    assert result["a"]["estimate"].to_list() == pytest.approx([100, 100, None, None])
    assert any("no event: deaths, b, 2001" in note for note in result.notes)
    assert "not estimable" in of_analysis(result._contents, "a")[1]


def test_two_years_give_a_change_without_limits():
    result = trend({"year": [2000, 2002], "deaths": [100, 121], "years": [1000] * 2})
    assert numbers(result["a"], 0) == pytest.approx((10, None, None, None))
    assert any("limits need three" in note for note in result.notes)


def test_periods_of_unequal_length_earn_a_warning():
    periods = {"year": ["2000-2009", "2010-2011", "2012-2013"], "deaths": [50, 60, 80], "years": [1000] * 3}
    assert any("differ in length" in note for note in trend(periods).notes)


def test_persons_are_followed_along_a_calendar_scale():
    # Each year has its own 100 persons, who are there for 10 days.
    days = [date(year, 3, 1) for year in (2001, 2002, 2003) for _ in range(100)]
    people = pl.DataFrame({"entry": days, "ill": [n < count for count in (10, 20, 40) for n in range(100)]})
    people = people.with_columns(exit=pl.col("entry").dt.offset_by("9d")).with_columns(ill=pl.when("ill").then("exit"))
    study = {
        "persons": {"data": people, "entry": "entry", "exit": "exit"},
        "outcomes": {"ill": {"at": "ill"}},
        "scales": {"year": {"kind": "calendar", "every": 1}, "since": {"kind": "since", "every": 1}},
    }
    table = persontime.run(study | {"analyses": {"a": {"kind": "trend", "along": "year"}}})["a"]
    assert table.select("start", "end", "estimate").row(0) == pytest.approx((2001, 2003, 100))
    with pytest.raises(StudyError, match="no calendar scale"):
        persontime.run(study | {"analyses": {"a": {"kind": "trend", "along": "since"}}})


def test_a_trend_is_hidden_with_a_year_that_it_rests_on():
    towns = {"year": [2000, 2001, 2002] * 3, "town": [*"aaabbbccc"], "years": 1000}
    cells = pl.DataFrame(towns | {"deaths": [200, 400, 800, 13, 2, 14, 20, 21, 22]})
    analyses = {"a": {"kind": "trend", "along": "year", "by": "town"}}
    result = persontime.run(
        {"cells": {"data": cells, "events": "deaths", "person_time": "years"}, "analyses": analyses, "disclosure": {}}
    )
    assert result["a"].filter(town="a")["estimate"].to_list() == pytest.approx([100, 100])
    assert result["a"].filter(town="b").select("estimate", "start_rate", "suppressed").row(0) == (None, None, True)
