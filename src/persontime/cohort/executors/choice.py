"""Chooses the executor, from the size of the data and the memory allowed."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Protocol

import polars as pl

from persontime.cohort.batch import Job
from persontime.cohort.executors.disk import OnDisk
from persontime.cohort.executors.memory import InMemory
from persontime.cohort.loading.inputs import PERSONS, Input, Inputs
from persontime.cohort.plan import Plan
from persontime.cohort.resources import Resources
from persontime.cohort.tallies import Tallies
from persontime.sources import reading

_MEGABYTE = 1 << 20
# What the libraries take, and what each thread takes for its batch.
_BASE_BYTES, _THREAD_BYTES = 700 * _MEGABYTE, 300 * _MEGABYTE
# Rows are held once as read and once as divided into batches, beside an index of the persons.
_COPIES = 3
# Typed rows can be this many times the size of their table, as when short text becomes numbers.
_MOST_GROWTH = 4
_TEXT_BYTES = 32
_SURELY_FITS = 64 * _MEGABYTE
# Larger buckets are slower, as their index outgrows the processor's cache.
_LARGEST_BUCKET, _MOST_BUCKETS = 128 * _MEGABYTE, 4096


class Executor(Protocol):
    """Runs jobs on every batch of a study."""

    def stream(self, plan: Plan, job: Job) -> Iterator[Tallies]:
        """The job's tallies of each batch in turn, with the faults and links found."""

    def close(self) -> None:
        """Lets go of the rows."""


def executor_for(inputs: Inputs, resources: Resources, held: int) -> Executor:
    """On Spark if that is asked for or holds a table; else in memory where the rows fit the budget; else on disk.

    The reader already takes `held` bytes.
    """
    session = resources.spark or next((read.table.remote.session for read in inputs if read.table.remote), None)
    if session is not None:
        from persontime.cohort.executors.spark import OnSpark

        size = sum(read.table.estimated_bytes for read in inputs)
        return OnSpark(inputs, resources, session, math.ceil(size / _LARGEST_BUCKET))
    at_most = _MOST_GROWTH * sum(read.table.estimated_bytes for read in inputs)
    if resources.memory is None and at_most <= _SURELY_FITS:
        return InMemory(inputs, resources)
    budget = resources.budget
    room = max(budget - held - _BASE_BYTES - resources.workers * _THREAD_BYTES, budget // 8) // _COPIES
    if at_most <= room:
        return InMemory(inputs, resources)
    rows = _counts(inputs, resources)
    size = sum(rows[read.section] * _row_bytes(read.schema) for read in inputs)
    if size <= room:
        return InMemory(inputs, resources)
    buckets = min(math.ceil(size / max(min(room // 3, _LARGEST_BUCKET), 1)), _MOST_BUCKETS, max(rows.values()))
    return OnDisk(inputs, resources, buckets, sum(rows.values()))


def _counts(inputs: Inputs, resources: Resources) -> dict[str, int]:
    counts = inputs.collect(_count, partial(resources.progress, "Sizing"))
    with reading(inputs.persons.table.name):
        counts[PERSONS] = _count(inputs.persons).collect(engine="streaming")
    return {section: count.item() for section, count in counts.items()}


def _count(read: Input) -> pl.LazyFrame:
    """At most how many rows a section has. Empty ones count too, so that Parquet can answer without a scan."""
    return read.table.rows(read.source, read.section, {}).select(pl.len())


def _row_bytes(schema: pl.Schema) -> int:
    return sum(
        _TEXT_BYTES if dtype == pl.String else 4 if dtype in (pl.Date, pl.UInt32) else 8 for dtype in schema.values()
    )
