"""Follows the contributor's page as it is written, in a copy of the source."""

import os
import re
import shutil
import subprocess
import sys
from base64 import b64decode
from pathlib import Path

import polars as pl
import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
FILES = re.findall(r'^```(\w+) title="([^"]+)"\n(.*?)^```$', PAGE, re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copy")
    shutil.copytree(ROOT / "src" / "persontime", folder / "src" / "persontime")
    for language, name, text in FILES:
        path = folder / name
        if language == "diff":
            before, added = (line[1:] for line in text.splitlines(keepends=True))
            text = path.read_text(encoding="utf-8").replace(before, before + added, 1)
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return folder


def python(copy, *arguments):
    environment = os.environ | {"PYTHONPATH": str(copy / "src"), "PYTHONUTF8": "1"}
    done = subprocess.run([sys.executable, *arguments], cwd=copy, env=environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    return " ".join(done.stdout.decode().split())


def test_a_kind_has_two_lines_outside_its_folder():
    outside = [text for _, name, text in FILES if name.startswith("src/") and "/time_at_risk/" not in name]
    assert [[line[0] for line in text.splitlines()] for text in outside] == [[" ", "+"], [" ", "+"]]


def test_its_sentence_plot_and_method_are_in_the_report(copy):
    command, shown = re.search(r"^```console\n\$ (.*?)\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL).groups()
    sentence = " ".join(shown.split())
    assert sentence in python(copy, "-m", *command.split())
    assert pl.read_csv(copy / "results" / "mean.csv")["mean"].to_list() == [9 / 3, 18 / 3, 9 / 1]
    report = (copy / "results" / "report.html").read_text(encoding="utf-8")
    assert sentence in report
    assert "the person-time divided by the persons who had any" in report
    plot, _design = re.findall(r'<img src="data:image/svg\+xml;base64,([^"]+)"', report)
    assert b"Mean time at risk (years)" in b64decode(plot)


def test_it_is_protected_and_has_a_name_in_python(copy):
    study = (copy / "study.toml").read_text(encoding="utf-8") + "[disclosure]\nmin_persons = 3\nmin_events = 1\n"
    (copy / "hidden.toml").write_text(study, encoding="utf-8")
    (copy / "rounded.toml").write_text(study + "round_to = 5\n", encoding="utf-8")
    script = """
import persontime
persontime.TimeAtRisk(by="town")
for name in ("hidden", "rounded"):
    persontime.run(f"{name}.toml")["mean"].write_csv(f"{name}.csv")
"""
    python(copy, "-c", script)
    hidden, rounded = (pl.read_csv(copy / f"{name}.csv") for name in ("hidden", "rounded"))
    # Cedar has one person. The ledger's total would give that away, unless another town were hidden too.
    assert hidden.filter(town="Cedar").select("persons", "person_time", "mean").row(0) == (None, None, None)
    assert hidden["persons"].drop_nulls().to_list() == [3]
    assert set(rounded["persons"]) == {5, None}
    assert rounded["mean"].is_null().all()
