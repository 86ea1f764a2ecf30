"""Runs a study whose rows fit in memory."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from persontime.cohort.batch import Job
from persontime.cohort.executors.sweeping import new_partition, sweep_partition
from persontime.cohort.loading.inputs import PERSONS, Input, Inputs
from persontime.cohort.loading.partition import Arriving, Partition, Tables
from persontime.cohort.plan import Plan
from persontime.cohort.resources import Resources
from persontime.cohort.tallies import Tallies
from persontime.sources import reading
from persontime.sources.spool import chunks_of
from persontime.study.records import OutcomeOfValue

_LARGE = 64 << 20


class InMemory:
    """Holds all rows as one partition, which later jobs use again."""

    def __init__(self, inputs: Inputs, resources: Resources) -> None:
        self._inputs, self._resources = inputs, resources
        self._partition: Partition | None = None

    def stream(self, plan: Plan, job: Job) -> Iterator[Tallies]:
        self._partition = self._partition or self._load()
        yield from sweep_partition(self._partition, plan, job, self._resources)

    def close(self) -> None:
        self._partition = None

    def _load(self) -> Partition:
        inputs, progress = self._inputs, self._resources.progress
        progress("Reading", 0, 1)
        with reading(inputs.persons.table.name):
            # This engine leaves a table that is already in memory in one piece, which NumPy can share.
            tables: Tables = {PERSONS: inputs.persons.rows.collect(engine="in-memory")}
        large = {section: read for section, read in inputs.records.items() if _is_large(read)}
        others = replace(inputs, records={name: read for name, read in inputs.records.items() if name not in large})
        found = others.collect(_without_needless_ids, partial(progress, "Reading"))
        tables |= {name: _arriving(large[name]) if name in large else found.pop(name) for name in inputs.records}
        return new_partition(tables, inputs.own_tables, self._resources)


def _is_large(read: Input) -> bool:
    """Whether a section takes all of a large table. Those that take a part share one pass over it instead."""
    whole = read.source.has_table and read.source.where is None and not isinstance(read.source, OutcomeOfValue)
    return whole and read.only is None and read.table.estimated_bytes > _LARGE


def _arriving(read: Input) -> Arriving:
    def chunks() -> Iterator[pl.DataFrame]:
        with reading(read.table.name):
            yield from chunks_of(read.rows)

    return Arriving(read.table.count(read.source, read.section), read.schema, chunks())


def _without_needless_ids(read: Input) -> pl.LazyFrame:
    return read.rows if read.source.has_table else read.rows.drop("id", strict=False)
