from collections import defaultdict
from datetime import date, datetime

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.studies import refusal, table, wide

import persontime
from persontime.cohort.loading import partition

PEOPLE = """
    entry,exit,onset,well
    2019-07-01,2021-12-31,2019-01-01,2019-12-31
    2019-07-01,2021-12-31,2020-03-01,2020-03-10
    2020-01-01,2020-06-30,2020-03-10,
    2020-01-02,2022-03-31,,
"""
EPISODES = {"outcomes": {"flu": {"at": "onset", "end": "well"}}}
YEAR = {"scales": {"year": {"kind": "calendar", "every": 1}}}


def run(people, analysis, **sections):
    return persontime.run(wide(people, analyses={"a": {"kind": "prevalence", **analysis}}, **sections))


def counts(result, *keys):
    return result["a"].select(*keys, "cases", "persons").rows()


def test_a_condition_with_no_end_lasts_and_an_episode_holds_its_last_day():
    at = {"at": [date(2020, 3, 10), date(2020, 3, 11)]}
    assert counts(run(PEOPLE, at)) == [(3, 4), (3, 4)]
    assert counts(run(PEOPLE, at, **EPISODES)) == [(2, 4), (1, 4)]
    assert counts(run(PEOPLE, at, outcomes={"flu": {"at": "onset", "length": "10 days"}})) == [(2, 4), (1, 4)]


@pytest.mark.parametrize(("method", "limits"), [("wilson", (0.2553, 0.3662)), ("exact", (0.2527, 0.3676))])
def test_the_limits_are_those_of_newcombe_1998_table_1(method, limits):
    people = "entry,exit,onset\n" + "0,1,0\n" * 81 + "0,1,\n" * 182
    found = run(people, {"at": 0, "ci_method": method}, time={"unit": "days"})["a"]
    assert found.select("prevalence", "lower", "upper").row(0) == pytest.approx((81 / 263, *limits), abs=5e-5)


def test_regular_points_step_by_real_months_from_the_first_until_nobody_is_left():
    found = run(PEOPLE, {"at": date(2019, 8, 31), "every": "6 months"})["a"]["at"].cast(pl.String).to_list()
    assert found == ["2019-08-31", "2020-03-01", "2020-08-31", "2021-03-01", "2021-08-31", "2022-03-01"]


def test_regular_points_begin_with_the_study_and_may_be_hours_apart():
    people, time = "id,onset\n1,2020-01-01 06:00\n2,", {"start": date(2020, 1, 1), "end": datetime(2020, 1, 1, 13)}
    expected = [(datetime(2020, 1, 1, hour), cases, 2) for hour, cases in ((0, 0), (6, 1), (12, 1))]
    assert counts(run(people, {"every": "6 hours"}, time=time), "at") == expected


def test_at_a_point_in_life_those_who_died_before_it_are_left_out():
    infants = """
        birth,entry,exit,onset,well,died
        2020-01-01,2020-01-01,2020-12-31,2020-01-01,2020-04-08,
        2020-01-01,2020-01-01,2020-12-31,2020-01-01,2020-04-07,
        2020-06-01,2020-06-01,2020-12-31,2020-06-01,,
        2020-01-01,2020-01-01,2020-12-31,2020-01-01,,2020-02-01
    """
    result = run(infants, {"at_age": [1, 14, 99], "unit": "weeks"}, competing={"death": {"at": "died"}}, **EPISODES)
    assert counts(result, "at") == [(1, 4, 4), (14, 2, 3)]
    assert "at age 99 weeks, so there is no row" in " ".join(result.notes)


def test_a_period_counts_anyone_present_and_whole_period_only_those_present_throughout():
    assert counts(run(PEOPLE, {"by": "year"}, **YEAR, **EPISODES)) == [(1, 2), (2, 4), (0, 3), (0, 1)]
    whole = run(PEOPLE, {"by": "year", "whole_period": True}, **YEAR, **EPISODES)
    assert counts(whole, "year_label") == [("2020", 1, 2), ("2021", 0, 3)]
    time = {"start": date(2020, 1, 1), "end": date(2020, 6, 30)}
    assert counts(run(PEOPLE, {"whole_period": True}, time=time, **EPISODES)) == [(2, 3)]


@pytest.mark.parametrize("kind", ["prevalence", "rates"])
def test_complete_intervals_leaves_out_the_years_that_the_data_covers_in_part(kind):
    every, complete = (run(PEOPLE, {"kind": kind, "by": "year", "complete_intervals": on}, **YEAR) for on in (0, 1))
    assert complete["a"].equals(every["a"].filter(pl.col("year_label").is_in(["2020", "2021"])))
    assert "left out: 2019, 2022." in " ".join(complete.notes)


@pytest.mark.parametrize(("end", "years"), [(date(2021, 12, 31), 2), (date(2021, 12, 30), 1), (date(2018, 1, 1), 0)])
def test_an_interval_that_the_study_window_cuts_short_is_not_complete(end, years):
    assert run(PEOPLE, {"by": "year", "complete_intervals": True}, time={"end": end}, **YEAR)["a"].height == years


@pytest.mark.parametrize("analysis", [{}, {"at": date(2020, 1, 1)}, {"at": date(2020, 1, 1), "every": "1 month"}])
def test_nobody_in_the_population_gives_an_empty_table(analysis):
    assert run(PEOPLE, analysis, population={"where": "FALSE"})["a"].is_empty()


def test_no_table_depends_on_batches_or_row_order(monkeypatch):
    analyses = [{"at": date(2019, 1, 1), "every": "3 months"}, {"by": "year", "complete_intervals": True}]
    whole = [run(PEOPLE, analysis, **YEAR)["a"].write_csv() for analysis in analyses]
    monkeypatch.setattr(partition, "BATCH_PERSONS", 1)
    assert [run(table(PEOPLE).reverse(), analysis, **YEAR)["a"].write_csv() for analysis in analyses] == whole


@pytest.mark.parametrize(
    ("analysis", "words"),
    [
        ({"at": 3}, "does not fit"),
        ({"every": "1 year"}, "needs a first date"),
        ({"every": "0 days"}, "longer than nothing"),
        ({"at": date(2020, 1, 1), "every": "36 hours"}, "not a whole number of days or months"),
        ({"at": [date(2020, 1, 1), date(2021, 1, 1)], "every": "1 year"}, "at has several"),
        ({"at_age": 1}, "needs the birth dates"),
        ({"at_age": 1, "at": date(2020, 1, 1)}, "cannot go with at"),
        ({"at_age": 1, "whole_period": True}, "is for period prevalence"),
        ({"whole_period": True}, "does not say what the period is"),
        ({"complete_intervals": True}, "no intervals to choose from"),
    ],
)
def test_mistakes_are_named(analysis, words):
    assert words in refusal(wide(PEOPLE, analyses={"a": {"kind": "prevalence", **analysis}}))


def tabulated(text, **analysis):
    cells = {"data": table(text), "events": "ill", "population": "n"}
    return {"cells": cells, "analyses": {"a": {"kind": "prevalence", **analysis}}}


def test_tabulated_counts_give_a_prevalence_unless_they_cannot_be_one():
    result = persontime.run(tabulated("sex,ill,n\nF,1,10\nF,2,10\nM,0,5\nX,0,0", by="sex"))
    assert result["a"].select("sex", "cases", "persons", "prevalence").rows() == [("F", 3, 20, 0.15), ("M", 0, 5, 0)]
    assert "more events than persons" in refusal(tabulated("ill,n\n11,10"))
    assert "needs each person's times" in refusal(tabulated("ill,n\n1,10", at=date(2020, 1, 1)))


DAY = st.integers(0, 20)
PERSON = st.tuples(DAY, DAY, DAY, st.lists(st.tuples(DAY, st.none() | st.integers(0, 5)), max_size=3))


def day_by_day(people, inclusive):
    """For each analysis and cell, whether each person who is counted there is a case."""
    cells = {name: defaultdict(list) for name in ("point", "period", "whole")}
    for entry, length, away, illnesses in people:
        present = {day for day in range(entry, entry + length + inclusive) if day != away}
        ill = {day for at, days in illnesses for day in range(at, 99 if days is None else at + days + inclusive)}
        # Counting elapsed time, an onset at 5 also belongs to the period that ends there.
        touched = ill | {at - 1 for at, _ in illnesses if not inclusive}
        for day in present & set(range(1, 99, 3)):
            cells["point"][day].append(day in ill)
        for first in range(0, 49, 7):
            days = present & set(range(first, first + 7))
            for name in ["period"] * bool(days) + ["whole"] * (len(days) == 7):
                cells[name][first].append(bool(days & touched))
    return {name: sorted((key, sum(c), len(c)) for key, c in own.items()) for name, own in cells.items()}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(PERSON, min_size=6, max_size=12), st.booleans())
def test_points_and_periods_agree_with_a_count_day_by_day(people, inclusive):
    rows = [(n, entry, entry + length, away) for n, (entry, length, away, _) in enumerate(people)]
    records = [(n, at, None if d is None else at + d) for n, person in enumerate(people) for at, d in person[3]]
    records = pl.DataFrame(records, dict.fromkeys(["id", "at", "well"], pl.Int64), orient="row")
    analyses = {"point": {"at": 1, "every": "3 days"}, "period": {"by": "week"}}
    analyses["whole"] = {"by": "week", "whole_period": True}
    study = wide(
        pl.DataFrame(rows, ["id", "entry", "exit", "away"], orient="row"),
        time={"unit": "days", "counting": "inclusive" if inclusive else "elapsed"},
        outcomes={"flu": {"data": records, "at": "at", "end": "well"}},
        pause={"away": {"start": "away", "length": "1 day"}},
        scales={"week": {"kind": "calendar", "every": 7, "unit": "days"}},
        analyses={name: {"kind": "prevalence", **keys} for name, keys in analyses.items()},
    )
    result = persontime.run(study)
    found = {name: result[name].select(pl.nth(1), "cases", "persons").rows() for name in analyses}
    assert found == day_by_day(people, inclusive)
