"""Runs a study that does not fit in memory, through buckets on disk."""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from persontime.cohort.batch import Job
from persontime.cohort.executors.buckets import Buckets
from persontime.cohort.executors.sweeping import sweep_partition
from persontime.cohort.loading.inputs import Input, Inputs
from persontime.cohort.plan import Plan
from persontime.cohort.resources import Resources, silent
from persontime.cohort.tallies import Tallies
from persontime.sources import reading
from persontime.sources.spool import ParcelFile, Place, spill_file
from persontime.threads import in_threads

_CHUNK_ROWS = 1 << 20


class OnDisk:
    """Streams every source once into a spill file, and then reads back one bucket at a time."""

    def __init__(self, inputs: Inputs, resources: Resources, buckets: int, rows: int) -> None:
        self._inputs, self._resources, self._rows = inputs, resources, rows
        self._buckets = Buckets.of(inputs, buckets)
        self._file: ParcelFile | None = None
        # Where the parcels are, by bucket and section.
        self._parcels: dict[tuple[int, str], list[Place]] = defaultdict(list)

    def stream(self, plan: Plan, job: Job) -> Iterator[Tallies]:
        if self._file is None:
            self._spill()
        quiet = replace(self._resources, progress=silent)
        # The next bucket is read while this one is counted.
        with ThreadPoolExecutor(1) as reader:
            coming = reader.submit(self._buckets.unpack, partial(self._read, 0), quiet)
            for bucket in range(1, self._buckets.count + 1):
                self._resources.progress("Counting", bucket - 1, self._buckets.count)
                partition = coming.result()
                if bucket < self._buckets.count:
                    coming = reader.submit(self._buckets.unpack, partial(self._read, bucket), quiet)
                yield from sweep_partition(partition, plan, job, quiet)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = None
        self._parcels.clear()

    def _spill(self) -> None:
        self._file = spill_file(self._resources.spill_to)
        done = 0
        for read in self._inputs:
            for rows, parcels in self._packed(read):
                for bucket, parcel in parcels:
                    self._parcels[bucket, read.section].append(self._file.write(parcel))
                done += rows
                self._resources.progress("Sorting to disk", done, self._rows)

    def _packed(self, read: Input) -> Iterator[tuple[int, list[tuple[int, bytes]]]]:
        with reading(read.table.name):
            chunks = read.rows.collect_batches(chunk_size=_CHUNK_ROWS, engine="streaming")
            yield from in_threads(
                lambda rows: (rows.height, list(self._buckets.pack(rows))), chunks, self._resources.workers
            )

    def _read(self, bucket: int, section: str) -> Iterator[bytes]:
        assert self._file is not None
        return map(self._file.read, self._parcels.get((bucket, section), ()))
