"""Weighted curves of risk. The first sweep gives their sums, and a second one their robust variances."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from persontime.analyses.follow_up.curves import Curve
from persontime.analyses.follow_up.steps import ENDED_IN_GAP, IN_GAP, TIME, levels_at_entry
from persontime.analyses.follow_up.tally import AT_RISK, COMPETING, EVENTS, FollowUp
from persontime.cohort.batch import Batch
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import PERSON, START, STOP, Tallies, Tally, Totals, add, summed
from persontime.cohort.weights import WEIGHT, EqualWeight, Weights
from persontime.engine.arrays import NEVER, Floats, Ints
from persontime.errors import StudyError
from persontime.stats.cumulative_incidence import Incidence
from persontime.stats.weighting.incidence import Hazards, Jumps

_CURVE = "_group"


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedCurve(Curve):
    """A curve whose counts are those observed, and whose estimates are weighted."""

    weighted: Hazards
    # Of the risk at each time, and of the time lost by some times.
    variance: Floats
    lost_variances: Mapping[int, float]
    # Where clusters can reach into other groups, the influence of each on the risk at the last of those times.
    influences: Floats

    @property
    def hazards(self) -> Hazards:
        return self.weighted

    def weighted_events(self, ticks: Ints) -> Floats:
        """Up to and including each time."""
        return np.append(0, np.cumsum(self.weighted.ended[:, 1]))[np.searchsorted(self.time, ticks, side="right")]

    def time_lost(self, until: int) -> tuple[float, float]:
        return self.weighted.time_lost(until)[0], self.lost_variances[until]

    def proportions(self, ticks: Ints, method: str, confidence: float) -> pl.DataFrame:
        return self.incidences(np.minimum(ticks, self._last), confidence, competing=False)

    def incidences(self, ticks: Ints, confidence: float, *, competing: bool) -> pl.DataFrame:
        # The binomial limits of a risk of 0 or 1 need counts.
        inner = pl.col("risk").is_between(0, 1, closed="none")
        return (
            super()
            .incidences(ticks, confidence, competing=competing)
            .with_columns(pl.when(inner).then(pl.col("lower", "upper")))
        )

    @cached_property
    def _incidence(self) -> Incidence:
        incidence = self.weighted.incidence
        return incidence._replace(variance=np.where(incidence.risk < 1, np.maximum(self.variance, 0), 0))


def with_weights(job: FollowUp, weights: Weights, key_path: str) -> FollowUp:
    """A job with the weights of its analysis."""
    if job.closed and any(factor.interval < NEVER for factor in weights.factors):
        raise StudyError(f'{key_path} weights: a proportion ignores censoring. Set method = "aalen_johansen".')
    return replace(job, weights=weights)


@dataclass(frozen=True)
class Weighting:
    """What weights the curves of one grouping of a job."""

    job: FollowUp
    grouping: str
    totals: Totals

    @property
    def unequal(self) -> bool:
        """Whether the weights do more than make the limits robust."""
        return not all(isinstance(factor, EqualWeight) for factor in self.job.weights.factors)

    def curves(self, plain: Sequence[Curve], outcome: str, ticks: Ints, cohort: Cohort) -> list[Curve]:
        """The curves of an outcome with weights. `ticks` are the times at which they will be read."""
        if not plain:
            return []
        keys = [split.name for split in self.job.groupings[self.grouping]]
        groups = pl.concat(curve.steps.head(1).select(*keys, pl.lit(n).alias(_CURVE)) for n, curve in enumerate(plain))
        name = f"weighted {self.grouping}/{outcome}"
        sums = summed(pl.concat([self.totals[f"whole {name}"], self.totals[f"fine {name}"]]), [*keys, TIME])
        hazards = [_hazards(plain[n], rows, self.job.closed) for n, rows in _by_curve(sums.sort(TIME), groups)]
        found = cohort.sweep(_Jackknife(self.job, self.grouping, outcome, groups, hazards, ticks))
        clusters = (
            np.unique(np.concatenate([f["cluster"] for f in found.values()])) if "cluster" in found["0"] else None
        )
        curves: list[Curve] = []
        for number, (curve, own) in enumerate(zip(plain, hazards, strict=True)):
            rows, influences = found[str(number)], np.zeros(0)
            if clusters is None:
                variances = rows["variance"].to_numpy()
            else:
                jumps = Jumps(
                    np.searchsorted(clusters, rows["cluster"]), rows["index"].to_numpy(), rows["sizes"].to_numpy()
                )
                variances = own.variances(jumps, ticks)
                is_read = np.arange(len(own.time)) == np.searchsorted(own.time, ticks[-1], side="right") - 1
                influences = own.influences(jumps, is_read * 1.0, len(clusters))
            variance, lost = np.split(variances, [len(own.time)])
            at_ticks = dict(zip(ticks.tolist(), lost.tolist(), strict=True))
            curves.append(
                WeightedCurve(
                    curve.steps,
                    curve.start,
                    weighted=own,
                    variance=variance,
                    lost_variances=at_ticks,
                    influences=influences,
                )
            )
        return curves


def _by_curve(rows: pl.DataFrame, groups: pl.DataFrame) -> Iterator[tuple[int, pl.DataFrame]]:
    keys = groups.columns[:-1]
    rows = (
        rows.join(groups, keys, nulls_equal=True, maintain_order="left")
        if keys
        else rows.with_columns(pl.lit(0).alias(_CURVE))
    )
    parts = rows.partition_by(_CURVE, as_dict=True)
    return ((number, parts.get((number,), rows.clear())) for number in range(groups.height))


def _hazards(curve: Curve, sums: pl.DataFrame, closed: bool) -> Hazards:
    """The weighted sums at the times of the unweighted curve, which has all those at which anything ends."""
    times, counts = sums[TIME].to_numpy(), curve.hazards
    before, until = (np.searchsorted(times, curve.time, side=side) for side in ("left", "right"))
    at_risk, in_gap = (np.append(0, np.cumsum(sums[name].to_numpy()))[before] for name in (AT_RISK, IN_GAP))
    events, competing, in_gap_ended = (
        np.append(sums[name].to_numpy(), 0)[before] * (until > before) for name in (EVENTS, COMPETING, ENDED_IN_GAP)
    )
    followed = np.column_stack([at_risk + in_gap * (curve.before(IN_GAP, curve.time) > 0), at_risk - competing])
    ended = np.column_stack([competing + in_gap_ended, events])
    # Rounding in the running sums must not leave any weight where the counts say that nobody is left.
    nobody = counts.at_risk == counts.ended
    if closed:
        nobody = np.outer(curve.by(EVENTS, curve.time) == curve.persons, [True, True]) & nobody
    return Hazards(curve.time, np.where(nobody, ended, np.maximum(followed, ended)), ended)


@dataclass(frozen=True, eq=False)
class _Jackknife:
    """The job that gives, under each curve's number, its variances; or its jumps, where clusters cross batches."""

    job: FollowUp
    grouping: str
    outcome: str
    groups: pl.DataFrame
    hazards: Sequence[Hazards]
    ticks: Ints

    def __call__(self, batch: Batch) -> Tallies:
        clusters, parts = self.job.weights.clusters(batch), [list[Tally]() for _ in self.hazards]
        for pieces in self.job.weighted_pieces(batch, self.outcome):
            levels = levels_at_entry(batch, self.job.groupings[self.grouping], pieces[PERSON].to_numpy())
            for number, rows in _by_curve(pieces.with_columns(levels), self.groups):
                parts[number] = [add([*parts[number], self._tally(self.hazards[number], rows, clusters)])]
        return {str(number): tally for number, (tally,) in enumerate(parts)}

    def _tally(self, hazards: Hazards, rows: pl.DataFrame, clusters: Ints | None) -> Tally:
        person, *rest = (rows[name].to_numpy() for name in (PERSON, START, STOP, WEIGHT, IN_GAP, EVENTS, COMPETING))
        jumps = hazards.jumps(person if clusters is None else clusters[person], *rest)
        if clusters is not None:
            sizes = pl.Series(jumps.sizes, dtype=pl.Array(pl.Float64, 4))
            return Tally(None, pl.DataFrame({"cluster": jumps.cluster, "index": jumps.step, "sizes": sizes}))
        return Tally(("index",), pl.DataFrame({"variance": hazards.variances(jumps, self.ticks)}).with_row_index())
