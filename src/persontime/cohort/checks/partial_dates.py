"""Events known only to the month or year, whose made-up day can fall on the wrong side of an entry or exit."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch
from persontime.cohort.loading.inputs import Inputs
from persontime.cohort.plan import Plan
from persontime.engine.arrays import Ints
from persontime.notes import Note
from persontime.sources.names import matching
from persontime.sources.values.dates import known_to

_GROUPS = ("outcomes.", "censor.", "competing.", "states.")
_SPANS = {"year": "1y", "month": "1mo"}
# The months and days that are written for a year.
_DAYS_OF_A_YEAR = {(1, 1), (6, 15), (6, 30), (7, 1), (7, 2), (12, 31)}
_GLANCE = 64
# How seldom real dates may look made up.
_BY_CHANCE = 0.002


def count(batch: Batch) -> Iterator[tuple[str, str, int]]:
    """For each column of events: the records on each date, and those in doubt. Or that some date is a real one."""
    for section, rows in batch.records.rows.items():
        for name in rows.names("at") if section.startswith(_GROUPS) and batch.timeline.kind != "numbers" else ():
            subject, times = f"{section}/{name}", rows.frame[name]
            # A few rows settle it for most columns.
            if not (_may_be_made_up(times.head(_GLANCE)) and _may_be_made_up(times)):
                yield subject, "real", 1
            elif times.count():
                person, days = rows.person[times.is_not_null().to_numpy()], times.drop_nulls().cast(pl.Date)
                yield from ((subject, day, number) for day, number in days.cast(pl.String).value_counts().rows())
                yield from ((subject, span, _in_doubt(batch, person, days, span)) for span in _SPANS)


def _may_be_made_up(times: pl.Series) -> bool:
    if not times.count():
        return True
    time = pl.col(times.name).drop_nulls()
    day = time.cast(pl.Date)
    usual = (
        day.dt.day().is_in([1, 15, 16]) | (day == day.dt.month_end()) | ((day.dt.month() == 7) & (day.dt.day() == 2))
    )
    in_range = day.is_between(date.min, date.max)
    return bool(times.to_frame().select((usual & in_range & (time.cast(pl.Datetime) == day)).all()).item())


def _in_doubt(batch: Batch, person: Ints, days: pl.Series, span: str) -> int:
    """How many records share their month or year with the person's entry, or with an exit that comes before them."""
    first, recorded = days.dt.truncate(_SPANS[span]), batch.records.recorded
    at, start, stop = (batch.timeline.ticks(each)[0] for each in (days, first, first.dt.offset_by(_SPANS[span])))
    entries = np.stack([recorded.first_tick()[person], batch.rules.entry[person]])
    enters = ((start < entries) & (entries < stop) & (entries != at)).any(axis=0)
    last = recorded.last_stop()[person]
    return int((enters | ((start < last) & (last < batch.timeline.ends(at)))).sum())


def warnings(counts: Mapping[str, Mapping[str, int]], plan: Plan, inputs: Inputs) -> Iterator[Note]:
    """A warning for each column whose dates are all partial, if that can change whether a record counts."""
    for subject, found in counts.items():
        if "real" in found:
            continue
        section, _, name = subject.rpartition("/")
        records = {date.fromisoformat(day): number for day, number in found.items() if day not in _SPANS}
        # A rule's one date, such as the close of a register, is no sign however many persons have it.
        sample = sum(records.values()) if section.startswith("outcomes.") else len(records)
        span = _span_shown(list(records), sample) or _span_stated(inputs, section, name)
        if span and found[span]:
            column = inputs[section].fields[name].expression
            first_day = f"COLUMN - {'DAY(COLUMN)' if span == 'month' else 'EXTRACT(DOY FROM COLUMN)'} + 1"
            yield Note.of(
                "partial_dates",
                f'[{section}] at: the dates of "{column}" seem to be known only to the {span}, so an event can fall '
                f"before entry or after exit, and be lost. Records in the {span} of an entry or an earlier exit: ",
                found[span],
                f". Give them full dates, or follow persons for whole {span}s only, such as with "
                f"entry = \"{first_day} + INTERVAL '1 {span}'\".",
                warning=True,
            )


def _span_shown(days: list[date], sample: int) -> str | None:
    in_year = {(day.month, day.day) for day in days}
    in_month = {min(day.day, 28) for day in days}
    if (len(in_month) / 30) ** sample > _BY_CHANCE:
        return None
    return "year" if len(in_year) == 1 and in_year <= _DAYS_OF_A_YEAR else "month"


def _span_stated(inputs: Inputs, section: str, name: str) -> str | None:
    read = inputs[section]
    form = (read.source if read.source.has_table else inputs.persons.source).date_format
    if isinstance(form, dict):
        columns = read.table.columns_in(read.fields[name].expression)
        form = next((form[key] for column in columns for key in matching(column, form)), None)
    return known_to(form)
