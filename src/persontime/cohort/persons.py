"""A study's persons, opened and ready to be swept."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from datetime import date
from functools import cached_property, partial

import polars as pl

from persontime.cohort.batch import Batch, Job
from persontime.cohort.checks.definitions import competing_causes, definition_warnings
from persontime.cohort.checks.invalid_records import judge_faults, judge_links, plainly_linked
from persontime.cohort.checks.look_ahead import look_ahead_warnings
from persontime.cohort.checks.members import member_notes
from persontime.cohort.checks.remarks import remarks, tally_remarks
from persontime.cohort.checks.windows import window_warnings
from persontime.cohort.cohort import Accounts, Cohort, SplitUse, columns_among
from persontime.cohort.executors import executor_for
from persontime.cohort.executors.choice import Executor
from persontime.cohort.executors.disk import OnDisk
from persontime.cohort.executors.memory import InMemory
from persontime.cohort.executors.sweeping import FAULTS, LINKS, Unchecked
from persontime.cohort.ledger.steps import steps_table, tally_steps
from persontime.cohort.ledger.totals import ledger_table, tally_ledger
from persontime.cohort.loading.covariates import CovariatePlanner
from persontime.cohort.loading.inputs import PERSONS, Input, Inputs
from persontime.cohort.loading.many_outcomes import with_each_outcome
from persontime.cohort.members.matched import Draw, draw_sets
from persontime.cohort.members.membership import AfterEachEvent
from persontime.cohort.plan import Plan
from persontime.cohort.resources import Resources
from persontime.cohort.splits.catalog import declared_splits, make_split
from persontime.cohort.tallies import Tallies, Totals, add_all
from persontime.cohort.timeline import Timeline
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources.reader import Reader
from persontime.study.design import Design

_LEDGER, _REMARKS, _STEPS = "ledger", "remarks", "steps"


class PersonCohort(Cohort):
    """The cohort of a study with `[persons]`."""

    tabulated = False

    def __init__(
        self,
        design: Design,
        reader: Reader,
        wanted: Mapping[str, str],
        resources: Resources,
        like: Cohort | None = None,
    ) -> None:
        """`wanted` names the splits that will be used, each with the key path that asks for it.

        If it needs the same rows as a cohort that it is `like`, it borrows them.
        """
        assert design.persons
        _refuse_a_missing_start(design)
        table = reader.open(design.persons, PERSONS).derive(design.persons.derive, "persons.derive")
        as_written, (design, outcomes_of) = design, with_each_outcome(design, reader, table)
        covariates = CovariatePlanner(design, reader, table)
        declared = [*declared_splits(design), *covariates.names]
        wanted = {**wanted, **(design.population.matched.wanted_splits if design.population.matched else {})}
        columns = columns_among(wanted, declared, table, PERSONS)
        self.inputs = inputs = Inputs.open(design, reader, table, columns, covariates.fields)
        times = {read.schema[name] for read in inputs for name in read.fields if read.fields[name].role == "time"}
        timeline = Timeline.of(design.time, timestamps=any(dtype == pl.Datetime for dtype in times))
        plan = Plan(design, timeline, covariates.plan(inputs))
        splits = {name: make_split(name, plan, inputs) for name in [*declared, *columns]}
        super().__init__(plan, reader, table, splits)
        self.as_written, self.outcomes_of = as_written, outcomes_of
        self._notes = _notes_on_timestamps(plan.timeline, inputs) + _notes_on_where(inputs.persons)
        lender = like if isinstance(like, PersonCohort) and like.inputs.signature == inputs.signature else None
        self._resources, self._lender = resources, lender

    @cached_property
    def _executor(self) -> Executor:
        if self._lender:
            return self._lender._executor
        return executor_for(self.inputs, self._resources, self.reader.spool.held_bytes)

    def narrow_to(self, ids: Sequence[str]) -> None:
        """From here on, other persons' rows may be dropped as they are read. Call it before any sweep."""
        remote = self._resources.spark or any(read.table.remote for read in self.inputs)
        # Matching needs everyone, and so does the message about ids that are written in different ways.
        if not (self.design.population.matched or remote) and plainly_linked(self.inputs):
            self._executor = InMemory(self.inputs.of_persons(ids), self._resources)

    @property
    def workers(self) -> int:
        return self._resources.workers

    @property
    def spare_bytes(self) -> int:
        return self._resources.unused // 2 if isinstance(self._executor, InMemory | OnDisk) else 0

    @property
    def set_sizes(self) -> Mapping[int, int]:
        return self._draw.sizes if self._draw else {}

    def stream(self, job: Job, notes: list[Note] | None = None) -> Iterator[Tallies]:
        """Impossible records raise an error only after the last batch. What is noted on them is added to `notes`."""
        checks: list[Tallies] = []
        job = self._on_members(job)
        for tallies in self._executor.stream(
            self.plan.of_persons(), Unchecked(job) if self._draw and notes is None else job
        ):
            checks.append({name: tallies[name] for name in (FAULTS, LINKS) if name in tallies})
            if own := {name: tally for name, tally in tallies.items() if name not in (FAULTS, LINKS)}:
                yield own
        found = self._judged(add_all(checks))
        if notes is not None:
            notes += found

    def account(self, job: Job, uses: Sequence[SplitUse]) -> Accounts:
        totals = add_all(self._executor.stream(self.plan.of_persons(), self._on_members(partial(_with_accounts, job))))
        notes, draw, matched = self._judged(totals), self._draw, self.design.population.matched
        ledger = ledger_table(totals[_LEDGER], dict(totals[LINKS].select("section", "unknown").rows()), self.plan)
        notes += remarks(totals[_REMARKS], ledger, self.plan, self.inputs)
        notes += member_notes(self.design, draw.steps if draw else {}, ledger) if self.has_members else ()
        notes += [*definition_warnings(self.design), *competing_causes(self.as_written), *window_warnings(self, uses)]
        notes += look_ahead_warnings(
            self, self.inputs, [*uses, SplitUse(matched.wanted_splits if matched else {}, None)]
        )
        matching = pl.DataFrame({"step": list(draw.steps), "persons": list(draw.steps.values())}) if draw else None
        return Accounts(totals, ledger, notes, steps_table(totals[_STEPS], self.design), matching)

    @cached_property
    def _draw(self) -> Draw | None:
        if not self.design.population.matched:
            return None
        persons = copy(self)
        persons._draw, persons._executor = None, self._executor
        return draw_sets(persons, self.plan)

    def _on_members(self, job: Job) -> Job:
        """The job for a batch of persons, given one that is for members if the study has any."""
        if self.design.population.each_event:
            return partial(AfterEachEvent(self.plan).run, job)
        return partial(self._draw.sets.run, job) if self._draw else job

    def close(self) -> None:
        if not self._lender and "_executor" in vars(self):
            self._executor.close()

    def _judged(self, found: Totals) -> list[Note]:
        links = judge_links(found[LINKS], self.inputs)
        faults = judge_faults(found[FAULTS], self.design, self.inputs, self.timeline) if FAULTS in found else []
        return [*self._notes, *links, *faults]


def _with_accounts(job: Job, batch: Batch) -> Tallies:
    return {
        _LEDGER: tally_ledger(batch),
        _REMARKS: tally_remarks(batch),
        _STEPS: tally_steps(batch.source),
        **job(batch),
    }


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
    if timeline.step and any(read.schema[name] == pl.Datetime for read, name in times):
        return [Note.of("timestamps", 'Counting is "inclusive", so timestamps were cut to their dates.')]
    if timeline.kind != "timestamps":
        return []
    dates = (
        read.table.some(read.rows.select("row", name).drop_nulls(), 1)
        for read, name in times
        if read.schema[name] == pl.Date
    )
    if type(timeline.settings.end) is not date and all(found.is_empty() for found in dates):
        return []
    said = 'Some times are dates and others timestamps. A date was taken as its midnight, and counting is "elapsed".'
    return [Note.of("timestamps", said, ' To count whole days, set counting = "inclusive" under [time].')]
