"""Keeps a standard population from giving weight to ages that a study does not have."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from persontime.analyses.standardize.merging import LEFT_OUT, Merged
from persontime.cohort.band_matching import Axis, Band, listing
from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.scales import ScaleSplit
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import Tallies, Tally, Totals
from persontime.engine.arrays import NEVER
from persontime.notes import Note
from persontime.study.scales import AgeScale
from persontime.units import DAYS_IN

WEIGHT = "_weight"
# No outcome can have this name.
_SEEN = "ages seen/"
# The oldest bands of a standard are often empty, and weigh too little to matter.
_SLIGHT_SHARE = 0.05


def age_band(low: float, high: float) -> Band:
    """A half-open range of ages, named in completed years."""
    return Band(low, high, f"{low:g}+" if high == math.inf else f"{low:g} to {high - float(high).is_integer():g}")


def overlap(bands: Iterable[Band | None]) -> Band | None:
    """The ages that are in all of the bands given."""
    given = list(filter(None, bands))
    return age_band(max(band.low for band in given), min(band.high for band in given)) if given else None


def admitted_ages(over: Sequence[Split], where: Where | None, cohort: Cohort, *, by_age: bool) -> dict[str, Band]:
    """The limits that `[population] age` and an analysis's `where` set on each split of age, in its unit.

    A column holds ages if it is named so, or if the standard is known to be `by_age`.
    """
    admitted = {}
    scales = {split.name: split.section.unit for split in _age_scales(over)}
    for split in over:
        limits = []
        if split.name not in scales and not (by_age or "age" in re.split(r"[\W_\d]", split.name.casefold())):
            continue
        if ages := cohort.design.population.age:
            per_year = float(DAYS_IN["years"] / DAYS_IN[scales.get(split.name, "years")])
            limits.append(age_band(ages[0] * per_year, math.inf if ages[1] is None else (ages[1] + 1) * per_year))
        if where and split.name in where.ranges:
            low, high = where.ranges[split.name]
            limits.append(age_band(max(low, 0), high))
        if (band := overlap(limits)) and band.low < band.high:
            admitted[split.name] = band
    return admitted


def cut_to_ages(
    axis: Axis, weights: pl.DataFrame | None, ages: Band, key_path: str
) -> tuple[Axis, pl.DataFrame | None, list[Note]]:
    """Both sides' bands and the standard's weights within some ages. A band keeps its weight by its share of years."""
    ours, theirs = (_clipped(bands, ages) for bands in (axis.ours, axis.theirs))
    if not axis.split.varies and len(ours) < len(axis.ours):
        # An age that was recorded earlier can lie outside the ages of follow-up.
        return axis, weights, []
    if weights is None or theirs == axis.theirs or not theirs:
        return replace(axis, ours=ours, theirs=theirs or axis.theirs), weights, []
    shares, said = {}, f"{key_path}: the standard was cut to the ages that the study admits, {ages.name}."
    for level, band in theirs.items():
        whole = axis.theirs[level]
        shares[level] = 1.0 if whole.high == math.inf else (band.high - band.low) / (whole.high - whole.low)
        if band != whole:
            kept = "all its weight, as it is open" if whole.high == math.inf else f"{shares[level]:.0%} of its weight"
            said += f" Its band {whole.name} keeps {kept}."
    level, dtype = pl.col(axis.split.name), weights.schema[axis.split.name]
    share = level.replace_strict(pl.Series(shares.keys(), dtype=dtype), pl.Series(shares.values()), default=None)
    weights = weights.with_columns(pl.col(WEIGHT) * share).drop_nulls(WEIGHT)
    return replace(axis, ours=ours, theirs=theirs), weights, [Note.of("standard_cut", said)]


def notched_ages(over: Sequence[Split], where: Where | None, key_path: str) -> list[Note]:
    """A warning where a condition takes some ages out of a band, which then keeps all its weight."""
    said = "and such a band keeps the standard's weight for all its ages. Give the scale breaks at those values."
    return [
        Note.of("notched_band", f'{key_path}: where takes only part of a band of "{split.name}", {said}', warning=True)
        for split in over
        if where and split.name in where.notched
    ]


def with_ages_seen(job: Job, over: Sequence[Split], where: Where | None, batch: Batch) -> Tallies:
    """A job's tallies, and the youngest and oldest age in the population, in ticks."""
    if not _age_scales(over):
        return job(batch)
    spans = batch.select(batch.rules.population(), where)
    birth = spans.spread(batch.records.people.birth)
    young, old = ((ticks - birth)[birth < NEVER] for ticks in (spans.start, spans.stop))
    seen = {"youngest": [int(young.min(initial=NEVER))], "oldest": [int(old.max(initial=0))]}
    return {**job(batch), _SEEN: Tally(None, pl.DataFrame(seen))}


def unseen_ages(variables: Sequence[Merged], weights: pl.DataFrame | None, totals: Totals, key_path: str) -> list[Note]:
    """A warning if a wide band of the study takes much weight from ages at which the study has nobody."""
    notes = []
    for axis, _, ours, theirs in variables:
        if weights is None or not (scales := _age_scales([axis.split])):
            continue
        length = float(scales[0].timeline.scale_length(scales[0].section.unit))
        youngest, oldest = totals[_SEEN].select(pl.min("youngest"), pl.max("oldest")).row(0)
        seen, with_time = Band(youngest / length, oldest / length, ""), set(ours.values()) - {LEFT_OUT}
        unseen = [level for level, band in axis.theirs.items() if theirs[level] in with_time and not band.meets(seen)]
        rows = weights.select(axis.split.name, WEIGHT).rows()
        lost = sum(weight for level, weight in rows if level in unseen)
        total = sum(weight for level, weight in rows if theirs[level] != LEFT_OUT)
        if lost > _SLIGHT_SHARE * total:
            said = (
                f"{key_path}: the study has nobody at the ages {listing(axis.theirs[level].name for level in unseen)}, "
                f'but its bands of "{axis.split.name}" reach there. So {lost / total:.0%} of the standard\'s weight '
                "goes to rates at other ages. Give the ages of the study, such as age = [50, 79] under [population]."
            )
            notes.append(Note.of("unseen_ages", said, warning=True))
    return notes


def _age_scales(splits: Iterable[Split]) -> list[ScaleSplit]:
    return [split for split in splits if isinstance(split, ScaleSplit) and isinstance(split.section, AgeScale)]


def _clipped(bands: Mapping[Any, Band], ages: Band) -> dict[Any, Band]:
    return {
        level: band if ages.holds(band) else age_band(max(band.low, ages.low), min(band.high, ages.high))
        for level, band in bands.items()
        if ages.meets(band)
    }
