"""Times that mean something else than the study takes them for earn a warning, and others do not."""

from datetime import date, timedelta

import polars as pl
import pytest
from support.studies import booked, source, table, wide

import persontime
from persontime.cohort.loading import partition

MONTHS = [f"2021-{month:02}-01" for month in range(1, 13)]
QUARTERS = MONTHS[::3]
MONTH_ENDS = ["2021-01-31", "2021-02-28", "2021-03-31"]


def warnings_on_rows(starts, length, group="observation", **keys):
    rows = {"data": source(["m"], [(start,) for start in starts]), "start": "m", "length": length, **keys}
    section = {"observation": rows} if group == "observation" else {group: {"drug": rows}}
    return persontime.run(wide("id,entry,exit,onset\n1,2019-01-01,2023-12-31,", **section)).warnings


@pytest.mark.parametrize(
    ("starts", "length", "missed", "right"),
    [
        (MONTHS, "1 month", 7, "1 calendar month"),  # Seven months have 31 days.
        (MONTHS, "4 weeks", 11, "1 calendar month"),
        (MONTHS[:2], "31 days", 1, "1 calendar month"),  # February runs into March.
        (["2021-01-10", "2021-02-10", "2021-03-10"], "30 days", 2, "1 calendar month"),
        (QUARTERS, "3 months", 2, "3 calendar months"),  # The last two quarters have 92 days.
        (["2019-01-01", "2020-01-01", "2021-01-01"], "1 year", 1, "1 calendar year"),
        (["2020-01-01"], "365 days", 1, "1 calendar year"),
    ],
)
def test_a_fixed_length_on_periodic_rows(starts, length, missed, right):
    [warning] = warnings_on_rows(starts, length)
    assert warning.endswith(f': {missed}. Write length = "{right}".')
    assert not warnings_on_rows(starts, right)


@pytest.mark.parametrize(
    ("starts", "length", "keys"),
    [
        (["2021-01-17", "2021-03-01", "2021-07-23"], "1 month", {}),
        (["2021-01-01"], "30 days", {}),
        (["2021-01-01", "2022-01-01"], "1 year", {}),
        (MONTHS, "7 days", {}),
        (MONTHS, "30 days", {"grace": "14 days"}),
    ],
)
def test_a_window_after_any_date_or_one_that_loses_no_day_is_quiet(starts, length, keys):
    assert not warnings_on_rows(starts, length, "exposures", **keys)


def test_monthly_rows_that_are_dated_at_their_end():
    assert "last day of a month: 3." in warnings_on_rows(MONTH_ENDS, "1 calendar month")[0]
    assert not warnings_on_rows(MONTH_ENDS, "1 calendar month", start="m - DAY(m) + 1")
    assert not warnings_on_rows(["2021-03-31", "2021-06-30"], "3 calendar months", start="m + 1 - INTERVAL '3 months'")
    assert "by their future" in warnings_on_rows(MONTH_ENDS, "1 calendar month", start="m - DAY(m) - 9")[0]


@pytest.mark.parametrize(
    ("entry", "last", "unit", "form", "days"),
    [
        (202011, 202102, "months", "%Y%m", 93),
        (20201130, 20210102, "days", "%Y%m%d", 34),
        (202052, 202101, "weeks", "%G%V", 15),  # 2020 has 53 weeks.
    ],
)
def test_dates_written_as_numbers(entry, last, unit, form, days):
    people = f"entry,exit,onset\n{entry},{last},{last}"
    [warning] = persontime.run(wide(people, time={"unit": unit})).warnings
    assert warning.endswith(f'Values: 3. Remove unit from [time], and add date_format = "{form}" under [persons].')
    mended = wide(people)
    mended["persons"]["date_format"] = form
    assert booked(persontime.run(mended))["at_risk"] == (days, 1)


def test_the_note_on_months_says_how_to_take_in_the_last_one():
    study = wide("entry,exit,onset\n202011,202102,")
    study["persons"] |= {"date_format": "%Y%m", "exit": "exit + INTERVAL '1 month' - 1"}
    result = persontime.run(study)
    assert "COLUMN + INTERVAL '1 month' - 1" in result.notes[0]
    assert booked(result)["at_risk"] == (30 + 31 + 31 + 28, 0)


def test_large_numbers_that_are_no_dates_are_quiet():
    people = "entry,exit,onset\n0,202011,\n0,202057,\n0,31000,"
    assert not persontime.run(wide(people, time={"unit": "hours"})).warnings


def followed(onsets, entry="2020-03-10", last="2022-12-31", **keys):
    study = wide(pl.DataFrame({"entry": entry, "exit": last, "onset": onsets}))
    study["persons"] |= keys
    return study


@pytest.mark.parametrize(
    ("study", "span", "records"),
    [
        (followed(["2020-03"], date_format={"onset": "%Y-%m"}), "month", 1),
        (followed(["03/2020", None], date_format="%m/%Y"), "month", 1),
        (followed(["2020-03-01", "2020-08-01", "2021-02-01"]), "month", 1),
        (followed(["2020-03-15", "2020-08-15", "2022-12-15"], last="2022-12-09"), "month", 2),
        (followed([2020, 2020, 2021], date_format={"onset": "%Y"}), "year", 2),
        (followed(["2020-07-01", "2021-07-01"]), "year", 1),
    ],
)
def test_events_known_only_to_the_month_or_year(study, span, records):
    [warning] = persontime.run(study).warnings
    assert f"only to the {span}" in warning
    assert f"exit: {records}." in warning
    entry = warning.split('"')[-2].replace("COLUMN", "entry")
    whole = study | {"persons": study["persons"] | {"entry": entry, "exit": "2022-12-31"}}
    assert not persontime.run(whole).warnings


@pytest.mark.parametrize(
    "study",
    [
        followed(["2020-03-01"]),
        followed(["2020-03-01", "2020-08-01", "2021-02-07"]),
        followed(["2020-03-01", "2020-08-01", "2021-02-01"], entry="2020-03-01"),
        followed(["2020-03-15", "2020-08-15", "2021-02-15"], entry="2020-03-15"),
    ],
)
def test_real_days_and_entries_that_are_as_coarse_are_quiet(study):
    assert not persontime.run(study).warnings


def test_a_batch_alone_decides_nothing(monkeypatch):
    monkeypatch.setattr(partition, "BATCH_PERSONS", 2)
    assert not persontime.run(followed(["2020-03-01", "2020-03-01", "2021-02-07"])).warnings
    assert persontime.run(followed(["2020-03-01", None, None, None, "2021-02-01"])).warnings
    starts = [date(2021, 1, 1) + timedelta(days) for days in (0, 0, 3, 40, 77)]
    people = table("exit,onset\n2021-12-31,").join(pl.DataFrame({"entry": starts}), how="cross")
    assert not persontime.run(wide(people, exposures={"drug": {"start": "entry", "length": "1 month"}})).warnings
