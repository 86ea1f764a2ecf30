"""What the columns of a table hold."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from persontime.errors import StudyError
from persontime.sources.failures import reading
from persontime.sources.names import quoted
from persontime.sources.reader import Reader
from persontime.sources.starter.draft import Blank
from persontime.sources.starter.meanings import means, named
from persontime.sources.table import Field, SourceTable
from persontime.study.source import Location

ROWS_PROFILED = 1_000_000
# Real data has errors, so a rule counts as holding if it does in this share of the rows.
NEARLY_ALL = 0.9
_CALENDAR_YEARS = (1800, 2250)

_LIKE_A_DATE = r"^(\w+[-/. ]\w+[-/., ]+\d\d|\d\d\D{3}\d\d|\d{8}$)"
# What to try when the reader asks for a key, and what to tell the user about it.
_ASSUMPTIONS: dict[str, tuple[Any, str]] = {
    "two_digit_years": (1930, "two-digit years mean 1930 to 2029. CHECK THIS."),
    "date_format": ("%d/%m/%Y", "this order reads the most dates."),
    "partial_birth": ("middle", "a birth without a month or day is put in the middle of its year or month."),
}


def in_sql(column: str) -> str:
    """A column's name as an expression needs it."""
    return column if column.isidentifier() and column.upper() not in ("CASE", "NOT") else quoted(column, '"')


@dataclass
class Profile:
    """A table with each column in its own type."""

    title: str
    keys: dict[str, tuple[Any, str | None]]
    """The keys that read it, each with what was guessed."""
    rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    ids: dict[str, pl.Series] = field(default_factory=dict)
    """The columns that could be ids, as text."""
    unreadable: bool = False
    """Whether some of its dates could not be read."""

    @property
    def name(self) -> str:
        """What remarks call the table."""
        within = self.keys.get("table") or self.keys.get("sheet")
        return str(within[0]) if within else Path(self.keys["file"][0]).name

    @property
    def dates(self) -> list[str]:
        """The columns of dates or timestamps."""
        return [name for name, dtype in self.rows.schema.items() if dtype in (pl.Date, pl.Datetime)]

    @property
    def flags(self) -> list[str]:
        """The columns of 0 and 1, or of true and false."""
        counts = [column for column in self.rows if column.dtype.is_integer() or column.dtype == pl.Boolean]
        return [each.name for each in counts if each.count() and each.cast(pl.Int64).is_between(0, 1).all()]

    @property
    def numbers(self) -> list[str]:
        """The other columns of numbers."""
        flags = self.flags
        return [each.name for each in self.rows if each.dtype.is_numeric() and each.count() and each.name not in flags]

    def named(self, meaning: str) -> list[str]:
        """The columns whose names suggest a meaning."""
        return named(meaning, self.rows.columns)

    def is_complete(self, column: str) -> bool:
        """Whether no cell of a column is empty."""
        return not self.rows[column].has_nulls()

    def filled(self, column: str) -> float:
        """The share of a column's cells that are not empty."""
        return self.rows[column].count() / max(self.rows.height, 1)

    def levels(self, column: str) -> list[Any]:
        """The different values of a column, in order."""
        return self.rows[column].drop_nulls().unique().sort().to_list()

    def precedes(self, first: str, second: str) -> int:
        """In how many rows one time is before another."""
        return int(self.rows.select((pl.col(first) < pl.col(second)).sum()).item())

    def in_order(self, first: str, second: str) -> bool:
        """Whether one time is nearly never after another."""
        return self.holds(pl.col(first) <= pl.col(second))

    def holds(self, test: pl.Expr) -> bool:
        """Whether nearly all rows meet a test, of those that can be judged."""
        share = self.rows.select(test.mean()).item()
        return share is None or share >= NEARLY_ALL

    def holds_years(self, column: str) -> bool:
        """Whether a column's numbers could be calendar years."""
        return self.rows[column].dtype.is_numeric() and self.rows[column].is_between(*_CALENDAR_YEARS).all()

    def distinct(self, columns: Sequence[str]) -> list[str]:
        """The columns, less those that only repeat some or all values of another."""
        kept: list[str] = []
        for name in sorted(columns, key=self.filled, reverse=True):
            own = pl.col(name)
            if not any(self.holds(own.eq_missing(pl.col(other)).filter(own.is_not_null())) for other in kept):
                kept.append(name)
        return [name for name in columns if name in kept]


def profile(folder: Path, title: str, keys: dict[str, Any]) -> Profile:
    """Reads a table, assuming what is needed to read its dates."""
    found = Profile(title, {key: (value, None) for key, value in keys.items()})
    table, location = _opened(folder, found)
    columns = []
    for name in table.columns:
        with suppress(StudyError):
            columns.append(column := _typed(table, location, name, folder, found))
            if column.dtype == pl.String or (column.dtype == pl.Int64 and means(name, "id")):
                found.ids[name] = _read(table, location, Field("id", name, "id"))["x"].cast(pl.String)
            elif column.dtype == pl.Int64:
                found.ids[name] = column.cast(pl.String)
    found.rows = pl.DataFrame(columns)
    if "date_format" in found.keys and len(orders := _best_orders(folder, found, found.keys["date_format"][0])) > 1:
        # Any of them served to tell which columns hold dates.
        found.keys["date_format"] = (Blank("In which order are the day and the month?", orders), None)
    return found


def _opened(folder: Path, found: Profile, **more: Any) -> tuple[SourceTable, Location]:
    location = Location(**{key: value for key, (value, _) in found.keys.items()} | more)
    return Reader(folder, numbers=False).open(location, "persons"), location


def _read(table: SourceTable, location: Location, wanted: Field) -> pl.DataFrame:
    with reading(table.name):
        return table.rows(location, "persons", {"x": wanted}).head(ROWS_PROFILED).collect(engine="streaming")


def _typed(table: SourceTable, location: Location, name: str, folder: Path, found: Profile) -> pl.Series:
    levels = _read(table, location, Field("level", name, name))["x"].alias(name)
    if levels.dtype in (pl.Date, pl.Datetime):
        return _read(table, location, Field("time", name, name))["x"].alias(name)
    if levels.dtype not in (pl.String, pl.Int64, pl.Categorical, pl.Enum) or not levels.count():
        return levels
    texts, birth = levels.cast(pl.String), means(name, "birth")
    if texts.str.to_lowercase().is_in(["yes", "no", "y", "n"]).all():
        return _read(table, location, Field("condition", name, name))["x"].alias(name)
    is_number = levels.dtype == pl.Int64
    shaped = texts.drop_nulls().head(100).str.contains(_LIKE_A_DATE).any()
    if birth and is_number and not shaped:  # A weight at birth is no year.
        birth = int(levels.is_between(*_CALENDAR_YEARS).sum()) > NEARLY_ALL * levels.count()
    if (birth or shaped) and not (is_number and (means(name, "id") or means(name, "code")) and not means(name, "date")):
        times = _times(folder, found, Field("time", name, "birth" if birth else name))
        if times is not None and times["x"].count() > levels.count() / 2:
            found.unreadable |= "x.unreadable" in times.columns
            return times["x"].alias(name)
    return levels if levels.dtype == pl.Int64 else texts


def _times(folder: Path, found: Profile, wanted: Field) -> pl.DataFrame | None:
    assumed: dict[str, Any] = {}
    while True:
        try:
            times = _read(*_opened(folder, found, **assumed), wanted)
        except StudyError as error:
            advice = str(error).partition("\nAdd ")[2]
            key = next((key for key in _ASSUMPTIONS if key in advice and key not in assumed | found.keys), None)
            if key is None:
                return None
            short = key == "date_format" and "%y" in advice
            assumed[key] = _best_orders(folder, found, "%y", **assumed)[0] if short else _ASSUMPTIONS[key][0]
        else:
            found.keys |= {key: (value, _ASSUMPTIONS[key][1]) for key, value in assumed.items()}
            return times


def _best_orders(folder: Path, found: Profile, like: str, **assumed: Any) -> list[str]:
    """The orders of day and month that read the most of the table's dates, with years as long as in `like`."""

    def dates_read(form: str) -> int:
        table, location = _opened(folder, found, **assumed | {"date_format": form})
        count = 0
        for name in table.columns:
            with suppress(StudyError):
                count += _read(table, location, Field("time", name, name))["x"].count()
        return count

    forms = ("%d/%m/%y", "%m/%d/%y", "%y/%m/%d") if "%y" in like else ("%d/%m/%Y", "%m/%d/%Y")
    counts = {form: dates_read(form) for form in forms}
    return [form for form in forms if counts[form] == max(counts.values())]
