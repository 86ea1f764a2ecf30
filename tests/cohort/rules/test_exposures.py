"""Periods, refills, values and cumulative exposures."""

import math

import pytest
from support.person import Person, follow
from support.studies import fills, periods, source, values


def changes(exposure, **keys):
    """Each level, and the day of January 2020 on which it begins."""
    levels = follow(Person(), exposures={"drug": exposure}, **keys).levels("drug")
    return [(level, int(start[-2:])) for level, start, _ in levels]


def exposed(exposure):
    """The first and the last day of January 2020 of each exposed stretch."""
    levels = follow(Person(), exposures={"drug": exposure}).levels("drug")
    return [(int(start[-2:]), int(end[-2:])) for level, start, end in levels if level == "exposed"]


@pytest.mark.parametrize(("counting", "last"), [("inclusive", "2020-02-09"), ("elapsed", "2020-02-10")])
def test_one_fill_of_30_days_with_10_of_grace_is_40_days_exposed(counting, last):
    drug = {"drug": fills(("2020-01-01", 30), grace="10 days")}
    result = follow(Person(("2020-01-01", "2020-12-31")), exposures=drug, time={"counting": counting})
    assert result.levels("drug")[0] == ("exposed", "2020-01-01", last)


@pytest.mark.parametrize(("stockpile", "last"), [(True, 20), ("2 days", 16), (False, 14)])
def test_an_early_fill_starts_when_the_supply_in_hand_runs_out(stockpile, last):
    assert exposed(fills(("2020-01-01", 10), ("2020-01-05", 10), stockpile=stockpile)) == [(1, last)]


def test_a_cap_takes_the_fills_of_one_day_together():
    assert exposed(fills(("2020-01-01", 10), ("2020-01-01", 10), stockpile="2 days")) == [(1, 20)]


def test_a_small_fill_under_a_cap_never_shortens_what_is_covered():
    assert exposed(fills(("2020-01-01", 20), ("2020-01-02", 1), stockpile="2 days")) == [(1, 20)]


def test_products_can_have_a_stockpile_each():
    rows = [("2020-01-01", 10, "a"), ("2020-01-02", 5, "b"), ("2020-01-03", 7, "b")]
    assert exposed(fills(*rows, stockpile_by="product")) == [(1, 13)]


def test_a_supply_may_be_an_expression_and_is_rounded_down():
    assert exposed(fills(("2020-01-01", 15), supply="days / 2")) == [(1, 7)]


@pytest.mark.parametrize("days", [0, None])
def test_a_missing_supply_takes_the_stated_default(days):
    assert exposed(fills(("2020-01-01", days), ("2020-01-20", 1), default_supply="5 days")) == [(1, 5), (20, 20)]


@pytest.mark.parametrize("quantity", [30, 0])
def test_a_quantity_over_a_daily_dose_of_zero_takes_the_default_too(quantity):
    assert exposed(fills(("2020-01-01", quantity, 0), supply="days / product", default_supply="5 days")) == [(1, 5)]


def test_grace_is_not_stockpiled():
    assert exposed(fills(("2020-01-01", 5), ("2020-01-07", 5), grace="3 days")) == [(1, 14)]


@pytest.mark.parametrize(("bridge", "days"), [("2 days", [(1, 5), (9, 10)]), ("3 days", [(1, 10)])])
def test_a_bridge_closes_gaps_of_at_most_its_length(bridge, days):
    assert exposed(periods(("2020-01-01", "2020-01-05"), ("2020-01-09", "2020-01-10"), bridge=bridge)) == days


def test_time_that_first_and_skip_take_out_is_set_aside_and_lagged_with_the_rest():
    rows = ("2020-01-03", "2020-01-09"), ("2020-01-20", "2020-01-24")
    assert changes(periods(*rows, first=True, skip="2 days", lag="1 day", former=True)) == [
        *(("never", 1), ("set_aside", 4), ("current", 6), ("former", 11), ("set_aside", 21), ("former", 26))
    ]


@pytest.mark.parametrize(
    ("keys", "time", "level", "noted"),
    [
        ({}, {}, "exposed", True),
        ({"lag": "1 day"}, {}, "unexposed", False),
        ({}, {"counting": "elapsed"}, "unexposed", False),
    ],
)
def test_an_event_on_the_very_day_that_an_exposure_starts(keys, time, level, noted):
    drug = {"drug": periods(("2020-01-10", "2020-01-20"), **keys)}
    result = follow(Person(events=["2020-01-10"]), exposures=drug, time=time)
    assert result.events_by("drug") == {level: 1}
    assert ('"drug" starts: 1. They count as exposed.' in result.notes and 'add lag = "1 day"' in result.notes) == noted


@pytest.mark.parametrize("order", [1, -1])
def test_the_latest_value_before_entry_holds_at_entry(order):
    assert changes(values(*[("2019-12-27", 1), ("2019-12-31", 2)][::order])) == [(2, 1)]


def test_a_value_is_empty_before_the_first_record_and_once_it_is_no_longer_valid():
    smoking = values(("2020-01-05", "yes"), ("2020-01-07", None), ("2020-01-20", "no"), valid_for="10 days")
    assert changes(smoking) == [(None, 1), ("yes", 5), (None, 15), ("no", 20), (None, 30)]


@pytest.mark.parametrize(("ties", "band"), [("min", -math.inf), ("mean", 0.4), ("max", 0.7)])
def test_ties_settle_values_of_one_day_and_a_value_on_a_break_is_in_the_band_above(ties, band):
    assert changes(values(("2020-01-01", 0.1), ("2020-01-01", 0.7), ties=ties, breaks=[0.4, 0.7])) == [(band, 1)]


def test_a_cumulative_exposure_is_what_accrued_before_the_day():
    rows = ("2020-01-03", "2020-01-05"), ("2020-01-10", "2020-01-11")
    assert changes(periods(*rows, kind="cumulative", breaks=[3, 5], unit="days")) == [
        (None, 1),
        (0, 3),
        (3, 6),
        (5, 12),
    ]


def test_doses_of_overlapping_periods_add():
    rows = source(["start", "end", "mg"], [("2020-01-01", "2020-01-31", 1), ("2020-01-03", "2020-01-31", 3)])
    dose = {"kind": "cumulative", "data": rows, "start": "start", "end": "end", "rate": "mg", "breaks": [10]}
    assert changes(dose) == [(0, 1), (10, 5)]


def test_a_stockpiled_fill_gives_its_dose_when_it_comes_into_use():
    rows = ("2020-01-01", 10, 1), ("2020-01-02", 10, 100)
    assert changes(fills(*rows, kind="cumulative", rate="product", breaks=[110])) == [(0, 1), (110, 12)]


def test_an_exposure_can_be_frozen_at_entry_into_the_population():
    drug = periods(("2020-01-05", "2020-01-09"), at_entry=True)
    assert changes(drug) == [("unexposed", 1)]
    assert changes(drug, population={"landmark": "4 days"}) == [("exposed", 5)]


def test_the_mean_of_tied_values_is_over_those_of_their_own_day():
    rows = ("2020-01-01", 1), ("2020-01-05", 2), ("2020-01-05", 5), ("2020-01-09", 7)
    assert changes(values(*rows, ties="mean")) == [(1, 1), (3.5, 5), (7, 9)]


def test_a_dose_of_zero_or_below_one_accrues_as_written():
    rows = ("2020-01-01", 10, 0.0), ("2020-01-11", 10, 0.5)
    assert changes(fills(*rows, kind="cumulative", rate="product", breaks=[2])) == [(0, 1), (2, 15)]


def test_a_supply_that_rounds_down_to_nothing_covers_nothing():
    assert exposed(fills(("2020-01-01", 0.5), ("2020-01-05", 2.0))) == [(5, 6)]


def test_a_dose_may_be_as_large_as_a_hundred_million():
    assert changes(fills(("2020-01-01", 10, 1e8), kind="cumulative", rate="product", breaks=[2e8])) == [
        (0, 1),
        (2e8, 3),
    ]
