"""The tables of a nested case-control study."""

from dataclasses import replace

from persontime.analyses.shared.tables import COMPARISON
from persontime.tables.shape import Shape

ODDS_RATIOS = replace(
    COMPARISON,
    name="nested_case_control",
    estimates=(*COMPARISON.estimates, "cohort_rate_ratio", "cohort_lower", "cohort_upper"),
)
CASES_AND_CONTROLS = Shape("case_control_counts", counts=("cases", "controls"))
SAMPLE = Shape("sample", labels=("set", "id", "case"), moments=("at",), counts=("controls",))
