"""The tables that set the right estimate beside the biased ones."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from persontime.tables.measure import Measure
from persontime.tables.protection import LIMITS, CellColumns, Protection, Ratio
from persontime.tables.sentences import more
from persontime.tables.shape import Shape
from persontime.tables.view import TableView, parts
from persontime.wording import counted

_METHODS = {
    "time_varying": "Time-varying (correct)",
    "ever_exposed": "Ever exposed (biased)",
    "immortal_time_excluded": "Immortal time excluded (biased)",
}
_MISTAKES = {
    "none": "Time at risk (correct)",
    "prevalent_left_in": "Prevalent cases left in",
    "after_event_left_in": "Time after event left in",
    "paused_left_in": "Paused time left in",
    "persons_counted": "All followed to the end",
}


def _in_words(measure: Measure, names: dict[str, str]) -> Measure:
    """A table of one right row and several biased ones. The first of the names is the right one."""
    (key,), view = measure.own_keys, measure.view
    worded = view.of_rows(view.frame.with_columns(pl.col(key).replace(names)))
    return replace(measure, view=worded, biased=pl.col(key) != next(iter(names.values())))


def _denominators(view: TableView) -> Measure:
    """Only the mistakes that would change the rate."""
    rows = view.frame.filter(pl.col("error_percent").ne_missing(0) | (pl.col("mistake") == "none"))
    return _in_words(Measure(view.of_rows(rows), "rate", "rate", view.rate_unit, ("mistake",)), _MISTAKES)


def _sentences(measure: Measure, view: TableView) -> Iterator[str]:
    groups = list(parts(view.frame, view.table.by))
    for first, rows in groups[:2]:
        ratio = {row["method"]: measure.stated(row) for row in rows.to_dicts()}
        yield (
            f"With exposure to {view.keys['exposure']} as it varied in time, the rate ratio of "
            f"{first['outcome']}{view.phrase(first, view.table.by)} was {ratio['time_varying']}."
        )
        yield from _mistakes(rows, ratio, f"person-{view.table.unit}")
    yield from more(len(groups) - 2, "groups")


def _mistakes(rows: pl.DataFrame, ratio: Mapping[str, str], unit: str) -> Iterator[str]:
    """The biased ratios also take the time after stopping as exposed, which is not the doing of immortal time."""
    time, immortal = dict(rows.select("method", "exposed_time").rows()), rows["immortal_time"][0]
    ever, excluded = ratio["ever_exposed"], ratio["immortal_time_excluded"]
    known = None not in (immortal, *time.values())
    stopped = time["immortal_time_excluded"] - time["time_varying"] if known else None
    if stopped == 0 and immortal:
        yield f"Immortal time would make it {ever} if counted as exposed, and {excluded} if left out."
        return
    if immortal == 0:
        yield "There is no immortal time, as nobody's first exposure begins after they are first at risk."
        if stopped != 0:
            yield f"Counting the time after stopping as exposed would make the ratio {excluded}."
        return
    yield (
        f"It would be {ever} if all the time of those who were ever exposed counted as exposed, "
        f"and {excluded} if their time before the first exposure were left out."
    )
    if stopped:
        yield (
            f"Both mix two errors: they misplace {counted(immortal, unit)} of immortal time, "
            f"and count {counted(stopped, unit)} after stopping as exposed."
        )


BIAS = Shape(
    "bias",
    words=("method",),
    counts=("exposed_events", "unexposed_events", "immortal_persons"),
    times=("exposed_time", "unexposed_time", "immortal_time"),
    estimates=("rate_ratio", "lower", "upper"),
    measure=lambda view: _in_words(Measure(view, "rate_ratio", "rate ratio", "", ("method",), is_ratio=True), _METHODS),
    sentences=_sentences,
    ratio="rate_ratio",
    protection=Protection(
        (
            *(CellColumns(f"{s}_events", time=f"{s}_time", part=s, keys=("method",)) for s in ("exposed", "unexposed")),
            CellColumns(persons="immortal_persons", time="immortal_time", part="immortal"),
        ),
        ratio=Ratio(("rate_ratio", *LIMITS)),
    ),
)
DENOMINATORS = Shape(
    "denominators",
    words=("mistake",),
    counts=("events",),
    times=("person_time",),
    estimates=("rate", "error_percent"),
    headings={"error_percent": "Error (%)"},
    measure=_denominators,
    always_plotted=True,
)
