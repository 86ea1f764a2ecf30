"""Sections by which one person can be followed more than once, each time from another entry."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from persontime.study.mistakes import KeyMistake
from persontime.study.records import SomeNames
from persontime.study.section import Length, Names, Section
from persontime.units import duration_in_days

# The name of a split and of a weight in a matched cohort, and of the other splits that members have.
MATCHED, SET, EPISODE = "matched", "set", "episode"
COMPARATOR, EXPOSED = "comparator", "exposed"


def _have_widths(calipers: dict[str, float | str]) -> dict[str, float | str]:
    for name, width in calipers.items():
        if not 0 <= (duration_in_days(width) if isinstance(width, str) else width) < float("inf"):
            raise ValueError(f'"{name}" needs a finite width of 0 or more, not {width}.')
    return calipers


Calipers = Annotated[dict[str, float | str], AfterValidator(_have_widths)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


def splits_measured(calipers: dict[str, float | str]) -> dict[str, list[str]]:
    """The splits among the calipers, under the words by which messages name the key."""
    key = 'caliper (a number is for a column; a time scale takes a duration, such as "2 years")'
    return {key: [name for name, width in calipers.items() if not isinstance(width, str)]}


def _number_or_all(value: Any) -> Any:
    if value != "all" and not (type(value) is int and value >= 1):
        raise ValueError('should be a whole number from 1, without quotes, or "all".')
    return value


class Matched(Section):
    """A matched cohort: each newly exposed person, with others who were in the population and unexposed just then."""

    exposure: str
    """The name of a `periods` exposure. The start of a person's first period opens a set."""
    comparators: Annotated[int | Literal["all"], BeforeValidator(_number_or_all)] = 4
    """How many comparators to draw for each exposed person, or `"all"`."""
    scale: str = "calendar"
    """The time scale on which the members of a set enter at the same moment: `calendar`, `age`, `since_entry`, or the
    name of a scale."""
    match: Names = []
    """Splits on which the members of a set must agree as they enter it."""
    caliper: Calipers = {}
    """The most by which a comparator may differ from the exposed person: a duration for a time scale, and a number
    for a column, a covariate or a `values` exposure, as in `{ age = "2 years", bmi = 1.5 }`."""
    reuse: bool = True
    """Whether a person can be a comparator in several sets."""
    seed: Seed = 1
    """The same seed draws the same comparators."""
    crossover: Literal["censor", "censor_set", "ignore"] = "censor"
    """What it ends when a comparator's own exposure starts: their follow-up, that of their whole set, or nothing."""

    @property
    def wanted_splits(self) -> dict[str, str]:
        """The splits that it matches on, each with the key path that names it."""
        keys = {"match": self.match, **splits_measured(self.caliper)}
        return {name: f"[population.matched] {key}" for key, names in keys.items() for name in names}

    @model_validator(mode="after")
    def _leave_somebody_to_draw(self) -> Self:
        if self.comparators == "all" and not self.reuse:
            raise KeyMistake("reuse", 'with "all" comparators, the first set would take everyone. Give a number.')
        for name in {self.exposure, MATCHED, SET} & {*self.match}:
            raise KeyMistake("match", f'the members of a set cannot be matched on "{name}". Remove it.')
        return self


class EachEvent(Section):
    """A follow-up of its own after every event of some kind, such as each discharge from a hospital."""

    events: SomeNames
    """The name of an `[events.NAME]` section, or a list of them. Follow-up starts just after each event."""
    length: Length | None = None
    """How long each follow-up lasts at most. By default, as long as the person is in the population."""
