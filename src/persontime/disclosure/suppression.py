"""Chooses further rows to hide, by the sequential linear programs of Kelly, Golden and Assad (Networks 1992;22:397).

For each sensitive number it finds the cheapest other data in which that number is large enough, and hides every row
that differs. A reader cannot tell that data from the true data.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, eye_array, hstack, vstack

from persontime.disclosure.relations import Relations
from persontime.engine.arrays import Floats, Ints, Mask

_TOLERANCE = 1e-6
_COST_IF_HIDDEN = 1e-4
_ONE_BY_ONE = 16
_MANY_NUMBERS, _MANY_ATOMS = 1000, 3000
_ATOMS_PER_NUMBER, _ATOMS_PER_STEP = 8, (8, 8, 8)


@dataclass(frozen=True, eq=False)
class Numbers:
    """Numbers that are sums of atoms: `matrix @ sizes`.

    Each is in one of the `rows` of the release, which have `costs`. `hidden` marks the rows, and is added to.
    `floors` has the least that a reader may take each number to be.
    """

    matrix: csr_array
    sizes: Floats
    floors: Floats
    rows: Ints
    costs: Floats
    hidden: Mask

    @cached_property
    def values(self) -> Floats:
        """The true numbers."""
        values: Floats = self.matrix @ self.sizes
        return values

    def joined(self, matrix: csr_array, rows: Ints) -> "Numbers":
        """With further numbers, which could be zero."""
        floors = np.r_[self.floors, np.zeros(len(rows))]
        return replace(
            self, matrix=csr_array(vstack([self.matrix, matrix])), floors=floors, rows=np.r_[self.rows, rows]
        )

    def protect(self, rises: Floats, *, from_bounds: bool = False) -> None:
        """Hides rows until each number could be larger by its rise, the upper protection level.

        Numbers that no relation ties are protected apart. With `from_bounds`, and while they are few, all are taken
        together, since one can still bound another.
        """
        waiting = rises > _TOLERANCE
        if from_bounds and waiting.any() and len(rises) <= _MANY_NUMBERS and len(self.sizes) <= _MANY_ATOMS:
            self._protect(rises * waiting)
            return
        relations = Relations(self.matrix) if waiting.any() else None
        while relations and waiting.any():
            tied = relations.tied_to(int(waiting.argmax()))
            if len(tied) > 1:
                self._only(tied)._protect(rises[tied] * waiting[tied])
            waiting[tied] = False

    def conceal(self, wanted: Mask) -> None:
        """Hides rows until none of the wanted numbers, which are hidden, follows from those that are shown."""
        wanted = wanted & (self.values > 0)
        shown = ~self.hidden[self.rows]
        if wanted.any() and shown.any():
            wanted[wanted] = Relations(self.matrix[shown]).determine(self.matrix[wanted])
            # Any change will do, and a small one is never stopped by a number that cannot fall far.
            self.protect(np.where(wanted, 0.01, 0.0))

    def _only(self, numbers: Ints) -> "Numbers":
        """Some of the numbers, with the atoms that they cannot tell apart made one."""
        matrix = self.matrix[numbers]
        atoms = np.unique(matrix.indices)
        names = (np.random.default_rng(0).random(len(numbers)) @ matrix)[atoms]
        _, first, merged = np.unique(names, return_index=True, return_inverse=True)
        sizes = np.bincount(merged, self.sizes[atoms]).astype(np.float64)
        own = Numbers(matrix[:, atoms[first]], sizes, self.floors[numbers], self.rows[numbers], self.costs, self.hidden)
        if len(sizes) <= _MANY_ATOMS:
            return own
        return own._moving(own._best_atoms(np.arange(len(numbers)), -sizes, _ATOMS_PER_NUMBER))[0]

    def _best_atoms(self, numbers: Ints, scores: Floats, each: int) -> Ints:
        """The atoms that are among the lowest in score of one of the numbers."""
        own = self.matrix[numbers].tocoo()
        order = np.lexsort((scores[own.col], own.row))
        rank = np.arange(own.nnz) - np.searchsorted(own.row, own.row)
        return np.unique(own.col[order][rank < each])

    def _moving(self, atoms: Ints) -> tuple["Numbers", Ints]:
        """The numbers that some atoms add to. Holding the others still can only hide more, and keeps programs small."""
        matrix, sizes = self.matrix[:, atoms], self.sizes[atoms]
        numbers = np.flatnonzero(np.diff(matrix.indptr))
        floors = (self.floors - self.values + matrix @ sizes)[numbers]
        return Numbers(matrix[numbers], sizes, floors, self.rows[numbers], self.costs, self.hidden), numbers

    def _around(self, target: int) -> tuple["Numbers", Ints]:
        """The numbers within a few steps of one, by way of the atoms whose rows are mostly hidden already."""
        if len(self.rows) <= _MANY_NUMBERS:
            return self, np.arange(len(self.rows))
        scores = ~self.hidden[self.rows] @ (self.matrix > 0).astype(float) + 1 / (1 + self.sizes)
        numbers = np.array([target])
        for each in _ATOMS_PER_STEP:
            near, numbers = self._moving(
                np.union1d(*(self._best_atoms(numbers, by, each) for by in (scores, -self.sizes)))
            )
        return near, numbers

    def _protect(self, rises: Floats) -> None:
        def still_short(targets: Ints, change: Floats) -> Ints:
            return targets[change[targets] < rises[targets] - _TOLERANCE]

        # The largest rise first: what is hidden for it often serves the others.
        left = np.argsort(-rises, kind="stable")[: np.count_nonzero(rises)]
        while count := len(left):
            # In a large table most hidden cells shield each other, which one program shows for many at once.
            for half in (left[::2], left[1::2]) if count > _ONE_BY_ONE else ():
                left = still_short(left, self._free_change(half, rises))
            for _ in range(max(_ONE_BY_ONE, len(left) // 2) if count - len(left) < max(_ONE_BY_ONE, count // 8) else 0):
                if len(left):
                    (near, numbers), change = self._around(left[0]), np.zeros(len(rises))
                    change[numbers] = near._cheapest_change(int(np.searchsorted(numbers, left[0])), rises[left[0]])
                    self.hidden[self.rows[abs(change) > _TOLERANCE]] = True
                    left = still_short(left[1:], change)

    def _free_change(self, targets: Ints, rises: Floats) -> Floats:
        """Raises the targets as far as is possible with what is already hidden."""
        cost, most = np.full(len(rises), _COST_IF_HIDDEN), np.full(len(rises), np.inf)
        cost[targets], most[targets] = -1 / rises[targets], rises[targets]
        change = self._solve(self.hidden[self.rows], cost, np.zeros(len(rises)), most)
        return np.zeros(len(rises)) if change is None else change

    def _cheapest_change(self, target: int, rise: float) -> Floats:
        unknown = self.hidden[self.rows]
        cost = np.where(unknown, 0, self.costs[self.rows]) + _COST_IF_HIDDEN
        least = rise * (np.arange(len(cost)) == target)
        # What is already hidden often suffices, and that is a far smaller program.
        for free in (unknown, np.ones_like(unknown)):
            if (change := self._solve(free, cost, least, np.full(len(cost), np.inf))) is not None:
                return change
        return np.ones(len(cost))

    def _solve(self, free: Mask, cost: Floats, least: Floats, most: Floats) -> Floats | None:
        """The cheapest change of the atoms that moves only the free numbers. Each has a rise and a fall."""
        own, atoms = eye_array(len(free), format="csc")[:, np.flatnonzero(free)], len(self.sizes)
        fall = np.where((least > 0) | (cost < 0), 0, np.maximum(self.values - self.floors, 0))[free]
        found = linprog(
            np.r_[np.zeros(atoms), cost[free], abs(cost[free])],
            A_eq=hstack([self.matrix, -own, own]),
            b_eq=np.zeros(len(free)),
            bounds=np.column_stack(
                [np.r_[-self.sizes, least[free], np.zeros(len(fall))], np.r_[np.full(atoms, np.inf), most[free], fall]]
            ),
            method="highs-ds",
        )
        return own @ np.subtract(*np.split(found.x[atoms:], 2)) if found.success else None
