"""Tallies: tables of whole numbers that add across persons, so that any division of the work gives one answer."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
import polars as pl

from persontime.engine.arrays import Floats, Ints
from persontime.engine.kernels import cells as kernels
from persontime.errors import StudyError

# Working columns. No split may take these names.
PERSON, START, STOP, TICKS = WORKING_COLUMNS = "_person", "_start", "_stop", "_ticks"
# For how many alike a row stands.
COPIES = "_copies"
_SQUARES = [f"_square{limb}" for limb in range(kernels.ROBUST_WIDTH - kernels.TIME_SQUARED)]

MOST_CELLS = 5_000_000
_ROWS_BEFORE_ADDING, _MOST_WAITING = 1_000_000, 16


@dataclass(frozen=True)
class Tally:
    """Rows with equal keys add up. With `keys` of None, rows are only gathered, in no promised order."""

    keys: tuple[str, ...] | None
    frame: pl.DataFrame

    @cached_property
    def rows(self) -> int:
        """How many rows it has."""
        return self.frame.height


Tallies = Mapping[str, Tally]
Totals = Mapping[str, pl.DataFrame]


def add(tallies: Sequence[Tally]) -> Tally:
    """The sum of tallies of one shape."""
    keys, filled = tallies[0].keys, [tally.frame for tally in tallies if tally.rows] or [tallies[0].frame]
    frame = pl.concat(filled, how="vertical_relaxed")
    total = Tally(keys, frame if keys is None or len(filled) == 1 else summed(frame, keys))
    if keys and total.rows > MOST_CELLS:
        refuse_too_many_cells({key: total.frame[key].n_unique() for key in keys})
    return total


def replace_contribution(whole: Tally, out: Tally, into: Tally) -> Tally:
    """A tally of time, with what some of its persons gave taken out and something else put in."""
    sums = [name for name in out.frame.columns if name not in (out.keys or ())]
    negative = out.frame.with_columns((pl.lit(0) - pl.col(name)).alias(name) for name in sums)
    total = add([whole, Tally(out.keys, negative), into])
    return Tally(total.keys, total.frame.filter(pl.col(TICKS) != 0))


def summed(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The other columns added up within each combination of keys, in no order."""
    if keys:
        return frame.group_by(keys).sum().select(frame.columns)
    return frame.sum() if frame.height else frame


def add_all(parts: Iterable[Tallies]) -> dict[str, pl.DataFrame]:
    """The totals of named tallies as they arrive, sorted by their keys."""
    waiting: dict[str, list[Tally]] = {}
    for part in parts:
        for name, tally in part.items():
            waiting[name] = add_lazily(waiting.get(name, []), tally)
    totals = {name: add(tallies) for name, tallies in waiting.items()}
    return {name: t.frame.sort(t.keys, nulls_last=True) if t.keys else t.frame for name, t in totals.items()}


def add_lazily(waiting: list[Tally], tally: Tally) -> list[Tally]:
    """Tallies with one more, added up once they hold enough rows to make that worth it."""
    waiting = [*waiting, tally]
    due = max(_ROWS_BEFORE_ADDING, waiting[0].frame.height)
    return [add(waiting)] if sum(later.rows for later in waiting[1:]) > due or len(waiting) > _MOST_WAITING else waiting


def refuse_too_many_cells(levels: Mapping[str, int]) -> NoReturn:
    """Stops a split that is too fine before it takes all memory. `levels` counts those of each split."""
    finest = max(levels, key=levels.__getitem__)
    raise StudyError(
        f"Splitting by {', '.join(levels)} makes more than {MOST_CELLS:,} cells, which is the limit. "
        f'"{finest}" has the most levels, {levels[finest]:,} so far. Use wider bands or fewer splits.'
    )


def sum_columns(sums: Ints) -> list[pl.Series]:
    """The columns `events`, `_ticks` and `persons` of the engine's cells, and the squares if they are there."""
    squares = zip(_SQUARES, sums.T[kernels.TIME_SQUARED :], strict=False)
    return [
        pl.Series("events", sums[:, kernels.EVENTS]),
        pl.Series(TICKS, sums[:, kernels.TIME]).cast(pl.Int128),
        pl.Series("persons", sums[:, kernels.PERSONS]),
        *(pl.Series(name, limb).cast(pl.Int128) for name, limb in squares),
    ]


def residual_squares(cells: pl.DataFrame) -> Floats:
    """For each cell of a robust tally, the sum over its persons of (events - rate x time) squared."""
    limbs = cells.select(pl.col(_SQUARES).cast(pl.Float64)).to_numpy().T
    position = kernels.EVENTS_SQUARED - kernels.TIME_SQUARED
    time_squared, events_squared, products = (
        sum(limb * 2.0 ** (kernels.LIMB_BITS * power) for power, limb in enumerate(part))
        for part in (limbs[:position], limbs[position : position + 1], limbs[position + 1 :])
    )
    rate = cells["events"].to_numpy() / cells[TICKS].cast(pl.Float64).to_numpy()
    residual: Floats = events_squared - 2 * rate * products + rate * rate * time_squared
    # What is left of terms that cancel is rounding error.
    return np.where(residual > 1e-13 * events_squared, residual, 0.0)
