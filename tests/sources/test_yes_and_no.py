import polars as pl
import pytest

import persontime


def warnings_of(answers, where, analysis=None, **keys):
    persons = {"data": pl.DataFrame({"ill": answers, "left": 2}), "entry": 0, "exit": "left", **keys}
    study = {"time": {"unit": "days"}, "persons": persons, "outcomes": {"flu": {"at": "left", "where": where}}}
    return " ".join(persontime.run(study | {"analyses": {"a": analysis or {}}}).warnings)


@pytest.mark.parametrize(
    ("answers", "where", "said"),
    [
        (["Yes", "Y", "No"], "ill = 'Yes'", "also holds 'Y', which the condition does not name"),
        (["Y", "N", "unknown"], "ill = 'Y'", "also holds 'unknown', so those persons count as not having"),
    ],
)
def test_other_answers_give_a_warning(answers, where, said):
    assert said in warnings_of(answers, where)


def test_all_spellings_other_codes_and_stated_missing_values_give_none():
    assert not warnings_of(["Yes", "Y", "No"], "ill IN ('Yes', 'Y')")
    assert not warnings_of(["Y", "1", "Z"], "ill = 'Y'")
    assert not warnings_of(["Y", "N", "unknown"], "ill = 'Y'", missing=["unknown"])


def test_the_prevalence_of_what_begins_at_exit_gives_a_warning():
    assert "begins at exit" in warnings_of(["Y", "N"], "ill = 'Y'", {"kind": "prevalence", "at": 1})
