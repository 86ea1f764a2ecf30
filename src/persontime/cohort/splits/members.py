"""The splits that members have. Persons who are not followed as members are at the empty level."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from persontime.cohort.levels import factorize
from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.at_risk import Rules
from persontime.cohort.splits.exposures import NamedLevels
from persontime.cohort.splits.split import Coding, Split
from persontime.engine.arrays import zeros
from persontime.engine.tracks import Fixed
from persontime.study.members import COMPARATOR, EXPOSED


@dataclass(frozen=True, eq=False)
class RoleSplit(NamedLevels):
    """Whether a member is the exposed person of their set, or a comparator."""

    @property
    def levels(self) -> list[str]:
        return [COMPARATOR, EXPOSED]

    @property
    def varies(self) -> bool:
        return False

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        codes = 1 + records.members.exposed.astype(np.int64) if records.members else zeros(records.size)
        return Coding(Fixed(codes), pl.Series([None, *self.levels]))


@dataclass(frozen=True, eq=False)
class NumberSplit(Split):
    """The number of a member's set, or of their episode."""

    @property
    def dtype(self) -> pl.DataType:
        return pl.Int64()

    @property
    def varies(self) -> bool:
        return False

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        numbers = records.members.number if records.members else [None] * records.size
        codes, levels = factorize(pl.Series(numbers, dtype=self.dtype))
        return Coding(Fixed(codes), levels)
