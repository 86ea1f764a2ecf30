from datetime import date

import polars as pl
import pytest

import persontime
from persontime.cohort import batch, tallies


def followed(persons, last, **scale):
    people = pl.DataFrame({"id": range(persons)}).with_columns(entry=date(2020, 1, 1), exit=last, ill=None)
    return {
        "persons": {"data": people, "id": "id", "entry": "entry", "exit": "exit"},
        "outcomes": {"ill": {"at": "ill"}},
        "scales": {"day": {"every": 1, "unit": "days", **scale}},
        "analyses": {"rates": {"kind": "rates", "by": ["id", "day"]}},
    }


def test_too_many_cells_are_refused_with_the_split_that_has_most_levels(monkeypatch):
    monkeypatch.setattr(tallies, "MOST_CELLS", 10_000)
    with pytest.raises(persontime.StudyError, match=r'id, day makes more than 10,000 cells.*"id" has the most'):
        persontime.run(followed(2000, date(2020, 1, 31), kind="calendar"))


def test_cells_too_many_for_a_dense_table_are_still_exact():
    study = followed(1100, date(2020, 1, 2), kind="since")
    study["persons"]["data"][0, "exit"] = date(2022, 12, 31)
    rates = persontime.run(study)["rates"]
    assert rates.height == 1099 * 2 + 1096
    assert rates["person_time"].unique().to_list() == [1 / 365.25]


@pytest.mark.parametrize("kind", ["calendar", "since"])
def test_too_many_bands_are_refused_with_the_name_of_the_scale(kind):
    with pytest.raises(persontime.StudyError, match=r'"day" would have .* bands, and the limit is 200,000'):
        persontime.run(followed(1, date(3020, 1, 1), kind=kind))


def test_a_row_for_each_person_and_day_is_refused_before_any_is_made(monkeypatch):
    monkeypatch.setattr(batch, "tally", None)
    with pytest.raises(persontime.StudyError, match=r'more than 5,000,000 cells.*"id" has the most levels, 20,000'):
        persontime.run(followed(20_000, date(2020, 12, 31), kind="calendar"))
