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
from persontime.analyses.shared.where_notes import tally_lost, unmet_where, where_notes
from persontime.cohort.batch import Batch, Job
from persontime.cohort.cells import CellCohort
from persontime.cohort.cohort import Cohort, SplitUse, refuse_for_cells
from persontime.cohort.persons import PersonCohort
from persontime.cohort.resources import Resources
from persontime.cohort.tallies import Tallies, Totals
from persontime.notes import Note
from persontime.sources import Reader, session_of
from persontime.sources.omop.sections import resolved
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


def analyses_of(study: Study) -> Mapping[str, Analysis]:
    """The analyses of a study, which are just `rates` if it names none."""
    return study.analyses or {"rates": Rates()}


@contextmanager
def open_cohort(
    study: Study, folder: Path, resources: Resources, columns: Mapping[str, str] | None = None
) -> Iterator[Cohort]:
    """The cohort, with the splits that the analyses use, and further `columns`, each with the key path that asks."""
    wanted = dict(columns or {})
    for name, analysis in analyses_of(study).items():
        if study.cells and not analysis.runs_on_cells:
            refuse_for_cells(f'{_key_path(name)} kind: "{analysis.kind}"')
        wanted |= analysis.wanted_splits(_key_path(name))
    for name, section in study.weights.items():
        if study.cells:
            refuse_for_cells(f"[weights.{name}]")
        wanted |= section.wanted_splits(f"[weights.{name}]")
    numbers, zone = study.time.unit is not None, study.time.zone
    with (
        session_of(resources.spark) as spark,
        closing(Reader(resources.folder_of or folder, numbers=numbers, zone=zone, spark=spark)) as reader,
    ):
        design = resolved(study, reader, columns or ())
        resources = replace(resources, spark=spark)
        cohort = CellCohort(design, reader, wanted) if design.cells else PersonCohort(design, reader, wanted, resources)
        with closing(cohort):
            yield cohort


def run_study(study: Study, cohort: Cohort) -> Run:
    """Runs a study on its open cohort."""
    weights = {name: section.fit(cohort, f"[weights.{name}]") for name, section in study.weights.items()}
    cohort.weights |= {name: fitted.weight for name, fitted in weights.items()}
    jobs = {name: analysis.job(cohort, _key_path(name)) for name, analysis in analyses_of(study).items()}
    wheres = {name: analysis.condition(cohort, _key_path(name)) for name, analysis in analyses_of(study).items()}
    lost = {
        f"{name}.lost": partial(tally_lost, analyses_of(study)[name].outcome or cohort.outcomes, where)
        for name, where in wheres.items()
    }
    totals, ledger, notes, steps = cohort.account(partial(_tally_all, jobs | lost), list(_split_uses(study, cohort)))
    notes = [note for note in notes if not all(note.topic in a.irrelevant_notes for a in analyses_of(study).values())]
    tables: dict[str, ResultTable] = {}
    analyses = {}
    for name, fitted in weights.items():
        named = {_free_name(f"{name}_{suffix}", [*tables, *jobs]): table for suffix, table in fitted.tables.items()}
        tables |= named
        analyses[f"weights.{name}"] = fitted.method, list(named)
        notes += fitted.notes
    for name in jobs:
        found = analyses_of(study)[name].estimate(_own(totals, name), cohort, _key_path(name))
        named = {name: found.table}
        named |= {_free_name(f"{name}_{suffix}", [*tables, *jobs]): table for suffix, table in found.extras.items()}
        tables |= named
        analyses[name] = found.method, list(named)
        notes += [*where_notes(wheres[name], _own(totals, f"{name}.lost")), *found.notes]
        if found.table.frame.is_empty():
            notes += unmet_where(wheres[name], analyses_of(study)[name].outcome or cohort.outcomes, cohort)
    if steps is not None:
        caption = "The records, and the persons who have any, that each step of a definition kept"
        tables[_free_name("definitions", list(tables))] = ResultTable(steps, shape.DEFINITIONS, caption)
    unit = cohort.timeline.unit
    tables[LEDGER] = ResultTable(
        ledger, shape.LEDGER, f"Where the time, in person-{unit}, and the records went", unit=unit
    )
    cohort.reader.check_unchanged()
    return Run(cohort, tables, analyses, list(dict.fromkeys([*cohort.reader.notes, *notes])), cohort.reader.inputs())


def _split_uses(study: Study, cohort: Cohort) -> Iterator[SplitUse]:
    for name, analysis in analyses_of(study).items():
        shown = analysis.model_copy(update={"where": None}).wanted_splits(_key_path(name))
        yield shown, analysis.condition(cohort, _key_path(name))


def _key_path(name: str) -> str:
    return f"[analyses.{name}]"


def _tally_all(jobs: Mapping[str, Job], batch: Batch) -> Tallies:
    return {f"{name}/{key}": tally for name, job in jobs.items() for key, tally in job(batch).items()}


def _own(totals: Totals, name: str) -> Totals:
    return {key.partition("/")[2]: frame for key, frame in totals.items() if key.startswith(f"{name}/")}


def _free_name(name: str, taken: list[str]) -> str:
    """A further table gives way to an analysis that the user has named like it."""
    while name.casefold() in (other.casefold() for other in taken):
        name += "_"
    return name
