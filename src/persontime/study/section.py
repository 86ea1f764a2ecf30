"""What every section of a study shares: it is frozen, refuses unknown keys and explains its refusals."""

import inspect
import sys
from collections.abc import Callable
from datetime import date, datetime, timedelta
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WrapValidator,
    model_validator,
)

from persontime.errors import StudyError, did_you_mean
from persontime.study.help_text import help_text
from persontime.study.mistakes import KeyMistake, explain
from persontime.units import calendar_months, duration_in_days, offset_in_days

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Explaining(ModelMetaclass):
    # Pydantic builds nested sections without this call, so their mistakes keep their full location.
    def __call__(cls, **keys: Any) -> Any:
        try:
            return super().__call__(**keys)
        except ValidationError as error:
            raise StudyError(explain(error, keys, within=cls.__name__)) from None

    @property
    def __doc__(cls: Any) -> str:  # type: ignore[override]
        """Lets `help()` explain the keys."""
        return help_text(
            cls.summary(), [(key, cls.model_fields[key]) for key in cls._own_keys_first() if key != "kind"]
        )

    def __dir__(cls) -> list[str]:
        """Keeps Pydantic's methods, and ours, out of `help()`. Users need only the keys."""
        return []


class Section(BaseModel, metaclass=_Explaining):
    """A part of a study. The text below each key is its reference entry, in the manual and the JSON Schema."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        defer_build=True,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
        json_schema_extra=lambda schema, cls: schema.update(description=cls.summary()),
    )

    @classmethod
    def summary(cls) -> str:
        """The docstring as it is written, without the keys that `help()` adds."""
        return inspect.cleandoc(vars(cls)["__doc__"] or "")

    @classmethod
    def _own_keys_first(cls) -> list[str]:
        """The section's own keys, and then those that it shares with others."""
        classes = [each for each in cls.__mro__ if issubclass(each, Section)]
        depth = {key: position for position, each in enumerate(classes) for key in each.model_fields}
        return sorted(cls.model_fields, key=depth.__getitem__)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, keys: Any) -> Any:
        if isinstance(keys, dict):
            for key in keys:
                if key not in cls.model_fields:
                    # Where kind has a default, the key may be right and the kind forgotten.
                    kind = f' for kind = "{cls.model_fields["kind"].default}"' if "kind" in cls.model_fields else ""
                    raise KeyMistake(str(key), f"unknown key{kind}. {cls._keys_to_offer(str(key))}")
        return keys

    @classmethod
    def _keys_to_offer(cls, unknown: str) -> str:
        """The nearest key, or else all of them."""
        if unknown == "label":
            return 'Labels have a section of their own: under [labels], write NAME = "the label".'
        # `data` cannot be written in a file, and is too near to "date".
        keys = [key for key in cls._own_keys_first() if not cls.model_fields[key].exclude]
        advice = did_you_mean(unknown, keys)
        return f"Choose from: {', '.join(keys)}." if advice.endswith("...") else advice


def as_duration(value: Any) -> str:
    """The checked text of a duration, which may be given as a `timedelta`."""
    if isinstance(value, timedelta):
        value = f"{value.total_seconds():f} seconds" if value % timedelta(days=1) else f"{value.days} days"
    if not isinstance(value, str):
        example = value if type(value) in (int, float) else 30
        raise ValueError(f'a duration needs a unit. Write it in quotes, such as "{example} days".')
    duration_in_days(value)
    return value


def as_offset(value: Any) -> str:
    """The checked text of a duration that may be negative."""
    if isinstance(value, timedelta) and value < timedelta():
        return f"-{as_duration(-value)}"
    if isinstance(value, str):
        offset_in_days(value)
        return value
    return as_duration(value)


def _length(value: Any, as_fixed: Callable[[Any], str]) -> str:
    return value if isinstance(value, str) and calendar_months(value) is not None else as_fixed(value)


def _moment(value: Any) -> Any:
    if isinstance(value, str):
        try:
            return date.fromisoformat(value) if len(value) <= len("2020-01-01") else datetime.fromisoformat(value)
        except ValueError:
            raise ValueError(
                f'"{value}" is not a date. Write it as 2020-12-31, or as a number without quotes.'
            ) from None
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (isinstance(value, date) or (number and abs(value) <= sys.float_info.max)):
        raise ValueError("should be a date or a finite number.")
    return value


def listed(value: Any) -> Any:
    """Lets one value stand for a list of one, and takes NumPy arrays."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple | range) else [value]


def by_own_names(match: Any) -> Any:
    """Lets names stand for a table in which each is matched with itself."""
    return {name: name for name in listed(match)} if isinstance(match, str | list | tuple) else match


def _per(value: float) -> float:
    if not 1e-12 <= value <= 1e12:
        raise ValueError("should be from 1e-12 to 1e12, such as 1000 or 100000.")
    return value


Per = Annotated[float, Field(gt=0, allow_inf_nan=False), AfterValidator(_per)]
Duration = Annotated[str, BeforeValidator(as_duration)]
# A duration that may also be in calendar months or years.
Length = Annotated[Duration, WrapValidator(_length)]
Moment = Annotated[datetime | date | int | float, BeforeValidator(_moment)]
Names = Annotated[list[str], BeforeValidator(listed, json_schema_input_type=list[str] | str)]

# A column's name, a SQL expression or a constant.
Column = str | int | float | datetime | date
Columns = Annotated[list[Column], BeforeValidator(listed, json_schema_input_type=list[Column] | Column)]
# For each of the study's columns, the column of another table that it is matched with.
Match = Annotated[
    dict[str, Column], BeforeValidator(by_own_names, json_schema_input_type=dict[str, Column] | list[str] | str)
]
