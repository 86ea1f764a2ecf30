"""Runs a study whose rows fit in memory."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from persontime.cohort.batch import Job
from persontime.cohort.executors.sweeping import new_partition, sweep_partition
from persontime.cohort.loading.inputs import PERSONS, Input, Inputs
from persontime.cohort.loading.partition import Partition
from persontime.cohort.plan import Plan
from persontime.cohort.resources import Resources
from persontime.cohort.tallies import Tallies
from persontime.sources import reading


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
            tables = {PERSONS: inputs.persons.rows.collect(engine="in-memory")}
        tables.update(inputs.collect(_without_needless_ids, partial(progress, "Reading")))
        return new_partition(tables, inputs.own_tables, self._resources)


def _without_needless_ids(read: Input) -> pl.LazyFrame:
    return read.rows if read.source.has_table else read.rows.drop("id", strict=False)
