"""A Cox model with 20 covariates and an exposure that starts during follow-up for 40% of the persons."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks import ours
from benchmarks.measure import PEERS, against_base, against_peer, command, function, in_turns, timed

COVARIATES = [f"x{number}" for number in range(20)]
_TERMS = ["drug", *COVARIATES]


def cohort(persons: int) -> pl.DataFrame:
    """One row a person, with times in days since entry. The first two covariates raise the hazard."""
    random = np.random.default_rng(3)
    covariates = {name: random.normal(size=persons).round(3) for name in COVARIATES}
    ill = np.ceil(random.exponential(8000 * np.exp(-0.3 * covariates["x0"] - 0.1 * covariates["x1"]))) + 1
    left = np.minimum(ill, random.integers(2, 3650, persons)).astype(np.int64)
    started = pl.Series(np.where(random.random(persons) < 0.4, random.integers(1, left), -1)).replace(-1, None)
    columns = {"id": np.arange(persons), "exit": left, "ill": (ill == left).astype(np.int8), "started": started}
    return pl.DataFrame(columns | covariates)


def split_rows(persons: int) -> pl.DataFrame:
    """The start-stop rows that the peers need."""
    table = cohort(persons)
    unexposed = pl.col("started").is_null()
    before = table.select(
        *COVARIATES, start=0, stop=pl.coalesce("started", "exit"), ill=pl.col("ill") * unexposed, drug=0
    )
    after = table.filter(~unexposed).select(*COVARIATES, start="started", stop="exit", ill="ill", drug=1)
    return pl.concat([before, after], how="vertical_relaxed")


def study(persons: int, analysis: dict[str, Any]) -> dict[str, Any]:
    """One analysis of the unsplit rows."""
    return {
        "time": {"unit": "days"},
        "persons": {"data": cohort(persons), "id": "id", "entry": 0, "exit": "exit"},
        "outcomes": {"ill": {"at": "exit", "where": "ill = 1"}},
        "exposures": {"drug": {"start": "started"}},
        "analyses": {"main": analysis},
    }


def with_persontime(persons: int) -> tuple[float, list[Any]]:
    """Ours, which also tests each term and the proportional hazards."""
    seconds, result = ours.timed_run(study(persons, {"kind": "cox", "formula": " + ".join(_TERMS)}))
    ratios = result["main"].filter(pl.col("lower").is_not_null())
    return seconds, ratios.select("term", 0, pl.col("estimate").log()).rows()


def with_survival(persons: int) -> tuple[float, list[Any]]:
    """The PyPI package `survival`. Only the fit is timed."""
    from survival.regression import coxph_fit

    rows = split_rows(persons)
    start, stop, terms = (
        rows.select(names).cast(pl.Float64).to_numpy(order="c") for names in ("start", "stop", _TERMS)
    )
    seconds, fit = timed(partial(coxph_fit, stop.ravel(), rows["ill"].cast(pl.Int32).to_numpy(), terms, start.ravel()))
    return seconds, [(term, 0, value) for term, value in zip(_TERMS, fit.coefficients, strict=True)]


def measure(folder: Path, scale: float) -> None:
    """Prints the ratios."""
    persons = int(1_000_000 * scale)
    split_rows(persons).write_csv(file := folder / "split.csv")
    found, tenfold, in_python, in_r = in_turns(
        function(with_persontime, persons),
        function(with_persontime, 10 * persons),
        function(with_survival, persons),
        command("Rscript", PEERS / "coxph.R", file),
    )
    against_peer(task := f"Cox model, {persons:,} persons", "PyPI survival", found, in_python, 3)
    against_peer(task, "R coxph", found, in_r, 15)
    against_base("The same with ten times the persons", tenfold, found, 12)
