"""The weights that come with a matched cohort."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl

from persontime.analyses.weights.diagnostics import spread_parts, spread_table
from persontime.analyses.weights.section import FittedWeight, WeightSection
from persontime.cohort.batch import Batch
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import Tallies, Tally
from persontime.cohort.weights import Weight
from persontime.engine.arrays import Floats
from persontime.engine.spans import Spans
from persontime.engine.tracks import Fixed, Steps
from persontime.study.members import COMPARATOR, EXPOSED, MATCHED


class SetWeights(WeightSection):
    """1 for the exposed person of a set, and 1/k for each of its k comparators."""

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {}

    def fit(self, cohort: Cohort, key_path: str) -> FittedWeight:
        members, weight = cohort.sweep(_tally)["members"], _Share()
        groups = {
            f"{MATCHED} = {level}": members.filter(exposed=level == EXPOSED)["share"].to_numpy()
            for level in (COMPARATOR, EXPOSED)
        }
        method = "Each of the k comparators of a set was given a weight of 1/k."
        parts = [partial(spread_parts, weight, cohort.splits[MATCHED])]
        return FittedWeight(weight, method, {"weights": spread_table(groups)}, [], parts)


class _Share(Weight):
    def track(self, batch: Batch, outcome: str | None, spans: Spans) -> tuple[Fixed | Steps, Floats]:
        assert batch.members
        return Fixed(np.arange(batch.size)), batch.members.share


def _tally(batch: Batch) -> Tallies:
    assert batch.members
    return {"members": Tally(None, pl.DataFrame({"exposed": batch.members.exposed, "share": batch.members.share}))}
