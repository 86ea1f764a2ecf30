"""Risk sets within a batch: the cases, how many could be each one's controls, and random candidates among those."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch
from persontime.cohort.cohort import Cohort
from persontime.cohort.individuals.listing import levels_at
from persontime.cohort.individuals.time_scales import TimeScale
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, Tallies, Tally
from persontime.engine.arrays import NEVER, Floats, Ints, Mask, zeros
from persontime.engine.draws import Targets, coverage, hits, mixed, text_keys
from persontime.engine.spans import Spans
from persontime.engine.tally import in_parts
from persontime.engine.tracks import label
from persontime.errors import StudyError

# Each caliper on the grid triples the cells that a case looks in. Further ones are only checked.
_MOST_ON_GRID = 3
# Values are compared to 9 decimals, as times are.
SLACK = 5e-10


@dataclass(frozen=True)
class Caliper:
    """The most by which a control may differ from its case: in a split's value, or in ticks on a time scale."""

    on: Split | TimeScale
    width: float

    @classmethod
    def named(cls, name: str, width: float | str, cohort: Cohort, key_path: str) -> Self:
        """A duration on a time scale, or a number on a split."""
        if isinstance(width, str):
            return cls(TimeScale.named(name, cohort, key_path), cohort.timeline.duration(width))
        split = cohort.splits[name]
        if name in cohort.design.scales:
            raise StudyError(
                f'{key_path}: "{name}" is a time scale, so its width needs a unit, such as "{width:g} years".'
            )
        if split.banded or not split.dtype.is_numeric():
            raise StudyError(f'{key_path}: "{name}" holds categories or bands, not numbers. Name it in match instead.')
        return cls(split, width)

    def cell(self, values: Floats) -> Ints:
        """Positions on a grid so coarse that a control is at most one step from its case."""
        return np.floor(np.clip(values / (self.width * (1 + 1e-6) + 2 * SLACK), -1e18, 1e18)).astype(np.int64)


class Stretches(NamedTuple):
    """Time at risk on the time scale, cut until what is matched on is constant in each span."""

    spans: Spans
    origin: Ints
    levels: list[pl.Series]
    values: list[Floats]

    @property
    def matchable(self) -> Mask:
        """Marks the spans that have a time on the time scale and a value for each caliper."""
        return np.asarray(np.logical_and.reduce([self.origin < NEVER, *map(np.isfinite, self.values)]))


@dataclass(frozen=True)
class Matching(ABC):
    """Who may be a case's control: anyone else at risk at its moment on the scale, and alike in these ways."""

    scale: TimeScale
    exact: tuple[Split, ...]
    calipers: tuple[Caliper, ...]
    # The splits whose levels the sample shows.
    shown: tuple[Split, ...]

    @abstractmethod
    def moments(self, batch: Batch) -> Spans:
        """The tick of each case."""

    @abstractmethod
    def at_risk(self, batch: Batch) -> Spans:
        """The time from which controls come."""

    def eligible(self, batch: Batch, candidates: pl.DataFrame, cases: pl.DataFrame) -> pl.DataFrame:
        """The candidates who pass what can be judged only one by one. Each has a `_person`, a `tick` and a `case`."""
        return candidates

    def cases(self, batch: Batch) -> pl.DataFrame:
        """A row for each case, with its `time` on the scale, and what it is matched on."""
        frames = []
        for stretches in self.stretches(batch, self.moments(batch)):
            moments = stretches.spans
            values = {f"value{n}": own for n, own in enumerate(stretches.values)}
            frame = self.described(batch, moments.person, moments.start)
            frame = frame.with_columns(time=moments.start - stretches.origin, matchable=stretches.matchable, **values)
            frames.append(frame.hstack(stretches.levels).with_columns(pl.Series(PERSON, moments.person)))
        return pl.concat(frames)

    def described(self, batch: Batch, person: Ints, tick: Ints) -> pl.DataFrame:
        """The `id`, `tick` and levels (`shown0`, `shown1`...) of persons at some moments."""
        levels = levels_at(batch, self.shown, person, tick)
        named = {f"shown{n}": level for n, level in enumerate(levels)}
        return pl.DataFrame({"id": batch.ids.gather(person), "tick": tick, **named})

    def stretches(self, batch: Batch, spans: Spans) -> Iterator[Stretches]:
        """The spans with what they are matched on, in parts."""
        measured = [caliper.on for caliper in self.calipers if isinstance(caliper.on, Split)]
        splits, origins = [*self.exact, *measured], self.scale.origins(batch)
        tracks = [batch.coding(split).track for split in splits]
        for part in in_parts(spans, tracks):
            labeled = label(part, tracks)
            person, codes = labeled.spans.person, dict(zip(splits, labeled.values, strict=True))
            levels = [batch.coding(split).levels.gather(codes[split]) for split in self.exact]
            values = [
                batch.coding(on).levels.cast(pl.Float64).to_numpy()[codes[on]]
                if isinstance(on := caliper.on, Split)
                else _lead(origins, on.origins(batch))[person]
                for caliper in self.calipers
            ]
            named = [level.alias(f"exact{n}") for n, level in enumerate(levels)]
            yield Stretches(labeled.spans, origins[person], named, values)

    def cells(self, values: Sequence[Floats]) -> list[pl.Series]:
        """The positions of caliper values on the grid."""
        pairs = zip(self.calipers[:_MOST_ON_GRID], values, strict=False)
        return [pl.Series(f"cell{n}", caliper.cell(own)) for n, (caliper, own) in enumerate(pairs)]


def _lead(origins: Ints, other: Ints) -> Floats:
    """How far another scale is ahead of the time scale. Within a risk set, it differs as that scale's reading does."""
    return np.where(other < NEVER, origins - other, np.nan)


@dataclass(frozen=True, eq=False)
class Search:
    """Cases that look for controls. Each has a target in every group in which a control of its could be.

    A group is a combination of exact levels and positions on the calipers' grid.
    """

    matching: Matching
    cases: pl.DataFrame
    values: list[Floats]
    groups: pl.DataFrame
    targets: Targets
    case: Ints
    # The ids of those who may not be controls.
    barred: pl.Series

    @classmethod
    def of(cls, matching: Matching, cases: pl.DataFrame, barred: pl.Series) -> Self:
        """The search for some of the rows that `Matching` gathers, all of them `matchable`."""
        values = [cases[f"value{n}"].to_numpy() for n in range(len(matching.calipers))]
        cells = matching.cells(values)
        keys = [*(f"exact{n}" for n in range(len(matching.exact))), *(cell.name for cell in cells)]
        rows = cases.hstack(cells).select(*keys, "time", case=pl.int_range(pl.len()))
        for cell in cells:
            rows = pl.concat(rows.with_columns(pl.col(cell.name) + step) for step in (-1, 0, 1))
        groups = rows.select(keys).unique(maintain_order=True).with_columns(group=pl.int_range(pl.len()))
        rows = rows.with_columns(group=_group_of(groups, rows.select(keys).get_columns(), rows.height))
        rows = rows.sort("group", "time", "case")
        targets = Targets(max(groups.height, 1), rows["group"].to_numpy(), rows["time"].to_numpy())
        return cls(matching, cases, values, groups, targets, rows["case"].to_numpy(), barred)

    def sizes(self, batch: Batch) -> Tallies:
        """For each case, how many are at risk in its groups at its moment. That may include the case itself."""
        found = zeros(len(self.case))
        for _, _, low, high in self._runs(batch):
            found += coverage(low, high, len(self.case))
        size = np.bincount(self.case, found, self.cases.height).astype(np.int64)
        case = np.flatnonzero(size)
        return {"sizes": Tally(None, pl.DataFrame({"case": case, "size": size[case]}))}

    def candidates(self, hazard: Floats, seed: int, batch: Batch) -> Tallies:
        """Each member of a case's risk set with the chance that the case's hazard gives, and a random `priority`."""
        keys, frames = mixed(mixed(_id_keys(batch.ids), 1), seed), []
        for stretches, rows, low, high in self._runs(batch):
            run, target = hits(mixed(keys[stretches.spans.person[rows]], 1), low, high, hazard[self.case])
            row, case = rows[run], self.case[target]
            person = stretches.spans.person[row]
            fits = (batch.ids.gather(person) != self.cases["id"].gather(case)).to_numpy().copy()
            for caliper, theirs, ours in zip(self.matching.calipers, stretches.values, self.values, strict=True):
                fits &= np.abs(theirs[row] - ours[case]) <= caliper.width + SLACK
            row, case, person, target = row[fits], case[fits], person[fits], target[fits]
            frame = self.matching.described(batch, person, self.targets.tick[target] + stretches.origin[row])
            frame = frame.with_columns(
                pl.Series(PERSON, person), case=case, priority=mixed(mixed(keys[person], 2), case)
            )
            frames.append(self.matching.eligible(batch, frame, self.cases).drop(PERSON))
        return {"candidates": Tally(None, pl.concat(frames))}

    def _runs(self, batch: Batch) -> Iterator[tuple[Stretches, Ints, Ints, Ints]]:
        """Stretches, the rows of those that hold any target, and the run of targets that each holds."""
        spans = self.matching.at_risk(batch)
        if len(self.barred):
            spans = spans.where(~batch.ids.is_in(self.barred.implode()).fill_null(False).to_numpy()[spans.person])
        for stretches in self.matching.stretches(batch, spans):
            cells = self.matching.cells([np.nan_to_num(values, posinf=0, neginf=0) for values in stretches.values])
            group = _group_of(self.groups, [*stretches.levels, *cells], len(stretches.spans))
            rows = np.flatnonzero(stretches.matchable & (group >= 0))
            group, origin = group[rows], stretches.origin[rows]
            low = self.targets.before(group, stretches.spans.start[rows] - origin)
            high = self.targets.before(group, stretches.spans.stop[rows] - origin)
            some = np.flatnonzero(low < high)
            yield stretches, rows[some], low[some], high[some]


def _group_of(groups: pl.DataFrame, keys: list[pl.Series], rows: int) -> Ints:
    """The group of each row, or -1."""
    if not keys:
        return zeros(rows)
    names = [key.name for key in keys]
    joined = pl.DataFrame(keys).join(groups, on=names, how="left", nulls_equal=True, maintain_order="left")
    return joined["group"].fill_null(-1).to_numpy()


def _id_keys(ids: pl.Series) -> Ints:
    if ids.dtype.is_integer():
        return ids.cast(pl.Int64).fill_null(0).to_numpy()
    texts = ids.cast(pl.String).fill_null("")
    return text_keys(texts.str.join().item().encode(), texts.str.len_bytes().cast(pl.Int64).to_numpy())
