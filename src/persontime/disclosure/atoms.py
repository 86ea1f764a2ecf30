"""Finds the atoms: groups of persons who add the same to every released count.

A large study has nearly as many atoms as persons. So a sample of the persons is swept first. A person who adds little
to what the sample shows cannot be one of a small group whose count follows from the tables, and all such persons are
made one atom. That leaves the protection fewer ways to shield a count, and so can only hide more.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from scipy.sparse import csr_array, diags_array

from persontime.analyses.contributions import STRATA, Contributions
from persontime.analyses.runner import LEDGER, Run, analyses_of
from persontime.cohort.batch import Batch
from persontime.cohort.tallies import COPIES, PERSON, TICKS, Tallies, Tally, add_all
from persontime.disclosure.ledger import by_person, ledger_contributions
from persontime.disclosure.relations import Relations, may_reach
from persontime.disclosure.release import EVENTS, MEASURES, PERSONS, SUMS, Atoms, ReleasedTable, cell_blocks
from persontime.engine.arrays import Floats, Ints

_CELL, _ATOMS = "_cell", "_atoms"
_LEAST_SAMPLE, _PERSONS_AT_ONCE = 10_000, 1 << 16
# The name of the analysis, the name of the part, and its rows.
_Part = tuple[str, str, pl.DataFrame]


def find_atoms(run: Run, least: int) -> tuple[list[ReleasedTable], Atoms]:
    """The tables that declare their columns, and the atoms of their cells. A group of fewer than `least` is small."""
    tables, given = _declared(run, least)
    lookups, cells = defaultdict(list), 0
    for table, counts, block in cell_blocks(tables):
        numbered = table.table.frame.with_columns(pl.Series(_CELL, block, pl.Int32))
        lookups[table.analysis, counts.part].append(numbered.select(*table.key_columns(*counts.keys), _CELL))
        cells = block.stop
    job = _Sweep(given, dict(lookups), cells)
    persons = 0 if run.cohort.tabulated else run.tables[LEDGER].frame[PERSONS].to_numpy().max(initial=0)
    if persons > 2 * (size := max(_LEAST_SAMPLE, math.sqrt(persons * cells))):
        names, sample = job.atoms(run.cohort.sweep(replace(job, share=size / persons))[_ATOMS])
        job = replace(job, sampled=names, probes=Relations(sample.weighted()).probes(), level=1 / max(least - 1, 1))
    totals = dict(run.cohort.sweep(job))
    others = [job.entries([(owner, *part)]) for owner, each in given.items() for part in each.others]
    _, atoms = job.atoms(pl.concat([totals.pop(_ATOMS), *others]))
    strata = defaultdict(list)
    for key, frame in totals.items():
        strata[key.partition("/")[0]].append(frame)
    atoms = replace(atoms, of_members=run.cohort.has_members)
    return tables, replace(atoms, strata={key: pl.concat(each, how="diagonal_relaxed") for key, each in strata.items()})


def _declared(run: Run, least: int) -> tuple[list[ReleasedTable], dict[str, Contributions]]:
    given = {LEDGER: ledger_contributions(run.cohort, run.tables[LEDGER].frame)}
    tables = list[ReleasedTable]()
    for owner, method, weighted in _methods(run, least):
        given[owner], own = method, {name: run.tables[name] for name in run.analyses[owner][1]}
        declared = [name for name, table in own.items() if table.shape.protection and not table.individual]
        tables += [ReleasedTable(name, own[name], owner, method, weighted) for name in declared]
    return [*tables, ReleasedTable(LEDGER, run.tables[LEDGER], LEDGER, given[LEDGER])], given


def _methods(run: Run, least: int) -> Iterator[tuple[str, Contributions, bool]]:
    """Each weight and analysis that can be released, what persons add to it, and whether it is weighted."""
    for name, fitted in run.weights.items():
        yield f"weights.{name}", Contributions(fitted.parts), True
    for name, section in analyses_of(run.cohort.design).items():  # type: ignore[arg-type]
        shaped = {run.tables[table].shape: run.tables[table] for table in run.analyses[name][1]}
        method, weights = section.contributions(shaped, run.cohort, f"[analyses.{name}]"), section.weight_names()
        # An estimate that a few persons carry tells what happened to them.
        if not method.withheld and not any(run.weights[each].rests_on_fewer_than(least) for each in weights):
            yield name, method, bool(weights)


@dataclass(frozen=True, eq=False)
class _Sweep:
    """The job that tallies the atoms of a `share` of the persons.

    `lookups` has, for each analysis and part, frames that give the cell of each combination of keys. An atom's sums
    are numbered: the events of all cells, their persons, their time, and last the persons in the atom.
    """

    given: Mapping[str, Contributions]
    lookups: Mapping[tuple[str, str], Sequence[pl.DataFrame]]
    cells: int
    share: float = 1
    # The names of the sample's atoms, the probes of its leverage, and the leverage that a small group has.
    sampled: Ints | None = None
    probes: Floats | None = None
    level: float = 0

    def __call__(self, batch: Batch) -> Tallies:
        totals = add_all(self._tally(some) for some in self._batches(batch))
        return {key: Tally(None if key == _ATOMS else _levels(frame), frame) for key, frame in totals.items()}

    def _batches(self, batch: Batch) -> Iterator[Batch]:
        """A few persons at a time, since each has a row for every cell that they are in."""
        if not isinstance(batch, Batch) or (self.share == 1 and batch.source.size <= _PERSONS_AT_ONCE):
            yield batch
            return
        ids = batch.source.ids
        draws = ids.cast(pl.String).hash(1).to_numpy() / 2**64 if self.share < 1 else np.zeros(len(ids))
        chosen = np.flatnonzero(draws < self.share)
        yield from map(batch.some, np.array_split(chosen, len(chosen) // _PERSONS_AT_ONCE + 1))

    def _tally(self, batch: Batch) -> Tallies:
        parts, strata = [], defaultdict(list)
        for owner, each in self.given.items():
            for number, job in enumerate(each.jobs):
                for part, frame in job(batch):
                    if part == STRATA:
                        strata[f"{owner}/{number}"].append(_filled(frame))
                    else:
                        of_members = isinstance(batch, Batch) and owner != LEDGER
                        parts.append((owner, part, by_person(frame, batch) if of_members else frame))
        return {_ATOMS: Tally(None, self.entries(parts)), **{key: _summed(each) for key, each in strata.items()}}

    def entries(self, parts: Iterable[_Part]) -> pl.DataFrame:
        """The sums of the atoms in some parts, with a row for each that is not zero."""
        found = _filled(pl.DataFrame(schema={PERSON: pl.Int32, _CELL: pl.Int32}))
        found = pl.concat([found, *(rows.select(found.columns) for rows in self._in_cells(parts))], rechunk=True)
        person, cell = found[PERSON].to_numpy(), found[_CELL].to_numpy()
        copies = np.zeros(person.max(initial=-1) + 1)
        copies[person] = found[COPIES].to_numpy()
        events, persons, time = (found[name].to_numpy() for name in SUMS.values())

        def matrix_of(values: Floats) -> csr_array:
            own = np.flatnonzero(values)
            return csr_array((values[own], (person[own], cell[own])), shape=(len(copies), self.cells))

        counts = matrix_of(events), matrix_of(persons)
        # An atom's name is a hash of what its persons add, and so is the same in every batch.
        salts = np.random.default_rng(0).integers(-(2**63), 2**63, (3, self.cells))
        marks = (*counts, matrix_of(1.0 * ((time > 0) & (persons == 0))))
        names = sum(matrix.astype(np.int64) @ salt for matrix, salt in zip(marks, salts, strict=True))
        if self.sampled is not None and self.probes is not None:
            probed = counts[0] @ self.probes[: self.cells] + counts[1] @ self.probes[self.cells :]
            names = names * (np.isin(names, self.sampled) | may_reach(probed, self.level))
        names, atom = np.unique(names, return_inverse=True)
        members = csr_array((np.ones(len(atom)), (atom, np.arange(len(atom))))) if len(atom) else csr_array((0, 0))
        sums = [members @ diags_array(copies) @ matrix for matrix in counts]
        sums += [members @ matrix_of(time), csr_array((members @ copies)[:, None])]
        return pl.concat(
            pl.DataFrame({"name": names[own.row], "number": own.col.astype(np.int64) + n * self.cells, "sum": own.data})
            for n, own in enumerate(matrix.tocoo() for matrix in sums)
        )

    def _in_cells(self, parts: Iterable[_Part]) -> Iterator[pl.DataFrame]:
        for owner, part, frame in parts:
            for lookup in self.lookups.get((owner, part), ()) if frame.height else ():
                keys = lookup.drop(_CELL).schema
                rows = _filled(frame).filter(pl.col(COPIES) > 0).cast(keys)
                yield rows.join(lookup, on=keys.names(), nulls_equal=True) if keys else rows.join(lookup, how="cross")

    def atoms(self, entries: pl.DataFrame) -> tuple[Ints, Atoms]:
        """The atoms of which these are the sums, in the order of their names."""
        names, atom = np.unique(entries["name"].to_numpy(), return_inverse=True)
        cells, indexes = self.cells, (entries["number"].to_numpy(), atom)
        sums = csr_array((entries["sum"].to_numpy(), indexes), shape=(3 * cells + 1, len(names)))
        sizes = sums[[3 * cells]].toarray().ravel()
        sums.data /= sizes[sums.indices]
        return names, Atoms({name: sums[n * cells : (n + 1) * cells] for n, name in enumerate(MEASURES)}, sizes, {})


def _filled(frame: pl.DataFrame) -> pl.DataFrame:
    """A part with all the columns that it may leave out."""
    amounts = (*SUMS.values(), COPIES)
    absent = {name: pl.repeat(int(name == COPIES), pl.len()) for name in amounts if name not in frame}
    types: dict[Any, Any] = {PERSON: pl.Int32, **dict.fromkeys(amounts, pl.Float64)}
    return frame.with_columns(**absent).cast(types)


def _levels(frame: pl.DataFrame) -> tuple[str, ...]:
    return tuple(name for name in frame.columns if name not in (PERSON, COPIES, *SUMS.values()))


def _summed(frames: Sequence[pl.DataFrame]) -> Tally:
    frame = pl.concat(frames)
    sums = (pl.col(EVENTS, PERSONS) * pl.col(COPIES)).sum(), pl.sum(TICKS)
    return Tally(_levels(frame), frame.group_by(_levels(frame)).agg(sums))
