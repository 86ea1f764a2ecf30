"""What the analyses that compare risks share: the cases and persons of each group, from persons or from `[cells]`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from persontime.analyses.analysis import Analysis
from persontime.analyses.contributions import CELLS, STRATA, PartsJob
from persontime.analyses.follow_up.cohort_risks import LOG_LOG, CohortRisks
from persontime.analyses.follow_up.steps import Time, censors_on_treatment, taken_at_entry, ticks_of, total_steps
from persontime.analyses.follow_up.tally import FollowUp, risks_by_person
from persontime.analyses.follow_up.weighted_curves import Weighting
from persontime.analyses.shared.shares import refuse_person_keys, tally_tabulated, with_shares
from persontime.cohort.batch import Batch, Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import Tallies, Totals
from persontime.notes import Note
from persontime.study.section import Names
from persontime.units import amount_of

PERSONS = "persons_at_risk"


class RiskGroups(Analysis):
    """An analysis of the risks of groups at one time."""

    time: Time | None = None
    """The time since entry, in `unit`, by which events are counted. By default, the end of the longest follow-up."""
    adjust: Names = []
    """Splits to adjust for, by the Mantel-Haenszel method."""

    @property
    def groupings(self) -> Mapping[str, Sequence[str]]:
        """The splits of each table of counts that it needs, by a name of its own."""
        raise NotImplementedError

    @property
    def closed(self) -> bool:
        """Whether the risks are plain proportions."""
        return True

    def job(self, cohort: Cohort, key_path: str) -> Job:
        outcomes, where = self.outcomes(cohort, key_path), self.condition(cohort, key_path)
        groupings = {name: cohort.named(keys) for name, keys in self.groupings.items()}
        if cohort.tabulated:
            refuse_person_keys(self, ["time"], key_path)
            jobs: dict[str, Job] = {
                name: partial(tally_tabulated, outcomes, splits, where, "events", PERSONS, key_path)
                for name, splits in groupings.items()
            }
            return partial(_tally_each, jobs)
        return FollowUp(
            outcomes,
            groupings,
            where,
            self.closed,
            on_treatment=censors_on_treatment(cohort, self._splits, where, key_path),
        )

    def each_person(self, exposure: str, cohort: Cohort, key_path: str) -> list[PartsJob]:
        """The jobs that give what each person adds to the groups of an exposure, and to any strata."""
        parts = {CELLS: [*self.by, exposure]} | ({STRATA: [*self.by, exposure, *self.adjust]} if self.adjust else {})
        if cohort.tabulated:
            return [self.time_at_risk(cohort, key_path, names, part) for part, names in parts.items()]
        times = {self.time: None if self.time is None else ticks_of(self.time, self.unit, cohort.timeline)}
        job = self.job(cohort, key_path)
        return [partial(risks_by_person, job, cohort.named(names), times, part) for part, names in parts.items()]

    def risks(
        self, totals: Totals, cohort: Cohort, grouping: str, outcome: str, weighting: Weighting | None = None
    ) -> pl.DataFrame:
        """The splits of a grouping, any `time`, `persons_at_risk`, `events`, `risk`, its limits and any `_variance`."""
        if cohort.tabulated:
            counts = totals[f"{grouping}/{outcome}"].filter(pl.col(PERSONS) > 0)
            counts = counts.select(*self.groupings[grouping], PERSONS, "events")
            return with_shares(counts, "events", PERSONS, "risk", "wilson", self.confidence)
        risks = replace(self._followed(totals, cohort, grouping, outcome), weighting=weighting).risks(
            variance=not self.closed or weighting is not None
        )
        return risks.drop("time") if self.time is None else risks

    def follow_up_notes(self, totals: Totals, cohort: Cohort, outcome: str, key_path: str, advice: str) -> list[Note]:
        """What deserves a look in the follow-up."""
        if cohort.tabulated:
            return []
        return list(self._followed(totals, cohort, next(iter(self.groupings)), outcome).notes(key_path, advice))

    @property
    def at_time(self) -> str:
        """For a caption, such as " at 5 years"."""
        return "" if self.time is None else f" at {amount_of(self.time, self.unit)}"

    def conditions(self, cohort: Cohort) -> str:
        """For a caption: the time, the adjustment and the limits."""
        adjusted = f", adjusted for {' and '.join(self.adjust)}" if self.adjust else ""
        return f"{self.at_time}{adjusted}, with {self.limits}{taken_at_entry(cohort, self._splits)}"

    @property
    def _splits(self) -> list[str]:
        return [name for keys in self.groupings.values() for name in keys]

    def _followed(self, totals: Totals, cohort: Cohort, grouping: str, outcome: str) -> CohortRisks:
        keys, times = self.groupings[grouping], None if self.time is None else [self.time]
        steps, limits = total_steps(totals, f"{grouping}/{outcome}", keys), "wilson" if self.closed else LOG_LOG
        return CohortRisks(cohort, outcome, steps, keys, times, self.unit, limits, self.confidence)


def _tally_each(jobs: Mapping[str, Job], batch: Batch) -> Tallies:
    return {f"{name}/{outcome}": tally for name, job in jobs.items() for outcome, tally in job(batch).items()}
