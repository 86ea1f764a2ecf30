import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import polars as pl
import pyreadstat
import pytest
from support.command import persontime as command
from support.everything import assert_identical, everything, with_sources

import persontime
from persontime.sources import reader
from persontime.sources.cache import entry, folder, grouping
from persontime.sources.spool import Spool

STUDY = """
[persons]
file = "persons.csv"
id = "id"
entry = "entry"
exit = "exit"

[outcomes.ill]
file = "events.csv"
at = "day"
"""
PERSONS = "id,entry,exit,sex\n2,2020-01-01,2020-01-10,F\n1,2020-01-01,2020-01-20,M\n"
EVENTS = "id,day,code\n2,2020-01-05,A\n1,2020-01-08,B\n"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX file modes and signals")


@pytest.fixture
def study(tmp_path):
    for name, text in {"persons.csv": PERSONS, "events.csv": EVENTS, "study.toml": STUDY}.items():
        (tmp_path / name).write_text(text)
    return tmp_path / "study.toml"


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def reads(monkeypatch):
    """The names of the files that are parsed."""
    names, scan_files = [], reader.scan_files
    monkeypatch.setattr(
        reader, "scan_files", lambda *given, **keys: names.append(given[1]) or scan_files(*given, **keys)
    )
    return names


def days(study, cache):
    return persontime.check(study, cache=cache).ledger.filter(rule="at_risk")["person_time"].item()


def test_later_runs_explain_and_export_parse_nothing(study, cache, reads, tmp_path):
    study.write_text(STUDY + 'where = "code <> \'C\'"\n[analyses.rates]\nby = ["sex"]\n')
    assert days(study, cache) == 5 + 8
    assert reads == ["persons.csv", "events.csv"]
    study.write_text(STUDY.replace("ill", "sick") + 'where = "code = \'A\'"\n[analyses.rates]\nby = ["sex"]\n')
    assert days(study, cache) == 5 + 20
    assert "2020-01-05" in command("explain", study, "--person", 2, "--cache", cache).out
    assert command("export", study, "--out", tmp_path / "rows.csv", "--cache", cache).code == 0
    assert pl.read_csv(tmp_path / "rows.csv").select("id", "stop").rows() == [(2, 5), (1, 20)]
    assert command("run", study, "--cache", cache, "--no-report").code == 0
    assert len(reads) == 2


def test_a_change_within_the_same_second_and_to_the_same_size_is_seen(study, cache):
    file = study.with_name("events.csv")
    before = file.stat()
    assert days(study, cache) == 5 + 8
    with file.open("r+") as stream:
        stream.write(EVENTS.replace("01-08", "01-09"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert days(study, cache) == 5 + 9
    assert len(list(cache.glob("*/*.table"))) == 2


def test_a_change_while_the_table_is_stored_stores_nothing(study, cache, monkeypatch):
    scan_files = reader.scan_files

    def meddling(*given, **keys):
        study.with_name("persons.csv").write_text(PERSONS.replace("01-10", "01-03"))
        return scan_files(*given, **keys)

    monkeypatch.setattr(reader, "scan_files", meddling)
    with pytest.raises(persontime.StudyError, match="changed while"):
        days(study, cache)
    assert [file.name for file in cache.glob("*/*")] == [".gitignore"]


def test_another_way_of_reading_and_a_new_file_of_a_pattern_are_seen(study, cache):
    study.write_text(STUDY.replace("events.csv", "events*.csv"))
    assert days(study, cache) == 5 + 8
    study.with_name("events2.csv").write_text("id,day,code\n1,2020-01-02,B\n")
    assert days(study, cache) == 5 + 2
    study.write_text(STUDY + "footer_lines = 1\n")
    assert days(study, cache) == 5 + 20


def test_a_column_is_added_when_a_study_first_names_it(study, cache, reads):
    days(study, cache)
    study.write_text(STUDY + '[analyses.rates]\nby = ["sex"]\n')
    assert persontime.run(study, cache=cache)["rates"].select("sex", "events").rows() == [("F", 1), ("M", 1)]
    study.write_text(STUDY)
    assert (days(study, cache), reads) == (13, ["persons.csv", "events.csv", "persons.csv"])


@pytest.mark.parametrize("damage", ["empty", "cut", "first byte", "a value", "summary", "end", "old"])
def test_a_damaged_or_old_entry_is_rebuilt(study, cache, reads, monkeypatch, damage):
    days(study, cache)
    for file in cache.glob("*/*.table"):
        content = bytearray(file.read_bytes())
        day = content.rfind((18262 + 7).to_bytes(4, "little"))
        day = day if day >= 0 else content.rfind((18262 + 9).to_bytes(4, "little"))
        if (place := {"first byte": 0, "a value": day, "summary": -40, "end": -10}.get(damage)) is not None:
            content[place] ^= 1
        file.write_bytes({"empty": b"", "cut": content[:-100]}.get(damage, content))
    if damage == "old":
        monkeypatch.setattr(folder, "_program", lambda: "another")
    assert [days(study, cache), days(study, cache)] == [13, 13]
    assert len(reads) == 4


@posix
def test_only_the_owner_can_read_it_and_what_others_can_write_is_not_trusted(study, cache, reads):
    mask = os.umask(0)
    try:
        days(study, cache)
    finally:
        os.umask(mask)
    assert {stat.S_IMODE(each.stat().st_mode) for each in (cache, *cache.iterdir())} == {0o700}
    for file in cache.glob("*/*.table"):
        file.chmod(0o666)
    assert (days(study, cache), len(reads)) == (13, 4)
    assert {stat.S_IMODE(file.stat().st_mode) for file in cache.glob("*/*")} == {0o600}


@posix
def test_a_run_that_is_killed_leaves_nothing_in_the_way(study, cache):
    kill = "from persontime.sources.cache import folder; folder.sha256_of = lambda path: os.kill(os.getpid(), 9)"
    script = f"import os, sys, persontime; {kill}; persontime.check(sys.argv[1], cache=sys.argv[2])"
    assert subprocess.run([sys.executable, "-c", script, study, cache], check=False).returncode == -9
    assert [stat.S_IMODE(file.stat().st_mode) for file in cache.glob("*/*.draft")] == [0o600]
    assert days(study, cache) == 13
    assert sorted(file.suffix for file in cache.glob("*/*")) == ["", ".table", ".table"]


def test_runs_at_once_store_each_table_once(study, cache, reads):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(days, [study] * 4, [cache] * 4)) == [13] * 4
    assert sorted(reads) == ["events.csv", "persons.csv"]


def test_a_full_disk_costs_only_time(study, cache, monkeypatch, caplog):
    def full(*given):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(entry._Checked, "write", full)
    assert days(study, cache) == 13
    assert "No space left on device" in caplog.messages[0]
    assert [file.name for file in cache.glob("*/*")] == [".gitignore"]


def test_a_file_is_no_folder(study):
    done = command("check", study, "--cache", study)
    assert (done.code, "cannot be used as a folder" in done.err, study.read_text()) == (2, True, STUDY)


def test_a_message_names_the_first_wrong_line_of_the_file(study, cache):
    study.with_name("events.csv").write_text("id,day\n2,01/02/2020\n1,03/01/2020\n")
    for _ in range(2):
        with pytest.raises(persontime.StudyError, match=r'"01/02/2020" \(line 2\)'):
            days(study, cache)


def test_a_column_that_is_not_stored_still_settles_a_number(study, cache):
    study.with_name("events.csv").write_text("id;day;n;other\n2;2020-01-05;1,500;2,5\n1;2020-01-08;3;1\n")
    study.write_text(STUDY + 'where = "n < 2"\n')
    assert [days(study, cache), days(study, cache)] == [5 + 20] * 2


def test_labels_and_fetched_columns_of_a_stata_file_are_as_without_it(study, cache):
    table = pd.read_csv(study.with_name("persons.csv")).assign(sex=[2, 1])
    labels = {"variable_value_labels": {"sex": {1: "man", 2: "woman"}}, "column_labels": {"sex": "Sex at birth"}}
    pyreadstat.write_dta(table, str(study.with_name("persons.dta")), **labels)
    for more in ("", '[analyses.rates]\nby = ["sex"]\n') * 2:
        study.write_text(STUDY.replace("persons.csv", "persons.dta") + more)
        cached, plain = persontime.run(study, cache=cache), persontime.run(study)
        assert_identical(cached, plain)
        assert str(cached) == str(plain)
    assert sorted(cached["rates"]["sex"]) == ["man", "woman"]


@pytest.mark.parametrize("ids", [[5, None, 3, 5, 9, 3, 1], [10**15, -7, None, 10**15], ["b", None, "a", "b"], []])
def test_grouping_sorts_by_id_and_keeps_the_order_of_each(monkeypatch, ids):
    monkeypatch.setattr(grouping, "_RANGE_BYTES", 1)
    rows = pl.DataFrame({"id": ids * 50}, schema={"id": pl.String if "a" in ids else pl.Int64}).with_row_index()
    found = [row for part in grouping.grouped(rows.lazy(), "id", 5, Spool(2000)) for row in part.rows()]
    assert found == sorted(rows.rows(), key=lambda row: row[1] or ("" if "a" in ids else 0))


def test_every_analysis_is_identical(tmp_path, cache):
    def as_csv(path):
        pl.read_parquet(path).sample(fraction=1, shuffle=True, seed=1).write_csv(file := path.with_suffix(".csv"))
        return {"file": file}

    study = with_sources(everything(tmp_path / "data"), as_csv)
    assert_identical(persontime.run(study, cache=cache), persontime.run(study))


def test_files_of_every_kind_give_the_same_tables_and_notes(shared, cache):
    studies = [study for study in shared.glob("file-cases/*/study.toml") if any(study.parent.glob("expected/*.csv"))]
    assert len(studies) > 10
    for study in studies:
        assert_identical(persontime.run(study, cache=cache), persontime.run(study))
