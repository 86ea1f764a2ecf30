"""How many records and persons each step of the `[events]` sections kept."""

from collections.abc import Iterator

import polars as pl

from persontime.cohort.batch import Batch
from persontime.cohort.tallies import Tally
from persontime.engine.arrays import Ints, firsts
from persontime.study.design import Design

_KEYS = ("definition", "number", "step")
_SCHEMA = pl.Schema(
    {"definition": pl.String, "number": pl.Int64, "step": pl.String, "records": pl.Int64, "persons": pl.Int64}
)


def tally_steps(batch: Batch) -> Tally:
    """The counts of a batch."""
    rows = [
        (name, number, step, len(person), int(firsts(person).sum()))
        for name in batch.plan.design.events
        for number, (step, person) in enumerate(_steps(batch, name))
    ]
    return Tally(_KEYS, pl.DataFrame(rows, _SCHEMA, orient="row"))


def _steps(batch: Batch, name: str) -> Iterator[tuple[str, Ints]]:
    """Each step, with the person of each record that it leaves."""
    section, (records, kept, events) = batch.plan.design.events[name], batch.records.definitions[name]
    conditions = [key for key in ("requires", "unless", "count") if getattr(section, key)]
    yield "records", records.person
    yield from ((key, records.person[kept]) for key in conditions)
    if conditions or section.first:
        yield "events", events.person


def steps_table(totals: pl.DataFrame, design: Design) -> pl.DataFrame | None:
    """The steps in the order of the study."""
    if not design.events:
        return None
    return totals.sort(pl.col("definition").cast(pl.Enum(list(design.events))), "number").drop("number")
