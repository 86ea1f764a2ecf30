"""A periods source within a batch: from rows to the time that they cover."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from persontime.cohort.levels import factorize
from persontime.cohort.records.rows import InvalidRecords, SectionRows
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import NEVER, Ints, firsts, later
from persontime.engine.ordering import sort_by_person
from persontime.engine.spans import Spans
from persontime.engine.supply import use_begins
from persontime.study.records import Periods

# Doses are whole numbers of this many parts, so that overlapping ones add and subtract exactly.
DOSE_PARTS = 10**9
_LARGEST_DOSE = 10**8


@dataclass(frozen=True, eq=False)
class CoveredPeriods:
    """The periods of one source. `rows` has a span for each row, after stockpiling; `dose` is each one's rate."""

    section: Periods
    timeline: Timeline
    rows: Spans
    dose: Ints | None

    @classmethod
    def read(cls, rows: SectionRows, section: Periods) -> Self:
        """The periods of a batch."""
        size, start = len(rows.faults.invalid), rows.ticks("start")
        dose = _doses(rows) if rows.names("rate") else None
        if rows.names("supply"):
            return cls(section, rows.timeline, *_refills(rows, section, start, dose))
        if rows.names("end"):
            end = rows.ticks("end")
            rows.mark_invalid((end < start) & (start < NEVER), "end", "end_before_start")
            stop = rows.timeline.ends(end)
        elif section.length is None:
            stop = later(start, NEVER)
        else:
            stop = rows.timeline.after(start, section.length, f"[{rows.section}] length")
        return cls(section, rows.timeline, *_in_order(Spans(size, rows.person, start, stop), dose))

    @cached_property
    def covered(self) -> Spans:
        """The periods after `grace` and `bridge`."""
        return self.graced.merged(self.timeline.duration(self.section.bridge))

    @cached_property
    def graced(self) -> Spans:
        """The rows after `grace`. They may overlap."""
        return self.rows.moved(stop=self.timeline.duration(self.section.grace)) if self.section.grace else self.rows

    @cached_property
    def periods(self) -> Spans:
        """The periods after every key."""
        spans = self.covered.first_each() if self.section.first else self.covered
        return self.lagged(spans.moved(start=self.timeline.duration(self.section.skip)) if self.section.skip else spans)

    @cached_property
    def set_aside(self) -> Spans:
        """The time that `first` and `skip` took out."""
        return self.lagged(self.covered).outside(self.periods)

    def lagged(self, spans: Spans) -> Spans:
        """Spans after `lag`."""
        lag = self.timeline.duration(self.section.lag)
        return spans.moved(lag, lag) if lag else spans

    def dosed(self) -> tuple[Spans, Ints]:
        """The parts of the rows that lie in the periods, with the dose of each."""
        assert self.dose is not None
        lag = self.timeline.duration(self.section.lag)
        rows = Spans(self.rows.size, self.rows.person, later(self.rows.start, lag), later(self.rows.stop, lag))
        pieces = rows.cut(self.periods, outside=False)
        return pieces.spans, self.dose[pieces.parent]


def supply_carried_over(rows: SectionRows, section: Periods, pauses: Spans) -> Spans:
    """The time with a supply in hand, if none is used in the pauses, which are disjoint and have an end.

    The fills are used up on a clock that stands still in a pause.
    """
    rows = replace(rows, faults=InvalidRecords(rows.faults.invalid.copy()))
    running = Spans.one_each(pauses.size).outside(pauses)
    stopped = np.where(firsts(running.person), running.start, np.roll(running.stop, 1))
    paused = np.cumsum(running.start - stopped)
    paused -= paused[running.offsets[running.person]]
    filled = rows.ticks("start")
    stretch = replace(running, start=stopped).locate(rows.person, filled)
    in_hand, _ = _refills(rows, section, np.maximum(filled, running.start[stretch]) - paused[stretch], None)
    on_the_clock = replace(running, start=running.start - paused, stop=running.stop - paused)
    spans, _, stretch = in_hand.moved().merged().cut(on_the_clock, outside=False)
    return replace(spans, start=spans.start + paused[stretch], stop=spans.stop + paused[stretch])


def _supplies(rows: SectionRows, section: Periods) -> Ints:
    if (texts := rows.frame.get_column("supply.unreadable", default=None)) is not None:
        # A quantity over a daily dose of zero is no supply, rather than one that cannot be read.
        rows = replace(rows, frame=rows.frame.with_columns(texts.replace(["inf", "NaN"], None)))
    amounts = rows.values("supply")
    supply = rows.timeline.durations(amounts)
    if amounts.dtype.is_integer() and supply.min(initial=1) > 0:
        return supply
    rows.mark_invalid(supply < 0, "supply", "negative")
    missing = ((amounts == 0) | amounts.cast(pl.Float64).is_finite().not_()).fill_null(True).to_numpy()
    if section.default_supply is None:
        rows.mark_invalid(missing & ~rows.unreadable("supply"), "supply", "no_supply")
    return np.where(missing, rows.timeline.duration(section.default_supply), np.maximum(supply, 0))


def _doses(rows: SectionRows) -> Ints:
    doses = rows.values("rate").cast(pl.Float64).to_numpy()
    unknown = ~(np.abs(doses) <= _LARGEST_DOSE)
    rows.mark_invalid(unknown & ~rows.unreadable("rate"), "rate", "no_rate")
    rows.mark_invalid(doses < 0, "rate", "negative")
    return np.round(np.where(unknown, 0, np.maximum(doses, 0)) * DOSE_PARTS).astype(np.int64)


def _in_order(spans: Spans, dose: Ints | None) -> tuple[Spans, Ints | None]:
    person, start, order = sort_by_person(spans.person, spans.size, spans.start)
    return Spans(spans.size, person, start, spans.stop[order]), None if dose is None else dose[order]


def _refills(rows: SectionRows, section: Periods, filled: Ints, dose: Ints | None) -> tuple[Spans, Ints | None]:
    """The time in which each fill is in use, and its dose."""
    size, supply = len(rows.faults.invalid), _supplies(rows, section)
    stock, stocks = rows.person, size
    if section.stockpile_by:
        product, products = factorize(rows.values("stockpile_by"))
        present, stock = np.unique(stock * len(products) + product, return_inverse=True)
        stocks = len(present)
    # Fills of one day are used in order of dose, so that the order of rows does not matter.
    stock, start, order = sort_by_person(stock, stocks, filled, dose)
    person, supply = rows.person[order] if section.stockpile_by else stock, supply[order]
    if section.stockpile is not False:
        cap = NEVER if section.stockpile is True else rows.timeline.duration(section.stockpile)
        start = use_begins(stock, start, supply, cap)
    refills = Spans(size, person, start, later(start, supply)), None if dose is None else dose[order]
    # A cap, or several stockpiles, can bring a later fill into use before an earlier one.
    return _in_order(*refills) if section.stockpile_by or isinstance(section.stockpile, str) else refills
