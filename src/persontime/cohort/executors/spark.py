"""Runs a study on Spark: rows are shuffled into buckets of persons, and each bucket goes through the same engine."""

import io
import pickle
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from itertools import groupby
from operator import itemgetter
from typing import Any

import polars as pl

from persontime.cohort.batch import Job
from persontime.cohort.executors.buckets import Buckets
from persontime.cohort.executors.sweeping import sweep_partition
from persontime.cohort.loading.inputs import Input, Inputs
from persontime.cohort.plan import Plan
from persontime.cohort.resources import Resources
from persontime.cohort.tallies import Tallies, Tally, add, add_lazily
from persontime.errors import StudyError
from persontime.sources import reading
from persontime.sources.remote import PARCELS, Parcel, Remote, as_batches
from persontime.sources.spark.tables import CHUNK_ROWS


class OnSpark:
    """Spark keeps one result of each task, so an executor that is lost makes nothing go missing or count twice."""

    def __init__(self, inputs: Inputs, resources: Resources, session: Any, buckets: int) -> None:
        self._inputs, self._resources, self._session = inputs, resources, session
        self._buckets = Buckets.of(inputs, buckets)
        self._shuffled: Any = None

    def stream(self, plan: Plan, job: Job) -> Iterator[Tallies]:
        from pyspark import StorageLevel

        if self._shuffled is None:
            # Sorted and not grouped, since Spark 3.5 gives groups only to pandas.
            parcels = self._parcels().repartition(self._buckets.count, "number").sortWithinPartitions("number")
            self._shuffled = parcels.persist(StorageLevel.DISK_ONLY)
        work = partial(_sweep_buckets, self._without_data((plan, job, self._buckets)))
        results = self._shuffled.mapInArrow(work, PARCELS).persist(StorageLevel.DISK_ONLY)
        try:
            self._resources.progress("Counting on Spark", 0, 1)
            # Counting runs all buckets at once; the iterator alone would run them one by one.
            results.count()
            for row in results.toLocalIterator(prefetchPartitions=True):
                found = pickle.loads(row.parcel)
                if isinstance(found, StudyError):
                    raise found
                yield found
        finally:
            results.unpersist()

    def close(self) -> None:
        if self._shuffled is not None:
            self._shuffled.unpersist()
        self._shuffled = None

    def _parcels(self) -> Any:
        remotes: dict[str, tuple[Remote, list[Input]]] = {}
        # One parcel that holds nothing, so that even a study of nobody has a bucket and so has tallies.
        local: list[Parcel] = [(0, "", b"")]
        for read in self._inputs:
            if remote := read.table.remote:
                remotes.setdefault(remote.token, (remote, []))[1].append(read)
            else:
                with reading(read.table.name):
                    for rows in read.rows.collect_batches(chunk_size=CHUNK_ROWS):
                        local += [(bucket, read.section, parcel) for bucket, parcel in self._buckets.pack(rows)]
        # The sections of one table are read together, so that they agree on its row numbers.
        frames = [
            remote.map([read.rows for read in reads], partial(_pack, self._buckets, [read.section for read in reads]))
            for remote, reads in remotes.values()
        ]
        return reduce(lambda a, b: a.union(b), frames, self._session.createDataFrame(local, PARCELS))

    def _without_data(self, value: object) -> bytes:
        """A pickle that leaves the tables of the study's sections behind."""
        from pyspark.cloudpickle import Pickler

        tables = {id(read.source.data) for read in self._inputs if read.source.data is not None}

        class Leaving(Pickler):  # type: ignore[misc]
            def persistent_id(self, part: object) -> str | None:
                return "data" if id(part) in tables else None

        stream = io.BytesIO()
        Leaving(stream).dump(value)
        return stream.getvalue()


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: Any) -> str:
        return str(name)


def _pack(
    buckets: Buckets, sections: Sequence[str], queries: Sequence[pl.LazyFrame], first_row: int
) -> Iterator[Parcel]:
    for section, query in zip(sections, queries, strict=True):
        yield from ((bucket, section, parcel) for bucket, parcel in buckets.pack(query.collect()))


def _sweep_buckets(task: bytes, batches: Iterator[Any]) -> Iterator[Any]:
    """The results of each bucket in a partition, whose parcels come in the order of their buckets."""
    rows = (row for batch in batches for row in zip(*batch.to_pydict().values(), strict=True))
    for _, parcels in groupby(rows, key=itemgetter(0)):
        yield from as_batches((0, "", pickle.dumps(result)) for result in _sweep_bucket(task, parcels))


def _sweep_bucket(task: bytes, rows: Iterable[Parcel]) -> list[Tallies | StudyError]:
    plan, job, buckets = _Unpickler(io.BytesIO(task)).load()
    parcels = defaultdict(list)
    for _, section, parcel in rows:
        parcels[section].append(parcel)
    resources = Resources(threads=1)
    try:
        return _added(sweep_partition(buckets.unpack(parcels.__getitem__, resources), plan, job, resources))
    except StudyError as error:
        return [error]


def _added(parts: Iterable[Tallies]) -> list[Tallies | StudyError]:
    """What adds up, as one; rows that are only gathered stay in their batches."""
    results: list[Tallies | StudyError] = []
    sums: dict[str, list[Tally]] = defaultdict(list)
    for tallies in parts:
        results.append({name: tally for name, tally in tallies.items() if tally.keys is None})
        for name, tally in tallies.items():
            if tally.keys is not None:
                sums[name] = add_lazily(sums[name], tally)
    return [*results, {name: add(waiting) for name, waiting in sums.items()}]
