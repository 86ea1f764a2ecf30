"""The `[covariates]` and `[exclude]` sections: what is known of each person at entry, and who is left out for it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from persontime.study.mistakes import KeyMistake
from persontime.study.records import Events
from persontime.study.scales import Breaks
from persontime.study.section import Column, Duration, Section, listed
from persontime.study.source import CodeList

_OF_VALUES, _OF_ENTRY = ("last", "mean", "min", "max"), ("age", "year")


class CodeTable(CodeList):
    """Codes, each with the name of the covariate that it counts for."""

    names: str = "name"
    """The column of names."""


def _code_tables(value: Any) -> Any:
    return [each if isinstance(each, dict | CodeTable) else {"file": each} for each in listed(value)]


_CodeTables = Annotated[
    list[CodeTable],
    BeforeValidator(_code_tables, json_schema_input_type=list[CodeTable | str] | CodeTable | str),
    Field(min_length=1),
]


class Covariate(Events):
    """One value for each person, as of entry. It can be used like a column of the persons table."""

    measure: Literal["any", "count", "last", "mean", "min", "max", "age", "year"] = "any"
    """`any`: 1 if there is a record, else 0. `count`: the number of moments with one. `last`, `mean`, `min` and `max`
    are of `value`. `age` and `year` are the completed years and the calendar year at entry, and read no records."""
    value: Column | None = None
    """The column of values. A record with an empty value is passed over."""
    within: Duration | None = None
    """How far before entry to look. By default, all earlier time."""
    entry_day: bool = False
    """Under `inclusive` counting, also look at the day of entry."""
    codes: _CodeTables | None = None
    """A table of codes and names, which defines a covariate `NAME_name` for each name, and `NAME` as their score.
    `"charlson_icd10"` and `"charlson_icd9"` are built in."""
    code: str | None = None
    """With `codes`: the column that holds each record's code."""
    expression: str | None = None
    """A SQL expression of the persons' columns and the covariates above this one, in place of records."""
    breaks: Breaks | None = None
    """The values at which bands begin."""

    @property
    def has_records(self) -> bool:
        return self.expression is None and self.measure not in _OF_ENTRY

    @model_validator(mode="after")
    def _give_one_value(self) -> Self:
        if not self.has_records:
            own = "measure" if self.expression is None else "expression"
            for key, field in type(self).model_fields.items():
                given, default = getattr(self, key), field.get_default(call_default_factory=True)
                if key not in (own, "breaks") and (given is not None if default is None else given != default):
                    raise KeyMistake(key, f'cannot go with {own} = "{getattr(self, own)}", which reads no records.')
        if self.value is None and self.measure in _OF_VALUES:
            raise KeyMistake("value", f'this key is required for measure = "{self.measure}". Name the column.')
        if self.value is not None and self.measure not in _OF_VALUES:
            raise KeyMistake("value", 'needs measure = "last", "mean", "min" or "max".')
        if (self.codes is None) != (self.code is None):
            fix = "this key is required with codes. Name the column." if self.codes else "needs codes, a table of them."
            raise KeyMistake("code", fix)
        return self


class Exclusion(Section):
    """A reason, judged at entry, to leave a person out."""

    where: str
    """A SQL condition on the persons' columns and the covariates. A person for whom it is true loses all their time."""
