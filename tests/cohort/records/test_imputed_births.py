"""An imputed birth is no later than the person's first record, and stays within its year or month."""

from datetime import date

import polars as pl
import pytest
from support.studies import booked, events, periods, refusal, table, wide

import persontime
from persontime.cohort.loading import partition


def study(birth, entry="2021-01-01", rule="middle", reading=None, **sections):
    people = pl.DataFrame({"id": [1], "birth": birth, "entry": entry, "exit": "2021-12-31", "onset": None})
    built = wide(people, **sections)
    built["persons"] |= {"partial_birth": rule, **(reading or {})}
    return built


def born(built):
    birth = persontime.explain(built, 1).persons["birth"].cast(pl.Date)
    return str(birth[0])


@pytest.mark.parametrize(
    ("built", "birth"),
    [
        (study(2020), "2020-07-01"),
        (study(2020, "2020-02-10"), "2020-02-10"),
        (study("2020", "2020-02-10 08:30:00", "end"), "2020-02-10"),
        (study("2020-02", "2020-02-10"), "2020-02-10"),
        (study(202002, reading={"date_format": {"birth": "%Y%m"}}), "2020-02-15"),
        (study("02.2020", "2020-02-10", reading={"date_format": {"birth": "%m.%Y"}}), "2020-02-10"),
        (study(1, "2020-02-10", reading={"birth": "2021 - birth"}), "2020-02-10"),
        (study(2020, censor={"moved": events("2020-04-04")}), "2020-04-04"),
        (study(2020, exposures={"drug": periods(("2020-03-03", "2020-09-09"))}), "2020-03-03"),
        (study("2020-05", exposures={"drug": periods(("2020-03-03", "2020-09-09"))}), "2020-05-01"),
        (study("2020-07-01", exposures={"drug": periods(("2020-03-03", "2020-09-09"))}), "2020-07-01"),
        (study(2020, exposures={"law": {"start": date(2020, 2, 2)}}), "2020-07-01"),
    ],
)
def test_the_day_that_is_taken(built, birth):
    assert born(built) == birth


@pytest.mark.parametrize("birth", ["2020-07-01", "2020-03", "2021"])
def test_a_birth_that_is_truly_after_entry_is_impossible(birth):
    assert "the entry is before the birth" in refusal(study(birth, "2020-02-10"))


@pytest.mark.parametrize("memory", [None, "1KB"])
def test_time_from_the_first_record_counts(monkeypatch, memory):
    monkeypatch.setattr(partition, "BATCH_PERSONS", 1)
    spells = table("id,a,b\n2,2020-01-01,2020-12-31\n1,2020-02-10,2020-12-31")
    built = wide("id,birth,onset\n1,2020,2020-03-01\n2,2010,", observation={"data": spells, "start": "a", "end": "b"})
    built["persons"]["partial_birth"] = "middle"
    result = persontime.run(built, memory=memory)
    assert booked(result)["at_risk"] == (21 + 366, 1)
    assert "after the person's first record: 1." in " ".join(result.notes)
