"""An existing study, mistakes, canceling, the keyboard and the calculators."""

import pytest

from persontime.calc.catalog import REQUIRED, arguments_of
from persontime.page.calculators import CALCULATORS, calculated
from persontime.page.workspace import Workspace

ROWS = "id,entry,exit,died,moved,sex\n1,2020-01-01,2020-12-31,,2019-05-05,F\n2,2020-01-01,2020-06-30,2020-06-30,,M\n"
STUDY = """# From the protocol
[persons]
file = "p.csv"
id = "id"
entry = "entry"  # the first visit
exit = "exit"

[outcomes.death]
at = "died"

[analyses.main]
per = 7  # as the journal wants it
"""


@pytest.fixture(autouse=True)
def files(folder):
    (folder / "p.csv").write_text(ROWS)
    (folder / "mine.toml").write_text(STUDY)


def test_a_study_keeps_its_keys_and_comments_and_shows_mistakes_where_they_are(visit, folder):
    user = visit("mine.toml")
    user.page.get_by_label("sex").focus()
    user.page.keyboard.press("Space")
    user.wait()
    assert user.page.evaluate("document.activeElement.value") == "sex"
    user.press("Save")
    assert (folder / "mine.toml").read_text() == STUDY
    user.press("Replace")
    assert (folder / "mine.toml").read_text() == STUDY + 'by = ["sex"]\n'

    user.choose("When was each person last seen?", "moved")
    beside = user.page.locator("form", has_text="When was each person last seen?").inner_text()
    assert 'p.csv, line 2, column "moved"' in beside

    for mistake in ("per = = 7", "pre = 7"):
        user.page.locator("#text").fill(STUDY.replace("per = 7", mistake))
        user.press("Apply the text")
        assert user.reads("#lines mark").strip() == "12"
        assert user.reads("#text-error").startswith("mine.toml, line 12")


def test_a_run_can_be_canceled(visit, folder):
    user = visit("mine.toml")
    user.page.get_by_role("button", name="Run the study").click()
    user.page.get_by_role("progressbar").wait_for()
    user.press("Cancel")
    assert user.reads("#run").strip() == "Run the study"
    assert list(folder.rglob("main.csv")) == []


def test_a_decimal_mark_is_settled_with_a_click(visit, folder):
    (folder / "years.csv").write_text("id\tyears\n1\t1,250\n2\t2,500\n")
    user = visit("years.csv")
    user.press("The decimal mark is a comma")
    assert user.page.get_by_role("cell").all_inner_texts() == ["1", "1.25", "2", "2.5"]


def test_the_outcome_is_named_after_the_column_that_was_chosen(folder):
    space = Workspace(folder, folder / "p.csv")
    space.choose_question("rates")
    for column in ("moved", "died"):
        (when,) = (each for each in space.inputs() if each.path[-1] == "at")
        space.answer(when.name, [column])
        assert space.keys["outcomes"] == {column: {"at": column}}
    space.close()


def test_a_calculator_answers_or_says_what_is_wrong_beside_the_field(visit):
    user = visit()
    user.page.get_by_role("link", name="Calculators").click()
    user.page.get_by_role("link", name="Rate", exact=True).click()
    user.page.get_by_label("Events").fill("many")
    user.page.get_by_label("Person time").fill("2000")
    user.page.get_by_label("Unit").fill("years")
    user.page.keyboard.press("Enter")
    assert "many" in user.page.locator("#events-error:not(:empty)").inner_text()
    user.page.get_by_label("Events").fill("10")
    user.page.keyboard.press("Enter")
    # The exact limits of 10 events are 4.795 and 18.39.
    assert "(95% CI 2.4 to 9.2)" in user.reads("#answer .lead")


@pytest.mark.parametrize("function", CALCULATORS.values())
def test_every_calculator_asks_for_what_it_needs(function):
    needed = {each.name for each in arguments_of(function) if each.default is REQUIRED}
    errors = calculated(function, {}).errors
    assert errors
    assert needed <= set(errors)
