"""Copies a sample of the persons, each copy as it was known before one of the person's dates."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch
from persontime.cohort.checks.dating import STARTS, Dating, readings_of
from persontime.cohort.loading.fields import fields_of
from persontime.cohort.loading.inputs import PERSONS, Input, Inputs
from persontime.cohort.loading.partition import RawBatch
from persontime.cohort.plan import Plan
from persontime.cohort.tallies import PERSON
from persontime.engine.arrays import NEVER, zeros
from persontime.sources import Field
from persontime.sources.samples import ID, drawn_rows, rows_of, with_rows
from persontime.study.records import Outcome

# The kinds of section that may look ahead. Every copy keeps their records whole.
EXEMPT = (Outcome,)
_MOST_PERSONS, _MOST_ROWS, _FIRST_CUTOFFS = 5_000, 20_000, 3
_COPY = "§copy"


class Erasure:
    """A batch of copies. Nothing is learned between two dates, so a cut-off before each date tests all the time.

    `copies` has a row for each: its `person`, the `columns` whose date is its `cutoff`, the date before that
    (`since`), and the copy of the person that is `whole`. `weight` undoes the sampling of persons, and `time_weight`
    also that of their dates.
    """

    def __init__(self, plan: Plan, inputs: Inputs) -> None:
        self._timeline, self.datings = plan.timeline, _sample(inputs, plan)
        tested = [read for read in inputs if not isinstance(read.source, EXEMPT)]
        self.dates = {read.section: self.datings[read.section].dates(read) for read in tested}
        self._own_tables = inputs.own_tables
        self.copies = self._choose_copies()
        self.complete = self.datings[PERSONS].rows.height < _MOST_PERSONS and self.copies["time_weight"].max() == 1
        persons = inputs.persons
        kept = {"kept": Field("condition", persons.source.where or True, "where")}
        everyone = replace(persons, source=persons.source.model_copy(update={"where": None}))
        self._erased = with_rows(persons.table, self._copied(PERSONS, self.copies))
        rows = self._rows(replace(everyone, fields={**persons.fields, **kept}))
        self.kept = rows["kept"].fill_null(False).to_numpy()
        records = {section: self._rows(read) for section, read in inputs.records.items()}
        self.batch = Batch(self._closed(plan), RawBatch(rows, zeros(0), records))

    def _choose_copies(self) -> pl.DataFrame:
        """As many as the budget of rows allows. Each column gets its turn, so that rare ones are tested too."""
        persons = self.datings[PERSONS].rows[ID]
        parts = [persons.to_frame("person").with_columns(cutoff=NEVER, columns=pl.lit(""), many=False)]
        sizes = np.zeros(len(persons), np.int64)
        for section, dating in self.datings.items():
            sizes += np.bincount(dating.rows[ID], minlength=len(persons))
            for each, known in self.dates.get(section, {}).items():
                labels = {"columns": f"{section}/{each.column}", "many": section in self._own_tables}
                parts.append(pl.DataFrame({"person": dating.rows[ID], "cutoff": known, **labels}))
        dates = pl.concat(parts, how="vertical_relaxed").filter(pl.col("cutoff") > -NEVER)
        turn, peers = pl.col("person").rank("dense").over("columns"), pl.col("person").n_unique().over("columns")
        dates = dates.with_columns(turn=turn, peers=peers).with_columns(pl.col("turn", "peers").min().over("person"))
        cutoffs = dates.group_by("person", "cutoff", "turn", "peers").agg(pl.col("columns").unique(), pl.all("many"))
        draw = pl.struct("person", "cutoff").hash(0).rank("ordinal").over("person", "many")
        cutoffs = cutoffs.sort("person", "cutoff").with_columns(
            since=pl.col("cutoff").shift(fill_value=-NEVER).over("person"),
            spare=pl.col("many") & (draw > _FIRST_CUTOFFS),
            dates=pl.len().over("person", "many"),
        )
        cutoffs = cutoffs.sort("spare", "turn", "person", -pl.col("cutoff"))
        cost = np.cumsum(sizes[cutoffs["person"]])
        chosen = cutoffs.head(max(int(np.searchsorted(cost, _MOST_ROWS)), _FIRST_CUTOFFS * 10))
        weight = (pl.col("peers") / pl.col("turn").max()).clip(1) if chosen["person"].n_unique() < len(persons) else 1.0
        copies = chosen.sort("person", "cutoff").with_row_index(_COPY).with_columns(weight=weight)
        return copies.with_columns(
            whole=pl.col(_COPY).max().over("person").cast(pl.Int64),
            time_weight=pl.col("weight") * pl.col("dates") / pl.len().over("person", "many"),
        )

    def _copied(self, section: str, copies: pl.DataFrame) -> pl.DataFrame:
        """A table's rows for each copy, less the records that are still to come, and with later cells erased."""
        dating = self.datings[section]
        pairs = dating.rows.select(person=ID).with_row_index("row").join(copies, on="person").sort(_COPY, "row")
        recorded = [known for each, known in self.dates.get(section, {}).items() if each.key in STARTS]
        if recorded:
            first = np.min([np.where(known > -NEVER, known, NEVER) for known in recorded], axis=0)
            pairs = pairs.filter(first[pairs["row"]] < pairs["cutoff"].to_numpy())
        row, cutoff = pairs["row"].to_numpy(), pairs["cutoff"].to_numpy()
        erased = (
            pl.when(pl.Series(known[row] < cutoff)).then(values[row]).otherwise(pl.lit(until, values.dtype)).alias(name)
            for name, (values, known, until, _) in dating.columns.items()
        )
        return dating.rows[row].with_columns(*erased, pairs[_COPY].cast(pl.Int64))

    def _rows(self, read: Input) -> pl.DataFrame:
        """A section's fields for each copy."""
        exempt, own_table = isinstance(read.source, EXEMPT), read.section in self._own_tables
        copies = self.copies.filter(cutoff=NEVER) if exempt else self.copies
        table = with_rows(read.table, self._copied(read.section, copies)) if own_table else self._erased
        fields = {name: field for name, field in read.fields.items() if name != "id"}
        rows = replace(read, table=table, fields={**fields, PERSON: Field("number", _COPY, "id")}).rows.collect()
        if exempt:
            pairs = self.copies.select(_COPY, pl.col("whole").alias(PERSON))
            return rows.cast({PERSON: pl.Int64}).join(pairs, on=PERSON).drop(PERSON).rename({_COPY: PERSON})
        starts = [self._timeline.ticks(rows[name])[0] for key in STARTS for name in fields_of(key, fields)]
        planned = (each.key in STARTS and each not in self.dates[read.section] for each in readings_of(read))
        if not starts or (read.source.known_in_advance and any(planned)):
            return rows
        return rows.filter(np.min(starts, axis=0) <= self.copies["cutoff"].to_numpy()[rows[PERSON]])

    def _closed(self, plan: Plan) -> Plan:
        """The plan with an end for the follow-up that erasing opens, and with no gap in observation bridged."""
        design, timeline = plan.design, plan.timeline
        if timeline.settings.end is None:
            known = [ticks for dating in self.datings.values() for _, ticks, *_ in dating.columns.values()]
            end = timeline.times(np.array([max((ticks.max(initial=0) for ticks in known), default=0)])).item()
            timeline = replace(timeline, settings=timeline.settings.model_copy(update={"end": end}))
        if design.observation:
            design = design.model_copy(update={"observation": design.observation.model_copy(update={"bridge": None})})
        return replace(plan, design=design, timeline=timeline)


def _sample(inputs: Inputs, plan: Plan) -> Mapping[str, Dating]:
    """For each section, the rows of its table that belong to a sample of the persons, whatever `where` says."""
    tables = defaultdict(list)
    for read in inputs:
        own = read.section in inputs.own_tables
        tables[(id(read.table._columns), read.fields["id"]) if own else None].append(read)
    datings: dict[str, Dating] = {}
    for reads in tables.values():
        table, person = reads[0].table, reads[0].fields.get("id")
        columns = {each.column for read in reads for each in readings_of(read)}
        if reads[0].section == PERSONS:
            rows = drawn_rows(table, columns, person, _MOST_PERSONS)
            ids, rows = rows[ID], rows.drop(ID).with_row_index(ID)
        else:
            assert person
            rows = rows_of(table, columns, person, ids)
        dating = Dating(rows, reads, plan.timeline, datings.get(PERSONS))
        datings |= dict.fromkeys((read.section for read in reads), dating)
    return datings
