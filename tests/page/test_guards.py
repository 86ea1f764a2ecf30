"""The page holds patient data. These tests ask the page itself, at the address that it printed."""

import signal
import sys
import time
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import psutil
import pytest
from support.command import persontime

from persontime.errors import StudyError
from persontime.page.preview import preview
from persontime.page.workspace import Workspace

ROWS = "id,entry,exit,died\nSECRET1,2020-01-01,2020-12-31,\nSECRET2,2020-01-01,2020-06-30,2020-06-30\n"
STUDY = '[persons]\nfile = "p.csv"\nid = "id"\nentry = "entry"\nexit = "exit"\n[outcomes.death]\nat = "died"\n'


def ask(server, path="", body=None, **headers):
    """The status and the text of the answer. A path that begins with a slash leaves out the token."""
    address = urlsplit(server.address)
    if isinstance(body, dict):
        body, headers["Content-Type"] = urlencode(body), "application/x-www-form-urlencoded"
    headers = {"Origin": f"http://{address.netloc}"} | headers
    connection = HTTPConnection(address.netloc)
    sent = {name: value for name, value in headers.items() if value is not None}
    connection.request("GET" if body is None else "POST", path if path[:1] == "/" else address.path + path, body, sent)
    with connection.getresponse() as answer:
        found = answer.status, answer.read().decode()
    connection.close()
    return found


def test_the_page_answers_only_its_own_user_on_this_machine(start, folder):
    (folder / "p.csv").write_text(ROWS)
    server = start("p.csv")
    assert "SECRET1" in ask(server)[1]
    listening = psutil.Process(server.process.pid).net_connections()
    assert {each.laddr.ip for each in listening if each.status == "LISTEN"} == {"127.0.0.1"}
    refused = [
        ask(server, "/"),
        ask(server, "/wrong/"),
        ask(server, "/static/forms.js"),
        ask(server, Host="elsewhere.example", Origin=None),
        ask(server, Origin="http://elsewhere.example"),
        ask(server, body={"action": "save", "value": "x"}, Origin="null"),
        ask(server, body={"action": "save", "value": "x"}, Origin=None),
    ]
    assert [status for status, _ in refused] == [403] * 7
    assert not (folder / "x.toml").exists()
    assert ask(server, "results/..%2F..%2Fp.csv")[0] == 404
    assert urlsplit(start().address).path != urlsplit(server.address).path


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_uploads_are_private_and_are_removed_on_exit(start, folder, stop):
    server = start()
    assert "SECRET1" in ask(server, "upload?name=p.csv", ROWS)[1]
    (upload,) = folder.rglob("p.csv")
    assert upload.parent.stat().st_mode & 0o077 == 0
    server.process.send_signal(getattr(signal, stop))
    server.process.wait(30)
    assert list(folder.iterdir()) == []


def test_an_upload_is_refused_for_its_size_or_its_name(start, folder):
    server = start()
    status, said = ask(server, "upload?name=big.csv", "", **{"Content-Length": "200000001"})
    assert (status, said[:32]) == (413, "An upload can be at most 200 MB.")
    for name in ("..%2F..%2Fout.csv", ".hidden", "study.toml"):
        status, said = ask(server, f"upload?name={name}", ROWS)
        assert status == 400
        assert "None" not in said
    assert [file for file in folder.parent.rglob("*") if file.is_file()] == []


@pytest.fixture
def space(folder):
    (folder / "p.csv").write_text(ROWS)
    (folder.parent / "outside.csv").write_text(ROWS)
    (folder / "link.csv").symlink_to(folder.parent / "outside.csv")
    yield (space := Workspace(folder, None))
    space.close()


@pytest.mark.parametrize(
    "keys",
    [
        *(f'[censor.x]\nat = "exit"\nfile = "{file}"' for file in ("../outside.csv", "link.csv", "l*.csv", ".", "~/a")),
        'where = "id IN x"\ncode_lists.x = "../outside.csv"',
        '[covariates.x]\nfile = "p.csv"\nat = "exit"\ncode = "id"\ncodes = ["charlson_icd9", "../outside.csv"]',
        '[analyses.x]\nkind = "standardize"\nover = "id"\nstandard = { file = "../outside.csv", weight = "id" }',
    ],
)
def test_a_study_reads_nothing_outside_the_folder(space, keys):
    space.write(STUDY + keys)
    assert "outside the folder" in preview(space.working_copy(), [], space.resources).error
    assert space.folder.data_files() == ["p.csv"]


def test_nor_does_its_run(space):
    space.write('[omop]\nfolder = ".."')
    space.start()
    while space.run.is_running():
        time.sleep(0.1)
    assert "outside the folder" in space.run.error


def test_a_study_reaches_no_database(space):
    space.write(STUDY + '[pause.x]\ndatabase = "sqlite:///p.db"')
    with pytest.raises(StudyError, match="reads only files"):
        space.start()


def test_nothing_is_saved_outside_the_folder(space, folder):
    (folder / "away.toml").symlink_to(folder.parent / "away.toml")
    for name in ("../study", "away"):
        with pytest.raises(StudyError, match=r"cannot name a file|outside the folder"):
            space.save(name, replace=True)
    assert list(folder.parent.glob("*.toml")) == []


def test_no_file_is_replaced_unasked(space, folder):
    (folder / "study.toml").write_text("# Mine")
    space.folder.new_upload("p.csv").write_text(ROWS.replace("SECRET", "NEW"))
    space.write(STUDY)
    assert space.save("study", replace=False) == ["study.toml", "p.csv"]
    assert ((folder / "study.toml").read_text(), (folder / "p.csv").read_text()) == ("# Mine", ROWS)
    assert space.save("study", replace=True) == []
    assert (folder / "study.toml").read_text() == STUDY
    assert "NEW1" in (folder / "p.csv").read_text()


@pytest.mark.parametrize(("file", "said"), [("nosuch.csv", "There is no file"), ("../outside.csv", "outside the")])
def test_the_command_refuses_a_file_that_the_page_cannot_use(folder, monkeypatch, file, said):
    (folder.parent / "outside.csv").write_text(ROWS)
    monkeypatch.chdir(folder)
    done = persontime("open", file, "--no-browser")
    assert done.code == 2
    assert said in done.err
    assert list(folder.iterdir()) == []
