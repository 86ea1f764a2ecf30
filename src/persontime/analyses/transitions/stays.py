"""Tallies the stays of a multi-state model: the time in each state, the moves out of it, and both by distinct time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from persontime.analyses.follow_up.steps import (
    ENDED_IN_GAP,
    ENTERED,
    IN_GAP,
    LEFT,
    TIME,
    gap_steps,
    levels_at_entry,
    tally_steps,
)
from persontime.cohort.batch import Batch, Where
from persontime.cohort.splits.split import Coding, Split
from persontime.cohort.splits.states import Coded, Moves, StatesSplit
from persontime.cohort.tallies import Tallies, Tally
from persontime.engine.spans import Spans
from persontime.engine.tracks import Steps, label

FROM, TO = "from", "to"


@dataclass(frozen=True)
class Stays:
    """A job. `steps` adds the counts by time since entry that state occupation needs."""

    model: StatesSplit
    splits: Sequence[Split]
    where: Where | None
    steps: bool

    def __call__(self, batch: Batch) -> Tallies:
        moves = self.model.moves(batch.records)
        end = np.minimum(moves.absorbed, batch.rules.first_competing())
        followed = batch.select(batch.rules.population().between(stop=end), self.where)
        gaps = batch.rules.with_gaps().between(followed.first_tick(), end).outside(followed)
        gaps = batch.select(gaps, self.where)
        # A move occupies the tick before the stay that it starts.
        moments = Spans(batch.size, moves.stays.person, moves.stays.start - 1, moves.stays.start)
        origin, destination = Coded(FROM, moves.coding), Coded(TO, Coding(Steps(moments, moves.code), moves.states))
        counted = moments.inside(followed)
        counted = replace(counted, events=np.ones_like(counted.person))
        reached = moves.states.gather(np.unique(moves.code))
        absorbed_in_gaps = int((gaps.stop == moves.absorbed[gaps.person]).sum())
        tallies = {
            "everyone": batch.tally(followed, self.splits),
            "stays": batch.tally(followed, [*self.splits, origin]),
            "moves": batch.tally(counted, [*self.splits, origin, destination]),
            "counts": Tally((), pl.DataFrame({"ties": [moves.ties], ENDED_IN_GAP: [absorbed_in_gaps]})),
            "reached": Tally(None, reached.to_frame(TO)),
        }
        return {**tallies, **self._steps(batch, moves, moments, followed, gaps)} if self.steps else tallies

    def _steps(self, batch: Batch, moves: Moves, moments: Spans, followed: Spans, gaps: Spans) -> Tallies:
        entry, parts = batch.rules.entry, []
        for spans in (followed, gaps):
            labeled = label(spans.merged(), [moves.coding.track])
            stays, one = labeled.spans, np.ones_like(labeled.spans.person)
            if spans is followed:
                destination = _destinations(batch, moves, moments, stays)
                zero = entry[stays.person]
                starts = pl.DataFrame({TIME: stays.start - zero, ENTERED: one})
                stops = pl.DataFrame({TIME: stays.stop - zero, LEFT: one})
            else:
                absorbing = moments.where(moments.stop == moves.absorbed[moments.person])
                destination = _destinations(batch, moves, absorbing, stays)
                starts, stops = gap_steps(stays, entry, destination.is_not_null().to_numpy())
            keys = [*levels_at_entry(batch, self.splits, stays.person), moves.states[labeled.values[0]].alias(FROM)]
            parts += [starts.with_columns(keys), stops.with_columns(*keys, destination)]
        rows = pl.concat(parts, how="diagonal").with_columns(pl.col(ENTERED, LEFT, IN_GAP, ENDED_IN_GAP).fill_null(0))
        return tally_steps("stays", rows, [*(split.name for split in self.splits), FROM, TO], batch.timeline)


def _destinations(batch: Batch, moves: Moves, moments: Spans, stays: Spans) -> pl.Series:
    """Where each stay leads: to the state of a move at one of the moments, to a competing event, or nowhere."""
    competing = batch.rules.competing()
    names = pl.Series(TO, [*moves.states, *competing, None], pl.String)
    # Where nothing ends a stay, -1 picks the last of the codes and of the names.
    code = np.append(moves.code, -1)[moves.stays.locate(stays.person, stays.stop)]
    code[~moments.holds(stays.person, stays.stop - 1)] = -1
    for number, ends in enumerate(competing.values(), start=len(moves.states)):
        code[(code < 0) & (stays.stop == ends[stays.person])] = number
    return names.gather(code)
