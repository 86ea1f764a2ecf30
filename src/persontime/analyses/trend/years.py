"""The year that each level of a split stands for."""

import math
from datetime import date
from typing import Any

from persontime.cohort.band_matching import as_year
from persontime.cohort.levels import typed_range


def first_year(level: Any) -> float:
    """The year, with any fraction, in which a level begins. NaN for one that is no year, date or period."""
    if isinstance(level, str):
        return (typed_range(level) or [math.nan])[0]
    if isinstance(level, date):
        return as_year(level)
    return math.nan if level is None or isinstance(level, bool) else float(level)
