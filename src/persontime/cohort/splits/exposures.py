"""Splits by exposure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from persontime.cohort.levels import factorize
from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.records.periods import DOSE_PARTS
from persontime.cohort.rules.at_risk import Rules
from persontime.cohort.splits.bands import Bounds
from persontime.cohort.splits.split import Coding, Split
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import later
from persontime.engine.spans import Spans
from persontime.engine.supply import accrued_bands
from persontime.engine.tracks import Steps
from persontime.study.exposures import CumulativeExposure, PeriodsExposure, TreatmentExposure, ValuesExposure
from persontime.study.people import NewUsers
from persontime.units import Unit


@dataclass(frozen=True, eq=False)
class NamedLevels(Split):
    """A split whose levels are words in a set order, the reference first."""

    @property
    def levels(self) -> list[str]:
        """The levels, in order."""
        raise NotImplementedError

    @property
    def dtype(self) -> pl.DataType:
        return pl.String()

    def in_order(self, levels: Sequence[Any]) -> list[Any]:
        return [level for level in [*self.levels, None] if level in levels]

    def default_reference(self, levels: Sequence[Any]) -> Any:
        return self.levels[0]


@dataclass(frozen=True, eq=False)
class PeriodsSplit(NamedLevels):
    """A `periods` exposure."""

    section: PeriodsExposure

    @property
    def levels(self) -> list[str]:
        return (
            ["never", "current", "former", "set_aside"]
            if self.section.former
            else ["unexposed", "exposed", "set_aside"]
        )

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        source = records.period_sources[f"exposures.{self.name}"]
        layers = [source.periods]
        if self.section.former:
            used = source.lagged(source.covered)
            layers.append(Spans.one_each(records.size, used.first_tick()).outside(used))
        if self.section.first or self.section.skip:
            layers.append(source.set_aside)
        return Coding(Steps.layered(*layers), pl.Series(self.levels))


@dataclass(frozen=True, eq=False)
class TreatmentSplit(NamedLevels):
    """The treatment group of a new-user design."""

    section: TreatmentExposure
    new_users: NewUsers

    @property
    def levels(self) -> list[str]:
        arms = self.new_users.arms
        return [*arms, "off_treatment", "both"] if len(arms) == 2 else ["off_treatment", *arms]

    @property
    def varies(self) -> bool:
        return self.section.follow != "intention_to_treat"

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        track = getattr(rules.initiations, self.section.follow)()
        return Coding(track, pl.Series([None, *self.new_users.arms, "off_treatment", "both"]))


@dataclass(frozen=True, eq=False)
class ValuesSplit(Split):
    """A `values` exposure."""

    section: ValuesExposure
    timeline: Timeline
    value_type: pl.DataType

    @cached_property
    def bounds(self) -> Bounds:
        """The lower bounds of its bands, if it has breaks."""
        return Bounds.of(self.section.breaks)

    @property
    def banded(self) -> bool:
        return self.section.breaks is not None

    @property
    def dtype(self) -> pl.DataType:
        return pl.Float64() if self.banded or self.section.ties == "mean" else self.value_type

    @property
    def labeled(self) -> bool:
        return self.banded or (self.section.empty is not None and self._empty is None)

    @property
    def _empty(self) -> str | None:
        """The level of the time with no value. Among texts, its name is a level like any other."""
        return self.section.empty if self.dtype == pl.String else None

    def label(self, level: Any) -> str | None:
        if level is None:
            return self.section.empty
        return self.bounds.label(level) if self.banded else super().label(level)

    def in_order(self, levels: Sequence[Any]) -> list[Any]:
        ordered = super().in_order(levels)
        return sorted(ordered, key=lambda level: level != self._empty) if self.section.empty else ordered

    def default_reference(self, levels: Sequence[Any]) -> Any:
        return self._empty if self.section.empty else super().default_reference(levels)

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        read = records.values[f"exposures.{self.name}"]
        spans = Spans.steps(records.size, read.person, read.at)
        if self.section.valid_for:
            expiry = later(read.at, self.timeline.duration(self.section.valid_for))
            spans = replace(spans, stop=np.minimum(spans.stop, expiry))
        if self.section.breaks is None:
            values = read.value.cast(self.dtype)
            codes, levels = factorize(values.replace(self._empty, None) if self._empty else values)
            levels = levels.fill_null(self._empty) if self._empty else levels
            return Coding(Steps(spans, codes), levels)
        codes = np.searchsorted(self.section.breaks, read.value.cast(pl.Float64).to_numpy(), side="right") + 1
        return Coding(Steps(spans, codes), pl.Series([None, -math.inf, *self.section.breaks], dtype=pl.Float64))


@dataclass(frozen=True, eq=False)
class CumulativeSplit(Split):
    """A `cumulative` exposure. Its empty level is "not yet exposed"."""

    section: CumulativeExposure
    timeline: Timeline

    @cached_property
    def bounds(self) -> Bounds:
        """The lower bounds of its bands."""
        return Bounds.of(self.section.breaks, from_zero=True)

    @property
    def unit(self) -> Unit:
        """The unit of time in its bounds."""
        return self.section.unit or ("years" if self.section.rate is None else "days")

    @property
    def banded(self) -> bool:
        return True

    @property
    def dtype(self) -> pl.DataType:
        return self.bounds.dtype

    def label(self, level: Any) -> str | None:
        if level is None:
            return self.section.empty or "not yet exposed"
        return self.bounds.label(level, self.unit if self.section.rate is None else "")

    def in_order(self, levels: Sequence[Any]) -> list[Any]:
        return sorted(levels, key=lambda level: (level is not None, level))

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        source, bounds = records.period_sources[f"exposures.{self.name}"], list(self.bounds.breaks)
        length = self.timeline.ticks_in(self.unit)
        if self.section.rate is None:
            spans, rate = source.periods, np.ones(len(source.periods), np.int64)
            breaks = self.timeline.fixed_ticks(bounds, length).astype(np.float64)
        else:
            spans, rate = source.dosed()
            breaks = np.array([float(bound * length * DOSE_PARTS) for bound in bounds])
        return Coding(accrued_bands(spans, rate, breaks), self.bounds.levels(bounds))
