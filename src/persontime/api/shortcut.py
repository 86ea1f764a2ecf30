"""Rates from one table, in one call."""

import os
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from numbers import Real
from typing import Any, Literal

import polars as pl

from persontime.api.logs import log_warnings
from persontime.api.running import execute
from persontime.cohort.checks.invalid_records import OR_EXCLUDE
from persontime.cohort.resources import Resources
from persontime.errors import StudyError
from persontime.result.contents import Contents
from persontime.sources.formats.frames import scan_data
from persontime.study.section import listed
from persontime.units import Unit

Time = str | float | date
Bands = float | Sequence[float]

_RECENT: deque[Contents] = deque(maxlen=50)

# Messages name the keys of a study, which the caller never wrote.
_ARGUMENTS = {
    re.escape(OR_EXCLUDE): "",
    r"the data of \[persons\]": "the data",
    r"\[scales\.age\] kind: .*": 'age needs the birth dates. Add birth="COLUMN".',
    r"\[scales\.(\w+)\] \w+": r"\1",
    r"\[outcomes\.\w+\] where": "event",
    r"\[time\] unit": "time_unit",
    r"\[(?:analyses\.rates|outcomes\.\w+|persons|time)\] (?=\w+:)": "",
    r'unit = ("\w+") under \[time\]': r"time_unit=\1",
    r'counting = ("\w+") under \[time\]': r"counting=\1",
    r"leave unit out of \[time\]": "leave out time_unit",
    r"Say when the study ends.*": "Fill in the exit with the day on which the study ended.",
    r"add date_format = .*": "convert them to dates first.",
    r"Correct the values or, .*": """Give a column of 0 and 1, or a condition such as event="status = 2".""",
}


def rates(
    data: Any,
    *,
    entry: Time | Sequence[Time],
    exit: Time | Sequence[Time],
    event: str | None = None,
    at: str | None = None,
    birth: str | None = None,
    by: str | Sequence[str] = (),
    age: Bands | None = None,
    year: Bands | None = None,
    time_unit: Unit | None = None,
    counting: Literal["inclusive", "elapsed"] | None = None,
    unit: Unit = "years",
    per: float = 1000,
    confidence: float = 0.95,
) -> pl.DataFrame:
    """Incidence rates from a pandas, Polars or Arrow table with one row a person.

    Args:
        data: The table.
        entry: The column that says when follow-up starts.
        exit: The column that says when it ends.
        event: A column of 0 and 1, or a SQL condition, that says who had the event. It happened at `exit`.
        at: The column that says when the event happened, empty for none; with `event` or in place of it.
        birth: The column of birth dates. With it, `"age"` in `by` is the age as it changes during follow-up.
        by: Columns to split by, and `"age"` and `"year"`.
        age: The width of the age bands (by default 10), or the ages at which they begin.
        year: The width of the calendar bands in years (by default 1), or the years in which they begin.
        time_unit: What 1 means, where times are numbers.
        counting: How time is counted. By default `inclusive` for dates, else `elapsed`.
        unit: The unit of person-time in the result.
        per: Rates are per this much person-time.
        confidence: The confidence level of the exact Poisson limits.

    Notes go to the `persontime` logger. For anything more, see `run`.
    """
    _refuse_an_unclear_event(event, at, exit)
    splits = listed(by) if by is not None else []
    if isinstance(data, str | os.PathLike):
        raise StudyError("rates takes a table. Read the file first, such as with polars.read_csv, or use run.")
    table = scan_data(data, "persons").rows.lazy().collect()
    scales = {}
    if age is not None or ("age" in splits and birth is not None):
        scales["age"] = {"kind": "age", **_bands(10 if age is None else age)}
    if year is not None or ("year" in splits and "year" not in table.columns):
        scales["year"] = {"kind": "calendar", **_bands(1 if year is None else year)}
    name = next(text for text in (event, at, "event") if text and text.isidentifier())
    splits = [*(scale for scale in scales if scale not in splits), *splits]
    study = {
        "time": {"unit": time_unit, "counting": counting},
        "persons": {"data": table, "entry": entry, "exit": exit, "birth": birth},
        "outcomes": {name: {"at": exit if at is None else at, "where": event}},
        "scales": scales,
        "analyses": {"rates": {"by": splits, "unit": unit, "per": per, "confidence": confidence}},
    }
    try:
        result = execute(study, Resources())
    except StudyError as error:
        raise StudyError(_in_arguments(str(error))) from None
    log_warnings(map(_in_arguments, result.notes))
    _RECENT.appendleft(result._contents)
    return result["rates"]


def contents_of(table: pl.DataFrame) -> Contents | None:
    """What a recent call of `rates` knew of these rows, such as their units, which a DataFrame cannot carry."""
    for contents in _RECENT:
        whole = contents.tables["rates"]
        if table.schema == whole.frame.schema and set(table.rows()) <= set(whole.frame.rows()):
            return replace(contents, tables={"rates": replace(whole, frame=table)})
    return None


def _refuse_an_unclear_event(event: Any, at: Any, exit: Any) -> None:
    if event is None and at is None:
        raise StudyError('Say who had the event: event="COLUMN" for a column of 0 and 1, or at="COLUMN" for its date.')
    for name, value in (("event", event), ("at", at)):
        if not isinstance(value, str | None):
            raise StudyError(f'{name} takes the name of a column, not its values: {name}="COLUMN".')
    if at is None and isinstance(exit, list | tuple):
        raise StudyError('With several exit columns, say when the event happened: at="COLUMN".')


def _bands(bands: Bands) -> dict[str, Any]:
    return {"every": bands} if isinstance(bands, Real) else {"breaks": bands}


def _in_arguments(message: str) -> str:
    for pattern, words in _ARGUMENTS.items():
        message = re.sub(pattern, words, message)
    return message
