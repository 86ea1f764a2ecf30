"""The tables of a Cox model."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from persontime.analyses.poisson.tables import RATIOS, ratio_sentences, terms_measure
from persontime.analyses.shared.tables import TESTS
from persontime.tables.measure import Measure
from persontime.tables.sentences import MOST_TOLD
from persontime.tables.shape import Shape
from persontime.tables.view import TableView, parts
from persontime.wording import listed, p_value

_DOUBT = 0.05


def _proportionality(view: TableView) -> Measure:
    tests = view.frame.filter(pl.col("test").str.ends_with("proportional_hazards")).drop_nulls("p")
    return Measure(view.of_rows(tests), "p", "test of proportional hazards")


def _proportionality_sentences(measure: Measure, view: TableView) -> Iterator[str]:
    for first, tests in parts(measure.view.frame, view.table.by, MOST_TOLD):
        for p in tests.filter(pl.col("term").is_null())["p"]:
            written = f"= {p_value(p)}".replace("= <", "< ")
            yield f"The test of proportional hazards{view.phrase(first, view.table.by)} gave p {written}."
            if p < _DOUBT:
                terms = tests.filter(pl.col("p") < _DOUBT)["term"].drop_nulls().to_list()
                which = f"The hazard ratio of {listed(terms)}" if terms else "Some hazard ratio"
                yield f"{which} seems to change with time, and is then an average over the follow-up."


HAZARD_RATIOS = replace(
    RATIOS,
    name="cox",
    measure=lambda view: terms_measure(view, "hazard ratio"),
    sentences=lambda measure, view: ratio_sentences(measure, view, "Cox"),
)
COX_TESTS = replace(
    TESTS, name="cox_tests", measure=_proportionality, sentences=_proportionality_sentences, always_told=True, plots=()
)
# It has no protection, since its stretches begin and end at single events.
OVER_TIME = Shape(
    "cox_over_time",
    labels=RATIOS.labels,
    elapsed=("from_time", "to_time"),
    moments=("from_date", "to_date"),
    estimates=("estimate", "lower", "upper", "overall"),
    measure=lambda view: terms_measure(view, "hazard ratio"),
    plots=("proportional_hazards",),
    always_plotted=True,
    is_curve=True,
)
