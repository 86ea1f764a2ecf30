"""The rates that common mistakes in the denominator would give. The events are the same in all of them."""

from collections.abc import Sequence

import polars as pl

from persontime.analyses.analysis import Analysis
from persontime.cohort.batch import Batch, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, START, STOP, TICKS, Tally, Totals
from persontime.engine.spans import Spans

AT_RISK, _LONGEST = "at_risk", "longest"
_LEFT_IN = ("prevalent_left_in", "after_event_left_in", "paused_left_in")


def tally(batch: Batch, outcome: str, splits: Sequence[Split], where: Where | None) -> dict[str, Tally]:
    """The time at risk, the time that each mistake adds to it, and the longest time of one person."""
    follow_up = batch.rules.follow_up(outcome)
    unpaused = batch.rules.after([rule for rule in batch.plan.rules_for(outcome) if rule.kind != "pause"])
    paused = unpaused.outside(follow_up.population).outside(follow_up.blocks)
    added = zip(_LEFT_IN, (follow_up.prevalent, follow_up.after_event, paused), strict=True)
    at_risk = batch.select(follow_up.at_risk, where)
    return {
        AT_RISK: batch.tally(at_risk, splits),
        _LONGEST: _longest(batch, at_risk, splits),
        **{name: batch.tally(batch.select(spans, where), splits) for name, spans in added},
    }


def _longest(batch: Batch, spans: Spans, splits: Sequence[Split]) -> Tally:
    keys, length = [split.name for split in splits], (pl.col(STOP) - pl.col(START)).sum().alias(TICKS)
    parts = [pieces.group_by(*keys, PERSON).agg(length) for pieces in batch.pieces(spans, splits)]
    return Tally(None, _greatest(pl.concat(parts), keys))


def _greatest(lengths: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    return lengths.group_by(keys).agg(pl.max(TICKS)) if keys else lengths.select(pl.max(TICKS))


def aligned(part: pl.DataFrame, cells: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """The sums of a tally for each of the cells, in their order; zeros where it has none."""
    if not by:
        return part.sum().head(cells.height)
    return cells.select(by).join(part, on=by, how="left", nulls_equal=True, maintain_order="left").drop(by).fill_null(0)


def rates(totals: Totals, analysis: Analysis, cohort: Cohort) -> pl.DataFrame:
    """For each cell with time at risk, the right rate and that under each mistake."""
    cells, by = totals[AT_RISK], analysis.by
    ticks = {
        "none": cells[TICKS],
        **{name: cells[TICKS] + aligned(totals[name], cells, by)[TICKS] for name in _LEFT_IN},
        "persons_counted": aligned(_greatest(totals[_LONGEST], by), cells, by)[TICKS].cast(pl.Int128)
        * cells["persons"],
    }
    events, right = pl.col("events"), cells[TICKS].cast(pl.Float64)
    frames = [
        analysis.timed(cells.with_columns(wrong), cohort).select(
            *by,
            pl.repeat(mistake, pl.len(), dtype=pl.String).alias("mistake"),
            events,
            "person_time",
            rate=events / pl.col("person_time") * analysis.per,
            error_percent=pl.when(events > 0).then((right / wrong.cast(pl.Float64) - 1) * 100),
        )
        for mistake, wrong in ticks.items()
    ]
    return cohort.arranged(pl.concat(frames), by)
