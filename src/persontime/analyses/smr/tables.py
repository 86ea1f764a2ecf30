"""The tables of observed and expected events."""

from collections.abc import Iterator
from dataclasses import replace

from persontime.tables.measure import Measure
from persontime.tables.protection import LIMITS, TIME_AT_RISK, Protection, Quotient
from persontime.tables.sentences import spread
from persontime.tables.shape import Shape
from persontime.tables.view import TableView
from persontime.wording import counted, number


def _sentences(measure: Measure, view: TableView) -> Iterator[str]:
    row = view.frame.row(0, named=True)
    yield spread(measure, f"The {measure.noun} of {row['outcome']}")
    if view.frame.height == 1 and None not in (row["observed"], row["expected"]):
        yield f"That is {counted(row['observed'], 'events')} where {number(row['expected'])} were expected."


SMR = Shape(
    "smr",
    counts=("observed",),
    times=("person_time",),
    estimates=("expected", "smr", "lower", "upper", "excess_rate", "excess_lower", "excess_upper"),
    p_values=("p",),
    headings={"smr": "SMR"},
    measure=lambda view: Measure(view, "smr", "ratio of observed to expected events", is_ratio=True, events="observed"),
    sentences=_sentences,
    ratio="smr",
    protection=Protection(
        (replace(TIME_AT_RISK, events="observed"),),
        unrounded=("expected",),
        quotients=(
            Quotient(("smr", *LIMITS), "observed", "expected"),
            Quotient(("excess_rate", "excess_lower", "excess_upper"), "observed", "person_time", "expected"),
        ),
        emptied=("p",),
    ),
)
SMR_CELLS = Shape("smr_cells", counts=("observed",), times=("person_time",), estimates=("expected", "reference_rate"))
