"""Totals are found by their sums, and a population that is repeated for each cause when it is added."""

import itertools
import re

import numpy as np
import polars as pl
import pytest
from support.studies import table

import persontime


def study(rows, **analysis):
    cells = {"data": table(rows) if isinstance(rows, str) else rows, "events": "deaths", "population": "people"}
    return {"cells": cells, "analyses": {"a": analysis}}


def warnings(rows, **analysis):
    return persontime.run(study(rows, **analysis)).warnings


def totals(rows):
    named = (re.findall('"(.*?)"', warning) for warning in warnings(rows) if "look like totals" in warning)
    return {column: levels for column, *levels in named}


def registry(seed, rate=0.01, **levels):
    rng, rows = (
        np.random.default_rng(seed),
        pl.DataFrame(list(itertools.product(*levels.values())), list(levels), orient="row"),
    )
    people = rng.integers(1000, 50_000, rows.height)
    return rows.with_columns(people=people, deaths=rng.poisson(people * rate))


def with_total(rows, column, name, parts=None):
    others = [key for key in rows.columns if key not in (column, "people", "deaths")]
    sums = rows.filter(pl.col(column).is_in(parts or rows[column].to_list())).with_columns(pl.lit(name).alias(column))
    return pl.concat([rows, sums.group_by(column, *others).sum()], how="diagonal_relaxed")


def test_totals_in_two_columns():
    rows = """sex,year,deaths,people
        Male and female,2019-2020,60,40000
        Male and female,2019,25,20000
        Male and female,2020,35,20000
        Male,2019-2020,35,20000
        Male,2019,15,10000
        Male,2020,20,10000
        Female,2019-2020,25,20000
        Female,2019,10,10000
        Female,2020,15,10000"""
    assert totals(rows) == {"sex": ["Male and female"], "year": ["2019-2020"]}
    assert "(3 of 9)" in warnings(rows)[0]
    assert not warnings(table(rows).filter(pl.col("sex") != "Male and female", pl.col("year") != "2019-2020"))


@pytest.mark.parametrize(
    ("rows", "found"),
    [
        ("F,10,1000\nM,20,1000\nPersons,30,2000", ["Persons"]),
        ("F,125,10200\nM,130,9900\nPersons,250,20000", ["Persons"]),
        ("F,120,10213\nM,131,9954\nPersons,254,20167", ["Persons"]),
        ("1,12,1021\n2,13,995\n9,25,2016", ["9"]),
        ("2018,4,1000\n2019,5,1000\n2020,6,1000\n2021,5,1000\n2019-2020,11,2000", ["2019-2020"]),
        ("2019,5,1000\n2020,6,1020\n2021,5,1040\n2019-2020,11,1010", ["2019-2020"]),
        ("North,5,1000\nTotal,70,9000", ["Total"]),
        ("a,1,100\nb,2,200\nc,3,300", None),
        ("a,5,1000\nb,10,1000\nc,15,1000", None),
        ("a,50,1000\nb,10,2000\nc,15,3000", None),
        ("a,10,1000\nb,20,2000\nc,30,3000\nd,40,4000\ne,50,5000", None),
        ("ALL,40,1000\nAML,30,1000\nCLL,35,1000", None),
    ],
)
def test_small_tables(rows, found):
    assert totals(f"group,deaths,people\n{rows}").get("group") == found


@pytest.mark.parametrize("step", [1, 5])
def test_subtotals_among_codes_rates_and_rounding(step):
    rows = registry(1, area=list("abcdefg"), sex=["F", "M"], age=["0-39", "40-64", "65+"])
    rows = with_total(with_total(rows, "area", "Land"), "area", "Coast", ["a", "d", "f"])
    rows = with_total(rows, "sex", "Persons").with_columns(
        (pl.col("deaths", "people") / step).round() * step,
        rate=pl.col("deaths") / pl.col("people"),
        code=pl.col("sex").str.slice(0, 1),
    )
    for order in (rows, rows.reverse()):
        assert totals(order.with_row_index("line")) == {"area": ["Coast", "Land"], "sex": ["Persons"]}


def test_subtotals_among_many_levels():
    areas = [f"area {number:02}" for number in range(30)]
    rows = with_total(registry(3, area=areas, year=range(2000, 2020)), "area", "Coast", areas[::4])
    assert totals(with_total(rows, "area", "Hills", areas[5:8])) == {"area": ["Coast", "Hills"]}


def test_a_grand_total_alone():
    rows = registry(2, sex=["F", "M"], age=["young", "old"])
    last = rows.select(pl.lit("Sum").alias("sex"), pl.lit(None).alias("age"), pl.sum("people", "deaths"))
    assert "looks like the total of all others" in warnings(pl.concat([rows, last], how="vertical_relaxed"))[0]


@pytest.mark.parametrize("seed", range(6))
def test_tables_without_totals_are_quiet(seed):
    areas = [f"area {number}" for number in range(3 + 4 * seed)]
    assert not warnings(registry(seed, 10.0 ** -(2 + seed % 4), area=areas, sex=["F", "M"], year=range(2015, 2020)))


CAUSES = """age,cause,deaths,people
    young,cancer,10,52310
    young,stroke,4,52310
    old,cancer,90,18777
    old,stroke,70,18777"""


@pytest.mark.parametrize("column", ["cause", "group"])
def test_a_population_for_each_cause_earns_a_warning_when_it_is_added(column):
    rows = CAUSES.replace("cause", column)
    named = f'"{column}"'
    for analysis in ({}, {"by": "age"}, {"where": f"{named} <> 'flu'"}, {"kind": "poisson", "formula": "age"}):
        assert (
            f"column {named}: the same denominator is repeated for each level (4 rows)" in warnings(rows, **analysis)[0]
        )
    for analysis in ({"by": column}, {"where": f"{named} = 'cancer'"}):
        assert not warnings(rows, **analysis)
    assert persontime.check(study(rows)).warnings


def test_all_causes_beside_each_cause():
    rows = CAUSES + "\nyoung,any,14,52310\nold,any,160,18777"
    assert totals(rows) == {"cause": ["any"]}
    assert not warnings(rows, by="cause")


@pytest.mark.parametrize(
    "rows",
    [
        CAUSES.replace("cause", "x").replace("cancer", "2019").replace("stroke", "2020"),
        CAUSES.replace("cause", "month").replace("cancer", "1").replace("stroke", "2"),
        "town,deaths,people\na,3,1000\nb,8,1000",
    ],
)
def test_one_population_for_several_periods_and_round_numbers_are_quiet(rows):
    assert not warnings(rows)
