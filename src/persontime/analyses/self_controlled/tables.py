"""The tables of a self-controlled case series."""

from dataclasses import replace

from persontime.analyses.poisson.tables import RATIOS, ratio_sentences
from persontime.tables.measure import Measure
from persontime.tables.shape import Shape

SERIES_RATIOS = replace(
    RATIOS, name="self_controlled", sentences=lambda measure, view: ratio_sentences(measure, view, "self-controlled")
)
# These two have no protection, since their narrow bands would differ by little from the windows.
SINCE_EXPOSURE = Shape(
    "since_exposure",
    labels=("exposure",),
    elapsed=("from_time", "to_time"),
    counts=("events",),
    times=("person_time",),
    measure=lambda view: Measure(view, "events", "events", own_keys=("exposure",)),
    plots=("since_exposure",),
    always_plotted=True,
    is_curve=True,
)
CHECKS = Shape(
    "series_checks", words=("check",), counts=("observed",), estimates=("expected",), p_values=("p",), plots=()
)
