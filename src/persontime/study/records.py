"""Sections that read records of persons: events, periods, and the rules and outcomes made of them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from persontime.study.mistakes import KeyMistake
from persontime.study.section import Column, Columns, Duration, Length, Names, as_duration
from persontime.study.source import Source

OnInvalid = Literal["stop", "exclude"]
SomeNames = Annotated[Names, Field(min_length=1)]

_OF_A_TABLE = ("file", "data", "database", "spark_table", "concepts", "cohort", "where", "id", "at")
_OF_A_ROW = ("start", "end", "supply", "rate", "value", "code", "for_each")


class Records(Source):
    """Rows that can be impossible."""

    on_invalid: OnInvalid | None = None
    """What an impossible record of this source does, in place of the study's `on_invalid`."""
    known_in_advance: Names = []
    """Columns whose dates are known before they come, such as a planned end of follow-up. Using them gives no warning
    about looking into the future."""

    def _allow_one_of(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise KeyMistake(given[1], f"cannot go with {given[0]}. Keep one of them.")


class DatedRecords(Records):
    """Records whose dates come from a table, or from `[events]` sections."""

    events: SomeNames | None = None
    """The name of an `[events.NAME]` section, or a list of them, in place of a table and its column of dates."""

    @property
    def has_records(self) -> bool:
        """Whether it reads events or periods."""
        return True

    @property
    def uses(self) -> dict[str, list[str]]:
        """The `[events]` sections that each of its keys names."""
        return {"events": self.events} if self.events else {}

    def _need(self, key: str, purpose: str) -> None:
        if getattr(self, key) in (None, []) and not self.supplies_times and not self.events:
            raise KeyMistake(key, f"this key is required. Name the column that says {purpose}.")

    @model_validator(mode="after")
    def _read_no_table_beside_events(self) -> Self:
        for key in (*_OF_A_TABLE, *_OF_A_ROW) if self.events else ():
            if getattr(self, key, None) is not None:
                fix = "Move it to the [events] section." if key in _OF_A_TABLE else "Read the table here instead."
                fix = "To end each period, use length." if key == "end" else fix
                raise KeyMistake(key, f"cannot go with events, which are only moments. {fix}")
        return self


class Events(DatedRecords):
    """Events in persons' lives, such as their moves into a state."""

    at: Columns | None = None
    """The column, or list of columns, that says when it happened. An empty cell is no event."""

    @model_validator(mode="after")
    def _need_a_moment(self) -> Self:
        if self.has_records:
            self._need("at", "when it happened")
        return self


def _stockpile(value: Any) -> Any:
    # Checked here, as a union would only say that the value is not true or false.
    return value if isinstance(value, bool) else as_duration(value)


class Periods(DatedRecords):
    """Periods in persons' lives, such as those in which their events would have been recorded."""

    start: Column | None = None
    """The column that says when the period begins. An empty cell is no period."""
    end: Column | None = None
    """The column that says when it ends. An empty cell means that it is still going."""
    length: Length | None = None
    """How long every period lasts, in place of `end`. `"1 calendar month"` ends on the anniversary."""
    supply: Column | None = None
    """The days that a fill covers (in `[time] unit` for numbers), in place of `end`."""
    default_supply: Duration | None = None
    """What a fill covers when its supply is empty or zero. Without it, such a fill is an impossible record."""
    stockpile: Annotated[StrictBool | Duration, BeforeValidator(_stockpile)] = True
    """`true`: an early fill starts when the supply in hand runs out. A duration: at most that much is carried
    over. `false`: each fill covers from its own date."""
    stockpile_by: str | None = None
    """A column, such as the product, whose values each have a stockpile of their own."""
    grace: Duration | None = None
    """Time that is added to the end of every period, to allow for a late refill."""
    bridge: Duration | None = None
    """Periods with at most this much time between them become one."""
    first: bool = False
    """Keep only each person's first period."""
    skip: Duration | None = None
    """Time that is removed from the beginning of each period."""
    lag: Duration | None = None
    """Moves each period this much later, for an effect that takes time to appear."""

    @model_validator(mode="after")
    def _describe_one_period(self) -> Self:
        self._need("start", "when each period begins")
        self._allow_one_of("end", "length", "supply")
        if self.supply is None and not self.supplies_times:
            for key, default in (("default_supply", None), ("stockpile_by", None), ("stockpile", True)):
                if getattr(self, key) != default:
                    raise KeyMistake(key, "needs supply, the column of days that each fill covers.")
        return self


class PeriodsRule(Periods):
    """Periods that a person must be inside (`require`) or outside (`pause`) to be at risk."""

    outcomes: SomeNames | None = None
    """The outcomes that the rule applies to. By default, all."""


class EventsRule(Events):
    """Events that end the time at risk (`censor`, `competing`)."""

    outcomes: SomeNames | None = None
    """The outcomes that the rule applies to. By default, all."""


class Outcome(Events):
    """The events to count."""

    end: Column | None = None
    """The column that says when the illness ended."""
    length: Length | None = None
    """How long every illness lasts, in place of `end`. `"1 calendar month"` ends on the anniversary."""
    repeat: bool = False
    """Count later events too. Otherwise the first counted event ends the time at risk."""
    clean_window: Duration | None = None
    """The time after each record, or its illness, in which the person is not at risk. By default it never ends, but
    with `repeat` the default is no window."""
    restart: bool = True
    """With `false`, a record inside an illness or its clean window does not extend it."""
    keep_time: bool = False
    """With `repeat`: the illness and the clean window stay in the time at risk, although no event counts in them."""
    same_day: Literal["once", "each"] = "once"
    """Whether a person's records at one moment are one event, or an event each."""
    fatal: bool = False
    """Whether the outcome kills, which makes it a competing event for the other outcomes."""
    for_each: str | None = None
    """A column or expression, such as the cause of death. Each of its values is an outcome, named `NAME_VALUE`."""

    @model_validator(mode="after")
    def _describe_one_illness(self) -> Self:
        self._allow_one_of("end", "length")
        if self.keep_time and not self.repeat:
            raise KeyMistake("keep_time", "is for an outcome that can come again. Add repeat = true.")
        if self.events and self.same_day == "each":
            raise KeyMistake("same_day", "cannot go with events, in which records at one moment are one. Remove it.")
        if self.end is not None and self.at and len(self.at) > 1:
            raise KeyMistake("end", "cannot end several at columns. Use length, or one row for each illness.")
        return self


class OutcomeOfValue(Outcome):
    """One of the outcomes that a section with `for_each` stands for."""

    for_value: str | None = Field(exclude=True)
