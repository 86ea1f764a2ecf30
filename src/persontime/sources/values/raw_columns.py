"""The cells of one table, with the working columns that are computed from them."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import polars as pl

from persontime.notes import Note, Part
from persontime.sources.failures import reading
from persontime.sources.names import ROW, folded
from persontime.sources.scan import Scan
from persontime.sources.values.settle import Texts
from persontime.study.source import Location

MISSING = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "Null", "NaN", "nan", "NaT", ".", "\\N")
# These can be real levels, but never a number or a date.
MISSING_QUANTITY = (
    *(*MISSING, "na", "n.a.", "None", ":", "-", "--", "\u2013", "\u2014"),
    *("0000-00-00", "0000-00-00 00:00:00"),
)

_FEW_LEVELS = 4
_Setting = TypeVar("_Setting")


class RawColumns:
    """Working columns get names that no table uses. They stay lazy, so one that is not asked for costs nothing."""

    def __init__(self, scan: Scan, location: Location, section: str, notes: list[Note]) -> None:
        self.scan, self.location, self.section = scan, location, section
        self._notes = notes
        self._rows = scan.rows
        self._steps: list[pl.Expr] = []
        self._titles: dict[str, str] = {}
        self._distinct: dict[str, pl.Series] = {}
        self._sample: pl.DataFrame | None = None
        # The key paths of the conditions that were looked at for lost rows, which takes a pass.
        self.checked: set[str] = set()
        # The columns that `distinct` found to have a value in every row.
        self.never_empty: set[str] = set()
        with reading(scan.name):
            schema = scan.rows.collect_schema()
        self.names, self._numbered = [name for name in schema if name != ROW], ROW in schema
        # For each column of text that is held as integers, the working column with those.
        self.whole = {name: self.add(pl.col(name), name) for name in scan.whole}
        self._steps += [pl.col(name).cast(pl.String) for name in scan.whole]

    @property
    def frame(self) -> pl.LazyFrame:
        """The table with its working columns and row numbers."""
        frame = self._rows.lazy() if self._numbered else self._rows.lazy().with_row_index(ROW)
        for step in self._steps:
            frame = frame.with_columns(step)
        return frame

    @property
    def sample(self) -> pl.DataFrame:
        """The first rows."""
        if self._sample is None:
            with reading(self.scan.name):
                self._sample = self.scan.head().cast(dict.fromkeys(self.whole, pl.String))
        return self._sample

    def collect(self, query: pl.LazyFrame) -> pl.DataFrame:
        """Runs a query in bounded memory. On a cluster, the answers of the table's chunks are stacked."""
        with reading(self.scan.name):
            return self.scan.remote.gather(query) if self.scan.remote else query.collect(engine="streaming")

    def ask(self, *questions: pl.Expr) -> tuple[Any, ...]:
        """The answers, from one pass, to questions of how many rows do something, or whether any does."""
        answers = self.collect(self.frame.select(each.alias(str(index)) for index, each in enumerate(questions)))
        return tuple(answer.any() if answer.dtype == pl.Boolean else answer.sum() for answer in answers)

    def dtype(self, name: str) -> pl.DataType:
        """The type of a column."""
        return self.frame.collect_schema()[name]

    def title(self, name: str) -> str:
        """The column or expression that a working column came from."""
        return self._titles.get(name, name)

    def label(self, name: str) -> str:
        """The beginning of a message about a column."""
        return f'{self.scan.name}, column "{self.title(name)}"'

    def _name(self, origin: str) -> str:
        name = f"§{len(self._titles)}"
        self._titles[name] = self.title(origin)
        return name

    def add(self, values: pl.Expr, origin: str) -> str:
        """Adds a working column and returns its name."""
        name = self._name(origin)
        self._steps.append(values.alias(name))
        return name

    def add_if_complete(self, attempts: list[tuple[str, pl.Expr]]) -> list[str | None]:
        """Adds each conversion of a text column that loses no value. All are tried in one pass."""
        names = [self._name(origin) for origin, _ in attempts]
        conversions = [values.alias(name) for name, (_, values) in zip(names, attempts, strict=True)]
        if isinstance(self._rows, pl.DataFrame):
            self._rows = self._rows.hstack(self.collect(self.frame.select(conversions)))
        else:
            self._steps += conversions
        pairs = [(pl.col(origin), pl.col(name)) for name, (origin, _) in zip(names, attempts, strict=True)]
        lost = self.ask(*(text.filter(value.is_null()).is_in(["", *MISSING]).not_().any() for text, value in pairs))
        return [None if failed else name for name, failed in zip(names, lost, strict=True)]

    def setting(self, value: _Setting | dict[str, _Setting] | None, name: str) -> _Setting | None:
        """A key's value for one column, where the key may be given for each."""
        if isinstance(value, Mapping):
            return {folded(column): each for column, each in value.items()}.get(folded(self.title(name)))
        return value

    def stated_missing(self, name: str) -> list[str] | None:
        """What the study says stands for a missing value in a column."""
        return self.setting(self.location.missing, name)

    def missing(self, name: str, *, quantity: bool) -> list[str]:
        """What stands for a missing value in a column."""
        stated = self.stated_missing(name)
        usual = MISSING_QUANTITY if quantity else MISSING if self.scan.untyped and name in self.names else ()
        return ["", *(usual if stated is None else stated)]

    def trimmed(self, name: str, *, quantity: bool = False) -> pl.Expr:
        """A column's text without outer spaces, and null where it stands for a missing value."""
        text = pl.col(name).cast(pl.String).str.strip_chars()
        return pl.when(~text.is_in(self.missing(name, quantity=quantity))).then(text)

    def distinct(self, name: str) -> pl.Series:
        """The different values of a column as text, in order."""
        if name not in self._distinct:
            known = self.sample.get_column(name, default=pl.Series()).drop_nulls().unique()
            if name in self.whole:
                values = self.collect(self.frame.select(self.whole[name]).unique()).to_series().alias(name)
            elif known.dtype == pl.String and 0 < len(known) <= _FEW_LEVELS:
                # Comparing with a few values is several times faster than hashing.
                others = self.frame.select(name).filter(pl.col(name).ne_missing(value) for value in known)
                values = self.collect(others.unique())[name].append(known)
            else:
                values = self.collect(self.frame.select(name).unique())[name]
            if not values.has_nulls():
                self.never_empty.add(name)
            self._distinct[name] = values.drop_nulls().unique().cast(pl.String).sort()
        return self._distinct[name]

    def texts(self, name: str, *, quantity: bool) -> Texts:
        """A column's different values, ready to be read as numbers or dates."""
        values = self.distinct(name).to_frame().select(self.trimmed(name, quantity=quantity).unique().drop_nulls())
        return Texts(
            values=values.to_series().sort(),
            label=self.label(name),
            section=self.section,
            location=self.location,
            date_format=self.setting(self.location.date_format, name),
            usual_decimal=self.scan.decimal,
            day_numbers=self.scan.day_numbers,
            note=self.note,
            first=lambda some: self.first(self.trimmed(name), self.trimmed(name).is_in(some.implode())),
            neighbors=lambda pattern: self._neighbors(name, pattern),
            settled=lambda key: {guesses[key] for guesses in self.scan.settled if key in guesses},
            record=lambda key, value: self.record(name, key, value),
        )

    def first(self, values: pl.Expr, test: pl.Expr) -> str:
        """The first value that meets a test, with its key path."""
        row, value = self.collect(self.frame.filter(test).select(ROW, values.alias("value")).bottom_k(1, by=ROW)).row(0)
        return f'"{value}" ({self.scan.locate(row).removeprefix(f"{self.scan.name}, ")})'

    def _neighbors(self, name: str, pattern: str) -> Iterator[pl.Series]:
        for other, dtype in self.sample.schema.items():
            if other != name and dtype == pl.String:
                share = self.sample.select(self.trimmed(other, quantity=True).str.contains(pattern).mean()).item()
                if share is None or share > 0.5:
                    yield self.distinct(other).str.strip_chars()

    def record(self, name: str, key: str, value: Any) -> None:
        """Keeps what was guessed about a column, for the manifest."""
        self.scan.guessed.setdefault("columns", {}).setdefault(self.title(name), {})[key] = value

    def note(self, *parts: Part, topic: str = "reading", warning: bool = False) -> None:
        """Makes a remark, once."""
        if (note := Note.of(topic, *parts, warning=warning)) not in self._notes:
            self._notes.append(note)
