"""Spark with two executor processes of its own, on loopback."""

import os
import shutil
import signal
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import psutil
import pytest
from support.command import persontime as command
from support.everything import assert_identical, everything, protected, with_members, with_sources

import persontime
from persontime.analyses import runner
from persontime.sources.spark import tables as spark_sources

# One cluster serves all of these, so they stay in one process.
pytestmark = pytest.mark.xdist_group("spark")


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    sql = pytest.importorskip("pyspark.sql", reason="needs the spark extra")
    if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        pytest.skip("needs Java")
    folder = tmp_path_factory.mktemp("spark")
    settings = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
        "spark.sql.shuffle.partitions": "2",
        "spark.default.parallelism": "2",
        "spark.locality.wait": "0",
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("SPARK_LOCAL_HOSTNAME", "127.0.0.1")
        session = sql.SparkSession.builder.master("local-cluster[2,1,1024]").config(map=settings).getOrCreate()
        yield session
        session.stop()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return everything(tmp_path_factory.mktemp("everything"))


@pytest.fixture
def small():
    people = pl.DataFrame({"id": range(200), "group": ["a", "a", "A", "b"] * 50, "exit": [1.0] * 199 + [2.5]})
    events = pl.DataFrame({"id": range(0, 200, 5), "at": 0.5})

    def study(source, people=people):
        return {
            "time": {"unit": "years"},
            "persons": {**source("people", people), "id": "id", "entry": 0, "exit": "exit"},
            "outcomes": {"ill": {**source("events", events), "at": "at"}},
            "analyses": {"rates": {"kind": "rates", "by": ["group"]}},
        }

    study.people = people
    return study


def local(name, rows):
    return {"data": rows}


def test_every_analysis_of_parquet_files_is_identical(spark, study, monkeypatch):
    monkeypatch.setattr(spark_sources, "CHUNK_ROWS", 2000)
    assert_identical(persontime.run(study, spark=spark), persontime.run(study))


@pytest.mark.parametrize("design", ["matched", "each_event"])
def test_members_are_the_same(spark, study, design):
    keys = with_members(with_sources(study, lambda path: {"file": path}), design)
    keys["analyses"] = {name: keys["analyses"][name] for name in ("effect", "series")}
    assert_identical(persontime.run(keys, spark=spark), persontime.run(keys))


def test_the_same_counts_are_hidden(spark, study, monkeypatch):
    keys = protected(study, monkeypatch)
    assert_identical(persontime.run(keys, spark=spark), persontime.run(keys))


def test_an_export_has_the_same_rows(spark, study, tmp_path):
    keys = with_sources(study, lambda path: {"data": pl.read_parquet(path)})
    here, there = (
        pl.read_parquet(persontime.export(keys, tmp_path / f"{n}.parquet", outcome="bleed", spark=on)).sort(
            "id", "start"
        )
        for n, on in enumerate([None, spark])
    )
    assert here.height > 600
    assert there.equals(here)


def test_dataframes_and_catalog_tables_are_read_by_the_same_rules(spark, small):
    def remote(name, rows):
        frame = spark.createDataFrame(rows.to_pandas()).repartition(2)
        frame.createOrReplaceTempView(name)
        return {"data": frame} if name == "people" else {"spark_table": name}

    found = persontime.run(small(remote), spark=spark)
    assert found["rates"].select("group", "events", "person_time").rows() == [("a", 30, 135.0), ("b", 10, 46.5)]
    assert_identical(found, persontime.run(small(local)))


def test_looking_ahead_gets_the_same_warning(spark, small, monkeypatch):
    monkeypatch.setattr(spark_sources, "CHUNK_ROWS", 2000)
    people = pl.DataFrame({"id": range(6000), "group": "a", "exit": [1.0 + n % 7 for n in range(6000)]})
    fills = pl.DataFrame({"id": range(0, 6000, 3), "filled": 0.75})

    def warnings(source):
        ever = {**source("fills", fills), "start": "CASE WHEN filled > 0 THEN 0 END", "end": "filled"}
        return persontime.check(small(source, people) | {"exposures": {"ever": ever}}).warnings

    [warning] = warnings(lambda name, rows: {"data": spark.createDataFrame(rows.to_pandas()).repartition(2)})
    assert warning.startswith('[exposures.ever] start uses "filled"')
    assert warnings(local) == [warning]


def test_impossible_records_get_the_same_message(spark, small):
    def remote(name, rows):
        return {"data": spark.createDataFrame(rows.to_pandas())} if name == "people" else {"data": rows}

    people = small.people.with_columns(exit=pl.when(pl.col("id").is_in([150, 170])).then(-1).otherwise(1), group=1)
    messages = []
    for source in (local, remote):
        with pytest.raises(persontime.StudyError, match=r"row 151.*before the entry.*2 rows") as refusal:
            persontime.run(small(source, people))
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]


def test_nobody_at_all_gives_empty_tables(spark, small):
    study = small(lambda name, rows: {"data": rows.clear()})
    assert_identical(persontime.run(study, spark=spark), persontime.run(study))


def test_an_unknown_catalog_table_is_named(spark, small):
    with pytest.raises(persontime.StudyError, match=r'\[persons\] spark_table: Spark cannot open "nowhere"'):
        persontime.run(small(lambda name, rows: {"spark_table": "nowhere"}), spark=spark)


def in_place_of_the_job(monkeypatch, job):
    # Spark pickles a module's function by its name, so replacing the function itself would not reach the executors.
    monkeypatch.setattr(
        runner, "partial", lambda own, *given: partial(job if own is runner._tally_all else own, *given)
    )


def test_an_executor_that_ends_in_the_middle_of_a_task_loses_nothing(spark, small, tmp_path, monkeypatch):
    wanted, marker, test_process = persontime.run(small(local)), str(tmp_path / "ended"), os.getpid()

    def ending_once(tally_all, jobs, batch):
        tallies = tally_all(jobs, batch)
        try:
            Path(marker).touch(exist_ok=False)
        except FileExistsError:
            return tallies
        ancestors = psutil.Process().parents()
        # Only the executor that runs this very task, in the cluster that this test started.
        assert test_process in [each.pid for each in ancestors]
        executor = next(each for each in ancestors if "CoarseGrainedExecutorBackend" in " ".join(each.cmdline()))
        Path(marker).write_text(str(executor.pid))
        executor.send_signal(signal.SIGKILL)
        os._exit(1)

    in_place_of_the_job(monkeypatch, partial(ending_once, runner._tally_all))
    found = persontime.run(small(local), spark=spark)
    assert not psutil.pid_exists(int(Path(marker).read_text()))
    assert_identical(found, wanted)


def test_the_command_line_takes_a_master(spark, tmp_path):
    (tmp_path / "people.csv").write_text("exit,ill\n1,1\n3,0\n")
    (tmp_path / "study.toml").write_text(
        'time.unit = "years"\npersons = { file = "people.csv", entry = 0, exit = "exit" }\n'
        'outcomes.ill = { where = "ill = 1", at = "exit" }\n'
    )
    assert command("run", tmp_path / "study.toml", "--no-report", "--spark", spark.sparkContext.master).code == 0
    assert pl.read_csv(tmp_path / "results/rates.csv")["rate"].item() == 250


def test_a_job_that_fails_on_the_executors_is_a_message(spark, small, monkeypatch):
    in_place_of_the_job(monkeypatch, lambda jobs, batch: __import__("not_installed_there"))
    with pytest.raises(
        persontime.StudyError, match=r"(?s)Spark could not finish: .*not_installed_there.*every executor"
    ):
        persontime.run(small(local), spark=spark)


def test_a_dataframe_whose_own_query_fails_is_a_message(spark, small):
    people = spark.range(3).selectExpr("id", "'a' AS group", "CAST(raise_error('no such day') AS DOUBLE) AS exit")
    with pytest.raises(persontime.StudyError, match=r"Spark could not finish: .*no such day"):
        persontime.run(small(lambda name, rows: {"data": people if name == "people" else rows}))


def test_a_join_that_repeats_a_column_is_a_message(spark, small):
    people = spark.range(3).selectExpr("id", "id + 1 AS id", "'a' AS group", "1 AS exit")
    with pytest.raises(persontime.StudyError, match=r"(?s)AMBIGUOUS_REFERENCE.*Check the query"):
        persontime.run(small(lambda name, rows: {"data": people if name == "people" else rows}))


@pytest.mark.parametrize(("version", "message"), [("3.4.1-amzn-2", "needs Spark 3.5"), ("3.5.0", "has stopped")])
def test_a_session_that_cannot_run_a_study_is_refused_at_once(small, version, message):
    with pytest.raises(persontime.StudyError, match=message):
        persontime.run(small(local), spark=SimpleNamespace(version=version, createDataFrame=None))
