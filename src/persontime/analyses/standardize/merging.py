"""Merges the bands of a study and of a standard population, on whichever side is finer."""

import bisect
import math
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from persontime.cohort.band_matching import Axis, Band, key, listing
from persontime.cohort.splits.bands import written
from persontime.errors import StudyError

LEFT_OUT = -1


class Merged(NamedTuple):
    """One variable's strata: their names, and the stratum of each level of the study and of the standard."""

    axis: Axis
    names: list[str]
    ours: dict[Any, int]
    theirs: dict[Any, int]


def merge(axis: Axis, levels: Sequence[Any], column: Sequence[Any], within: Band | None, key_path: str) -> Merged:
    """The finest strata that hold whole bands of both sides. Bands outside `within` are left out."""
    ours, theirs = (_inside(bands, within, key_path) for bands in (axis.ours, axis.theirs))
    standard = sorted(theirs.values())
    # Bands that both sides have need no checking, and there can be thousands.
    different = sorted(set(ours.values()) - set(standard))
    _refuse_crossing(axis.split.name, different, standard, key_path)
    cut = {band for own in different for band in standard if own.low < band.low < own.high}
    starts = [band for band in standard if band not in cut]
    lows = [band.low for band in starts]
    our, their = (
        {level: bisect.bisect_right(lows, band.low) - 1 if level in kept else LEFT_OUT for level, band in bands.items()}
        for bands, kept in ((axis.ours, ours), (axis.theirs, theirs))
    )
    names = [_spanning(list(bands)) for _, bands in groupby(standard, lambda band: bisect.bisect(lows, band.low))]
    named: dict[str | None, int] = {}
    for value in (value for value in column if value not in their):
        if key(value) not in named:
            named[key(value)] = len(names)
            names.append("(empty)" if value is None else str(value))
        their[value] = LEFT_OUT if within else named[key(value)]
    others = [level for level in levels if level not in our]
    if unknown := [axis.name(level) for level in others if key(level) not in named and not within]:
        raise StudyError(
            f'{key_path}: the standard has no weight for these levels of "{axis.split.name}": {listing(unknown)}. '
            f"It has {listing(names)}. Write ages like 0-4 or 85+, in years. Add other levels to the standard, or "
            "leave them out with where."
        )
    return Merged(axis, names, our | {level: LEFT_OUT if within else named[key(level)] for level in others}, their)


def _inside(bands: Mapping[Any, Band], within: Band | None, key_path: str) -> dict[Any, Band]:
    if within is None:
        return dict(bands)
    if crossing := [band.name for band in bands.values() if within.meets(band) and not within.holds(band)]:
        raise StudyError(
            f"{key_path} age_range: {within.name} cuts through {listing(crossing)}. "
            "Choose ages at which the bands of both the study and the standard begin and end."
        )
    return {level: band for level, band in bands.items() if within.holds(band)}


def _refuse_crossing(name: str, ours: Sequence[Band], standard: Sequence[Band], key_path: str) -> None:
    crossing, outside = [], []
    for own in ours:
        met = [band for band in standard if band.meets(own)]
        gaps = any(before.high < after.low for before, after in pairwise(met))
        if not met or gaps or not Band(met[0].low, met[-1].high, "").holds(own):
            outside.append(own.name)
        # Whatever reaches into the standard's open band can be merged with it.
        crossed = [band for band in met if not (band.holds(own) or own.holds(band) or band.high == math.inf)]
        crossing += [f"{own.name} and the standard's {band.name}" for band in crossed]
    if crossing:
        raise StudyError(
            f'{key_path}: the bands of "{name}" cannot be aligned with the standard. These overlap in part: '
            f"{listing(crossing)}. Use breaks that the standard has, or a standard of your own."
        )
    if outside and standard:
        raise StudyError(
            f'{key_path}: the standard does not cover these bands of "{name}": {listing(outside)}. '
            f"It has {listing(band.name for band in standard)}. Leave them out with age_range or where."
        )
    if outside:
        raise StudyError(f'{key_path}: the standard has no bands to match those of "{name}": {listing(outside)}.')


def _spanning(bands: Sequence[Band]) -> str:
    low, high = min(bands).low, max(bands).high
    if len(bands) == 1:
        return bands[0].name
    return f"{written(low)}+" if high == math.inf else f"{written(low)} to <{written(high)}"
