"""The time at risk that a Cox model uses, and the first look at it: its levels, its numbers and its event times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch, Where
from persontime.cohort.individuals.time_scales import TimeScale
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, START, STOP, TICKS, Tallies, Tally, add, summed
from persontime.cohort.weights import Weights
from persontime.engine.spans import Spans

ROWS, HASH = "_copies", "_row"
# So many events, chosen by their values alone, say where the terms lie and how far they spread.
SAMPLE = 1000


@dataclass(frozen=True, eq=False)
class ModelTime:
    """An outcome's time at risk on a scale, cut wherever a split or a weight changes."""

    outcome: str
    splits: Sequence[Split]
    scale: TimeScale
    where: Where | None
    weights: Weights
    # The numbers without which time is left out.
    required: Sequence[str] = ()

    def spans(self, batch: Batch) -> tuple[Spans, Spans]:
        """The time that has a reading on the scale, and the rest."""
        spans, origins = batch.select(batch.at_risk(self.outcome), self.where), self.scale.origins(batch)
        if self.scale.origin in ("calendar", "entry"):
            return spans, spans.take(slice(0))
        return spans.between(start=origins), spans.between(stop=origins)

    def pieces(self, batch: Batch) -> Iterator[pl.DataFrame]:
        """What `Weights.pieces` gives, with `_start` and `_stop` on the scale."""
        fixed = {split.name: split.values(batch.records, batch.rules) for split in self.splits}
        moving, origins = [split for split in self.splits if fixed[split.name] is None], self.scale.origins(batch)
        for pieces in self.weights.pieces(batch, self.outcome, self.spans(batch)[0], moving):
            person = pieces[PERSON]
            own = pl.DataFrame({name: values for name, values in fixed.items() if values is not None})
            pieces = pieces.with_columns(pl.col(START, STOP) - pl.Series(origins[person.to_numpy()]))
            pieces = pieces.with_columns(own[person] if own.width else [])
            yield pieces.drop_nulls(self.required) if self.required else pieces


@dataclass(frozen=True, eq=False)
class Survey:
    """The job whose tallies say what a model of some time at risk must look like.

    `terms/NAME` has the events and time at each level, for each group of `by`. But a plain number that is not just 0
    and 1 has only its empty level there, so that the tally stays small, and some of its values in `numbers/NAME`.
    """

    time: ModelTime
    by: Sequence[str]
    strata: Sequence[str]
    terms: Sequence[str]
    numbers: Sequence[str]
    splines: Sequence[str]
    # Whether to count the `persons` at each level too.
    persons: bool

    def __call__(self, batch: Batch) -> Tallies:
        parts = [dict(self._tallies(pieces)) for pieces in self.time.pieces(batch)]
        tallies = {name: add([part[name] for part in parts]) for name in parts[0]}
        return tallies | {"off_scale": batch.tally(self.time.spans(batch)[1], ())}

    def _tallies(self, pieces: pl.DataFrame) -> Iterator[tuple[str, Tally]]:
        pieces = pieces.with_columns((pl.col(STOP) - pl.col(START)).cast(pl.Int128).alias(TICKS))
        events = pieces.filter(pl.col("events") > 0)

        def tally(rows: pl.DataFrame, keys: Sequence[str], *sums: str) -> Tally:
            keys = tuple(dict.fromkeys(keys))
            return Tally(keys, summed(rows.select(*keys, *sums), keys))

        def totals(rows: pl.DataFrame, keys: Sequence[str]) -> Tally:
            if not self.persons:
                return tally(rows, keys, "events", TICKS)
            first = pl.struct(PERSON, *keys).is_first_distinct().cast(pl.Int64)
            return tally(rows.with_columns(persons=first), keys, "events", TICKS, "persons")

        counted = pieces.with_columns(pl.repeat(1, pl.len(), dtype=pl.Int64).alias(ROWS))
        yield "groups", tally(counted, self.by, "events", TICKS, ROWS)
        if self.persons:
            yield "persons", totals(pieces, self.by)
        yield "times", tally(events, [*self.by, *self.strata, STOP], "events")
        sample = events.select(*self.terms, pl.struct(STOP, *self.terms).hash().alias(HASH))
        yield "sample", Tally(None, sample.bottom_k(SAMPLE, by=HASH))
        for name in self.terms:
            rows, values = pieces, _telling_values(pieces[name]) if name in self.numbers else pieces[name].clear()
            if len(values):
                rows = pieces.filter(pl.col(name).is_null()) if pieces[name].has_nulls() else pieces.clear()
            yield f"terms/{name}", totals(rows, [*self.by, name])
            extremes = values.to_frame().with_columns(events=pl.repeat(0, pl.len(), dtype=pl.Int64))
            # The knots of a spline go where the events are.
            known = events.select(name, "events").head(len(values) and name in self.splines and events.height)
            yield f"numbers/{name}", tally(pl.concat([extremes, known.drop_nulls()]), [name], "events")


def _telling_values(numbers: pl.Series) -> pl.Series:
    """The least, the greatest, and one that is neither 0 nor 1. Nothing if there is no such."""
    extremes = numbers.to_frame().select(pl.first().min().append(pl.first().max())).to_series().drop_nulls()
    if not np.isin(extremes.to_numpy(), (0, 1)).all():
        return extremes
    other = numbers.filter((numbers != 0) & (numbers != 1)).head(1)
    return pl.concat([extremes, other]) if len(other) else other
