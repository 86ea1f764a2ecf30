"""Weights that the user brings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import polars as pl

from persontime.analyses.weights.diagnostics import spread_notes, spread_parts, spread_table
from persontime.analyses.weights.section import FittedWeight, WeightSection
from persontime.cohort.batch import Batch
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import Tallies, Tally
from persontime.cohort.weights import WEIGHT, Weight, Weights, entries
from persontime.engine.arrays import Floats
from persontime.engine.spans import Spans
from persontime.engine.tracks import Bands, Fixed, Labeled, Steps
from persontime.errors import StudyError

# Variances take squares of sums, which must still fit in a float.
_LARGEST = 1e30


class ColumnWeights(WeightSection):
    """Weights that were computed elsewhere, such as those of a survey."""

    kind: Literal["column"] = "column"
    column: str
    """A column of the persons table, a covariate, or a `values` exposure for a weight that changes."""

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"column": [self.column]}

    def fit(self, cohort: Cohort, key_path: str) -> FittedWeight:
        split = cohort.splits[self.column]
        if split.banded or not split.dtype.is_numeric():
            raise StudyError(
                f'{key_path} column: "{self.column}" has {"bands" if split.banded else "values that are no numbers"}. '
                "A weight needs plain numbers."
            )
        weight = _SplitWeight(split)
        totals = cohort.sweep(partial(_tally, weight))
        if unfit := totals["unfit"].item():
            count = "some" if cohort.design.disclosure else f"{unfit:,}"
            raise StudyError(
                f'{key_path} column: "{self.column}" is empty, negative or infinite for {count} of the persons. '
                "Give them a weight, or 0 to leave them out."
            )
        spread = spread_table({self.column: totals["at entry"][WEIGHT].to_numpy()}, what="weight at entry")
        method, parts = f"Weights were taken from {self.column}.", [partial(spread_parts, weight, self.column)]
        return FittedWeight(weight, method, {"weights": spread}, spread_notes(spread, key_path), parts)


@dataclass(frozen=True, eq=False)
class _SplitWeight(Weight):
    split: Split

    def track(self, batch: Batch, outcome: str | None, spans: Spans) -> tuple[Fixed | Steps, Floats]:
        track, levels = batch.coding(self.split)
        assert not isinstance(track, Bands)
        return track, levels.cast(pl.Float64).to_numpy()


def _tally(weight: Weight, batch: Batch) -> Tallies:
    population = batch.rules.population()
    track, values = weight.track(batch, None, population)
    labeled = Labeled(population).following(track)
    fit = ((values >= 0) & (values < _LARGEST))[labeled.values[0]]
    unfit = pl.DataFrame({"persons": [len(np.unique(labeled.spans.person[~fit]))]})
    at_entry = pl.DataFrame({WEIGHT: Weights((weight,)).at_entry(batch)[entries(batch).person]})
    return {"unfit": Tally((), unfit), "at entry": Tally(None, at_entry)}
