"""A population with lists of cases over it, standing in for persons."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import polars as pl

from persontime.cohort.batch import Batch, Job
from persontime.cohort.cells import NO_TIME, plan_of_cells
from persontime.cohort.census.batch import CASE, UNMATCHED, CensusBatch, CensusOutcome
from persontime.cohort.census.cases import CaseList
from persontime.cohort.census.not_at_risk import shares_of
from persontime.cohort.census.population import Census
from persontime.cohort.cohort import Accounts, Cohort, SplitUse
from persontime.cohort.loading.fields import FOR_EACH, column_field
from persontime.cohort.loading.many_outcomes import outcome_names
from persontime.cohort.splits.split import ColumnSplit
from persontime.cohort.tallies import PERSON, TICKS, WORKING_COLUMNS, Tallies, add_all
from persontime.errors import StudyError, did_you_mean
from persontime.notes import Note
from persontime.sources import Reader
from persontime.sources.names import matching
from persontime.study.design import Design

# What everyone has, and not only the cases. A rate by it needs a population by it.
_OF_EVERYONE = re.compile(
    r"(?<![a-z])(sex|gender|age(?!n)|race|ethnic|region|area|county|district|municip|depriv|year|month|week)", re.I
)
_LEDGER = pl.Schema(
    {"outcome": pl.String, "rule": pl.String, "persons": pl.Int64, "person_time": pl.Float64}
    | {"events": pl.Int64, "persons_left": pl.Int64}
)


class CensusCohort(Cohort):
    """The cohort of a study with `[cells.cases.NAME]`. Its splits are columns of the population, or of the cases."""

    tabulated = True

    def __init__(self, design: Design, reader: Reader, wanted: Mapping[str, str]) -> None:
        assert design.cells
        section = design.cells
        super().__init__(plan_of_cells(design), reader, Census.open(section, reader), {})
        tables = {
            name: reader.open(cases, f"cells.cases.{name}").derive(cases.derive, f"cells.cases.{name}")
            for name, cases in section.cases.items()
        }
        ours = [*self.table.columns, *section.derive, *filter(None, [section.every])]
        theirs = [column for table in tables.values() for column in table.columns if column not in WORKING_COLUMNS]
        self._of_cases = [name for name in wanted if not matching(name, ours) and matching(name, theirs)]
        columns = {name: key_path for name, key_path in wanted.items() if name not in self._of_cases}
        for group in ("cases", "not_at_risk"):
            for name, source in getattr(section, group).items():
                columns |= dict.fromkeys(source.match, f"[cells.{group}.{name}] match")
        self._census = census = Census.read(section, reader, columns)
        self.splits |= {name: ColumnSplit(name, census.cells.schema[column_field(name)]) for name in columns}
        readers = Counter(table.name for table in tables.values())
        self._lists = [
            CaseList(name, cases, table, census, self._of_cases, bool(design.disclosure) and readers[table.name] > 1)
            for (name, cases), table in zip(section.cases.items(), tables.values(), strict=True)
        ]
        counts = self._counts()
        self.splits |= {name: ColumnSplit(name, counts.schema[column_field(name)]) for name in self._of_cases}
        self._shares = {name: shares_of(census.cells, name, each, self) for name, each in section.not_at_risk.items()}
        self._outcomes: dict[str, CensusOutcome] = {}
        for cases in self._lists:
            self._add_outcomes(cases, counts.filter(section=cases.name))
        for name, shares in section.not_at_risk.items():
            for outcome in set(shares.outcomes or ()) - {*self._outcomes, *section.cases}:
                fix = did_you_mean(outcome, dict.fromkeys([*section.cases, *self._outcomes]))
                raise StudyError(f'[cells.not_at_risk.{name}] outcomes: there is no outcome "{outcome}". {fix}')

    @property
    def outcomes(self) -> list[str]:
        return list(self._outcomes)

    def stream(self, job: Job) -> Iterator[Tallies]:
        # An analysis that runs on cells asks of a batch only what a `Countable` gives.
        yield job(cast(Batch, CensusBatch(self._census, self._outcomes)))

    def account(self, job: Job, uses: Sequence[SplitUse]) -> Accounts:
        notes = [*self._census.notes, *(note for cases in self._lists for note in cases.notes())]
        notes += [*self._on_splits_of_cases(uses), *self._on_shares_of_all()]
        batch = CensusBatch(self._census, self._outcomes)
        totals = add_all([job(cast(Batch, batch))])
        ledger = pl.DataFrame(
            [row for name in self._outcomes for row in self._ledger(name, batch)], _LEDGER, orient="row"
        )
        ledger = ledger.with_columns(self.timeline.person_time(pl.col("person_time"), self.timeline.unit))
        return Accounts(totals, ledger, [*notes, *batch.notes, *[NO_TIME] * self._census.cells.is_empty()])

    def close(self) -> None:
        self._lists = []

    def levels(self, name: str) -> list[Any] | None:
        return None if name in self._of_cases else self._census.cells[column_field(name)].unique().to_list()

    def _counts(self) -> pl.DataFrame:
        """The counts of all sections. Those that read the same line of one table have the same `case`."""
        frames = []
        for cases in self._lists:
            source = cases.source
            # A database numbers only the rows that it is asked for.
            filtered = source.where if source.table or source.query else None
            table = repr((cases.table.name, source.stack, filtered)) if cases.each_line else cases.name
            own = pl.col(FOR_EACH).cast(pl.String) if source.for_each is not None else pl.lit(None, pl.String)
            frames.append(cases.counts.with_columns(section=pl.lit(cases.name), table=pl.lit(table), for_each=own))
        counts = pl.concat(frames, how="diagonal_relaxed")
        untyped = (pl.col(name).cast(pl.String) for name, dtype in counts.schema.items() if dtype == pl.Null)
        return counts.with_columns(
            *untyped, (pl.struct("table", "row", "events").rank("dense") - 1).cast(pl.Int64).alias(CASE)
        )

    def _add_outcomes(self, cases: CaseList, counts: pl.DataFrame) -> None:
        names: Mapping[str, str | None] = {cases.name: None}
        if cases.source.for_each is not None:
            names = outcome_names(cases.name, cases.values, self._census.section.cases, cases.section)
        fields = {name: column_field(name) for name in self._of_cases}
        # A list with no case still has the whole population, under an empty level.
        levels = {
            name: counts[field].unique() if counts.height else counts[field].clear(1) for name, field in fields.items()
        }
        made = []
        for name, value in names.items():
            own = counts.filter(pl.col(FOR_EACH).eq_missing(pl.lit(value, pl.String)))
            steps = self._steps(name, cases, own)
            own = own.select(PERSON, CASE, "events", *fields.values())
            made.append((name, CensusOutcome(own, levels, steps)))
            if len(steps) > 1:
                made.append((f"{name}_uncorrected", CensusOutcome(own, levels, {"recorded": steps["recorded"]})))
        for name, outcome in made:
            if name in self._outcomes:
                raise StudyError(f'[{cases.section}]: makes a second outcome named "{name}". Rename a section.')
            self._outcomes[name] = outcome
        self.outcomes_of[cases.name] = [name for name, _ in made]

    def _steps(self, outcome: str, cases: CaseList, counts: pl.DataFrame) -> dict[str, pl.DataFrame]:
        cells = self._census.cells
        left, persons = pl.repeat(1.0, cells.height, eager=True), pl.col("persons")
        steps = {"recorded": cells.select(TICKS, persons.round().cast(pl.Int64))}
        for name, source in self._census.section.not_at_risk.items():
            if not source.outcomes or {cases.name, outcome} & {*source.outcomes}:
                left = left * (1 - self._shares[name])
                ticks = (pl.col(TICKS).cast(pl.Float64) * left).round().cast(pl.Int128).clip(upper_bound=pl.col(TICKS))
                ticks = pl.when(left == 1).then(TICKS).otherwise(ticks).alias(TICKS)
                step = steps[f"not_at_risk.{name}"] = cells.select(ticks, (persons * left).round().cast(pl.Int64))
                if (lost := counts.join(cells.filter(step[TICKS] == 0), on=PERSON, how="semi")).height:
                    raise StudyError(
                        f"[cells.not_at_risk.{name}] share: leaves nobody at risk in the row of the case at "
                        f"{cases.table.locate(lost['row'][0])}. Correct the share, or leave the case out with where."
                    )
        return steps

    def _ledger(self, name: str, batch: CensusBatch) -> Iterator[tuple[Any, ...]]:
        counts, left = self._outcomes[name].counts, batch.totals(name)
        ticks, persons = left["recorded"]
        yield name, "recorded", persons, float(ticks), counts["events"].sum(), persons
        if unmatched := counts.filter(pl.col(PERSON).is_null())["events"].sum():
            yield name, UNMATCHED, 0, 0.0, unmatched, None
        for rule, (ticks, persons) in batch.removed(name).items():
            yield name, rule, persons, float(ticks), 0, left[rule][1]
        events, ticks, persons = next(batch.tally_outcome(name, ()).frame.iter_rows(), (0, 0, persons))
        yield name, "at_risk", persons, float(ticks), events, persons

    def _on_shares_of_all(self) -> Iterator[Note]:
        several = len(self._lists) > 1 or any(cases.source.for_each is not None for cases in self._lists)
        for name in (
            name for name, shares in self._census.section.not_at_risk.items() if several and not shares.outcomes
        ):
            said = f"[cells.not_at_risk.{name}] is taken out of the population of every outcome."
            yield Note.of("census", f"{said} Name those that it is meant for in outcomes.", warning=True)

    def _on_splits_of_cases(self, uses: Sequence[SplitUse]) -> Iterator[Note]:
        for shown in (use.shown for use in uses):
            for name in self._of_cases:
                if name in shown and not shown[name].endswith("] by"):
                    raise StudyError(
                        f'{shown[name]}: needs the population of each level, but "{name}" is a column of the cases, '
                        f"and not of {self.table.name}. Name a column of the population, or put it in by."
                    )
        for name in self._of_cases:
            said = f'Only the cases have "{name}", so each of its levels is counted over the whole population.'
            if risky := bool(_OF_EVERYONE.search(name)):
                said += f" These are not the rates of each {name}. For those, {self.table.name} needs the column too."
            yield Note.of("census", said, warning=risky)
