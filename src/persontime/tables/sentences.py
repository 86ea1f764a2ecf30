"""Sentences that suit any measure."""

from collections.abc import Iterator

import polars as pl

from persontime.tables.measure import Measure
from persontime.tables.table import SUPPRESSED
from persontime.tables.view import Row, TableView, hidden_rows
from persontime.wording import counted, listed, percent

# Findings are an opening, and the tables hold the rest.
MOST_TOLD = 3
_MANY_ROWS, _ENOUGH_EVENTS = 12, 5


def more(count: int, noun: str, table: str = "") -> list[str]:
    """Says how much is left untold."""
    return [f"{' '.join(['The table', table]).strip()} has {counted(count, f'more {noun}')}."] if count > 0 else []


def frequencies(measure: Measure, view: TableView) -> Iterator[str]:
    """The findings of a shape that has no sentences of its own."""
    over = f" (over {listed(view.keys['over'])})" if "over" in view.keys else ""
    of = f" of {view.frame['outcome'][0]}" if "outcome" in view.frame.columns else ""
    yield spread(measure, f"The {view.weighted}{measure.noun}{over}{of}{view.restriction}")


def effectiveness(ratio: Measure) -> list[str]:
    """One minus a ratio, as a percentage. Of a model, only the first term is told."""
    frame = ratio.view.frame
    frame = frame.filter(pl.col("term") == pl.first("term")) if ratio.of_terms else frame
    keys = ratio.view.of_rows(frame).varying(key for key in ratio.keys if key != "outcome")
    rows = frame.head(MOST_TOLD).with_columns(
        (1 - pl.col(ratio.column)).alias(ratio.column), lower=1 - pl.col("upper"), upper=1 - pl.col("lower")
    )
    each = (
        ratio.view.stated(row, ratio.column, write=percent) + f" for {ratio.view.label(row, keys)}" * bool(keys)
        for row in rows.to_dicts()
    )
    return [f"The effectiveness was {listed(each)}."]


def spread(measure: Measure, subject: str) -> str:
    """Each of a few estimates, or the lowest and the highest of many."""
    view, frame = measure.view, measure.view.frame
    keys = [key for key in measure.keys if key != "outcome"]
    differing = view.varying(keys)
    subject += view.phrase(frame.row(0, named=True), (key for key in keys if key not in differing))
    if frame.height <= MOST_TOLD:
        rows = frame.to_dicts()
        first = next((row for row in rows if row[measure.column] is not None), None)
        each = (measure.stated(row, with_unit=row is first) + view.phrase(row, differing) for row in rows)
        return f"{subject} was {listed(each)}."
    if (hidden := hidden_rows(frame, measure.column).sum()) > frame.height / 2:
        return f"{subject} was {SUPPRESSED} in {hidden:,} of {frame.height:,} groups."
    known, which = frame.drop_nulls(measure.column), f"{'shown ' * bool(hidden)}with an estimate"
    if known.height < 2:
        return f"{subject} is in the table, whose {frame.height:,} groups include too few {which} to give a range."
    lowest, highest = (known.sort(measure.column, maintain_order=True).row(end, named=True) for end in (0, -1))
    if known.height < frame.height:
        subject = f"In the {known.height:,} of {frame.height:,} groups {which}, t{subject[1:]}"
    if lowest[measure.column] == highest[measure.column]:
        return f"{subject} was {measure.stated(lowest)}{view.phrase(lowest, differing)}, as in all others."
    low, high = measure.stated(lowest), measure.stated(highest, with_unit=False)
    at_low, at_high = (view.phrase(row, differing) + _ties(known, measure.column, row) for row in (lowest, highest))
    if hidden:
        # Groups are hidden for having few events, so the lowest is likely among them.
        return f"{subject} ranged from {low}{at_low} to {high}{at_high}."
    events = [row.get(measure.events) for row in (lowest, highest)]
    sparse = known.height > _MANY_ROWS and any(count is not None and count < _ENOUGH_EVENTS for count in events)
    caution = f" An extreme that rests on fewer than {_ENOUGH_EVENTS} events may well be chance." * sparse
    return f"{subject} was lowest{at_low}: {low}. It was highest{at_high}: {high}.{caution}"


def _ties(rows: pl.DataFrame, column: str, row: Row) -> str:
    others = (rows[column] == row[column]).sum() - 1
    return f" and in {counted(others, 'other groups')}" if others else ""
