"""Concept sets: reads those that ATLAS exports, and finds the concepts that a set stands for."""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources.names import matching
from persontime.sources.omop.cdm import Cdm
from persontime.sources.table import Field
from persontime.study.source import Location

# Each flag's name in JSON, which R's packages also use for columns, and then its column in ATLAS's CSV.
_FLAGS = (("isExcluded", "exclude"), ("includeDescendants", "descendants"), ("includeMapped", "mapped"))
_IDS = ("concept_id", "conceptId", "id")
_SETS = ("concept_set_id", "concept_set_name", "conceptSetId")


@dataclass(frozen=True)
class ConceptSetItem:
    """A concept, and what comes with it."""

    concept: int
    excluded: bool = False
    descendants: bool = False
    mapped: bool = False


def read_concept_set(cdm: Cdm, file: Path, key_path: str) -> list[ConceptSetItem]:
    """The items in a file: the expression of a set as JSON or CSV, or the list of its included concepts."""
    is_json = file.suffix.lower() == ".json"
    items = (
        _from_json(cdm.reader.content(file, key_path), file, key_path) if is_json else _from_table(cdm, file, key_path)
    )
    if all(item.excluded for item in items):
        raise StudyError(f"{key_path}: {file.as_posix()} includes no concept. Export the concept set again.")
    return items


def _from_json(content: bytes, file: Path, key_path: str) -> list[ConceptSetItem]:
    try:
        tree = json.loads(content)
        items = tree.get("expression", tree)["items"]
        return [
            ConceptSetItem(
                int(item["concept"]["CONCEPT_ID"]), *(item.get(flag) in (True, "true") for flag, _ in _FLAGS)
            )
            for item in items
        ]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
        raise StudyError(
            f'{key_path}: {file.as_posix()} is not a concept set, which is JSON with a list of "items". '
            "In ATLAS, open the concept set, and save the text of its Export tab."
        ) from None


def _from_table(cdm: Cdm, file: Path, key_path: str) -> list[ConceptSetItem]:
    location = Location(file=file)
    table = cdm.reader.open(location, key_path[1:].partition("]")[0])

    def column(*names: str) -> str | None:
        return next((found[0] for name in names if (found := matching(name, table.columns))), None)

    if not (ids := column(*_IDS)):
        raise StudyError(f'{key_path}: {table.name} has no column "Concept ID", so it is not a concept set.')
    fields = {"concept": Field("number", ids, "concepts")}
    fields |= {names[1]: Field("condition", found, "concepts") for names in _FLAGS if (found := column(*names))}
    fields |= {"set": Field("level", found, "concepts")} if (found := column(*_SETS)) else {}
    rows = cdm.rows(table, location, fields).drop_nulls("concept")
    if "set" in fields and rows["set"].n_unique() > 1:
        raise StudyError(f"{key_path}: {table.name} holds {rows['set'].n_unique()} concept sets. Keep one in a file.")
    flags = [pl.col(name).fill_null(False) if name in fields else pl.lit(False).alias(name) for _, name in _FLAGS]
    return [ConceptSetItem(*row) for row in rows.select(pl.col("concept").cast(pl.Int64), *flags).rows()]


def concepts_of(cdm: Cdm, items: list[ConceptSetItem], key_path: str) -> set[int]:
    """The ids that the included items stand for, less those that the excluded ones do."""
    descendants = _descendants(cdm, {item.concept for item in items if item.descendants}, key_path)
    families = [{item.concept, *(descendants[item.concept] if item.descendants else ())} for item in items]
    targets = {each for item, family in zip(items, families, strict=True) if item.mapped for each in family}
    sources = _mapped_to(cdm, targets, key_path)
    found: dict[bool, set[int]] = {False: set(), True: set()}
    for item, family in zip(items, families, strict=True):
        found[item.excluded] |= family.union(*(sources[each] for each in family if item.mapped))
    if not (left := found[False] - found[True]):
        raise StudyError(f"{key_path}: the concept set excludes all that it includes. Check its excluded concepts.")
    return left


def listed_ids(ids: Iterable[int]) -> str:
    """Ids as a list in SQL or in a message."""
    return ", ".join(map(str, sorted(ids)))


def _descendants(cdm: Cdm, concepts: set[int], key_path: str) -> dict[int, set[int]]:
    found = _related(cdm, "concept_ancestor", "ancestor_concept_id", "descendant_concept_id", concepts)
    if unknown := concepts - set(found):
        message = (
            f"{key_path}: concept_ancestor lacks {listed_ids(unknown)}, so no descendants were included. "
            "Check the ids and the vocabulary, or set descendants = false."
        )
        cdm.reader.notes.append(Note.of("omop", message, warning=True))
    return found


def _mapped_to(cdm: Cdm, concepts: set[int], key_path: str) -> dict[int, set[int]]:
    if concepts and not cdm.keys("concept_relationship"):
        cause = "the set includes mapped concepts, but there is no table concept_relationship, so none were added"
        cdm.reader.notes.append(Note.of("omop", f"{key_path}: {cause}.", warning=True))
    valid = " AND relationship_id = 'Maps to' AND invalid_reason IS NULL"
    return _related(cdm, "concept_relationship", "concept_id_2", "concept_id_1", concepts, valid)


def _related(cdm: Cdm, table: str, own: str, other: str, concepts: set[int], more: str = "") -> dict[int, set[int]]:
    """For each concept, those that a table of the vocabulary pairs it with."""
    found = defaultdict(set)
    if concepts and cdm.keys(table):
        fields = {name: Field("number", name, "concepts") for name in (own, other)}
        rows = cdm.rows(*cdm.open(table, f"{own} IN ({listed_ids(concepts)}){more}"), fields)
        for concept, related in rows.select(own, other).drop_nulls().rows():
            found[concept].add(related)
    return found
