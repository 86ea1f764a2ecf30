"""The claims study from CSV files as a user runs it: the whole command, with imports and the report."""

import shutil
import sys
from pathlib import Path

import tomlkit

from benchmarks import claims, data
from benchmarks.measure import PROGRAM, Measured, against_base, command, in_turns

_POLARS = """
import pathlib, sys, polars as pl
files = pathlib.Path(sys.argv[1]).glob("*.parquet")
tables = [pl.read_csv(file.with_suffix(".csv"), schema=pl.read_parquet_schema(file)) for file in files]
"""


def measure(folder: Path, scale: float) -> None:
    """Prints the ratios."""
    persons = int(5_000_000 * scale)
    files, cache = data.as_csv(data.claims(folder, persons)), folder / "cache"
    study, edited = (_study_file(files, name, grace) for name, grace in (("study", 14), ("edited", 30)))
    storing = command(PROGRAM, "run", study, "--out", folder / "stored", "--cache", cache)

    def first_run() -> Measured:
        shutil.rmtree(cache, ignore_errors=True)
        return storing()

    # So that nothing is compiled while it is timed.
    command(PROGRAM, "check", study)()
    polars, run, explain, first, second, explain_again = in_turns(
        command(sys.executable, "-c", _POLARS, files),
        command(PROGRAM, "run", study, "--out", folder / "plain"),
        command(PROGRAM, "explain", study, "--person", 1),
        first_run,
        command(PROGRAM, "run", edited, "--out", folder / "edited", "--cache", cache),
        command(PROGRAM, "explain", edited, "--person", 1, "--cache", cache),
    )
    if (folder / "plain/rates.csv").read_bytes() != (folder / "stored/rates.csv").read_bytes():
        raise SystemExit("The rates differ with a cache.")
    against_base(f"`run` on claims in CSV, {persons:,} persons, against Polars' typed read", run, polars, 2.5)
    against_base("`explain` for one of them, against the same", explain, polars, 1.5)
    against_base("The same from a cache", explain_again, polars)
    against_base("A second run after an edit, against the first, both with a cache", second, first, 0.4)
    against_base("The same, against a run without a cache", second, run)


def _study_file(folder: Path, name: str, grace: int) -> Path:
    keys = claims.study(Path(), form="csv")
    keys["exposures"]["drug"]["grace"] = f"{grace} days"
    for section in (keys["persons"], keys["observation"], keys["outcomes"]["illness"], keys["exposures"]["drug"]):
        section["file"] = str(section["file"])
    (file := folder / f"{name}.toml").write_text(tomlkit.dumps(keys), encoding="utf-8")
    return file
