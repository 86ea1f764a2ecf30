from datetime import date, datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.command import persontime as command
from support.studies import events, periods, values, wide

import persontime
from persontime.cohort.loading import partition

ONE = "id,birth,entry,exit,onset\n1,1980-01-10,2020-01-01,2020-01-31,2020-01-20"


def stretches(explanation, *more):
    rows = explanation.stretches.select("start", "end", "person_time", "rule", *more).rows()
    return [(str(start), str(end), *rest) for start, end, *rest in rows]


def test_each_stretch_has_its_dates_and_its_rule_or_cell():
    study = wide(ONE, time={"start": date(2020, 1, 3)}, scales={"age": {"kind": "age", "every": 10}})
    study["pause"] = {"away": periods(("2020-01-13", "2020-01-14"))}
    assert stretches(persontime.explain(study, 1), "age_label", "events") == [
        ("2020-01-01", "2020-01-02", 2, "study_window", "30 to 39", 0),
        ("2020-01-03", "2020-01-09", 7, "at_risk", "30 to 39", 0),
        ("2020-01-10", "2020-01-12", 3, "at_risk", "40 to 49", 0),
        ("2020-01-13", "2020-01-14", 2, "pause.away", "40 to 49", 0),
        ("2020-01-15", "2020-01-20", 6, "at_risk", "40 to 49", 1),
        ("2020-01-21", "2020-01-31", 11, "after_event", "40 to 49", 0),
    ]


def test_under_elapsed_counting_a_stretch_ends_where_the_next_starts():
    explanation = persontime.explain(wide(ONE, time={"counting": "elapsed"}), 1)
    assert stretches(explanation) == [
        ("2020-01-01", "2020-01-20", 19, "at_risk"),
        ("2020-01-20", "2020-01-31", 11, "after_event"),
    ]
    text = str(explanation)
    assert text.index("at risk\n") < text.index("EVENT counted") < text.index("after_event")


def test_part_of_a_day_is_not_rounded_away():
    study = wide(ONE, time={"counting": "elapsed"}, population={"prior_observation": "36 hours"})
    assert persontime.explain(study, 1).stretches["end"][0] == datetime(2020, 1, 2, 12)


def test_each_record_is_counted_or_names_the_rule_that_took_it():
    days = ["2019-06-01", "2020-01-05", "2020-01-05", "2020-01-08", "2020-01-20", "2020-01-30"]
    study = wide(ONE, outcomes={"flu": events(*days, repeat=True, clean_window="5 days")})
    study["censor"] = {"moved": events("2020-01-25")}
    records = persontime.explain(study, 1).records
    assert [str(day) for day in records["at"]] == days
    assert records["rule"].to_list() == ["unobserved", "at_risk", "duplicate", "after_event", "at_risk", "censor.moved"]
    assert records["counted"].to_list() == [False, True, False, False, True, False]


def test_a_value_that_is_recorded_again_starts_no_new_stretch():
    smoking = values(("2019-01-01", "yes"), ("2020-01-05", "yes"), ("2020-01-10", "no"))
    assert stretches(persontime.explain(wide(ONE, exposures={"smokes": smoking}), 1), "smokes")[:2] == [
        ("2020-01-01", "2020-01-09", 9, "at_risk", "yes"),
        ("2020-01-10", "2020-01-20", 11, "at_risk", "no"),
    ]


@pytest.mark.parametrize("case", ["claims-rules", "claims-rules-elapsed", "claims-exposures"])
def test_everyone_explained_adds_up_to_the_ledger(shared, case, monkeypatch):
    monkeypatch.setattr(partition, "BATCH_PERSONS", 250)
    folder = shared / "cases" / case
    explanation = persontime.explain(folder / "study.toml", pl.read_csv(folder / "persons.csv")["id"])
    ledger = persontime.check(folder / "study.toml").ledger.filter(
        ~pl.col("rule").is_in(["recorded", "unknown_person"])
    )
    keys = ["outcome", "rule"]
    time = explanation.stretches.group_by(keys).agg(pl.col("person_time").sum(), persons=pl.col("id").n_unique())
    counted = explanation.records.group_by(keys).len("events")
    for sums, column in ((time, "person_time"), (time, "persons"), (counted, "events")):
        booked = ledger.filter(pl.col(column) > 0).select(*keys, column)
        assert_frame_equal(sums.select(*keys, column), booked, check_row_order=False, check_dtypes=False, rel_tol=1e-12)


def test_persons_come_in_the_order_asked_and_007_is_not_7():
    study = wide(pl.DataFrame({"id": ["007", "7", "x"], "entry": 0, "exit": [1, 2, 3], "onset": None}))
    study["time"] = {"unit": "years"}
    explanation = persontime.explain(study, ["x", 7.0, "007", "x"])
    assert explanation.stretches.select("id", "person_time").rows() == [("x", 3), ("7", 2), ("007", 1)]


def test_without_ids_a_person_is_a_row_from_1():
    study = wide("entry,exit,onset\n0,1,\n0,2.5,", time={"unit": "years"})
    assert persontime.explain(study, "2").stretches["end"].to_list() == [2.5]
    with pytest.raises(persontime.StudyError, match=r'no person "0".*row number, from 1'):
        persontime.explain(study, 0)


@pytest.mark.parametrize("person", [[], None, True, [[1]]])
def test_what_is_no_id_is_refused(person):
    with pytest.raises(persontime.StudyError, match="person: "):
        persontime.explain(wide(ONE), person)


def test_a_person_with_an_impossible_record_is_shown_as_excluded():
    explanation = persontime.explain(
        wide(ONE + "\n2,1980-01-01,2020-02-01,2020-01-01,2020-01-05", on_invalid="exclude"), 2
    )
    assert explanation.stretches.is_empty()
    assert explanation.records["rule"].to_list() == ["invalid"]
    assert "impossible record" in str(explanation)


def test_a_study_with_no_outcome_shows_the_population():
    explanation = persontime.explain(wide(ONE, outcomes={}), 1)
    assert "Population: 31 days at risk" in str(explanation)
    assert explanation.records.is_empty()


def test_a_split_named_like_a_column_gives_way():
    explanation = persontime.explain(wide(ONE, exposures={"rule": periods(("2020-01-01", None))}), 1)
    assert explanation.stretches.select("rule", "rule_").row(0) == ("at_risk", "exposed")


def test_disclosure_control_forbids_it_unless_allowed():
    with pytest.raises(persontime.StudyError, match="allow_individuals"):
        persontime.explain(wide(ONE, disclosure={}), 1)
    assert persontime.explain(wide(ONE, disclosure={"allow_individuals": True}), 1).persons.height == 1


def test_the_command_prints_the_timeline_or_a_plain_error(stanford):
    study = stanford["persons"]["file"].with_name("study.toml")
    done = command("explain", study, "--person", 7, "--person", 3)
    assert done.code == 0
    assert done.out.index("Person 7, born 1917-08-29") < done.out.index("1970-05-17") < done.out.index("Person 3")
    done = command("explain", study, "--person", 999)
    assert (done.code, done.out) == (2, "")
    assert 'no person "999" in' in done.err


def test_only_the_rows_of_those_who_are_explained_are_judged():
    study = wide(ONE + "\n2,1980-01-10,2020-02-01,2020-01-01,")
    assert persontime.explain(study, 1).stretches["person_time"].to_list() == [20, 11]
    with pytest.raises(persontime.StudyError, match="exit is before the entry"):
        persontime.explain(study, 2)


def test_ids_that_are_written_in_two_ways_are_still_refused():
    study = wide(ONE, outcomes={"ill": {"data": {"id": ["001"], "day": [date(2020, 1, 5)]}, "at": "day"}})
    with pytest.raises(persontime.StudyError, match="no id matches"):
        persontime.explain(study, 1)
