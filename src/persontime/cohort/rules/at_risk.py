"""Who is at risk: the time that each rule leaves."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from persontime.cohort.plan import Plan, Rule
from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.covariates import Covariates
from persontime.cohort.rules.new_users import Initiations, initiations
from persontime.engine.arrays import NEVER, Ints, later
from persontime.engine.outcomes import OutcomeFollowUp, follow
from persontime.engine.spans import Spans
from persontime.units import exact


class Rules:
    """The rules of a study, applied to a batch. Outcomes share the work of the rules that they share."""

    def __init__(self, plan: Plan, records: ParsedRecords) -> None:
        self._plan, self._records, self._timeline = plan, records, plan.timeline
        self._population = plan.design.population
        self._left: dict[tuple[Rule, ...], Spans] = {(): records.recorded}
        self._removed: dict[tuple[Rule, ...], Spans] = {}
        self._follow_ups: dict[str, OutcomeFollowUp] = {}

    def after(self, rules: Sequence[Rule]) -> Spans:
        """The recorded time that passes these rules."""
        key = tuple(rules)
        if key not in self._left:
            self._left[key] = self.apply(key[-1], self.after(key[:-1]))
        return self._left[key]

    def removed(self, rules: Sequence[Rule]) -> Spans:
        """What the last of these rules removes, of the time that the others leave."""
        key = tuple(rules)
        if key not in self._removed:
            self._removed[key] = self.after(key[:-1]).outside(self.after(key))
        return self._removed[key]

    def population(self, outcome: str | None = None) -> Spans:
        """The time that passes every rule above `prevalent` for an outcome; for None, those shared by all."""
        return self.after(self._plan.rules_for(outcome))

    def with_gaps(self, outcome: str | None = None) -> Spans:
        """The `population` with its gaps: the time that only `pause` and `require` rules remove."""
        return self.after([rule for rule in self._plan.rules_for(outcome) if rule.kind not in ("pause", "require")])

    def competing(self, outcome: str | None = None) -> dict[str, Ints]:
        """Where each competing event of an outcome ends each person's time. For None, a fatal outcome is one too."""
        own = self._plan.rules_for(outcome)
        rules = (rule for rule in self._plan.rules if rule in own or (outcome is None and rule.reads))
        return {rule.name: self.ended_by(rule) for rule in rules if rule.kind == "competing"}

    def first_competing(self, outcome: str | None = None) -> Ints:
        """For each person, the earliest of `competing`, or `NEVER`."""
        return reduce(np.minimum, self.competing(outcome).values(), np.full(self._records.size, NEVER))

    @cached_property
    def entry(self) -> Ints:
        """For each person, the tick at which they enter the population, or `NEVER`."""
        return self.population().first_tick()

    @cached_property
    def covariates(self) -> Covariates:
        """The covariates and exclusions. A person who is excluded has them as of the entry that they would have had."""
        before = [rule for rule in self._plan.rules_for(None) if rule.kind != "exclude"]
        return Covariates(self._plan, self._records, self.after(before).first_tick())

    def follow_up(self, outcome: str) -> OutcomeFollowUp:
        """An outcome followed through its population."""
        if outcome not in self._follow_ups:
            self._follow_ups[outcome] = self.follow(outcome, self.population(outcome))
        return self._follow_ups[outcome]

    def follow(self, outcome: str, population: Spans) -> OutcomeFollowUp:
        """An outcome followed through any time."""
        section, read = self._plan.design.outcomes[outcome], self._records.outcomes[f"outcomes.{outcome}"]
        for_ever = section.clean_window is None and not section.repeat
        until = later(read.recovered, NEVER if for_ever else self._timeline.duration(section.clean_window))
        events = read.copies if section.same_day == "each" else np.ones_like(read.copies)
        records = Spans(self._records.size, read.person, self._timeline.ends(read.at), until, events)
        follow_up = follow(population, records, repeat=section.repeat, restart=section.restart)
        return follow_up.keeping_time() if section.keep_time else follow_up

    def apply(self, rule: Rule, spans: Spans) -> Spans:
        """What one rule leaves of some time."""
        records = self._records
        match rule.kind:
            case "study_window":
                return spans.between(*self._timeline.window)
            case "prior_observation":
                return self._after_prior_observation(spans)
            case "where":
                return spans.where(records.in_population[spans.person])
            case "age":
                return spans.between(*self._age_limits)
            case "require":
                return spans.inside(records.period_sources[rule.section].periods)
            case "pause":
                return spans.outside(records.period_sources[rule.section].periods)
            case "censor" | "competing":
                return spans.between(stop=self.ended_by(rule))
            case "exclude":
                excluded = self.covariates.excluded(rule.name.partition(".")[2])
                return spans.where(~excluded.fill_null(False).to_numpy()[spans.person])
            case "matched" | "each_event":
                assert records.members
                return spans.between(records.members.entry, records.members.until)
            case "crossover":
                assert records.members
                return spans.between(stop=records.members.crossover)
            case "new_user":
                return spans.between(start=self.initiations.start)
            case _:
                wait = self._timeline.duration(self._population.landmark)
                return spans.between(start=later(self._shared_before("landmark").first_tick(), wait))

    def ended_by(self, rule: Rule) -> Ints:
        """For each person, where a `censor` or `competing` rule ends their time, or `NEVER`."""
        return self._timeline.ends(self._records.first_event(rule.section))

    @cached_property
    def initiations(self) -> Initiations:
        """When, and on which drug, each person becomes a new user."""
        new_users = self._population.new_users
        assert new_users
        drugs = [self._records.period_sources[f"exposures.{name}"].periods for name in new_users.arms]
        washout = self._timeline.duration(new_users.washout)
        return initiations(drugs, washout, self._records.observed, self._shared_before("new_user"))

    def _shared_before(self, name: str) -> Spans:
        shared = self._plan.rules_for(None)
        return self.after(shared[: shared.index(Rule(name))])

    def _after_prior_observation(self, spans: Spans) -> Spans:
        wait = self._timeline.duration(self._population.prior_observation)
        return spans.inside(self._records.observed.moved(start=wait))

    @cached_property
    def _age_limits(self) -> tuple[Ints, Ints | int]:
        assert self._population.age
        youngest, oldest = self._population.age
        birth, anniversaries = self._records.people.birth, self._timeline.anniversaries
        aged_out = NEVER if oldest is None else anniversaries(birth, exact(oldest) + 1, "years")
        return anniversaries(birth, exact(youngest), "years"), aged_out
