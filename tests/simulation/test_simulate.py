import tomllib

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.command import persontime as command

import persontime
from persontime.simulation import claims, files


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_the_seed_settles_the_data(tmp_path, format):
    first, again, other = (
        contents(persontime.simulate(tmp_path / name, persons=300, seed=seed, format=format).parent)
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    assert first == again
    assert all(first[name] != other[name] for name in first)


def test_formats_and_ids_do_not_change_the_result(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "BATCH_PERSONS", 300)
    plain = persontime.run(persontime.simulate(tmp_path / "a", persons=1000))
    done = command("simulate", "--out", tmp_path / "b", "--persons", 1000, "--format", "csv", "--text-ids")
    assert done.code == 0
    ids = pl.read_csv(tmp_path / "b" / "persons.csv")["id"]
    assert (ids[0], ids[-1], ids.n_unique()) == ("P0000000001", "P0000001000", 1000)
    assert_frame_equal(plain["effect"], persontime.run(tmp_path / "b" / "study.toml")["effect"], check_exact=True)
    assert plain.warnings == []


def test_every_record_falls_in_an_enrollment_and_none_after_death():
    tables = claims.Claims(3, seed=5).batch(0, 5000)
    for name, column in (("fills", "filled"), ("diagnoses", "diagnosed"), ("deaths", "died")):
        joined = tables[name].join(tables["enrollment"], on="id")
        assert joined.filter(pl.col(column).is_between("joined", "ended")).height == tables[name].height > 0
    assert tables["deaths"].join(tables["enrollment"], on="id").filter(pl.col("ended") > pl.col("died")).is_empty()


@pytest.mark.parametrize("truth", [0, 0.5, 8])
def test_the_rates_are_the_stated_ones(tmp_path, truth):
    study = persontime.simulate(tmp_path, persons=40_000, rate_ratio=truth)
    rates = persontime.run(study)["rates"]
    for (events, years), ratio in zip(rates.select("events", "person_time").iter_rows(), (1, truth), strict=True):
        expected = 0.02 * ratio * years
        assert abs(events - expected) <= 3.5 * expected**0.5


def test_the_interval_covers_the_truth_about_95_times_in_100(tmp_path, monkeypatch):
    # Persons are independent, so 400 groups of them are 400 studies.
    monkeypatch.chdir(tmp_path)
    study = tomllib.loads(persontime.simulate(".", persons=800_000).read_text())
    study["persons"]["derive"] = {"trial": "id % 400"}
    study["analyses"] = {"bias": {"kind": "bias", "exposure": "drug_a", "by": "trial"}}
    table = persontime.run(study)["bias"]
    covered = table.group_by("method").agg(((pl.col("lower") <= 3) & (pl.col("upper") >= 3)).mean())
    covered = dict(covered.iter_rows())
    # Three standard errors below 0.95, and more above, as exact limits are conservative.
    assert 0.917 < covered["time_varying"] < 0.99
    assert covered["ever_exposed"] == 0
    assert table.filter(method="ever_exposed")["rate_ratio"].median() == pytest.approx(1, abs=0.05)


def test_no_file_is_replaced(tmp_path):
    (tmp_path / "fills.csv").write_text("mine")
    done = command("simulate", "--out", tmp_path, "--format", "csv")
    assert (done.code, contents(tmp_path)) == (2, {"fills.csv": b"mine"})
    assert "is already there" in done.err


def test_an_interrupted_simulation_leaves_no_part_of_a_database(tmp_path):
    def interrupt(stage, done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        files.Simulation(persons=10, rate_ratio=3, seed=0, format="parquet").write(tmp_path, interrupt)
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("wrong", [{"persons": 0}, {"rate_ratio": -1}, {"seed": -1}, {"format": "xlsx"}])
def test_impossible_settings_are_refused(tmp_path, wrong):
    with pytest.raises(persontime.StudyError, match=next(iter(wrong))):
        persontime.simulate(tmp_path, **wrong)


def demo(name, folder):
    done = command("demo", name, "--out", folder)
    assert done.code == 0, done.err
    assert "Warning" not in done.err
    return lambda table: pl.read_csv(folder / "results" / f"{table}.csv")


def test_the_immortal_time_example_hides_a_threefold_risk(tmp_path):
    right, ever, _ = demo("immortal-time", tmp_path)("bias").select("lower", "upper").rows()
    assert right[0] < 3 < right[1]
    assert ever[0] < 1 < ever[1]


def test_the_new_users_example_weighs_away_its_confounding(tmp_path):
    balance = demo("new-users", tmp_path)("alike_balance")
    assert balance["smd_before"].abs().max() > 0.1 > balance["smd_after"].abs().max()


def test_the_matched_cohort_example_finds_no_effect(tmp_path):
    lower, upper = demo("matched-cohort", tmp_path)("hazards").select("lower", "upper").row(0)
    assert lower < 1 < upper


def test_the_case_series_example_finds_the_threefold_risk_that_the_cohort_misses(tmp_path):
    table = demo("case-series", tmp_path)
    series, cohort = (table(name).filter(level="risk").row(0, named=True) for name in ("series", "cohort"))
    assert cohort["upper"] < 3
    assert series["lower"] < 3 < series["upper"]
