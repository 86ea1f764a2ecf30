"""The `[scales]` sections: clocks that split time into bands."""

import math
from collections.abc import Sequence
from datetime import date, datetime, time
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from persontime.study.mistakes import KeyMistake
from persontime.study.records import DatedRecords
from persontime.study.section import Columns, Moment, Section, listed
from persontime.units import Unit


def _rising(breaks: Sequence[Any]) -> Sequence[Any]:
    if not breaks:
        raise ValueError("needs at least one break.")
    if len({isinstance(value, date) for value in breaks}) > 1:
        raise ValueError("mixes dates and numbers. Use one or the other.")
    for earlier, later in pairwise(breaks):
        if _comparable(later) <= _comparable(earlier):
            later, earlier = (str(value).removesuffix(".0") for value in (later, earlier))
            raise ValueError(f"must rise, but {later} follows {earlier}. Sort the breaks and remove repeats.")
    return breaks


def _comparable(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    return datetime.combine(value, time()) if isinstance(value, date) else value


def _without_infinity(value: Any) -> Any:
    if math.inf in (breaks := listed(value)):
        raise ValueError("needs no inf, as the last band is open. Remove it.")
    return breaks


_Finite = Annotated[float, Field(allow_inf_nan=False)]
Breaks = Annotated[list[_Finite], BeforeValidator(_without_infinity), AfterValidator(_rising)]
Amounts = Annotated[list[Annotated[_Finite, Field(ge=0)]], BeforeValidator(_without_infinity), AfterValidator(_rising)]


class _Banded(Section):
    every: Annotated[_Finite, Field(gt=0)] | None = None
    """The width of every band, in place of `breaks`."""
    unit: Unit = "years"
    """The unit of `breaks` and `every`."""

    @model_validator(mode="after")
    def _need_breaks_or_every(self) -> Self:
        if (getattr(self, "breaks", None) is None) == (self.every is None):
            raise KeyMistake("breaks", "give either breaks = [...] or every = N.")
        return self


class AgeScale(_Banded):
    """Time since birth."""

    kind: Literal["age"] = "age"
    breaks: Amounts | None = None
    """The ages at which bands begin."""


class CalendarScale(_Banded):
    """Calendar time. Where times are numbers, it is the time as the data give it."""

    kind: Literal["calendar"] = "calendar"
    breaks: Annotated[list[Moment], BeforeValidator(listed), AfterValidator(_rising)] | None = None
    """The dates, or years, at which bands begin."""


class SeasonScale(Section):
    """The time of year, which repeats every year."""

    kind: Literal["season"] = "season"
    breaks: Annotated[list[Annotated[int, Field(ge=1, le=12)]], AfterValidator(_rising)] = list(range(1, 13))
    """The months at which bands begin, from 1 for January. The last band runs on into the next year."""


class SinceScale(_Banded, DatedRecords):
    """Time since entry, since an event, or since an exposure started or stopped."""

    kind: Literal["since"] = "since"
    breaks: Amounts | None = None
    """The times at which bands begin."""
    at: Columns | None = None
    """The column of events that start the clock. By default it starts at entry."""
    started: str | None = None
    """The name of an exposure. The clock starts whenever one of its periods begins."""
    stopped: str | None = None
    """The name of an exposure. The clock starts whenever one of its periods ends, and is empty during a period."""
    first: bool = False
    """Only the person's first event starts the clock. Otherwise each one restarts it."""

    @property
    def has_records(self) -> bool:
        return bool(self.at or self.events or self.supplies_times)

    @property
    def restarts(self) -> bool:
        """Whether the clock can start more than once."""
        return bool(self.has_records or self.started or self.stopped) and not self.first

    @model_validator(mode="after")
    def _have_one_origin(self) -> Self:
        self._allow_one_of("at", "events", "started", "stopped")
        if self.has_table or self.where:
            self._need("at", "when the clock starts")
        return self


def _with_a_kind(keys: Any) -> Any:
    if isinstance(keys, dict) and "kind" not in keys:
        raise KeyMistake("kind", 'this key is required. Write "age", "calendar", "season" or "since".')
    return keys


Scale = Annotated[
    AgeScale | CalendarScale | SeasonScale | SinceScale, Field(discriminator="kind"), BeforeValidator(_with_a_kind)
]
