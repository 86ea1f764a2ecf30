"""Lets covariates that look at the same records read them once."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

from persontime.cohort.loading.fields import fields_of, record_fields
from persontime.sources import Field
from persontime.study.covariates import Covariate
from persontime.study.records import Events


class CovariateRead(NamedTuple):
    """The section among whose rows a covariate's records are, and the fields that hold their value and code."""

    section: str
    value: str | None = None
    code: str | None = None


class SharedReads:
    """Gives the first section that reads some records the fields of all later ones that read the same."""

    def __init__(self) -> None:
        self.reads: dict[str, CovariateRead] = {}
        self.fields: dict[str, dict[str, Field]] = {}
        self._first: dict[Hashable, str] = {}

    def add(self, section: str, covariate: Covariate) -> None:
        """Takes a covariate that reads a table."""
        records = tuple(
            id(covariate.data) if key == "data" else repr(getattr(covariate, key)) for key in Events.model_fields
        )
        first, own = self._first.setdefault(records, section), record_fields(covariate)
        measured = {key: own.pop(key) for key in ("value", "code") if key in own}
        fields = self.fields.setdefault(first, own)
        names = {
            key: _name_among(fields, replace(field, key=f"[{section}] {key}"), key) for key, field in measured.items()
        }
        self.reads[section] = CovariateRead(first, **names)


def _name_among(fields: dict[str, Field], wanted: Field, key: str) -> str:
    """The name of a field, which is added unless another is read in the same way."""
    names = fields_of(key, fields)
    for name in names:
        if (fields[name].role, fields[name].expression) == (wanted.role, wanted.expression):
            return name
    fields[name := f"{key}.{len(names)}"] = wanted
    return name
