"""Runs a study's analyses and its ledger in one pass over the data."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import polars as pl

from persontime.analyses.analysis import Analysis
from persontime.analyses.rates.analysis import Rates
from persontime.analyses.registry import Study
from persontime.analyses.where_notes import tally_lost, where_notes
from persontime.cohort.batch import Batch
from persontime.cohort.cells import CellCohort, refuse_for_cells
from persontime.cohort.checks.look_ahead import SplitUse, look_ahead_warnings
from persontime.cohort.cohort import Cohort
from persontime.cohort.execution import Job
from persontime.cohort.ledger import ledger_table, tally_ledger
from persontime.cohort.remarks import remarks, tally_remarks
from persontime.cohort.resources import Resources
from persontime.cohort.tallies import Tallies, Totals
from persontime.notes import Note
from persontime.sources import Reader, session_of
from persontime.tables import shape
from persontime.tables.table import ResultTable

LEDGER = "ledger"


@dataclass(frozen=True)
class Run:
    """All that a run found. `analyses` gives each analysis's method and the names of its tables."""

    cohort: Cohort
    tables: dict[str, ResultTable]
    analyses: dict[str, tuple[str, list[str]]]
    notes: list[Note]


def analyses_of(study: Study) -> Mapping[str, Analysis]:
    """The analyses of a study, which are just `rates` if it names none."""
    return study.analyses or {"rates": Rates()}


@contextmanager
def open_cohort(
    study: Study, folder: Path, resources: Resources, columns: Mapping[str, str] | None = None
) -> Iterator[Cohort]:
    """The cohort, with the splits that the analyses use, and further `columns`, each with the place that asks."""
    wanted = dict(columns or {})
    for name, analysis in analyses_of(study).items():
        if study.cells and not analysis.runs_on_cells:
            refuse_for_cells(f'{_place(name)} kind: "{analysis.kind}"')
        wanted |= analysis.wanted_splits(_place(name))
    numbers, zone = study.time.unit is not None, study.time.zone
    with (
        session_of(resources.spark) as spark,
        closing(Reader(folder, numbers=numbers, zone=zone, spark=spark)) as reader,
    ):
        design = reader.resolve(study, columns or ())
        if design.cells:
            yield CellCohort(design, reader, wanted)
        else:
            with closing(Cohort(design, reader, wanted, replace(resources, spark=spark))) as cohort:
                yield cohort


def run_study(study: Study, cohort: Cohort) -> Run:
    """Runs a study on its open cohort."""
    jobs = {name: analysis.job(cohort, _place(name)) for name, analysis in analyses_of(study).items()}
    wheres = {name: analysis.condition(cohort, _place(name)) for name, analysis in analyses_of(study).items()}
    lost = {
        f"{name}.lost": partial(tally_lost, analyses_of(study)[name].outcome or cohort.outcomes, where)
        for name, where in wheres.items()
    }
    totals, ledger, notes = _sweep(cohort, jobs | lost)
    if not study.cells:
        notes += look_ahead_warnings(cohort, list(_split_uses(study, cohort)))
    notes = [note for note in notes if not all(note.topic in a.irrelevant_notes for a in analyses_of(study).values())]
    tables: dict[str, ResultTable] = {}
    analyses = {}
    for name in jobs:
        found = analyses_of(study)[name].estimate(_own(totals, name), cohort, _place(name))
        named = {name: found.table} | {f"{name}_{suffix}": table for suffix, table in found.extras.items()}
        tables |= _without_clashes(named, name, [*tables, *jobs])
        analyses[name] = found.method, list(named)
        notes += [*where_notes(wheres[name], _own(totals, f"{name}.lost")), *found.notes]
    unit = cohort.timeline.unit
    tables[LEDGER] = ResultTable(
        ledger, shape.LEDGER, f"Where the time, in person-{unit}, and the records went", unit=unit
    )
    cohort.reader.check_unchanged()
    return Run(cohort, tables, analyses, list(dict.fromkeys([*cohort.reader.notes, *cohort.notes, *notes])))


def _sweep(cohort: Cohort, jobs: Mapping[str, Job]) -> tuple[Totals, pl.DataFrame, list[Note]]:
    """The totals of the jobs, the ledger, and the notes on the data."""
    if isinstance(cohort, CellCohort):
        ledger = cohort.ledger()
        empty = [] if ledger["person_time"][0] else [Note.of("nobody", "No cell has any time at risk.", warning=True)]
        return cohort.sweep(partial(_tally_all, jobs)), ledger, empty
    totals = cohort.sweep(partial(_tally_all, {LEDGER: _tally_accounts, **jobs}))
    ledger = ledger_table(totals[f"{LEDGER}/ledger"], cohort)
    return totals, ledger, remarks(totals[f"{LEDGER}/remarks"], ledger, cohort)


def _split_uses(study: Study, cohort: Cohort) -> Iterator[SplitUse]:
    for name, analysis in analyses_of(study).items():
        shown = analysis.model_copy(update={"where": None}).wanted_splits(_place(name))
        yield shown, analysis.condition(cohort, _place(name))


def _place(name: str) -> str:
    return f"[analyses.{name}]"


def _tally_accounts(batch: Batch) -> Tallies:
    return {"ledger": tally_ledger(batch), "remarks": tally_remarks(batch)}


def _tally_all(jobs: Mapping[str, Job], batch: Batch) -> Tallies:
    return {f"{name}/{key}": tally for name, job in jobs.items() for key, tally in job(batch).items()}


def _own(totals: Totals, name: str) -> Totals:
    return {key.partition("/")[2]: frame for key, frame in totals.items() if key.startswith(f"{name}/")}


def _without_clashes(tables: dict[str, ResultTable], analysis: str, taken: list[str]) -> dict[str, ResultTable]:
    """Further tables give way to an analysis that the user has named like them."""
    others = {name.casefold() for name in taken if name != analysis}
    for name in list(tables)[1:]:
        table, free = tables.pop(name), name
        while free.casefold() in others:
            free += "_"
        tables[free] = table
    return tables
