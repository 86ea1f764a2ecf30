"""Members: a person with an entry. In a batch of members, each has a copy of their person's rows."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from persontime.engine.arrays import NEVER, Floats, Ints, Mask, firsts, zeros
from persontime.engine.spans import Spans


@dataclass(frozen=True, eq=False)
class Members:
    """Sorted by person and entry. Times are ticks."""

    # The index of each one's person.
    person: Ints
    entry: Ints
    # Where the design ends their follow-up, and where a crossover does.
    until: Ints
    crossover: Ints
    # The number of their set, or of their episode.
    number: Ints
    exposed: Mask
    # Their weight in a matched set: 1 for the exposed, and 1/k for each of k comparators.
    share: Floats

    @classmethod
    def entering(cls, person: Ints, entry: Ints, until: Ints | None = None) -> Self:
        """Members who are in no set, numbered within their person."""
        never, number = np.full(len(person), NEVER), _earlier(person) + 1
        return cls(person, entry, never if until is None else until, never, number, person < 0, np.ones(len(person)))

    def take(self, rows: Ints) -> Self:
        """Some of them."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def earlier(self) -> Ints:
        """How many memberships of the same person come before each."""
        return _earlier(self.person)

    @property
    def followed_until(self) -> Ints:
        """Where the person's earlier memberships end, or `-NEVER`. None ends before the one ahead of it."""
        return np.where(self.earlier > 0, np.roll(self.until, 1), -NEVER)

    def covered(self, persons: int) -> Spans:
        """The time of so many persons that is in any of their memberships."""
        return Spans(persons, self.person, self.entry, self.until).merged()


def _earlier(person: Ints) -> Ints:
    index = np.arange(len(person))
    return index - np.maximum.accumulate(index * firsts(person))


def runs(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """For runs of so many rows from each start: the run of each row, and the row."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) + (starts - np.cumsum(counts) + counts)[run] if len(run) else zeros(0)
