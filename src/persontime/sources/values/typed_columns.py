"""Reads a column as ids, times, numbers, text, levels or truths, whatever type its table gives it."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import polars as pl

from persontime.errors import StudyError
from persontime.sources.names import Kind, matching
from persontime.sources.values import quick
from persontime.sources.values.dates import Dates
from persontime.sources.values.ids import as_ids, from_bytes
from persontime.sources.values.levels import as_labels, as_text, in_one_case, note_merged_numbers
from persontime.sources.values.numbers import any_inexact, are_numbers
from persontime.sources.values.periods import as_first_days
from persontime.sources.values.raw_columns import MISSING, RawColumns
from persontime.sources.values.settle import days_imputed, settled_dates, settled_numbers

_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False),
}
_TEXT_TYPES = (pl.String, pl.Categorical, pl.Enum)
_OPEN_END = date(9000, 1, 1)


@dataclass(frozen=True)
class TypedColumn:
    """The working column with the values and, if some could not be read, the one with their text."""

    value: str
    unreadable: str | None = None


def _are_truths(texts: pl.Series) -> bool:
    return len(texts) > 0 and texts.str.to_lowercase().is_in(["true", "false"]).all()


class TypedColumns:
    """The views of one table's columns. Each is decided once, from the whole column."""

    def __init__(self, cells: RawColumns, *, numbers: bool, zone: str | None) -> None:
        self.cells, self.numbers, self.zone = cells, numbers, zone
        self._views: dict[tuple[str, Kind, bool], TypedColumn] = {}
        self._quick: dict[tuple[str, Kind], str | None] = {}

    def prepare(self, wanted: Iterable[tuple[str, Kind]]) -> None:
        """Converts the cleanly written text columns among these, in one pass."""
        cells, attempts = self.cells, {}
        for name, role in wanted:
            key: tuple[str, Kind] = (name, "number" if role == "time" and self.numbers else role)
            if key not in self._quick and name in cells.names and cells.dtype(name) == pl.String:
                self._quick[key] = quick.as_held(cells, *key)
                if not self._quick[key] and (conversion := quick.conversion(cells, *key)) is not None:
                    attempts[key] = (name, conversion)
        if attempts:
            self._quick.update(zip(attempts, cells.add_if_complete(list(attempts.values())), strict=True))

    def view(self, name: str, kind: Kind, *, birth: bool = False) -> TypedColumn:
        """A column read as one kind of value. A birth as a number is how many days of it were imputed."""
        if name in self.cells.scan.unusable:
            raise StudyError(self.cells.scan.unusable[name])
        if birth and kind == "number":
            return self._days_imputed(name)
        kind = "number" if kind == "time" and self.numbers else kind
        if (name, kind, birth) not in self._views:
            self.prepare([(name, kind)])
            self._views[name, kind, birth] = self._view(self._quick.get((name, kind)) or name, kind, birth)
        return self._views[name, kind, birth]

    def _view(self, name: str, kind: Kind, birth: bool) -> TypedColumn:
        dtype = self.cells.dtype(name)
        if dtype in (pl.Binary, pl.Extension) and kind != "condition":
            return self.view(from_bytes(self.cells, name), kind, birth=birth)
        if dtype.is_nested() or dtype in (pl.Binary, pl.Extension, pl.Object, pl.Time):
            raise StudyError(f"{self.cells.label(name)} holds {dtype} values. It should hold text, numbers or dates.")
        match kind:
            case "id":
                return TypedColumn(as_ids(self.cells, name))
            case "time":
                return self._time(name, birth)
            case "number":
                return self._number(name)
            case "code":
                return self._code(name)
            case "condition":
                return self._truth(name)
            case "text":
                return self._text(name)
            case "level":
                return self._level(name)
        return self._natural(name, most=kind == "value")

    def _is_text(self, name: str) -> bool:
        return self.cells.dtype(name) in _TEXT_TYPES

    def _text(self, name: str) -> TypedColumn:
        """Text is itself, even if it has value labels. Numbers that have them are their labels."""
        if self._is_text(name):
            return TypedColumn(as_text(self.cells, name))
        plain = self.view(name, "plain").value
        labeled = self.cells.scan.labels.get(name)
        return TypedColumn(as_labels(self.cells, plain, name) if labeled else as_text(self.cells, plain))

    def _mapped(self, name: str, texts: pl.Series, values: pl.Series) -> TypedColumn:
        text = self.cells.trimmed(name, quantity=True)
        read = text.replace_strict(texts, values, default=None, return_dtype=values.dtype)
        value = self.cells.add(
            read if len(texts) else pl.when(text.is_not_null()).then(pl.lit(None, values.dtype)), name
        )
        if not values.has_nulls():
            return TypedColumn(value)
        return TypedColumn(value, self.cells.add(pl.when(pl.col(value).is_null()).then(text), name))

    def _number(self, name: str) -> TypedColumn:
        cells, column = self.cells, pl.col(name)
        dtype = cells.dtype(name)
        if (period := cells.scan.periods.get(name, "year")) != "year":
            cells.note(f"{cells.label(name)} was read as a number, which counts {period}s from 1960.")
        if self._is_text(name):
            texts = cells.texts(name, quantity=True)
            if _are_truths(texts.values):
                return self._number(self.view(name, "condition").value)
            values = settled_numbers(texts)
            if values.count() or not len(Dates.of(texts.values).shaped_like_dates):
                return self._mapped(name, texts.values, values)
        if dtype in (pl.Date, pl.Datetime, *_TEXT_TYPES):
            advice = " With dates, leave unit out of [time]." if self.numbers else ""
            raise StudyError(f"{cells.label(name)} holds dates, where numbers are needed.{advice}")
        if dtype == pl.Duration:
            if self.numbers:
                raise StudyError(f"{cells.label(name)} holds durations. Convert them to numbers in the unit of [time].")
            return self._number(cells.add(column.dt.total_microseconds() / 86_400e6, name))
        if not (dtype.is_float() or dtype.is_decimal()):
            return TypedColumn(cells.add(self._without_missing(name, column.cast(pl.Int64)), name))
        # The digits of a short float are what was typed: 0.1, not 0.10000000149.
        floats = (column if dtype == pl.Float64 else column.cast(pl.String)).cast(pl.Float64).fill_nan(None)
        floats = self._without_missing(name, floats)
        inexact, infinite = cells.ask(any_inexact(floats), floats.is_infinite().any())
        if not infinite:
            return TypedColumn(cells.add(floats if inexact else floats.cast(pl.Int64), name))
        finite = pl.when(floats.is_finite()).then(floats)
        return TypedColumn(
            cells.add(finite, name), cells.add(pl.when(floats.is_infinite()).then(floats.cast(pl.String)), name)
        )

    def _code(self, name: str) -> TypedColumn:
        cells, view = self.cells, self.view(name, "number")
        if view.unreadable is None:
            return view
        text = pl.col(view.unreadable)
        outcome = "so they equal none. If these are codes, put them in quotes, as in code = '250'."
        cells.note(
            f"{cells.label(name)} is compared with a number, but ",
            cells.ask(text.count())[0],
            f" of its values are not numbers, {outcome}",
            warning=True,
        )
        return TypedColumn(cells.add(pl.when(text.is_null()).then(view.value).otherwise(float("nan")), name))

    def _without_missing(self, name: str, numbers: pl.Expr) -> pl.Expr:
        codes = pl.Series(self.cells.stated_missing(name), dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
        return pl.when(~numbers.cast(pl.Float64).is_in(codes.implode())).then(numbers) if len(codes) else numbers

    def _time(self, name: str, birth: bool) -> TypedColumn:
        cells, dtype = self.cells, self.cells.dtype(name)
        if dtype in (pl.Date, pl.Datetime):
            return TypedColumn(self._moments(name))
        if name in cells.scan.periods:
            return self.view(as_first_days(cells, name, birth=birth), "time", birth=birth)
        if dtype.is_numeric():
            name = self.view(name, "number").value
        texts = cells.texts(name, quantity=True)
        view = self._mapped(name, texts.values, settled_dates(texts, self.zone, birth=birth))
        return TypedColumn(self._moments(view.value), view.unreadable)

    def _days_imputed(self, name: str) -> TypedColumn:
        self.prepare([(name, "time")])
        cells, dtype = self.cells, self.cells.dtype(name)
        if self.numbers or self._quick.get((name, "time")) or not (dtype.is_numeric() or self._is_text(name)):
            return TypedColumn(cells.add(pl.lit(0), name))
        if name in cells.scan.periods:
            return self._days_imputed(as_first_days(cells, name, birth=True))
        name = self.view(name, "number").value if dtype.is_numeric() else name
        texts = cells.texts(name, quantity=True)
        return TypedColumn(self._mapped(name, texts.values, days_imputed(texts, self.zone).fill_null(0)).value)

    def _moments(self, name: str) -> str:
        """Dates if every time is midnight, else times on the clock of the study's zone."""
        cells, dtype, moment = self.cells, self.cells.dtype(name), pl.col(name)
        if isinstance(dtype, pl.Datetime):
            moment = moment.dt.replace_time_zone(None).dt.cast_time_unit("us")
            if dtype.time_zone and self._has_clock(moment):
                cells.record(name, "zone", self.zone or "UTC")
                moment = pl.col(name).dt.convert_time_zone(self.zone or "UTC")
                self._note_summer_time(moment)
                moment = moment.dt.replace_time_zone(None).dt.cast_time_unit("us")
            moment = moment if self._has_clock(moment) else moment.cast(pl.Date)
        if stated := cells.stated_missing(name):
            moment = pl.when(~moment.cast(pl.Date).cast(pl.String).is_in(stated)).then(moment)
        return cells.add(moment, name)

    def _note_summer_time(self, moment: pl.Expr) -> None:
        if self.zone and self.cells.ask((moment.dt.dst_offset() != timedelta()).any())[0]:
            self.cells.note(
                f"Times were read on the clock of {self.zone}, which has summer time, so a stay across a change of "
                "the clocks is off by an hour. For exact hours, leave out [time] zone.",
                topic="timestamps",
            )

    def _has_clock(self, moment: pl.Expr) -> bool:
        past_midnight = moment.cast(pl.Int64) % 86_400_000_000 != 0
        return bool(self.cells.ask((past_midnight & (moment < datetime(_OPEN_END.year, 1, 1))).any())[0])

    def _truth(self, name: str) -> TypedColumn:
        if self.cells.dtype(name) == pl.Boolean:
            return TypedColumn(name)
        texts = self.cells.texts(name, quantity=True).values
        return self._mapped(
            name, texts, texts.str.to_lowercase().replace_strict(_TRUTHS, default=None, return_dtype=pl.Boolean)
        )

    def _level(self, name: str) -> TypedColumn:
        cells = self.cells
        if name in cells.scan.labels and cells.location.value_labels:
            text = self.view(name, "text")
            return TypedColumn(as_labels(cells, text.value, name)) if self._is_text(name) else text
        if not self._is_text(name):
            return self._in_the_calendar(self.view(name, "plain"))
        if cells.scan.untyped and name in cells.names:
            view = self.view(name, "plain")
            if cells.dtype(view.value).is_numeric():
                note_merged_numbers(cells, name, view.value)
            if cells.dtype(view.value) not in (*_TEXT_TYPES, pl.Null):
                return view
        return TypedColumn(in_one_case(cells, as_text(cells, name, keep_type=True)))

    def _in_the_calendar(self, view: TypedColumn) -> TypedColumn:
        """A level is a Python value, and Python has no date outside the years 1 to 9999."""
        cells, outside = self.cells, ~pl.col(view.value).cast(pl.Date).is_between(date.min, date.max)
        if cells.dtype(view.value) in (pl.Date, pl.Datetime) and (rows := cells.ask(outside.sum())[0]):
            cause = f"has dates outside the years 1 to 9999 (rows: {rows:,})"
            raise StudyError(f"{cells.label(view.value)} {cause}. Correct them, or the sum that makes them.")
        return view

    def _natural(self, name: str, *, most: bool) -> TypedColumn:
        """The column in the type of its values: of all of them or, for sums and comparisons, of most."""
        cells, dtype = self.cells, self.cells.dtype(name)
        if dtype in (pl.Boolean, pl.Null):
            return TypedColumn(name)
        if dtype in (pl.Date, pl.Datetime):
            return TypedColumn(self._moments(name))
        if cells.scan.periods.get(name, "year") != "year" and not self.numbers:
            return self.view(name, "time")
        if not self._is_text(name):
            return self.view(name, "time" if most and self._holds_compact_dates(name) else "number")
        texts = cells.texts(name, quantity=True).values
        if cells.texts(name, quantity=False).values.is_empty():
            return TypedColumn(cells.add(pl.lit(None), name))
        if most and (kind := self._kind_of(name, texts, len(texts) // 2 + 1)):
            return self.view(name, kind)
        if (
            not most
            and not texts.str.contains("^0[0-9]|^[0-9]{19}").any()
            and (kind := self._kind_of(name, texts, len(texts)))
        ):
            try:
                view = self.view(name, "number" if are_numbers(texts).all() else kind)
            except StudyError:
                return self.view(name, "text")
            if not view.unreadable:
                return view
        return self.view(name, "text")

    def _kind_of(self, name: str, texts: pl.Series, enough: int) -> Kind | None:
        if _are_truths(texts):
            return "condition"
        if not texts.str.contains("[0-9]").any():
            return None
        if are_numbers(texts).sum() >= enough:
            return "time" if self._holds_compact_dates(name) else "number"
        return "time" if not self.numbers and len(Dates.of(texts).shaped_like_dates) >= enough else None

    def _holds_compact_dates(self, name: str) -> bool:
        """Whether numbers are dates, as 20200131 is, or as the column's own `date_format` says."""
        cells = self.cells
        if self.numbers or name not in cells.names:
            return False
        stated = cells.location.date_format
        if isinstance(stated, dict) and matching(name, stated):
            return True
        sample = cells.sample[name].cast(pl.String).drop_nulls()
        if not sample.filter(~sample.is_in(["", *MISSING])).str.contains(r"^\s*[0-9]{8}(\.0+)?\s*$").all():
            return False
        texts = cells.texts(name, quantity=True).values
        return 0 < len(texts) < 2 * len(Dates.of(texts).shaped_like_dates)

    def without_open_ends(self, name: str) -> pl.Expr:
        """Times with 9999-12-31 as null. Expressions still see it, so that it compares as later than any date."""
        moment = pl.col(name)
        return moment if self.numbers else pl.when(moment.cast(pl.Date) < _OPEN_END).then(moment)
