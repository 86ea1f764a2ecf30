"""A banded split with other breaks, such as those of a table of reference rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import polars as pl

from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.at_risk import Rules
from persontime.cohort.splits.split import AtEntry, Coding, Split


def rebanded(split: Any, breaks: Sequence[float | date]) -> Split:
    """The same scale or exposure, cut at these breaks in place of its own."""
    if isinstance(split, AtEntry):
        return replace(split, moving=rebanded(split.moving, breaks))
    changes = {"breaks": list(breaks)} | ({"every": None} if hasattr(split.section, "every") else {})
    changed: Split = replace(split, section=split.section.model_copy(update=changes))
    return changed


@dataclass(frozen=True, eq=False)
class Renamed(Split):
    """A split under another name, so that one tally can hold it twice."""

    original: Split

    @property
    def dtype(self) -> pl.DataType:
        return self.original.dtype

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        return self.original.coding(records, rules)
