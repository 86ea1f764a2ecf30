"""Incidence density sampling, in sweeps whose tallies grow with the cases and not with the cohort.

One sweep counts each case's risk set. The next makes every member a candidate with one small chance, and gives the
candidates random priorities. All members are treated alike, so the first candidates are a uniform sample. A case
that is left short gets another round at a higher chance, until every member has been a candidate.
"""

import math
from functools import partial

import numpy as np
import polars as pl

from persontime.cohort.cohort import Cohort
from persontime.cohort.individuals.risk_sets import Matching, Search
from persontime.engine.arrays import Floats, Ints, zeros
from persontime.engine.draws import CERTAIN, mixed
from persontime.engine.kernels.sampling import take_unused
from persontime.engine.ordering import sort_by_person
from persontime.errors import StudyError

# A caliper spans two of the three cells of the grid that are searched.
_SHARE_WITHIN_CALIPER = 2 / 3
_MOST_GROWTH, _MOST_CANDIDATES = 100, 200_000_000


def sample_sets(
    cohort: Cohort, matching: Matching, cases: pl.DataFrame, controls: int, seed: int, *, reuse: bool
) -> pl.DataFrame:
    """The rows of `Matching.described` for cases and their controls, with `set`, `case` and `controls`."""
    cases = cases.sort(~pl.col("matchable"), "time", "id", "tick").with_columns(set=pl.int_range(pl.len()))
    columns = ["set", *cases.columns[: cases.columns.index("time")]]
    chosen, lacking = cases.select(columns).clear(), np.full(cases.height, controls)
    waiting = np.flatnonzero(cases["matchable"].to_numpy())
    # So many that fewer than one case in a million is left short by chance.
    expected = (controls + 5 * math.sqrt(controls) + 11) / _SHARE_WITHIN_CALIPER ** len(matching.calipers)
    seeds, sizes = zeros(1) + seed, None
    while len(waiting):
        seeds = mixed(seeds, 1)
        search = Search.of(matching, cases[waiting], chosen["id"].clear() if reuse else chosen["id"])
        sizes = _sizes(cohort, search) if sizes is None else sizes
        hazard = _hazards(sizes, expected)
        candidates = _draw(cohort, search, hazard, int(seeds[0]))
        candidates = candidates.with_columns(set=waiting[candidates["case"].to_numpy()]).select(columns)
        taken = _first_new(candidates, chosen, lacking) if reuse else _first_unused(candidates, lacking)
        chosen = pl.concat([chosen, taken])
        lacking -= np.bincount(taken["set"].to_numpy(), minlength=cases.height)
        short = (lacking[waiting] > 0) & (hazard < CERTAIN)
        # The fewer cases are left, the more candidates each can have for the same work.
        growth = min(len(waiting) / max(short.sum(), 1), _MOST_GROWTH)
        expected *= max(growth, 2)
        # Risk sets that are being used up are counted again. Otherwise the counts are close enough, and never too low.
        waiting, sizes = waiting[short], sizes[short] if reuse or growth == _MOST_GROWTH else None
    sets = pl.concat([cases.select(*columns, case=pl.lit(1, pl.Int64)), chosen.with_columns(case=pl.lit(0, pl.Int64))])
    return sets.with_columns(pl.col("set") + 1, controls=(controls - lacking)[sets["set"].to_numpy()])


def _sizes(cohort: Cohort, search: Search) -> Ints:
    sizes = zeros(search.cases.height)
    for tallies in cohort.stream(search.sizes):
        np.add.at(sizes, *(tallies["sizes"].frame[name].to_numpy() for name in ("case", "size")))
    return sizes


def _hazards(sizes: Ints, expected: float) -> Floats:
    """What gives each case so many candidates. The smallest risk sets, which run short most, are taken whole."""
    if np.minimum(sizes, expected).sum() > _MOST_CANDIDATES:
        raise StudyError(
            f"The draw would need more than {_MOST_CANDIDATES:,} candidates for its {len(sizes):,} sets. "
            "Draw fewer for each set, or use fewer calipers, and match on fewer covariates."
        )
    ranked = np.sort(sizes)
    cheap = ranked[np.cumsum(ranked) <= expected * len(sizes) / 4]
    # Strictly below, as any number of risk sets can tie for the last place.
    sampled = (sizes > expected) & (sizes >= cheap.max(initial=0))
    hazard = np.full(len(sizes), CERTAIN)
    hazard[sampled] = -np.log1p(-expected / sizes[sampled])
    return hazard


def _draw(cohort: Cohort, search: Search, hazard: Floats, seed: int) -> pl.DataFrame:
    """Candidates, by case and priority."""
    candidates = cohort.sweep(partial(search.candidates, hazard, seed))["candidates"].rechunk()
    return candidates[
        sort_by_person(candidates["case"].to_numpy(), len(hazard), candidates["priority"].to_numpy()).order
    ]


def _first_new(candidates: pl.DataFrame, chosen: pl.DataFrame, lacking: Ints) -> pl.DataFrame:
    """For each case, as many as it lacks of the candidates that it does not have yet."""
    if chosen.height:
        candidates = candidates.join(chosen, on=["set", "id"], how="anti", maintain_order="left")
    case = candidates["set"].to_numpy()
    counts = np.bincount(case, minlength=len(lacking))
    return candidates.filter(np.arange(len(case)) - (np.cumsum(counts) - counts)[case] < lacking[case])


def _first_unused(candidates: pl.DataFrame, lacking: Ints) -> pl.DataFrame:
    """For each case in turn, as many as it lacks of the candidates that no case before it has taken."""
    person = candidates["id"].rank("dense").cast(pl.Int64).to_numpy()
    taken = zeros(len(person))
    take_unused(candidates["set"].to_numpy(), person, lacking.copy(), zeros(len(person) + 1), taken)
    return candidates.filter(taken > 0)
