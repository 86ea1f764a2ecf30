"""Events sources within a batch: moments, outcome records and recorded values."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from persontime.cohort.levels import factorize
from persontime.cohort.records.rows import SectionRows
from persontime.engine.arrays import NEVER, Ints, firsts
from persontime.engine.ordering import sort_by_person
from persontime.study.exposures import ValuesExposure
from persontime.study.records import Outcome


@dataclass(frozen=True, eq=False)
class Moments:
    """Events with the row of each. They are sorted by person and time, unless they come from `unsorted`."""

    size: int
    person: Ints
    at: Ints
    row: Ints

    @classmethod
    def read(cls, rows: SectionRows, tie: Ints | None = None) -> Self:
        """The events of every `at` column. Those of one moment are in the order of their rows' `tie`."""
        return cls.unsorted(rows).sorted(tie)

    @classmethod
    def unsorted(cls, rows: SectionRows) -> Self:
        """The events of every `at` column."""
        columns = [rows.ticks(name) for name in rows.names("at")]
        if len(columns) == 1 and columns[0].max(initial=0) < NEVER:
            return cls(len(rows.faults.invalid), rows.person, columns[0], np.arange(len(rows.person)))
        at = np.concatenate(columns)
        happened = np.flatnonzero(at < NEVER)
        at, row = at[happened], happened % max(len(rows.person), 1) if len(columns) > 1 else happened
        return cls(len(rows.faults.invalid), rows.person[row], at, row)

    def sorted(self, tie: Ints | None = None) -> Self:
        """In order of person and time, and then of their rows' `tie`."""
        person, at, order = sort_by_person(self.person, self.size, self.at, None if tie is None else tie[self.row])
        return type(self)(self.size, person, at, self.row[order])

    def take(self, indexes: Ints | slice) -> Self:
        """Some of them."""
        return type(self)(self.size, self.person[indexes], self.at[indexes], self.row[indexes])


@dataclass(frozen=True, eq=False)
class OutcomeRecords:
    """An outcome's records, one for each person and moment."""

    person: Ints
    at: Ints
    # Where the illness stops. Without an end, that is where the event does, and `lasting` is set.
    recovered: Ints
    lasting: Ints
    copies: Ints
    # The person of each record whose time could not be read.
    undated: Ints

    @classmethod
    def read(cls, rows: SectionRows, outcome: Outcome) -> Self:
        """The records of a batch. Of those at one moment, the illness that ends last holds."""
        moments, timeline = Moments.read(rows), rows.timeline
        recovered = timeline.ends(moments.at)
        lasting = np.full(len(recovered), outcome.length is None, np.int64)
        if outcome.length is not None:
            recovered = np.maximum(recovered, timeline.after(moments.at, outcome.length, f"[{rows.section}] length"))
        elif rows.names("end"):
            end = rows.ticks("end")[moments.row]
            rows.mark_invalid_at(moments.row[end < moments.at], "end", "end_before_start")
            lasting = (end == NEVER).astype(np.int64)
            recovered = np.where(lasting, recovered, np.maximum(recovered, timeline.ends(end)))
        read = np.zeros(len(rows.person), np.bool_)
        read[moments.row] = True
        undated, distinct = rows.person[~read], firsts(moments.person, moments.at)
        if distinct.all():
            return cls(moments.person, moments.at, recovered, lasting, np.ones_like(lasting), undated)
        first, repeats = np.flatnonzero(distinct), np.flatnonzero(~distinct)
        # The record that each repeat belongs to. Repeats are few.
        owner = repeats - np.arange(1, len(repeats) + 1)
        latest, longest, copies = recovered[first], lasting[first], np.ones_like(first)
        np.maximum.at(latest, owner, recovered[repeats])
        np.maximum.at(longest, owner, lasting[repeats])
        np.add.at(copies, owner, 1)
        return cls(moments.person[first], moments.at[first], latest, longest, copies, undated)


@dataclass(frozen=True, eq=False)
class Values:
    """One value for each person and moment, sorted."""

    person: Ints
    at: Ints
    value: pl.Series

    @classmethod
    def read(cls, rows: SectionRows, exposure: ValuesExposure) -> Self:
        """The values of a batch, with ties settled as the study says."""
        value = rows.values("value")
        codes, levels = factorize(value, ordered=True)
        moments = Moments.read(rows, tie=codes)
        given = np.flatnonzero(value.is_not_null().to_numpy()[moments.row])
        person, at, row = moments.person[given], moments.at[given], moments.row[given]
        starts = firsts(person, at)
        first = np.flatnonzero(starts)
        last = np.append(first[1:], len(row))[: len(first)] - 1
        if exposure.ties is None:
            rows.mark_invalid_at(row[~starts & firsts(codes[row])], "value", "tie")
        if exposure.ties == "mean" and len(first):
            sums = np.add.reduceat(value.cast(pl.Float64).to_numpy()[row], first)
            # Rounded, so that a mean that is exactly a break is not put below it.
            return cls(person[first], at[first], pl.Series(np.round(sums / (last - first + 1), 9)))
        return cls(person[first], at[first], levels.gather(codes[row[last if exposure.ties == "max" else first]]))
