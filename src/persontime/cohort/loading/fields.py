"""Which columns each section reads."""

from collections.abc import Iterable, Sequence

from persontime.sources import Field
from persontime.study.cells import Cases
from persontime.study.covariates import Covariate
from persontime.study.exposures import ValuesExposure
from persontime.study.people import Persons
from persontime.study.records import Outcome, Records

_TIMES = ("birth", "entry", "exit", "at", "start", "end")
_NUMBERS = ("supply", "rate")
IN_POPULATION, FOR_EACH = "population", "for_each"
# How many days before its imputed date a birth may have been.
IMPUTED_DAYS = "imputed_days"


def record_fields(section: Records) -> dict[str, Field]:
    """A field for each column that the section names. Those of a list are `key.0`, `key.1` and so on."""
    fields = {}
    for key in _TIMES:
        value = getattr(section, key, None)
        if isinstance(value, list):
            fields.update({f"{key}.{position}": Field("time", column, key) for position, column in enumerate(value)})
        elif value is not None:
            fields[key] = Field("time", value, key, far_dates=isinstance(section, Outcome))
    for key in (*_NUMBERS, "stockpile_by", "value"):
        if (column := getattr(section, key, None)) is not None:
            measured = isinstance(section, ValuesExposure) and (section.breaks or section.ties == "mean")
            measured = measured or (isinstance(section, Covariate) and (section.breaks or section.measure != "last"))
            fields[key] = Field("number" if key in _NUMBERS or measured else "level", column, key)
    if isinstance(section, Covariate) and section.code:
        fields["code"] = Field("text", section.code, "code")
    return fields


def for_each_field(section: Outcome | Cases) -> Field:
    """The field whose values are each an outcome."""
    assert section.for_each is not None
    return Field("level", section.for_each, FOR_EACH)


def column_field(name: str) -> str:
    """The field that holds a column of the persons table."""
    return f"column.{name}"


def person_fields(persons: Persons, columns: Iterable[str]) -> dict[str, Field]:
    """The fields of the persons table, with the columns that split time."""
    fields = record_fields(persons) | {column_field(name): Field("level", name, "by") for name in columns}
    if persons.birth is not None and persons.partial_birth in ("middle", "end"):
        fields[IMPUTED_DAYS] = Field("number", persons.birth, "birth")
    return fields


def time_fields(names: Sequence[str]) -> list[str]:
    """The fields that hold times."""
    return [name for key in _TIMES for name in fields_of(key, names)]


def fields_of(key: str, names: Iterable[str]) -> list[str]:
    """The fields that hold a key's column or columns."""
    return [name for name in names if name == key or name.removeprefix(f"{key}.").isdigit()]
