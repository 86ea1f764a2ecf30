"""Matches exposed persons to others with a similar score, by sorting and searching."""

import numpy as np

from persontime.engine.arrays import Floats, Ints, Mask, firsts
from persontime.engine.kernels.matching import take_nearest


def matched_sets(score: Floats, exposed: Mask, stratum: Ints, caliper: float, ratio: int) -> Ints:
    """For each person, the row of the exposed person who heads their set, or -1. Ties go to the earlier row.

    The exposed choose from the highest score down, once in each of `ratio` rounds.
    """
    values, rank = np.unique(score, return_inverse=True)
    key, heads, others = stratum * len(values) + rank, np.flatnonzero(exposed), np.flatnonzero(~exposed)
    heads, others = heads[np.argsort(-rank[heads], kind="stable")], others[np.argsort(key[others], kind="stable")]
    starts = np.flatnonzero(firsts(key[others]))
    first, stops = others[starts], np.append(starts, len(others))[1:]
    runs = np.pad(score[first], 1), np.pad(stratum[first], 1, constant_values=-1), np.pad(stops, 1)
    state = np.pad(starts, 1), np.arange(len(starts) + 2), np.arange(len(starts) + 2)
    sets = np.full(len(score), -1)
    for _ in range(ratio):
        position, taken = np.searchsorted(key[first], key[heads]) + 1, np.full(len(heads), -1)
        take_nearest(score[heads], position, stratum[heads], *runs, others, caliper, *state, taken)
        # One who finds nobody will find nobody later either.
        heads = heads[taken >= 0]
        sets[heads] = sets[taken[taken >= 0]] = heads
    return sets
