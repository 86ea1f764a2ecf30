"""Draws the sets of a matched cohort."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch
from persontime.cohort.cohort import Cohort
from persontime.cohort.individuals.evidence import exclusions
from persontime.cohort.individuals.listing import levels_at
from persontime.cohort.individuals.risk_sets import SLACK, Caliper, Matching
from persontime.cohort.individuals.sampling import sample_sets
from persontime.cohort.individuals.time_scales import TimeScale
from persontime.cohort.loading.members import Members, runs
from persontime.cohort.members.membership import Membership
from persontime.cohort.plan import Plan
from persontime.cohort.splits.compared import changing
from persontime.cohort.splits.covariates import CovariateSplit
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, Tallies, Tally
from persontime.engine.arrays import NEVER, Ints
from persontime.engine.spans import Spans
from persontime.study.members import Matched

KEY_PATH = "[population.matched]"
_EVERYONE, _JUDGED_AT_ONCE = 10**9, 1 << 16


@dataclass(frozen=True, eq=False)
class MatchedSets(Membership):
    """That of `[population.matched]`. The `person` of each who was `drawn` is a row of the persons table."""

    drawn: Members

    def members(self, persons: Batch) -> Members:
        own, drawn = persons.table_rows, self.drawn.person
        low, high = np.searchsorted(drawn, [own.min(initial=NEVER), own.max(initial=-1) + 1])
        first, last = (np.searchsorted(drawn[low:high], own, side) for side in ("left", "right"))
        person, rows = runs(first + low, last - first)
        return replace(self.drawn.take(rows), person=person)


class Draw(NamedTuple):
    """The sets, and how many persons there were at each step on the way to them."""

    sets: MatchedSets
    steps: dict[str, int]
    # How many sets have each number of comparators.
    sizes: dict[int, int]


def draw_sets(persons: Cohort, plan: Plan) -> Draw:
    """The sets of a plan, from a cohort whose sweeps are of persons."""
    section = plan.design.population.matched
    assert section
    matching = _matching(section, persons, plan)
    found = persons.sweep(partial(_tally_exposed, matching))
    exposed, most = found["exposed"], _EVERYONE if section.comparators == "all" else int(section.comparators)
    eligible = exposed.filter(pl.col("exclusion").is_null())
    rows = sample_sets(persons, matching, eligible, most, section.seed, reuse=section.reuse).filter(
        pl.col("controls") > 0
    )
    sizes, others = rows.filter(case=1)["controls"], rows.filter(case=0)["row"]
    steps = {"exposed_outside_population": found["outside"].item(), "exposed": exposed.height}
    steps |= {f"exclude.{name}": int((exposed["exclusion"] == name).sum()) for name in plan.design.exclude}
    steps |= {"no_comparator": eligible.height - len(sizes), "sets": len(sizes)}
    steps |= {"fewer_comparators": int((sizes < most).sum())} if most < _EVERYONE else {}
    steps |= {"comparators": len(others), "distinct_comparators": others.n_unique(), "members": rows.height}
    return Draw(MatchedSets(plan, _members(rows, section)), steps, dict(sizes.value_counts().rows()))


def _members(rows: pl.DataFrame, section: Matched) -> Members:
    rows = rows.sort("row", "tick", "set")
    person, entry, crossover, number, controls = (
        rows[name].to_numpy() for name in ("row", "tick", "exposure", "set", "controls")
    )
    exposed = rows["case"].to_numpy() == 1
    crossover = np.where(exposed, NEVER, crossover)
    # Sets that were dropped leave no hole in the numbers.
    number = np.cumsum(np.bincount(number) > 0)[number]
    if section.crossover == "censor_set":
        followed = ~exposed & (crossover < rows["exit"].to_numpy())
        lengths = np.full(number.max(initial=0) + 1, NEVER)
        np.minimum.at(lengths, number[followed], (crossover - entry)[followed])
        crossover = np.where(lengths[number] < NEVER, entry + lengths[number], NEVER)
    share = np.where(exposed, 1, 1 / controls)
    return Members(person, entry, np.full(len(entry), NEVER), crossover, number, exposed, share)


@dataclass(frozen=True)
class _OfExposure(Matching):
    """Each person who becomes exposed in the population is a case.

    Covariates and exclusions depend on the moment of entry, and so are judged of each candidate as of a member.
    """

    plan: Plan
    exposure: str
    # The covariates to match on, each with the most by which it may differ, or with None.
    covariates: tuple[tuple[Split, float | None], ...]

    def exposed_from(self, batch: Batch) -> Ints:
        return batch.records.period_sources[f"exposures.{self.exposure}"].periods.first_tick()

    def moments(self, batch: Batch) -> Spans:
        start = self.exposed_from(batch)
        return Spans.one_each(batch.size, start, np.minimum(start + 1, NEVER)).inside(batch.rules.population())

    def at_risk(self, batch: Batch) -> Spans:
        return batch.rules.population().between(stop=self.exposed_from(batch))

    def described(self, batch: Batch, person: Ints, tick: Ints) -> pl.DataFrame:
        facts = {
            "row": batch.table_rows,
            "exposure": self.exposed_from(batch),
            "exit": batch.rules.population().last_stop(),
        }
        return super().described(batch, person, tick).with_columns(**{name: own[person] for name, own in facts.items()})

    def cases(self, batch: Batch) -> pl.DataFrame:
        return pl.concat(self._judged(batch, super().cases(batch)))

    def eligible(self, batch: Batch, candidates: pl.DataFrame, cases: pl.DataFrame) -> pl.DataFrame:
        if not (self.covariates or self.plan.design.exclude):
            return candidates
        kept = []
        for rows in self._judged(batch, candidates.sort(PERSON)):
            fits = rows["exclusion"].is_null()
            for number, (_, width) in enumerate(self.covariates):
                ours, theirs = cases[f"covariate{number}"].gather(rows["case"]), rows[f"covariate{number}"]
                if width is None:
                    fits &= ours.eq_missing(theirs)
                else:
                    fits &= ((ours.cast(pl.Float64) - theirs).abs() <= width + SLACK).fill_null(False)
            kept.append(rows.filter(fits).select(candidates.columns))
        return pl.concat(kept)

    def _judged(self, batch: Batch, moments: pl.DataFrame) -> Iterator[pl.DataFrame]:
        """Rows in order of `_person`, with the `exclusion` and the covariates that they have at their `tick`."""
        for rows in moments.iter_slices(_JUDGED_AT_ONCE) if moments.height else [moments]:
            tick = rows["tick"].to_numpy()
            members = batch.of_members(self.plan, Members.entering(rows[PERSON].to_numpy(), tick))
            levels = levels_at(members, [split for split, _ in self.covariates], np.arange(len(tick)), tick)
            named = {f"covariate{number}": level for number, level in enumerate(levels)}
            yield rows.with_columns(exclusion=exclusions(members), **named)


def _matching(section: Matched, cohort: Cohort, plan: Plan) -> _OfExposure:
    exact = [changing(split) for split in cohort.named(section.match)]
    calipers = [Caliper.named(name, width, cohort, f"{KEY_PATH} caliper") for name, width in section.caliper.items()]
    covariates: list[tuple[Split, float | None]] = [(s, None) for s in exact if isinstance(s, CovariateSplit)]
    covariates += [(each.on, each.width) for each in calipers if isinstance(each.on, CovariateSplit)]
    calipers = [replace(each, on=changing(each.on)) if isinstance(each.on, Split) else each for each in calipers]
    return _OfExposure(
        TimeScale.named(section.scale, cohort, f"{KEY_PATH} scale"),
        tuple(split for split in exact if not isinstance(split, CovariateSplit)),
        tuple(each for each in calipers if not isinstance(each.on, CovariateSplit)),
        (),
        plan,
        section.exposure,
        tuple(covariates),
    )


def _tally_exposed(matching: _OfExposure, batch: Batch) -> Tallies:
    cases, entered = matching.cases(batch), batch.rules.entry < NEVER
    outside = int((entered & (matching.exposed_from(batch) < NEVER)).sum()) - cases.height
    return {"exposed": Tally(None, cases), "outside": Tally((), pl.DataFrame({"persons": [outside]}))}
