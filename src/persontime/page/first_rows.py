"""The first rows of a table as they are understood, and what the user must settle in them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import polars as pl
from pydantic import ValidationError

from persontime.errors import StudyError
from persontime.sources import Field, Reader, SourceTable, reading
from persontime.sources.scan import may_hold_dates
from persontime.study.mistakes import explain
from persontime.study.source import Location

Content = Literal["dates", "numbers", "text"]

_ROWS_READ, _MOST_COLUMNS = 5000, 300
_OF_A_CONDITION = ("where", "code_lists")
_ANSWERS: dict[str, dict[str, Any]] = {
    "decimal": {"The decimal mark is a point: 1.5": ".", "The decimal mark is a comma: 1,5": ","},
    "two_digit_years": {"Years are 1930 to 2029": 1930, "Years are 1900 to 1999": 1900, "Years are 2000 to 2099": 2000},
}
_FIRST = {"%d": "The day comes first", "%m": "The month comes first", "%y": "The year comes first"}


@dataclass(frozen=True)
class Ambiguity:
    """Something that the data cannot tell, the key that settles it, and its possible values by their words."""

    question: str
    key: str
    answers: Mapping[str, Any]


@dataclass
class FirstRows:
    """Some rows of a table, with each column in its own type."""

    rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    contents: dict[str, Content] = field(default_factory=dict)
    ambiguities: dict[str, Ambiguity] = field(default_factory=dict)
    sheets: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str | None = None

    def holding(self, *contents: Content) -> list[str]:
        """The columns that hold any of these."""
        return [name for name, own in self.contents.items() if own in contents]

    def levels(self, most: int) -> Iterator[pl.Series]:
        """The different values of each column that has at most so many, and no dates."""
        columns = (self.rows[name].drop_nulls().unique().sort() for name in self.holding("numbers", "text"))
        return (values for values in columns if 0 < len(values) <= most)


def first_rows(folder: Path, keys: Mapping[str, Any]) -> FirstRows:
    """Reads the table that the keys of a section name."""
    found, own = (
        FirstRows(),
        {key: keys[key] for key in Location.model_fields if key in keys and key not in _OF_A_CONDITION},
    )
    try:
        location = Location.model_validate(own)
        found.sheets = _sheets(folder / own["file"])
        with closing(Reader(folder, numbers=False)) as reader:
            table = reader.open(location, "persons")
            found.rows = pl.DataFrame([_typed(table, location, name, found) for name in table.columns[:_MOST_COLUMNS]])
            found.notes = [str(note) for note in reader.notes]
    except (StudyError, ValidationError) as error:
        found.error, found.contents = str(error) if isinstance(error, StudyError) else explain(error, own), {}
    return found


def _sheets(file: Path) -> list[str]:
    import fastexcel

    try:
        return fastexcel.read_excel(file).sheet_names if file.suffix.lower().startswith((".xls", ".ods")) else []
    except fastexcel.FastExcelError:
        return []


def _typed(table: SourceTable, location: Location, name: str, found: FirstRows) -> pl.Series:
    def read(role: Any) -> pl.Series:
        with reading(table.name):
            rows = table.rows(location, "persons", {"x": Field(role, name, name, far_dates=True)})
            return rows.head(_ROWS_READ).collect()["x"].alias(name)

    found.contents[name] = "text"
    written = read("id")
    try:
        values = read("level")
        if values.dtype == pl.String and values.str.contains(r"^[-+]?[\d., ]*\d$").all() and not may_hold_dates(values):
            values = _if_mostly(read("number"), values)
        elif may_hold_dates(values) and not values.dtype.is_integer():
            values = _if_mostly(read("time"), values)
    except StudyError as error:
        if ambiguity := _ambiguity(str(error)):
            found.ambiguities.setdefault(ambiguity.key, ambiguity)
            found.contents[name] = "numbers" if ambiguity.key == "decimal" else "dates"
        return written
    found.contents[name] = "dates" if values.dtype.is_temporal() else "numbers" if values.dtype.is_numeric() else "text"
    return values


def _if_mostly(typed: pl.Series, texts: pl.Series) -> pl.Series:
    return typed if typed.count() > texts.count() / 2 else texts


def _ambiguity(message: str) -> Ambiguity | None:
    """A reader's refusal says which key to add."""
    question, _, advice = message.partition("\nAdd ")
    orders = {_FIRST[form[:2]]: form for form in re.findall(r'"(%[dmy][^"]*)"', advice)}
    answers = _ANSWERS | {"date_format": orders}
    return next((Ambiguity(question, key, own) for key, own in answers.items() if key in advice and own), None)
