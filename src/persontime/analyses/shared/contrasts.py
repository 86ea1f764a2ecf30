"""What analyses that compare the levels of an exposure share: the reference, strata, and the table of measures."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from datetime import date
from typing import Any, Self

import numpy as np
import polars as pl
from pydantic import model_validator

from persontime.cohort.cohort import Cohort, recoded
from persontime.cohort.splits.compared import changing
from persontime.cohort.splits.covariates import CovariateSplit
from persontime.cohort.splits.exposures import NamedLevels, ValuesSplit
from persontime.cohort.splits.scales import ScaleSplit
from persontime.cohort.splits.split import ColumnSplit, Split
from persontime.engine.arrays import Floats, Ints
from persontime.errors import StudyError, did_you_mean
from persontime.notes import Note
from persontime.stats.estimate import Estimate, Test
from persontime.study.mistakes import KeyMistake
from persontime.study.scales import SinceScale

Level = bool | int | float | str | date

_ABSENCE = re.compile(r"(no|non|none|not|never|placebo|control|unexposed)(?![a-z])", re.IGNORECASE)
_ESTIMATE = dict.fromkeys(("estimate", "lower", "upper", "p"), pl.Float64())


def exposure_apart_from(*keys: str) -> Any:
    """A validator for an analysis, which refuses its `exposure` among the splits of these keys."""

    def check(analysis: Any) -> Any:
        for key in keys:
            if analysis.exposure in getattr(analysis, key):
                raise KeyMistake(key, f'holds the exposure, "{analysis.exposure}", which leaves nothing to compare.')
        return analysis

    return model_validator(mode="after")(check)


def find_level(split: Split, levels: Sequence[Any], wanted: Level, key_path: str) -> Any:
    """The level that the user means, by its value or its label. The empty level is `""`."""
    named = changing(split)
    known = named.levels if isinstance(named, NamedLevels) else levels
    for level in known:
        written = "" if level is None else str(level)
        if wanted == level or str(wanted) in (split.label(level), written, written.removesuffix(".0")):
            return level
    choices = [label for level in known if (label := split.label(level))]
    raise StudyError(
        f'{key_path}: "{split.name}" has no level "{wanted}" with any time. {did_you_mean(str(wanted), choices)}'
    )


@dataclass(frozen=True)
class Levels:
    """The levels of an exposure in reading order, and the key path of the reference among them."""

    split: Split
    values: list[Any]
    reference: int
    # Whether the reference is only the first in sort order.
    by_default: bool = False

    @classmethod
    def of(cls, split: Split, tallies: Sequence[pl.DataFrame], reference: Level | None, key_path: str) -> Self:
        """The levels that have time in any of the tallies, and the reference even if it has none."""
        found = split.in_order(pl.concat([cells[split.name] for cells in tallies]).unique().to_list())
        if not found:
            return cls(split, [None], 0)
        chosen = split.default_reference(found) if reference is None else find_level(split, found, reference, key_path)
        values = found if chosen in found else split.in_order([*found, chosen])
        moving = changing(split)
        is_sorted = isinstance(moving, ColumnSplit | CovariateSplit | ScaleSplit) or _has_no_name_for_empty(moving)
        return cls(split, values, values.index(chosen), reference is None and is_sorted)

    def doubts(self, key_path: str, *, named: bool = False) -> list[Note]:
        """A warning if the reference was left to the sort order, although another level is named like one.

        `named` says that the key `reference` takes a level for each split.
        """
        likely = [value for value in self.values if isinstance(value, str) and self._is_absence(value)]
        if not (self.by_default and likely) or self.values[self.reference] in likely:
            return self._doubts_on_empty(key_path) if self.by_default and not likely else []
        key = f"reference.{self.split.name}" if named else "reference"
        said = (
            f'{key_path}: the reference level of "{self.split.name}" is '
            f'"{self.name(self.reference)}", the first in sort '
            f'order. To compare with "{likely[0]}", add {key} = "{likely[0]}".'
        )
        return [Note.of("default_reference", said, warning=True)]

    def _doubts_on_empty(self, key_path: str) -> list[Note]:
        scale = self.split.section if isinstance(self.split, ScaleSplit) else None
        if None in self.values and isinstance(scale, SinceScale) and (scale.has_records or scale.started):
            said = (
                f'{key_path}: the reference level of "{self.split.name}" is its first band, and not the time before '
                'its clock starts. To compare with that time, use an exposure of kind = "windows". Or name one.'
            )
            return [Note.of("default_reference", said, warning=True)]
        if None not in self.values or self.split.banded or not _has_no_name_for_empty(changing(self.split)):
            return []
        name = self.split.name
        said = (
            f'{key_path}: the time before "{name}" has a value is not the reference. If persons are unexposed then, '
            f'add empty = "unexposed" under [exposures.{name}]. If their value is unknown, name a reference.'
        )
        return [Note.of("default_reference", said, warning=True)] if len(self.values) > 1 else []

    def _is_absence(self, level: str) -> bool:
        others = {str(value).casefold() for value in self.values}
        return bool(_ABSENCE.match(level)) or re.sub(r"^(un|non)", "", level.casefold()) in others - {level.casefold()}

    def codes(self, rows: pl.DataFrame) -> Ints:
        """The index of each row's level."""
        indexes = pl.Series(range(len(self.values)), dtype=pl.Int64)
        return rows.select(recoded(self.split, self.values, indexes)).to_series().to_numpy()

    def name(self, position: int) -> str:
        """A level in words."""
        return self.split.label(self.values[position]) or "(empty)"

    def columns(self, indexes: Sequence[int | None]) -> list[pl.Series]:
        """`level`, its label if it is a band, and the `reference` in words."""
        values = [None if index is None else self.values[index] for index in indexes]
        labels = [None if index is None else self.split.label(self.values[index]) for index in indexes]
        return [
            pl.Series("level", values, self.split.dtype),
            *([pl.Series("level_label", labels, pl.String)] if self.split.labeled else []),
            pl.Series("reference", [self.name(self.reference)] * len(indexes), pl.String),
        ]


def _has_no_name_for_empty(split: Split) -> bool:
    return isinstance(split, ValuesSplit) and split.section.empty is None


@dataclass(frozen=True, eq=False)
class Group:
    """The cells of one combination of `by` levels: their rows in the tally, and each one's level and stratum."""

    cells: pl.DataFrame
    rows: Ints
    level: Ints
    stratum: Ints
    levels: int

    def table(self, column: str) -> Floats:
        """A column as [level, stratum]."""
        table = np.zeros((self.levels, int(self.stratum.max()) + 1))
        np.add.at(table, (self.level, self.stratum), self.cells[column].to_numpy())
        return table


def groups(cells: pl.DataFrame, by: Sequence[str], levels: Levels, adjust: Sequence[str]) -> Iterator[Group]:
    """A tally's cells, group by group."""
    level = levels.codes(cells)
    for rows in _rows_by(cells, by):
        own, stratum = cells[rows], np.zeros(len(rows), np.int64)
        for number, indexes in enumerate(_rows_by(own, adjust)):
            stratum[indexes] = number
        yield Group(own, rows, level[rows], stratum, len(levels.values))


def _rows_by(frame: pl.DataFrame, keys: Sequence[str]) -> list[Ints]:
    if not keys or frame.is_empty():
        return [np.arange(frame.height)] if frame.height else []
    keys = list(dict.fromkeys(keys))
    numbered = frame.select(keys).with_row_index("_row").group_by(keys, maintain_order=True).agg("_row")
    return [np.array(rows, np.int64) for rows in numbered["_row"].to_list()]


def measures_table(
    cells: pl.DataFrame,
    found: Sequence[tuple[Group, Mapping[tuple[int, str], Estimate]]],
    levels: Levels,
    cohort: Cohort,
    by: Sequence[str],
) -> pl.DataFrame:
    """The `by` columns, `level`, `reference`, `measure`, `estimate`, `lower`, `upper` and `p`.

    Estimates are keyed by level and measure. A level with no time in a group is left out.
    """
    rows = [(group, *key, astuple(e)) for group, each in found for key, e in each.items() if key[0] in group.level]
    return _keyed(cells, rows, "measure", _ESTIMATE, levels, cohort, by)


def tests_table(
    cells: pl.DataFrame,
    found: Sequence[tuple[Group, Mapping[tuple[int | None, str], Test]]],
    levels: Levels,
    cohort: Cohort,
    by: Sequence[str],
) -> pl.DataFrame:
    """The `by` columns, `level`, `reference`, `test`, `statistic`, `df` and `p`. A test of all levels has none."""
    rows = [(group, *key, astuple(test)) for group, each in found for key, test in each.items()]
    schema = {"statistic": pl.Float64(), "df": pl.Int64(), "p": pl.Float64()}
    return _keyed(cells, rows, "test", schema, levels, cohort, by)


def _keyed(
    cells: pl.DataFrame,
    rows: Sequence[tuple[Group, int | None, str, tuple[Any, ...]]],
    name: str,
    schema: Mapping[str, pl.DataType],
    levels: Levels,
    cohort: Cohort,
    by: Sequence[str],
) -> pl.DataFrame:
    first = pl.Series([int(group.rows[0]) for group, *_ in rows], dtype=pl.Int64)
    columns = [
        *(cells[key].gather(first) for key in by),
        *levels.columns([level for _, level, _, _ in rows]),
        pl.Series(name, [what for _, _, what, _ in rows], pl.String),
        *pl.DataFrame([numbers for *_, numbers in rows], dict(schema), orient="row").get_columns(),
    ]
    return cohort.arranged(pl.DataFrame(columns), by)
