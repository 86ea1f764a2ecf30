"""The rows of a Cox model as arrays, and passes over them: from memory if they fit, and otherwise by sweeps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import polars as pl

from persontime.analyses.cox.survey import ModelTime
from persontime.analyses.models.design_matrix import DesignMatrix, Term
from persontime.cohort.batch import Batch
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import PERSON, START, STOP, Tallies, Tally
from persontime.cohort.weights import WEIGHT
from persontime.engine.arrays import Floats, Ints
from persontime.threads import in_threads

_STRATUM = "_group"
# Rows go into arrays of about so many numbers.
_MOST_ENTRIES = 1 << 22
# What a row takes beside its terms.
_ROW_BYTES = 96


@dataclass(frozen=True, eq=False)
class EventTimes:
    """The times at which a model's events happen, stratum after stratum, with the number that are `tied` at each.

    `ticks` are the distinct times of all strata, and `rank` is the index of each time among them.
    """

    strata: pl.DataFrame
    ticks: Ints
    stratum: Ints
    rank: Ints
    tied: Ints

    @classmethod
    def of(cls, tally: pl.DataFrame, strata: Sequence[str]) -> "EventTimes":
        """From the `events` at each stratum and `_stop`, sorted by both."""
        numbered = tally.with_columns((pl.struct(strata).rle_id() if strata else pl.lit(0)).alias(_STRATUM))
        ticks, rank = np.unique(tally[STOP].to_numpy(), return_inverse=True)
        stratum = numbered[_STRATUM].to_numpy().astype(np.int64)
        return cls(numbered.select(*strata, _STRATUM).unique(), ticks, stratum, rank, tally["events"].to_numpy())

    def ranges(self, pieces: pl.DataFrame, ranks: Sequence[Ints]) -> list[Ints]:
        """How many times come before the starts and the stops of some pieces, given that among the `ticks`."""
        if self.strata.width == 1:
            return list(ranks)
        keys = self.strata.drop(_STRATUM).columns
        found = pieces.select(keys).join(self.strata, keys, "left", nulls_equal=True, maintain_order="left")
        # A stratum with no events comes before all times.
        offset = found[_STRATUM].cast(pl.Int64).fill_null(-1).to_numpy() * len(self.ticks)
        return [np.searchsorted(self.stratum * len(self.ticks) + self.rank, offset + rank) for rank in ranks]


@dataclass(frozen=True, eq=False)
class ModelRows:
    """The pieces of some whole persons. A piece is at risk at the event times from `first` and before `last`.

    Its `events` happen at the last of them. `terms` is [term, row], centered and scaled, and its first is all 1.
    """

    terms: Floats
    weight: Floats
    events: Ints
    first: Ints
    last: Ints
    # The same two among the times of all strata.
    pooled: Sequence[Ints]
    person: Ints
    clusters: Ints | None
    times: int

    @cached_property
    def failing(self) -> Ints:
        """The rows that end in an event."""
        return np.flatnonzero(self.events)

    @cached_property
    def slots(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The slots of the sums that these rows touch, and the index among them of each entry, exit and event.

        There is a slot before each time and one after them all, and then one for the events of each time.
        """
        event = self.last[self.failing] + self.times
        used = np.zeros(2 * self.times + 1, np.bool_)
        used[self.first] = used[self.last] = used[event] = True
        index = np.cumsum(used) - 1
        return np.flatnonzero(used), index[self.first], index[self.last], index[event]

    def predictor(self, coefficients: Floats) -> Floats:
        """The log of each row's hazard ratio. A matrix product would round it differently in different rows."""
        logs, product = np.zeros((2, len(self.weight)))
        for coefficient, term in zip(coefficients, self.terms[1:], strict=True):
            if coefficient:
                logs += np.multiply(term, coefficient, out=product)
        logs[self.weight == 0] = 0
        return np.asarray(logs)


@dataclass(frozen=True, eq=False)
class RowMaker:
    """Turns a batch into the rows of the model for one `group` of levels of `by`."""

    time: ModelTime
    group: Mapping[str, pl.Series]
    terms: Sequence[Term]
    center: Floats
    spread: Floats
    times: EventTimes

    def __call__(self, batch: Batch) -> Iterator[ModelRows]:
        clusters = self.time.weights.clusters(batch)
        for pieces in self.time.pieces(batch):
            for name, level in self.group.items():
                pieces = pieces.filter(pieces[name].eq_missing(level))
            person = pieces[PERSON].to_numpy()
            starts = np.unique(np.searchsorted(person, person[:: _MOST_ENTRIES // len(self.center)]))
            for start, size in zip(starts.tolist(), np.diff(starts, append=len(person)).tolist(), strict=True):
                yield self._rows(pieces.slice(start, size), clusters)

    def _rows(self, pieces: pl.DataFrame, clusters: Ints | None) -> ModelRows:
        terms = DesignMatrix.of(self.terms, pieces, by_column=True).values.T
        terms -= self.center[:, None]
        terms /= self.spread[:, None]
        pooled = [np.searchsorted(self.times.ticks, pieces[edge].to_numpy(), "right") for edge in (START, STOP)]
        first, last = self.times.ranges(pieces, pooled)
        weight, events, person = (pieces[name].to_numpy() for name in (WEIGHT, "events", PERSON))
        # A row that is in no risk set counts for nothing, however extreme it is.
        return ModelRows(
            terms, weight * (first < last), events, first, last, pooled, person, clusters, len(self.times.tied)
        )


Work = Callable[[ModelRows], Tallies]


class Passes:
    """Runs work on all the rows of a model, of which there are `count`."""

    def __init__(self, make: RowMaker, count: int, cohort: Cohort) -> None:
        self._make, self._cohort, self.count = make, cohort, count
        self._held: list[ModelRows] | None = None
        if count * (8 * len(make.center) + _ROW_BYTES) <= cohort.spare_bytes:
            self._held = []
            cohort.sweep(self._hold)

    def _hold(self, batch: Batch) -> Tallies:
        assert self._held is not None
        self._held.extend(list(self._make(batch)))
        return {}

    def run(self, work: Work) -> Iterator[tuple[str, Tally]]:
        """The named tallies of each part of the rows."""
        if self._held is None:
            parts = self._cohort.stream(partial(_of_batch, self._make, work))
        else:
            parts = self._of_held(work, self._held)
        return ((name.partition("/")[0], tally) for part in parts for name, tally in part.items())

    def _of_held(self, work: Work, held: Sequence[ModelRows]) -> Iterator[Tallies]:
        from threadpoolctl import threadpool_limits

        # The threads of matrix products would only compete with ours.
        with threadpool_limits(1, "blas") if len(held) > 1 else nullcontext():
            yield from in_threads(work, held, self._cohort.workers)


def _of_batch(make: RowMaker, work: Work, batch: Batch) -> Tallies:
    return {f"{name}/{part}": tally for part, rows in enumerate(make(batch)) for name, tally in work(rows).items()}
