"""Finds the linear relations between numbers that are sums of atoms."""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from persontime.engine.arrays import Floats, Ints, Mask

# The ridge lets a singular matrix be factored. Each pass shrinks the error that it causes.
_RIDGE, _PASSES, _TOLERANCE = 1e-11, 3, 1e-8
_PROBES = 64


class Relations:
    """The relations between the rows of a matrix, which has a row for each number and a column for each atom."""

    def __init__(self, matrix: csr_array) -> None:
        self._scales = _scales(matrix)
        self._matrix = csr_array(diags_array(self._scales) @ matrix)
        self._count, self._random = matrix.shape[0], np.random.default_rng(0)
        products = self._matrix @ self._matrix.T + _RIDGE * eye_array(self._count)
        self._solve = splu(products.tocsc(), diag_pivot_thresh=0, options={"SymmetricMode": True}).solve

    def tied_to(self, number: int) -> Ints:
        """The numbers that a chain of relations links with one number, and that number itself."""
        tied, before = np.arange(self._count) == number, 0
        while before < tied.sum():
            before = int(tied.sum())
            # The projection on the relations mixes only numbers that are tied.
            relation = tied * self._random.uniform(1, 2, self._count)
            for _ in range(_PASSES):
                relation = _RIDGE * self._solve(relation)
            tied |= abs(relation) > _TOLERANCE
        return np.flatnonzero(tied)

    def determine(self, others: csr_array) -> Mask:
        """Marks the other sums that follow from the numbers: no change of the atoms moves them and not the numbers."""
        changes = self._random.normal(size=(self._matrix.shape[1], 2))
        for _ in range(_PASSES):
            changes -= self._projected(changes)
        marks: Mask = abs(others @ changes).max(axis=1) * _scales(others) < 100 * _TOLERANCE
        return marks

    def probes(self) -> Floats:
        """Random weights of the numbers. The mean square of a column's weighted sums estimates its leverage.

        A column that breaks one of the relations has a huge leverage.
        """
        atoms, numbers = (self._random.normal(size=(size, _PROBES)) for size in reversed(self._matrix.shape))
        probes: Floats = self._solve(self._matrix @ atoms + _RIDGE**0.5 * numbers) * self._scales[:, None]
        return probes

    def leverage_reaches(self, levels: Floats) -> Mask:
        """Marks the atoms whose leverage is at least their level."""
        columns, reached = self._matrix.tocsc(), np.zeros(len(levels), bool)
        near = np.flatnonzero(may_reach(columns.T @ (self.probes() / self._scales[:, None]), levels))
        for atoms in np.array_split(near, len(near) // _PROBES + 1):
            own = columns[:, atoms].toarray()
            reached[atoms] = (own * self._solve(own)).sum(axis=0) > levels[atoms] * 0.99
        return reached

    def _projected(self, changes: Floats) -> Floats:
        projected: Floats = self._matrix.T @ self._solve(self._matrix @ changes)
        return projected


def may_reach(probed: Floats, levels: Floats | float) -> Mask:
    """Marks the rows whose leverage may reach a level. The estimate falls to a third once in ten million times."""
    marks: Mask = (probed**2).mean(axis=1) > levels / 3
    return marks


def _scales(matrix: csr_array) -> Floats:
    """The factors that give each row a length of one."""
    lengths = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    return 1 / np.where(lengths > 0, lengths, 1)
