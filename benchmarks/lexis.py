"""A Lexis table from one table in memory: single year of age by calendar year by sex."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks import data, ours
from benchmarks.measure import (
    PEERS,
    Contender,
    Measured,
    Runs,
    against_base,
    against_peer,
    command,
    function,
    in_turns,
    require_agreement,
    timed,
)

_AGES, _FIRST_YEAR, _YEARS = 100, 2000, 30


def with_persontime(persons: int, calendar_unit: str = "years") -> tuple[float, list[Any]]:
    """Ours."""
    return ours.run(ours.registry_study(data.registry(persons), calendar_unit))


def with_survival(persons: int) -> tuple[float, list[Any]]:
    """The PyPI package `survival`. Only the call of `pyears` is timed."""
    from survival.population import pyears

    table = data.registry(persons)
    born, entry, exit = (table[name].to_physical().to_numpy().astype(float) for name in ("born", "entry", "exit"))
    years = (np.arange(_YEARS + 1) + _FIRST_YEAR - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(float)
    arguments = {
        "event": table["died"].to_numpy().astype(float),
        "factors": [0, 0, 1],
        "dims": [_AGES, _YEARS, 2],
        "cuts": [list(np.arange(_AGES + 1) * 365.25), list(years), []],
        "categories_data": np.column_stack([entry - born, entry, (table["sex"] == "M").to_numpy() + 1.0]),
    }
    seconds, found = timed(partial(pyears, exit - entry, **arguments))
    places = np.ndindex(2, _YEARS, _AGES)
    cells = zip(places, found.event, found.pyears, strict=True)
    return seconds, [(age, _FIRST_YEAR + year, "FM"[sex], events, time) for (sex, year, age), events, time in cells]


def measure(folder: Path, scale: float) -> None:
    """Prints the ratios."""
    persons = int(10_000_000 * scale)
    yearly, monthly, in_python, in_r = in_turns(
        function(with_persontime, persons),
        function(with_persontime, persons, "months"),
        function(with_survival, persons),
        _in_r("pyears", folder, persons),
    )
    task, few = f"Lexis table, {persons:,} persons", persons // 50
    against_peer(task, "PyPI survival", yearly, in_python, 20)
    against_peer(task, "R pyears", yearly, in_r, 40)
    runs = in_turns(function(with_persontime, few), _in_r("popepi", folder, few))
    against_peer(f"Lexis table, {few:,} persons", "R popEpi", _totals(runs[0]), _totals(runs[1]))
    require_agreement(monthly[0].answer, yearly[0].answer, "The monthly table")
    against_base("Monthly bands, against yearly ones", monthly, yearly, 6)


def _in_r(peer: str, folder: Path, persons: int) -> Contender:
    file = folder / f"registry-{persons}.csv"
    if not file.exists():
        data.registry(persons).with_columns(pl.selectors.date().to_physical()).write_csv(file)
    return command("Rscript", PEERS / f"lexis_{peer}.R", file)


def _totals(runs: Runs) -> Runs:
    """popEpi has its own fractional years, so only its events, and its time to three digits, can agree."""
    events, years = (sum(cell[place] for cell in runs[0].answer.values()) for place in (0, 1))
    return [Measured(run.seconds, run.peak_bytes, {"all": (events, float(f"{years:.3g}"))}) for run in runs]
