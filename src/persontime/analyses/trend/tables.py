"""The table of annual percent changes."""

from collections.abc import Iterator

from persontime.tables.measure import Measure
from persontime.tables.protection import Protection
from persontime.tables.sentences import MOST_TOLD, more
from persontime.tables.shape import Shape
from persontime.tables.view import Row, TableView, absence, count_parts, parts
from persontime.wording import listed, number

SEGMENT, AVERAGE = "annual_percent_change", "average_annual_percent_change"


def _sentences(measure: Measure, view: TableView) -> Iterator[str]:
    def change(row: Row) -> str:
        return view.stated(row, "estimate", "a year", lambda value: f"{'+' * (value > 0)}{number(value)}%")

    by, rate = view.table.by, "standardized rate" if "over" in view.keys else "rate"
    for first, rows in parts(view.frame, by, MOST_TOLD):
        *segments, average = rows.to_dicts()
        subject = f"{rate} of {first['outcome']}{view.restriction}{view.phrase(first, by)}"
        if average["estimate"] is None:
            yield f"The trend in the {subject} was {absence(average)}."
            continue
        each = (f"by {change(row)} from {row['start']:g} to {row['end']:g}" for row in segments)
        yield f"The {subject} changed {listed(each)}."
        if len(segments) > 1:
            yield f"On average, it changed by {change(average)}."
    yield from more(count_parts(view.frame, by) - MOST_TOLD, "trends")


TREND = Shape(
    "trend",
    labels=("start", "end"),
    words=("measure",),
    estimates=("estimate", "lower", "upper", "start_rate", "end_rate"),
    p_values=("p",),
    measure=lambda view: Measure(view, "estimate", "annual percent change", own_keys=("measure", "start")),
    sentences=_sentences,
    plots=("joinpoints",),
    protection=Protection(),
)
