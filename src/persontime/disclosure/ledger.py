"""What each person adds to the ledger."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from persontime.analyses.contributions import CELLS, Contributions, Parts, at_risk, labeled
from persontime.cohort.batch import Batch
from persontime.cohort.census.batch import CensusBatch
from persontime.cohort.cohort import Cohort
from persontime.cohort.ledger.booking import booked_records, booked_time
from persontime.cohort.tallies import COPIES, PERSON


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
    invalid = pl.DataFrame({PERSON: np.flatnonzero(batch.records.faults.invalid)}).with_columns(persons=1)
    for outcome in batch.plan.ledgers:
        frames = [(rule, batch.by_person(spans, ()).drop("events")) for rule, spans in booked_time(batch, outcome)]
        frames.append(("invalid", invalid))
        for rule, records in booked_records(batch, outcome) if outcome else ():
            frames.append((rule, pl.DataFrame({PERSON: records.person, "events": records.count})))
        yield from ((CELLS, labeled(frame, rule=rule, outcome=outcome)) for rule, frame in frames)
