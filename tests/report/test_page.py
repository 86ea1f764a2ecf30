"""The report in a real browser."""

import re
from dataclasses import replace

import polars as pl
import pytest

import persontime
from persontime.notes import Note
from persontime.report.grid import MOST_ROWS
from persontime.report.page import render
from persontime.tables.shape import Shape

CELLS = "rows => rows.filter(row => row.checkVisibility()).map(row => [...row.cells].map(cell => cell.textContent))"


@pytest.fixture(scope="module")
def file(contents, suppress, tmp_path_factory):
    marked = suppress(contents, surface=pl.col("age") == 40)
    marked = replace(marked, notes=[*marked.notes, Note.of("test", "Mind <the> gap.", warning=True)])
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(render(marked), encoding="utf-8")
    return path


@pytest.fixture
def page(browser, file):
    """The open report. No test may cause a message, a dialog or a request."""
    page, events = browser.new_page(offline=True), []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda sent: sent.url == file.as_uri() or sent.url.startswith("data:") or events.append(sent))
    page.goto(file.as_uri())
    yield page
    page.close()
    assert events == []


def rows_of(page, name):
    block = page.locator(f'[data-table="{name}"]')
    columns = block.locator("th").evaluate_all("all => all.map(heading => heading.dataset.column)")
    return [dict(zip(columns, row, strict=True)) for row in block.locator("tbody tr").evaluate_all(CELLS)]


def test_findings_come_first_then_warnings_then_who_was_at_risk(page, study):
    analyses = [name.replace("_", " ") for name in study["analyses"]]
    headings = [text.removesuffix(" and notes") for text in page.locator("h2").all_text_contents()]
    assert headings == ["Findings", "Warnings", "Who was at risk", *analyses, "Methods", "Provenance"]
    assert "per 1,000 person-years (95% CI" in page.inner_text("#findings")
    assert "Garwood F. Fiducial limits" in page.inner_text("#methods")
    drawn = page.locator("section[id^=analysis] > figure img").evaluate_all("all => all.map(img => img.naturalWidth)")
    assert page.locator("section[id^=analysis]:has(> figure img)").count() == len(analyses)
    assert all(drawn)


def as_number(text):
    digits = re.sub(r",|%| points", "", text)
    return float(digits) / (100 if text.endswith(("%", "points")) else 1)


def test_the_numbers_on_the_page_are_those_of_the_tables(page, result):
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    for name in result.keys() - {"surface", "sampled_sample"}:
        rows, table = rows_of(page, name), result[name].head(MOST_ROWS)
        for column in {key for key, kind in table.schema.items() if kind.is_numeric()} - {"age", "p"}:
            shown = [as_number(row[column]) if row.get(column) else None for row in rows]
            wanted = [value if value is None else pytest.approx(value, rel=0.005) for value in table[column]]
            assert shown == wanted, (name, column)


def test_users_text_is_shown_as_typed(page, study, awkward):
    assert page.title() == page.inner_text("h1") == study["title"]
    assert {row["<b>$g_$"] for row in rows_of(page, "by_age")} == set(awkward)
    assert "Mind <the> gap." in page.inner_text(".warning")
    assert (page.locator("script").count(), page.locator("b, h1 img").count()) == (1, 0)


def test_a_heading_sorts_by_value_up_then_down_then_back(page, result):
    table = result["sites"]
    heading = page.locator('[data-table="sites"] th[data-column="rate"] button')
    for expected in (table.sort("rate"), table.sort("rate", descending=True), table):
        heading.click()
        assert [row["site"] for row in rows_of(page, "sites")] == expected["site"].to_list()


def test_suppressed_cells_are_marked_and_sort_last(page):
    hidden = [row for row in rows_of(page, "surface") if row["age"].startswith("40")]
    assert {(row["events"], row["rate"]) for row in hidden} == {("*", "*")}
    assert "Suppressed" in page.inner_text('[data-table="surface"]')
    for _ in range(2):
        page.click('[data-table="surface"] th[data-column="events"]')
        assert rows_of(page, "surface")[-len(hidden) :] == hidden


def test_a_large_table_is_capped_and_filters_by_the_start_of_a_word(page, result):
    assert f"first {MOST_ROWS} of {result['weekly'].height:,} rows" in page.inner_text('[data-table="weekly"]')
    page.fill('[data-table="weekly"] input', "EXPOSED")
    exposed = result["weekly"].head(MOST_ROWS).filter(drug="exposed").height
    assert [row["drug"] for row in rows_of(page, "weekly")] == ["exposed"] * exposed


def test_the_csv_beside_a_table_has_all_its_rows_and_digits(page, result):
    with page.expect_download() as started:
        page.click('[data-table="weekly"] a')
    assert started.value.suggested_filename == "weekly.csv"
    assert pl.read_csv(started.value.path())["rate"].equals(result["weekly"]["rate"])


@pytest.mark.parametrize("width", [390, 1280])
def test_nothing_overflows(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_in_print_no_table_is_cut_off_and_there_are_no_controls(page):
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 670, "height": 900})  # A4 within its margins.
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.evaluate("document.documentElement.scrollWidth") <= 670
    assert page.locator("nav:visible, input:visible").count() == 0
    assert rows_of(page, "ledger")
    assert len(rows_of(page, "weekly")) == 60
    assert "The first 60 of" in page.inner_text('[data-table="weekly"]')


def test_no_person_is_in_the_page(file, result):
    html = file.read_text(encoding="utf-8")
    assert result["sampled_sample"]["id"][0].startswith("PERSON")
    assert "PERSON" not in html
    assert "sampled_sample.csv" not in html


def test_a_stored_result_gives_the_same_page(study, tmp_path):
    result = persontime.run(study | {"analyses": {name: study["analyses"][name] for name in ("surface", "bias")}})
    reopened = persontime.load(result.write(tmp_path / "out"))
    assert reopened.report(tmp_path / "b.html").read_bytes() == result.report(tmp_path / "a.html").read_bytes()


def test_a_study_in_which_nobody_is_at_risk_has_a_page(study):
    nobody = study | {"population": {"age": [200, 201]}}
    assert "Nobody was at risk" in render(persontime.run(nobody)._contents)


def test_under_disclosure_control_risks_are_drawn_without_the_curve(study):
    result = persontime.run(study | {"analyses": {"risk": study["analyses"]["risk"]}, "disclosure": {}})
    html = render(result._contents)
    assert 'alt="Plot of the table risk' in html
    assert "risk_curve.csv" not in html


def test_a_table_of_an_unknown_shape_is_shown_without_a_picture(contents):
    about = contents.about | {"analyses": {"sites": contents.about["analyses"]["sites"]}}
    html = render(
        replace(
            contents,
            about=about,
            tables=contents.tables | {"sites": replace(contents.tables["sites"], shape=Shape.named("new"))},
        )
    )
    assert "site 19" in html
    assert '<img src="data' not in html.partition('id="methods"')[0]
