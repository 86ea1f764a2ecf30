"""A study's persons, opened and ready to be swept."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import polars as pl

from persontime.cohort.batch import Where
from persontime.cohort.execution import FAULTS, LINKS, Job
from persontime.cohort.executors import executor_for
from persontime.cohort.faults import judge_faults, judge_links
from persontime.cohort.inputs import PERSONS, Input, Inputs
from persontime.cohort.plan import Plan
from persontime.cohort.resources import Resources
from persontime.cohort.splits.catalog import declared_splits, make_split
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import WORKING_COLUMNS, Tallies, Totals, add_all
from persontime.cohort.timeline import Timeline
from persontime.errors import StudyError, did_you_mean
from persontime.notes import Note
from persontime.sources import Reader, Table, names_in
from persontime.study.design import Design


class Cohort:
    """What analyses are given: the design, its splits, and a way to run a job on every batch."""

    def __init__(self, design: Design, reader: Reader, wanted: Mapping[str, str], resources: Resources) -> None:
        """`wanted` names the splits that will be used, each with the place in the study that asks for it."""
        assert design.persons
        _refuse_a_missing_start(design)
        self.design, self.reader = design, reader
        self.table = reader.open(design.persons, PERSONS).derive(design.persons.derive, "persons.derive")
        columns = _columns_among(wanted, declared_splits(design), self.table)
        self.inputs = Inputs.open(design, reader, self.table, columns)
        times = {read.schema[name] for read in self.inputs for name in read.fields if read.fields[name].role == "time"}
        self.timeline = Timeline.of(design.time, timestamps=any(dtype == pl.Datetime for dtype in times))
        self.plan = Plan(design, self.timeline)
        self.splits = {name: make_split(name, self.plan, self.inputs) for name in [*declared_splits(design), *columns]}
        self.notes = _notes_on_timestamps(self.timeline, self.inputs) + _notes_on_where(self.inputs.persons)
        self._executor = executor_for(self.plan, self.inputs, resources)

    @property
    def outcomes(self) -> list[str]:
        """The names of the outcomes."""
        return list(self.design.outcomes)

    def named(self, names: Iterable[str]) -> tuple[Split, ...]:
        """The splits with these names, each once."""
        return tuple(self.splits[name] for name in dict.fromkeys(names))

    def where(self, sql: str | None, place: str) -> Where | None:
        """A SQL condition on splits."""
        if sql is None:
            return None
        from persontime.cohort.conditions import where_of

        return where_of(sql, self.named(names_in(sql, place)), place)

    def stream(self, job: Job) -> Iterator[Tallies]:
        """A job's tallies, batch by batch. Impossible records raise an error only after the last one."""
        checks: list[Tallies] = []
        for tallies in self._executor.stream(job):
            checks.append({name: tallies[name] for name in (FAULTS, LINKS) if name in tallies})
            if own := {name: tally for name, tally in tallies.items() if name not in (FAULTS, LINKS)}:
                yield own
        found = add_all(checks)
        self.unknown: dict[str, int] = dict(found[LINKS].select("section", "unknown").iter_rows())
        notes = judge_links(found[LINKS], self.inputs)
        notes += judge_faults(found[FAULTS], self.design, self.inputs, self.timeline)
        self.notes = list(dict.fromkeys([*self.notes, *notes]))

    def sweep(self, job: Job) -> Totals:
        """The sum of a job's tallies over all persons."""
        return add_all(self.stream(job))

    def close(self) -> None:
        """Lets go of the rows, in memory, on disk or on a cluster."""
        self._executor.close()

    def arranged(self, frame: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
        """Rows in reading order by these splits, which come first, each band with its label. Ties keep their order."""
        keys: list[pl.Expr] = []
        ranks: list[pl.Expr] = []
        for split in self.named(by):
            levels = split.in_order(frame[split.name].unique().to_list())
            ranks.append(recoded(split, levels, pl.Series(range(len(levels)), dtype=pl.Int64)))
            keys.append(pl.col(split.name))
            if split.banded:
                labels = pl.Series([split.label(level) for level in levels], dtype=pl.String)
                keys.append(recoded(split, levels, labels).alias(f"{split.name}_label"))
        frame = frame.sort(ranks, maintain_order=True) if ranks else frame
        return frame.select(*keys, *(frame.drop(by).get_columns()))


def recoded(split: Split, levels: Sequence[Any], values: pl.Series) -> pl.Expr:
    """The value that goes with each row's level."""
    return pl.col(split.name).replace_strict(pl.Series(levels, dtype=split.dtype), values, return_dtype=values.dtype)


def _columns_among(wanted: Mapping[str, str], declared: list[str], table: Table) -> list[str]:
    headers = {column.strip().casefold() for column in table.columns}
    for name, place in wanted.items():
        if name in WORKING_COLUMNS:
            raise StudyError(f'{place}: the name "{name}" is reserved. Rename it, in [persons.derive] for a column.')
        if name not in declared and name.strip().casefold() not in headers:
            raise StudyError(
                f'{place}: "{name}" is no scale, exposure or column of {table.name}. '
                f"{did_you_mean(name, [*declared, *table.columns])}"
            )
    return [name for name in wanted if name not in declared]


def _refuse_a_missing_start(design: Design) -> None:
    assert design.persons
    if not (design.persons.entry or design.observation or design.time.start is not None):
        raise StudyError(
            "[persons] entry: the study does not say when follow-up starts. Name the column in entry, "
            "or add an [observation] table, or a start under [time]."
        )


def _notes_on_where(persons: Input) -> list[Note]:
    """These persons are dropped as the table is read, so the ledger never sees them."""
    source = persons.source
    if source.where is None:
        return []
    kept, everyone = (
        persons.table.count(each, PERSONS) for each in (source, source.model_copy(update={"where": None}))
    )
    said = f"Persons left out beforehand by [persons] where, as they do not meet {source.where}: "
    return [Note.of("persons_where", said, everyone - kept, ".")] if kept < everyone else []


def _notes_on_timestamps(timeline: Timeline, inputs: Inputs) -> list[Note]:
    times = [(read, name) for read in inputs for name, field in read.fields.items() if field.role == "time"]
    if timeline.inclusive and any(read.schema[name] == pl.Datetime for read, name in times):
        return [Note.of("timestamps", 'Counting is "inclusive", so timestamps were cut to their dates.')]
    if timeline.kind != "timestamps":
        return []
    dates = (
        read.table.some(read.rows.select(name).drop_nulls(), 1) for read, name in times if read.schema[name] == pl.Date
    )
    if type(timeline.settings.end) is not date and all(found.is_empty() for found in dates):
        return []
    said = 'Some times are dates and others timestamps. A date was taken as its midnight, and counting is "elapsed".'
    return [Note.of("timestamps", said, ' To count whole days, set counting = "inclusive" under [time].')]
