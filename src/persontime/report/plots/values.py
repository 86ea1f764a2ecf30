"""The numbers of a table as arrays. What is missing or suppressed is NaN, which Matplotlib leaves undrawn."""

import numpy as np
import polars as pl

from persontime.engine.arrays import Floats
from persontime.tables.measure import Measure


def numbers(rows: pl.DataFrame, column: str) -> Floats:
    """A column."""
    return rows[column].cast(pl.Float64).to_numpy() if column in rows.columns else np.full(rows.height, np.nan)


def estimates(measure: Measure, rows: pl.DataFrame) -> tuple[Floats, Floats, Floats]:
    """The estimates with their lower and upper limits, in the unit that is shown."""
    factor = 100 if measure.unit == "%" else 1
    estimate, lower, upper = (factor * numbers(rows, name) for name in (measure.column, "lower", "upper"))
    return estimate, lower, upper


def bulk_top(estimate: Floats, lower: Floats) -> float:
    """Where a scale should end: at the highest estimate, unless a few imprecise ones would flatten the rest."""
    estimate, lower = estimate[np.isfinite(estimate)], lower[np.isfinite(lower)]
    if not (top := float(estimate.max(initial=0))):
        return 0
    return min(top, max(float(np.quantile(estimate, 0.97, method="higher")), 3 * lower.max(initial=0)) or top)
