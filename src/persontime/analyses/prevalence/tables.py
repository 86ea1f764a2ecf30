"""The table of prevalence."""

from persontime.tables.measure import Measure
from persontime.tables.protection import LIMITS, CellColumns, Protection, Quotient
from persontime.tables.shape import Shape
from persontime.tables.view import TableView


def _measure(view: TableView) -> Measure:
    period = "at" not in view.frame.columns and "cells" not in view.study
    noun = "standardized " * ("over" in view.keys) + "period " * period + "prevalence"
    return Measure(view, "prevalence", noun, "%", ("at",), events="cases")


PREVALENCE = Shape(
    "prevalence",
    moments=("at",),
    counts=("cases", "persons"),
    estimates=("crude", "prevalence", "lower", "upper"),
    shares=("crude", "prevalence", *LIMITS),
    measure=_measure,
    protection=Protection(
        (CellColumns("cases", "persons", keys=("at",)),),
        quotients=(
            Quotient(("prevalence", *LIMITS), "cases", "persons", is_share=True),
            Quotient(("crude",), "cases", "persons", is_crude=True),
        ),
    ),
)
