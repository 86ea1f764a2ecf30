"""What every analysis shares: its keys, and its two steps of tallying and estimating."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import polars as pl
from pydantic import Field, model_validator

from persontime.analyses.contributions import CELLS, Contributions, PartsJob, Tables, at_risk
from persontime.analyses.findings import Findings
from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import TICKS, Tallies, Totals
from persontime.errors import StudyError, did_you_mean
from persontime.sources import names_in
from persontime.study.mistakes import KeyMistake
from persontime.study.records import SomeNames
from persontime.study.section import Names, Per, Section
from persontime.tables.shape import Shape
from persontime.tables.table import ResultTable
from persontime.units import Unit, per_person_time

# The working columns of analyses, and what Polars takes for a pattern of columns.
_RESERVED = re.compile(
    r"_(at_risk|cell|competing|copies|entered|events|everyone|group|left|lost|new|paused|planned|row|time|weight)"
    r"|_variance|_influences|_weighted_ticks|_(ended_)?in_gap|_competing_soon|_fitted|_square\d|\*|\^.*\$"
)


class Analysis(Section):
    """The keys of every analysis. `key_path`, in its methods, is its section as messages name it: `[analyses.NAME]`."""

    # The shapes of its tables. No split may be named like one of their columns, unless that is absent in this kind.
    shapes: ClassVar[tuple[Shape, ...]] = ()
    absent_columns: ClassVar[tuple[str, ...]] = ()
    # Whether sums are all that it needs, so that it can run on `[cells]`.
    runs_on_cells: ClassVar[bool] = False
    # The topics of the notes on the data that do not concern it.
    irrelevant_notes: ClassVar[tuple[str, ...]] = ("paused_at_entry", "never_unpaused")
    # Whether it compares each person only with themselves.
    within_persons: ClassVar[bool] = False

    if TYPE_CHECKING:
        kind: str

    outcome: SomeNames | None = None
    """The outcomes to analyze. By default, all."""
    by: Names = []
    """Columns of the persons table, covariates, scales, exposures and states. There is a result for each
    combination of their levels."""
    where: str | None = None
    """A SQL condition on the splits. Only time in which it is true is analyzed."""
    unit: Unit = "years"
    """The unit of time in the results."""
    per: Per = 1000
    """Rates are per this much person-time."""
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95
    """The confidence level of the limits."""

    @model_validator(mode="after")
    def _split_once_by_each(self) -> Self:
        for name in self.by:
            if self.by.count(name) > 1:
                raise KeyMistake("by", f'names "{name}" twice. Remove one.')
        return self

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        """For each key of this kind that names splits, those names."""
        return {}

    def wanted_splits(self, key_path: str) -> dict[str, str]:
        """Every split that it uses, with the key path that names it."""
        keys = {"by": self.by, **self.own_splits()}
        shown = [name for names in keys.values() for name in names]
        columns = {column for shape in self.shapes for column in shape.roles} - {*self.absent_columns}
        for name in shown:
            if name in ("outcome", "events", "persons", *columns) or name in [f"{n}_label" for n in shown]:
                raise StudyError(
                    f'{key_path}: the split "{name}" has the name of a column of the results. '
                    f'Rename it; for a column, add my_{name} = "{name}" under [persons.derive] or [cells.derive].'
                )
        keys["where"] = names_in(self.where, f"{key_path} where") if self.where else []
        return refuse_reserved({name: f"{key_path} {key}" for key, names in keys.items() for name in names})

    def weight_names(self) -> Sequence[str]:
        """The weights that it uses."""
        return ()

    def for_members(self) -> Self:
        """The analysis as it is run where a person can be several members: by default with robust limits, if it can."""
        return self

    @property
    def is_robust_for_members(self) -> bool:
        """Whether its limits then allow for that."""
        return getattr(self, "ci_method", None) == "robust"

    def job(self, cohort: Cohort, key_path: str) -> Job:
        """What to tally in each batch. By default, each outcome's time at risk by all the splits named."""
        splits = cohort.named([*self.by, *(name for names in self.own_splits().values() for name in names)])
        return partial(
            tally_outcomes,
            dict.fromkeys(self.outcomes(cohort, key_path), False),
            splits,
            self.condition(cohort, key_path),
        )

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        """The findings, from the sums of the job's tallies."""
        raise NotImplementedError

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        """What each person adds to its tables. Under `[disclosure]`, counts that this does not explain are withheld."""
        return Contributions([self.time_at_risk(cohort, key_path, self.by)])

    def time_at_risk(
        self, cohort: Cohort, key_path: str, by: Iterable[str], part: str = CELLS, only: Sequence[Where] = ()
    ) -> PartsJob:
        """The job that gives each person's time at risk by some splits, where further conditions hold."""
        where = [self.condition(cohort, key_path), *only]
        return partial(at_risk, part, self.outcomes(cohort, key_path), cohort.named(by), where)

    def outcomes(self, cohort: Cohort, key_path: str) -> list[str]:
        """The outcomes that it is about."""
        if not cohort.outcomes:
            raise StudyError(f'{key_path}: the study has no outcome to count. Add one: [outcomes.NAME] at = "COLUMN".')
        for name in (chosen := cohort.chosen_outcomes(self.outcome)):
            if name not in cohort.outcomes:
                raise StudyError(
                    f'{key_path} outcome: there is no outcome "{name}". {did_you_mean(name, cohort.outcomes)}'
                )
        return chosen

    def condition(self, cohort: Cohort, key_path: str) -> Where | None:
        """Its `where`."""
        return cohort.where(self.where, f"{key_path} where")

    def timed(self, cells: pl.DataFrame, cohort: Cohort) -> pl.DataFrame:
        """Cells with a column `person_time`, in its unit."""
        return cells.with_columns(person_time=cohort.timeline.person_time(pl.col(TICKS), self.unit))

    def table(self, frame: pl.DataFrame, shape: Shape, caption: str, by: Iterable[str] | None = None) -> ResultTable:
        """A table in its units."""
        return ResultTable(
            frame, shape, caption, tuple(self.by if by is None else by), self.unit, self.per, self.confidence
        )

    @property
    def rate_unit(self) -> str:
        """Such as "per 1,000 person-years"."""
        return per_person_time(self.per, self.unit)

    @property
    def limits(self) -> str:
        """Such as "95% confidence limits"."""
        return f"{self.confidence * 100:.10g}% confidence limits"


class RobustByChoice(Analysis):
    """An analysis whose `ci_method` can be `robust`."""

    def for_members(self) -> Self:
        return self if getattr(self, "ci_method", None) else self.model_copy(update={"ci_method": "robust"})


def refuse_reserved(wanted: dict[str, str]) -> dict[str, str]:
    """Splits with the key paths that name them, unless one is named like a working column."""
    for name, key_path in wanted.items():
        if _RESERVED.fullmatch(name):
            raise StudyError(f'{key_path}: the name "{name}" is reserved. Rename it, with derive for a column.')
    return wanted


def tally_outcomes(robust: Mapping[str, bool], splits: Sequence[Split], where: Where | None, batch: Batch) -> Tallies:
    """A tally for each outcome that `robust` names, with the sums for a robust variance where it is true."""
    return {outcome: batch.tally_outcome(outcome, splits, where, robust=wanted) for outcome, wanted in robust.items()}


def repeats(cohort: Cohort, outcome: str) -> bool:
    """Whether one person can have several events of an outcome."""
    section = cohort.design.outcomes.get(outcome)
    return section is not None and (section.repeat or section.same_day == "each")


def ci_methods(chosen: str | None, cohort: Cohort, outcome: str) -> tuple[str, ...]:
    """The methods whose widest limits are given. Robust limits alone are too narrow when events are few."""
    return (chosen,) if chosen else ("exact", "robust") if repeats(cohort, outcome) else ("exact",)


def robust_outcomes(chosen: str | None, cohort: Cohort) -> list[str]:
    """The outcomes whose limits use a variance by person."""
    return [outcome for outcome in cohort.outcomes if "robust" in ci_methods(chosen, cohort, outcome)]


def stacked(frames: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """The tables of several outcomes as one, with a first column `outcome`."""
    named = (
        frame.select(pl.repeat(name, pl.len(), dtype=pl.String).alias("outcome"), *frame.get_columns())
        for name, frame in frames.items()
    )
    return pl.concat(named, how="vertical_relaxed")
