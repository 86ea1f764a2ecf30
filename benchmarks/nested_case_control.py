"""Nested case-control sampling, against a `rates` run plus the model fit, and against R's Epi::ccwc."""

from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import persontime
from benchmarks.measure import PEERS, Measured, against_base, against_peer, command, here, in_turns
from persontime.stats.conditional_logistic import odds_ratios

CONTROLS, SHARE_OF_CASES = 4, 0.05
RATES = {"kind": "rates", "by": ["drug", "sex"]}
MATCHED = {"kind": "nested_case_control", "exposure": "drug", "controls": CONTROLS, "match": ["sex"]}
DESIGNS = {
    "matched on sex": MATCHED,
    "with a caliper on age": MATCHED | {"caliper": {"age": "2 years"}},
    "without reuse": MATCHED | {"reuse": False},
}


def write_cohort(size: int, folder: Path) -> None:
    """Persons, of whom one in twenty becomes a case, and two fills for each on average."""
    random = np.random.default_rng(1)
    entry = random.integers(14_000, 18_000, size)
    days = {"born": entry - random.integers(7000, 30_000, size), "entry": entry}
    days["exit"] = entry + random.integers(1, 3000, size)
    ids = random.permutation(size) + 1
    persons = pl.DataFrame({"id": ids, **days}).cast(dict.fromkeys(days, pl.Date))
    sex = pl.Series(["F", "M"]).gather(random.integers(0, 2, size))
    ill = (np.arange(size) < size * SHARE_OF_CASES).astype(int)
    persons.with_columns(sex=sex, ill=random.permutation(ill)).write_csv(folder / "persons.csv")
    user = random.integers(0, size, 2 * size)
    filled = pl.Series(entry[user] + random.integers(0, 3000, len(user))).cast(pl.Date)
    pl.DataFrame({"id": ids[user], "filled": filled, "supply": 180}).write_csv(folder / "fills.csv")


def run(folder: Path, analysis: dict[str, object]) -> persontime.Result:
    """One analysis of the cohort in a folder, from its files."""
    persons = {"file": folder / "persons.csv", "id": "id", "birth": "born", "entry": "entry", "exit": "exit"}
    return persontime.run(
        {
            "persons": persons,
            "outcomes": {"ill": {"at": "exit", "where": "ill = 1"}},
            "exposures": {"drug": {"file": folder / "fills.csv", "start": "filled", "supply": "supply"}},
            "analyses": {"study": analysis},
        }
    )


def measure(folder: Path, scale: float) -> None:
    """Prints the ratios. Samples are random, so no answers are compared."""
    size = int(1_000_000 * scale)
    write_cohort(size, folder)
    sample = run(folder, MATCHED)["study_sample"]
    exposed = (sample["drug"] == "exposed").cast(pl.Float64).to_numpy()
    fit = partial(odds_ratios, sample["set"].to_numpy(), exposed[:, None], 0.95)
    runs = [here(partial(run, folder, analysis)) for analysis in (RATES, *DESIGNS.values())]
    fits, rates, *designs = in_turns(here(fit), *runs)
    base = [Measured(one.seconds + other.seconds) for one, other in zip(fits, rates, strict=True)]
    for name, found in zip(DESIGNS, designs, strict=True):
        task = f"Controls for {sample['case'].sum():,} cases among {size:,}, {name}, against rates and the fit"
        against_base(task, found, base, 5)
    write_cohort(size // 10, folder)
    found, in_r = in_turns(runs[1], command("Rscript", PEERS / "ccwc.R", folder / "persons.csv", CONTROLS))
    against_peer(f"Sampling and fitting among {size // 10:,}", "sampling with R Epi::ccwc", found, in_r)
