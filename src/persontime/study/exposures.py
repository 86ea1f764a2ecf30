"""The `[exposures]` and `[states]` sections: what holds for a person at each moment."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from persontime.errors import did_you_mean
from persontime.study.mistakes import KeyMistake
from persontime.study.records import Events, Periods, Records
from persontime.study.scales import Amounts, Breaks
from persontime.study.section import Column, Columns, Duration, Section, as_offset, listed
from persontime.units import Unit, offset_in_days

BASELINE = "baseline"


class _Freezable(Section):
    at_entry: bool = False
    """Freeze the exposure at its level at the person's entry."""


class PeriodsExposure(_Freezable, Periods):
    """Exposed inside the periods, unexposed outside."""

    kind: Literal["periods"] = "periods"
    former: bool = False
    """Keep former users apart from those never exposed. The levels are then `never`, `current` and `former`."""


class _WithEmptyLevel(_Freezable):
    empty: Annotated[str, Field(min_length=1)] | None = None
    """A name for the time that has no value, such as `"unvaccinated"`. That level is then the reference."""


class ValuesExposure(_WithEmptyLevel, Events):
    """The latest recorded value."""

    kind: Literal["values"] = "values"
    value: Column
    """The column of values. A record with an empty value is passed over."""
    breaks: Breaks | None = None
    """The values at which bands begin."""
    valid_for: Duration | None = None
    """How long a value holds. By default, until the next."""
    ties: Literal["min", "max", "mean"] | None = None
    """Which value holds when a person has different ones at one moment."""


class CumulativeExposure(_WithEmptyLevel, Periods):
    """The time exposed, or the dose, accrued so far."""

    kind: Literal["cumulative"] = "cumulative"
    breaks: Amounts
    """The amounts at which bands begin."""
    unit: Unit | None = None
    """The unit of time in `breaks`: by default years, and with `rate`, days (`years` then gives dose-years)."""
    rate: Column | None = None
    """The column of dose per day. Doses of overlapping periods add."""

    @model_validator(mode="after")
    def _know_every_dose(self) -> Self:
        for key in ("grace", "bridge"):
            if self.rate is not None and getattr(self, key):
                raise KeyMistake(key, "adds time whose dose is unknown, so it cannot go with rate. Remove it.")
        return self


def _risk_window(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError('should be two durations, such as ["0 days", "14 days"].')
    low, high = map(as_offset, value)
    if offset_in_days(high) < offset_in_days(low):
        raise ValueError('ends before it begins. Put the earlier edge first, as in ["-30 days", "-1 days"].')
    return low, high


class WindowsExposure(_Freezable, Events):
    """Risk windows around each event, such as a dose of a vaccine. All other time is `baseline`."""

    kind: Literal["windows"] = "windows"
    windows: Annotated[dict[str, Annotated[tuple[str, str], BeforeValidator(_risk_window)]], Field(min_length=1)]
    """For each level, from how long after the event to how long after it: `windows.early = ["0 days", "14 days"]`.
    A negative duration is before the event."""
    doses: Annotated[int, Field(ge=1, le=20, strict=True)] | None = None
    """How many of a person's first events have levels of their own, such as `early_1` and `early_2`. Further events
    share `early_later`."""

    @property
    def before_event(self) -> list[str]:
        """The windows that begin before their event."""
        return [name for name, (low, _) in self.windows.items() if offset_in_days(low) < 0]

    @model_validator(mode="after")
    def _leave_the_reference_free(self) -> Self:
        if BASELINE in self.windows:
            raise KeyMistake(("windows", BASELINE), "is the name of the time outside all windows. Rename this one.")
        return self


class TreatmentExposure(Section):
    """The treatment group in a new-user design."""

    kind: Literal["treatment"] = "treatment"
    follow: Literal["intention_to_treat", "on_treatment", "as_treated"]
    """`intention_to_treat`: the first drug, for good. `on_treatment`: that drug until it stops or the other
    starts, then `off_treatment`. `as_treated`: the drug of the moment, `both`, or `off_treatment`."""


def _periods_by_default(keys: Any) -> Any:
    return {"kind": "periods", **keys} if isinstance(keys, dict) else keys


Exposure = Annotated[
    PeriodsExposure | ValuesExposure | CumulativeExposure | WindowsExposure | TreatmentExposure,
    Field(discriminator="kind"),
    BeforeValidator(_periods_by_default),
]


def _state_name(value: Any) -> Any:
    return str(value) if type(value) is int else value


_State = Annotated[str, BeforeValidator(_state_name, json_schema_input_type=str | int)]
_States = Annotated[list[_State], BeforeValidator(listed, json_schema_input_type=list[str | int] | str | int)]


class States(Records):
    """A multi-state model."""

    initial: _State
    """The state that everyone starts in."""
    absorbing: _States = []
    """States that are never left. In `transitions`, a person's time ends on reaching one."""
    to: dict[str, Events] = {}
    """For each state, the events that move a person into it. If several moves fall at one moment, the
    state that is declared last wins."""
    at: Columns | None = None
    """The column that says when a move happened, for a single source in place of `to`."""
    value: Column | None = None
    """The column that names the state moved into, with `at`."""
    order: _States = []
    """With `value`, a list of the states. If several records fall at one moment, the state listed last wins. Without
    this key an absorbing state wins, or else the last in sort order."""

    @model_validator(mode="after")
    def _have_moves(self) -> Self:
        if bool(self.to) == (self.at is not None) or (self.at is None) != (self.value is None):
            raise KeyMistake("to", "give a source for each state, [states.NAME.to.STATE], or else at and value.")
        return self

    @model_validator(mode="after")
    def _name_known_states(self) -> Self:
        if self.initial in self.absorbing:
            raise KeyMistake("absorbing", f'holds the initial state, "{self.initial}", so nobody could move.')
        if self.to and self.order:
            raise KeyMistake("order", "is for a value column. The order of the to sections is the order of states.")
        if self.to and (self.has_table or self.where):
            raise KeyMistake("to", "each state names its own source. Move file and where to [states.NAME.to.STATE].")
        for state in self.absorbing if self.to else ():
            if state not in self.to:
                raise KeyMistake("absorbing", f'there is no state "{state}". {did_you_mean(state, self.to)}')
        return self
