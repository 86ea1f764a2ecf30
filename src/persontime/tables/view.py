"""A table read together with its study, so that sentences and plots name its rows alike."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import islice
from typing import Any, Self

import polars as pl

from persontime.tables.shape import Role
from persontime.tables.table import EMPTY_LEVEL, SUPPRESSED, VARIANT, ResultTable
from persontime.units import per_person_time
from persontime.wording import listed, number

Row = Mapping[str, Any]
Writer = Callable[[float], str]

EXPOSURE_LEVELS = {
    "exposed": "while exposed to {}",
    "unexposed": "while not exposed to {}",
    "current": "during exposure to {}",
    "former": "after exposure to {}",
    "never": "before any exposure to {}",
}


@dataclass(frozen=True, eq=False)
class TableView:
    """A table, the study, and the keys of the analysis that made the table."""

    table: ResultTable
    study: Mapping[str, Any]
    keys: Mapping[str, Any]
    # Under inclusive counting, the length of a whole step of time in the table's unit. Otherwise 0.
    step: float
    # The variants that compare other groups than the analysis does, and so are in no sentence or plot.
    other_comparisons: tuple[str, ...] = ()

    def of_rows(self, frame: pl.DataFrame) -> Self:
        """The same table with other rows."""
        return replace(self, table=replace(self.table, frame=frame))

    @property
    def frame(self) -> pl.DataFrame:
        """The table's rows."""
        return self.table.frame

    @property
    def rate_unit(self) -> str:
        """Such as "per 1,000 person-years"."""
        return per_person_time(self.table.per or 1, self.table.unit or "years")

    @property
    def interval(self) -> str:
        """Such as "95% CI"."""
        return f"{self.table.confidence * 100:.10g}% CI" if self.table.confidence else "CI"

    @property
    def clock(self) -> str:
        """What a column of elapsed time measures."""
        name = self.keys.get("scale")
        scale = self.scale(name or "") or {"kind": "age" if name else "since"}
        return "time since the study began" if scale["kind"] == "calendar" else clock(scale)

    def scale(self, split: str) -> Mapping[str, Any]:
        """The keys of the scale of this name; none for any other split, or for a season, whose levels are words."""
        keys: Mapping[str, Any] = self.study.get("scales", {}).get(split, {})
        return {} if keys.get("kind") == "season" else keys

    @property
    def adjusted(self) -> str:
        """Such as ", adjusted for age and time since entry", or nothing."""
        scales = ((name, self.scale(name)) for name in self.keys.get("adjust", ()))
        names = [clock(scale) if scale.get("kind") == "since" else name for name, scale in scales]
        return f", adjusted for {listed(names)}" * bool(names) + ", after weighting" * bool(self.weighted)

    @property
    def weighted(self) -> str:
        """The word "weighted" and a space if its analysis is, or nothing."""
        return "weighted " * bool(self.keys.get("weights"))

    @property
    def restriction(self) -> str:
        """The ages of a standardized measure, or the start of a risk, with a space before it; or nothing."""
        if start := self.keys.get("start"):
            moment = self._moment("elapsed", str(start)).removeprefix("by ")
            return f", among those still free of it at {moment}{' after entry' * (self.clock == 'time since entry')},"
        return f" at ages {ages({'age': self.keys['age_range']})}" if self.keys.get("age_range") else ""

    def is_exposure(self, column: str) -> bool:
        """Whether a column holds the levels of the analysis's exposure, under a name of the table's own."""
        return column in self.table.shape.levels and column not in self.table.by

    def is_time(self, column: str) -> bool:
        """Whether a column holds points in time, and is no split."""
        return column in self.frame.columns and self.table.role(column) in ("moments", "elapsed")

    def brief_intervals(self, split: str) -> bool:
        """Whether a split is calendar time in hours, days or weeks, as in an outbreak."""
        scale = self.scale(split)
        return scale.get("kind") == "calendar" and "every" in scale and scale["unit"] in ("hours", "days", "weeks")

    def varying(self, columns: Iterable[str]) -> list[str]:
        """Those of the columns that tell rows apart."""
        return [name for name in columns if name in self.frame.columns and self.frame[name].n_unique() > 1]

    def label(self, row: Row, columns: Iterable[str]) -> str:
        """A row's levels, briefly. A level that says nothing by itself, such as 1 or true, gets its split's name."""
        return ", ".join(self._brief(row, name) for name in columns)

    def _brief(self, row: Row, column: str) -> str:
        text = level(row, column)
        split = self.keys.get("exposure", column) if self.is_exposure(column) else column
        if self.table.role(column) == "elapsed":
            return self.when(column, text)
        if row[column] is None and (named := self._exposure(split).get("empty")):
            return str(named)
        if row[column] is None and self._exposure(split).get("kind") == "cumulative":
            return "not yet exposed"
        speaks = isinstance(row[column], str | date) or self.named(split, text) == text
        speaks = speaks or self.scale(split).get("kind") == "calendar"
        return text if speaks and row[column] != "" else f"{split} {text}"

    def _exposure(self, split: str) -> Mapping[str, Any]:
        return self.study.get("exposures", {}).get(split, {})  # type: ignore[no-any-return]

    def phrase(self, row: Row, splits: Iterable[str]) -> str:
        """A row's levels as part of a sentence, with a space before each."""
        each = [self.when(split, level(row, split)) for split in splits]
        named = [part.removeprefix("for ") for part in each if part.startswith("for ")]
        others = [part for part in each if not part.startswith("for ")]
        return "".join(f" {part}" for part in [*others, *([f"for {listed(named)}"] if named else [])])

    def when(self, split: str, text: str) -> str:
        """One level as part of a sentence: "at age 40 to 49", "while exposed to statin", "for sex = F"."""
        exposure, scale = self._exposure(split), self.scale(split)
        if self.is_time(split) and split != self.keys.get("exposure"):
            return self._moment(self.table.role(split), text)
        if exposure.get("kind") == "cumulative" and text == EMPTY_LEVEL:
            return EXPOSURE_LEVELS["never"].format(split)
        if exposure.get("kind") == "periods" and not exposure.get("at_entry") and text in EXPOSURE_LEVELS:
            return EXPOSURE_LEVELS[text].format(split)
        if scale.get("kind") == "age" and text[0].isdigit():
            return f"at age {text}"
        if scale.get("kind") == "calendar" and "unit" in self.study["time"]:
            return f"in the period {text}"
        if scale.get("kind") == "calendar":
            return f"in the interval from {text}" if ":" in text else f"in {text}" if text[0].isdigit() else text
        return f"for {self.named(split, text)}"

    def named(self, split: str, text: str, sign: str = "= ") -> str:
        """A level after its split, unless it has a label, which speaks for itself."""
        return text if text in self.study.get("level_labels", {}).get(split, {}).values() else f"{split} {sign}{text}"

    @property
    def of_variants(self) -> bool:
        """Whether it has the rows of each variant of the study."""
        return bool(self.study.get("variants")) and self.table.by[:1] == (VARIANT,)

    def duration(self, time: float) -> str:
        """A time in the table's unit, such as "1 year"."""
        return f"{float(f'{time:.5g}'):,.12g} {(self.table.unit or 'years').removesuffix('s' * (time == 1))}"

    def _moment(self, role: Role, text: str) -> str:
        if role == "moments" and not self.keys.get("at_age"):
            return f"at time {text}" if "unit" in self.study["time"] else f"on {text}"
        time = self.duration(float(text))
        if role == "moments" or self.clock == "age":
            return f"{'at' if role == 'moments' else 'by'} age {time}"
        return f"by {time}{self.clock.removeprefix('time').removesuffix(' since entry')}"

    def stated(self, row: Row, column: str, unit: str = "", write: Writer = number) -> str:
        """An estimate with its unit and its interval, or why there is none."""
        if row[column] is None:
            return absence(row)
        value, lower, upper = (_spelled(row.get(key), write) for key in (column, "lower", "upper"))
        limits = f" ({self.interval} {lower} to {upper})" if lower and upper else ""
        return f"{value} {unit}".rstrip() + limits


def clock(scale: Mapping[str, Any]) -> str:
    """What a scale measures."""
    if scale["kind"] != "since":
        return "age" if scale["kind"] == "age" else "calendar time"
    for key in ("started", "stopped"):
        if key in scale:
            return f"time since {scale[key]} {key}"
    return f"time since {listed(map(str, scale.get('at', ['entry'])))}"


def ages(population: Mapping[str, Any]) -> str:
    """The ages of the population, such as "18 to 64"."""
    youngest, oldest = [*population.get("age", [0]), None][:2]
    return f"{youngest:g} or over" if oldest is None else f"{youngest:g} to {oldest:g}"


def absence(row: Row) -> str:
    """Why a row lacks a number."""
    return SUPPRESSED if row.get(SUPPRESSED) else "not estimable"


def hidden_rows(rows: pl.DataFrame, column: str) -> pl.Series:
    """Marks the rows in which a column is suppressed."""
    protected = rows.schema.get(SUPPRESSED) == pl.Boolean
    return rows[column].is_null() & (rows[SUPPRESSED] if protected else False)


def level(row: Row, column: str) -> str:
    """A level in words."""
    value = row.get(f"{column}_label") or row[column]
    if isinstance(value, bool):
        return str(value).lower()
    return EMPTY_LEVEL if value in (None, "") else f"{value:.12g}" if isinstance(value, float) else str(value)


def parts(frame: pl.DataFrame, columns: Sequence[str], most: int | None = None) -> Iterator[tuple[Row, pl.DataFrame]]:
    """The rows of each combination of the columns, in the table's order, each after its first row."""
    groups = (part for _, part in frame.group_by(columns, maintain_order=True)) if columns else [frame]
    return ((part.row(0, named=True), part) for part in islice(groups, most) if part.height)


def count_parts(frame: pl.DataFrame, columns: Sequence[str]) -> int:
    """How many combinations of the columns there are."""
    return frame.select(columns).n_unique() if columns else min(frame.height, 1)


def _spelled(value: float | None, write: Writer) -> str:
    if value is None:
        return ""
    return {float("inf"): "infinity", float("-inf"): "minus infinity"}.get(value) or write(value)


def other_comparisons(variants: Mapping[str, Any], analysis: str | None) -> tuple[str, ...]:
    """The variants that give an analysis another exposure or another reference."""
    changed = {name: keys.get("analyses", {}).get(analysis, {}) for name, keys in variants.items()}
    return tuple(
        name for name, keys in changed.items() if isinstance(keys, dict) and {"exposure", "reference"} & {*keys}
    )
