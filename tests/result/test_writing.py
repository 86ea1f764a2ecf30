"""Whatever happens while a result is written, the folder opens as the earlier result or as the new one."""

import errno
import itertools
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.results import files_in, small_study

import persontime
from persontime import StudyError
from persontime.filesystem import exchange
from persontime.result import folder as folders

posix = pytest.mark.skipif(os.name != "posix", reason="needs the signals, limits and modes of POSIX")
LAYOUTS = ["absent", "ours", "shared", "only foreign", "no exchange"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Two results that share the name ledger.csv and differ in their other file."""
    folder = tmp_path_factory.mktemp("study")
    earlier = persontime.run(small_study(folder, name="earlier"))
    study = small_study(folder, name="later")
    (folder / "persons.csv").write_text("sex,left,fell\nF,9,1\n")
    return earlier, persontime.run(study)


def prepared(parent, layout, earlier, monkeypatch):
    out = parent / "out"
    parent.mkdir(exist_ok=True)
    if layout in ("ours", "shared", "no exchange"):
        earlier.write(out)
    if layout in ("shared", "only foreign"):
        out.mkdir(exist_ok=True)
        (out / "thesis.txt").write_text("mine")
    if layout == "no exchange":
        monkeypatch.setattr(folders, "exchange", lambda *_: False)
    return out


def opened(out):
    try:
        return persontime.load(out)
    except StudyError as error:
        assert "no result" in str(error) or "no folder" in str(error)
        return None


# Python audits each operation on a file, so the child can be killed before any one of them, again and again.
KILLER = """
import itertools, json, os, shutil, signal, sys
from pathlib import Path
from persontime.result import folder

template, source, layout = Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3]
files = {file.name: file.read_bytes() for file in source.iterdir()}
if layout == "no exchange":
    folder.exchange = lambda *_: False

def killed_at(step, work):
    if not (child := os.fork()):
        steps = itertools.count()
        def hook(event, _):
            if (event == "open" or event.startswith("os.")) and event != "os.kill" and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(hook)
        with folder.held(work / "out") as real:
            folder.put(real, files)
        os._exit(0)
    status = os.waitpid(child, 0)[1]
    assert status in (0, signal.SIGKILL)
    return bool(status)

for step in itertools.count():
    if not killed_at(step, shutil.copytree(template, template.with_name(f"killed-{step:03}"))):
        break
"""


@posix
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_run_killed_at_any_step_leaves_one_whole_result(layout, results, tmp_path, monkeypatch):
    earlier, later = results
    before = opened(prepared(tmp_path / "template", layout, earlier, monkeypatch))
    later.write(tmp_path / "source")
    subprocess.run([sys.executable, "-c", KILLER, tmp_path / "template", tmp_path / "source", layout], check=True)
    found = []
    for parent in sorted(tmp_path.glob("killed-*")):
        out = parent / "out"
        if (out / "manifest.json").exists():
            listed = json.loads((out / "manifest.json").read_text())["files"]
            assert {name: folders.digest((out / name).read_bytes()) for name in listed} == listed
        found.append(opened(out))
        later.write(out)
        assert [file.name for file in parent.iterdir()] == ["out"]
        mine = {"thesis.txt"} if layout in ("shared", "only foreign") else set()
        assert set(files_in(out)) == {"later.csv", "ledger.csv", "manifest.json"} | mine
    assert [result for result, _ in itertools.groupby(found)] == [before, later]


def test_where_folders_can_be_exchanged_the_result_is_never_away(results, tmp_path, monkeypatch):
    for name in "ab":
        (tmp_path / name).mkdir()
    if not exchange(tmp_path / "a", tmp_path / "b"):
        pytest.skip("needs a file system that can exchange two folders")
    out = results[0].write(tmp_path / "out")
    monkeypatch.setattr(Path, "rename", None)
    assert persontime.load(results[1].write(out)) == results[1]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("owner", "call", "error", "raised"),
    [
        (os, "fsync", OSError(errno.ENOSPC, "No space left on device"), StudyError),
        (Path, "rename", PermissionError(errno.EACCES, "The file is open in another program"), StudyError),
        (Path, "rename", KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_at_any_step_changes_nothing(layout, owner, call, error, raised, results, tmp_path, monkeypatch):
    out = prepared(tmp_path, layout, results[0], monkeypatch)
    before, real = (files_in(tmp_path), out.exists() and files_in(out)), getattr(owner, call)
    for step in itertools.count():
        calls = itertools.count()

        def failing(*arguments, step=step, calls=calls):
            if next(calls) == step:
                raise error
            return real(*arguments)

        monkeypatch.setattr(owner, call, failing)
        try:
            results[1].write(out)
            break
        except raised:
            assert (files_in(tmp_path), out.exists() and files_in(out)) == before
    assert persontime.load(out) == results[1]


@posix
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_full_disk_is_a_message_and_changes_nothing(layout, results, tmp_path, monkeypatch):
    import resource

    out = prepared(tmp_path, layout, results[0], monkeypatch)
    before = files_in(tmp_path), out.exists() and files_in(out)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # The tables fit, and the manifest does not.
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(StudyError, match=r"could not be written.*unchanged"):
            results[1].write(out)
        with pytest.raises(StudyError, match=r"could not be written.*unchanged"):
            results[1].report(tmp_path / "tables.xlsx")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (files_in(tmp_path), out.exists() and files_in(out)) == before


@pytest.mark.parametrize("layout", LAYOUTS)
def test_runs_at_once_take_turns_and_a_reader_sees_only_whole_results(layout, results, tmp_path, monkeypatch):
    out = prepared(tmp_path, layout, results[0], monkeypatch)

    def write_and_read(result):
        return [persontime.load(result.write(out)) for _ in range(5)]

    with ThreadPoolExecutor(4) as pool:
        seen = [result for each in pool.map(write_and_read, results * 2) for result in each]
    assert all(result in results for result in seen)
    assert len(set(files_in(out)) - {"thesis.txt"}) == 3
    assert list(files_in(tmp_path)) == ["out"]


def test_a_run_gives_up_on_a_folder_that_another_holds(results, tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "_PATIENCE_SECONDS", 0)
    out = results[0].write(tmp_path / "out")
    with folders.held(out), pytest.raises(StudyError, match="Another run is writing"):
        results[1].write(out)
    assert persontime.load(out) == results[0]


@pytest.mark.parametrize("name", ["later.csv", "LATER.CSV", "ledger.csv", "manifest.json"])
@pytest.mark.parametrize("layout", ["ours", "only foreign"])
def test_a_foreign_or_edited_file_is_never_replaced(name, layout, results, tmp_path, monkeypatch):
    out = prepared(tmp_path, layout, results[0], monkeypatch)
    (out / name).write_text("mine")
    before = files_in(out)
    with pytest.raises(StudyError, match=f"did not write.*{name}"):
        results[1].write(out)
    assert files_in(out) == before


def test_an_edited_table_that_is_not_in_the_way_is_kept(results, tmp_path):
    out = results[0].write(tmp_path / "out")
    (out / "earlier.csv").write_text("mine")
    (out / "figures").mkdir()
    assert persontime.load(results[1].write(out)) == results[1]
    assert {"earlier.csv": b"mine", "figures": None}.items() <= files_in(out).items()


def test_a_file_saved_into_the_folder_during_the_write_is_kept(results, tmp_path, monkeypatch):
    out, real = results[0].write(tmp_path / "out"), os.fsync
    monkeypatch.setattr(os, "fsync", lambda descriptor: ((out / "thesis.txt").write_text("mine"), real(descriptor)))
    assert persontime.load(results[1].write(out)) == results[1]
    assert (out / "thesis.txt").read_text() == "mine"


def test_a_manifest_cannot_have_files_outside_its_folder_removed(results, tmp_path):
    out = results[0].write(tmp_path / "out")
    (tmp_path / "thesis.txt").write_text("mine")
    manifest = json.loads((out / "manifest.json").read_text())
    manifest["files"]["../thesis.txt"] = folders.digest(b"mine")
    (out / "manifest.json").write_text(json.dumps(manifest))
    results[1].write(out)
    assert (tmp_path / "thesis.txt").exists()


def test_the_current_folder_stays_the_current_folder(results, tmp_path, monkeypatch):
    monkeypatch.chdir(results[0].write(tmp_path / "out"))
    results[1].write(".")
    assert set(files_in(".")) == {"later.csv", "ledger.csv", "manifest.json"}


@posix
def test_a_private_folder_stays_private_and_a_link_stays_a_link(results, tmp_path):
    results[0].write(tmp_path / "out").chmod(0o700)
    (tmp_path / "link").symlink_to("out")
    results[1].write(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "out").stat().st_mode & 0o777 == 0o700
    assert persontime.load(tmp_path / "out") == results[1]


@pytest.mark.parametrize("place", ["file", "file/below"])
def test_a_file_in_place_of_the_folder_is_refused(place, results, tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(StudyError, match="file"):
        results[0].write(tmp_path / place)
    assert files_in(tmp_path) == {"file": b"mine"}
