"""Runs a job on every batch of a study."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch, Job
from persontime.cohort.loading.partition import Partition, RawBatch
from persontime.cohort.plan import Plan
from persontime.cohort.resources import Resources
from persontime.cohort.tallies import Tallies, Tally

T = TypeVar("T")
R = TypeVar("R")

FAULTS, LINKS = "faults", "links"


@dataclass(frozen=True)
class Unchecked:
    """A job that does not need everyone's records, on data in which an earlier sweep has looked for faults."""

    job: Job

    def __call__(self, batch: Batch) -> Tallies:
        return self.job(batch)


def new_partition(tables: dict[str, pl.DataFrame], own_tables: Collection[str], resources: Resources) -> Partition:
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


def in_threads(work: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Like `map`, but only a few results are held at a time."""
    if threads == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    waiting: deque[Future[R]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
