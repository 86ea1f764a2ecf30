"""The keys of a study, from the fields of its sections and the docstrings below them."""

import inspect
import json
from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from persontime import Periods, Study
from persontime.analyses.analysis import Analysis
from persontime.study.records import DatedRecords, Records
from persontime.study.section import Column, Section, as_duration
from persontime.study.source import CodeList, Location, Reading, Source
from references.markup import FOLDER, anchor, paragraph, table

INTRODUCTION = """\
# Study keys

A study is a TOML file, or a dict or [objects](python.md#sections) of the same structure. You choose each `NAME`.
A *column* is a column's name, an [expression](expressions.md) or a constant. A *duration* is
[text](time.md#durations) such as `"30 days"`. A *mapping* gives values by name: `{ age = 50 }`. A section with no table
of its own reads the persons table. `persontime schema` prints these keys as a JSON Schema, for editors."""

# Keys that many sections inherit, under the heading that states them once.
SHARED: dict[str, tuple[type[Section], ...]] = {
    "Analysis keys": (Analysis,),
    "Period keys": (Periods,),
    "Record keys": (Source, Records, DatedRecords),
    "Table keys": (Location,),
    "Reading keys": (Reading,),
}

# The page that explains a section, by the start of its heading. The longest match holds.
# An analysis that is not here has the page that is named after its kind.
EXPLAINED_IN = {
    "time": "time.md",
    "persons": "../rules/recorded-time.md",
    "omop": "../how-to/omop.md",
    "cells": "cells.md",
    "observation": "../rules/recorded-time.md",
    "population": "ledger.md",
    "population.new_users": "../how-to/new-users.md",
    "population.matched": "matched.md",
    "population.each_event": "matched.md#a-follow-up-after-each-event",
    "cells.cases": "census.md",
    "cells.not_at_risk": "census.md",
    "require": "ledger.md",
    "censor": "../rules/censor-and-competing.md",
    "events": "events.md",
    "covariates": "covariates.md",
    "exclude": "../rules/exclude.md",
    "outcomes": "../rules/outcomes.md",
    "scales": "splits.md",
    "exposures": "exposures.md",
    "states": "transitions.md",
    "weights": "weights.md",
    "disclosure": "disclosure.md",
    "analyses: compare_risks": "comparing-risks.md",
    "analyses: outbreak": "comparing-risks.md#the-outbreak-table",
    "code_lists": "expressions.md#code-lists",
}

_WORDS = {
    bool: "true or false",
    int: "number",
    float: "number",
    str: "text",
    Path: "path",
    date: "date",
    datetime: "date",
    list: "list",
    tuple: "list",
    dict: "mapping",
    Any: "data frame",
}


def blocks() -> Iterator[str]:
    yield INTRODUCTION
    yield "## The top of the file"
    yield _keys(Study, [key for key in Study.model_fields if not _sections_in(Study.model_fields[key].annotation)])
    found = sections()
    analyses = {section for section, key_paths in found.items() if key_paths[0].startswith("analyses")}
    yield "## Sections"
    for section in found:
        if section not in analyses and section is not CodeList:
            yield from _section(section, found[section])
    yield "## Analyses"
    for section in found:
        if section in analyses:
            yield from _section(section, found[section])
    yield "## Shared keys"
    for title, owners in SHARED.items():
        yield f"### {title}"
        yield _keys(owners[-1], [key for key in owners[-1].model_fields if _owner(owners[-1], key) in owners])
    yield from _section(CodeList, found[CodeList])


def sections() -> dict[type[Section], list[str]]:
    """Every class of section, with the key paths that it can have in a study, such as `analyses.NAME: smr`."""
    found: dict[type[Section], list[str]] = {}

    def visit(parent: type[Section], path: str) -> None:
        for key in _own_keys(parent):
            annotation = parent.model_fields[key].annotation
            key_path = f"{path}{key}.NAME" if get_origin(annotation) is dict else f"{path}{key}"
            for section in _sections_in(annotation):
                found.setdefault(section, []).append(key_path)
                visit(section, f"{key_path}.")

    visit(Study, "")
    return found | {CodeList: ["code_lists.NAME"]}


def heading(section: type[Section]) -> str:
    """Such as "censor and competing", "analyses: smr" or "analyses: smr reference"."""
    found = sections()
    for parent in found:
        for key in _own_keys(parent):
            if _kind(parent) and section in _sections_in(parent.model_fields[key].annotation):
                return f"{heading(parent)} {key}"
    names = " and ".join(key_path.replace(".NAME", "") for key_path in found[section])
    return f"{names}: {_kind(section)}" if _kind(section) else names


def _section(section: type[Section], key_paths: list[str]) -> Iterator[str]:
    title = heading(section)
    yield f"### {title}"
    written = " and ".join(f"`[{key_path}]`" for key_path in dict.fromkeys(key_paths))
    if _kind(section):
        written += f' with `kind = "{_kind(section)}"`'
    shared = [
        f"[{name.removesuffix(' keys').lower()}]({anchor(name)})"
        for name, owners in SHARED.items()
        if issubclass(section, owners)
    ]
    text = f"{written}. {section.summary()}"
    if page := _explained_in(title):
        text += f" [Details]({page})."
    yield paragraph(text + (f" Shared keys: {', '.join(shared)}." if shared else ""))
    if keys := [key for key in _own_keys(section) if key != "kind"]:
        yield _keys(section, keys)


def _explained_in(title: str) -> str | None:
    if start := max((start for start in EXPLAINED_IN if title.startswith(start)), key=len, default=None):
        return EXPLAINED_IN[start]
    page = title.removeprefix("analyses: ").split()[0].replace("_", "-") + ".md"
    return page if (FOLDER / page).exists() else None


def _kind(section: type[Section]) -> str | None:
    return section.model_fields["kind"].default if "kind" in section.model_fields else None


def _owner(section: type[Section], key: str) -> type:
    return next(base for base in section.__mro__ if key in inspect.get_annotations(base))


def _own_keys(section: type[Section]) -> list[str]:
    shared = [owner for owners in SHARED.values() for owner in owners]
    return [key for key in section.model_fields if _owner(section, key) not in shared]


def _sections_in(annotation: Any) -> list[type[Section]]:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Section):
        return [annotation]
    return [section for part in get_args(annotation) for section in _sections_in(part)]


def _keys(section: type[Section], keys: list[str]) -> str:
    rows = []
    for key in sorted(keys, key=lambda key: not section.model_fields[key].is_required()):
        field = section.model_fields[key]
        if not field.description:
            raise ValueError(f"{section.__name__}.{key} needs a docstring below it.")
        # Sorted, as the order of a union depends on what was imported first.
        takes = ", ".join(sorted(_takes(field.rebuild_annotation())))
        rows.append((f"`{key}`", takes, _default(field), field.description))
    return table(("Key", "Takes", "Default", "Meaning"), rows)


def _takes(annotation: Any) -> set[str]:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        is_duration = any(getattr(part, "func", None) is as_duration for part in parts[1:])
        return {"duration"} if is_duration else _takes(parts[0])
    if origin is Literal:
        return {f"`{part}`" for part in parts}
    if origin in (Union, UnionType):
        column = set(get_args(Column)) if all(part in parts for part in get_args(Column)) else set()
        rest = [part for part in parts if part is not NoneType and part not in list(column)]
        return ({"column"} if column else set()).union(*map(_takes, rest))
    if origin is list and _takes(parts[0]) == {"column"}:
        return {"column", "list"}
    return {"section"} if origin is None and _sections_in(annotation) else {_WORDS[origin or annotation]}


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "" if default in (None, [], {}) else f"`{default if isinstance(default, str) else json.dumps(default)}`"
