"""Exports the rows behind a study's tallies."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Literal, Unpack, get_args

import polars as pl

from persontime.api.individuals import closing_notes, open_persons
from persontime.api.logs import log_warnings
from persontime.api.studies import StudyLike
from persontime.cohort.batch import Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.individuals.exports import Numerator, StartStop, unpacked
from persontime.cohort.individuals.time_scales import TimeScale
from persontime.cohort.persons import PersonCohort
from persontime.cohort.resources import ResourceOptions, Resources, resources_of
from persontime.errors import StudyError, did_you_mean
from persontime.notes import Note
from persontime.result.export_file import check_target, write_parts
from persontime.study.section import listed
from persontime.units import Unit

Rows = Literal["start-stop", "numerator"]
_Taker = Callable[[Iterator[pl.DataFrame]], None]


def export(
    study: StudyLike,
    file: str | os.PathLike[str] | None = None,
    *,
    rows: Rows = "start-stop",
    outcome: str | Sequence[str] = (),
    scale: str | None = None,
    unit: Unit | None = None,
    columns: str | Sequence[str] = (),
    replace: bool = False,
    **resources: Unpack[ResourceOptions],
) -> Path | pl.DataFrame:
    """Gives rows of time at risk, or of events, which show single persons. With a `file`, it returns the path.

    Args:
        study: The path of a study file, a dict of the same structure, or a `Study`.
        file: Where to write. The name ends in `.csv` or `.parquet`. Without it, the rows come as a Polars DataFrame.
        rows: `start-stop` for the time at risk, cut by every split; `numerator` for the counted events.
        outcome: The outcome or outcomes. By default, all.
        scale: What `start` and `stop` measure: `since_entry` (the default), `age`, `calendar`, or a scale's name.
        unit: The unit of `start`, `stop` and `person_time`. By default days, or `[time] unit`.
        columns: Columns of the persons table to add to those that the analyses use.
        replace: Whether a file of that name may be replaced.
        resources: The threads, memory and cluster to use, as for `run`.
    """
    request = Request(rows, listed(outcome), scale, unit, listed(columns))
    frames: list[pl.DataFrame] = []
    if file is None:
        written = _export(study, frames.extend, request, resources_of(resources))
    else:
        written = write_export(study, Path(file), request, resources_of(resources), replace=replace)
    log_warnings(note for note in written.notes if note.warning)
    return pl.concat(frames) if file is None else Path(file)


@dataclass(frozen=True)
class Request:
    """What to export, as `export` describes it."""

    rows: str
    outcomes: Sequence[str]
    scale: str | None
    unit: Unit | None
    columns: Sequence[str]

    def __post_init__(self) -> None:
        _check_choice("rows", self.rows, get_args(Rows))
        if self.unit is not None:
            _check_choice("unit", self.unit, get_args(Unit))
        if self.rows == "numerator" and (self.scale or self.unit):
            raise StudyError("scale and unit are for start-stop rows, and the numerator has none. Leave them out.")

    def jobs(self, cohort: Cohort) -> list[Job]:
        """A job for each outcome."""
        if not cohort.outcomes:
            raise StudyError('The study has no outcome to export. Add one: [outcomes.NAME] at = "COLUMN".')
        for name in self.outcomes:
            _check_choice("outcome", name, cohort.outcomes)
        outcomes, splits = dict.fromkeys(self.outcomes or cohort.outcomes), tuple(cohort.splits.values())
        if self.rows == "numerator":
            return [Numerator(outcome, splits) for outcome in outcomes]
        scale = TimeScale.named(self.scale or "since_entry", cohort, "scale")
        return [StartStop(outcome, splits, scale, self.unit or cohort.timeline.unit) for outcome in outcomes]


@dataclass
class Written:
    """How much an export holds, and what deserves a look."""

    rows: int = 0
    events: int = 0
    off_the_scale: int = 0
    notes: list[Note] = field(default_factory=list)


def write_export(study: StudyLike, file: Path, request: Request, resources: Resources, *, replace: bool) -> Written:
    """What `export` and the command line share."""
    check_target(file, replace=replace)
    return _export(study, partial(write_parts, target=file, replace=replace), request, resources)


def _export(study: StudyLike, take: _Taker, request: Request, resources: Resources) -> Written:
    with open_persons(study, resources, "an export", dict.fromkeys(map(str, request.columns), "columns")) as cohort:
        return _write(cohort, take, request)


def _write(cohort: PersonCohort, take: _Taker, request: Request) -> Written:
    jobs, written, notes = request.jobs(cohort), Written(), list[Note]()

    def parts() -> Iterator[pl.DataFrame]:
        for part in (part for job in jobs for tallies in cohort.stream(job, notes) for part in unpacked(tallies)):
            written.rows += part.height
            written.events += int(part["events"].sum())
            written.off_the_scale += part["start"].null_count() if request.rows == "start-stop" else 0
            yield part
        # Before the file is put in place, since this can still refuse the data.
        written.notes += closing_notes(cohort, notes)

    take(parts())
    if written.off_the_scale:
        before = "Rows with an empty start and stop, as the person has no origin on the time scale: "
        after = ". A model cannot use them."
        written.notes.append(Note.of("off_the_scale", before, written.off_the_scale, after, warning=True))
    return written


def _check_choice(key: str, given: str, choices: Sequence[str]) -> None:
    if given not in choices:
        raise StudyError(f'{key}: there is no "{given}". {did_you_mean(str(given), choices)}')
