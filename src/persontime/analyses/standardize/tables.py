"""The tables of standardized measures. Standardized prevalence has the table of prevalence."""

from dataclasses import replace

from persontime.analyses.shared.tables import COMPARISON
from persontime.tables.measure import Measure
from persontime.tables.protection import RATE, TIME_AT_RISK, Protection
from persontime.tables.shape import Shape

STANDARDIZED = Shape(
    "standardize",
    counts=("events",),
    times=("person_time",),
    estimates=("crude", "rate", "lower", "upper"),
    measure=lambda view: Measure(view, "rate", "standardized rate", view.rate_unit),
    protection=Protection((TIME_AT_RISK,), quotients=(replace(RATE, columns=("crude",), is_crude=True),)),
)
PREVALENCE_COMPARISON = replace(COMPARISON, name="compare_risks")
STRATA = Shape(
    "strata",
    moments=("at",),
    counts=("events", "cases", "persons"),
    times=("person_time",),
    estimates=("standard_weight", "rate", "prevalence"),
    shares=("prevalence",),
)
