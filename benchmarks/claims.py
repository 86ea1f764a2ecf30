"""A claims study from Parquet: enrollment, refills, repeated events, by exposure, age and year."""

import contextlib
from pathlib import Path
from typing import Any

import polars as pl

from benchmarks import data, ours
from benchmarks.measure import (
    PEERS,
    Contender,
    against_base,
    against_peer,
    command,
    function,
    in_turns,
    require_agreement,
    row,
    timed,
)

_BUDGET_GB = 4


def study(folder: Path, codes: int | None = None, form: str = "parquet") -> dict[str, Any]:
    """Every diagnosis as one outcome, or the first few codes as an outcome each."""
    illness = {"file": folder / f"diagnoses.{form}", "at": "day", "repeat": True, "clean_window": "30 days"}
    each = {code: illness | {"where": f"code = '{code}'"} for code in data.CODES[:codes]}
    return {
        "time": ours.AS_IN_R,
        "persons": {"file": folder / f"persons.{form}", "id": "id", "birth": "born"},
        "observation": {"file": folder / f"enrollment.{form}", "start": "joined", "end": "quit"},
        "outcomes": each if codes else {"illness": illness},
        "exposures": {
            "drug": {"file": folder / f"fills.{form}", "start": "day", "supply": "supply", "grace": "14 days"}
        },
        "scales": {"age": {"kind": "age", "every": 10}, "year": {"kind": "calendar", "every": 1}},
        "analyses": {"rates": {"kind": "rates", "by": ["drug", "age", "year"]}},
    }


def with_persontime(
    folder: str, codes: int | None = None, memory: str | None = None, form: str = "parquet"
) -> tuple[float, list[Any]]:
    """Ours, which also counts persons, keeps the ledger, hashes the files and gives robust limits."""
    return ours.run(study(Path(folder), codes, form), memory=memory)


def with_variants(folder: str) -> tuple[float, list[Any]]:
    """Ours, with four other grace periods and four other clean windows."""
    spans = [f"{days} days" for days in (0, 7, 60, 90)]
    changes = [{"exposures": {"drug": {"grace": span}}} for span in spans]
    changes += [{"outcomes": {"illness": {"clean_window": span}}} for span in spans]
    return ours.run(study(Path(folder)) | {"variants": {f"v{n}": keys for n, keys in enumerate(changes)}})


def with_duckdb(folder: str) -> tuple[float, list[Any]]:
    """Hand-written SQL."""
    import duckdb

    sql = (PEERS / "claims.sql").read_text(encoding="utf-8")
    with contextlib.chdir(folder), duckdb.connect(config={"preserve_insertion_order": False}) as connection:
        connection.execute("SET enable_progress_bar = false")
        return timed(lambda: connection.execute(sql).fetchall())


def measure(folder: Path, scale: float) -> None:
    """Prints the ratios."""
    persons = int(5_000_000 * scale)
    for kind in ("integer", "text"):
        files = str(data.claims(folder, persons, text_ids=kind == "text"))
        runs = in_turns(function(with_persontime, files), function(with_duckdb, files))
        against_peer(f"Claims, {persons:,} persons, {kind} ids", "DuckDB", *runs, target=10)
    few = data.claims(folder, persons // 10)
    runs = in_turns(function(with_persontime, str(few)), _in_r(few))
    against_peer(f"Claims, {persons // 10:,} persons", "R tmerge and pyears", *runs, target=50)
    runs = in_turns(*(function(with_persontime, str(data.claims(folder, persons)), codes) for codes in (20, 1)))
    against_base("Claims, 20 outcomes, against one", *runs, most=5)


def measure_variants(folder: Path, scale: float) -> None:
    """Prints the ratio."""
    files = str(data.claims(folder, int(5_000_000 * scale)))
    runs = in_turns(function(with_variants, files), function(with_persontime, files))
    against_base("Claims with eight variants, against none", *runs, most=4)


def measure_memory(folder: Path, scale: float) -> None:
    """Prints the peak memory of a study that is far beyond its budget, and how time grows with the data."""
    persons, budget = int(100_000_000 * scale), f"{_BUDGET_GB}GB"
    folders = [data.as_csv(data.claims(folder, count, fills=2, diagnoses=0.5)) for count in (persons, persons // 10)]
    answers = []
    for form in ("parquet", "csv"):
        large, tenth = in_turns(*(function(with_persontime, str(files), None, budget, form) for files in folders))
        task = f"Claims from {form} in {budget}, {persons:,} persons with {4 * persons:,} records"
        peak = max(run.peak_bytes for run in large)
        within = "met" if peak <= _BUDGET_GB * 1e9 else "MISSED"
        row(task, large, tenth, f"peak {peak / 1e9:.2f} GB", f"at most {_BUDGET_GB}: {within}")
        against_base("The same, against a tenth of the data", large, tenth, 12)
        answers.append(large[0].answer)
    require_agreement(answers[0], answers[1], "The run from CSV")


def _in_r(folder: Path) -> Contender:
    (own := folder / "for-r").mkdir(exist_ok=True)
    for file in folder.glob("*.parquet"):
        pl.read_parquet(file).with_columns(pl.selectors.date().to_physical()).write_csv(own / f"{file.stem}.csv")
    return command("Rscript", PEERS / "claims_tmerge.R", own)
