"""The rows of a Table 1, from the tallies of its variables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from persontime.analyses.baseline.distribution import BIN, QUARTILES, VALUE, WIDEST, Distribution
from persontime.analyses.baseline.entrants import KEPT, Entrants, Variable
from persontime.analyses.models.design_matrix import level_text
from persontime.analyses.shared.contrasts import Levels
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import Totals, summed
from persontime.cohort.weights import WEIGHT
from persontime.errors import StudyError
from persontime.tables.table import EMPTY_LEVEL

# Bins with no more persons than this are divided into single values at once; others by so many bits.
_FEW_PERSONS, _BITS_AT_ONCE = 1_000_000, 14
_MOST_LEVELS, _FEW_VALUES = 1000, 10
_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("variable", "level", "level_label", "group", "group_label", "reference"), pl.String),
    **dict.fromkeys(("persons", "missing", "total"), pl.Int64),
    **dict.fromkeys(("mean", "sd", *QUARTILES, "smd"), pl.Float64),
}


@dataclass(frozen=True)
class _Summary:
    """One row's numbers, and the unweighted variance on which its standardized difference rests."""

    numbers: dict[str, float]
    variance: float


def described(
    job: Entrants, totals: Totals, groups: Levels | None, cohort: Cohort, key_path: str, *, quartiles: bool = True
) -> pl.DataFrame:
    """A row for each combination of `by`, variable, level and group. `quartiles` take further sweeps."""
    tallies = {index: totals[str(index)] for index in range(len(job.variables))}
    fine, by, rows = _divided(job, tallies, cohort) if quartiles else tallies, job.keys[:-1], []
    least = cohort.design.disclosure.min_persons if cohort.design.disclosure else 0
    for index, variable in enumerate(job.variables):
        tally, levels = _as_levels(variable, tallies[index], key_path)
        finer = fine.get(index, tally.clear()).partition_by(job.keys, as_dict=True)
        parts = tally.partition_by(job.keys, as_dict=True)
        for key in dict.fromkeys(key[:-1] for key in parts):
            present = {group: (*key, group) for group in (groups.values if groups else ["all"])}
            summaries = {
                group: _of_number(parts[own], finer[own], bool(job.weights), least)
                if levels is None
                else _of_category(parts[own], levels)
                for group, own in present.items()
                if own in parts
            }
            rows += [dict(zip(by, key, strict=True)) | row for row in _compared(variable, levels, summaries, groups)]
    frame = pl.DataFrame(rows, {split.name: split.dtype for split in job.by} | _COLUMNS).fill_nan(None)
    return cohort.arranged(frame, by)


def _distribution(bins: pl.DataFrame, weighted: bool) -> Distribution:
    return Distribution(bins.filter(KEPT).drop_nulls(BIN).sort(BIN), weighted)


def _divided(job: Entrants, tallies: Mapping[int, pl.DataFrame], cohort: Cohort) -> dict[int, pl.DataFrame]:
    """The bins of each number, divided until each quartile lies in a bin of one value."""
    fine, bits = {index: tally for index, tally in tallies.items() if job.variables[index].is_number}, WIDEST
    while True:
        divide = {}
        for index, tally in fine.items():
            each = (_distribution(bins, bool(job.weights)) for bins in tally.partition_by(job.keys))
            if (bins := pl.concat([tally.clear(), *(own.undecided() for own in each if own.persons)])).height:
                divide[index] = bins
        if not divide:
            return fine
        persons = sum(bins["persons"].sum() for bins in divide.values())
        finer = 0 if persons <= _FEW_PERSONS else bits - _BITS_AT_ONCE
        found, bits = cohort.sweep(replace(job, divide=divide, bits=(bits, finer))), finer
        for index, bins in divide.items():
            others = fine[index].join(bins, [*job.keys, KEPT, BIN], "anti", nulls_equal=True)
            fine[index] = pl.concat([others, found[str(index)]])


def _as_levels(variable: Variable, tally: pl.DataFrame, key_path: str) -> tuple[pl.DataFrame, list[Any] | None]:
    """The tally of a category with its levels, or that of a number with None."""
    split = variable.split
    if variable.is_number:
        values = Distribution(tally.drop_nulls(BIN)).values
        if np.isinf(values).any():
            raise StudyError(f'{key_path} variables: "{split.name}" has infinite values. Empty them, with derive.')
        if variable.linear or not len(values) or not np.isin(values, (0, 1)).all():
            return tally, None
        tally = tally.with_columns(pl.col(BIN).sign().alias(VALUE))
    levels = tally[VALUE].unique().to_list()
    if len(levels) > _MOST_LEVELS:
        raise StudyError(f'{key_path} variables: "{split.name}" has {len(levels):,} levels. Group them, with derive.')
    both = [0, 1] if variable.is_number else [False, True] if split.dtype == pl.Boolean else []
    return tally, split.in_order(list({*levels, *both}))


def _of_number(bins: pl.DataFrame, fine: pl.DataFrame, weighted: bool, least: int) -> list[_Summary]:
    kept, total = _distribution(bins, weighted), int(bins.filter(KEPT)["persons"].sum())
    mean, variance = kept.moments
    sizes = kept.bins["persons"].to_numpy()
    # Where all but a few have one value, the mean would count those few. With the SD, it counts each of a few values.
    mean = math.nan if 0 < kept.persons - sizes.max(initial=0) < least else mean
    revealing = math.isnan(mean) or (len(sizes) <= _FEW_VALUES and sizes.min() < least)
    variance = math.nan if revealing else variance
    numbers: dict[str, float] = {"persons": kept.persons, "missing": total - kept.persons, "total": total}
    ranked = _distribution(fine, weighted)
    numbers |= {name: ranked.quantile(share) for name, share in QUARTILES.items()}
    everyone = Distribution(summed(bins.drop_nulls(BIN).select(BIN, "persons", "_sum", "_squares"), [BIN]).sort(BIN))
    return [
        _Summary(
            {**numbers, "mean": mean, "sd": math.sqrt(variance)},
            math.nan if revealing and least else everyone.moments[1],
        )
    ]


def _of_category(cells: pl.DataFrame, levels: Sequence[Any]) -> list[_Summary]:
    rows = cells.select(VALUE, KEPT, "persons", WEIGHT).rows()
    everyone, weight = sum(row[2] for row in rows), math.fsum(row[3] for row in rows)
    kept = {value: (persons, weight) for value, is_kept, persons, weight in rows if is_kept}
    others = {value: persons for value, is_kept, persons, _ in rows if not is_kept}
    summaries = []
    for level in levels:
        persons, own = kept.get(level, (0, 0))
        share = (persons + others.get(level, 0)) / everyone
        numbers = {"persons": persons, "total": everyone - sum(others.values()), "mean": own / (weight or math.nan)}
        summaries.append(_Summary(numbers, share * (1 - share)))
    return summaries


def _compared(
    variable: Variable, levels: Sequence[Any] | None, summaries: Mapping[Any, list[_Summary]], groups: Levels | None
) -> Iterator[dict[str, Any]]:
    reference = summaries.get(groups.values[groups.reference]) if groups else None
    for index, level in enumerate(levels or [None]):
        for group, each in summaries.items():
            row: dict[str, Any] = {"variable": variable.split.name, "group": level_text(group), **each[index].numbers}
            if levels:
                row |= {"level": level_text(level), "level_label": variable.split.label(level) or EMPTY_LEVEL}
            if groups:
                row |= {
                    "group_label": groups.name(groups.values.index(group)),
                    "reference": groups.name(groups.reference),
                }
            if reference and each is not reference:
                row["smd"] = _standardized_difference(each[index], reference[index])
            yield {"group_label": group} | row


def _standardized_difference(group: _Summary, reference: _Summary) -> float:
    difference = group.numbers["mean"] - reference.numbers["mean"]
    spread = math.sqrt((group.variance + reference.variance) / 2)
    # Groups that are each all alike are the same, or have no overlap at all.
    return difference / spread if spread else difference and difference * math.inf
