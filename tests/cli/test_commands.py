import json
import subprocess
import sys

import polars as pl
import pytest
from support.command import persontime as command

import persontime
from persontime.cli import console


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "people.csv").write_text("months,ill\n6,1\n18,0\n")
    (tmp_path / "study.toml").write_text(
        'time.unit = "months"\npersons = { file = "people.csv", entry = 0, exit = "months" }\n'
        'outcomes.ill = { where = "ill = 1", at = "months" }\n'
    )
    return tmp_path / "study.toml"


def test_run_prints_rates_with_units_and_writes_tables_a_manifest_and_a_report(study, tmp_path):
    done = command("run", study, "--out", "out")
    assert done.code == 0
    assert "500 per 1,000 person-years" in done.out
    assert "The results are in out" in done.err
    assert {file.name for file in (tmp_path / "out").iterdir()} == {
        "rates.csv",
        "ledger.csv",
        "manifest.json",
        "report.html",
    }


def test_the_command_and_the_function_write_the_same_tables(study, tmp_path):
    command("run", study, "--no-report")
    persontime.run(study).write("other")
    assert not (tmp_path / "results/report.html").exists()
    for name in ("rates.csv", "ledger.csv"):
        assert (tmp_path / "results" / name).read_bytes() == (tmp_path / "other" / name).read_bytes()


def test_check_prints_the_ledger_and_writes_nothing(study, tmp_path):
    done = command("check", study)
    assert (done.code, "at_risk" in done.out, "rates" in done.out) == (0, True, False)
    assert {file.name for file in tmp_path.iterdir()} == {"people.csv", "study.toml"}


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["run", "nowhere.toml"], "nowhere.toml"),
        (["run", "people.csv"], "people.csv"),
        (["run", "study.toml", "--out", "people.csv"], "is a file"),
        (["run", "study.toml", "--memory", "4"], "with its unit"),
        (["run", "study.toml", "--spill-to", "nowhere"], "no folder nowhere"),
        (["run", "study.toml", "--threads", "0"], "--threads"),
        (["demo", "stanford"], 'Did you mean "stanford-heart"?'),
        (["rn"], "run"),
    ],
)
def test_a_users_mistake_is_a_message_on_stderr_and_exit_2(study, arguments, said):
    done = command(*arguments)
    assert (done.code, done.out) == (2, "")
    assert said in done.err


def test_the_demo_gives_the_stanford_deaths(tmp_path):
    assert command("demo").code == 0
    rates = pl.read_csv(tmp_path / "stanford-heart/results/rates.csv")
    # As R's table(jasa$transplant, jasa$fustat).
    assert rates.select("transplant", "events").rows() == [("unexposed", 30), ("exposed", 45)]


def test_the_demo_keeps_a_study_that_was_edited(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/study.toml").write_text("# mine")
    assert command("demo", "--out", "mine").code == 2
    assert [file.read_text() for file in (tmp_path / "mine").iterdir()] == ["# mine"]


def test_the_schema_describes_the_keys():
    schema = json.loads(command("schema").out)
    assert "clean_window" in schema["$defs"]["Outcome"]["properties"]
    assert schema["additionalProperties"] is False


def test_the_version():
    assert command("--version").out == f"persontime {persontime.__version__}\n"


def imported_by(*arguments):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from persontime.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


def test_help_waits_for_no_heavy_library():
    assert imported_by("--help") & {"polars", "numpy", "numba", "scipy", "sqlglot"} == set()


def test_a_small_study_imports_no_library_that_it_does_not_need(study, monkeypatch):
    monkeypatch.delenv("PERSONTIME_JIT", raising=False)
    imported = imported_by("run", str(study), "--no-report")
    assert "polars" in imported
    assert imported & {"numba", "pandas", "matplotlib", "statsmodels", "scipy.stats"} == set()


def test_long_work_shows_its_stage_and_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr(console.time, "monotonic", iter([0, 0, 1, 30]).__next__)
    with console.progress() as shown:
        for done in (0, 1, 20):
            shown("Counting", done, 80)
    monkeypatch.undo()
    assert capsys.readouterr().err == "Counting: 25%, about 1:30 left\n"
