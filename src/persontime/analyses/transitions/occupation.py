"""The table of state occupation: who is where, at chosen times since entry."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from persontime.analyses.follow_up.steps import ENDED_IN_GAP, ENTERED, IN_GAP, LEFT, TIME, by_group, ticks_of, with_keys
from persontime.analyses.transitions.stays import FROM, TO
from persontime.cohort.splits.states import StatesSplit
from persontime.engine.arrays import Floats, Mask
from persontime.stats.arrays import Limits
from persontime.stats.cumulative_incidence import log_log_limits
from persontime.stats.occupation import Jumps, Occupation, occupation
from persontime.stats.proportions import proportion_limits
from persontime.units import Unit

SCHEMA = {
    "time": pl.Float64(),
    "state": pl.String(),
    "persons_at_risk": pl.Int64(),
    **dict.fromkeys(("probability", "lower", "upper", "mean_duration"), pl.Float64()),
}
_AT_RISK, _ROUNDING = "_at_risk", 1e-12


@dataclass(frozen=True)
class OccupationTable:
    """Makes the table from the steps of `Stays`."""

    model: StatesSplit
    times: Sequence[float]
    unit: Unit
    confidence: float

    def of(self, steps: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
        """A row for each group, time and state. A group with nobody at entry has none.

        A competing event that is no move of the model is a further absorbing state, named like its rule.
        """
        seen = pl.concat([steps[FROM], steps[TO]]).drop_nulls().unique().to_list()
        competing = sorted(state for state in seen if state.startswith("competing."))
        states = [*self.model.in_order(list({*seen, *self.model.section.to} - {*competing})), *competing]
        absorbing = np.isin(states, [*self.model.section.absorbing, *competing])
        coded = steps.with_columns(pl.col(FROM, TO).cast(pl.Enum(states)).to_physical().cast(pl.Int64))
        parts = (
            with_keys(pl.DataFrame(list(self._rows(group, states, absorbing)), SCHEMA, orient="row"), group, by)
            for group in by_group(coded, by)
            if group[TIME].min() == 0
        )
        return pl.concat([pl.DataFrame(schema={key: steps.schema[key] for key in by} | SCHEMA), *parts])

    def _rows(self, steps: pl.DataFrame, states: list[str], absorbing: Mask) -> Iterator[tuple[Any, ...]]:
        timeline, end = self.model.timeline, steps.filter(pl.col(LEFT) > 0)[TIME].to_numpy().max()
        ticks, final = [ticks_of(time, self.unit, timeline) for time in self.times], np.flatnonzero(absorbing).tolist()
        found = occupation(_present(steps, 0, len(states)), _jumps(steps, final), ticks)
        for time, tick, now in zip(self.times, ticks, found, strict=True):
            present = _present(steps, tick, len(states))
            arrived = steps.filter(pl.col(TIME) < tick, pl.col(TO).is_in(final))
            lower, upper = self._limits(now, present.sum() + int((arrived[LEFT] + arrived[ENDED_IN_GAP]).sum()))
            numbers = np.column_stack([now.probability, lower, upper, now.mean_time])
            numbers[:, -1] /= float(timeline.scale_length(self.unit))
            known = tick <= end or not now.probability[~absorbing].any()
            for state, persons, row in zip(states, present, numbers.tolist(), strict=True):
                yield time, state, int(persons), *(row if known else [None] * len(row))

    def _limits(self, now: Occupation, known: float) -> Limits:
        """At 0 and 1 there is no variance, so the limits are the binomial ones, of those whose state is known."""
        share = np.where(now.probability > 1 - _ROUNDING, 1.0, now.probability)
        lower, upper = log_log_limits(share, now.variance, self.confidence)
        low, high = proportion_limits(np.round(share) * known, known, "exact", self.confidence)
        flat = (share == 0) | (share == 1)
        return np.where(flat, low, lower), np.where(flat, high, upper)


def _present(steps: pl.DataFrame, tick: int, states: int) -> Floats:
    """How many are in each state just before a time; at entry, just after it."""
    before = steps.filter(pl.col(TIME) < max(tick, 1))
    return np.bincount(before[FROM], before[ENTERED] - before[LEFT], states).astype(np.float64)


def _jumps(steps: pl.DataFrame, absorbing: list[int]) -> Jumps:
    """Of the moves at one time, those to absorbing states come first, as they also befall the persons in a gap."""

    def present(change: pl.Expr) -> pl.Expr:
        return (change.cum_sum().over(FROM) - change).alias(_AT_RISK)

    so_far = steps.sort(FROM, TIME).with_columns(
        present(pl.col(ENTERED) - pl.col(LEFT)), present(pl.col(IN_GAP)).alias(IN_GAP)
    )
    so_far = so_far.with_columns(pl.first(_AT_RISK, IN_GAP).over(FROM, TIME)).drop_nulls(TO)
    final = pl.col(TO).is_in(absorbing)
    absorbed = pl.col(LEFT).filter(final).sum().over(FROM, TIME)
    moves = so_far.select(
        TIME,
        FROM,
        TO,
        (pl.col(LEFT) + pl.col(ENDED_IN_GAP)).cast(pl.Float64),
        (pl.col(_AT_RISK) + pl.when(final).then(IN_GAP).otherwise(-absorbed)).cast(pl.Float64),
        second=(~final).cast(pl.Int64),
    )
    return Jumps(*(column.to_numpy() for column in moves.sort(TIME, "second", FROM, TO)))
