import os
import re
import stat
import tempfile

import polars as pl
import pytest
from support.command import persontime as command
from support.everything import assert_identical, everything, protected, with_members, with_sources

import persontime
from persontime.api.running import execute
from persontime.cohort.loading import partition
from persontime.cohort.resources import Resources

TINY = "300KB"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return everything(tmp_path_factory.mktemp("everything"))


@pytest.fixture(scope="module")
def in_memory(study):
    return persontime.run(study)


@pytest.fixture(scope="module")
def ledger_only(study):
    """The study with plain rates, for tests to which its analyses would add only time."""
    path = study.with_name("plain.toml")
    path.write_text(re.sub(r"(?ms)^\[(analyses|weights)[].].*?(?=^\[|\Z)", "", study.read_text()))
    return path


@pytest.fixture
def spill_files(monkeypatch):
    files, make = [], tempfile.TemporaryFile

    def recorded(**keys):
        file = make(**keys)
        files.extend([file] if keys.get("prefix") == "persontime-" else [])
        return file

    monkeypatch.setattr(tempfile, "TemporaryFile", recorded)
    return files


def test_every_analysis_is_identical_through_buckets_on_disk(study, in_memory, spill_files):
    assert_identical(persontime.run(study, memory="1MB"), in_memory)
    assert len(spill_files) == 1


@pytest.mark.parametrize("design", ["matched", "each_event"])
def test_every_analysis_of_members_is_identical_through_buckets_on_disk(study, design, spill_files):
    keys = with_members(with_sources(study, lambda path: {"file": path}), design)
    assert_identical(persontime.run(keys, memory="1MB"), persontime.run(keys), rounded=["risk"])
    assert len(spill_files) == 1


def test_members_are_protected_alike_through_buckets_on_disk(study, monkeypatch):
    keys = with_members(protected(study, monkeypatch), "matched")
    wanted = persontime.run(keys)
    assert_identical(persontime.run(keys, memory="1MB"), wanted)
    assert {name.partition("_")[0] for name in wanted} == {*keys["analyses"], "ledger"}


def test_the_same_counts_are_hidden_through_buckets_on_disk(study, monkeypatch, spill_files):
    keys = protected(study, monkeypatch)
    wanted = persontime.run(keys)
    assert_identical(persontime.run(keys, memory="1MB"), wanted)
    assert len(spill_files) == 1
    assert {name.partition("_")[0] for name in wanted} == {*keys["analyses"], "ledger"}


def test_a_study_that_fits_its_budget_never_touches_the_disk(study, spill_files):
    persontime.check(study, memory="4GB")
    assert spill_files == []


def test_persons_with_many_records_make_smaller_batches_and_the_same_tables(study, in_memory, monkeypatch):
    monkeypatch.setattr(partition, "BATCH_PERSONS", 400)
    monkeypatch.setattr(partition, "_BATCH_RECORDS", 4000)
    monkeypatch.setattr(partition, "_CHUNK_ROWS", 700)
    monkeypatch.setattr("persontime.cohort.executors.memory._LARGE", 20_000)
    monkeypatch.setattr("persontime.sources.spool.CHUNK_ROWS", 700)
    batches = []
    found = execute(study, Resources(2, lambda stage, done, total: batches.append(total * (stage == "Counting"))))
    assert max(batches) > 2
    assert_identical(found, in_memory)


@pytest.mark.parametrize("memory", [None, TINY])
def test_ids_that_are_text_in_one_file_and_numbers_in_another_find_each_other(ledger_only, in_memory, memory):
    def source(path):
        rows = pl.read_parquet(path)
        if path.stem != "persons":
            return {"data": rows}
        # One id that is no number makes the whole column text. That person is never observed.
        return {"data": pl.concat([rows.cast({"id": pl.String}), rows.head(1).with_columns(id=pl.lit("x"))])}

    assert persontime.check(with_sources(ledger_only, source), memory=memory).ledger.equals(in_memory.ledger)


def test_a_study_without_ids_gives_the_same_rates_from_disk(spill_files):
    people = pl.DataFrame({"months": [n % 24 + 1 for n in range(3000)], "ill": [n % 7 == 0 for n in range(3000)]})
    study = {
        "time": {"unit": "months"},
        "persons": {"data": people, "entry": 0, "exit": "months"},
        "outcomes": {"ill": {"where": "ill", "at": "months"}},
    }
    rates = persontime.run(study, memory=TINY)["rates"]
    assert rates.select("events", "person_time").row(0) == (429, 3000 * 12.5 / 12)
    assert spill_files


def test_impossible_records_get_the_same_message_from_disk(ledger_only):
    def source(path):
        rows = pl.read_parquet(path)
        return {"data": pl.concat([rows, rows[[5, 300, 301]]]) if path.stem == "persons" else rows}

    messages = []
    for memory in (None, TINY):
        with pytest.raises(persontime.StudyError, match=r"row 6.*repeated.*6 rows") as refusal:
            persontime.check(with_sources(ledger_only, source), memory=memory)
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX file modes")
@pytest.mark.parametrize("ending", [None, KeyboardInterrupt, persontime.StudyError])
def test_the_spill_file_is_private_and_gone_however_the_run_ends(ledger_only, tmp_path, spill_files, ending):
    seen = []

    def look(stage, done, total):
        if stage == "Counting":
            status = os.fstat(spill_files[0].fileno())
            seen.append((stat.S_IMODE(status.st_mode), status.st_size > 0, list(tmp_path.iterdir())))
            if ending:
                raise ending

    resources = Resources(progress=look, memory=TINY, spill_to=tmp_path)
    if ending:
        with pytest.raises(ending):
            execute(ledger_only, resources, ledger_only=True)
    else:
        execute(ledger_only, resources, ledger_only=True)
    assert seen[0] == (0o600, True, [])
    assert spill_files[0].closed


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")  # noqa: PTH110
def test_a_full_disk_is_a_message_that_names_the_folder_and_the_ways_out(ledger_only, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **keys: open("/dev/full", "r+b"))  # noqa: PTH123, SIM115
    done = command("check", ledger_only, "--memory", TINY, "--spill-to", tmp_path)
    assert done.code == 2
    assert f"{tmp_path} cannot hold the rest: No space left on device" in done.err
    assert "--spill-to" in done.err


@pytest.mark.parametrize(("text", "size"), [("4GB", 4 * 10**9), ("1.5 g", 15 * 10**8), ("512MiB", 2**29), (5000, 5000)])
def test_memory_is_an_amount_with_its_unit(text, size):
    assert Resources(memory=text).budget == size


@pytest.mark.parametrize("options", [{"memory": "4"}, {"memory": 4}, {"memory": "lots"}, {"threads": 0}])
def test_impossible_resources_are_refused_by_name(study, options):
    with pytest.raises(persontime.StudyError, match=f"^{next(iter(options))} must be"):
        persontime.run(study, **options)
