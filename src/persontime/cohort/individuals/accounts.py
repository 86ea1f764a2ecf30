"""The ledger of single persons: the rule that took each stretch of their time, and each of their records."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch
from persontime.cohort.individuals.evidence import covariate_records, defining_records, exclusions, named
from persontime.cohort.ledger.booking import RECORDED, REPEATED, booked_records, booked_time
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, START, STOP, Tallies, Tally

# A stretch's own columns go in one struct, as the splits beside it may have any name.
KEY = PERSON


def gather_accounts(ids: Sequence[str], splits: Sequence[Split], batch: Batch) -> Tallies:
    """The tables that explain those in a batch who have these ids. Times are ticks.

    A row's `member` counts a person's memberships from 1. It is 0 for what belongs to the person.
    """
    chosen = np.flatnonzero(batch.source.ids.cast(pl.String).is_in(ids).fill_null(False).to_numpy())
    if not len(chosen):
        return {}
    batch = batch.some(chosen)
    frames = {
        "covariates": list(covariate_records(batch)),
        "definitions": list(defining_records(batch.source)),
        "persons": [_facts(each) for each in dict.fromkeys([batch.source, batch])],
        "stretches": [part for outcome in batch.plan.ledgers for part in _stretches(batch, outcome, splits)],
        "records": [part for outcome in batch.plan.design.outcomes for part in _records(batch, outcome)],
    }
    return {name: Tally(None, pl.concat(parts)) for name, parts in frames.items() if parts}


def _facts(batch: Batch) -> pl.DataFrame:
    facts: dict[str, object]
    facts = {"birth": batch.records.people.birth, "entry": batch.rules.entry, "invalid": batch.records.faults.invalid}
    facts |= {"eligible": batch.rules.covariates.entry, "exclusion": exclusions(batch)}
    return named(batch, np.arange(batch.size)).hstack(pl.DataFrame(facts))


def _stretches(batch: Batch, outcome: str | None, splits: Sequence[Split]) -> Iterator[pl.DataFrame]:
    for rule, own, spans, _ in booked_time(batch, outcome):
        for pieces in own.pieces(spans, splits) if rule not in (RECORDED, REPEATED) else ():
            key = named(own, pieces[PERSON].to_numpy()).with_columns(
                outcome=pl.lit(outcome, pl.String), rule=pl.lit(rule)
            )
            yield _rejoined(pieces).with_columns(key.to_struct(KEY)).filter(pl.col(START).is_not_null())


def _rejoined(pieces: pl.DataFrame) -> pl.DataFrame:
    """Of touching pieces that differ in nothing, the last takes the start of the first. The others get none."""
    same = pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in _labels(pieces))
    continues = (same & (pl.col(START) == pl.col(STOP).shift()) & (pl.col("events").shift() == 0)).fill_null(False)
    start = pl.when(~continues).then(START).forward_fill()
    return pieces.with_columns(pl.when(~continues.shift(-1, fill_value=False)).then(start).alias(START))


def _labels(pieces: pl.DataFrame) -> list[str]:
    return [name for name in pieces.columns if name not in (START, STOP, "events")]


def _records(batch: Batch, outcome: str) -> Iterator[pl.DataFrame]:
    """A row for each record as it was read, and again for each further membership that holds it."""
    for rule, own, records in booked_records(batch, outcome):
        rows = np.repeat(np.arange(len(records.person)), records.count * (rule not in (RECORDED, REPEATED)))
        yield named(own, records.person[rows]).with_columns(
            at=records.at[rows], rule=pl.lit(rule), outcome=pl.lit(outcome)
        )
