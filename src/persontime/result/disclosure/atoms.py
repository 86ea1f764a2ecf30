"""A further sweep that finds the atoms: groups of persons who add the same to every released count."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from persontime.analyses.runner import LEDGER, Run, analyses_of
from persontime.cohort.batch import Batch
from persontime.cohort.tallies import PERSON, TICKS, Tallies, Tally
from persontime.result.disclosure.contributions import Contributions, contributions, ledger_contributions
from persontime.result.disclosure.per_person import COPIES, STRATA
from persontime.result.disclosure.release import EVENTS, PERSONS, SUMS, TIME, Atoms, ReleasedTable, cell_blocks
from persontime.result.disclosure.shapes import SHAPES

_CELL, _ATOM = "_cell", "_group"
_ENTRY = pl.Schema(dict.fromkeys((PERSON, _CELL, EVENTS, PERSONS, COPIES), pl.Int64()) | {TICKS: pl.Int128()})
# For each analysis and part of its tables, frames that give the cell of each combination of keys.
_Lookups = Mapping[tuple[str, str], Sequence[pl.DataFrame]]


def find_atoms(run: Run) -> tuple[list[ReleasedTable], Atoms]:
    """The tables that declare their columns, and the atoms of their cells."""
    cohort = run.cohort
    sections = analyses_of(cohort.design)  # type: ignore[arg-type]
    owners = {name: names for name, (_, names) in run.analyses.items()} | {LEDGER: [LEDGER]}
    given, tables = {LEDGER: ledger_contributions(cohort)}, []
    for owner, names in owners.items():
        if owner != LEDGER:
            shaped = {run.tables[name].shape: run.tables[name] for name in names}
            given[owner] = contributions(sections[owner], shaped, cohort, f"[analyses.{owner}]")
        declared = [name for name in names if run.tables[name].shape in SHAPES and not run.tables[name].individual]
        tables += [ReleasedTable(name, run.tables[name], owner, given[owner].method) for name in declared]
    lookups, cells = defaultdict(list), 0
    for table, counts, block in cell_blocks(tables):
        numbered = table.table.frame.with_columns(pl.Series(_CELL, block, pl.Int64))
        lookups[table.analysis, counts.part].append(numbered.select(*table.key_columns(*counts.keys), _CELL))
        cells = block.stop
    totals = dict(cohort.sweep(partial(_tally, given, dict(lookups))))
    others = [_entries([(owner, *part)], lookups) for owner, each in given.items() for part in each.others]
    entries = pl.concat([totals.pop(_ATOM), *others]).group_by(_ATOM, _CELL, EVENTS, PERSONS).sum().sort(_ATOM, _CELL)
    atom = entries[_ATOM].rle_id().to_numpy()
    sizes = entries.group_by(_ATOM, maintain_order=True).agg(pl.max(COPIES))[COPIES].to_numpy().astype(float)
    adds = {}
    for measure, column in SUMS.items():
        values = entries[column].cast(pl.Float64).to_numpy() / (sizes[atom] if measure == TIME else 1)
        adds[measure] = csr_array((values, (entries[_CELL].to_numpy(), atom)), shape=(cells, len(sizes)))
        adds[measure].eliminate_zeros()
    strata = defaultdict(list)
    for key, frame in totals.items():
        strata[key.partition("/")[0]].append(frame)
    return tables, Atoms(adds, sizes, {key: pl.concat(each, how="diagonal_relaxed") for key, each in strata.items()})


def _tally(given: Mapping[str, Contributions], lookups: _Lookups, batch: Batch) -> Tallies:
    parts, strata = [], defaultdict(list)
    for owner, each in given.items():
        for number, job in enumerate(each.jobs):
            for part, frame in job(batch):
                if part == STRATA:
                    strata[f"{owner}/{number}"].append(_filled(frame))
                else:
                    parts.append((owner, part, frame))
    return {_ATOM: Tally(None, _entries(parts, lookups)), **{key: _summed(each) for key, each in strata.items()}}


def _filled(frame: pl.DataFrame) -> pl.DataFrame:
    """A part with all the columns that it may leave out."""
    absent = {name: pl.lit(int(name == COPIES)) for name in (*SUMS.values(), COPIES) if name not in frame}
    return frame.with_columns(**absent).cast({name: _ENTRY[name] for name in (PERSON, *SUMS.values(), COPIES)})


def _summed(frames: Sequence[pl.DataFrame]) -> Tally:
    frame = pl.concat(frames)
    keys = tuple(name for name in frame.columns if name not in _ENTRY)
    return Tally(keys, frame.group_by(keys).agg((pl.col(EVENTS, PERSONS) * pl.col(COPIES)).sum(), pl.sum(TICKS)))


def _entries(parts: Iterable[tuple[str, str, pl.DataFrame]], lookups: _Lookups) -> pl.DataFrame:
    """For each atom and cell: what one person adds, the number of persons, and all their time."""
    found = [pl.DataFrame(schema=_ENTRY)]
    for owner, part, frame in parts:
        for lookup in lookups.get((owner, part), ()) if frame.height else ():
            keys = lookup.drop(_CELL).schema
            rows = _filled(frame).cast(keys)
            rows = rows.join(lookup, on=keys.names(), nulls_equal=True) if keys else rows.join(lookup, how="cross")
            found.append(rows.select(_ENTRY.names()))
    each = pl.concat(found).group_by(PERSON, _CELL).agg(pl.sum(*SUMS.values()), pl.max(COPIES))
    each = each.filter(pl.any_horizontal(pl.col(SUMS.values()) != 0), pl.col(COPIES) > 0)
    # An atom's name is the sum of the hashes of its entries, and so is the same in every batch.
    person = each[PERSON].to_numpy()
    names = np.zeros(person.max(initial=0) + 1, np.uint64)
    np.add.at(names, person, each.select(_CELL, EVENTS, PERSONS).hash_rows().to_numpy())
    return each.drop(PERSON).with_columns(pl.Series(_ATOM, names[person])).group_by(_ATOM, _CELL, EVENTS, PERSONS).sum()
