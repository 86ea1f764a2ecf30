"""Compiling happens once, says so, and needs no writable install."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import persontime

SCRIPT = (
    "import numpy as np, persontime.cohort.batch; from persontime.engine.spans import Spans; "
    "print(Spans.one_each(3, 0, 7).amount.ticks)"
)
SAID = "Compiling the engine"


def start(cache, **more):
    settings = os.environ | {"PERSONTIME_JIT": "always", "PERSONTIME_CACHE": str(cache), **more}
    return subprocess.Popen([sys.executable, "-B", "-c", SCRIPT], env=settings, text=True, stdout=-1, stderr=-1)


def test_two_processes_may_start_together_and_a_third_compiles_nothing_and_none_writes_to_the_install(tmp_path):
    install = tmp_path / "site" / "persontime"
    shutil.copytree(Path(persontime.__file__).parent, install, ignore=shutil.ignore_patterns("__pycache__"))
    before, settings = sorted(install.rglob("*")), {"PYTHONPATH": str(install.parent)}
    together = [start(tmp_path / "cache", **settings) for _ in range(2)]
    answers = [process.communicate() for process in together]
    assert [out for out, _ in answers] == ["21\n", "21\n"]
    assert all(said.count(SAID) == 1 for _, said in answers)
    assert start(tmp_path / "cache", **settings).communicate() == ("21\n", "")
    assert sorted(install.rglob("*")) == before


def test_with_nowhere_to_keep_the_compiled_code_it_still_runs_and_says_what_to_set(tmp_path):
    (tmp_path / "file").touch()
    out, said = start(tmp_path / "file" / "cache").communicate()
    assert out == "21\n"
    assert "set PERSONTIME_CACHE" in said
