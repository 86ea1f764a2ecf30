"""Sorts a table by person in bounded memory: first into ranges of ids, and then each range."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np
import polars as pl

from persontime.engine.ordering import order_by_group
from persontime.sources.spool import CHUNK_ROWS, Piece, Spool, chunks_of, narrow
from persontime.threads import in_threads

_RANGE_BYTES, _SAMPLED_A_RANGE = 64 << 20, 200
# Counting beats comparing while there are at most this many possible ids a row.
_SPARSEST = 4


def grouped(rows: pl.LazyFrame, by: str, size: int, spool: Spool) -> Iterator[pl.DataFrame]:
    """The rows of a table of about `size` bytes, in order of a column. Those of one id keep their order."""
    schema, bounds = rows.collect_schema(), _bounds(rows, by, size // _RANGE_BYTES)
    room = spool.budget and max(spool.budget - spool.held_bytes, 1)
    with closing(Spool(room, spool.folder)) as scratch:

        def divided(chunk: pl.DataFrame) -> list[Piece]:
            ranges = bounds.search_sorted(_keys(chunk[by])).to_numpy().astype(np.int64)
            order, offsets = order_by_group(ranges, len(bounds) + 1)
            chunk = pl.DataFrame([narrow(column) for column in chunk]).rechunk()
            return [scratch.keep(chunk[part]) for part in np.split(order, offsets[1:-1])]

        def in_order(pieces: tuple[Piece, ...]) -> pl.DataFrame:
            part = pl.concat([piece.read(schema) for piece in pieces], rechunk=True)
            return part[_order(_keys(part[by]))]

        ranges = list(zip(*in_threads(divided, chunks_of(rows), spool.threads), strict=True))
        for part in in_threads(in_order, ranges, min(spool.threads, 2)):
            yield from part.iter_slices(CHUNK_ROWS)


def _keys(ids: pl.Series) -> pl.Series:
    return (
        ids.cast(pl.Int64, strict=False).fill_null(0) if ids.dtype.is_integer() else ids.cast(pl.String).fill_null("")
    )


def _bounds(rows: pl.LazyFrame, by: str, count: int) -> pl.Series:
    """About so many ids that divide the rows evenly."""
    step = max(rows.select(pl.len()).collect(engine="streaming").item() // (_SAMPLED_A_RANGE * (count + 1)), 1)
    sample = _keys(rows.select(by).gather_every(step).collect(engine="streaming").to_series()).sort()
    return sample.gather([len(sample) * part // (count + 1) for part in range(1, count + 1)] if len(sample) else [])


def _order(keys: pl.Series) -> pl.Series:
    if keys.dtype.is_integer() and len(keys):
        ids = keys.to_numpy()
        if (span := int(ids.max()) - int(ids.min())) < _SPARSEST * len(ids):
            return pl.Series(order_by_group(ids - ids.min(), span + 1)[0])
    return keys.to_frame("id").with_row_index().sort("id", maintain_order=True)["index"]
