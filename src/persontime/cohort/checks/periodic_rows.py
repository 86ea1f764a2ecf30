"""Rows that each stand for a month, a quarter or a year, with a `length` that does not end where those do."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from persontime.cohort.batch import Batch
from persontime.cohort.loading.inputs import Inputs
from persontime.cohort.plan import Plan
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import NEVER, Ints, Mask
from persontime.engine.clocks import month_starts
from persontime.engine.spans import Spans
from persontime.notes import Note
from persontime.study.records import Outcome, Periods
from persontime.units import amount_of, average_days, calendar_months

_USUAL_MONTHS = (1, 2, 3, 4, 6, 12, 24)


def count(batch: Batch) -> Iterator[tuple[str, str, int]]:
    """For each section with a length of about some months: how many rows keep to the calendar, and how many miss it."""
    timeline, records = batch.timeline, batch.records
    for name, section in batch.plan.design.record_sources():
        if not (isinstance(section, Periods | Outcome) and timeline.has_months and (months := _months_in(section))):
            continue
        if isinstance(section, Periods):
            rows, covered = records.period_sources[name].rows, records.period_sources[name].covered
        else:
            read = records.outcomes[name]
            rows = Spans(batch.size, read.person, read.at, read.recovered)
            covered = rows.merged()
        rows = rows.where(rows.start < NEVER)
        by_calendar = replace(rows, stop=timeline.months_after(rows.start, months))
        first_day, last_day = _at_the_edges(rows.start, months, timeline)
        periodic = first_day | _touching(by_calendar)
        due = by_calendar.where(periodic)
        short = ~covered.holds(due.person, due.stop - 1)
        long = (rows.stop[periodic] > due.stop) & ~due.merged().holds(due.person, due.stop)
        yield name, "rows", len(rows)
        yield name, "periodic", len(due)
        yield name, "last_day", int(last_day.sum())
        # With `grace`, the end is not meant to be that of the month.
        yield name, "missed", int((short if getattr(section, "grace", None) else short | long).sum())


def warnings(counts: Mapping[str, Mapping[str, int]], plan: Plan, inputs: Inputs) -> Iterator[Note]:
    """Quiet unless most rows keep to the calendar, as a window of 30 days after any date means just that."""
    for name, section in plan.design.record_sources():
        if not (isinstance(section, Periods | Outcome) and (found := counts.get(name))):
            continue
        months = _months_in(section)
        said, unit = f'[{name}] length = "{section.length}"', amount_of(months, "months").removeprefix("1 ")
        right = amount_of(months, "calendar months") if months % 12 else amount_of(months // 12, "calendar years")
        # One date may be the 1st by chance.
        enough = max(found["rows"] / 2, name != "observation")
        if found["last_day"] > max(enough, 1):
            yield Note.of(
                "periodic_rows",
                f"{said} counts on from each row's date. Rows dated on the last day of a month: ",
                found["last_day"],
                f". If each stands for the {unit} up to that day, start it on the first day, which for a month is "
                f'"COLUMN - DAY(COLUMN) + 1", and write length = "{right}".',
                warning=True,
            )
        elif found["periodic"] > enough and found["missed"]:
            yield Note.of(
                "periodic_rows",
                f"{said} is a fixed number of days, but the rows seem to stand for a calendar period each. "
                "Rows that stop before or after its end, so that days are lost or added: ",
                found["missed"],
                f'. Write length = "{right}".',
                warning=True,
            )


def _months_in(section: Periods | Outcome) -> int:
    """The months that a length may be meant as, such as 3 for "90 days", or 0."""
    days = average_days(section.length) if section.length else 0
    near = (months for months in _USUAL_MONTHS if 30 * months - 2 <= days <= 31 * months)
    return (section.length and calendar_months(section.length)) or next(near, 0)


def _at_the_edges(starts: Ints, months: int, timeline: Timeline) -> tuple[Mask, Mask]:
    """Marks the first and the last days of months; of quarters, for a length of whole quarters."""
    if timeline.kind == "numbers":
        return starts % int(timeline.ticks_in(timeline.unit)) == 0, np.zeros(len(starts), np.bool_)
    days, first_days = starts // int(timeline.ticks_per_day), month_starts(1)[:: math.gcd(months, 3)]
    return np.isin(days, first_days, kind="table"), np.isin(days + 1, first_days, kind="table")


def _touching(spans: Spans) -> Mask:
    """Marks the spans that stop where the person's next one starts, and those next ones."""
    joins = np.flatnonzero((spans.person[1:] == spans.person[:-1]) & (spans.start[1:] == spans.stop[:-1]))
    marked = np.zeros(len(spans), np.bool_)
    marked[joins] = marked[joins + 1] = True
    return marked
