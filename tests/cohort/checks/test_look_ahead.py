import random
import tomllib
from datetime import date, datetime, timedelta
from pathlib import Path

import polars as pl
import pytest

import persontime
from persontime.cohort.loading import partition

DAY_ZERO = date(2020, 1, 1)
# Everyone enters on day 0. One person was treated before that, two after 10 and 30 days, and two never.
PEOPLE = pl.DataFrame(
    {
        "id": [1, 2, 3, 4, 5],
        "sex": ["f", "m", "f", "m", "f"],
        "entered": [0, 0, 0, 0, 0],
        "treated": [-5, 10, 30, None, None],
        "stopped": [None, 50, 60, None, None],
        "seen": [100, 100, 80, 20, 5],
        "died": [0, 0, 1, 1, 0],
    }
)
TIMES = ("entered", "treated", "stopped", "seen")


def dated(frame):
    return frame.with_columns((pl.col(TIMES) + (DAY_ZERO - date(1970, 1, 1)).days).cast(pl.Date))


@pytest.fixture(params=["dates", "text", "csv", "numbers"])
def warnings(request, tmp_path):
    """The warnings of a study of PEOPLE, with times written in each way."""
    source, time = {"data": dated(PEOPLE)}, {}
    if request.param == "text":
        source = {"data": dated(PEOPLE).with_columns(pl.col(TIMES).cast(pl.String))}
    elif request.param == "csv":
        dated(PEOPLE).write_csv(tmp_path / "people.csv")
        source = {"file": tmp_path / "people.csv"}
    elif request.param == "numbers":
        source, time = {"data": PEOPLE}, {"unit": "days"}

    def of(persons=None, analysis=None, **sections):
        exposures = {"drug": {"start": "treated", "end": "stopped"}} if time else {}
        study = {
            "time": time,
            "persons": {**source, "id": "id", "entry": "entered", "exit": "seen", **(persons or {})},
            "outcomes": {"death": {"where": "died = 1", "at": "seen"}},
            "exposures": exposures,
            "analyses": {"a": analysis or {}},
        }
        return persontime.check(study | sections).warnings

    return of


def grouped(sql):
    return {"persons": {"derive": {"x": sql}}, "analysis": {"by": "x"}}


def test_ever_treated_is_caught_with_the_time_before_treatment(warnings):
    [warning] = warnings(**grouped("treated IS NOT NULL"))
    assert '[analyses.a] by: "x" uses "treated"' in warning
    assert "Persons affected: 2, with 40 person-days" in warning
    assert '[exposures.NAME] start = "treated"' in warning


@pytest.mark.parametrize(
    "analysis",
    [
        {"by": "y"},
        {"where": "y = 'yes'"},
        {"kind": "compare", "exposure": "y"},
        {"kind": "compare", "exposure": "sex", "adjust": "y"},
    ],
)
def test_a_later_date_is_traced_through_derived_columns_from_any_key(warnings, analysis):
    derive = {"x": "treated IS NULL", "y": "CASE WHEN x THEN 'no' ELSE 'yes' END"}
    [warning] = warnings({"derive": derive}, analysis)
    assert f'[analyses.a] {list(analysis)[-1]}: "y" uses "treated"' in warning


def test_a_derived_column_may_take_the_name_of_the_date(warnings):
    [warning] = warnings({"derive": {"treated": "treated + 0", "x": "treated IS NULL"}}, {"by": "x"})
    assert "Persons affected: 2, with 40 person-days" in warning


@pytest.mark.parametrize("where", ["treated IS NULL", "treated IS NOT NULL"])
def test_a_population_chosen_by_its_future_is_caught_whether_those_persons_stay_or_go(warnings, where):
    [warning] = warnings(population={"where": where})
    assert warning.startswith('[population] where uses "treated"')
    assert "Persons affected: 2, with 40 person-days" in warning


def test_persons_dropped_for_their_future_are_counted_though_they_are_never_followed(warnings):
    [warning] = warnings({"where": "treated IS NULL"})
    assert "Persons affected: 2, with 40 person-days" in warning


def test_survivors_are_caught_by_a_flag_and_by_the_length_of_follow_up(warnings):
    [by_flag] = warnings(population={"where": "died = 0"})
    assert "Persons affected: 2, with 100 person-days" in by_flag
    [by_length] = warnings(population={"where": "seen - entered >= 50"})
    assert "Persons affected: 2, with 25 person-days" in by_length


def test_the_date_of_an_outcome_is_not_offered_as_an_exposure(warnings):
    [warning] = warnings(**grouped("stopped IS NULL"), outcomes={"stop": {"at": "stopped"}})
    assert "Remove it" in warning


def test_two_later_dates_cannot_cover_for_each_other(warnings):
    [warning] = warnings(**grouped("treated IS NOT NULL OR stopped IS NOT NULL"))
    assert "Persons affected: 2, with 40 person-days" in warning


def test_a_responder_is_known_at_a_landmark_but_not_before_it(warnings):
    study = grouped("COALESCE(treated <= entered + 15, FALSE)")
    assert "Persons affected: 1, with 10 person-days" in warnings(**study)[0]
    assert warnings(**study, population={"landmark": "15 days"}) == []


@pytest.mark.parametrize(
    "study",
    [
        {"analysis": {"by": "sex"}},
        grouped("CASE WHEN treated < entered THEN 'before' ELSE 'not before' END"),
        grouped("entered IS NOT NULL"),
        {"population": {"where": "treated IS NULL OR treated > entered"}},
        {"persons": {"where": "treated IS NULL OR treated > entered"}},
        {"persons": {"where": "seen > entered"}},
        {"persons": {"derive": {"dead": "died = 1"}}, "outcomes": {"death": {"where": "dead", "at": "seen"}}},
        {"outcomes": {"stop": {"where": "sex = 'f'", "at": "stopped"}}, "analysis": {"by": "sex"}},
    ],
)
def test_what_is_known_at_entry_earns_no_warning(warnings, study):
    assert warnings(**study) == []


@pytest.mark.parametrize(
    "exposure",
    [
        {"where": "treated IS NOT NULL", "start": "entered"},
        {"kind": "values", "value": "treated IS NOT NULL", "at": "entered"},
    ],
)
def test_an_exposure_dated_back_to_entry_is_caught_and_one_that_starts_on_time_is_not(warnings, exposure):
    drug = {"start": "treated"}
    [warning] = warnings(exposures={"drug": drug, "ever": exposure})
    assert warning.startswith("[exposures.ever]")
    assert "Persons affected: 2, with 40 person-days" in warning
    on_time = {key: "treated" if value == "entered" else value for key, value in exposure.items()}
    assert warnings(exposures={"drug": drug, "ever": on_time}) == []


def test_a_number_of_days_that_ends_follow_up_is_dated_by_the_exit():
    people = dated(PEOPLE).with_columns(days=PEOPLE["seen"])
    persons = {"data": people, "entry": "entered", "exit": "entered + days", "derive": {"long": "days > 50"}}
    study = {"persons": persons, "outcomes": {"stop": {"at": "stopped"}}, "analyses": {"a": {"by": "long"}}}
    [warning] = persontime.run(study).warnings
    # Those who leave after 20 and 5 days might have stayed.
    assert "Persons affected: 2, with 25 person-days" in warning


def test_a_column_read_for_the_check_alone_changes_no_result():
    noon = datetime(2020, 1, 11, 12)
    people = dated(PEOPLE).with_columns(called=pl.Series([None, noon, None, None, None]))
    persons = {"data": people, "entry": "entered", "exit": "seen", "derive": {"x": "called IS NULL"}}
    study = {"persons": persons, "outcomes": {"death": {"where": "died = 1", "at": "seen"}}}
    result = persontime.run(study | {"analyses": {"a": {"by": "x", "unit": "days"}}})
    assert result["a"]["person_time"].to_list() == [101, 101 + 81 + 21 + 6]
    assert len(result.warnings) == len(result.notes) == 1


def test_an_unreadable_date_in_such_a_column_makes_nobody_invalid():
    people = dated(PEOPLE).with_columns(called=pl.Series(["2020-01-11", "2020-01-21", "unknown", None, None]))
    persons = {"data": people, "entry": "entered", "exit": "seen", "derive": {"x": "called IS NULL"}}
    study = {"persons": persons, "outcomes": {"death": {"where": "died = 1", "at": "seen"}}}
    result = persontime.run(study | {"analyses": {"a": {"by": "x"}}})
    assert result["a"]["persons"].sum() == 5
    assert "Persons affected: 2, with 30 person-days" in result.warnings[0]


@pytest.mark.parametrize(("key", "expected"), [("bridge", 1), ("grace", 0)])
def test_a_bridge_is_measured_by_the_gaps_that_it_fills(key, expected):
    fills = pl.DataFrame({"id": [1, 1, 1], "filled": [0, 17, 60], "days": [10, 10, 10]})
    study = {
        "time": {"unit": "days"},
        "persons": {"data": PEOPLE, "id": "id", "entry": "entered", "exit": "seen"},
        "outcomes": {"death": {"where": "died = 1", "at": "seen"}},
        "exposures": {"drug": {"data": fills, "start": "filled", "supply": "days", key: "14 days"}},
    }
    found = persontime.run(study).warnings
    assert len(found) == expected
    assert all("Persons affected: 1, with 7 person-days" in each and "Use grace" in each for each in found)


def test_the_warning_is_the_same_in_any_batches(monkeypatch):
    draw = random.Random(1)
    waits = [draw.choice([None, draw.randint(-20, 60)]) for _ in range(50)]
    treated = [None if wait is None else DAY_ZERO + timedelta(wait) for wait in waits]
    persons = {"data": pl.DataFrame({"treated": treated}), "derive": {"x": "treated IS NULL"}}
    study = {
        "time": {"start": DAY_ZERO, "end": date(2020, 12, 31)},
        "persons": persons,
        "outcomes": {"treatment": {"at": "treated"}},
        "analyses": {"a": {"by": "x"}},
    }
    monkeypatch.setattr(partition, "BATCH_PERSONS", 7)
    later = [wait for wait in waits if wait and wait > 0]
    assert f"affected: {len(later)}, with {sum(later)} person-days" in persontime.run(study).warnings[0]


@pytest.mark.parametrize(
    "case", ["danish-diabetes", "diet", "flu-class", "mgus", "nickel", "rhdnase", "stanford-heart"]
)
def test_correct_studies_of_real_data_earn_no_warning(shared, case):
    assert persontime.check(shared / "cases" / case / "study.toml").warnings == []


def test_grouping_the_stanford_patients_by_transplant_is_caught(shared, monkeypatch):
    monkeypatch.chdir(shared / "cases" / "stanford-heart")
    study = tomllib.loads(Path("study.toml").read_text())
    study["persons"]["derive"] = {"ever": "transplanted IS NOT NULL"}
    [warning] = persontime.run(study | {"analyses": {"a": {"by": "ever"}}}).warnings
    # The case's day-by-day count: 28,667 days ever exposed, of which 26,067 follow the transplant.
    assert "with 2,600 person-days" in warning


def test_an_order_of_day_and_month_that_one_row_settles_holds_for_the_sample():
    count = 40_000
    joined = ["13/01/2015" if n == 5 else "01/02/2015" for n in range(count)]
    treated = ["01/06/2015" if n % 3 == 0 else None for n in range(count)]
    people = {"id": range(count), "joined": joined, "left": ["01/12/2015"] * count, "treated": treated}
    study = {
        "persons": {"data": people, "id": "id", "entry": "joined", "exit": "left"},
        "outcomes": {"end": {"at": "left"}},
        "analyses": {"rates": {"by": ["ever"]}},
    }
    study["persons"]["derive"] = {"ever": "treated IS NOT NULL"}
    assert 'uses "treated" before it is known' in " ".join(persontime.run(study).warnings)
