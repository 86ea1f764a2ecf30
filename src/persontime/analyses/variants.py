"""Runs the variants of a study, and sets each analysis's main table beside theirs."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import polars as pl
from pydantic import ValidationError

from persontime.analyses.derived import with_derived
from persontime.analyses.registry import Study
from persontime.analyses.runner import Run, analyses_of, cohort_of, free_name, run_study
from persontime.cohort.resources import Resources
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.study.mistakes import explain
from persontime.study.section import Section
from persontime.tables.table import MAIN, VARIANT, ResultTable
from persontime.tables.view import other_comparisons

# What the variants of one table must agree in.
_OF_A_TABLE = ("kind", "by", "unit", "per", "confidence")


def variants_of(study: Study) -> dict[str, Study]:
    """Each variant as a whole study. Its mistakes are found here, before any data is read."""
    if study.variants and study.disclosure:
        raise StudyError(
            "[variants] cannot go with [disclosure]: two variants can differ by a few persons, whom their tables would "
            "then reveal. Run the variants without [disclosure], and release only what your rules allow."
        )
    written = _keys(study.model_copy(update={"analyses": study.analyses or analyses_of(study)}))
    written = {key: value for key, value in written.items() if key != "variants"}
    return {name: _variant(name, written, changes, study) for name, changes in study.variants.items()}


def _variant(name: str, written: dict[str, Any], changes: Mapping[str, Any], study: Study) -> Study:
    key_path = f"[variants.{name}]"
    if name == MAIN:
        raise StudyError(f'{key_path}: "{MAIN}" stands for the study as it is written. Rename this variant.')
    keys = _changed(written, changes)
    try:
        variant = Study.model_validate(keys)
    except ValidationError as error:
        raise StudyError("\n".join(f"{key_path} {line}" for line in explain(error, keys).splitlines())) from None
    fixed: dict[str, tuple[object, object]]
    fixed = {"time.unit": (study.time.unit, variant.time.unit), "time.zone": (study.time.zone, variant.time.zone)}
    fixed |= {key: (None, changes.get(key)) for key in ("variants", "disclosure")}
    ours, theirs = analyses_of(study), analyses_of(variant)
    fixed["the names of the analyses"] = (list(ours), list(theirs))
    for own in ours.keys() & theirs.keys():
        fixed |= {f"analyses.{own}.{key}": (getattr(ours[own], key), getattr(theirs[own], key)) for key in _OF_A_TABLE}
    for key in (key for key, (before, after) in fixed.items() if before != after):
        raise StudyError(f"{key_path}: cannot change {key}, as its rows go in one table with the study's. Remove it.")
    return variant


def _keys(part: Any) -> Any:
    """A section as the keys that were given to it."""
    if isinstance(part, Section):
        given = (key for key in type(part).model_fields if key in part.model_fields_set or key == "kind")
        return {key: _keys(getattr(part, key)) for key in given}
    return {key: _keys(value) for key, value in part.items()} if isinstance(part, dict) else part


def _changed(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(keys)
    for key, value in _keys(dict(changes)).items():
        if isinstance(value, dict) and isinstance(keys.get(key), dict):
            merged[key] = _changed(keys[key], value)
        elif value is False and not isinstance(keys.get(key, False), bool) and key != "stockpile":
            del merged[key]
        else:
            merged[key] = value
    return merged


def with_variants(run: Run, variants: Mapping[str, Study], resources: Resources) -> Run:
    """The run with a table `NAME_variants` for each analysis. Its cohort is still open, and lends its rows."""
    if not variants:
        return run
    runs = {MAIN: run}
    for name, study in variants.items():
        try:
            with closing(cohort_of(study, run.cohort.reader, resources, like=run.cohort)) as cohort:
                runs[name] = with_derived(run_study(study, cohort), study)
        except StudyError as error:
            raise StudyError(f"[variants.{name}] {error}") from None
    tables, analyses = dict(run.tables), dict(run.analyses)
    names = [name for name in run.analyses if name in run.tables]
    for name in names:
        own = free_name(f"{name}_variants", list(tables))
        tables[own] = _stacked(name, {variant: each.tables[name] for variant, each in runs.items()})
        analyses[name] = analyses[name][0], [*analyses[name][1], own]
    notes = [*run.notes, *(note for name in variants for note in _notes(name, runs[name], run, names))]
    notes += (note for name in names for note in _notes_on_comparisons(run, name))
    return replace(run, tables=tables, analyses=analyses, notes=notes, inputs=run.cohort.reader.inputs())


def _stacked(name: str, tables: Mapping[str, ResultTable]) -> ResultTable:
    main = tables[MAIN]
    if VARIANT in main.frame.columns:
        raise StudyError(
            f'[analyses.{name}]: the split "{VARIANT}" has the name of a column of its variants. Rename it.'
        )
    frames = (each.frame.select(pl.repeat(own, pl.len()).alias(VARIANT), pl.all()) for own, each in tables.items())
    frame = pl.concat(frames, how="diagonal_relaxed")
    return replace(main, frame=frame, by=(VARIANT, *main.by), caption=f"{main.caption}; as changed by each variant")


def _notes(name: str, variant: Run, main: Run, analyses: list[str]) -> Iterator[Note]:
    """The warnings that only the variant has."""
    known = {_without_numbers(note) for note in main.notes}
    for note in variant.notes:
        if note.warning and _without_numbers(note) not in known:
            yield Note.of(note.topic, f"[variants.{name}] ", *note.parts, warning=True)
    if all(variant.tables[each].frame.equals(main.tables[each].frame) for each in analyses):
        yield Note.of(
            "variant", f"[variants.{name}] changes no main table. Check that its keys are used by an analysis."
        )


def _notes_on_comparisons(main: Run, analysis: str) -> Iterator[Note]:
    study = main.cohort.as_written
    assert isinstance(study, Study)
    for name in other_comparisons(_keys(study.variants), analysis):
        said = (
            f"[variants.{name}] compares other groups than [analyses.{analysis}] does. Its rows are in the table of "
            "variants, but not in the findings or the plot. To see those, make it an analysis of its own."
        )
        yield Note.of("variant", said, warning=True)


def _without_numbers(note: Note) -> str:
    return "".join(part for part in note.parts if isinstance(part, str))
