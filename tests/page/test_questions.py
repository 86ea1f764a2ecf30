"""Each question, from an untidy workbook to its table, in a browser."""

import io
from datetime import date

import polars as pl
import pytest
import xlsxwriter
from support.command import persontime

MARKUP = "<img src=x onerror=alert(1)>"


def workbook(path, header, rows):
    """With a title above the table, and blank rows and columns."""
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        sheet = book.add_worksheet("Data")
        sheet.write("B1", "Extract for the health department")
        for number, row in enumerate([header, *rows], start=2):
            sheet.write_row(number, 1, row)
    return path


@pytest.fixture
def patients(tmp_path):
    """40 persons from 1 February 2021, for 365 days. Of the 20 smokers 8 fall ill, and of the others 2, on day 100."""
    rows = [
        [f"P{n}", "01/02/2021", date(2022, 1, 31), date(2021, 5, 11) if n < 8 or n >= 38 else None, smokes, town]
        for n in range(40)
        for smokes, town in [("yes " if n < 20 else "no", MARKUP if n % 2 else "Bro")]
    ]
    return workbook(
        tmp_path / "patients.xlsx", ["Patient no", "Came in", "Last seen", "Fell ill", "Smokes", "Town"], rows
    )


def describe_follow_up(user, when):
    user.press("The day comes first")
    user.choose("When does follow-up start?", "Came in")
    user.choose("When was each person last seen?", "Last seen")
    user.choose(when, "Fell ill")


def table_of(user, folder, name):
    """The table that the page gives, which the saved study must give from the command line too."""
    user.run()
    shown = user.download(f"{name}.csv")
    user.press("Save")
    assert persontime("run", folder / "study.toml").code == 0
    assert (folder / "results" / f"{name}.csv").read_bytes() == shown
    return pl.read_csv(io.BytesIO(shown))


def test_how_often_it_happens(visit, folder, patients):
    user = visit()
    user.upload(patients)
    user.tick("How often does it happen")
    describe_follow_up(user, "When did the outcome happen?")
    user.tick("Town")
    assert "2021-02-01" in user.reads("#data")
    assert MARKUP in user.reads("#data")
    assert "40 persons" in user.reads("#preview")
    assert user.page.get_by_alt_text("timelines").is_visible()
    table = table_of(user, folder, "rates")
    assert table.select("Town", "events").rows() == [(MARKUP, 5), ("Bro", 5)]
    assert table["person_time"].to_list() == pytest.approx([(15 * 365 + 5 * 100) / 365.25] * 2)
    assert MARKUP in user.page.frame_locator("iframe").locator("body").inner_text()


def test_whether_it_is_more_common_among_the_exposed(visit, folder, patients):
    user = visit()
    user.upload(patients)
    user.tick("Is it more common")
    describe_follow_up(user, "When did the outcome happen?")
    user.choose("What is the exposure?", "Smokes")
    ratio = table_of(user, folder, "comparison").filter(measure="rate_ratio")["estimate"].item()
    assert ratio == pytest.approx((8 / (12 * 365 + 800)) / (2 / (18 * 365 + 200)))


def test_how_many_have_it(visit, folder, patients):
    user = visit()
    user.upload(patients)
    user.tick("How many have it?")
    describe_follow_up(user, "When did it begin?")
    user.type("On which day are they counted?", "2021-12-01")
    assert table_of(user, folder, "prevalence").select("cases", "persons").rows() == [(10, 40)]


def test_what_caused_an_outbreak(visit, folder, tmp_path):
    """Of 10 who ate the salad 8 fell ill, and of 10 who did not, 2."""
    rows = [[f"Guest {n}", "Y" if n < 8 or n >= 18 else "N", "Y" if n < 10 else "N", "NY"[n % 2]] for n in range(20)]
    user = visit()
    user.upload(workbook(tmp_path / "guests.xlsx", ["Name", "Sick?", "Egg salad", "Cake"], rows))
    user.tick("What caused an outbreak?")
    user.choose("Who fell ill?", "Those where Sick? is Y")
    user.tick("Egg salad")
    user.tick("Cake")
    assert dict(table_of(user, folder, "outbreak").select("exposure", "risk_ratio").rows()) == {
        "Egg salad": 4,
        "Cake": 1,
    }


def test_cases_over_a_population(visit, folder, tmp_path):
    census = [["0-39", 2020, 30_000], ["40+", 2020, 20_000], ["0-39", 2021, 30_000], ["40+", 2021, 30_000]]
    cases = [[age, date(year, 6, 30)] for age, year in [(12, 2020), (40, 2020), (77, 2021), (90, 2021)]]
    user = visit()
    user.upload(
        workbook(tmp_path / "census.xlsx", ["Age group", "Year", "Residents"], census),
        workbook(tmp_path / "cases.xlsx", ["Age", "Diagnosed"], cases),
    )
    user.tick("How many cases are there")
    user.choose("Which column holds the population?", "Residents")
    user.choose("Which file lists the cases?", "cases.xlsx")
    user.choose("What gives a case's Age group?", "Age")
    user.choose("What gives a case's Year?", "The year of Diagnosed")
    user.page.get_by_role("checkbox", name="Age group").click()
    user.wait()
    assert table_of(user, folder, "population_rates")["rate"].to_list() == pytest.approx([1 / 0.6, 3 / 0.5])


def test_answers_that_are_spelled_in_several_ways_or_left_blank(visit, folder, tmp_path):
    """The data are on the second sheet. Of 4 who ate the salad 3 fell ill, and of 4 who did not, 1."""
    answers = zip(["Y", "yes", "y", "N", "Yes", "no", "n", None], "YYYYNNNN", strict=True)
    with xlsxwriter.Workbook(file := tmp_path / "guests.xlsx") as book:
        for name, rows in {"Menu": [("dish", "died"), ("Salad", 0)], "Guests": [("Sick", "Salad"), *answers]}.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    user = visit()
    user.upload(file)
    assert "Choose the one with the data" in user.reads("#data")
    user.choose("Sheet", "Guests")
    user.tick("What caused an outbreak?")
    options = user.page.get_by_label("Who fell ill?").locator("option").all_inner_texts()
    (ill,) = (each for each in options if "Sick" in each and "yes" in each.lower())
    user.choose("Who fell ill?", ill)
    user.page.get_by_role("checkbox", name="Salad").click()
    user.wait()
    assert 'Persons with an empty "Sick": 1' in user.reads("#preview")
    assert table_of(user, folder, "outbreak")["risk_ratio"].item() == pytest.approx(3)
