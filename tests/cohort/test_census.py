"""Lists of cases over a table of the population. Every figure is worked by hand from the tables here."""

import polars as pl
import pytest
from support.studies import booked, refusal, table

import persontime

POPULATION = """
    year,age,people
    2020,0-49,1000
    2020,50+,500
    2021,0-49,1200
    2021,50+,700
"""
CASES = """
    day,age,site,stage
    2020-01-31,49.9,lung,early
    2020-02-01,50,lung,late
    2020-12-31,104,skin,early
    2021-01-01,70,lung,late
"""
MATCH = {"year": "YEAR(day)", "age": "age"}


def study(population=POPULATION, cases=CASES, of_cases=None, analysis=None, **cells):
    population, cases = (table(each) if isinstance(each, str) else each for each in (population, cases))
    section = {"data": cases, "match": MATCH} | (of_cases or {})
    return {
        "cells": {"data": population, "population": "people", "cases": {"flu": section}} | cells,
        "analyses": {"a": analysis or {"by": ["year", "age"]}},
    }


def sums(keys):
    return persontime.run(keys)["a"].select("events", "person_time").rows()


def test_each_case_goes_to_its_row_and_a_row_without_one_has_none():
    result = persontime.run(study())
    assert result["a"].select("events", "person_time").rows() == [(1, 1000), (2, 500), (0, 1200), (1, 700)]
    assert result.notes == []


def test_cases_that_fit_no_row_are_booked_and_their_values_named():
    result = persontime.run(
        study(cases=CASES + "2022-01-01,70,lung,late\n2020-05-05,999,lung,late\n2020-05-05,,lung,late")
    )
    assert booked(result) == {"recorded": (3400, 7), "unmatched": (0, 3), "at_risk": (3400, 4)}
    assert "year has no row: 1 (2022). Cases whose age has no row: 2 (999" in result.warnings[0]


def test_only_ages_end_in_an_open_band():
    population = "year,age,people\n2015-2019,0,10\n2015-2019,50,10\n2020-2020,0,10\n2020-2020,50,10"
    assert booked(persontime.run(study(population, length="5 years")))["unmatched"] == (0, 1)


def test_two_rows_that_fit_one_case_are_an_error():
    assert "fits two rows" in refusal(study(of_cases={"match": {"year": "YEAR(day)"}}))


def test_a_row_may_stand_for_several_cases():
    counted = table(CASES).with_columns(n=pl.Series([2, 0, 3, 1]))
    assert [events for events, _ in sums(study(cases=counted, of_cases={"count": "n"}))] == [2, 3, 0, 1]
    assert "not a whole number" in refusal(study(cases=counted, of_cases={"count": "n / 2"}))


def test_each_value_of_a_column_is_an_outcome_over_the_whole_population():
    found = persontime.run(study(of_cases={"for_each": "site"}, analysis={"outcome": "flu"}))["a"]
    assert found.select("outcome", "events", "person_time").rows() == [("flu_lung", 3, 3400), ("flu_skin", 1, 3400)]


def test_a_split_that_only_the_cases_have_keeps_the_whole_population():
    assert sums(study(analysis={"by": ["stage", "year"]})) == [(2, 1500), (0, 1900), (1, 1500), (1, 1900)]
    assert sums(study(analysis={"where": "stage IN ('early', 'late')"})) == [(4, 3400)]
    assert "needs the population of each level" in refusal(study(analysis={"kind": "compare", "exposure": "stage"}))


def test_a_sex_that_only_the_cases_have_earns_a_warning():
    result = persontime.run(study(cases=CASES.replace("stage", "sex"), analysis={"by": "sex"}))
    assert "These are not the rates of each sex" in result.warnings[0]


def test_months_share_the_year_by_their_days():
    keys = study(of_cases={"match": {"month": "day", "age": "age"}}, analysis={"by": "month"}, every="month")
    months = sums(keys)
    assert [events for events, _ in months[:3]] == [1, 1, 0]
    assert [time for _, time in months[:3]] == pytest.approx([1500 * days / 366 for days in (31, 29, 31)])
    assert len(months) == 24


def test_a_week_belongs_to_the_year_of_its_thursday():
    keys = study(of_cases={"match": {"week": "day", "age": "age"}}, analysis={"by": "year"}, every="week")
    (events, time), (later, _) = sums(keys)
    assert (events, later, time) == (4, 0, pytest.approx(1500 * 53 * 7 / 365.25))


@pytest.mark.parametrize(("day", "year"), [("01-01", 2020), ("12-31", 2021)])
def test_a_year_between_two_counts_has_their_mean(day, year):
    found = persontime.run(study(counted_on=day))["a"]
    assert found.select("year", "person_time", "persons").rows() == [(year, 1100, 1000), (year, 600, 500)]


def test_the_years_between_censuses_lie_on_a_line():
    population = POPULATION.replace("2021", "2024")
    years = sums(study(population, interpolate=True, analysis={"by": "year"}))
    assert years == [(3, 1500), (1, 1600), (0, 1700), (0, 1800), (0, 1900)]
    assert "Add interpolate = true" in refusal(study(population, counted_on="01-01"))


def test_those_who_are_not_at_risk_are_taken_out_and_the_rate_is_given_both_ways():
    shares = {"data": table("age,percent\n0-49,0\n50+,25"), "share": "percent", "per": 100, "match": "age"}
    result = persontime.run(study(not_at_risk={"surgery": shares}, analysis={"kind": "rates"}))
    assert result["a"].select("outcome", "person_time").rows() == [("flu", 3100), ("flu_uncorrected", 3400)]
    assert booked(result)["not_at_risk.surgery"] == (300, 0)


def test_a_share_that_is_missing_is_never_taken_for_none():
    shares = {"data": table("age,share\n50+,0.25"), "share": "share", "match": "age"}
    assert "holds all of: age = 0-49" in refusal(study(not_at_risk={"surgery": shares}))


def test_the_incidence_proportion_is_of_those_there_at_the_start():
    found = persontime.run(study(counted_on="01-01", analysis={"kind": "risk", "method": "proportion"}))["a"]
    assert found.select("events", "persons_at_risk", "risk").row(0) == (3, 1500, 0.002)


def test_years_that_the_cases_do_not_reach_earn_a_warning():
    cases = pl.concat([table(CASES).head(3)] * 10)
    assert "there is no case, for year 2021" in persontime.run(study(cases=cases)).warnings[0]


@pytest.mark.parametrize(
    "analysis",
    [
        {"kind": "compare", "exposure": "year", "adjust": "age"},
        {"kind": "poisson", "formula": "age + C(year)"},
        {"kind": "standardize", "over": "age", "standard": "european_2013", "by": "year"},
        {"kind": "smr", "reference": {"data": table("age,r\n0,1\n50,3"), "rate": "r", "per": 1000, "match": "age"}},
        {"kind": "prevalence", "by": "age"},
        {"kind": "risk", "method": "proportion", "by": "age"},
        {"kind": "compare_risks", "exposure": "age"},
        {"kind": "trend", "along": "year"},
        {"kind": "funnel", "among": "age"},
    ],
    ids=lambda analysis: analysis["kind"],
)
@pytest.mark.parametrize("rules", [None, {}])
def test_every_analysis_gives_what_it_does_on_the_table_joined_by_hand(analysis, rules):
    cases = pl.concat([table(CASES)] * 4)
    joined = {
        "data": table(POPULATION).with_columns(flu=pl.Series([4, 8, 0, 4])),
        "population": "people",
        "events": "flu",
    }
    found = persontime.run(study(cases=cases, analysis=analysis) | {"disclosure": rules})
    wanted = persontime.run({"cells": joined, "analyses": {"a": analysis}, "disclosure": rules})
    assert list(found) == list(wanted)
    for name in set(wanted) - {"ledger"}:
        assert found[name].write_csv(float_precision=9) == wanted[name].write_csv(float_precision=9), name


def test_a_small_count_of_one_site_cannot_be_had_from_the_total_of_all(tmp_path):
    cases = table(CASES)[[0] * 30 + [2] * 2 + [3] * 20].with_columns(
        site=pl.Series(["lung"] * 30 + ["skin"] * 2 + ["bone"] * 20)
    )
    cases.write_csv(tmp_path / "cases.csv")
    keys = study(analysis={"kind": "rates"}) | {"disclosure": {}}
    source = {"file": tmp_path / "cases.csv", "match": MATCH}
    keys["cells"]["cases"] = {"all": source, "site": source | {"for_each": "site"}}
    hidden = persontime.run(keys)["a"].filter("suppressed")["outcome"].to_list()
    assert "site_skin" in hidden
    assert len(hidden) > 1


def test_outcomes_of_persons_can_come_from_one_column():
    people = table("id,left,cause\n1,2,heart\n2,3,cancer\n3,4,\n4,5,heart")
    keys = {
        "time": {"unit": "years"},
        "persons": {"data": people, "entry": 0, "exit": 10},
        "outcomes": {"death": {"at": "left", "where": "cause IS NOT NULL", "for_each": "cause", "fatal": True}},
    }
    rates = persontime.run(keys)["rates"].select("outcome", "events", "person_time").rows()
    assert rates == [("death_cancer", 1, 20), ("death_heart", 2, 20)]


def warned(keys):
    return "\n".join(persontime.run(keys).warnings)


def test_a_population_that_is_limited_while_the_cases_are_not_warns():
    of_any_year = {"of_cases": {"match": {"age": "age"}}, "where": "year = 2020", "analysis": {"by": ["age"]}}
    assert "all cases are counted over one year of the population" in warned(study(**of_any_year))
    of_any_age = {"of_cases": {"match": {"year": "YEAR(day)"}}, "where": "age = '50+'", "analysis": {"by": ["year"]}}
    assert 'limits the population by "age"' in warned(study(**of_any_age))


def test_a_last_year_with_far_fewer_cases_warns():
    population = pl.DataFrame({"year": [2019, 2020, 2021], "age": "0+", "people": 1000})
    cases = pl.DataFrame({"day": ["2019-05-01"] * 90 + ["2020-05-01"] * 90 + ["2021-02-01"] * 20, "age": 1})
    assert "far fewer cases in 2021" in warned(study(population, cases))


def test_shares_not_at_risk_can_be_for_one_of_many_outcomes():
    shares = {"data": table("age,share\n0-49,0\n50+,0.5"), "share": "share", "match": ["age"]}

    def of_sites(**keys):
        return study(of_cases={"for_each": "site"}, analysis={"by": []}, not_at_risk={"gone": shares | keys})

    assert "of every outcome" in warned(of_sites())
    times = persontime.run(of_sites(outcomes=["flu_skin"]))["a"].select("outcome", "person_time").rows()
    assert times == [("flu_lung", 3400), ("flu_skin", 2800), ("flu_skin_uncorrected", 3400)]


def test_bands_that_are_text_are_not_ordered_in_silence():
    assert "List the levels instead" in refusal(study(analysis={"where": "age >= 50"}))
    assert "List the levels instead" in warned(study(analysis={"where": "age < '5'"}))
