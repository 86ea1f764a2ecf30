"""What the columns of a table hold, and what their names suggest."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from persontime.errors import StudyError
from persontime.sources.failures import reading
from persontime.sources.names import quoted
from persontime.sources.reader import Reader
from persontime.sources.table import Field, SourceTable
from persontime.study.source import Location

ROWS_PROFILED = 1_000_000

_LIKE_A_DATE = r"^(\w+[-/. ]\w+[-/., ]+\d\d|\d\d\D{3}\d\d|\d{8}$)"
_MEANINGS = {
    "id": r"\b(id|pid|eid|e?patid|pnr|person|patient|subject|student|participant|member|usubjid)\b|id$",
    "birth": r"birth|born|\b[dy]ob|\bb(th|date)",
    "death": r"death|died|dead|deceased|\bdod\b|dth",
    "entry": r"entry|enter|start|begin|first|join|accept|baseline|index|recruit|enrol|random|\b(doe|from|agein)\b",
    "exit": r"exit|\bend|end\b|stop|last|left|follow|\b(dox|to|until|ageout|fu|futime|time|days|months|years)\b",
    "censor": r"emigra|lost|withdr|censor|transfer",
    "treatment": r"transplant|vaccin|treat|expos|drug|medic|fill|prescri|dispens",
    "observation": r"enrol|observ|cover|insur|payer|registr|member|eligib",
    "event": r"event|fail|status|stat\b|outcome|case|\bill\b|disease|death|died|dead",
    "sex": r"sex|gender",
    "supply": r"supply",
    "code": r"code|icd|diagnos|drug|atc",
    "count": r"event|case|death|count|observed",
    "person_time": r"year|time|\bpyrs?\b|\bpy\b|population|\bpop\b|births|risk",
}
# What to try when the reader asks for a key, and what to tell the user about it.
_ASSUMPTIONS: dict[str, tuple[Any, str]] = {
    "two_digit_years": (1930, "two-digit years mean 1930 to 2029. CHECK THIS."),
    "date_format": ("%d/%m/%Y", "the data does not show whether the day or the month is first. CHECK THIS."),
    "partial_birth": ("middle", "a birth without a month or day is put in the middle of its year or month."),
}


def means(name: str, meaning: str) -> bool:
    """Whether a name suggests a meaning, such as "birth"."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).lower()
    return bool(re.search(_MEANINGS[meaning], words))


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

    def named(self, meaning: str, among: list[str] | None = None) -> str | None:
        """The first column whose name suggests a meaning."""
        return next((name for name in (self.rows.columns if among is None else among) if means(name, meaning)), None)

    def is_complete(self, column: str) -> bool:
        """Whether no cell of a column is empty."""
        return not self.rows[column].has_nulls()

    def precedes(self, first: str, second: str) -> int:
        """In how many rows one time is before another."""
        return int(self.rows.select((pl.col(first) < pl.col(second)).sum()).item())


def profile(folder: Path, title: str, keys: dict[str, Any]) -> Profile:
    """Reads a table, assuming what is needed to read its dates."""
    found = Profile(title, {key: (value, None) for key, value in keys.items()})
    table, location = _opened(folder, found)
    columns = []
    for name in table.columns:
        with suppress(StudyError):
            columns.append(_typed(table, location, name, folder, found))
            if columns[-1].dtype in (pl.Int64, pl.String) and (means(name, "id") or columns[-1].dtype == pl.String):
                found.ids[name] = _read(table, location, Field("id", name, "id"))["x"].cast(pl.String)
    found.rows = pl.DataFrame(columns)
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
    if (birth or texts.drop_nulls().head(100).str.contains(_LIKE_A_DATE).any()) and not means(name, "id"):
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
            assumed[key] = _short_order(folder, found, assumed) if short else _ASSUMPTIONS[key][0]
        else:
            found.keys |= {key: (value, _ASSUMPTIONS[key][1]) for key, value in assumed.items()}
            return times


def _short_order(folder: Path, found: Profile, assumed: dict[str, Any]) -> str:
    """The order of day and month that reads more of the table's dates with two-digit years."""

    def dates_read(form: str) -> int:
        table, location = _opened(folder, found, **assumed | {"date_format": form})
        count = 0
        for name in table.columns:
            with suppress(StudyError):
                count += _read(table, location, Field("time", name, name))["x"].count()
        return count

    return max(("%d/%m/%y", "%m/%d/%y"), key=dates_read)
