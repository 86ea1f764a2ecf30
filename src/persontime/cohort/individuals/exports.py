"""The rows of an export, made batch by batch."""

import io
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from persontime.cohort.batch import Batch
from persontime.cohort.individuals.listing import level_columns, levels_at
from persontime.cohort.individuals.time_scales import TimeScale
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, START, STOP, Tallies, Tally
from persontime.engine.arrays import NEVER
from persontime.units import Unit

_ROWS_AT_A_TIME = 1 << 17


@dataclass(frozen=True)
class StartStop:
    """A row for each stretch at risk in which no split changes."""

    outcome: str
    splits: tuple[Split, ...]
    scale: TimeScale
    unit: Unit

    def __call__(self, batch: Batch) -> Tallies:
        return _packed(self._parts(batch))

    def _parts(self, batch: Batch) -> Iterator[pl.DataFrame]:
        origins = pl.Series(self.scale.origins(batch))
        origins = origins.set(origins >= NEVER, None)
        for pieces in self._pieces(batch):
            origin = origins.gather(pieces[PERSON])
            rows = pieces.select(
                id=batch.ids.gather(pieces[PERSON]),
                outcome=pl.lit(self.outcome),
                start=batch.timeline.in_unit(pieces[START] - origin, self.unit),
                stop=batch.timeline.in_unit(pieces[STOP] - origin, self.unit),
                events="events",
                person_time=batch.timeline.in_unit(pieces[STOP] - pieces[START], self.unit),
            )
            yield rows.hstack(level_columns(pieces, self.splits, rows.columns))

    def _pieces(self, batch: Batch) -> Iterator[pl.DataFrame]:
        """The time at risk in parts of about one size. The rows so far tell how many spans make that."""
        spans, done, rows = batch.at_risk(self.outcome), 0, 0
        while done < max(len(spans), 1):
            more = 1 + (_ROWS_AT_A_TIME * done // rows if rows else _ROWS_AT_A_TIME // 1000)
            for pieces in batch.pieces(spans.take(slice(done, done + more)), self.splits):
                rows += pieces.height
                yield pieces
            done += more


@dataclass(frozen=True)
class Numerator:
    """A row for each person and moment with a counted event."""

    outcome: str
    splits: tuple[Split, ...]

    def __call__(self, batch: Batch) -> Tallies:
        counted = batch.rules.follow_up(self.outcome).counted
        at = batch.timeline.times(batch.timeline.recorded_ends(counted.start))
        rows = pl.DataFrame({"id": batch.ids.gather(counted.person), "at": at, "events": counted.events})
        rows = rows.select("id", outcome=pl.lit(self.outcome), at="at", events="events")
        levels = pl.DataFrame(levels_at(batch, self.splits, counted.person, counted.start - 1))
        return _packed(iter([rows.hstack(level_columns(levels, self.splits, rows.columns))]))


def _packed(parts: Iterator[pl.DataFrame]) -> Tallies:
    """Compressed, as a batch that is split finely has many rows, and several batches wait to be written."""
    packs = []
    for part in parts:
        buffer = io.BytesIO()
        part.write_ipc(buffer, compression="zstd")
        packs.append(buffer.getvalue())
    return {"parts": Tally(None, pl.DataFrame({"part": packs}, {"part": pl.Binary}))}


def unpacked(tallies: Tallies) -> Iterator[pl.DataFrame]:
    """The rows of a batch, a part at a time."""
    return (pl.read_ipc(io.BytesIO(pack)) for pack in tallies["parts"].frame["part"])
