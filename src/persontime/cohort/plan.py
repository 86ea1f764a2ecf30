"""All that a worker needs to know of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from persontime.cohort.loading.covariates import CovariatePlan, PlannedCovariate
from persontime.cohort.timeline import Timeline
from persontime.study.design import Design


@dataclass(frozen=True)
class Rule:
    """A rule above `prevalent`: its row in the ledger, and the outcomes that it applies to (None for all)."""

    name: str
    outcomes: frozenset[str] | None = None
    # The section that it reads, where that is not named like the rule.
    reads: str | None = None

    @property
    def kind(self) -> str:
        """The name without that of its section."""
        return self.name.partition(".")[0]

    @property
    def section(self) -> str:
        """The section whose records it reads."""
        return self.reads or self.name


@dataclass(frozen=True)
class Plan:
    """A design on its timeline."""

    design: Design
    timeline: Timeline
    covariate_plan: CovariatePlan = field(default_factory=CovariatePlan)

    @property
    def covariates(self) -> Mapping[str, PlannedCovariate]:
        """Every covariate, those that tables of codes define too."""
        return self.covariate_plan.covariates

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        """The study's rules, in the order in which the ledger tries them."""
        design, population = self.design, self.design.population
        before = {
            "study_window": design.time.start is not None or design.time.end is not None,
            "prior_observation": population.prior_observation,
            "where": population.where,
            "age": population.age,
        }
        named = [
            Rule(f"{kind}.{name}", self._some(section.outcomes))
            for kind in ("require", "pause", "censor", "competing")
            for name, section in getattr(design, kind).items()
        ]
        fatal = [
            Rule(f"competing.{name}", frozenset(design.outcomes) - {name}, f"outcomes.{name}")
            for name, outcome in design.outcomes.items()
            if outcome.fatal
        ]
        after = {"new_user": population.new_users, "landmark": population.landmark}
        first, last = ([Rule(name) for name, given in keys.items() if given] for keys in (before, after))
        if population.matched:
            # Exclusions are judged before the draw, so no member has one.
            crossover = [Rule("crossover")] * (population.matched.crossover != "ignore")
            return (*first, *named, *fatal, *last, Rule("matched"), *crossover)
        last += [Rule("each_event")] * bool(population.each_event)
        return (*first, *named, *fatal, *last, *(Rule(f"exclude.{name}") for name in design.exclude))

    def of_persons(self, *, with_exclusions: bool = False) -> Self:
        """The plan of the population from which any members come."""
        if not self.design.population.membership:
            return self
        population = self.design.population.model_copy(update={"matched": None, "each_event": None})
        changed = {"population": population, "exclude": self.design.exclude if with_exclusions else {}}
        return replace(self, design=self.design.model_copy(update=changed))

    @property
    def ledgers(self) -> list[str | None]:
        """The outcomes that have a ledger. A study with no outcome still has one, under an empty name."""
        return [*self.design.outcomes] or [None]

    def rules_for(self, outcome: str | None) -> tuple[Rule, ...]:
        """The rules that apply to an outcome; for None, those that apply to all."""
        return tuple(rule for rule in self.rules if rule.outcomes is None or outcome in rule.outcomes)

    def _some(self, outcomes: list[str] | None) -> frozenset[str] | None:
        return None if outcomes is None or set(outcomes) == set(self.design.outcomes) else frozenset(outcomes)
