import os
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.command import persontime as command
from support.studies import periods, wide

import persontime
from persontime.cohort.individuals import exports
from persontime.cohort.loading import partition

TWO = """id,birth,entry,exit,onset,sex
1,2019-12-22,2020-01-01,2020-01-31,2020-01-20,=F
2,,2020-01-11,2020-01-15,,M"""


def read(file):
    return pl.read_parquet(file) if file.suffix == ".parquet" else pl.read_csv(file, try_parse_dates=True)


@pytest.mark.parametrize(("scale", "first"), [(None, 0), ("age", 10), ("calendar", 18262)])
def test_rows_start_and_stop_on_the_chosen_scale(tmp_path, scale, first):
    study = wide(TWO, exposures={"drug": periods(("2020-01-06", None))})
    rows = read(persontime.export(study, tmp_path / "rows.csv", scale=scale)).filter(id=1)
    assert rows.select("start", "stop", "events", "drug").rows() == [
        (first, first + 5, 0, "unexposed"),
        (first + 5, first + 20, 1, "exposed"),
    ]


def test_time_with_no_place_on_the_scale_is_kept_with_a_warning(tmp_path, caplog):
    rows = read(persontime.export(wide(TWO), tmp_path / "rows.parquet", scale="age", unit="weeks"))
    assert rows.filter(id=2).select("start", "stop", "person_time").rows() == [(None, None, 5 / 7)]
    assert "no origin on the time scale: 1" in " ".join(caplog.messages)


@pytest.mark.parametrize(("case", "suffix"), [("claims-rules", ".csv"), ("claims-rules-elapsed", ".parquet")])
def test_the_totals_equal_the_tallies(shared, tmp_path, case, suffix):
    study, keys = shared / "cases" / case / "study.toml", ["outcome", "age", "year", "sex"]
    cells = persontime.run(study)["lexis"]
    rows = read(persontime.export(study, tmp_path / f"rows{suffix}"))
    time = (pl.col("stop") - pl.col("start")).sum()
    sums = rows.group_by(keys).agg(pl.col("events").sum(), person_time=time, persons=pl.col("id").n_unique())
    assert_frame_equal(sums, cells.select(sums.columns), check_row_order=False, check_dtypes=False, rel_tol=1e-10)
    cases = read(persontime.export(study, tmp_path / f"cases{suffix}", rows="numerator"))
    sums = cases.group_by(keys).agg(pl.col("events").sum())
    assert_frame_equal(sums, cells.filter(pl.col("events") > 0).select(sums.columns), check_row_order=False)


@pytest.mark.parametrize("counting", ["inclusive", "elapsed"])
def test_the_numerator_has_the_date_as_it_was_recorded(tmp_path, counting):
    rows = read(persontime.export(wide(TWO, time={"counting": counting}), tmp_path / "cases.csv", rows="numerator"))
    assert rows.to_dicts() == [{"id": 1, "outcome": "flu", "at": date(2020, 1, 20), "events": 1}]


def test_lifelines_fits_the_cox_model_that_r_fits_to_the_raw_stanford_data(stanford, from_r, tmp_path):
    lifelines = pytest.importorskip("lifelines")
    rows = read(persontime.export(stanford, tmp_path / "heart.parquet", columns="surgery")).to_pandas()
    rows["transplant"] = (rows["transplant"] == "exposed").astype(int)
    fit = lifelines.CoxTimeVaryingFitter().fit(rows, event_col="events", id_col="id", formula="transplant + surgery")
    found = fit.summary.loc[["transplant", "surgery"], ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%", "p"]]
    assert found.to_numpy().tolist() == [pytest.approx(term, rel=1e-4) for term in from_r("efron")]


def test_the_file_is_the_same_however_the_work_is_divided(stanford, tmp_path, monkeypatch):
    whole = persontime.export(stanford, tmp_path / "whole.csv", threads=1)
    monkeypatch.setattr(partition, "BATCH_PERSONS", 20)
    monkeypatch.setattr(exports, "_ROWS_AT_A_TIME", 7)
    assert persontime.export(stanford, tmp_path / "parts.csv", threads=3).read_bytes() == whole.read_bytes()


@pytest.mark.parametrize("rows", ["start-stop", "numerator"])
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_with_nobody_at_risk_there_are_columns_but_no_rows(stanford, tmp_path, rows, suffix):
    file = persontime.export(stanford | {"population": {"where": "id < 0"}}, tmp_path / f"none{suffix}", rows=rows)
    assert read(file).is_empty()
    assert "followed_label" in read(file).columns


def test_a_column_that_the_study_does_not_name_can_come_from_a_stata_file(tmp_path):
    pl.DataFrame({"entry": [0], "exit": [2], "onset": [1], "weight": [70]}).to_pandas().to_stata(tmp_path / "p.dta")
    study = wide(TWO, time={"unit": "years"}, persons={"file": tmp_path / "p.dta", "entry": "entry", "exit": "exit"})
    assert read(persontime.export(study, tmp_path / "rows.csv", columns="weight"))["weight"].to_list() == [70]


def test_text_cannot_become_a_spreadsheet_formula(tmp_path):
    assert read(persontime.export(wide(TWO), tmp_path / "rows.csv", columns="sex"))["sex"].to_list() == ["'=F", "M"]


def test_a_file_is_replaced_only_when_asked_and_stays_private(tmp_path):
    file = tmp_path / "rows.csv"
    file.write_text("mine")
    file.chmod(0o600)
    mode = file.stat().st_mode
    with pytest.raises(persontime.StudyError, match="exists, and was kept"):
        persontime.export(wide(TWO), file)
    assert file.read_text() == "mine"
    assert read(persontime.export(wide(TWO), file, replace=True)).height == 2
    assert (file.stat().st_mode, list(tmp_path.iterdir())) == (mode, [file])


def test_a_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch):
    file = tmp_path / "rows.csv"
    monkeypatch.setattr(os, "fsync", lambda _: file.write_text("theirs"))
    with pytest.raises(persontime.StudyError, match="exists, and was kept"):
        persontime.export(wide(TWO), file)
    assert (file.read_text(), list(tmp_path.iterdir())) == ("theirs", [file])


def test_an_impossible_record_in_the_last_batch_leaves_what_was_there(tmp_path, monkeypatch):
    monkeypatch.setattr(partition, "BATCH_PERSONS", 1)
    file = tmp_path / "rows.parquet"
    file.write_text("earlier")
    with pytest.raises(persontime.StudyError, match="exit"):
        persontime.export(wide(TWO + "\n3,,2020-02-01,2020-01-01,,M"), file, replace=True)
    assert (file.read_text(), list(tmp_path.iterdir())) == ("earlier", [file])


def test_a_full_disk_is_a_plain_error_and_leaves_nothing(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(persontime.StudyError, match="No space left"):
        persontime.export(wide(TWO), tmp_path / "rows.csv")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("sections", "arguments", "said"),
    [
        ({}, {"file": "rows.xlsx"}, "must end in .csv or .parquet"),
        ({}, {"rows": "numerators"}, 'Did you mean "numerator"'),
        ({}, {"outcome": "flue"}, 'Did you mean "flu"'),
        ({}, {"scale": "calender"}, 'Did you mean "calendar"'),
        ({}, {"unit": "year"}, 'Did you mean "years"'),
        ({}, {"columns": "sexe"}, 'Did you mean "sex"'),
        ({}, {"rows": "numerator", "scale": "age"}, "are for start-stop rows"),
        ({"scales": {"wait": {"kind": "since", "at": "onset", "every": 1}}}, {"scale": "wait"}, "can restart"),
        ({"outcomes": {}}, {}, "no outcome"),
        ({"disclosure": {}}, {}, "allow_individuals"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, monkeypatch, sections, arguments, said):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(persontime.StudyError, match=said):
        persontime.export(wide(TWO, **sections), **{"file": "rows.csv"} | arguments)
    assert list(tmp_path.iterdir()) == []


def test_the_command_says_what_it_wrote(stanford, tmp_path):
    study, file = stanford["persons"]["file"].with_name("study.toml"), tmp_path / "new" / "deaths.csv"
    done = command("export", study, "--out", file, "--rows", "numerator", "--column", "surgery")
    assert (done.code, done.out) == (0, "")
    assert "Events: 75" in done.err
    assert read(file)["id"].to_list() == read(stanford["persons"]["file"]).filter(died=1)["id"].to_list()
    assert command("export", study, "--out", file).code == 2
