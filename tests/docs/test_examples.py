"""Runs every example in the manual, page by page, each in an empty folder.

A fence with title="NAME" is written to that file. A python fence is executed, and a text fence right after it
must be in its output. In a console fence each `$ persontime` line is run, and the lines below must be in its output.
"""

import logging
import re
import shlex
from pathlib import Path

import pytest
from support.command import persontime

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def has_examples(page):
    if page.name == "contributing.md":
        # Its example changes the source, so test_contributing.py runs it on a copy.
        return False
    return any(fence[1] in ("python", "console") for fence in FENCE.finditer(page.read_text(encoding="utf-8")))


def assert_shown(shown, output):
    rest = " ".join(output.split())
    for line in shown.splitlines():
        for part in (" ".join(part.split()) for part in line.split("...")):
            assert part in rest, f"The page shows {part!r}, but the output is:\n{output}"


def run_console(text):
    for block in re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, _, shown = block.partition("\n")
        program, *arguments = shlex.split(command)
        assert program == "persontime", f"Only persontime is run from a console fence. Put {program} in an sh fence."
        done = persontime(*arguments)
        assert done.code == (2 if "Error:" in shown else 0), done.err
        assert_shown(shown, done.out + done.err)


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_examples_of_a_page_run_and_print_what_it_shows(page, tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    caplog.set_level(logging.WARNING)
    namespace, output = {}, None
    for language, title, text in FENCE.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(text, encoding="utf-8")
        elif language == "console":
            run_console(text)
        elif language == "text" and output is not None:
            assert_shown(text, output)
        output = None
        if language == "python" and not title:
            exec(compile(text, page.name, "exec"), namespace)
            output = capsys.readouterr().out + "\n".join(caplog.messages)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_links_of_a_page_lead_to_files(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
