"""The tables of a multi-state model."""

from collections.abc import Iterator
from dataclasses import replace

from persontime.analyses.rates.tables import RATES
from persontime.tables.measure import Measure
from persontime.tables.protection import RATE, TIME_AT_RISK, CellColumns, Protection
from persontime.tables.sentences import MOST_TOLD, more, spread
from persontime.tables.shape import GENERAL_PLOTS, Shape
from persontime.tables.view import TableView, parts


def _sentences(measure: Measure, view: TableView) -> Iterator[str]:
    moves = list(parts(view.frame, ["from", "to"]))
    for first, rows in moves[: MOST_TOLD + 1]:
        own = Measure(view.of_rows(rows), "rate", "rate", measure.unit)
        yield spread(own, f"The rate from {first['from']} to {first['to']}")
    yield from more(len(moves) - MOST_TOLD - 1, "transitions")


TRANSITIONS = replace(
    RATES,
    name="transitions",
    labels=("from", "to"),
    measure=lambda view: Measure(view, "rate", "rate", view.rate_unit, ("from", "to")),
    sentences=_sentences,
    plots=("states", *GENERAL_PLOTS),
    protection=Protection(
        (CellColumns("events", part="moves", keys=("from", "to")), replace(TIME_AT_RISK, events=None, keys=("from",))),
        quotients=(RATE,),
    ),
)
STATE_TIME = Shape(
    "state_time",
    labels=("state",),
    counts=("persons", "events"),
    times=("person_time",),
    estimates=("mean_duration", "mean_stay", "lower", "upper"),
    protection=Protection(
        (
            CellColumns("events", part="moves", keys=("state",)),
            replace(TIME_AT_RISK, events=None, keys=("state",)),
            CellColumns(part="everyone", implied="persons"),
        )
    ),
)
OCCUPATION = Shape(
    "state_occupation",
    labels=("state",),
    elapsed=("time",),
    counts=("persons_at_risk",),
    estimates=("probability", "lower", "upper", "mean_duration"),
    measure=lambda view: Measure(view, "probability", "probability", "%", ("state", "time")),
    always_plotted=True,
)
