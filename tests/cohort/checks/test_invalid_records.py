"""Impossible records, and ids that link files."""

from pathlib import Path

import polars as pl
import pytest
from support.studies import booked, events, fills, periods, refusal, source, values, wide

import persontime
from persontime.cohort.loading import partition

HEADER = "id,birth,entry,exit,onset,bmi\n"
SOUND = "1,1950-01-01,2020-01-01,2020-01-10,2020-01-10,25\n"


@pytest.fixture
def in_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def study(rows, **sections):
        Path("people.csv").write_text(HEADER + SOUND + rows, encoding="utf-8")
        persons = {"file": "people.csv", **{key: key for key in ("id", "birth", "entry", "exit")}}
        return {"persons": persons, "outcomes": {"flu": {"at": "onset"}}, "population": {"where": "bmi > 9"}} | sections

    return study


IMPOSSIBLE = [
    ("{},1950-01-01,2020-01-05,2020-01-04,2020-01-04,25", "exit", "the exit is before the entry", "Correct the dates"),
    ("{},2021-01-01,2020-01-01,2022-01-01,2020-01-04,25", "entry", "the entry is before the birth", "entry = ["),
    ("{},1950-01-01,,2020-01-10,2020-01-04,25", "entry", "the entry is empty", "COALESCE"),
    ("{},1950-01-01,2020-01-01,2020-01-10,2020-02-30,25", "onset", '"2020-02-30" cannot be read as a date', "Correct"),
    (",1950-01-01,2020-01-01,2020-01-10,2020-01-04,25", "id", "the id is empty", "Give every person an id"),
    ("7,1950-01-01,2020-01-01,2020-01-10,2020-01-04,25", "id", "the id is repeated", "[observation]"),
    ("{},1950-01-01,2020-01-01,2020-01-10,2020-01-04,2O", "bmi > 9", '"2O" cannot be read', "Correct"),
]


@pytest.mark.parametrize("batch", [1, 100])
@pytest.mark.parametrize(("row", "column", "cause", "fix"), IMPOSSIBLE)
def test_an_impossible_record_stops_the_run_with_file_line_column_count_and_fix(
    in_file, monkeypatch, batch, row, column, cause, fix
):
    monkeypatch.setattr(partition, "BATCH_PERSONS", batch)
    where, advice = refusal(in_file(f"{row.format(2)}\n{row.format(3)}\n")).splitlines()
    assert where.startswith(f'people.csv, line 3, column "{column}": {cause}')
    assert where.endswith("(the first of 2 rows).")
    assert fix in advice and 'on_invalid = "exclude"' in advice


@pytest.mark.parametrize("row", [row for row, *_ in IMPOSSIBLE])
def test_exclude_drops_the_persons_and_shows_them_in_the_ledger_and_a_note(in_file, row):
    result = persontime.run(in_file(f"{row.format(2)}\n{row.format(3)}\n", on_invalid="exclude"))
    assert booked(result) == {"recorded": (10, 3), "invalid": (0, 2), "at_risk": (10, 1)}
    assert result.ledger.filter(rule="invalid")["persons"].item() == 2
    (note,) = (note for note in result.notes if note.startswith("Persons were left out"))
    assert note.endswith("Rows: 2.") and "2020" not in note


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        (periods(("2020-01-05", "2020-01-04")), "the end is before the start"),
        (fills(("2020-01-05", 0)), 'default_supply = "30 days" under [exposures.drug]'),
        (fills(("2020-01-05", 30), supply="days / 0"), "the supply is empty or zero"),
        (fills(("2020-01-05", -1)), "the amount is negative"),
        (fills(("2020-01-05", 1, None), kind="cumulative", breaks=[1], rate="product"), "the dose is empty"),
        (values(("2020-01-05", 1), ("2020-01-05", 2)), 'Add ties = "min", "max" or "mean" under [exposures.drug]'),
    ],
)
def test_an_impossible_exposure_stops_the_run_unless_its_own_section_excludes(in_file, exposure, message):
    assert message in refusal(in_file("", exposures={"drug": exposure}))
    result = persontime.run(in_file("", exposures={"drug": exposure | {"on_invalid": "exclude"}}))
    assert booked(result) == {"recorded": (0, 1), "invalid": (0, 1)}


def test_the_default_entry_that_the_message_suggests_works(in_file):
    study = in_file("2,1950-01-01,,2020-01-03,,25\n")
    study["persons"]["entry"] = refusal(study).split('entry = "')[1].split('"')[0].replace("COLUMN", "entry")
    assert booked(persontime.run(study))["at_risk"] == (13, 1)


def test_an_open_end_with_no_end_of_study_is_never_excluded(in_file):
    message = refusal(in_file("2,1950-01-01,2020-01-01,,,25\n", on_invalid="exclude"))
    assert message.startswith('people.csv, line 3, column "exit": follow-up has no end (1 row).')


def linked(persons, records):
    people = pl.DataFrame({"id": persons, "entry": 0, "exit": 9, "place": range(len(persons))})
    flu = {"data": pl.DataFrame({"id": records, "at": 1}), "at": "at"}
    return wide(people, time={"unit": "days"}, outcomes={"flu": flu}, analyses={"rates": {"by": "place"}})


@pytest.mark.parametrize(
    ("persons", "records"),
    [
        (["007", "7"], ["7"]),
        (["7", "007"], ["007"]),
        ([2**53, 2**53 + 1], [2**53 + 1]),
        ([str(2**70), str(2**70 + 1)], [str(2**70 + 1)]),
        ([11, 12], [12.0]),
        (["a", "12"], [12]),
        ([11, 12], ["12"]),
    ],
)
def test_a_record_finds_its_own_person_and_no_other(persons, records):
    assert persontime.run(linked(persons, records))["rates"]["events"].to_list() == [0, 1]


def test_no_matching_id_is_an_error_and_not_a_rate_of_zero():
    assert "no id matches" in refusal(linked(["007"], ["7"]))


def test_records_of_unknown_persons_are_booked_and_noted():
    result = persontime.run(linked([1], [1, 2, 2, None]))
    assert booked(result)["unknown_person"] == (0, 3)
    assert result.notes == ["Records of [outcomes.flu] whose id is not among the persons were left out: 3."]


def test_a_where_that_keeps_only_strangers_is_no_mismatch_of_ids():
    records = pl.concat([source(["at"], [(1,)]), source(["at"], [(2,)]).with_columns(id=pl.lit(5, pl.Int64))])
    study = wide("id,entry,exit\n1,0,9", time={"unit": "days"})
    result = persontime.run(study | {"outcomes": {"flu": events(0, data=records, where="at = 2")}})
    assert booked(result)["at_risk"] == (9, 0)


def test_an_end_with_no_start_is_no_period_and_no_mistake(in_file):
    drug = periods((None, "2020-01-04"), ("2020-01-05", "2020-01-05"))
    assert booked(persontime.run(in_file("", exposures={"drug": drug})))["at_risk"] == (10, 1)


def test_a_start_that_cannot_be_read_is_one_mistake_and_not_also_an_end_before_it(in_file):
    drug = periods(("2020-01-05", "2020-01-06"), ("2020-02-30", "2020-01-04"), on_invalid="exclude")
    notes = " ".join(persontime.run(in_file("", exposures={"drug": drug})).notes)
    assert "Persons were left out" in notes and "before the start" not in notes


def test_an_excluded_person_has_no_time_even_when_the_study_has_an_end(in_file):
    study = in_file("2,1950-01-01,2020-01-05,2020-01-04,,25\n", on_invalid="exclude", time={"end": "2020-12-31"})
    assert booked(persontime.run(study))["recorded"] == (10, 1)
