"""A section's rows within a batch, and the impossible records among them."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from persontime.cohort.loading.fields import fields_of
from persontime.cohort.tallies import Tally
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import NEVER, Ints, Mask

_SCHEMA = pl.Schema(
    {"section": pl.String, "field": pl.String, "cause": pl.String, "rows": pl.Int64, "row": pl.Int64, "text": pl.String}
)


@dataclass
class InvalidRecords:
    """The impossible records of a batch. Their persons are `invalid`, and have no time."""

    invalid: Mask
    found: list[tuple[str, str, str, int, int, str | None]] = field(default_factory=list)

    def tally(self) -> Tally:
        """For each kind of fault: how many rows have it, and the first of them."""
        return Tally(None, pl.DataFrame(self.found, _SCHEMA, orient="row"))


@dataclass(frozen=True)
class SectionRows:
    """Rows with the index of each one's person."""

    section: str
    frame: pl.DataFrame
    person: Ints
    timeline: Timeline
    faults: InvalidRecords

    def names(self, key: str) -> list[str]:
        """The fields of a key."""
        return fields_of(key, self.frame.columns)

    def values(self, name: str) -> pl.Series:
        """A field, empty where it could not be read."""
        texts = self.frame.get_column(f"{name}.unreadable", default=None)
        if texts is not None:
            self.mark_invalid(self.unreadable(name), name, "unreadable", texts)
        return self.frame[name]

    def unreadable(self, name: str) -> Mask:
        """Marks the rows in which a field could not be read."""
        texts = self.frame.get_column(f"{name}.unreadable", default=None)
        return np.zeros(self.frame.height, np.bool_) if texts is None else texts.is_not_null().to_numpy()

    def ticks(self, name: str, missing: int = NEVER) -> Ints:
        """A field of times."""
        ticks, unfit = self.timeline.ticks(self.values(name), missing)
        if unfit is not None:
            self.mark_invalid(unfit, name, "unfit")
        return ticks

    def mark_invalid(self, marked: Mask, name: str, cause: str, texts: pl.Series | None = None) -> None:
        """Books the marked rows as impossible, for one of the causes in `checks.invalid_records`."""
        if marked.any():
            self.mark_invalid_at(np.flatnonzero(marked), name, cause, texts)

    def mark_invalid_at(self, positions: Ints, name: str, cause: str, texts: pl.Series | None = None) -> None:
        """As `mark_invalid`, for the rows at these indexes."""
        if not len(positions):
            return
        numbers = self.frame["row"].gather(positions).to_numpy()
        text = None if texts is None else texts[int(positions[numbers.argmin()])]
        self.faults.found.append((self.section, name, cause, len(positions), int(numbers.min()), text))
        self.faults.invalid[self.person[positions]] = True
