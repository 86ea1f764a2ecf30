"""The parsers that are our own, on texts from their grammars and on those texts damaged."""

import math

import polars as pl
import pytest

from fuzz import odd
from fuzz.judging import fuzz, run
from fuzz.studies import as_csv, saved, tables
from persontime.analyses.models.formula import Formula
from persontime.cohort.levels import reading_order, typed_range
from persontime.cohort.resources import Resources
from persontime.sources.values.numbers import parse_numbers
from persontime.units import duration_in_days

LEAVES = [
    *("id", "sex", "bmi", "smoker", "onset", "entry") * 4,
    *("0", "1", "-1", "2.5", "1e400", "1e18", "9223372036854775807", "9" * 40, "NULL", "TRUE", "''", "'F'", "'('"),
    *("'%'", "'\\'", "'1'", "'é'", "'\0'", "'2016-01-01'", "'day'", "'year'", "DATE '9999-12-31'", "'0000-01-01'"),
    *("TIMESTAMP '2016-01-01 12:00'", "INTERVAL '1 month'", "INTERVAL 999999999999 days", "INTERVAL '999999 years'"),
]
FUNCTIONS = [
    *("UPPER", "TRIM", "LENGTH", "LEFT", "RIGHT", "SUBSTR", "REPLACE", "STARTS_WITH", "REGEXP_LIKE", "SPLIT_PART"),
    *("STRPOS", "STRPTIME", "STRFTIME", "COALESCE", "IFNULL", "NULLIF", "LEAST", "GREATEST", "YEAR", "MONTH", "DATE"),
    *("DATE_PART", "DATEDIFF", "IF", "CONCAT", "CONCAT_WS", "ABS", "ROUND", "FLOOR", "LN", "EXP", "POW", "SQRT", "MOD"),
    *("SUM", "COUNT", "LAG", "UNNEST", "STRING_TO_ARRAY", "COLUMNS", "LPAD", "REVERSE", "PI", "ROW_NUMBER", "nothing"),
]
TYPES = [
    *("INT", "BIGINT", "TINYINT", "DOUBLE", "REAL", "TEXT", "DATE", "TIMESTAMP", "TIME", "BOOLEAN", "BLOB", "INTERVAL"),
    *("DECIMAL(5, 2)", "DECIMAL(99, 99)", "HUGEINT", "nothing"),
]
OPERATIONS = [
    *(f"{{}} {sign} {{}}" for sign in ("+", "-", "*", "/", "%", "||")),
    *("({})", "-{}", "CASE WHEN {} > 1 THEN {} ELSE {} END", "CASE {} WHEN {} THEN {} END", "EXTRACT(year FROM {})"),
]
TESTS = [
    *(
        f"{{}} {sign} {{}}"
        for sign in ("=", "<>", "<", ">=", "LIKE", "NOT ILIKE", "~", "IS DISTINCT FROM", "AND", "OR")
    ),
    *("{} IN ({}, {})", "{} BETWEEN {} AND {}", "{} IS NULL", "{} IS NOT TRUE", "NOT {}"),
]
DATES = [
    *("2016-02-29", "01/02/2016", "31.12.16", "1 Feb 2016", "Mon, Feb 1st, 2016", "20160201", "42401", "1950"),
    "1950-06",
    *("2016-02-01T23:59:59.999+14:00", "2016-02-01 12:00 pm", "01FEB2016:24:00:00", "9999-12-31 23:59Z", "0001-01-01"),
]
FORMATS = ["%d/%m/%Y", "%d%m%y", "%Y-%m-%dT%H:%M:%S%.f%z", "%d %b %Y", "%Y-%j", "excel", "stata"]
NUMBERS = ["1", "-0.5", "1,234.5", "1.234,5", "1 234", "1,23,456", "1e5", "\u22121", "9223372036854775808", "1e308"]
GROUPS = ["0-39", "40 to 59", "60+", "<40", "[40, 60)", ">= 60", "Age 40-<60 years", "60 and over", "40", "under 0"]
TRIMMINGS = [
    *("Table 1: people", "# made today", "sep=;", "Total,3", "---,---", "(16 rows)", "Note: none", "", ",,,"),
    '"',
]


def _perhaps_damaged(random, text, chance=0.5):
    return odd.damaged(random, text) if random.random() < chance else text


def _sql(random, depth, forms=None):
    if not forms and (depth <= 0 or random.random() < 0.3):
        return random.choice(LEAVES)
    call = f"{random.choice(FUNCTIONS)}({', '.join(['{}'] * random.choice([0, 1, 1, 1, 2, 2, 3]))})"
    cast = f"{random.choice(['CAST', 'TRY_CAST'])}({{}} AS {random.choice(TYPES)})"
    form = random.choice(forms or random.choice([OPERATIONS, OPERATIONS, TESTS, [call], [call], [cast]]))
    return form.format(*(_sql(random, depth - 1) for _ in range(form.count("{}"))))


def _of_persons(random, **sections):
    persons = {"file": "persons.csv", "id": "id", "entry": "entry", "exit": "exit"}
    study = {"persons": persons, "outcomes": {"flu": {"at": "onset"}}, **sections}
    return study, {"persons.csv": tables(random, "dates", 8)["persons.csv"]}


def expression(random, folder):
    study, files = _of_persons(random)
    value, test = (_perhaps_damaged(random, _sql(random, 2, forms), 0.15) for forms in (None, TESTS))
    match random.randrange(6):
        case 0:
            study["population"] = {"where": test}
        case 1:
            study["analyses"] = {"rates": {"where": test}}
        case 2:
            study["outcomes"]["flu"] |= random.choice([{"at": value}, {"where": test}])
        case 3:
            study["exposures"] = {"x": {"kind": "values", "at": "entry", "value": value}}
            study["analyses"] = {"rates": {"by": "x"}}
        case _:
            study["persons"]["derive"] = {"x": value}
            study["analyses"] = {"rates": {"by": "x"}}
    run(saved(folder, study, files), written=True)


def _formula(random, depth):
    name, number = (
        random.choice(["sex", "bmi", "bmi", "smoker", "id"]),
        random.choice(["1", "2", "20", "0.001", "9" * 15]),
    )
    if depth <= 0 or random.random() < 0.3:
        calls = ["C({})", "log({})", f"linear({{}}, per={number})", f"ns({{}}, df={number})"]
        return random.choice(["{}", "{}", "1", *calls, f"spline({{}}, knots=[0, 1.5, {number}])"]).format(name)
    form = random.choice(["{} + {}", "{} - {}", "{} * {}", "{}:{}", "{} / {}", "({} + {})^2"])
    return form.format(_formula(random, depth - 1), _formula(random, depth - 1))


def formula_text(random, folder):
    assert all(Formula.of(odd.damaged(random, _formula(random, 3))).terms)


def formula(random, folder):
    family = random.choice(["poisson", "quasi_poisson", "negative_binomial"])
    model = {"kind": "poisson", "formula": _formula(random, 2), "family": family, "predict": True}
    run(saved(folder, *_of_persons(random, analyses={"model": model})))


def duration(random, folder):
    assert duration_in_days(odd.damaged(random, random.choice(odd.DURATIONS))) >= 0


def memory_size(random, folder):
    size = random.choice([odd.damaged(random, random.choice(["4GB", "1.5 TiB", "500m"])), odd.value(random)])
    assert Resources(memory=size).budget > 0


def numbers(random, folder):
    texts = pl.Series([_perhaps_damaged(random, random.choice(NUMBERS)) for _ in range(3)])
    assert all(map(math.isfinite, parse_numbers(texts, random.choice(".,")).drop_nulls()))


def dates(random, folder):
    study, files = _of_persons(random, on_invalid="exclude")
    usual, column = random.choice(DATES), random.choice(["born", "onset", "exit"])
    files["persons.csv"][column] = [_perhaps_damaged(random, usual, 0.3) for _ in range(8)]
    keys = {
        "date_format": {column: _perhaps_damaged(random, random.choice(FORMATS))},
        "two_digit_years": random.choice([1000, 1930, 2900]),
        "partial_birth": random.choice(["start", "middle", "end"]),
    }
    study["persons"] |= {"birth": "born"} | {key: value for key, value in keys.items() if random.random() < 0.4}
    study["time"] = random.choice([{}, {"zone": "Europe/Oslo"}]) | {"end": "2018-01-01"}
    run(saved(folder, study, files))


def age_groups(random, folder):
    groups = [_perhaps_damaged(random, group, 0.3) for group in random.choice([GROUPS[:3], random.sample(GROUPS, 3)])]
    assert sorted(reading_order(groups)) == sorted(set(groups))
    assert not any(math.isnan(bound) for group in groups for bound in typed_range(group) or ())
    files = {name: tables(random, "dates", 1)[name] for name in ("cells.csv", "reference.csv")}
    files["cells.csv"]["band"] = groups * 2
    if random.random() < 0.5:
        files["reference.csv"]["age"] = [_perhaps_damaged(random, group, 0.3) for group in groups]
    table = {"file": "reference.csv", "match": {"band": "age"}}
    analysis = random.choice(
        [
            {"kind": "standardize", "over": "band", "standard": "us_2000"},
            {"kind": "standardize", "over": "band", "standard": table | {"weight": "rate"}, "age_range": [40]},
            {"kind": "smr", "reference": table | {"rate": "rate", "per": 1000}},
        ]
    )
    cells = {"file": "cells.csv", "events": "deaths", "person_time": "people"}
    run(saved(folder, {"cells": cells, "analyses": {"adjusted": analysis}}, files))


def text_layout(random, folder):
    study, files = _of_persons(random, on_invalid="exclude")
    lines = as_csv(files["persons.csv"]).splitlines()[: random.choice([0, 1, 2, 9, 9, 9])]
    for _ in range(random.randrange(4)):
        lines.insert(random.choice([0, 0, 1, len(lines), len(lines)]), random.choice(TRIMMINGS))
    text = random.choice(["\n", "\r\n", "\r"]).join([*lines, ""]).replace(",", random.choice(",,;\t|"))
    keys = {
        "header_line": random.randint(1, 4),
        "footer_lines": random.randrange(12),
        "delimiter": random.choice(", ;"),
    }
    study["persons"] |= {key: value for key, value in keys.items() if random.random() < 0.1}
    (folder / "persons.csv").write_bytes(odd.encoded(random, _perhaps_damaged(random, text, 0.7)))
    run(saved(folder, study, {}))


COUNTS = {
    **dict.fromkeys((formula_text, duration, memory_size, numbers), 100),
    **dict.fromkeys((formula, dates, age_groups), 10),
    **dict.fromkeys((expression, text_layout), 40),
}


@pytest.mark.parametrize("case", COUNTS)
def test_a_text_is_read_or_refused(case, tmp_path):
    fuzz(case, COUNTS[case], tmp_path)
