"""How a table declares its counts, and the estimates that follow from them, to disclosure control."""

from dataclasses import dataclass

LIMITS = ("lower", "upper")


@dataclass(frozen=True)
class CellColumns:
    """The columns in which a row shows one cell: its events or cases, its persons and its time.

    The analysis says what each person adds to each `part` of its tables. The cell of a row is found there by the
    row's outcome, its `by` columns and its `keys`. `implied` names a count, "events" or "persons", that has no column
    but follows from the row's estimates.
    """

    events: str | None = None
    persons: str | None = None
    time: str | None = None
    part: str = "cells"
    keys: tuple[str, ...] = ()
    implied: str | None = None


@dataclass(frozen=True)
class Quotient:
    """Columns that hold a count, less any `expected`, over a size: the estimate, and any lower and upper limit."""

    columns: tuple[str, ...]
    count: str
    size: str
    expected: str | None = None
    # Whether the count is of some of the persons in the size. If not, it is a Poisson count.
    is_share: bool = False
    # Whether it is a quotient even where the other estimates of the table are adjusted.
    is_crude: bool = False
    # A column that is empty in the rows that hold something else than this quotient.
    only_with: str | None = None


@dataclass(frozen=True)
class Ratio:
    """Columns that compare the first group of counts in a row with the second."""

    columns: tuple[str, ...]
    # The column of the first group's share of the events of both.
    share: str | None = None


@dataclass(frozen=True)
class Protection:
    """What disclosure control needs to know of a table. Columns that a table lacks are passed over."""

    # With none, the table has only estimates, which come from the counts in another table of its analysis.
    counts: tuple[CellColumns, ...] = ()
    # Columns of counts that are not protected, and so are left out.
    withheld: tuple[str, ...] = ()
    # Numeric columns, other than time, that say nothing of events or persons and so are never rounded.
    unrounded: tuple[str, ...] = ()
    # The estimates that are computed again from rounded counts, and the columns that are then left empty.
    quotients: tuple[Quotient, ...] = ()
    ratio: Ratio | None = None
    emptied: tuple[str, ...] = ()
    # The column by whose falling values the rows of each group are ordered.
    ranked_by: str | None = None
    # The columns of the level that an estimate is about, in order of preference, and of the level it is compared with.
    level: tuple[str, ...] = ()
    reference: str | None = None
    # The column that names a model's term.
    term: str | None = None
    # The column that names the measure by which a row compares two levels, and how those begin that use all levels.
    measure: str | None = None
    of_all_levels: tuple[str, ...] = ()

    @property
    def persons_apart(self) -> list[CellColumns]:
        """The counts whose persons no estimate uses, and so can be hidden while the row is shown."""
        sizes = [quotient.size for quotient in self.quotients]
        return [counts for counts in self.counts if counts.time and counts.persons not in (None, *sizes)]


TIME_AT_RISK = CellColumns("events", "persons", "person_time")
RATE = Quotient(("rate", *LIMITS), "events", "person_time")
OF_A_LEVEL = Protection(level=("level_label", "level"), reference="reference")
