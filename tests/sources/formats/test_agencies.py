import math

import pytest

import persontime
from persontime.cohort.levels import typed_range
from persontime.errors import StudyError

WONDER = (
    '"Notes"\t"State"\t"Sex"\tDeaths\tPopulation\n'
    '\t"A"\t"F"\t12\t1000\n\t"A"\t"M"\t20\t2000\n"Total"\t"A"\t\t32\t3000\n'
    '\t"B"\t"F"\tSuppressed\t500\n\t"B"\t"M"\t40\t4000\n"Total"\t"B"\t\t45\t4500\n"Total"\t\t\t77\t7500\n'
    '"---"\n"Dataset: Made-up deaths, 1999-2020"\n"---"\nCaveats:\n'
) + '"1. Rates are marked as "unreliable when, as here, few died."\n' * 90
HMD = (
    "Nowhere, Death rates (period 1x1), \tLast modified: 12 Sep 2020;  Methods Protocol: v6 (2017)\n\n"
    "  Year          Age             Female            Male\n"
    "  2000         109             0.200000        .\n"
    "  2000        110+             0.400000        0.800000\n"
)


def rates(tmp_path, text, keys=""):
    (tmp_path / "a.txt").write_text(text)
    (tmp_path / "study.toml").write_text(
        f'[cells]\nfile = "a.txt"\nevents = "Deaths"\npopulation = "Population"\n{keys}\n[analyses.rates]'
    )
    return persontime.run(tmp_path / "study.toml")


@pytest.mark.parametrize("delimiter", "\t,")
def test_wonder_loses_its_notes_and_totals_and_suppressed_is_never_zero(tmp_path, delimiter):
    text = WONDER.replace("\t", delimiter)
    with pytest.raises(StudyError, match='line 5, column "Deaths": the value is not a number'):
        rates(tmp_path, text)
    result = rates(tmp_path, text, "where = \"Deaths <> 'Suppressed'\"")
    assert result["rates"].select("events", "person_time").row(0) == (12 + 20 + 40, 7000)


def test_wonder_totals_can_be_kept(opened):
    table = opened(WONDER, footer_lines=0, where="Notes = 'Total' AND State IS NOT NULL")
    assert table.values("number", "Deaths") == [32, 45]


def test_rows_that_wonder_hides_are_warned_of(opened):
    assert "zero counts are hidden" in opened(WONDER + '"2. Rows with zero Deaths are hidden."\n').notes


def test_eurostat_has_joined_dimensions_flags_and_colons(opened):
    text = "freq,sex,age,geo\\TIME_PERIOD\t2019 \t2020 \nA,F,Y_LT1,NO\t60 \t58 p\nA,F,Y1-4,NO\t: c\t9.5 be\n"
    table = opened(text, "a.tsv", stack={"x": "20*"}, stack_name="year")
    assert table.values("number") == [60, 58, None, 9.5]
    assert table.values("level", "age") == ["Y_LT1", "Y_LT1", "Y1-4", "Y1-4"]
    assert "flags" in table.notes


def test_a_letter_after_a_number_is_a_flag_only_for_eurostat(opened):
    assert opened("age,x\nY_LT1,5 d\n").values("number") == [5]
    assert opened("age,x\n0-4,5 d\n").values("number") == ["<5 d>"]


@pytest.mark.parametrize(
    ("texts", "ages"),
    [
        (["Y_LT1", "Less than 1 year", "< 1 year", "0 år", "unter 1 Jahr"], (0, 1)),
        (["Y1-4", "From 1 to 4 years", "1-4 år", "01-04 years", "1 bis unter 5 Jahre", "1 tot 5 jaar"], (1, 5)),
        (["Y3", "3 years", "3 år"], (3, 4)),
        (["Y_GE85", "85 years or over", "85+ years", "85 år eller eldre", "85 år og derover"], (85, math.inf)),
        (["Y09", "3 months", "TOTAL"], None),
    ],
)
def test_ages_as_agencies_word_them(texts, ages):
    assert [typed_range(text) for text in texts] == [ages] * len(texts)


@pytest.mark.parametrize("text", [HMD, HMD.replace("\n", " \r\n"), HMD.replace("0.", "0,")])
def test_columns_aligned_with_spaces(opened, text):
    table = opened(text, "a.txt")
    assert table.values("level", "Age") == ["109", "110+"]
    assert table.values("number", "Male") == [None, 0.8]
    assert table.table.locate(1) == "a.txt, line 5"


@pytest.mark.parametrize(
    "text",
    [
        "id   x\n1    New York\n2    Oslo\n",
        '"id" "x"\n"1" 1 "New York"\n"2" 2 "Oslo"\n"3" 3 "Oslo"\n',
        "x\nNew York\nOslo\n",
        "id,x\n1,New York\n2,Oslo\n",
    ],
)
def test_a_space_within_a_value_parts_no_columns(opened, text):
    assert opened(text).values("text")[:2] == ["New York", "Oslo"]


def test_an_empty_cell_among_aligned_columns_does_not_shift_the_others(opened):
    with pytest.raises(StudyError, match="line 3 has 2 fields"):
        opened("id  x  y\n1   2  3\n4      6\n7   8  9\n")


def test_a_file_without_a_header(opened):
    assert opened("0\t12\n1\t50\n", header_line=0).values("number", "column_2") == [12, 50]
    assert opened("\n0;12\n1;50\n", header_line=0, names=["sex", "x"]).values("number") == [12, 50]
    assert opened("a,a\n0,12\n", header_line=1, names=["sex", "x"]).values("number") == [12]
    with pytest.raises(StudyError, match="has 2 columns, but names lists 1"):
        opened("0,12\n", header_line=0, names=["x"])
    with pytest.raises(StudyError, match="line 2 has 1 fields, but the first line has 2"):
        opened("0,12\n1\n2,3\n", header_line=0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_positions_count_characters(opened, encoding):
    text = "007Åby  12\r\n\r\n012Bro   .\r\n013Køge\r\n"
    table = opened(text.encode(encoding), positions={"id": [1, 3], "town": [4, 7], "x": [8, 10]})
    assert table.values("id", "id") == ["007", "012", "013"]
    assert table.values("text", "town") == ["Åby", "Bro", "Køge"]
    assert table.values("number") == [12, None, None]
    assert table.table.locate(1) == "data.csv, line 3"


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("123\n", {"positions": {"x": [4, 5]}}, "the longest line of data.csv has 3"),
        ("123\n1\t3\n", {"positions": {"x": [1, 3]}}, "line 2 has a tab"),
        ("123\n", {"positions": {"x": [0, 2]}}, "first and the last character"),
        ("1,2\n", {"names": ["a", "b"]}, "needs header_line"),
        ("1,2\n", {"names": ["a", "a"], "header_line": 0}, "a name of its own"),
    ],
)
def test_a_wrong_layout_is_explained(opened, text, keys, message):
    with pytest.raises(ValueError, match=message):
        opened(text, **keys)


def test_a_repeated_name_stops_only_a_study_that_uses_it(opened):
    text = "id,x,y,x\n1,2,3,4\n"
    assert (opened(text).values("number", "y"), opened(text).values("number", "column_4")) == ([3], [4])
    for keys in ({}, {"where": "x = 2"}, {"stack": {"z": "[xy]"}}, {"column_groups": {"g": "[xy]"}, "where": "g = 4"}):
        with pytest.raises(StudyError, match=r'more than one column named "x".*column_2 or column_4'):
            opened(text, **keys).values("number", "id" if keys else "x")
