"""The tables of a nested case-control study."""

from dataclasses import replace

from persontime.analyses.shared.tables import COMPARISON
from persontime.tables.protection import OF_A_LEVEL, CellColumns, Protection
from persontime.tables.shape import Shape

ODDS_RATIOS = replace(
    COMPARISON,
    name="nested_case_control",
    estimates=(*COMPARISON.estimates, "cohort_rate_ratio", "cohort_lower", "cohort_upper"),
    protection=OF_A_LEVEL,
)
CASES_AND_CONTROLS = Shape(
    "case_control_counts",
    counts=("cases", "controls"),
    protection=Protection((CellColumns("cases"), CellColumns(persons="controls", part="controls"))),
)
SAMPLE = Shape("sample", labels=("set", "id", "case"), moments=("at",), counts=("controls",))
