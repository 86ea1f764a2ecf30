"""The estimate that the sentences and the plot of a table are about."""

from dataclasses import dataclass

import polars as pl

from persontime.tables.table import VARIANT
from persontime.tables.view import Row, TableView
from persontime.wording import capital, number, percent

# A standardized difference up to this is usually taken as balance (Austin 2009).
NEGLIGIBLE = 0.1


@dataclass(frozen=True, eq=False)
class Measure:
    """A column of estimates, usually with `lower` and `upper`, and the columns that tell its rows apart."""

    view: TableView
    column: str
    noun: str
    # "%" for a proportion, which is shown as a percentage.
    unit: str = ""
    own_keys: tuple[str, ...] = ()
    is_ratio: bool = False
    # What a ratio is taken against.
    against: str = ""
    # Which rows are known to be biased.
    biased: pl.Expr | None = None
    # The column of the events on which each estimate rests.
    events: str = "events"
    # Whether the rows are the terms of a model, whose levels have no common order.
    of_terms: bool = False

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns that tell rows apart, the outermost first."""
        keys = dict.fromkeys(("outcome", *self.view.table.by, *self.own_keys))
        known = (key for key in keys if key in self.view.frame.columns)
        return tuple(sorted(known, key=lambda key: key == VARIANT and self.view.of_variants))

    @property
    def title(self) -> str:
        """For an axis."""
        unit = f"({self.unit})" if self.unit in ("%", self.view.table.unit) else self.unit
        noun = "adjusted " * (self.is_ratio and bool(self.view.adjusted)) + self.noun
        return " ".join(filter(None, [capital(noun), unit, self.against and f"vs. {self.against}"]))

    def stated(self, row: Row, *, with_unit: bool = True) -> str:
        """A row's estimate with its interval."""
        if self.unit == "%":
            return self.view.stated(row, self.column, write=percent)
        return self.view.stated(row, self.column, self.unit * with_unit, number)


def measure_of(view: TableView) -> Measure | None:
    """The measure of a table, if its shape has one."""
    make = view.table.shape.measure
    if view.of_variants:
        view = view.of_rows(view.frame.filter(~pl.col(VARIANT).is_in(view.other_comparisons)))
    return None if make is None or view.table.individual else make(view)
