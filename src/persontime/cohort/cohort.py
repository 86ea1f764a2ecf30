"""What persons and tabulated cells have in common, once they are opened and ready to be swept."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, NoReturn

import polars as pl

from persontime.cohort.batch import Job, Where
from persontime.cohort.loading.inputs import PERSONS
from persontime.cohort.plan import Plan
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import WORKING_COLUMNS, Tallies, Totals, add_all
from persontime.cohort.weights import Weight
from persontime.errors import StudyError, did_you_mean
from persontime.notes import Note
from persontime.sources import Reader, SourceTable, names_in


class SplitUse(NamedTuple):
    """The splits that an analysis shows, each with its key path, and its condition."""

    shown: Mapping[str, str]
    where: Where | None
    # Whether it compares each person only with themselves.
    within_persons: bool = False


class Accounts(NamedTuple):
    """What the first sweep gives: a job's totals, the ledger, and the notes on the data."""

    totals: Totals
    ledger: pl.DataFrame
    notes: list[Note]
    # What each step of the `[events]` sections kept, if the study has any.
    definitions: pl.DataFrame | None = None
    # The persons at each step of the draw, in a matched cohort.
    matching: pl.DataFrame | None = None


class Cohort(ABC):
    """What analyses are given: the design, its splits, and a way to run a job on every batch."""

    # Whether its rows are sums. Then a batch can only be a `Countable`.
    tabulated: ClassVar[bool]

    def __init__(self, plan: Plan, reader: Reader, table: SourceTable, splits: dict[str, Split]) -> None:
        self.plan, self.design, self.timeline = plan, plan.design, plan.timeline
        self.reader, self.table, self.splits = reader, table, splits
        # The weights that analyses can name, once they are fitted.
        self.weights: dict[str, Weight] = {}
        # The design before `for_each` made many outcomes of a section, and the outcomes of each such section.
        self.as_written, self.outcomes_of = self.design, dict[str, list[str]]()

    @abstractmethod
    def stream(self, job: Job) -> Iterator[Tallies]:
        """A job's tallies, batch by batch."""

    @abstractmethod
    def account(self, job: Job, uses: Sequence[SplitUse]) -> Accounts:
        """Sweeps a job together with the ledger and the checks of the data. The analyses have these uses of splits."""

    @abstractmethod
    def close(self) -> None:
        """Lets go of the rows, in memory, on disk or on a cluster."""

    def require_persons(self, what: str) -> None:
        """Refuses something that cannot be had from sums."""
        if self.tabulated:
            refuse_for_cells(what)

    @property
    def has_members(self) -> bool:
        """Whether a person can be followed more than once, as several members."""
        return self.design.population.membership is not None

    @property
    def set_sizes(self) -> Mapping[int, int]:
        """In a matched cohort, how many sets have each number of comparators."""
        return {}

    @property
    def workers(self) -> int:
        """How many threads an analysis may run."""
        return 1

    @property
    def spare_bytes(self) -> int:
        """The memory in which a job may keep what it made of its batches. It has none in another process."""
        return 0

    def levels(self, name: str) -> list[Any] | None:
        """All the levels of a split, where they are known without a sweep."""
        return None

    @property
    def outcomes(self) -> list[str]:
        """The names of the outcomes."""
        return list(self.design.outcomes)

    def chosen_outcomes(self, names: Sequence[str] | None) -> list[str]:
        """The outcomes that some names stand for, each once. By default, all."""
        each = (outcome for name in names or () for outcome in self.outcomes_of.get(name, [name]))
        return list(dict.fromkeys(each)) if names else self.outcomes

    def named(self, names: Iterable[str]) -> tuple[Split, ...]:
        """The splits with these names, each once."""
        return tuple(self.splits[name] for name in dict.fromkeys(names))

    def where(self, sql: str | None, key_path: str) -> Where | None:
        """A SQL condition on splits."""
        if sql is None:
            return None
        from persontime.cohort.conditions import where_of

        return where_of(sql, self.named(names_in(sql, key_path)), key_path)

    def sweep(self, job: Job) -> Totals:
        """The sum of a job's tallies over all persons."""
        return add_all(self.stream(job))

    def arranged(self, frame: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
        """Rows in reading order by these splits, which come first, each band with its label. Ties keep their order."""
        keys: list[pl.Expr] = []
        ranks: list[pl.Expr] = []
        for split in self.named(by):
            levels = split.in_order(frame[split.name].unique().to_list())
            ranks.append(recoded(split, levels, pl.Series(range(len(levels)), dtype=pl.Int64)))
            keys.append(pl.col(split.name))
            if split.labeled:
                labels = pl.Series([split.label(level) for level in levels], dtype=pl.String)
                keys.append(recoded(split, levels, labels).alias(f"{split.name}_label"))
        frame = frame.sort(ranks, maintain_order=True) if ranks else frame
        return frame.select(*keys, *(frame.drop(by).get_columns()))


def recoded(split: Split, levels: Sequence[Any], values: pl.Series) -> pl.Expr:
    """The value that goes with each row's level."""
    return pl.col(split.name).replace_strict(pl.Series(levels, dtype=split.dtype), values, return_dtype=values.dtype)


def columns_among(wanted: Mapping[str, str], declared: list[str], table: SourceTable, section: str) -> list[str]:
    """The wanted splits that no section declares, which must be columns of the table."""
    headers = {column.strip().casefold() for column in table.columns}
    for name, key_path in wanted.items():
        if name in WORKING_COLUMNS:
            raise StudyError(
                f'{key_path}: the name "{name}" is reserved. Rename it, in [{section}.derive] for a column.'
            )
        if name not in declared and name.strip().casefold() not in headers:
            kinds = "scale, exposure or column" if section == PERSONS else "column"
            raise StudyError(
                f'{key_path}: "{name}" is no {kinds} of {table.name}. {did_you_mean(name, [*declared, *table.columns])}'
            )
    return [name for name in wanted if name not in declared]


def refuse_for_cells(what: str) -> NoReturn:
    """Says that something cannot be had from tabulated data."""
    raise StudyError(
        f"{what} needs the follow-up of each person, and [cells] holds only sums. "
        "Use [persons] with a row for each person, or leave this out."
    )
