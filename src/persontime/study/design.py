"""A study without its analyses: the data, who is at risk, and what can split their time."""

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import chain
from typing import Annotated, Self

from pydantic import Field, model_validator

from persontime.errors import did_you_mean
from persontime.study.cells import Cells
from persontime.study.covariates import Covariate, Exclusion
from persontime.study.disclosure import Disclosure
from persontime.study.events import NamedEvents
from persontime.study.exposures import Exposure, PeriodsExposure, States, TreatmentExposure
from persontime.study.mistakes import KeyMistake, KeyPath
from persontime.study.people import Persons, Population
from persontime.study.records import DatedRecords, EventsRule, OnInvalid, Outcome, Periods, PeriodsRule, Records
from persontime.study.scales import AgeScale, Scale, SeasonScale, SinceScale
from persontime.study.section import Section
from persontime.study.source import Omop
from persontime.study.time import Time

RULES = ("require", "pause", "censor", "competing")
_SPLITS = ("scales", "exposures", "states", "covariates")
# The groups of sections that can read records.
RECORD_GROUPS = ("events", *RULES, "outcomes", *_SPLITS)

Label = Annotated[str, Field(min_length=1, max_length=200)]


class Design(Section):
    """Everything in a study but its analyses."""

    title: str | None = None
    """The title of the report."""
    on_invalid: OnInvalid = "stop"
    """What an impossible record does: `stop` the run, or `exclude` its person and show that in the ledger."""
    time: Time = Field(default_factory=Time)
    """The study window and the way of counting, as a `Time`."""
    persons: Persons | None = None
    """The table with a row for each person, as a `Persons`."""
    omop: Omop | None = None
    """An OMOP database that supplies the persons, as an `Omop`."""
    cells: Cells | None = None
    """A table that is already tabulated, as a `Cells`, in place of persons."""
    observation: Periods | None = None
    """The periods in which each person's events would have been recorded, such as enrollment."""
    population: Population = Field(default_factory=Population)
    """Who belongs to the population and when, as a `Population`."""
    events: dict[str, NamedEvents] = {}
    """Events that are defined once, for other sections to use by name."""
    require: dict[str, PeriodsRule] = {}
    """Periods outside which a person is not at risk: a `PeriodsRule` for each name."""
    pause: dict[str, PeriodsRule] = {}
    """Periods inside which a person is not at risk: a `PeriodsRule` for each name."""
    censor: dict[str, EventsRule] = {}
    """Events after which an outcome would not be seen: an `EventsRule` for each name."""
    competing: dict[str, EventsRule] = {}
    """Events after which an outcome cannot happen: an `EventsRule` for each name."""
    covariates: dict[str, Covariate] = {}
    """What is known of each person at entry, by name."""
    exclude: dict[str, Exclusion] = {}
    """Reasons to leave a person out, by name."""
    outcomes: dict[str, Outcome] = {}
    """The events to count: an `Outcome` for each name."""
    scales: dict[str, Scale] = {}
    """Clocks that cut time into bands: a scale, such as an `AgeScale`, for each name."""
    exposures: dict[str, Exposure] = {}
    """What changes with a person's records: an exposure, such as a `PeriodsExposure`, for each name."""
    states: dict[str, States] = {}
    """Multi-state models: a `States` for each name."""
    disclosure: Disclosure | None = None
    """The rules for hiding small counts, as a `Disclosure`."""
    labels: dict[str, Label] = {}
    """Words for people in place of the name of any section, split or analysis: `labels.bleed = "major bleeding"`."""
    level_labels: dict[str, dict[str, Label]] = {}
    """The same for the levels of a split: `level_labels.sex = { F = "women", M = "men" }`."""

    def record_sources(self) -> Iterator[tuple[str, Records]]:
        """Each section that reads events or periods from a table, with its name."""
        return ((name, section) for name, section in self._sources() if not getattr(section, "events", None))

    def event_users(self) -> Iterator[tuple[str, DatedRecords]]:
        """Each section that names `[events]` sections, with its name."""
        return ((name, each) for name, each in self._sources() if isinstance(each, DatedRecords) and each.uses)

    def events_behind(self, section: DatedRecords) -> list[str]:
        """The `[events]` sections that a section uses, directly or through others."""
        found = list(dict.fromkeys(chain(*section.uses.values())))
        for name in found:
            found += [used for used in dict.fromkeys(chain(*self.events[name].uses.values())) if used not in found]
        return found

    def _sources(self) -> Iterator[tuple[str, Records]]:
        if self.observation:
            yield "observation", self.observation
        for group in RECORD_GROUPS:
            for name, section in getattr(self, group).items():
                if isinstance(section, States):
                    yield from ((f"states.{name}.to.{state}", moves) for state, moves in section.to.items())
                if section.has_records if isinstance(section, DatedRecords) else getattr(section, "at", None):
                    yield f"{group}.{name}", section

    @property
    def on_treatment(self) -> dict[str, TreatmentExposure]:
        """The exposures that follow a new user until their treatment ends."""
        treatments = ((name, each) for name, each in self.exposures.items() if isinstance(each, TreatmentExposure))
        return {name: each for name, each in treatments if each.follow == "on_treatment"}

    @model_validator(mode="after")
    def _have_one_kind_of_data(self) -> Self:
        if self.cells:
            for key in ("persons", "omop", "observation", "population", "exclude", *RECORD_GROUPS):
                if getattr(self, key) and getattr(self, key) != type(self).model_fields[key].get_default(
                    call_default_factory=True
                ):
                    raise KeyMistake(key, "cannot go with [cells], which is already tabulated. Remove one of them.")
        elif not self.omop and not (self.persons and self.persons.has_table):
            raise KeyMistake("persons", 'the study needs a table of people: [persons] file = "persons.csv".')
        return self

    @model_validator(mode="after")
    def _label_levels_apart(self) -> Self:
        for split, labels in self.level_labels.items():
            if len({*labels.values()}) < len(labels):
                fix = "A label does not merge levels. To merge them, compute a column in [persons.derive]."
                raise KeyMistake(("level_labels", split), f"gives two levels the same label. {fix}")
        return self

    @model_validator(mode="after")
    def _refer_to_known_outcomes(self) -> Self:
        for group in RULES:
            for name, rule in getattr(self, group).items():
                for outcome in rule.outcomes or ():
                    check_name((group, name, "outcomes"), "outcome", outcome, self.outcomes)
        for name, section in self.outcomes.items():
            if section.fatal and name in self.competing:
                raise KeyMistake(("outcomes", name, "fatal"), f"repeats [competing.{name}]. Remove one of them.")
        return self

    @model_validator(mode="after")
    def _refer_to_known_events(self) -> Self:
        for user, section in self.event_users():
            for key, names in section.uses.items():
                for name in names:
                    check_name((*user.split("."), key), "[events] section", name, self.events)
        for name in self.population.each_event.events if self.population.each_event else ():
            check_name(("population", "each_event", "events"), "[events] section", name, self.events)
        try:
            TopologicalSorter({name: chain(*each.uses.values()) for name, each in self.events.items()}).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            fix = "Let one of them read a table, or other events."
            raise KeyMistake(("events", cycle[0]), f"is defined from itself: {' uses '.join(cycle)}. {fix}") from None
        return self

    @model_validator(mode="after")
    def _refer_to_known_exposures(self) -> Self:
        drugs = {name: drug for name, drug in self.exposures.items() if isinstance(drug, PeriodsExposure)}
        for name, scale in self.scales.items():
            for key in ("started", "stopped"):
                if isinstance(scale, SinceScale) and (exposure := getattr(scale, key)):
                    check_name(("scales", name, key), "periods exposure", exposure, drugs)
        if matched := self.population.matched:
            check_name(("population", "matched", "exposure"), "periods exposure", matched.exposure, drugs)
        new_users = self.population.new_users
        for arm in new_users.arms if new_users else ():
            check_name(("population", "new_users"), "periods exposure", arm, drugs)
            for key in ("first", "skip", "lag"):
                if getattr(drugs[arm], key):
                    fix = "would move the first fill. To start follow-up later, use [population] landmark."
                    raise KeyMistake(("exposures", arm, key), fix)
        if new_users and new_users.drug == new_users.comparator:
            raise KeyMistake(("population", "new_users", "comparator"), "must differ from drug.")
        for name, treatment in self.exposures.items():
            if isinstance(treatment, TreatmentExposure) and not new_users:
                raise KeyMistake(("exposures", name, "kind"), "a treatment needs [population.new_users].")
        return self

    @model_validator(mode="after")
    def _name_each_split_once(self) -> Self:
        seen: dict[str, str] = {}
        for group in _SPLITS:
            for name in getattr(self, group):
                if name in self.population.member_splits:
                    fix = f"has the name of a split that [population.{self.population.membership}] makes. Rename it."
                    raise KeyMistake((group, name), fix)
                if seen.setdefault(name, group) != group:
                    raise KeyMistake((group, name), f"has the name of [{seen[name]}.{name}]. Rename one of them.")
        return self

    @model_validator(mode="after")
    def _know_births_for_ages(self) -> Self:
        if self.persons and self.persons.birth is None and not self.omop:
            fix = "needs the birth dates. Add birth under [persons]."
            if self.population.age:
                raise KeyMistake(("population", "age"), fix)
            for name, scale in self.scales.items():
                if isinstance(scale, AgeScale):
                    raise KeyMistake(("scales", name, "kind"), fix)
            for name, covariate in self.covariates.items():
                if covariate.measure == "age":
                    raise KeyMistake(("covariates", name, "measure"), fix)
        return self

    @model_validator(mode="after")
    def _have_a_calendar_for_years(self) -> Self:
        for name, scale in self.scales.items():
            if isinstance(scale, SeasonScale) and self.time.unit:
                raise KeyMistake(("scales", name, "kind"), f"needs dates, but times are numbers of {self.time.unit}.")
        for name, covariate in self.covariates.items():
            if covariate.measure == "year" and self.time.unit not in (None, "years"):
                fix = f"needs dates, but times are numbers of {self.time.unit}. Use an expression."
                raise KeyMistake(("covariates", name, "measure"), fix)
        return self


def check_name(key: KeyPath, noun: str, name: str, known: Mapping[str, object]) -> None:
    """Refuses a reference to a section that the study does not have."""
    if name not in known:
        raise KeyMistake(key, f'there is no {noun} "{name}". {did_you_mean(name, known)}')
