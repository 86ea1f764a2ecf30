"""The workbook, Markdown, the terminal and notebooks show the tables, and users' text as typed."""

import os
import sys
from xml.etree import ElementTree

import openpyxl
import polars as pl
import pytest
from markdown_it import MarkdownIt

import persontime
from persontime.wording import number

TEXTS = [
    "<script>alert(1)</script>",
    "=SUM(A1)",
    "{=A1}",
    "$x$",
    "[bold]b[/bold]",
    "a|b \\| c",
    "*a* _b_ `c` ~~d~~",
    "![a](b) &amp;",
    "https://example.org",
]


def study_of(levels, *, title="Falls", column="group", **analysis):
    people = pl.DataFrame({column: levels, "left": 4, "fell": [2] + [None] * (len(levels) - 1)})
    return {
        "title": title,
        "time": {"unit": "years"},
        "persons": {"data": people, "entry": 0, "exit": "left"},
        "outcomes": {"fall": {"at": "fell"}},
        "analyses": {"rates": {"by": column}, **analysis},
    }


@pytest.fixture(scope="module")
def hostile():
    return persontime.run(study_of(TEXTS, title="=1+1 <b>#</b>", column="@<i>"))


def cells(html):
    page = ElementTree.fromstring(f"<div>{html}</div>")
    assert not {element.tag for element in page.iter()} & {"script", "b", "i", "em", "code", "s", "img", "a"}
    return ["".join(element.itertext()) for element in page.iter() if element.tag in ("td", "th", "h1", "h3")]


def test_text_is_text_in_the_workbook(hostile, tmp_path):
    book = openpyxl.load_workbook(hostile.report(tmp_path / "tables.xlsx"))
    found = [cell for sheet in book for row in sheet for cell in row]
    assert {*TEXTS, "=1+1 <b>#</b>", "@<i>"} <= {cell.value for cell in found}
    assert not [cell for cell in found if cell.data_type == "f" or cell.hyperlink]


def test_text_is_shown_as_typed_in_markdown(hostile, tmp_path):
    text = hostile.report(tmp_path / "tables.md").read_text(encoding="utf-8")
    html = MarkdownIt().enable(["table", "strikethrough"]).render(text)
    assert {*TEXTS, "=1+1 <b>#</b>", "@<i>", "person_time (years)"} <= set(cells(html))
    assert "$x$" not in text


def test_text_is_shown_as_typed_in_a_notebook(hostile):
    assert {*TEXTS, "=1+1 <b>#</b>", "@<i>"} <= set(cells(hostile._repr_html_()))


def test_text_is_shown_as_typed_in_the_terminal(hostile):
    assert all(text in repr(hostile) for text in TEXTS)


def test_a_terminal_is_given_no_orders():
    text = repr(persontime.run(study_of(["\x1b[2Ja", "b\u202ec", "d\ne"], title="\x9b1m")))
    assert all(shown in text for shown in (r"\x1b[2Ja", r"b\u202ec", "d e", r"\x9b1m"))
    assert not set(text) & set("\x1b\x9b\u202e")


def test_the_workbook_holds_numbers_with_every_digit(tmp_path):
    result = persontime.run(study_of(["a", "b"], effect={"kind": "compare", "exposure": "group"}))
    book = openpyxl.load_workbook(result.write(tmp_path / "out", workbook=True) / "tables.xlsx")
    assert book.sheetnames == ["About", *result]
    caption, _, header, first, _ = book["rates"].values
    assert "per 1,000 person-years" in caption[0]
    assert header[:6] == ("outcome", "group", "events", "person_time (years)", "persons", "rate")
    assert first[2:] == pytest.approx(result["rates"].row(0)[2:], rel=1e-15)
    # No falls in 4 years against 1 in 2.
    assert ("rate_difference", -500) in [row[3:5] for row in book["effect"].values]


def test_any_names_of_analyses_give_sheets(tmp_path):
    names = ["about", "History", "x" * 40, "x" * 41]
    result = persontime.run(study_of(["a"], **{name: {} for name in names}))
    book = openpyxl.load_workbook(result.report(tmp_path / "tables.xlsx"))
    assert [sheet["A1"].value.partition(":")[0] for sheet in book][2:-1] == names


def test_an_unknown_kind_of_report_is_refused(hostile, tmp_path):
    with pytest.raises(persontime.StudyError, match=r"End it in \.html"):
        hostile.report(tmp_path / "report.odt")


def table_lines(result):
    return repr(result).partition("\nrates: ")[2].partition("\nledger: ")[0].splitlines()


def test_the_terminal_shows_units_and_names_the_empty_level():
    caption, _, units, *rows = table_lines(persontime.run(study_of(["a", None])))
    assert ("per 1,000 person-years" in caption, units.strip()) == (True, "(years)")
    assert {row.split()[1] for row in rows} == {"a", "(empty)"}


def test_wide_letters_keep_the_columns_in_line():
    _, _, _, latin, chinese = table_lines(persontime.run(study_of(["abcd", "女性"])))
    assert len(latin) == len(chinese) + 2


def test_a_table_wider_than_the_terminal_is_cut_into_parts_that_repeat_the_levels(monkeypatch):
    result = persontime.run(study_of(["a"]))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setitem(os.environ, "COLUMNS", "56")
    lines = table_lines(result)
    assert max(map(len, lines)) <= 56
    assert [line.split() for line in lines if "outcome" in line] == [
        ["outcome", "group", "events", "person_time", "persons"],
        ["outcome", "group", "rate", "lower", "upper"],
    ]


def test_a_curve_is_not_printed_and_times_are_short(tmp_path):
    result = persontime.run(study_of(["a"], risk={"kind": "risk", "times": [1.23456789]}))
    assert f"{result['risk_curve'].height} rows, not shown here." in repr(result)
    assert " 1.2346 " in repr(result)
    assert "1.23456" not in repr(result)
    assert "risk_curve" not in result.report(tmp_path / "tables.md").read_text(encoding="utf-8")


def test_tabulated_data_has_no_way_of_counting_and_no_blank_column():
    cells = {"data": pl.DataFrame({"deaths": [7], "years": [70]}), "events": "deaths", "person_time": "years"}
    result = persontime.run({"cells": cells})
    for text in (repr(result), result._repr_html_()):
        assert "There were 7 deaths in 70 person-years" in text
        assert "Counting" not in text
        assert "persons" not in text
    assert "Counting: elapsed" in repr(persontime.run(study_of(["a"])))


def test_a_long_table_says_how_much_is_left_out():
    assert "... and 10 more rows" in repr(persontime.run(study_of(list(range(50)))))


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234.56, "1,235"), (0.012345, "0.0123"), (9.996, "10.0"), (-2.5, "-2.50"), (-0.0, "0"), (2e-7, "2.00e-07")],
)
def test_numbers_are_shown_to_three_digits_and_keep_their_whole_part(value, text):
    assert number(value) == text
