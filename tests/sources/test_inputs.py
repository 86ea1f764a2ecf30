"""A damaged or changing input stops the run with a message, and the earlier result stays whole."""

import gzip
import io

import polars as pl
import pytest
from support.command import persontime
from support.results import PERSONS, files_in, small_study

from persontime import run
from persontime.cohort.persons import PersonCohort

MANY = pl.DataFrame({"sex": ["F", "M"] * 5000, "left": range(1, 10_001), "fell": range(1, 10_001)})


def as_parquet(frame):
    frame.write_parquet(stream := io.BytesIO(), row_group_size=1000)
    return stream.getvalue()


WHOLE = {"many.parquet": as_parquet(MANY), "many.csv.gz": gzip.compress(MANY.write_csv().encode())}


def assert_refused(study, out, words):
    before = files_in(out)
    done = persontime("run", study, "--out", out)
    assert (done.code, done.out) == (2, "")
    assert words in done.err
    assert files_in(out) == before


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.parametrize("kept", [0, 3, 20, 10_000, -9, -4, -1])
def test_a_truncated_file_is_refused(name, kept, tmp_path):
    study = small_study(tmp_path, file=name)
    (tmp_path / name).write_bytes(WHOLE[name])
    out = run(study).write(tmp_path / "out")
    assert len(WHOLE[name][:kept]) < len(WHOLE[name])
    (tmp_path / name).write_bytes(WHOLE[name][:kept])
    assert_refused(study, out, name)


CHANGES = {
    "longer": lambda file: file.write_text(PERSONS + "M,7,2\n"),
    "as long": lambda file: file.write_text(PERSONS.replace("4", "7")),
    "cut short": lambda file: file.write_text(PERSONS[:17]),
    "removed": lambda file: file.unlink(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_an_input_that_changes_during_the_run_is_refused(change, tmp_path, monkeypatch):
    study, sweep = small_study(tmp_path), PersonCohort.account
    out = run(study).write(tmp_path / "out")

    def sweep_after_a_change(*arguments, **keys):
        CHANGES[change](tmp_path / "persons.csv")
        return sweep(*arguments, **keys)

    monkeypatch.setattr(PersonCohort, "account", sweep_after_a_change)
    assert_refused(study, out, "persons.csv changed while the study was running")
