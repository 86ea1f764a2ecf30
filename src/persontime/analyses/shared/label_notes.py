"""Warns of labels that name nothing, which are mostly misspelled."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import polars as pl

from persontime.cohort.cohort import Cohort
from persontime.errors import did_you_mean
from persontime.notes import Note
from persontime.tables.table import ResultTable


def notes_on_labels(cohort: Cohort, tables: Mapping[str, ResultTable]) -> Iterator[Note]:
    """A label must name a section, a split or a column, and that of a level must be in some table."""
    study = cohort.as_written
    if not (study.labels or study.level_labels):
        return
    written = study.model_dump(exclude={"labels", "level_labels"}, warnings=False)
    names = {*_keys(written), *tables, *cohort.splits, *cohort.outcomes, *cohort.table.columns}
    for key, labels in (("labels", study.labels), ("level_labels", study.level_labels)):
        for name in (name for name in labels if name not in names):
            advice = did_you_mean(name, sorted({*cohort.splits, *cohort.outcomes}))
            yield Note.of("label", f"[{key}] {name}: nothing has that name. {advice}".strip(), warning=True)
    shown, analyses = set(_texts(tables.values())), written.get("analyses", {}).values()
    grouping = {name for table in tables.values() for name in table.by} | shown
    # A level that an analysis leaves out is still named in its findings.
    wheres = " ".join(keys.get("where") or "" for keys in analyses)
    shown |= set(re.findall("'([^']*)'", wheres))
    exposures = {keys.get("exposure") for keys in analyses}
    for split in (split for split in study.level_labels if split in grouping | exposures):
        if unused := [f'"{level}"' for level in study.level_labels[split] if level not in shown]:
            said = f"[level_labels] {split}: no table has the level {' or '.join(unused)}."
            yield Note.of("label", said, " Write a level as the tables do.")


def _keys(part: Any) -> Iterator[str]:
    for key, value in part.items() if isinstance(part, dict) else ():
        yield from (key, *_keys(value))


def _texts(tables: Iterable[ResultTable]) -> Iterator[str]:
    for table in (table for table in tables if not table.individual):
        for column in table.frame:
            if not table.is_amount(column.name) and not column.dtype.is_nested() and column.dtype != pl.Duration:
                yield from (text.removesuffix(".0") for text in column.drop_nulls().unique().cast(pl.String))
