"""The records behind single persons' covariates and defined events. Times are ticks."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch
from persontime.engine.arrays import NEVER, Ints, zeros

_NO_TEXT = pl.lit(None, pl.String)


def named(batch: Batch, person: Ints) -> pl.DataFrame:
    """The `id` of some of a batch, and which `member` of their person each is: from 1, or 0 for a person."""
    member = batch.members.earlier[person] + 1 if batch.members else zeros(len(person))
    return pl.DataFrame({"id": batch.ids.gather(person), "member": member})


def exclusions(batch: Batch) -> pl.Series:
    """The first exclusion that is true of each person."""
    covariates = batch.rules.covariates
    each = (pl.when(covariates.excluded(name)).then(pl.lit(name)) for name in batch.plan.design.exclude)
    return pl.select(pl.coalesce(*each, pl.repeat(None, batch.size, dtype=pl.String))).to_series()


def covariate_records(batch: Batch) -> Iterator[pl.DataFrame]:
    """For each covariate of those who enter, a row for each record behind it, or one row if there is none."""
    covariates = batch.rules.covariates
    entered = np.flatnonzero(covariates.entry < NEVER)
    for name, planned in batch.plan.covariates.items():
        rows = pl.DataFrame({"person": entered, "value": _as_text(covariates[name].gather(entered))})
        if (section := planned.read.section) in batch.records.moments:
            behind = covariates.records_behind(name)
            field = planned.read.value or planned.read.code
            recorded = _as_text(batch.records.rows[section].frame[field].gather(behind.row)) if field else _NO_TEXT
            records = pl.DataFrame({"person": behind.person, "at": behind.at}).with_columns(recorded=recorded)
            rows = rows.join(records, on="person", how="left")
        else:
            rows = rows.with_columns(at=pl.lit(None, pl.Int64), recorded=_NO_TEXT)
        columns = pl.lit(name).alias("covariate"), "value", pl.col("at").fill_null(NEVER), "recorded"
        yield named(batch, rows["person"].to_numpy()).hstack(rows.select(columns))


def defining_records(batch: Batch) -> Iterator[pl.DataFrame]:
    """For each event of each `[events]` section, a row for each record that made it."""
    definitions = batch.records.definitions
    for name, section in batch.plan.design.events.items():
        records, _, events = definitions[name]
        for ticks in [records.at, *([] if section.unless else definitions.confirming(name))]:
            yield named(batch, events.person).with_columns(
                definition=pl.lit(name), at=events.at, record=ticks[events.row]
            )


def _as_text(values: pl.Series) -> pl.Series:
    texts = values.cast(pl.String)
    return texts.str.strip_suffix(".0") if values.dtype.is_float() else texts
