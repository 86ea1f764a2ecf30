"""Splits by a covariate."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from persontime.cohort.levels import factorize
from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.at_risk import Rules
from persontime.cohort.splits.bands import Bounds
from persontime.cohort.splits.split import Coding, Split
from persontime.cohort.timeline import Timeline
from persontime.engine.tracks import Fixed
from persontime.study.covariates import Covariate


@dataclass(frozen=True, eq=False)
class CovariateSplit(Split):
    """A covariate's value at entry, or its band."""

    section: Covariate
    timeline: Timeline
    value_type: pl.DataType

    @cached_property
    def bounds(self) -> Bounds:
        """The lower bounds of its bands, if it has breaks."""
        return Bounds.of(self.section.breaks)

    @property
    def varies(self) -> bool:
        return False

    @property
    def banded(self) -> bool:
        return self.section.breaks is not None

    @property
    def dtype(self) -> pl.DataType:
        return pl.Float64() if self.banded else self.value_type

    def label(self, level: Any) -> str | None:
        if not self.banded or level is None:
            return super().label(level)
        return self.bounds.label(level, completed=self.value_type.is_integer())

    def values(self, records: ParsedRecords, rules: Rules) -> pl.Series | None:
        return rules.covariates[self.name] if self.dtype.is_numeric() and not self.banded else None

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        values, breaks = rules.covariates[self.name], self.section.breaks
        if breaks is None:
            codes, levels = factorize(values)
            return Coding(Fixed(codes), levels)
        bands = np.searchsorted(breaks, values.cast(pl.Float64).to_numpy(), side="right") + 1
        codes = np.where(values.is_null().to_numpy(), 0, bands)
        return Coding(Fixed(codes), pl.Series([None, -math.inf, *breaks], dtype=pl.Float64))
