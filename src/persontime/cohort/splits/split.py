"""What every split offers, and the simplest one: a column of the persons table."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from persontime.cohort.levels import factorize, reading_order
from persontime.cohort.loading.fields import column_field
from persontime.cohort.loading.inputs import PERSONS
from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.at_risk import Rules
from persontime.engine.tracks import Fixed, Track, codes_at

_UNEXPOSED = re.compile(r"(un|no[nt][ _-]?|never[ _-])exposed|never", re.IGNORECASE)


class Coding(NamedTuple):
    """A track through a batch, and the level that each of its codes stands for. No two codes share a level."""

    track: Track
    levels: pl.Series


@dataclass(frozen=True, eq=False)
class Split(ABC):
    """Gives every moment of every person a level. A band's level is its lower bound."""

    name: str

    @property
    @abstractmethod
    def dtype(self) -> pl.DataType:
        """The type of its levels."""

    @abstractmethod
    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        """Its track through a batch."""

    def values(self, records: ParsedRecords, rules: Rules) -> pl.Series | None:
        """Each person's level, if it is at hand. That is quicker than a coding of numbers that all differ."""
        return None

    @property
    def varies(self) -> bool:
        """Whether a person's level can change."""
        return True

    @property
    def banded(self) -> bool:
        """Whether its levels are the lower bounds of bands, which have labels."""
        return False

    @property
    def labeled(self) -> bool:
        """Whether tables give the label of each level beside it."""
        return self.banded

    def label(self, level: Any) -> str | None:
        """A level in words."""
        if isinstance(level, bool):
            return str(level).lower()
        return None if level is None else str(level)

    def in_order(self, levels: Sequence[Any]) -> list[Any]:
        """Distinct levels as a table lists them."""
        known = [level for level in levels if level is not None]
        ordered = reading_order(known) if self.dtype == pl.String else sorted(known)
        return [*ordered, None] if len(known) < len(levels) else ordered

    def default_reference(self, levels: Sequence[Any]) -> Any:
        """The level that others are compared with, given those that have time."""
        ordered = self.in_order(levels)
        return next((level for level in ordered if _UNEXPOSED.fullmatch(str(level))), ordered[0])


@dataclass(frozen=True, eq=False)
class ColumnSplit(Split):
    """A column of the persons table."""

    column_type: pl.DataType

    @property
    def dtype(self) -> pl.DataType:
        return self.column_type

    @property
    def varies(self) -> bool:
        return False

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        codes, levels = factorize(records.rows[PERSONS].frame[column_field(self.name)])
        return Coding(Fixed(codes), levels)

    def values(self, records: ParsedRecords, rules: Rules) -> pl.Series | None:
        return records.rows[PERSONS].frame[column_field(self.name)] if self.dtype.is_numeric() else None


@dataclass(frozen=True, eq=False)
class AtEntry(Split):
    """Another split, frozen at each person's entry."""

    moving: Split

    @property
    def dtype(self) -> pl.DataType:
        return self.moving.dtype

    @property
    def varies(self) -> bool:
        return False

    @property
    def banded(self) -> bool:
        return self.moving.banded

    @property
    def labeled(self) -> bool:
        return self.moving.labeled

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        track, levels = self.moving.coding(records, rules)
        return Coding(Fixed(codes_at(track, rules.entry)), levels)

    def label(self, level: Any) -> str | None:
        return self.moving.label(level)

    def in_order(self, levels: Sequence[Any]) -> list[Any]:
        return self.moving.in_order(levels)

    def default_reference(self, levels: Sequence[Any]) -> Any:
        return self.moving.default_reference(levels)
