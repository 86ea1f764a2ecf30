"""A table as its format gives it, before any column has a meaning."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from persontime.notes import Note
from persontime.sources.names import matching
from persontime.sources.remote import Remote

# For estimating the size of a typed table that has not been read.
BYTES_A_CELL = 8


@dataclass
class Scan:
    """Rows, in memory or still on disk, and what was learned while opening them."""

    name: str
    rows: pl.DataFrame | pl.LazyFrame
    estimated_bytes: int
    untyped: bool = False
    """Whether every cell is text, whatever it means."""
    decimal: str | None = "."
    """The decimal mark to assume where no value shows it. None where either is likely."""
    day_numbers: str | None = None
    """How the format numbers its days, where a date can lose its type."""
    locator: Callable[[int], str] | None = None
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    column_labels: dict[str, str] = field(default_factory=dict)
    periods: dict[str, str] = field(default_factory=dict)
    """Columns whose numbers count weeks, months or the like, with the name of that period."""
    unusable: dict[str, str] = field(default_factory=dict)
    """Columns that would be misread, with the message for a study that uses one."""
    merged: dict[str, str] = field(default_factory=dict)
    """Columns in which one number fills several merged cells, with the first such range."""
    unfetched: list[str] = field(default_factory=list)
    """Columns that were left behind, since the study does not name them."""
    facts: dict[str, Any] = field(default_factory=dict)
    guessed: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    remote: Remote | None = None
    """The cluster's table, where the rows stay there. They then have their row numbers."""
    stacked: dict[str, list[str]] = field(default_factory=dict)
    """The columns that each stacked column was made of. The rows then have their numbers too."""

    def locate(self, row: int, column: object = None) -> str:
        """Where a row, or its cell in a column or expression, stands in the table as it was given."""
        row, position = divmod(row, max(map(len, self.stacked.values()), default=1))
        line = self.locator(row) if self.locator else f"{self.name}, row {row + 1}"
        origins = {name: columns[position] for name, columns in self.stacked.items()}
        if column is not None and (found := matching(str(column), origins)):
            return f'{line}, column "{origins[found[0]]}"'
        line += f" at {', '.join(origins.values())}" if origins else ""
        return line if column is None else f'{line}, column "{column}"'
