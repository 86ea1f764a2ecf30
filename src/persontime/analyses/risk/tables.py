"""The tables of risks, of their whole curves, and of losses to follow-up."""

from collections.abc import Iterator

import polars as pl

from persontime.tables.measure import Measure, measure_of
from persontime.tables.protection import LIMITS, CellColumns, Protection, Quotient
from persontime.tables.sentences import frequencies
from persontime.tables.shape import GENERAL_PLOTS, Shape
from persontime.tables.view import TableView


def _sentences(measure: Measure, view: TableView) -> Iterator[str]:
    frame = view.frame
    if "time" in frame.columns:
        last = frame.filter(pl.col("risk").is_not_null().all().over("time"))["time"].max()
        view = view.of_rows(frame.filter(pl.col("time") == (frame["time"].min() if last is None else last)))
    yield from frequencies(measure_of(view) or measure, view)


RISK = Shape(
    "risk",
    elapsed=("time",),
    counts=("persons_at_risk", "events"),
    estimates=("weighted_events", "risk", "lower", "upper"),
    shares=("risk", *LIMITS),
    measure=lambda view: Measure(view, "risk", "risk", "%", ("time",)),
    sentences=_sentences,
    plots=("cumulative_incidence", *GENERAL_PLOTS),
    protection=Protection(
        (CellColumns("events", "persons_at_risk", keys=("time",)), CellColumns(part="entered", implied="persons")),
        quotients=(Quotient(("risk", *LIMITS), "events", "persons_at_risk", is_share=True),),
    ),
)
CURVE = Shape(
    "risk_curve",
    elapsed=("time",),
    counts=(*RISK.counts, "competing_events"),
    estimates=RISK.estimates,
    measure=lambda view: Measure(view, "risk", "cumulative incidence", "%"),
    plots=("cumulative_incidence",),
    is_curve=True,
)
SUMMARIES = Shape("risk_summary", words=("measure",), elapsed=("time",), estimates=("estimate", "lower", "upper"))
LOSSES = Shape(
    "risk_follow_up",
    elapsed=("time",),
    counts=("persons", "events", "competing_events", "censored_persons", "lost_persons"),
    estimates=("lost_share", "best_case", "worst_case"),
    shares=("lost_share", "best_case", "worst_case"),
)
