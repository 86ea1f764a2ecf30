"""The middle of every sandwich: the sum over clusters of the products of their scores.

A cluster is a person, unless `Weights.clusters` says otherwise. Then it can reach into other batches, so its scores are
gathered and added before they are multiplied.
"""

from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from persontime.cohort.tallies import Tally
from persontime.engine.arrays import Floats, Ints, firsts

# Scores are rounded to whole multiples of 2^-44, and multiplied in limbs that floats hold exactly. The sums are then
# integers, the same however the persons are divided among batches.
_FRACTION_BITS, _LIMB_BITS, _LIMBS, _MOST_ROWS = 44, 18, 3, 1 << 16


def tally_scores(clusters: Ints | None, group: Ints, person: Ints, scores: Floats) -> Tally:
    """What some whole persons add to `score_products`. `clusters` is that of `Weights` for their batch.

    The scores are [statistic, row], each in units of about its standard error, and the rows are sorted by group and
    person. Groups have separate sums.
    """
    first = np.flatnonzero(firsts(group, person))
    whole = np.round((np.add.reduceat(scores, first, axis=1) if len(first) else scores) * 2.0**_FRACTION_BITS)
    if clusters is None:
        return Tally(("index",), _products(group[first], whole))
    columns = {str(number): row.astype(np.int64) for number, row in enumerate(whole)}
    return Tally(None, pl.DataFrame({"group": group[first], "cluster": clusters[person[first]], **columns}))


def score_products(total: pl.DataFrame, groups: int, statistics: int) -> Floats:
    """From the sum of those tallies, the products as [group, statistic, statistic]."""
    if "cluster" in total.columns:
        total = total.group_by("group", "cluster").sum().sort("group")
        total = _products(total["group"].to_numpy(), total.drop("group", "cluster").cast(pl.Float64).to_numpy().T)
    products = np.zeros((groups, statistics, statistics))
    products.reshape(-1)[total["index"].to_numpy()] = total["sum"].cast(pl.Float64).to_numpy() / 4.0**_FRACTION_BITS
    return products


def _products(group: Ints, whole: Floats) -> pl.DataFrame:
    rows = []
    for low, high in pairwise([*np.flatnonzero(firsts(group)), len(group)]):
        parts = (whole[:, start : min(start + _MOST_ROWS, high)] for start in range(low, high, _MOST_ROWS))
        sums = np.sum([_exact_products(part) for part in parts], axis=0)
        rows += [(int(group[low]) * sums.size + index, value) for index, value in enumerate(sums.flat)]
    return pl.DataFrame(rows, {"index": pl.Int64, "sum": pl.Int128}, orient="row")


def _exact_products(whole: Floats) -> NDArray[np.object_]:
    rest, limbs = whole, []
    for _ in range(_LIMBS - 1):
        rest, limb = np.divmod(rest, 2.0**_LIMB_BITS)
        limbs.append(limb)
    stack = np.concatenate([*limbs, rest])
    products = (stack @ stack.T).astype(np.int64).astype(object).reshape(_LIMBS, len(whole), _LIMBS, len(whole))
    weights = np.array([1 << (_LIMB_BITS * limb) for limb in range(_LIMBS)], object)
    return (products * weights[:, None, None, None] * weights[None, None, :, None]).sum(axis=(0, 2))  # type: ignore[no-any-return]
