from datetime import UTC, date, datetime, timedelta, timezone

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reading import Opened, column

from persontime.errors import StudyError

seeded = settings(derandomize=True, max_examples=30, deadline=None, database=None)
days = st.lists(st.dates(date(1850, 1, 1), date(2150, 12, 31)), min_size=1, max_size=20)
CLEAR_FORMS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d%b%Y", "%d-%b-%Y", "%d %B %Y", "%B %d, %Y", "%a, %d %b %Y"]


@seeded
@given(days, st.sampled_from(CLEAR_FORMS), st.sampled_from([str, str.upper, str.lower]))
def test_a_date_that_cannot_be_mistaken_is_read(dates, form, case):
    assert column([case(day.strftime(form)) for day in dates], "time") == dates


@seeded
@given(days, st.sampled_from(["{d}/{m}/{y}", "{m:02}/{d:02}/{y}", "{d:02}.{m:02}.{y}", "{m}-{d}-{y}"]))
def test_the_order_of_day_and_month_is_right_or_refused(dates, form):
    texts = [form.format(d=day.day, m=day.month, y=day.year) for day in dates]
    if any(day.day > 12 for day in dates) or all(day.day == day.month for day in dates):
        assert column(texts, "time") == dates
    else:
        with pytest.raises(StudyError, match="date_format"):
            column(texts, "time")


@seeded
@given(st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)), st.integers(-48, 56))
def test_a_time_with_a_zone_is_the_same_instant_in_utc(moment, quarters):
    stamp = moment.replace(microsecond=500, tzinfo=timezone(timedelta(minutes=15 * quarters)))
    assert column([stamp.isoformat()], "time") == [stamp.astimezone(UTC).replace(tzinfo=None)]


@seeded
@given(st.lists(st.text("0123456789-/.:T +Jané", max_size=20), min_size=1, max_size=10))
def test_no_text_is_silently_lost(texts):
    try:
        values = column(texts, "time", missing=[])
    except StudyError:
        return
    assert [value is None for value in values] == [not text.strip() for text in texts]


def test_another_column_can_settle_the_order(opened):
    assert opened("x,y\n03/04/2019,12/25/2019\n").values("time") == [date(2019, 3, 4)]
    assert opened("x,y\n03/04/2019,25/12/2019\n").values("time") == [date(2019, 4, 3)]


def test_an_ambiguous_column_names_the_line_and_the_key(opened):
    with pytest.raises(StudyError, match=r'column "x": "03/04/2019" \(line 3\)(?s:.*)date_format.*\[outcomes.x\]'):
        opened("id,x\n1,\n2,03/04/2019\n").values("time")


def test_the_order_is_never_decided_row_by_row():
    with pytest.raises(StudyError, match=r"day first, but .* month first"):
        column(["13/01/2020", "01/13/2020"], "time")
    assert column(["13/01/2020", "01/13/2020"], "time", date_format="%d/%m/%Y") == [date(2020, 1, 13), "<01/13/2020>"]


def test_a_wrong_value_far_down_a_clean_column_is_found():
    values = column(
        ["2020-01-01"] * 3000 + ["2020-02-30", "20-01-1", "soon"], "time", date_format="%Y-%m-%d", two_digit_years=1930
    )
    assert values[-3:] == ["<2020-02-30>", "<20-01-1>", "<soon>"]
    assert column(["2020-01-01"] * 3000 + ["2020-02-30", "1 Feb 2020"], "time")[-2:] == [
        "<2020-02-30>",
        date(2020, 2, 1),
    ]


def test_two_digit_years_need_a_stated_rule():
    with pytest.raises(StudyError, match="two_digit_years"):
        column(["01-Jan-29"], "time")
    assert column(["01-Jan-29", "01JAN30"], "time", two_digit_years=1930) == [date(2029, 1, 1), date(1930, 1, 1)]
    with pytest.raises(StudyError, match="date_format"):
        column(["20-01-02"], "time", two_digit_years=1930)
    assert column(["55-01-02"], "time", two_digit_years=1930, date_format="%y-%m-%d") == [date(1955, 1, 2)]


@pytest.mark.parametrize(("system", "number"), [("excel", 43831), ("sas", 21915), ("stata", 21915), ("r", 18262)])
def test_day_numbers_need_their_program_named(system, number):
    assert Opened({"x": [number]}, date_format=system).values("time") == [date(2020, 1, 1)]
    with pytest.raises(StudyError, match=r"(?s)unit.*date_format"):
        Opened({"x": [number]}).values("time")


def test_dates_are_refused_where_times_are_numbers():
    for data in ({"x": ["2020-01-01"]}, {"x": [date(2020, 1, 1)]}):
        with pytest.raises(StudyError, match="holds dates"):
            Opened(data, numbers=True).values("time")


@pytest.mark.parametrize(
    ("rule", "year", "month"),
    [("start", (1, 1), (2, 1)), ("middle", (7, 1), (2, 15)), ("end", (12, 31), (2, 29))],
)
def test_a_partial_birth_takes_the_stated_day(rule, year, month):
    texts = ["1960", "1960-02", "02/1960", "Feb 1960", "1960-02-00", "1960-03-04"]
    expected = [date(1960, *year), *[date(1960, *month)] * 4, date(1960, 3, 4)]
    assert column(texts, "time", key="birth", partial_birth=rule) == expected


def test_only_a_birth_may_be_partial_and_only_with_a_rule():
    with pytest.raises(StudyError, match="partial_birth"):
        Opened({"x": [1960]}).values("time", key="birth")
    assert column(["1960-02"], "time", partial_birth="middle") == ["<1960-02>"]


def test_the_last_day_of_9999_is_an_open_end_that_compares_as_late():
    data = {"x": ["9999-12-31 23:59:59", "2099-12-31 00:00:00", "2001-01-01 00:00:00"]}
    assert Opened(data, where="x > '2020-01-01'").values("time") == [None, date(2099, 12, 31)]


def test_times_of_day():
    texts = ["1/13/2020 12:05 AM", "1/13/2020 1:05:09 pm", "13JAN2020:08:30:00", "2020-01-13 24:00", "2020-01-13 25:00"]
    times = [datetime(2020, 1, 13, 0, 5), datetime(2020, 1, 13, 13, 5, 9), datetime(2020, 1, 13, 8, 30)]
    assert column(texts, "time") == [*times, datetime(2020, 1, 14), "<2020-01-13 25:00>"]


def test_zoned_times_are_read_on_the_clock_of_the_study():
    typed = pl.DataFrame({"x": [datetime(2020, 6, 30, 23, 30, tzinfo=UTC)]})
    for data in (typed, {"x": ["2020-06-30T23:30:00Z"]}, {"x": ["2020-06-30 19:30-04"]}):
        assert Opened(data, zone="Europe/Oslo").values("time") == [datetime(2020, 7, 1, 1, 30)]


def test_a_stated_format_keeps_the_zone():
    keys = {"date_format": "%d/%m/%Y %H:%M %z", "zone": "Europe/Oslo"}
    assert column(["1/2/2020 10:00 +0200"], "time", **keys) == [datetime(2020, 2, 1, 9)]


def test_an_unknown_zone_is_refused():
    with pytest.raises(StudyError, match="not a time zone"):
        column([], "time", zone="Oslo")


def test_midnights_are_dates_in_any_zone():
    assert column(["2020-01-01T00:00:00+01:00"], "time") == [date(2020, 1, 1)]
    assert column(["2020-01-01T00:00:00Z"], "time", zone="America/New_York") == [date(2020, 1, 1)]
