"""A table as its format gives it, before any column has a meaning."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import polars as pl

from persontime.notes import Note
from persontime.sources.names import ROW, matching
from persontime.sources.remote import Remote

# Such as 2020-01-31, 31 Jan 2020, 31JAN2020 and 20200131. The reader has the last word.
_LIKE_A_DATE = r"\w+[-/., ]+\w+[-/., ]+\d|\d[A-Za-z]{3}\d\d|^\d{8}$"


@dataclass
class Scan:
    """Rows, in memory or still on disk, and what was learned while opening them."""

    FIRST_ROWS: ClassVar = 1000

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
    only_needed: bool = False
    """Whether the format leaves such columns behind."""
    whole: list[str] = field(default_factory=list)
    """Columns of text that are held as integers, since every cell is written just as its integer would be."""
    grouped: bool = False
    """Whether the rows are in order of person. They then have their numbers."""
    first_rows: pl.DataFrame | None = None
    """The first rows, where `rows` would be slow to give them, or has another order."""
    facts: dict[str, Any] = field(default_factory=dict)
    guessed: dict[str, Any] = field(default_factory=dict)
    settled: list[dict[str, Any]] = field(default_factory=list)
    """For a sample of a table, what was guessed of each column from all the rows."""
    notes: list[Note] = field(default_factory=list)
    remote: Remote | None = None
    """The cluster's table, where the rows stay there. They then have their row numbers."""
    stacked: dict[str, list[str]] = field(default_factory=dict)
    """The columns that each stacked column was made of. The rows then have their numbers too."""

    def head(self) -> pl.DataFrame:
        """The first rows, without their numbers."""
        if self.first_rows is not None:
            return self.first_rows
        return self.rows.lazy().head(self.FIRST_ROWS).collect(engine="streaming").drop(ROW, strict=False)

    def as_written(self) -> "Scan":
        """The table with all of its text as text, ready to be given other rows."""
        rows = self.rows.with_columns(pl.col(name).cast(pl.String) for name in self.whole) if self.whole else self.rows
        return replace(self, rows=rows, whole=[], first_rows=None)

    def locate(self, row: int, column: object = None) -> str:
        """Where a row, or its cell in a column or expression, stands in the table as it was given."""
        row, position = divmod(row, max(map(len, self.stacked.values()), default=1))
        line = self.locator(row) if self.locator else f"{self.name}, row {row + 1}"
        origins = {name: columns[position] for name, columns in self.stacked.items()}
        if column is not None and (found := matching(str(column), origins)):
            return f'{line}, column "{origins[found[0]]}"'
        line += f" at {', '.join(origins.values())}" if origins else ""
        return line if column is None else f'{line}, column "{column}"'


def may_hold_dates(column: pl.Series) -> bool:
    """Whether a column is worth reading as dates."""
    if column.dtype.is_integer() or column.dtype in (pl.String, pl.Categorical, pl.Enum):
        return column.cast(pl.String).str.contains(_LIKE_A_DATE).any()
    return column.dtype in (pl.Date, pl.Datetime)


def worth_keeping(first_rows: pl.DataFrame, needed: Callable[[str], bool]) -> list[str]:
    """The columns that a run is likely to read: the first, by which rows are counted, those it names, and dates."""
    first, *others = first_rows.head(Scan.FIRST_ROWS)
    return [first.name, *(column.name for column in others if needed(column.name) or may_hold_dates(column))]
