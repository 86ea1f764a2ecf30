"""Runs a job on every batch of a study."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch, Job
from persontime.cohort.loading.partition import Partition, RawBatch, Tables
from persontime.cohort.plan import Plan
from persontime.cohort.resources import Resources
from persontime.cohort.tallies import Tallies, Tally
from persontime.threads import in_threads

FAULTS, LINKS = "faults", "links"


@dataclass(frozen=True)
class Unchecked:
    """A job that does not need everyone's records, on data in which an earlier sweep has looked for faults."""

    job: Job

    def __call__(self, batch: Batch) -> Tallies:
        return self.job(batch)


def new_partition(tables: Tables, own_tables: Collection[str], resources: Resources) -> Partition:
    """A partition that divides its records in threads."""
    _keep_freed_memory()
    return Partition(tables, own_tables, lambda work, items: in_threads(work, items, resources.workers))


def sweep_partition(partition: Partition, plan: Plan, job: Job, resources: Resources) -> Iterator[Tallies]:
    """The tallies of each batch of a partition."""

    def work(rows: Callable[[], RawBatch]) -> Tallies:
        batch = Batch(plan, rows())
        return job(batch) if isinstance(job, Unchecked) else {**job(batch), FAULTS: batch.records.faults.tally()}

    batches = partition.batches()
    schema = pl.Schema({"section": pl.String, "found": pl.Int64, "unknown": pl.Int64})
    links = [(section, *counts) for section, counts in partition.linked.items()]
    yield {LINKS: Tally(("section",), pl.DataFrame(links, schema, orient="row"))}
    for done, tallies in enumerate(in_threads(work, batches, resources.workers), start=1):
        resources.progress("Counting", done, len(batches))
        yield tallies


def _keep_freed_memory() -> None:
    """Once glibc has freed one large block, it keeps smaller ones for reuse rather than faulting in new pages."""
    np.empty(31 << 20, np.uint8)
