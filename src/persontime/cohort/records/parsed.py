"""Every source of a batch, read into ticks and checked."""

import numpy as np

from persontime.cohort.loading.fields import IN_POPULATION, column_field
from persontime.cohort.loading.inputs import PERSONS
from persontime.cohort.loading.partition import RawBatch
from persontime.cohort.plan import Plan
from persontime.cohort.records.definitions import Definitions
from persontime.cohort.records.events import Moments, OutcomeRecords, Values
from persontime.cohort.records.people import People
from persontime.cohort.records.periods import CoveredPeriods
from persontime.cohort.records.rows import InvalidRecords, SectionRows
from persontime.cohort.tallies import PERSON
from persontime.engine.arrays import Ints
from persontime.engine.spans import Spans
from persontime.study.covariates import Covariate
from persontime.study.events import NamedEvents
from persontime.study.exposures import States, ValuesExposure
from persontime.study.records import Outcome, Periods, Records


class ParsedRecords:
    """What is known of a batch's persons before any rule. Sources are under their section's full name."""

    def __init__(self, plan: Plan, given: RawBatch) -> None:
        self.size, self.members = given.persons.height, given.members
        self.faults = InvalidRecords(np.zeros(self.size, np.bool_))
        self.rows = {PERSONS: SectionRows(PERSONS, given.persons, np.arange(self.size), plan.timeline, self.faults)}
        for name, frame in given.records.items():
            self.rows[name] = SectionRows(
                name, frame, frame[PERSON].to_numpy().astype(np.int64), plan.timeline, self.faults
            )
        sources = [(self.rows[name], section) for name, section in plan.design.record_sources() if name in self.rows]
        self.people = People.read(self.rows[PERSONS], given.repeated, sources, observed=bool(plan.design.observation))
        if plan.design.population.where:
            # Read now, so that a value that cannot be read makes its person invalid before any time is counted.
            self.in_population = self.rows[PERSONS].values(IN_POPULATION).fill_null(False).to_numpy()
        for name in given.persons.columns:
            if name.startswith(column_field("")):
                self.rows[PERSONS].values(name)
        self.period_sources: dict[str, CoveredPeriods] = {}
        self.moments: dict[str, Moments] = {}
        self.outcomes: dict[str, OutcomeRecords] = {}
        self.values: dict[str, Values] = {}
        for rows, section in sources:
            self._read(rows, section)
        self.definitions = Definitions(plan.design.events, self.moments, plan.timeline)
        for name, user in plan.design.event_users():
            if user.events and not isinstance(user, NamedEvents):
                key = "start" if isinstance(user, Periods) else "at"
                self._read(self.definitions.rows(name, key, user.events, self.faults), user)
        observation = self.period_sources["observation"].periods if plan.design.observation else None
        self.recorded = self.people.recorded(observation, self.rows.get("observation", self.rows[PERSONS]))
        # The time that could have produced records. Observation before entry is part of it.
        self.observed = self.recorded if observation is None else observation

    def first_event(self, section: str) -> Ints:
        """For each person, the tick of their first record in an events source, or `NEVER`."""
        events = self.outcomes.get(section) or self.moments[section]
        return Spans(self.size, events.person, events.at, events.at).first_tick()

    def _read(self, rows: SectionRows, section: Records) -> None:
        if isinstance(section, Periods):
            self.period_sources[rows.section] = CoveredPeriods.read(rows, section)
        elif isinstance(section, Outcome):
            self.outcomes[rows.section] = OutcomeRecords.read(rows, section)
        elif isinstance(section, ValuesExposure):
            self.values[rows.section] = Values.read(rows, section)
        elif isinstance(section, Covariate):
            # Most of them come after entry, and so need no sorting.
            self.moments[rows.section] = Moments.unsorted(rows)
            for name in rows.names("value"):
                rows.values(name)
        else:
            self.moments[rows.section] = Moments.read(rows)
            if isinstance(section, States):
                rows.mark_invalid(rows.values("value").is_null().to_numpy(), "value", "no_state")
