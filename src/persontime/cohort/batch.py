"""A batch of persons, as analyses see it."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Protocol

import numpy as np
import polars as pl

from persontime.cohort.loading.members import Members
from persontime.cohort.loading.partition import RawBatch
from persontime.cohort.plan import Plan
from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.at_risk import Rules
from persontime.cohort.splits.split import Coding, Split
from persontime.cohort.tallies import (
    MOST_CELLS,
    PERSON,
    START,
    STOP,
    TICKS,
    Tallies,
    Tally,
    add,
    add_lazily,
    refuse_too_many_cells,
    replace_contribution,
    sum_columns,
)
from persontime.engine.arrays import Ints, zeros
from persontime.engine.grouping import Grouping
from persontime.engine.spans import Spans
from persontime.engine.tally import fewest_cells, in_parts, tally
from persontime.engine.tracks import label
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources.failures import first_line

# With this many outcomes that have at most so many records a person, sharing one tally pays.
_FEWEST_TO_SHARE, _RARE = 4, 0.3


@dataclass(frozen=True, eq=False)
class Where:
    """A condition on splits."""

    condition: pl.Expr
    splits: tuple[Split, ...]
    key_path: str = "where"
    # The splits as the user named them. Those that decide it can be cut at other points.
    named: tuple[Split, ...] = ()
    # The half-open range of values that it admits of a banded split, where that is plain to see.
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    # True where it fails only because a negation is not true of an empty level.
    lost: "Where | None" = None
    # The banded splits of which it takes part of a band in a way that `ranges` does not show.
    notched: frozenset[str] = frozenset()

    def holds(self, levels: pl.DataFrame) -> pl.Series:
        """Whether it is true of each row of levels."""
        try:
            return levels.with_columns(self.condition.fill_null(False).alias(PERSON))[PERSON]
        except pl.exceptions.PolarsError as error:
            raise StudyError(f"{self.key_path}: cannot be decided: {first_line(error)}.") from None


class Countable(Protocol):
    """What a batch of persons and a table of cells can both give."""

    def tally_outcome(
        self, outcome: str, splits: Sequence[Split], where: Where | None = None, *, robust: bool = False
    ) -> Tally:
        """The `events`, `_ticks` and `persons` of an outcome's time at risk in each cell."""

    def outcome_by_person(self, outcome: str, splits: Sequence[Split], where: Sequence[Where | None]) -> pl.DataFrame:
        """The same for each `_person`, where all the conditions hold."""


class Batch(Countable):
    """Some persons with all their records. Tallies of different batches add."""

    def __init__(self, plan: Plan, rows: RawBatch, source: "Batch | None" = None) -> None:
        """With a `source`, it holds members of that batch's persons, and each member is a person to its methods."""
        self.plan, self.timeline, self.rows, self._source = plan, plan.timeline, rows, source
        self.size, self.members = rows.persons.height, rows.members
        self._codings: dict[Split, Coding] = {}
        self._whole: dict[Hashable, Tally] = {}

    @cached_property
    def records(self) -> ParsedRecords:
        """What is known before any rule."""
        return ParsedRecords(self.plan, self.rows)

    @cached_property
    def rules(self) -> Rules:
        """The rules, applied to the records."""
        return Rules(self.plan, self.records)

    @property
    def source(self) -> "Batch":
        """The batch of the persons whose members it holds, or else itself."""
        return self._source or self

    def of_members(self, plan: Plan, members: Members) -> "Batch":
        """A batch of members of its persons."""
        return Batch(plan, self.rows.copied(members.person, members), self)

    def some(self, persons: Ints) -> "Batch":
        """Some persons of its source, in order, with any members that it has of them."""
        source = Batch(self.source.plan, self.source.rows.copied(persons))
        if self.members is None:
            return source
        members = self.members.take(np.flatnonzero(np.isin(self.members.person, persons)))
        return source.of_members(self.plan, replace(members, person=np.searchsorted(persons, members.person)))

    @cached_property
    def ids(self) -> pl.Series:
        """Each person's id. Where the study has none, that is their row, from 1."""
        persons = self.rows.persons
        return persons["id"] if "id" in persons.columns else (persons["row"].cast(pl.Int64) + 1).alias("id")

    @property
    def table_rows(self) -> Ints:
        """Each person's row in the persons table, which is the same in every sweep."""
        return self.rows.persons["row"].to_numpy().astype(np.int64)

    def at_risk(self, outcome: str) -> Spans:
        """An outcome's time at risk, with its events."""
        return self.rules.follow_up(outcome).at_risk

    def coding(self, split: Split) -> Coding:
        """A split's track through the recorded time, and the level of each of its codes."""
        if split not in self._codings:
            self._codings[split] = split.coding(self.records, self.rules)
        return self._codings[split]

    def tally_outcome(
        self, outcome: str, splits: Sequence[Split], where: Where | None = None, *, robust: bool = False
    ) -> Tally:
        def tallied(spans: Spans) -> Tally:
            return self.tally(self.select(spans, where), splits, robust=robust)

        follow_up, rules = self.rules.follow_up(outcome), self.plan.rules_for(outcome)
        alike = sum(self.plan.rules_for(other) == rules for other in self.plan.design.outcomes)
        if alike < _FEWEST_TO_SHARE or len(follow_up.records) > _RARE * self.size:
            return tallied(follow_up.at_risk)
        # Rare outcomes leave most persons' time whole. So that is tallied once, and corrected for the others.
        key = (rules, tuple(splits), where, robust)
        if key not in self._whole:
            self._whole[key] = tallied(follow_up.population)
        touched = np.zeros(self.size, np.bool_)
        touched[follow_up.records.person] = True
        before, after = (
            tallied(spans.where(touched[spans.person])) for spans in (follow_up.population, follow_up.at_risk)
        )
        return replace_contribution(self._whole[key], before, after)

    def tally(self, spans: Spans, splits: Sequence[Split], *, robust: bool = False) -> Tally:
        """`events`, `_ticks` and `persons` in each cell with time. `robust` adds what `residual_squares` needs."""
        codings = [self.coding(split) for split in splits]
        tracks, sizes = [coding.track for coding in codings], [len(coding.levels) for coding in codings]
        keys = tuple(split.name for split in splits)
        if math.prod(sizes) > MOST_CELLS and fewest_cells(spans, tracks, sizes) > MOST_CELLS:
            refuse_too_many_cells({key: size - 1 for key, size in zip(keys, sizes, strict=True)})
        parts: list[Tally] = []
        for cells in tally(spans, tracks, sizes, robust=robust):
            frame = pl.DataFrame([*self._levels(splits, cells.codes), *sum_columns(cells.sums)])
            parts = add_lazily(parts, Tally(keys, frame))
        return add(parts)

    def outcome_by_person(self, outcome: str, splits: Sequence[Split], where: Sequence[Where | None]) -> pl.DataFrame:
        return self.by_person(self.at_risk(outcome), splits, where)

    def by_person(self, spans: Spans, splits: Sequence[Split], where: Sequence[Where | None] = ()) -> pl.DataFrame:
        """What `tally` gives, with a row for each person and cell, where all the conditions hold."""
        spans, keys = reduce(self.select, where, spans), [PERSON, *(split.name for split in splits)]
        sums = pl.col("events").sum(), (pl.col(STOP) - pl.col(START)).sum().alias(TICKS)
        return pl.concat(part.group_by(keys).agg(sums) for part in self.pieces(spans, splits)).with_columns(persons=1)

    def pieces(self, spans: Spans, splits: Sequence[Split]) -> Iterator[pl.DataFrame]:
        """The spans cut by the splits, in time order, as frames that each hold whole persons.

        The columns are `_person` (the index in the batch), `_start`, `_stop` (ticks), `events`, and the splits.
        """
        tracks = [self.coding(split).track for split in splits]
        for part in in_parts(spans, tracks):
            labeled = label(part, tracks)
            cut = labeled.spans
            events = zeros(len(cut)) if cut.events is None else cut.events
            frame = pl.DataFrame({PERSON: cut.person, START: cut.start, STOP: cut.stop, "events": events})
            yield frame.with_columns(self._levels(splits, labeled.values))

    def select(self, spans: Spans, where: Where | None) -> Spans:
        """The time in which a condition on splits is true."""
        if where is None or not len(spans):
            return spans
        codings = [self.coding(split) for split in where.splits]
        labeled = label(spans, [coding.track for coding in codings])
        grouping = Grouping.of(len(labeled.spans), labeled.values, [len(coding.levels) for coding in codings])
        found = np.flatnonzero(np.bincount(grouping.group))
        cells = pl.DataFrame([pl.Series(PERSON, found), *self._levels(where.splits, grouping.codes(found))])
        true = np.zeros(grouping.groups, np.bool_)
        true[found] = where.holds(cells).to_numpy()
        return labeled.spans.where(true[grouping.group])

    def _levels(self, splits: Sequence[Split], codes: Sequence[Ints]) -> list[pl.Series]:
        pairs = zip(splits, codes, strict=True)
        return [self.coding(split).levels[code].alias(split.name) for split, code in pairs]


# A job must pickle, to reach other processes: a module's function, or a `partial` of one.
Job = Callable[[Batch], Tallies]
