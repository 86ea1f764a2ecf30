"""Sections that say who the people are and which of them belong to the population."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from persontime.study.members import EPISODE, MATCHED, SET, EachEvent, Matched
from persontime.study.mistakes import KeyMistake
from persontime.study.records import Records
from persontime.study.section import Column, Columns, Duration, Section


class Persons(Records):
    """One row for each person."""

    id: str | None = None
    """The column of person ids. By default, the row number."""
    birth: Column | None = None
    """The column of birth dates."""
    entry: Columns | None = None
    """The column that says when follow-up starts. If you list several, the latest date is used."""
    exit: Columns | None = None
    """The column that says when follow-up ends. If you list several, the earliest date is used. An empty cell
    means that the person is still followed."""
    derive: dict[str, str] = {}
    """New columns, as SQL expressions: `heavy = "cigarettes >= 20"`."""


class NewUsers(Section):
    """Entry at the first fill that follows an observed, drug-free period."""

    drug: str
    """The exposure under study."""
    comparator: str | None = None
    """The exposure that it is compared with. The washout applies to both."""
    washout: Duration
    """How long the person must have been observed, and free of both drugs, before the fill."""

    @property
    def arms(self) -> list[str]:
        """The exposures that a person can start on, the comparator first."""
        return [name for name in (self.comparator, self.drug) if name]


def _age_limits(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) not in (1, 2):
        raise ValueError("should be the youngest and the oldest age, such as [18, 64], or [18] for 18 and over.")
    oldest = value[1] if len(value) == 2 else None
    return value[0], None if oldest == math.inf else oldest


class Population(Section):
    """Who belongs to the population, and when."""

    where: str | None = None
    """A SQL condition on the persons table."""
    age: (
        Annotated[tuple[float, float | None], BeforeValidator(_age_limits, json_schema_input_type=list[float | None])]
        | None
    ) = None
    """The youngest and oldest age in completed years: `[15, 64]` ends on the 65th birthday. `[15]` has no end."""
    prior_observation: Duration | None = None
    """How long a person must have been observed before their time counts. The wait starts again after a gap."""
    new_users: NewUsers | None = None
    """Starts follow-up when a person first takes a drug: `{ drug, washout, comparator }`."""
    landmark: Duration | None = None
    """Moves entry this much later, for a landmark analysis."""
    matched: Matched | None = None
    """Follows each newly exposed person beside matched comparators, as a `Matched`."""
    each_event: EachEvent | None = None
    """Follows a person anew after each of some events, as an `EachEvent`."""

    @property
    def membership(self) -> str | None:
        """The key by which a person can be followed more than once, if the study has one."""
        return "matched" if self.matched else "each_event" if self.each_event else None

    @property
    def member_splits(self) -> tuple[str, ...]:
        """The splits that come with that key."""
        return (MATCHED, SET) if self.matched else (EPISODE,) if self.each_event else ()

    @model_validator(mode="after")
    def _have_one_kind_of_member(self) -> Self:
        if self.matched and self.each_event:
            raise KeyMistake("each_event", "cannot go with matched, as both say when follow-up starts. Keep one.")
        return self

    @model_validator(mode="after")
    def _order_the_ages(self) -> Self:
        if self.age:
            youngest, oldest = self.age
            if not 0 <= youngest <= (youngest if oldest is None else oldest) <= 1000:
                raise KeyMistake("age", "should be two ages from 0 to 1000, the youngest first.")
        return self
