"""The `[cells]` section: a table that is already tabulated, or a population with lists of cases over it."""

import re
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from persontime.study.mistakes import KeyMistake
from persontime.study.records import SomeNames
from persontime.study.section import Column, Match, Per
from persontime.study.source import Location
from persontime.units import Unit

_OF_A_CENSUS = ("counted_on", "interpolate", "every", "not_at_risk")


def _day_of_the_year(text: str) -> str:
    try:
        date.fromisoformat(f"2001-{text}" if re.fullmatch(r"\d\d-\d\d", text) else "")
    except ValueError:
        raise ValueError('should be a month and a day, such as "01-01" or "12-31".') from None
    return text


class Cases(Location):
    """A list of cases, each of which is counted in its row of the population."""

    match: Match
    """For each column that identifies a row of `[cells]`, the column or expression of the cases:
    `{ year = "YEAR(diagnosed)", age = "age" }`. A list names columns that are called the same in both."""
    count: Column | None = None
    """The column that says how many cases a row stands for. By default, each row is one case."""
    for_each: str | None = None
    """A column or expression, such as the cancer site. Each of its values is an outcome, named `NAME_VALUE`."""
    derive: dict[str, str] = {}
    """New columns of the cases, as SQL expressions: `late = "stage >= 3"`."""


class NotAtRisk(Location):
    """The shares of a population that cannot become cases, such as women who have had a hysterectomy."""

    share: Column
    """The column of shares."""
    per: Per = 1
    """What the shares are out of: 100 for percentages."""
    match: Match
    """For each column of `[cells]` on which the share depends, the column of this table. A list names columns that
    are called the same in both."""
    outcomes: SomeNames | None = None
    """The outcomes, or sections of cases, that it applies to. By default, all."""


class Cells(Location):
    """Events and person-time that are already added up, or a population, in place of persons."""

    events: Column | None = None
    """The column of event counts. The outcome is named after it."""
    cases: dict[str, Cases] = Field(default_factory=dict)
    """Lists of cases, in place of `events`: a `Cases` for each outcome."""
    person_time: Column | None = None
    """The column of person-time."""
    population: Column | None = None
    """The column of mid-period populations, in place of `person_time`."""
    length: Column | None = None
    """With `population`: how long the period of each row is. A duration, or a column in `unit`. By default a year."""
    unit: Unit = "years"
    """The unit of `person_time` and `length`."""
    derive: dict[str, str] = {}
    """New columns, as SQL expressions: `recent = "year >= 2010"`."""
    counted_on: Annotated[str, AfterValidator(_day_of_the_year)] | None = None
    """With `cases`: the month and day on which the population was counted, such as `"01-01"`. By default, mid-year."""
    interpolate: bool = False
    """With `cases`: whether to fill in the years between censuses, along straight lines."""
    every: Literal["month", "week"] | None = None
    """With `cases`: divides each year's population into months or ISO weeks, in a new column `month` or `week`."""
    year: str = "year"
    """The column of years, for `counted_on`, `interpolate` and `every`."""
    not_at_risk: dict[str, NotAtRisk] = Field(default_factory=dict)
    """With `cases`: shares to take out of the population, a `NotAtRisk` for each name."""

    @model_validator(mode="after")
    def _have_one_denominator(self) -> Self:
        if (self.person_time is None) == (self.population is None):
            raise KeyMistake("person_time", 'give either person_time = "COLUMN" or population = "COLUMN".')
        if self.length is not None and self.population is None:
            raise KeyMistake("length", "only goes with population, as person_time already holds it. Remove it.")
        return self

    @model_validator(mode="after")
    def _have_one_numerator(self) -> Self:
        if self.events is None and not self.cases:
            raise KeyMistake("events", "this key is required. Name the column of counts, or add [cells.cases.NAME].")
        if (
            self.events in self.stack
            and not self.stack_name
            and not {self.population, self.person_time} & {*self.stack}
        ):
            fix = 'Add stack_name = "kind", and put that in by; or add the columns up, as in events = "a + b".'
            raise KeyMistake("stack", f"repeats each denominator for each of the stacked counts. {fix}")
        if self.events is not None and self.cases:
            raise KeyMistake("events", "cannot go with [cells.cases.NAME]. Keep one of them.")
        for key in _OF_A_CENSUS:
            if getattr(self, key) and not self.cases:
                fix = f'In place of events, read the same file there with count = "{self.events}".'
                raise KeyMistake(key, f"needs [cells.cases.NAME]. {fix}")
        return self

    @model_validator(mode="after")
    def _have_a_population_for_each_year(self) -> Self:
        for key in ("counted_on", "interpolate", "every"):
            if getattr(self, key) and (self.population is None or self.length is not None):
                raise KeyMistake(key, "needs the population of single years. Give population, and no length.")
        for name, cases in self.cases.items() if self.every else ():
            if self.every not in cases.match or self.year in cases.match:
                fix = f'needs {self.every} = "COLUMN", the date of the case, in place of {self.year}.'
                raise KeyMistake(("cases", name, "match"), f'with every = "{self.every}", {fix}')
        return self
