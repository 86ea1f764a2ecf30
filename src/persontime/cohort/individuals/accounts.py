"""The ledger of single persons: the rule that took each stretch of their time, and each of their records."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch
from persontime.cohort.individuals.evidence import covariate_records, defining_records, exclusions
from persontime.cohort.ledger.booking import RECORDED, booked_records, booked_time
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON, START, STOP, Tallies, Tally
from persontime.engine.arrays import Mask

# A stretch's own columns go in one struct, as the splits beside it may have any name.
KEY = PERSON


def gather_accounts(ids: Sequence[str], splits: Sequence[Split], batch: Batch) -> Tallies:
    """The tables that explain those in a batch who have these ids. Times are ticks."""
    chosen = batch.ids.cast(pl.String).is_in(ids).fill_null(False).to_numpy()
    if not chosen.any():
        return {}
    facts: dict[str, object]
    facts = {"birth": batch.records.people.birth, "entry": batch.rules.entry, "invalid": batch.records.faults.invalid}
    facts |= {"eligible": batch.rules.covariates.entry, "exclusion": exclusions(batch)}
    frames = {
        "covariates": list(covariate_records(batch, chosen)),
        "definitions": list(defining_records(batch, chosen)),
        "persons": [pl.DataFrame({"id": batch.ids, **facts}).filter(chosen)],
        "stretches": [part for outcome in batch.plan.ledgers for part in _stretches(batch, chosen, outcome, splits)],
        "records": [part for outcome in batch.plan.design.outcomes for part in _records(batch, chosen, outcome)],
    }
    return {name: Tally(None, pl.concat(parts)) for name, parts in frames.items() if parts}


def _stretches(batch: Batch, chosen: Mask, outcome: str | None, splits: Sequence[Split]) -> Iterator[pl.DataFrame]:
    for rule, spans in list(booked_time(batch, outcome))[1:]:
        for pieces in batch.pieces(spans.where(chosen[spans.person]), splits):
            key = pl.struct(id=batch.ids.gather(pieces[PERSON]), outcome=pl.lit(outcome, pl.String), rule=pl.lit(rule))
            yield _rejoined(pieces).with_columns(key.alias(KEY)).filter(pl.col(START).is_not_null())


def _rejoined(pieces: pl.DataFrame) -> pl.DataFrame:
    """Of touching pieces that differ in nothing, the last takes the start of the first. The others get none."""
    same = pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in _labels(pieces))
    continues = (same & (pl.col(START) == pl.col(STOP).shift()) & (pl.col("events").shift() == 0)).fill_null(False)
    start = pl.when(~continues).then(START).forward_fill()
    return pieces.with_columns(pl.when(~continues.shift(-1, fill_value=False)).then(start).alias(START))


def _labels(pieces: pl.DataFrame) -> list[str]:
    return [name for name in pieces.columns if name not in (START, STOP, "events")]


def _records(batch: Batch, chosen: Mask, outcome: str) -> Iterator[pl.DataFrame]:
    """A row for each record as it was read."""
    for rule, records in booked_records(batch, outcome):
        rows = np.repeat(np.arange(len(records.person)), records.count * chosen[records.person] * (rule != RECORDED))
        frame = pl.DataFrame({"id": batch.ids.gather(records.person[rows]), "at": records.at[rows]})
        yield frame.with_columns(rule=pl.lit(rule), outcome=pl.lit(outcome))
