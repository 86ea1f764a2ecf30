"""What tables of single persons share: levels at a moment, times as users write them, and labels."""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch
from persontime.cohort.cohort import recoded
from persontime.cohort.splits.split import Split
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import NEVER, Ints
from persontime.engine.spans import Spans
from persontime.engine.tracks import label


def levels_at(batch: Batch, splits: Sequence[Split], person: Ints, tick: Ints) -> list[pl.Series]:
    """Each split's level at these moments of recorded time."""
    codings = [batch.coding(split) for split in splits]
    codes = label(Spans(batch.size, person, tick, tick + 1), [coding.track for coding in codings]).values
    return [own.levels.gather(code).alias(split.name) for split, own, code in zip(splits, codings, codes, strict=True)]


def written_times(timeline: Timeline, *columns: Ints) -> list[pl.Series]:
    """Columns of ticks as times of one type. Dates become timestamps only if that keeps part of a day."""
    day = max(int(timeline.ticks_per_day), 1)
    partial_days = any((ticks[np.abs(ticks) < NEVER] % day).any() for ticks in columns)
    return [timeline.times(ticks, exact_dates=partial_days) for ticks in columns]


def column_names(splits: Sequence[Split], taken: Collection[str]) -> dict[str, str]:
    """The column of each split: its name, with `_` added where the table has that name for something else."""
    reserved = {*taken, *(f"{split.name}_label" for split in splits if split.banded)}
    names = {split.name: split.name for split in splits}
    for name in sorted(reserved & names.keys()):
        while names[name] in reserved or list(names.values()).count(names[name]) > 1:
            names[name] += "_"
    return names


def level_columns(frame: pl.DataFrame, splits: Sequence[Split], taken: Collection[str] = ()) -> list[pl.Series]:
    """The splits' columns under their `column_names`, each band with its label."""
    columns = []
    for split, name in zip(splits, column_names(splits, taken).values(), strict=True):
        columns.append(frame[split.name].alias(name))
        if split.banded:
            levels = frame[split.name].unique().to_list()
            labels = pl.Series([split.label(level) for level in levels], dtype=pl.String)
            columns.append(frame.select(recoded(split, levels, labels)).to_series().alias(f"{name}_label"))
    return columns
