"""Times `persontime.run`."""

from typing import Any

import polars as pl

from benchmarks import data
from benchmarks.measure import timed

# R and SQL subtract dates and take a year as 365.25 days, so we do too, and the answers must agree.
AS_IN_R = {"counting": "elapsed", "year_length": 365.25}


def registry_study(persons: pl.DataFrame, calendar_unit: str = "years") -> dict[str, Any]:
    """Deaths by single year of age, calendar band and sex."""
    return {
        "time": AS_IN_R,
        "persons": {"data": persons, "id": "id", "birth": "born", "entry": "entry", "exit": "exit"},
        "outcomes": {"death": {"where": "died = 1", "at": "exit"}},
        "scales": {"age": {"kind": "age", "every": 1}, "year": {"kind": "calendar", "every": 1, "unit": calendar_unit}},
        "analyses": {"rates": {"kind": "rates", "by": ["age", "year", "sex"]}},
    }


def timed_run(study: dict[str, Any], **options: Any) -> tuple[float, Any]:
    """The seconds of the whole call, once the libraries and the compiled kernels are loaded, and its result."""
    import persontime

    persontime.run(registry_study(data.registry(200_000)))
    return timed(lambda: persontime.run(study, **options))


def run(study: dict[str, Any], **options: Any) -> tuple[float, list[tuple[Any, ...]]]:
    """The same, with the cells of its `rates`."""
    seconds, result = timed_run(study, **options)
    by = [pl.col(name).dt.year() if name == "year" else pl.col(name) for name in study["analyses"]["rates"]["by"]]
    return seconds, result["rates"].group_by(by).agg(pl.sum("events", "person_time")).rows()
