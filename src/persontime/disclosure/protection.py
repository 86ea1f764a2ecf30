"""Applies `[disclosure]` to all that a run found."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from persontime.analyses.runner import LEDGER, Run
from persontime.disclosure.atoms import find_atoms
from persontime.disclosure.hiding import minimums, rows_to_hide
from persontime.disclosure.ledger import with_other_sign
from persontime.disclosure.release import EVENTS, PERSONS, Atoms, ReleasedTable, Row, cell_blocks
from persontime.disclosure.rounding import blurred_if_weighted, rounded
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.study.disclosure import Disclosure
from persontime.tables.table import SUPPRESSED, ResultTable


def protected(run: Run, rules: Disclosure) -> Run:
    """The run with its tables, notes and inputs made fit to release."""
    run = replace(run, tables=run.tables | {LEDGER: with_other_sign(run.tables[LEDGER])})
    tables, atoms = find_atoms(run, max(minimums(rules).values()))
    run.cohort.reader.check_unchanged()
    for table in tables:
        if SUPPRESSED in table.table.frame.columns:
            raise StudyError(
                f'[disclosure] adds a column "{SUPPRESSED}" to the table "{table.name}", which has a split of that '
                f'name. Rename it; for a column, add my_{SUPPRESSED} = "{SUPPRESSED}" under [persons.derive].'
            )
    tables, atoms = _accounted_for(tables, atoms)
    hidden, without_persons = rows_to_hide(tables, atoms, rules)
    tables = list(map(blurred_if_weighted, tables))
    tables = rounded(tables, rules.round_to) if rules.round_to else tables
    safe = {table.name: _blanked(table, hidden, without_persons) for table in tables}
    if LEDGER in safe:
        safe[LEDGER] = with_other_sign(safe[LEDGER])
    if rules.allow_individuals:
        safe |= {name: table for name, table in run.tables.items() if table.individual}
    safe = {name: safe[name] for name in run.tables if name in safe}
    analyses = {name: (method, [n for n in names if n in safe]) for name, (method, names) in run.analyses.items()}
    notes = list(dict.fromkeys(_notes(run, safe, hidden)))
    if names := ", ".join(table.name for table in tables if table.weighted):
        text = f"[disclosure] leaves out weighted sums and single weights, and shortens weighted estimates: {names}."
        notes.append(Note.of("withheld", text))
    if names := ", ".join(name for name in safe if any(name == table for table, _ in without_persons)):
        text = (
            f"[disclosure] leaves some numbers of persons empty, since a small count would follow from them: {names}."
        )
        notes.append(Note.of("withheld", text))
    return replace(run, tables=safe, analyses=analyses, notes=notes, inputs=list(map(_released, run.inputs)))


def _accounted_for(tables: Sequence[ReleasedTable], atoms: Atoms) -> tuple[list[ReleasedTable], Atoms]:
    """Leaves out an analysis whose counts are not the sums of the atoms, as its relations are then unknown."""
    totals, unexplained = {measure: atoms.totals(measure) for measure in (EVENTS, PERSONS)}, set()
    for table, counts, block in cell_blocks(tables):
        for measure, values in totals.items():
            column = table.column(counts, measure)
            if column is not None and (column != pl.Series(values[block])).any():
                unexplained.add(table.analysis)
    kept = [cell for table, _, block in cell_blocks(tables) if table.analysis not in unexplained for cell in block]
    adds = {measure: matrix[np.array(kept, int)] for measure, matrix in atoms.adds.items()}
    return [table for table in tables if table.analysis not in unexplained], replace(atoms, adds=adds)


def _blanked(table: ReleasedTable, hidden: set[Row], without_persons: set[Row]) -> ResultTable:
    frame, ranked_by = table.table.frame, table.protection.ranked_by
    mask = pl.Series(SUPPRESSED, [(table.name, row) in hidden for row in range(frame.height)], pl.Boolean)
    frame = frame.with_columns(*(frame[column].set(mask, None) for column in table.amounts), mask)
    emptied = pl.Series([(table.name, row) in without_persons for row in range(frame.height)], dtype=pl.Boolean)
    persons = (table.column(counts, PERSONS) for counts in table.protection.persons_apart)
    frame = frame.with_columns(frame[column.name].set(emptied, None) for column in persons if column is not None)
    if ranked_by:
        # The rank of a row would bound its hidden or unrounded estimate.
        group = pl.struct(table.key_columns()).rle_id()
        frame = frame.sort(group, -pl.col(ranked_by), *table.protection.counts[0].keys, nulls_last=True)
    return replace(table.table, frame=frame.drop(table.protection.withheld, strict=False))


def _notes(run: Run, shown: Mapping[str, object], hidden: set[Row]) -> Iterator[Note]:
    """No note keeps a number: even a large one may differ by little from a number in a table."""
    touched = {name for name, _ in hidden}
    key_paths = [f"[analyses.{name}]" for name, (_, tables) in run.analyses.items() if touched.intersection(tables)]
    for note in run.notes:
        parts = [part if isinstance(part, str) else f"[{SUPPRESSED}]" for part in note.parts]
        key_path = next((key_path for key_path in key_paths if str(note).startswith(key_path)), None)
        if key_path and note.topic == "model":
            # Such a note names the levels that have no events.
            parts = [f"{key_path}: the model has estimates that the data cannot support. Merge sparse levels."]
        yield Note.of(note.topic, "".join(parts), warning=note.warning)
    if withheld := [name for name in run.tables if name not in shown]:
        yield Note.of(
            "withheld", f"[disclosure] cannot protect these tables, and withholds them: {', '.join(withheld)}."
        )


def _released(facts: dict[str, Any]) -> dict[str, Any]:
    """An input's name and how it was read. With its size or its hash, guesses at a hidden row could be checked."""
    files = {"files": [_released(file) for file in facts["files"]]} if "files" in facts else {}
    return {key: facts[key] for key in ("name", "guessed") if key in facts} | files
