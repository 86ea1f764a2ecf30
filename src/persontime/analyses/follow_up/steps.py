"""Counts by distinct time, from which curves are made, and the groups that a curve may be made for."""

from collections.abc import Iterable, Sequence
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import BeforeValidator, Field

from persontime.cohort.batch import Batch, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import Tallies, Tally, Totals, summed
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import Ints, Mask
from persontime.engine.spans import Spans
from persontime.engine.tracks import codes_at
from persontime.errors import StudyError
from persontime.study.section import listed
from persontime.units import Unit, exact

TIME, ENTERED, LEFT = "_time", "_entered", "_left"
# The change in the number who are in a gap of their time at risk, and the competing events among them.
IN_GAP, ENDED_IN_GAP = "_in_gap", "_ended_in_gap"

Time = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Times = Annotated[list[Time], BeforeValidator(listed), Field(min_length=1)]


def tally_steps(name: str, rows: pl.DataFrame, keys: Sequence[str], timeline: Timeline) -> Tallies:
    """Rows of counts, added up by the keys and `TIME`.

    Times within a day seldom recur in another batch. They are gathered, so that no limit on cells applies to them.
    """
    keys = (*keys, TIME)
    steps = summed(rows, keys)
    whole = pl.col(TIME) % int(timeline.ticks_in(timeline.unit)) == 0
    return {f"whole {name}": Tally(keys, steps.filter(whole)), f"fine {name}": Tally(None, steps.filter(~whole))}


def total_steps(totals: Totals, name: str, keys: Sequence[str]) -> pl.DataFrame:
    """What `tally_steps` counted in all batches, sorted by the keys and `TIME`."""
    keys = [*keys, TIME]
    steps = pl.concat([totals[f"whole {name}"], summed(totals[f"fine {name}"], keys)]).sort(keys, nulls_last=True)
    if steps[ENDED_IN_GAP].sum():
        return steps
    # Deaths may go unrecorded in gaps, as abroad. Keeping those persons in view would then dilute the deaths.
    return steps.filter(pl.col(ENTERED) + pl.col(LEFT) > 0).with_columns(pl.col(IN_GAP) * 0)


def gap_steps(gaps: Spans, origin: Ints, ended: Mask) -> list[pl.DataFrame]:
    """The rows for the starts and for the stops of gaps, of which some `ended` in a competing event."""
    one, zero = np.ones_like(gaps.person), origin[gaps.person]
    starts = {TIME: gaps.start - zero, IN_GAP: one, ENDED_IN_GAP: one * 0}
    return [pl.DataFrame(starts), pl.DataFrame({TIME: gaps.stop - zero, IN_GAP: -one, ENDED_IN_GAP: one * ended})]


def by_group(frame: pl.DataFrame, keys: Sequence[str]) -> list[pl.DataFrame]:
    """The rows of each combination of keys."""
    if frame.is_empty():
        return []
    return frame.partition_by(list(keys), maintain_order=True) if keys else [frame]


def with_keys(frame: pl.DataFrame, group: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """A frame with the keys of a group as its first columns."""
    return pl.DataFrame([*(group[key].new_from_index(0, frame.height) for key in keys), *frame.get_columns()])


def levels_at_entry(batch: Batch, splits: Sequence[Split], person: Ints) -> list[pl.Series]:
    """The level that these persons had at entry, on each split."""
    codings = {split.name: batch.coding(split) for split in splits}
    entry = batch.rules.entry
    return [levels.gather(codes_at(track, entry)[person]).alias(name) for name, (track, levels) in codings.items()]


def refuse_changing_groups(cohort: Cohort, names: Iterable[str], where: Where | None, key_path: str, what: str) -> None:
    """A curve follows one group from its start. A scale is taken at entry; an exposure is refused."""
    for split in [*cohort.named(names), *(where.named if where else ())]:
        if split.varies and split.name not in cohort.design.scales:
            raise StudyError(
                f'{key_path}: {what} cannot be grouped by "{split.name}", which changes during follow-up. A person '
                "would have to stay free of the outcome long enough to join a group, so that group would look "
                "protected (immortal time), and its curve would describe nobody.\n"
                f"{_alternatives(cohort, split.name)}"
            )


def censors_on_treatment(cohort: Cohort, names: Iterable[str], where: Where | None, key_path: str) -> bool:
    """Whether a risk uses an `on_treatment` exposure, and so ends with the treatment. Other changes are refused."""
    used = [*names, *(split.name for split in (where.named if where else ()))]
    refuse_changing_groups(
        cohort, [name for name in used if name not in cohort.design.on_treatment], None, key_path, "risk"
    )
    return any(name in cohort.design.on_treatment for name in used)


def _alternatives(cohort: Cohort, name: str) -> str:
    rates = f'Compare rates, which follow the changes: kind = "compare" with exposure = "{name}".'
    section = cohort.design.exposures.get(name)
    if section is None:
        return rates
    fix = 'follow = "intention_to_treat"' if section.kind == "treatment" else "at_entry = true"
    return (
        f"{rates} Or fix the groups at entry, with {fix} under [exposures.{name}]; "
        'add landmark = "90 days" under [population] to fix them later.'
    )


def taken_at_entry(cohort: Cohort, names: Sequence[str]) -> str:
    """For a caption: the scales whose bands are those at entry, and whether time ends with the treatment."""
    scales = [split.name for split in cohort.named(names) if split.varies and split.name in cohort.design.scales]
    treated = any(name in cohort.design.on_treatment for name in names)
    return f"; {' and '.join(scales)} at entry" * bool(scales) + "; censored when treatment ends" * treated


def ticks_of(time: float, unit: Unit, timeline: Timeline) -> int:
    """The ticks in a time on a scale. Under `inclusive`, the whole steps that have passed by then."""
    ticks = exact(time) * timeline.scale_length(unit)
    return timeline.whole_ticks(ticks)
