"""What every way of making members gives, and the simplest: a member for each event."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from persontime.cohort.batch import Batch, Job
from persontime.cohort.loading.members import Members
from persontime.cohort.plan import Plan
from persontime.cohort.tallies import Tallies


@dataclass(frozen=True, eq=False)
class Membership(ABC):
    """Finds the members among a batch's persons. It pickles, so a job can hold it."""

    plan: Plan

    @abstractmethod
    def members(self, persons: Batch) -> Members:
        """Each is in the population at their entry."""

    def run(self, job: Job, persons: Batch) -> Tallies:
        """A job's tallies of the members of some persons."""
        return job(persons.of_members(self.plan, self.members(persons)))


class AfterEachEvent(Membership):
    """That of `[population.each_event]`."""

    def members(self, persons: Batch) -> Members:
        section, timeline = self.plan.design.population.each_event, self.plan.timeline
        assert section
        events = persons.records.definitions.union(section.events)
        entry = timeline.ends(events.at)
        kept = np.flatnonzero(persons.rules.population().holds(events.person, entry))
        until = (
            timeline.after(entry[kept], section.length, "[population.each_event] length") if section.length else None
        )
        members = Members.entering(events.person[kept], entry[kept], until)
        return members.take(np.flatnonzero(members.entry < members.until))
