"""Decides which rows to hide: those with a small count, and those from which one could be worked out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from persontime.engine.arrays import Floats, Mask
from persontime.result.disclosure.estimates import revealing_rows
from persontime.result.disclosure.relations import Relations
from persontime.result.disclosure.release import EVENTS, MEASURES, PERSONS, TIME, Atoms, ReleasedTable, Row, cell_blocks
from persontime.result.disclosure.suppression import Numbers
from persontime.study.disclosure import Disclosure

# Counting a larger atom as this many can only raise the leverage of the others, and keeps the arithmetic precise.
_LARGE_ATOM = 1000


def rows_to_hide(tables: Sequence[ReleasedTable], atoms: Atoms, rules: Disclosure) -> set[Row]:
    """The rows of all tables that must not be shown."""
    cells = _Cells(tables, atoms, rules)
    cells.protect_small_counts()
    cells.protect_small_differences()
    before = -1
    while before < cells.hidden.sum():
        before = cells.hidden.sum()
        cells.protect_estimates()
        cells.protect_hidden_rows()
    return cells.hidden_rows()


class _Cells:
    """The cells of all tables. The last place in `hidden` is for sums that no table shows."""

    def __init__(self, tables: Sequence[ReleasedTable], atoms: Atoms, rules: Disclosure) -> None:
        self._tables, self._atoms, self._zeros = tables, atoms, rules.suppress_zeros
        # A count that would be rounded to zero is a small one.
        floor = math.ceil((rules.round_to or 1) / 2)
        self._least = {EVENTS: max(rules.min_events, floor), PERSONS: max(rules.min_persons, floor), TIME: 0}
        self._totals = {measure: atoms.totals(measure) for measure in MEASURES}
        rows = [(table.name, row) for table in tables for row in range(table.table.frame.height)]
        self._numbers = {row: number for number, row in enumerate(rows)}
        self._row, self._outcome = np.zeros((2, len(self._totals[EVENTS])), np.int64)
        self._shown = {measure: np.zeros(len(self._row), bool) for measure in MEASURES}
        self._implied = np.zeros(len(self._row), bool)
        outcomes: dict[str | None, int] = {}
        for table, counts, block in cell_blocks(tables):
            self._row[block] = [self._numbers[table.name, row] for row in range(len(block))]
            names = table.table.frame.get_column("outcome", default=[None] * len(block))
            self._outcome[block] = [outcomes.setdefault(name, len(outcomes)) for name in names]
            self._implied[block] = counts.implied is not None
            for measure, shown in self._shown.items():
                column = table.column(counts, measure)
                shown[block] = counts.implied == measure if column is None else column.is_not_null().to_numpy()
        self._costs = self._row_costs(len(rows) + 1)
        self.hidden = np.arange(len(rows) + 1) == len(rows)

    def _row_costs(self, rows: int) -> Floats:
        """Few rows matter most, then small ones. A row takes with it the other rows that show the same events."""
        events, costs = self._totals[EVENTS] * self._shown[EVENTS], np.ones(rows)
        names = self._atoms.adds[EVENTS] @ np.random.default_rng(0).random(len(self._atoms.sizes))
        _, same, copies = np.unique(names * self._shown[EVENTS], return_inverse=True, return_counts=True)
        np.maximum.at(costs, self._row, np.where(events > 0, copies[same], 1))
        np.add.at(costs, self._row, (np.log1p(events) + np.log1p(self._totals[PERSONS])) / 20)
        return costs

    def hidden_rows(self) -> set[Row]:
        return {row for row, number in self._numbers.items() if self.hidden[number]}

    def _is_small(self, measure: str) -> Mask:
        return (self._totals[measure] > 0) & (self._totals[measure] < self._least[measure])

    def _counts(self, events: Mask, persons: Mask) -> Numbers:
        """The shown counts of some cells, events first. A reader may know that a count is not zero."""
        chosen = {EVENTS: events & self._shown[EVENTS], PERSONS: persons & self._shown[PERSONS]}
        matrix = csr_array(vstack([self._atoms.adds[measure][cells] for measure, cells in chosen.items()]))
        rows = np.concatenate([self._row[cells] for cells in chosen.values()])
        floors = np.minimum(matrix @ self._atoms.sizes, 1)
        return Numbers(matrix, self._atoms.sizes, floors, rows, self._costs, self.hidden)

    def _all_counts(self) -> Numbers:
        return self._counts(self._shown[EVENTS], self._shown[PERSONS])

    def protect_small_counts(self) -> None:
        """Each small count could be as large as its minimum. A cell of few persons is hidden whatever it shows."""
        self.hidden[self._row[self._is_small(PERSONS) | self._is_small(EVENTS) & self._shown[EVENTS]]] = True
        if self._zeros:
            self.hidden[self._row[self._without_events()]] = True
        rises = [((self._least[m] - self._totals[m]) * self._is_small(m))[self._shown[m]] for m in (EVENTS, PERSONS)]
        self._all_counts().protect(np.concatenate(rises), from_bounds=True)

    def protect_small_differences(self) -> None:
        """No sum or difference of shown counts is the count of a small group.

        In a group of k persons whose count follows from the shown ones, each has a leverage of at least 1 / k. So it
        is enough that every small atom with such a leverage could be as large as the minimum.
        """
        counts, sizes = self._all_counts(), self._atoms.sizes
        events = self._atoms.adds[EVENTS][self._shown[EVENTS]]
        most = events.max(axis=0).toarray().ravel() if events.nnz else np.zeros(len(sizes))
        least = np.where(most > 0, self._least[EVENTS], self._least[PERSONS])
        # A person with several events weighs less, so that the bound holds for a few events too.
        shown, weights = ~self.hidden[counts.rows], np.minimum(sizes, _LARGE_ATOM) / np.maximum(most, 1)
        if not shown.any():
            return
        levels = np.where(sizes < least, weights / max(max(self._least.values()) - 1, 1), np.inf)
        exposed = Relations(counts.matrix[shown] @ diags_array(np.sqrt(weights))).leverage_reaches(levels)
        replace(
            counts,
            matrix=csr_array(vstack([counts.matrix, eye_array(len(sizes), format="csr")[exposed]])),
            floors=np.r_[counts.floors, np.zeros(exposed.sum())],
            rows=np.r_[counts.rows, np.full(exposed.sum(), -1)],
        ).protect(np.r_[np.zeros(len(shown)), (least - sizes)[exposed]])

    def protect_estimates(self) -> None:
        """No estimate is shown that gives a hidden count away."""
        shown = ~self.hidden[self._row] & self._shown[EVENTS]
        cells = [set(zip(*(self._totals[m][own] for m in MEASURES), strict=True)) for own in (shown, ~shown)]
        rows = revealing_rows(self._tables, self.hidden_rows(), self._atoms.strata, *cells, self._least)
        self.hidden[[self._numbers[row] for row in rows]] = True

    def protect_hidden_rows(self) -> None:
        """A row that was hidden for one of its numbers takes its others along, and they must stay unknown too."""
        hidden = self.hidden[self._row] & ~self._implied
        zeros, own = hidden & self._without_events(), self._shown[EVENTS]
        counts, unseen = self._all_counts(), self._unseen_events(zeros)
        unseen = vstack([unseen[own], csr_array((self._shown[PERSONS].sum(), unseen.shape[1]))])
        sizes = np.r_[counts.sizes, np.zeros(unseen.shape[1])]
        counts = replace(counts, matrix=csr_array(hstack([counts.matrix, unseen])), sizes=sizes)
        no_persons = np.zeros(self._shown[PERSONS].sum(), bool)
        counts.protect(np.r_[zeros[own], no_persons] * float(self._zeros))
        counts.conceal(np.r_[hidden[own], no_persons])
        # The tables of other outcomes may show the same persons. To hide those too would lose them for nothing.
        for outcome in np.unique(self._outcome[hidden]):
            own = self._outcome == outcome
            self._counts(own & False, own).conceal(hidden[own & self._shown[PERSONS]])
        self._times().conceal((self._is_small(PERSONS) & ~self._implied)[self._shown[TIME]])

    def _times(self) -> Numbers:
        matrix = self._atoms.adds[TIME][self._shown[TIME]]
        longest = np.maximum(matrix.max(axis=0).toarray().ravel(), 1) if matrix.nnz else np.ones(matrix.shape[1])
        floors, rows = np.zeros(matrix.shape[0]), self._row[self._shown[TIME]]
        matrix = csr_array(matrix @ diags_array(1 / longest))
        return Numbers(
            matrix, self._atoms.sizes * longest / longest.max(initial=1), floors, rows, self._costs, self.hidden
        )

    def _without_events(self) -> Mask:
        somebody: Mask = self._totals[PERSONS] + self._totals[TIME] > 0
        return self._shown[EVENTS] & (self._totals[EVENTS] == 0) & somebody & ~self._implied

    def _unseen_events(self, zeros: Mask) -> csr_array:
        """Further atoms, with nobody in them, for the events that a hidden zero might stand for.

        Such an event befalls someone in the cell, and is spread over the cells that hold that person's time.
        """
        adds, columns, left = self._atoms.adds, [csr_array((len(zeros), 0))], zeros.copy()
        present, timed = csr_array(adds[PERSONS] + adds[TIME]), self._totals[TIME] > 0
        by_atom = {measure: adds[measure].tocsc() for measure in (PERSONS, TIME)}
        for cell in np.flatnonzero(zeros):
            if left[cell]:
                atoms = present[[cell]].indices
                atom = atoms[self._atoms.sizes[atoms].argmax()]
                persons, time = (matrix[:, [atom]].toarray().ravel() for matrix in by_atom.values())
                shares: Floats = np.where(timed, time / max(time.max(), 1), persons)
                shares *= (self._outcome == self._outcome[cell]) / shares[cell]
                left &= shares == 0
                columns.append(csr_array(shares[:, None]))
        return csr_array(hstack(columns))
