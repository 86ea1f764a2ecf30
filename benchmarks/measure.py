"""Runs each contender in a process of its own, and compares their answers, times and memory."""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

PEERS = Path(__file__).with_name("peers")
PROGRAM = Path(sys.executable).with_name("persontime")
ROUNDS = int(os.environ.get("BENCHMARK_ROUNDS", "3"))
# A child starts with its parent's peak memory, so a small process in between does the measuring.
_WATCH = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
# The events and person-years of each cell, by its levels as text.
Answer = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Measured:
    """One run. `seconds` is what the contender timed, or else the whole process."""

    seconds: float
    peak_bytes: int = 0
    answer: Answer = field(default_factory=dict)


Contender = Callable[[], Measured]
Runs = list[Measured]


def command(*arguments: object, env: dict[str, str] | None = None) -> Contender:
    """A program. It may print, as its last line, JSON with its `seconds` and its `cells`."""

    def run() -> Measured:
        watched = [sys.executable, "-S", "-c", _WATCH, *map(str, arguments)]
        done = subprocess.run(watched, env=os.environ | (env or {}), capture_output=True, text=True, check=False)
        if done.returncode:
            raise SystemExit(f"{arguments} failed:\n{done.stderr[-2000:]}")
        *_, last, watch = ["", *done.stdout.splitlines()]
        said = json.loads(last) if last.startswith("{") else {}
        cells = {"|".join(map(str, keys)): (events, years) for *keys, events, years in said.get("cells", [])}
        seconds, peak = map(float, watch.split())
        return Measured(said.get("seconds", seconds), int(peak) * (1 if sys.platform == "darwin" else 1024), cells)

    return run


def function(called: Callable[..., tuple[float, Sequence[Sequence[Any]]]], *arguments: object) -> Contender:
    """A module's function, which returns its seconds and its cells: levels, events and person-years."""
    script = (
        f"import json; from {called.__module__} import {called.__name__} as called; "
        f"seconds, cells = called(*{arguments!r}); print(json.dumps({{'seconds': seconds, 'cells': cells}}))"
    )
    return command(sys.executable, "-c", script)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """How long something took, and what it gave."""
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def here(work: Callable[[], object]) -> Contender:
    """Something that is timed in this process."""
    return lambda: Measured(timed(work)[0])


def in_turns(*contenders: Contender, rounds: int = ROUNDS) -> list[Runs]:
    """The runs of each. They alternate, so that a busy spell of the machine slows all alike."""
    return [list(runs) for runs in zip(*([run() for run in contenders] for _ in range(rounds)), strict=True)]


def require_agreement(ours: Answer, theirs: Answer, peer: str) -> None:
    """Stops unless every cell has the same events and time."""
    if not ours:
        raise SystemExit(f"There is no answer to compare with that of {peer}.")
    for cell in ours.keys() | theirs.keys():
        a, b = ours.get(cell, (0, 0)), theirs.get(cell, (0, 0))
        if a[0] != b[0] or not math.isclose(a[1], b[1], rel_tol=1e-7, abs_tol=1e-6):
            raise SystemExit(f"{peer} disagrees in cell {cell}: {b}, against our {a}.")


def against_peer(task: str, peer: str, ours: Runs, theirs: Runs, target: float | None = None) -> None:
    """Checks any answers, and prints how many times faster we are."""
    if theirs[0].answer:
        require_agreement(ours[0].answer, theirs[0].answer, peer)
    ratio, said = _ratio(theirs, ours)
    verdict = "" if target is None else f"at least {target:g}: {'met' if ratio >= target else 'MISSED'}"
    row(f"{task}, against {peer}", ours, theirs, f"{said} times faster", verdict)


def against_base(task: str, ours: Runs, base: Runs, most: float | None = None) -> None:
    """Prints how many times as long something takes."""
    ratio, said = _ratio(ours, base)
    verdict = "" if most is None else f"at most {most:g}: {'met' if ratio <= most else 'MISSED'}"
    row(task, ours, base, f"{said} times as long", verdict)


def row(task: str, ours: Runs, other: Runs, ratio: str, verdict: str) -> None:
    """Prints a row of a Markdown table."""
    print(f"| {task} | {_summary(ours)} | {_summary(other)} | {ratio} | {verdict} |", flush=True)


def _ratio(above: Runs, below: Runs) -> tuple[float, str]:
    """The median of the rounds' ratios, and that with its range as text."""
    ratios = [one.seconds / other.seconds for one, other in zip(above, below, strict=True)]
    middle = median(ratios)
    places = 2 if middle < 1 else 1 if middle < 20 else 0
    return middle, f"{middle:.{places}f} ({min(ratios):.{places}f} to {max(ratios):.{places}f})"


def _summary(runs: Runs) -> str:
    peak = max(run.peak_bytes for run in runs)
    return f"{median(run.seconds for run in runs):.2f} s" + (f", {peak / 1e9:.2f} GB" if peak else "")
