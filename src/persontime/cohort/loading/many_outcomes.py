"""Makes an outcome of each value of a section's `for_each`."""

from collections.abc import Collection
from typing import Any

import polars as pl

from persontime.cohort.levels import reading_order
from persontime.cohort.loading.fields import FOR_EACH, for_each_field, record_fields
from persontime.cohort.loading.inputs import Input
from persontime.errors import StudyError
from persontime.sources import Reader, SourceTable
from persontime.study.design import RULES, Design
from persontime.study.records import Outcome, OutcomeOfValue

_MOST_OUTCOMES = 1000


def outcome_names(name: str, values: pl.Series, taken: Collection[str], section: str) -> dict[str, str | None]:
    """The name of the outcome of each of some distinct values, in reading order, with the value as text."""
    key_path = f"[{section}] for_each"
    if not 0 < len(values) <= _MOST_OUTCOMES:
        fix = "Group them, as in LEFT(code, 3)." if len(values) else "Check where, and that the table has records."
        raise StudyError(f"{key_path}: has {len(values):,} values, and needs from 1 to {_MOST_OUTCOMES:,}. {fix}")
    texts = values.drop_nulls().sort().cast(pl.String).to_list()
    texts = texts if values.dtype.is_numeric() else reading_order(texts)
    names: dict[str, str | None] = {}
    for text in [*texts, *[None] * values.has_nulls()]:
        outcome = f"{name}_{'empty' if text is None else text}"
        if outcome in names or outcome in taken:
            raise StudyError(f'{key_path}: makes a second outcome named "{outcome}". Rename the section or the value.')
        names[outcome] = text
    return names


def with_each_outcome(design: Design, reader: Reader, persons: SourceTable) -> tuple[Design, dict[str, list[str]]]:
    """The design with a section for each outcome, and the outcomes that each section with `for_each` has become."""
    outcomes: dict[str, Outcome] = {}
    made: dict[str, list[str]] = {}
    for name, section in design.outcomes.items():
        if section.for_each is None:
            outcomes[name] = section
            continue
        values = _values(design, f"outcomes.{name}", section, reader, persons)
        names = outcome_names(name, values, [*design.outcomes, *outcomes, *design.competing], f"outcomes.{name}")
        made[name], keys = list(names), dict(section)
        for outcome, value in names.items():
            outcomes[outcome] = OutcomeOfValue.model_construct(section.model_fields_set, **keys, for_value=value)
    if not made:
        return design, made
    rules = {
        group: {name: _for_each_outcome(rule, made) for name, rule in getattr(design, group).items()} for group in RULES
    }
    return design.model_copy(update={"outcomes": outcomes, **rules}), made


def _values(design: Design, name: str, section: Outcome, reader: Reader, persons: SourceTable) -> pl.Series:
    assert design.persons
    source = section.with_table_of(design.persons) if section.stack and not section.has_table else section
    table = reader.open(source, name) if source.has_table else persons.for_section(source, name)
    rows = Input(name, source, table, record_fields(source) | {FOR_EACH: for_each_field(source)}).rows
    return table.sums(rows, [FOR_EACH], pl.col("row").is_null())[FOR_EACH]


def _for_each_outcome(rule: Any, made: dict[str, list[str]]) -> Any:
    names = rule.outcomes and [outcome for name in rule.outcomes for outcome in made.get(name, [name])]
    return rule.model_copy(update={"outcomes": names})
