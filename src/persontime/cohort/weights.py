"""Weights, once they are fitted: what each moment of each person counts for. They pickle, so a job can hold them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from persontime.cohort.batch import Batch
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, START, STOP
from persontime.engine.arrays import NEVER, Floats, Ints, zeros
from persontime.engine.spans import Spans
from persontime.engine.tracks import Fixed, Labeled, Steps

WEIGHT = "_weight"
_MOST_PIECES, _MEMBER_BITS = 1 << 20, 25


class WeightedSpans(NamedTuple):
    """Spans with a weight above zero. Each has the row of the span that it was cut from."""

    spans: Spans
    parent: Ints
    weight: Floats


class Weight(ABC):
    """One fitted weight."""

    @abstractmethod
    def track(self, batch: Batch, outcome: str | None, spans: Spans) -> tuple[Fixed | Steps, Floats]:
        """A track through at least these spans of an outcome's time at risk, and the weight of each of its codes."""

    def sets(self, batch: Batch) -> Ints | None:
        """Each person's matched set, if it has sets."""
        return None

    @property
    def interval(self) -> int:
        """The ticks after which it changes for everyone."""
        return NEVER


def person_keys(batch: Batch) -> Ints:
    """A number for each person or member that no other has, in any batch, and that is the same in every sweep."""
    return batch.table_rows if batch.members is None else (batch.table_rows << _MEMBER_BITS) + batch.members.earlier


@dataclass(frozen=True, eq=False)
class PersonWeight(Weight):
    """A weight, and perhaps a matched set, for some of the `person_keys`, which are sorted. Others weigh nothing."""

    keys: Ints
    weights: Floats
    matched_sets: Ints | None = None

    @classmethod
    def of(cls, keys: Ints, weights: Floats, sets: Ints | None = None) -> Self:
        """From persons in any order."""
        order = np.argsort(keys)
        return cls(keys[order], weights[order], None if sets is None else sets[order])

    def track(self, batch: Batch, outcome: str | None, spans: Spans) -> tuple[Fixed | Steps, Floats]:
        return Fixed(np.arange(batch.size)), self._of(batch, self.weights, 0)

    def sets(self, batch: Batch) -> Ints | None:
        return None if self.matched_sets is None else self._of(batch, self.matched_sets, -1)

    def _of(self, batch: Batch, values: NDArray[Any], otherwise: int) -> NDArray[Any]:
        keys = person_keys(batch)
        if not len(self.keys) or not len(keys):
            return np.full(len(keys), otherwise, values.dtype)
        # Searching only the batch's stretch of the keys stays within the processor's cache.
        low, high = np.searchsorted(self.keys, [keys.min(), keys.max()])
        rows = np.minimum(low + np.searchsorted(self.keys[low:high], keys), len(self.keys) - 1)
        return np.where(self.keys[rows] == keys, values[rows], otherwise)


class EqualWeight(Weight):
    """A weight of 1, for limits that are had only from weighted sums."""

    def track(self, batch: Batch, outcome: str | None, spans: Spans) -> tuple[Fixed | Steps, Floats]:
        return Fixed(zeros(batch.size)), np.ones(1)


@dataclass(frozen=True, eq=False)
class Weights:
    """The weights of an analysis, which multiply. With none it is false, and every moment weighs 1."""

    factors: tuple[Weight, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.factors)

    def cut(self, batch: Batch, outcome: str | None, spans: Spans) -> WeightedSpans:
        """Some of an outcome's time at risk, cut where the weight changes, less what weighs nothing."""
        labeled, weight = Labeled(spans, (np.arange(len(spans)),)), np.ones(len(spans))
        parent = labeled.values[0]
        for factor in self.factors:
            track, values = factor.track(batch, outcome, spans)
            labeled = Labeled(labeled.spans, (np.arange(len(parent)),)).following(track)
            rows, codes = labeled.values
            parent, weight = parent[rows], weight[rows] * values[codes]
        kept = weight > 0
        return WeightedSpans(labeled.spans.where(kept), parent[kept], weight[kept])

    def in_parts(self, spans: Spans) -> Iterator[Spans]:
        """The spans in parts of whole persons, each of which takes little memory when it is cut."""
        pieces = np.cumsum((spans.stop - spans.start) // min((f.interval for f in self.factors), default=NEVER))
        limits = np.arange(_MOST_PIECES, pieces[-1] if len(spans) else 0, _MOST_PIECES)
        edges = np.unique(spans.offsets[spans.person[np.searchsorted(pieces, limits)]])
        return (spans.take(slice(*rows)) for rows in pairwise([0, *edges.tolist(), len(spans)]))

    def counted(self, batch: Batch, outcome: str, spans: Spans) -> Spans:
        """The time that has any weight, without its events and not cut."""
        if not self:
            return spans
        parts = [self.cut(batch, outcome, part).spans.merged() for part in self.in_parts(spans)]
        return Spans(
            spans.size, *(np.concatenate([getattr(p, key) for p in parts]) for key in ("person", "start", "stop"))
        )

    def at_entry(self, batch: Batch) -> Floats:
        """Each person's weight as they enter; 0 for those who never do, or are excluded."""
        entered = self.cut(batch, None, entries(batch))
        return np.bincount(entered.spans.person, entered.weight, batch.size).astype(np.float64)

    def pieces(self, batch: Batch, outcome: str, spans: Spans, splits: Sequence[Split]) -> Iterator[pl.DataFrame]:
        """What `Batch.pieces` gives, with a column `_weight`."""
        for part in self.in_parts(spans):
            for frame in batch.pieces(part, splits):
                if not self:
                    yield frame.with_columns(pl.lit(1.0).alias(WEIGHT))
                    continue
                whole = Spans(batch.size, *(frame[name].to_numpy() for name in (PERSON, START, STOP, "events")))
                cut, parent, weight = self.cut(batch, outcome, whole)
                columns = {START: cut.start, STOP: cut.stop, "events": cut.events, WEIGHT: weight}
                yield frame[parent].with_columns(pl.Series(name, values) for name, values in columns.items())

    def clusters(self, batch: Batch) -> Ints | None:
        """Each person's cluster in a robust variance, which can reach into other batches. None if each is their own."""
        if batch.members:
            return batch.table_rows
        return next((sets for factor in self.factors if (sets := factor.sets(batch)) is not None), None)


UNWEIGHTED = Weights()


def entries(batch: Batch) -> Spans:
    """The first tick of each person who enters and is not excluded."""
    person = batch.rules.population().first_each().person
    return Spans(batch.size, person, batch.rules.entry[person], batch.rules.entry[person] + 1)
