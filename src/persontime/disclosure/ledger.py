"""What each person adds to the ledger."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from persontime.analyses.contributions import CELLS, Contributions, Parts, at_risk, labeled
from persontime.cohort.batch import Batch
from persontime.cohort.census.batch import CensusBatch
from persontime.cohort.cohort import Cohort
from persontime.cohort.ledger.booking import REPEATED, booked_records, booked_time
from persontime.cohort.tallies import COPIES, PERSON
from persontime.tables.table import ResultTable


def ledger_contributions(cohort: Cohort, ledger: pl.DataFrame) -> Contributions:
    """The jobs for the rows of the ledger, and the records of unknown persons, which no batch has."""
    unknown = [
        (outcome, rule, number, 1, count)
        for number, (outcome, count) in enumerate(
            ledger.filter(rule="unknown_person").select("outcome", "events").rows()
        )
        for rule in ("recorded", "unknown_person")
    ]
    frame = pl.DataFrame(unknown, ["outcome", "rule", PERSON, "events", COPIES], orient="row")
    job = partial(_of_cells, cohort.outcomes) if cohort.tabulated else _of_persons
    return Contributions([job], others=[(CELLS, frame)] if unknown else [])


def _of_cells(outcomes: Sequence[str], batch: Batch) -> Parts:
    for part, frame in at_risk(CELLS, outcomes, (), [], batch):
        yield from ((part, labeled(frame, rule=rule)) for rule in ("recorded", "at_risk"))
    if isinstance(batch, CensusBatch):
        for outcome in outcomes:
            for rule, frame in batch.left_out(outcome):
                yield from ((CELLS, labeled(frame, rule=row, outcome=outcome)) for row in ("recorded", rule))


def _of_persons(batch: Batch) -> Parts:
    invalid = pl.DataFrame({PERSON: np.flatnonzero(batch.source.records.faults.invalid)}).with_columns(persons=1)
    for outcome in batch.plan.ledgers:
        frames = [
            (rule, own, own.by_person(spans, ()).drop("events")) for rule, own, spans, _ in booked_time(batch, outcome)
        ]
        frames.append(("invalid", batch.source, invalid))
        for rule, own, records in booked_records(batch, outcome) if outcome else ():
            frames.append((rule, own, pl.DataFrame({PERSON: records.person, "events": records.count})))
        yield from ((CELLS, labeled(by_person(frame, own), rule=rule, outcome=outcome)) for rule, own, frame in frames)


def by_person(part: pl.DataFrame, batch: Batch) -> pl.DataFrame:
    """A part with the person in place of each member, since it is persons who must be protected."""
    return (
        part.with_columns(pl.Series(PERSON, batch.members.person[part[PERSON].to_numpy()])) if batch.members else part
    )


def with_other_sign(ledger: ResultTable) -> ResultTable:
    """The ledger with the sign of the row `repeated` turned, so that it is a count like any other, or turned back."""
    amounts = pl.col("person_time", "events")
    return replace(
        ledger,
        frame=ledger.frame.with_columns(pl.when(rule=REPEATED).then(amounts * -1 + 0).otherwise(amounts).name.keep()),
    )
