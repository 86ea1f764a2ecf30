"""Changes the rules and the statistics, one operator or number at a time, and lists the changes that no test notices.

Run it with: python tools/mutation.py. It needs the `test` extra and mutmut 3.10, and Linux or macOS.

The mutants are mutmut's. Its own runner passes over decorated functions, which here are all kernels and properties.
This one swaps a function's code in memory, so no file changes and the libraries are imported once.
"""

import __future__

import argparse
import faulthandler
import importlib
import inspect
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import coverage
import hypothesis
import libcst as cst
import pytest
from _pytest.runner import runtestprotocol
from _pytest.warnings import catch_warnings_for_item
from libcst.metadata import MetadataWrapper, PositionProvider
from mutmut.mutation.mutators import mutation_operators

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "src" / "persontime"
COHORT = ("rules/*", "records/*", "ledger/*", "timeline")
FILES = sorted(
    {
        *PACKAGE.glob("engine/**/*.py"),
        *PACKAGE.glob("stats/*.py"),
        *(file for name in COHORT for file in PACKAGE.glob(f"cohort/{name}.py")),
    }
    - {PACKAGE / "engine/jit.py"}
)
TESTS = [f"tests/{area}" for area in ("engine", "cohort", "stats", "analyses")]
# Its other operators garble a text, drop an argument or put None for a value, which mostly just crashes.
OPERATORS = {"number", "name", "operator", "operator.unary", "assignment.augmented", "keyword", "if_expression"}


@dataclass(frozen=True)
class Mutant:
    file: Path
    path: tuple[str, ...]
    function: cst.FunctionDef
    lines: range
    line: int
    name: str
    old: cst.CSTNode
    new: cst.CSTNode

    @contextmanager
    def applied(self) -> Iterator[None]:
        module = importlib.import_module(".".join(self.file.relative_to(PACKAGE.parent).with_suffix("").parts))
        assert Path(module.__file__) == self.file, "another copy of the package was imported"
        live: Any = module
        for name in self.path:
            live = inspect.getattr_static(live, name)
        for wrapped in ("function", "func", "fget", "__wrapped__"):
            live = getattr(live, wrapped, live)
        source, made = text(self.function.deep_replace(self.old, self.new).with_changes(decorators=[])), {}
        exec(compile(source, "mutant", "exec", __future__.annotations.compiler_flag), vars(module), made)
        before = {part: getattr(live, part) for part in ("__code__", "__defaults__", "__kwdefaults__")}
        for part in before:
            setattr(live, part, getattr(made[self.path[-1]], part))
        forget(module)
        yield
        for part, value in before.items():
            setattr(live, part, value)
        forget(module)


def forget(module: Any) -> None:
    for value in vars(module).values():
        if hasattr(value, "cache_clear"):
            value.cache_clear()


def text(node: cst.CSTNode) -> str:
    return cst.Module([]).code_for_node(node)


def functions(scope: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], cst.FunctionDef]]:
    for node in scope.body:
        if isinstance(node, cst.FunctionDef):
            yield (*path, node.name.value), node
        elif isinstance(node, cst.ClassDef):
            yield from functions(node.body, (*path, node.name.value))


def nodes(node: cst.CSTNode) -> Iterator[cst.CSTNode]:
    if not isinstance(node, cst.Annotation | cst.Decorator):
        yield node
        for child in node.children:
            yield from nodes(child)


def mutants(file: Path) -> Iterator[Mutant]:
    tree = MetadataWrapper(cst.parse_module(file.read_text(encoding="utf-8")))
    places = tree.resolve(PositionProvider)
    operators = [(kind, mutate) for kind, name, mutate in mutation_operators if name in OPERATORS]
    for path, function in functions(tree.module):
        lines = range(places[function].start.line, places[function].end.line + 1)
        for old in nodes(function):
            for new in (new for kind, mutate in operators if isinstance(old, kind) for new in mutate(old)):
                at = places[old].start
                change = " ".join(f"{text(old)} -> {text(new)}".split())
                name = f"{file.relative_to(PACKAGE).as_posix()}:{at.line}:{at.column + 1} {change}"
                yield Mutant(file, path, function, lines, at.line, name, old, new)


class Hang(BaseException):
    """Not an Exception, so that the code under test does not catch it."""


def hang(*_: object) -> None:
    raise Hang


def passes(test: pytest.Item, seconds: float) -> bool:
    """A test that hangs fails. If it cannot be interrupted, the process ends, and `main` starts another."""
    # Describing a failure takes longer than most tests do.
    test._repr_failure_py = lambda *_, **__: ""
    faulthandler.dump_traceback_later(3 * seconds + 5, exit=True)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        with catch_warnings_for_item(test.config, test.ihook, "runtest", test):
            return not any(report.failed for report in runtestprotocol(test, log=False))
    except Hang:
        return False
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        faulthandler.cancel_dump_traceback_later()
        test._report_sections.clear()


def verdicts(folder: Path) -> dict[str, str | None]:
    """For each mutant that was run, the test that killed it, or None."""
    log = folder / "verdicts.jsonl"
    return dict(map(json.loads, log.read_text().splitlines())) if log.exists() else {}


class Runner:
    """A pytest plugin that runs, for each mutant, the tests that reach its line, until one fails."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options

    def survey(self, tests: dict[str, pytest.Item]) -> dict[str, Any]:
        """The seconds that each test takes, and the lines that it reaches."""
        saved = self.options.out / "tests.json"
        known = json.loads(saved.read_text()) if saved.exists() else {}
        tracer = coverage.Coverage(data_file=None, include=[str(file) for file in FILES])
        with tracer.collect():
            for name in [name for name in tests if name not in known]:
                tracer.switch_context(name)
                began = time.process_time()
                if passes(tests[name], 120):
                    known[name] = time.process_time() - began, {}
                else:
                    print(f"\nLeft out, as it fails with no mutant: {name}", flush=True)
        data = tracer.get_data()
        for file in data.measured_files():
            for line, names in data.contexts_by_lineno(file).items():
                for name in known.keys() & names:
                    known[name][1].setdefault(file, []).append(line)
        saved.write_text(json.dumps(known))
        return known

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        options, tests = self.options, {test.nodeid: test for test in session.items}
        if session.testsfailed:
            pytest.exit("the tests cannot be collected", pytest.ExitCode.USAGE_ERROR)
        known, reaching, done = self.survey(tests), defaultdict(set), verdicts(options.out)
        for name in tests.keys() & known:
            for file, lines in known[name][1].items():
                for line in lines:
                    reaching[Path(file), line].add(name)
        every = [mutant for file in FILES if options.only in file.as_posix() for mutant in mutants(file)]
        print(f"\n{len(every)} mutants generated", flush=True)
        random.Random(options.seed).shuffle(every)
        kills: dict[Any, Counter[str | None]] = defaultdict(Counter)
        for mutant in every[: options.sample]:
            near, far = kills[mutant.function], kills[mutant.file]
            if mutant.name not in done:
                names = reaching[mutant.file, mutant.line] or {
                    name for line in mutant.lines for name in reaching[mutant.file, line]
                }
                # The tests that have killed most in this function and file, for their cost, go first.
                order = sorted(names, key=lambda name: (known[name][0] / (1 + 9 * near[name] + far[name]), name))
                done[mutant.name] = self.killer(mutant, [(tests[name], known[name][0]) for name in order])
            near[done[mutant.name]] += 1
            far[done[mutant.name]] += 1
        return True

    def killer(self, mutant: Mutant, tests: list[tuple[pytest.Item, float]]) -> str | None:
        killer, began = None, time.process_time()
        with mutant.applied():
            self.record(mutant, "a crash or a hang")
            for test, seconds in tests:
                if not passes(test, 3 * seconds + 0.5):
                    killer = test.nodeid
                if killer or time.process_time() - began > self.options.seconds:
                    break
        self.record(mutant, killer)
        return killer

    def record(self, mutant: Mutant, killer: str | None) -> None:
        with (self.options.out / "verdicts.jsonl").open("a") as log:
            print(json.dumps([mutant.name, killer]), file=log)


def work(options: argparse.Namespace) -> int:
    # A late import must not pass for a hang.
    for library in ("scipy.stats", "scipy.interpolate"):
        importlib.import_module(library)
    # Only the main thread can be interrupted.
    importlib.import_module("persontime.cohort.resources").Resources.workers = 1
    signal.signal(signal.SIGPROF, hang)
    hypothesis.settings.register_profile("mutation", phases=[hypothesis.Phase.explicit, hypothesis.Phase.generate])
    hypothesis.settings.load_profile("mutation")
    # Simulations of coverage are slow, and see only gross errors.
    flags = ["-q", "--ignore-glob=*_coverage.py", "-p", "no:cacheprovider", "-p", "no:faulthandler", "-Wignore"]
    return pytest.main([*flags, *(str(ROOT / path) for path in options.tests)], [Runner(options)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", nargs="*", default=TESTS)
    parser.add_argument("--only", default="", help="mutate only the files whose path holds this")
    parser.add_argument("--sample", type=int, help="run only so many mutants, drawn at random")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=30, help="CPU time after which a mutant has survived")
    parser.add_argument("--out", type=Path, help="a folder that keeps the verdicts, and from which a run resumes")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.worker:
        sys.exit(work(options))
    options.out = options.out or Path(tempfile.mkdtemp(prefix="mutation-"))
    options.out.mkdir(parents=True, exist_ok=True)
    os.environ |= dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    os.environ |= {"PERSONTIME_JIT": "never", "PYTHONPATH": str(PACKAGE.parent)}
    found = verdicts(options.out)
    while subprocess.run([sys.executable, __file__, *sys.argv[1:], "--worker", "--out", options.out]).returncode:
        if found == (found := verdicts(options.out)):
            sys.exit("The run stopped, and not because of a mutant.")
    found = verdicts(options.out)
    survivors = sorted(name for name, killer in found.items() if killer is None)
    print(*survivors, f"{len(found)} run, {len(found) - len(survivors)} killed, {len(survivors)} survived", sep="\n")


if __name__ == "__main__":
    main()
