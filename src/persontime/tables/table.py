"""A table of results."""

from dataclasses import dataclass

import polars as pl

from persontime.tables.shape import Role, Shape
from persontime.units import Unit

# Under `[disclosure]`, this column marks the rows in which a number is hidden.
SUPPRESSED = "suppressed"
EMPTY_LEVEL = "(empty)"
# The first column of a table of variants, and its level for the study as it is written.
VARIANT, MAIN = "variant", "main"


@dataclass(frozen=True)
class ResultTable:
    """A table, and what a reader needs in order to understand it."""

    frame: pl.DataFrame
    shape: Shape
    # One line above it, with units: "Rates per 1,000 person-years, with 95% confidence limits".
    caption: str
    # The splits among its columns.
    by: tuple[str, ...] = ()
    unit: Unit | None = None
    per: float | None = None
    confidence: float | None = None
    # Whether its rows show single persons.
    individual: bool = False

    def role(self, column: str) -> Role:
        """What a column holds. A split has levels, whatever it is called."""
        if column in self.by:
            return "levels"
        return self.shape.roles.get(column, "estimates" if self.frame.schema[column].is_numeric() else "labels")

    def is_amount(self, column: str) -> bool:
        """Whether a column holds counts, time or estimates, and not what names a row."""
        return self.role(column) in ("counts", "times", "estimates", "p_values")
