"""`check` says what `run` would say, and persons who are dropped beforehand are accounted for."""

import polars as pl
import pytest
from support.studies import wide

import persontime

PEOPLE = pl.DataFrame(
    {"entry": [0, 0, 0, 0], "exit": [5, 5, 5, 5], "onset": [1, None, 2, None], "sex": ["F", "F", "M", "X"]}
)


def test_check_refuses_an_smr_that_run_refuses():
    rates = {"data": pl.DataFrame({"sex": ["F", "M"], "rate": [1, 2]}), "rate": "rate", "per": 100, "match": "sex"}
    study = wide(PEOPLE, time={"unit": "years"}, analyses={"a": {"kind": "smr", "reference": rates}})
    with pytest.raises(persontime.StudyError, match='no rate for these levels of "sex": X'):
        persontime.check(study)


def test_check_gives_only_the_ledger():
    result = persontime.check(wide(PEOPLE, time={"unit": "years"}))
    assert list(result) == ["ledger"]
    assert result.manifest["analyses"] == {}


def test_the_methods_and_the_flow_chart_name_the_persons_that_where_drops(tmp_path):
    study = wide(PEOPLE, time={"unit": "years"})
    study["persons"]["where"] = "sex = 'F'"
    result = persontime.load(persontime.run(study).write(tmp_path / "out"))
    page = result.report(tmp_path / "report.html").read_text().replace("&#39;", "'")
    flow = page[page.index('<figure class="flow">') :].partition("</figure>")[0]
    assert "do not meet sex = 'F': 2." in flow
    assert "The persons were the rows in which sex is F" in page
