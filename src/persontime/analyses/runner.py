"""Runs a study's analyses and its ledger in one pass over the data."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from persontime.analyses.analysis import Analysis
from persontime.analyses.rates.analysis import Rates
from persontime.analyses.registry import Study
from persontime.analyses.shared.member_notes import notes_on_members
from persontime.analyses.shared.where_notes import tally_lost, unmet_where, where_notes
from persontime.analyses.weights.section import FittedWeight
from persontime.analyses.weights.use import notes_on_purpose, notes_on_unused
from persontime.cohort.batch import Batch, Job
from persontime.cohort.cells import CellCohort
from persontime.cohort.census.cohort import CensusCohort
from persontime.cohort.cohort import Cohort, SplitUse, refuse_for_cells
from persontime.cohort.persons import PersonCohort
from persontime.cohort.resources import Resources
from persontime.cohort.tallies import Tallies, Totals
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources import Reader, session_of
from persontime.sources.formats.files import at_home
from persontime.sources.omop.sections import resolved
from persontime.sources.spool import Spool
from persontime.tables import shape
from persontime.tables.table import ResultTable

LEDGER = "ledger"


@dataclass(frozen=True)
class Run:
    """All that a run found. `analyses` gives the method and the tables of each analysis and `weights.NAME`."""

    cohort: Cohort
    tables: dict[str, ResultTable]
    analyses: dict[str, tuple[str, list[str]]]
    notes: list[Note]
    inputs: list[dict[str, Any]]
    weights: Mapping[str, FittedWeight]


def analyses_of(study: Study) -> Mapping[str, Analysis]:
    """The analyses of a study, which are just `rates` if it names none."""
    analyses = study.analyses or {"rates": Rates()}
    return {name: each.for_members() for name, each in analyses.items()} if study.population.membership else analyses


@contextmanager
def open_cohort(
    study: Study, folder: Path, resources: Resources, columns: Mapping[str, str] | None = None, *, hashing: bool = True
) -> Iterator[Cohort]:
    """The cohort, with the splits that the analyses use, and further `columns`, each with the key path that asks."""
    spool = Spool(None if resources.memory is None else resources.budget, resources.spill_to, resources.workers)
    cache = None if resources.cache is None else at_home(Path(resources.cache))
    numbers, zone, start = study.time.unit is not None, study.time.zone, resources.folder_of or folder
    with (
        session_of(resources.spark) as spark,
        closing(
            Reader(start, numbers=numbers, zone=zone, spark=spark, spool=spool, cache=cache, hashing=hashing)
        ) as reader,
        closing(cohort_of(study, reader, resources, columns)) as cohort,
    ):
        try:
            yield cohort
        except StudyError as error:
            # Columns that are paired wrongly make records look impossible.
            if not (causes := [str(note) for note in reader.notes if note.topic == "stack"]):
                raise
            raise StudyError("\n".join([str(error), "This may be the cause:", *causes])) from None


def cohort_of(
    study: Study,
    reader: Reader,
    resources: Resources,
    columns: Mapping[str, str] | None = None,
    like: Cohort | None = None,
) -> Cohort:
    """The same from a reader that is open. It borrows the rows of a cohort that it is `like`, if it can."""
    wanted, design = {**(columns or {}), **_wanted_splits(study)}, resolved(study, reader, columns or ())
    if design.cells:
        return (CensusCohort if design.cells.cases else CellCohort)(design, reader, wanted)
    return PersonCohort(design, reader, wanted, replace(resources, spark=reader.spark), like)


def _wanted_splits(study: Study) -> dict[str, str]:
    wanted: dict[str, str] = {}
    for name, analysis in analyses_of(study).items():
        if study.cells and not analysis.runs_on_cells:
            refuse_for_cells(f'{_key_path(name)} kind: "{analysis.kind}"')
        wanted |= analysis.wanted_splits(_key_path(name))
    for name, section in study.weights.items():
        if study.cells:
            refuse_for_cells(f"[weights.{name}]")
        wanted |= section.wanted_splits(f"[weights.{name}]")
    return wanted


def run_study(study: Study, cohort: Cohort) -> Run:
    """Runs a study on its open cohort."""
    weights = {name: section.fit(cohort, f"[weights.{name}]") for name, section in study.all_weights.items()}
    cohort.weights |= {name: fitted.weight for name, fitted in weights.items()}
    jobs = {name: analysis.job(cohort, _key_path(name)) for name, analysis in analyses_of(study).items()}
    wheres = {name: analysis.condition(cohort, _key_path(name)) for name, analysis in analyses_of(study).items()}
    lost = {
        f"{name}.lost": partial(tally_lost, cohort.chosen_outcomes(analyses_of(study)[name].outcome), where)
        for name, where in wheres.items()
    }
    totals, ledger, notes, steps, matching = cohort.account(
        partial(_tally_all, jobs | lost), list(_split_uses(study, cohort))
    )
    notes = [note for note in notes if not all(note.topic in a.irrelevant_notes for a in analyses_of(study).values())]
    tables: dict[str, ResultTable] = {}
    analyses = {}
    for name, fitted in weights.items():
        named = {free_name(f"{name}_{suffix}", [*tables, *jobs]): table for suffix, table in fitted.tables.items()}
        tables |= named
        analyses[f"weights.{name}"] = fitted.method, list(named)
        notes += fitted.notes
    for name in jobs:
        found = analyses_of(study)[name].estimate(_own(totals, name), cohort, _key_path(name))
        named = {name: found.table}
        named |= {free_name(f"{name}_{suffix}", [*tables, *jobs]): table for suffix, table in found.extras.items()}
        tables |= named
        analyses[name] = found.method, list(named)
        notes += [*where_notes(wheres[name], _own(totals, f"{name}.lost")), *found.notes]
        notes += [*_notes_on_weights(study, name), *notes_on_members(analyses_of(study)[name], cohort, _key_path(name))]
        notes += notes_on_purpose(weights, analyses_of(study)[name], _key_path(name))
        if found.table.frame.is_empty():
            notes += unmet_where(wheres[name], cohort.chosen_outcomes(analyses_of(study)[name].outcome), cohort)
    notes += notes_on_unused(weights, analyses_of(study))
    if steps is not None:
        caption = "The records, and the persons who have any, that each step of a definition kept"
        tables[free_name("definitions", list(tables))] = ResultTable(steps, shape.DEFINITIONS, caption)
    if matching is not None:
        caption = "The exposed, their comparators, and the members of the matched cohort"
        tables[free_name("matching", list(tables))] = ResultTable(matching, shape.MATCHING, caption)
    unit = cohort.timeline.unit
    tables[LEDGER] = ResultTable(
        ledger, shape.LEDGER, f"Where the time, in person-{unit}, and the records went", unit=unit
    )
    cohort.reader.check_unchanged()
    notes = list(dict.fromkeys([*cohort.reader.notes, *notes]))
    return Run(cohort, tables, analyses, notes, cohort.reader.inputs(), weights)


def _notes_on_weights(study: Study, name: str) -> Iterator[Note]:
    analysis, key_path = analyses_of(study)[name], _key_path(name)
    for weight in analysis.weight_names():
        yield from study.all_weights[weight].notes_on_use(analysis.wanted_splits(key_path), study, key_path)


def _split_uses(study: Study, cohort: Cohort) -> Iterator[SplitUse]:
    for name, analysis in analyses_of(study).items():
        shown = analysis.model_copy(update={"where": None}).wanted_splits(_key_path(name))
        yield SplitUse(shown, analysis.condition(cohort, _key_path(name)), analysis.within_persons)


def _key_path(name: str) -> str:
    return f"[analyses.{name}]"


def _tally_all(jobs: Mapping[str, Job], batch: Batch) -> Tallies:
    return {f"{name}/{key}": tally for name, job in jobs.items() for key, tally in job(batch).items()}


def _own(totals: Totals, name: str) -> Totals:
    return {key.partition("/")[2]: frame for key, frame in totals.items() if key.startswith(f"{name}/")}


def free_name(name: str, taken: list[str]) -> str:
    """A further table gives way to an analysis that the user has named like it."""
    while name.casefold() in (other.casefold() for other in taken):
        name += "_"
    return name
