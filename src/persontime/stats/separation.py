"""Finds what a log-linear model cannot estimate, before it is fitted.

Where a combination of terms picks out cells with no events, the likelihood keeps rising as their rate goes to 0. A
fitting routine stops somewhere on the way and reports a huge number. The limit is found here exactly, by linear
programming (Geyer 2009; Correia, Guimarães and Zylkin 2019).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from persontime.stats.arrays import Floats, floats

_TINY = 1e-8


@dataclass(frozen=True, eq=False)
class Support:
    """The cells whose fitted rate is above 0, and columns of the design that are independent in those cells.

    A coefficient that is not `finite` tends to its `limit`: -inf, inf, or NaN where the data do not say.
    """

    cells: NDArray[np.bool_]
    columns: NDArray[np.intp]
    finite: NDArray[np.bool_]
    limit: Floats

    @classmethod
    def of(cls, design: Floats, events: Floats) -> Self:
        """The support of the maximum likelihood fit."""
        from scipy.linalg import qr

        largest = np.abs(design).max(axis=0, initial=0)
        design, cells = design / np.where(largest > 0, largest, 1), events > 0
        # The directions in which the coefficients can move without changing a cell that has events.
        free = _null_space(design[cells])
        slopes, kinds = np.unique(_tidy(design[~cells] @ free), axis=0, return_inverse=True)
        cells[~cells] = ~_can_vanish(slopes)[kinds.ravel()]
        undecided = _null_space(design[cells]) if free.size else free
        finite, limit = np.count_nonzero(_tidy(undecided), axis=1) == 0, np.full(design.shape[1], np.nan)
        for column in np.flatnonzero(~finite):
            falls, rises = (_can_move(sign * _tidy(free[column]), slopes) for sign in (-1, 1))
            limit[column] = np.nan if falls == rises else np.inf if rises else -np.inf
        rank = design.shape[1] - undecided.shape[1]
        columns = np.arange(rank)
        if 0 < rank < design.shape[1]:
            columns = np.sort(qr(design[cells], mode="r", pivoting=True)[1][:rank])
        return cls(cells, columns, finite, limit)

    @classmethod
    def of_differences(cls, differences: Floats) -> Self:
        """The support of a conditional likelihood, from the terms of each control less those of its case."""
        keys = np.add.reduce(differences * np.random.default_rng(0).random(differences.shape[1]), axis=1)
        distinct, first, kinds = np.unique(keys, return_index=True, return_inverse=True)
        # A difference that also occurs the other way round cannot vanish, just like a cell with events.
        support = cls.of(differences[first], floats(np.isin(-distinct, distinct)))
        return replace(support, cells=support.cells[kinds])


def _tidy(numbers: Floats) -> Floats:
    return np.where(np.abs(numbers) > _TINY, numbers, 0.0)


def _null_space(rows: Floats) -> Floats:
    from scipy.linalg import null_space

    return floats(null_space(np.linalg.qr(rows, mode="r"), rcond=1e-10)) if len(rows) else np.eye(rows.shape[1])


def _can_vanish(slopes: Floats) -> NDArray[np.bool_]:
    """The rows that some direction lowers while it raises none."""
    count, width = slopes.shape
    if not slopes.any():
        return np.zeros(count, np.bool_)
    from scipy import sparse
    from scipy.optimize import linprog

    rules = sparse.hstack([sparse.csr_array(slopes), sparse.eye_array(count)])
    bounds = [(None, None)] * width + [(0, 1)] * count
    found = linprog(np.r_[np.zeros(width), -np.ones(count)], rules, np.zeros(count), bounds=bounds)
    return floats(found.x[width:]) > 0.5


def _can_move(toward: Floats, slopes: Floats) -> bool:
    """Whether a direction that raises no row can raise this coefficient."""
    if not slopes.any():
        return bool(toward.any())
    from scipy.optimize import linprog

    return bool(linprog(-toward, slopes, np.zeros(len(slopes)), bounds=(-1, 1)).fun < -1e-6)
