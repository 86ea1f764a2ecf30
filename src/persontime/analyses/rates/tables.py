"""The table of rates."""

from collections.abc import Iterator

import polars as pl

from persontime.tables.measure import Measure
from persontime.tables.protection import RATE, TIME_AT_RISK, Protection
from persontime.tables.sentences import MOST_TOLD, frequencies
from persontime.tables.shape import GENERAL_PLOTS, Shape
from persontime.tables.view import TableView
from persontime.wording import number


def _sentences(measure: Measure, view: TableView) -> Iterator[str]:
    """Of an epidemic curve, the peak says more than the range."""
    frame, by = view.frame, view.table.by
    if frame.height <= MOST_TOLD or len(by) > 1 or not view.brief_intervals(by[0]) or not frame["events"].max():
        yield from frequencies(measure, view)
        return
    peak = frame.filter(pl.col("events") == pl.max("events")).row(0, named=True)
    shown = " that are shown" * frame["events"].has_nulls()
    yield (
        f"The events of {peak['outcome']}{shown} peaked at {number(peak['events'])}{view.phrase(peak, by)}, "
        f"when the rate was {measure.stated(peak)}."
    )


RATES = Shape(
    "rates",
    counts=("events", "persons"),
    times=("person_time", "weighted_person_time"),
    estimates=("weighted_events", "rate", "lower", "upper"),
    measure=lambda view: Measure(view, "rate", "rate", view.rate_unit),
    sentences=_sentences,
    plots=("epidemic_curve", *GENERAL_PLOTS),
    protection=Protection((TIME_AT_RISK,), quotients=(RATE,)),
)
