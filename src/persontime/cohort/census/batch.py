"""The sums of cases over the cells of a population."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import polars as pl

from persontime.cohort.batch import Countable, Where
from persontime.cohort.cells import split_levels
from persontime.cohort.census.population import RESIDENTS, Census
from persontime.cohort.cohort import refuse_for_cells
from persontime.cohort.loading.fields import column_field
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import COPIES, MOST_CELLS, PERSON, TICKS, Tally, refuse_too_many_cells
from persontime.notes import Note

# The number of a group of cases that are alike in every section.
CASE = "case"
UNMATCHED = "unmatched"


@dataclass(frozen=True)
class CensusOutcome:
    """The cases of one outcome, and the population that is at risk of it.

    `counts` has the `events` of each `case` with its cell, which is empty if it has none, and its own levels.
    `steps` has the `_ticks` and `persons` of each cell: `recorded`, and then what is left after each rule.
    """

    counts: pl.DataFrame
    # The levels of each split that only the cases have.
    levels: Mapping[str, pl.Series]
    steps: Mapping[str, pl.DataFrame]

    @cached_property
    def at_risk(self) -> pl.DataFrame:
        """What is left after the last rule."""
        return list(self.steps.values())[-1]


class CensusBatch(Countable):
    """All the cells, as the one batch. It warns, in `notes`, when a sum counts a population more than once."""

    def __init__(self, census: Census, outcomes: Mapping[str, CensusOutcome]) -> None:
        self._census, self._outcomes, self.notes = census, outcomes, list[Note]()

    def tally_outcome(
        self, outcome: str, splits: Sequence[Split], where: Where | None = None, *, robust: bool = False
    ) -> Tally:
        if robust:
            refuse_for_cells('ci_method = "robust"')
        keys, fields = tuple(split.name for split in splits), [column_field(split.name) for split in splits]
        cells, cases = self._chosen(outcome, splits, [where])
        for shared in self._census.shared:
            levels = cells.select("row", *(name for name in fields if name != column_field(PERSON))).unique()
            if shared.notes[-1] not in self.notes and shared.is_added(levels):
                self.notes += shared.notes
        # The months of a year are lived by the same persons.
        once = pl.struct(RESIDENTS, *fields).is_first_distinct() if self._census.section.every else pl.lit(True)
        cells = cells.select(*fields, TICKS, pl.col("persons") * once)
        rows = pl.concat([cells, cases.select(*fields, "events")], how="diagonal")
        rows = rows.select(*split_levels(splits), "events", TICKS, "persons")
        sums = [pl.col("events", TICKS).sum(), pl.when(pl.col("persons").count() > 0).then(pl.col("persons").sum())]
        return Tally(keys, rows.group_by(keys).agg(sums) if keys else rows.select(sums).head(rows.height))

    def outcome_by_person(self, outcome: str, splits: Sequence[Split], where: Sequence[Where | None]) -> pl.DataFrame:
        """The cases, and for each population the others, who are given all its time. A case is one of the
        population in every month and at every level of a split of the cases, but an event in only one."""
        fields, own = [column_field(split.name) for split in splits], self._outcomes[outcome]
        cells, cases = self._chosen(outcome, splits, where)
        cells = cells.group_by(RESIDENTS, *fields).agg(pl.sum(TICKS), pl.first("persons").fill_null(0))
        members = own.counts.join(self._census.cells.select(PERSON, RESIDENTS), on=PERSON).unique(CASE)
        sizes = members.group_by(RESIDENTS).agg(size=pl.sum("events"))
        cells = cells.join(sizes, on=RESIDENTS, how="left").with_columns(pl.col("size").fill_null(0))
        cells = cells.with_columns(among=pl.col("size") <= pl.col("persons"))
        others = pl.col("persons") - pl.col("size") * pl.col("among")
        present = cells.filter("among").join(members.select(RESIDENTS, CASE, "events"), on=RESIDENTS)
        parts = [
            cells.select(
                *fields,
                TICKS,
                (self._first_other(outcome) + pl.col(RESIDENTS)).alias(PERSON),
                others.clip(1).alias(COPIES),
                persons=(others > 0).cast(pl.Int64),
            ),
            present.select(*fields, pl.col(CASE).alias(PERSON), pl.col("events").alias(COPIES), persons=1),
            cases.select(*fields, *_AS_EVENTS),
        ]
        return _stacked(parts).select(*split_levels(splits), PERSON, COPIES, "events", "persons", TICKS)

    def left_out(self, outcome: str) -> Iterator[tuple[str, pl.DataFrame]]:
        """For each rule of the ledger, those whom it takes, as `outcome_by_person` gives them."""
        own = self._outcomes[outcome]
        yield UNMATCHED, _stacked([own.counts.filter(pl.col(PERSON).is_null()).select(_AS_EVENTS)])
        first = self._first_other(outcome) + self._census.cells.height
        for number, (rule, (ticks, persons)) in enumerate(self.removed(outcome).items()):
            row = {PERSON: first + number, COPIES: persons or 1, "persons": int(bool(persons)), TICKS: float(ticks)}
            yield rule, pl.DataFrame(row)

    def totals(self, outcome: str) -> dict[str, tuple[int, int | None]]:
        """The ticks and the persons that are recorded, and those left after each rule."""
        once = self._census.cells[RESIDENTS].is_first_distinct()
        known = self._census.section.population is not None
        return {
            rule: (int(step[TICKS].sum()), int(step["persons"].filter(once).sum()) if known else None)
            for rule, step in self._outcomes[outcome].steps.items()
        }

    def removed(self, outcome: str) -> dict[str, tuple[int, int | None]]:
        """The ticks and the persons that each rule takes."""
        totals = list(self.totals(outcome).items())
        return {
            rule: (before[0] - after[0], None if before[1] is None or after[1] is None else before[1] - after[1])
            for (_, before), (rule, after) in pairwise(totals)
        }

    def _first_other(self, outcome: str) -> int:
        """Those who are no cases are numbered after the cases, apart for each outcome."""
        cases = 1 + max(own.counts[CASE].to_numpy().max(initial=0) for own in self._outcomes.values())
        room = self._census.cells.height + len(self._census.section.not_at_risk)
        return int(cases) + list(self._outcomes).index(outcome) * room

    def _chosen(
        self, outcome: str, splits: Sequence[Split], where: Sequence[Where | None]
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Where the conditions hold: the cells, once for each level of the cases' own splits, and the cases."""
        own, conditions = self._outcomes[outcome], list(filter(None, where))
        used = dict.fromkeys(split.name for each in (splits, *(c.splits for c in conditions)) for split in each)
        of_cases = [name for name in used if name in own.levels]
        levels = dict.fromkeys(column_field(name) for name in used if name not in own.levels)
        cells = self._census.cells.select(PERSON, RESIDENTS, "row", *levels).hstack(own.at_risk)
        cases = own.counts.join(cells.select(PERSON, *levels), on=PERSON)
        cells = cells.filter(pl.col(TICKS) > 0)
        for name in of_cases:
            if cells.height * len(own.levels[name]) > 4 * MOST_CELLS:
                refuse_too_many_cells({name: len(own.levels[name])})
            cells = cells.join(own.levels[name].to_frame(column_field(name)), how="cross")
        for condition in conditions:
            cells, cases = (
                rows.filter(condition.holds(rows.select(PERSON, *split_levels(condition.splits))))
                for rows in (cells, cases)
            )
        shown = [column_field(split.name) for split in splits if split.name in own.levels]
        return cells.unique([PERSON, *shown]) if len(shown) < len(of_cases) else cells, cases


_AS_EVENTS = (pl.col(CASE).alias(PERSON), pl.col("events").alias(COPIES), pl.col("events").clip(1, 1))


def _stacked(parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    amounts = pl.DataFrame(schema={"events": pl.Int64, "persons": pl.Int64, TICKS: pl.Int128})
    return pl.concat([amounts, *parts], how="diagonal_relaxed").with_columns(pl.col(amounts.columns).fill_null(0))
