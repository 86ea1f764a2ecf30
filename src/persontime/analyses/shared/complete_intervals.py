"""Keeps only the calendar intervals that the data covers in full."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import polars as pl

from persontime.analyses.analysis import Analysis
from persontime.cohort.batch import Batch, Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.calendar import CalendarSplit
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import START, STOP, Tallies, Tally, Totals
from persontime.engine.arrays import NEVER
from persontime.errors import StudyError
from persontime.notes import Note

_EXTENT = "extent of the data/"


class OverIntervals(Analysis):
    """An analysis that can leave out calendar intervals that the data covers only in part."""

    complete_intervals: bool = False
    """Keep only the bands of the calendar scale in `by` that lie wholly between the first and the last moment at
    which anyone is in the population. A part of a year can mislead, as it holds only some seasons."""

    def with_extent(self, job: Job, cohort: Cohort, key_path: str) -> Job:
        """A job that also finds where the data begins and ends, if that is needed."""
        if not self.complete_intervals:
            return job
        if not calendars(cohort.named(self.by)):
            raise StudyError(
                f"{key_path} complete_intervals: there are no intervals to choose from. "
                'Add a scale with kind = "calendar" to by, or remove this key.'
            )
        return partial(_tally_extent, job)

    def complete(self, totals: Totals, cohort: Cohort, key_path: str) -> tuple[Totals, list[Note]]:
        """The totals without the incomplete intervals, and a note that names those."""
        if not self.complete_intervals:
            return totals, []
        start, stop = totals[_EXTENT].select(pl.min(START), pl.max(STOP)).row(0)
        kept, notes = {name: cells for name, cells in totals.items() if name != _EXTENT}, []
        for split in calendars(cohort.named(self.by)):
            levels = split.in_order(pl.concat([cells[split.name] for cells in kept.values()]).unique().to_list())
            whole = [level for level in levels if _is_within(split, level, start, stop)]
            is_whole = pl.col(split.name).is_in(pl.Series(whole, dtype=split.dtype).implode())
            kept = {name: cells.filter(is_whole) for name, cells in kept.items()}
            if left_out := ", ".join(str(split.label(level)) for level in levels if level not in whole):
                said = f'{key_path}: intervals of "{split.name}" that the data covers only in part are left out'
                notes.append(Note.of("incomplete_intervals", f"{said}: {left_out}."))
        return kept, notes


def calendars(splits: Iterable[Split]) -> list[CalendarSplit]:
    """The calendar scales among some splits."""
    return [split for split in splits if isinstance(split, CalendarSplit)]


def _is_within(split: CalendarSplit, level: Any, start: int, stop: int) -> bool:
    # A band with an open end runs as far as the study window does.
    (begins, ends), (first, last) = split.span(level), split.timeline.window
    return start <= (first if begins is None else begins) and (last if ends is None else ends) <= stop


def _tally_extent(job: Job, batch: Batch) -> Tallies:
    population = batch.rules.population()
    extent = {START: [int(population.start.min(initial=NEVER))], STOP: [int(population.stop.max(initial=-NEVER))]}
    return {**job(batch), _EXTENT: Tally(None, pl.DataFrame(extent))}
