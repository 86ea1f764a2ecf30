"""The time of the persons with an event, and the stretches of it that tell whether the design's assumptions hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
import polars as pl

from persontime.analyses.contributions import Parts, labeled
from persontime.analyses.follow_up.tally import planned_end
from persontime.cohort.batch import Batch, Where
from persontime.cohort.records.events import Moments
from persontime.cohort.splits.split import Coding, Split
from persontime.cohort.splits.states import Coded
from persontime.cohort.splits.windows import WindowsSplit, in_windows
from persontime.cohort.tallies import PERSON, Tallies, Tally
from persontime.cohort.weights import person_keys
from persontime.engine.arrays import NEVER, Ints, later
from persontime.engine.spans import Spans
from persontime.engine.tracks import Steps

# The working columns that name a person in any batch, and mark the time just before follow-up ends or exposure comes.
ID, KEY, NEAR_END, BEFORE_EXPOSURE, BAND = "_everyone", "_row", "_left", "_new", "_time"
SOON = "30 days"


@dataclass(frozen=True, eq=False)
class Cases:
    """The job that gives each case's events and time in each cell, and their sums in bands of time since exposure."""

    outcome: str
    splits: Sequence[Split]
    by: Sequence[Split]
    where: Where | None
    # The exposures of the model, each with the edges of its bands, in ticks from a dose.
    exposures: Sequence[tuple[Split, Ints]]

    def __call__(self, batch: Batch) -> Tallies:
        spans, soon = self.spans(batch), max(batch.timeline.duration(SOON), 1)
        doses = [_doses(batch, split) for split, _ in self.exposures]
        end = batch.rules.population(self.outcome).last_stop()
        end = np.where(end < planned_end(batch), end, -NEVER)
        before = [Spans(batch.size, each.person, later(each.at, -soon), each.at).merged() for each in doses]
        marks = {
            NEAR_END: Spans.one_each(batch.size, end - soon, end),
            BEFORE_EXPOSURE: reduce(Spans.union, before, spans.take(slice(0)).merged()),
        }
        marked = [Coded(name, Coding(Steps.layered(own), pl.Series([False, True]))) for name, own in marks.items()]
        rows = self._of_cases(batch.by_person(spans, [*self.splits, *marked]))
        named = batch.ids.gather(rows[PERSON]).alias(ID), pl.Series(KEY, person_keys(batch)[rows[PERSON].to_numpy()])
        tallies = {"rows": Tally(None, rows.with_columns(named).drop(PERSON))}
        for (split, edges), each in zip(self.exposures, doses, strict=True):
            inside, _, band = in_windows(each, list(pairwise(edges.tolist())))
            bands = Coded(BAND, Coding(Steps(inside, band + 1), pl.Series([None, *edges[:-1]], dtype=pl.Int64)))
            tallies[f"since {split.name}"] = batch.tally(spans, [*self.by, bands])
        return tallies

    def spans(self, batch: Batch) -> Spans:
        """The time of those who have an event. Unless the outcome repeats, the time after the event is in it."""
        follow_up = batch.rules.follow_up(self.outcome)
        spans = follow_up.at_risk
        if not batch.plan.design.outcomes[self.outcome].repeat:
            counted = follow_up.counted
            assert counted.events is not None
            spans = follow_up.population.with_events(counted.person, counted.start, counted.events)
        spans = batch.select(spans.where(np.isin(spans.person, follow_up.counted.person)), self.where)
        assert spans.events is not None
        return spans.where(np.isin(spans.person, spans.person[spans.events > 0]))

    def each_person(self, part: str, shown: Sequence[str], only: Sequence[Where], batch: Batch) -> Parts:
        """What each case adds to the cells of some splits, where further conditions hold."""
        rows = self._of_cases(batch.by_person(self.spans(batch), self.splits)).filter(
            True, *(w.condition for w in only)
        )
        rows = rows.group_by(PERSON, *dict.fromkeys(shown)).agg(pl.sum("events", "_ticks"), persons=1)
        yield part, labeled(rows, outcome=self.outcome)

    def _of_cases(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Each level of `by` has its own series, of those who have an event at it."""
        return rows.filter(pl.sum("events").over(PERSON, *(split.name for split in self.by)) > 0)


def _doses(batch: Batch, split: Split) -> Moments:
    """The events of a `windows` exposure, or the starts of the periods of another."""
    if isinstance(split, WindowsSplit):
        return split.events(batch.records)
    periods = batch.records.period_sources[f"exposures.{split.name}"].periods
    return Moments(batch.size, periods.person, periods.start, np.arange(len(periods)))
