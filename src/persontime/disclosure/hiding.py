"""Decides which rows to hide: those with a small count, and those from which one could be worked out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from persontime.disclosure.estimates import comparable, revealing_rows
from persontime.disclosure.relations import Relations
from persontime.disclosure.release import EVENTS, MEASURES, PERSONS, TIME, Atoms, ReleasedTable, Row, cell_blocks
from persontime.disclosure.suppression import Numbers
from persontime.engine.arrays import Floats, Mask
from persontime.study.disclosure import Disclosure

# The cost of hiding only the persons of a row. A whole row costs at least 1.
_COST_OF_PERSONS = 0.2


def minimums(rules: Disclosure) -> dict[str, int]:
    """For each measure, the least that is not small. A count that would be rounded to zero is small."""
    floor = math.ceil((rules.round_to or 1) / 2)
    return {EVENTS: max(rules.min_events, floor), PERSONS: max(rules.min_persons, floor), TIME: 0}


def rows_to_hide(tables: Sequence[ReleasedTable], atoms: Atoms, rules: Disclosure) -> tuple[set[Row], set[Row]]:
    """The rows of all tables that must not be shown, and the further rows whose persons must not."""
    cells = _Cells(tables, atoms, rules)
    cells.protect_small_counts()
    cells.protect_small_differences()
    before = -1
    while before < cells.hidden.sum():
        before = cells.hidden.sum()
        cells.protect_estimates()
        cells.protect_hidden_rows()
    return cells.hidden_rows(), cells.hidden_rows(persons=True) - cells.hidden_rows()


class _Cells:
    """The cells of all tables. `hidden` marks each row, then the persons of each, and last the sums no table shows."""

    def __init__(self, tables: Sequence[ReleasedTable], atoms: Atoms, rules: Disclosure) -> None:
        self._tables, self._atoms, self._zeros = tables, atoms, rules.suppress_zeros
        self._least = minimums(rules)
        self._totals = {measure: atoms.totals(measure) for measure in MEASURES}
        self._distinct = {measure: atoms.distinct(measure) for measure in (EVENTS, PERSONS)}
        rows = [(table.name, row) for table in tables for row in range(table.table.frame.height)]
        self._numbers = {row: number for number, row in enumerate(rows)}
        self._row, self._outcome = np.zeros((2, len(self._totals[EVENTS])), np.int64)
        self._shown = {measure: np.zeros(len(self._row), bool) for measure in MEASURES}
        self._implied, self._apart = np.zeros((2, len(self._row)), bool)
        outcomes: dict[str | None, int] = {}
        for table, counts, block in cell_blocks(tables):
            self._row[block] = [self._numbers[table.name, row] for row in range(len(block))]
            names = table.table.frame.get_column("outcome", default=[None] * len(block))
            self._outcome[block] = [outcomes.setdefault(name, len(outcomes)) for name in names]
            self._implied[block] = counts.implied is not None
            self._apart[block] = counts in table.protection.persons_apart
            for measure, shown in self._shown.items():
                column = table.column(counts, measure)
                shown[block] = counts.implied == measure if column is None else column.is_not_null().to_numpy()
        self._costs = np.r_[self._row_costs(len(rows)), np.full(len(rows) + 1, _COST_OF_PERSONS)]
        self.hidden = np.arange(len(self._costs)) == 2 * len(rows)
        self._persons = self._row + len(rows) * self._apart

    def _row_costs(self, rows: int) -> Floats:
        """Few rows matter most, then small ones. A row takes with it the other rows that show the same events,
        and a row of each table that adds up to them. So the ledger's other rows go before its total at risk."""
        events, costs = self._totals[EVENTS] * self._shown[EVENTS], np.ones(rows)
        names = self._atoms.adds[EVENTS] @ np.random.default_rng(0).random(len(self._atoms.sizes))
        _, same, copies = np.unique(names * self._shown[EVENTS], return_inverse=True, return_counts=True)
        taken = copies[same]
        for _, _, block in cell_blocks(self._tables):
            outcome, own = self._outcome[block], (names * (events > 0))[block]
            totals = np.bincount(outcome, own)[np.bincount(outcome, own > 0) > 1]
            taken += np.isclose(names[:, None], totals, rtol=1e-12).sum(axis=1)
        np.maximum.at(costs, self._row, np.where(events > 0, taken, 1))
        np.add.at(costs, self._row, (np.log1p(events) + np.log1p(self._totals[PERSONS])) / 20)
        return costs

    def hidden_rows(self, *, persons: bool = False) -> set[Row]:
        return {row for row, number in self._numbers.items() if self.hidden[number + persons * len(self._numbers)]}

    def _is_small(self, measure: str) -> Mask:
        return (self._totals[measure] > 0) & (self._distinct[measure] < self._least[measure])

    def _counts(self, events: Mask, persons: Mask, *, apart: bool = False) -> Numbers:
        """The shown counts of some cells, events first. With `apart`, persons can be hidden without their row."""
        chosen = {EVENTS: events & self._shown[EVENTS], PERSONS: persons & self._shown[PERSONS]}
        matrix = csr_array(vstack([self._atoms.adds[measure][cells] for measure, cells in chosen.items()]))
        alone = (apart | self.hidden[self._persons]) & ~self.hidden[self._row]
        rows = np.r_[self._row[chosen[EVENTS]], np.where(alone, self._persons, self._row)[chosen[PERSONS]]]
        # A reader may know that a count is not zero.
        floors = np.minimum(matrix @ self._atoms.sizes, 1)
        return Numbers(matrix, self._atoms.sizes, floors, rows, self._costs, self.hidden)

    def _all_counts(self, *, apart: bool = False) -> Numbers:
        return self._counts(self._shown[EVENTS], self._shown[PERSONS], apart=apart)

    def protect_small_counts(self) -> None:
        """Each small count could be as large as its minimum. A cell of few persons is hidden whatever it shows."""
        self.hidden[self._row[self._is_small(PERSONS) | self._is_small(EVENTS) & self._shown[EVENTS]]] = True
        if self._zeros:
            self.hidden[self._row[self._without_events()]] = True
        rises = [((self._least[m] - self._distinct[m]) * self._is_small(m))[self._shown[m]] for m in (EVENTS, PERSONS)]
        self._all_counts().protect(np.concatenate(rises), from_bounds=True)

    def protect_small_differences(self) -> None:
        """No sum or difference of shown counts is the count of a small group."""
        self._protect_small_groups(self._all_counts(apart=True))
        # Where all are followed equally long, a row's time gives its persons.
        if (alone := self.hidden[self._persons] & ~self.hidden[self._row]).any():
            time = self._atoms.adds[TIME][alone]
            time = diags_array(1 / np.maximum(time.max(axis=1).toarray().ravel(), 1)) @ time
            self._protect_small_groups(self._all_counts().joined(time, self._row[alone]))

    def _protect_small_groups(self, counts: Numbers) -> None:
        """In a group of k persons whose count follows from the shown ones, each has a leverage of at least 1 / k.

        So it is enough that every small atom with such a leverage could be as large as the minimum.
        """
        sizes = self._atoms.sizes
        has_events = self._shown[EVENTS] @ self._atoms.adds[EVENTS] > 0
        least = np.where(has_events, self._least[EVENTS], self._least[PERSONS])
        shown, weights = ~self.hidden[counts.rows], self._atoms.weights()
        if not shown.any():
            return
        levels = np.where(sizes < least, weights / max(max(self._least.values()) - 1, 1), np.inf)
        exposed = Relations(counts.matrix[shown] @ diags_array(np.sqrt(weights))).leverage_reaches(levels)
        counts = counts.joined(eye_array(len(sizes), format="csr")[exposed], np.full(exposed.sum(), -1))
        counts.protect(np.r_[np.zeros(len(shown)), (least - sizes)[exposed]])

    def protect_estimates(self) -> None:
        """No estimate is shown that gives a hidden count away."""
        shown = ~self.hidden[self._row] & self._shown[EVENTS]
        sums = np.column_stack([self._totals[measure] for measure in MEASURES])
        seen, unseen = (set(map(comparable, sums[own])) for own in (shown, ~shown))
        rows = revealing_rows(self._tables, self.hidden_rows(), self._atoms.strata, seen, unseen, self._least)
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
        somebody = self._totals[PERSONS] + self._totals[TIME] > 0
        marks: Mask = self._shown[EVENTS] & (self._totals[EVENTS] == 0) & somebody & ~self._implied
        return marks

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
