"""Finds the directions in which a partial likelihood is flat, and so what a Cox model cannot estimate.

Terms that are collinear within the risk sets have no information from the start. Where a coefficient runs to infinity,
its information fades on the way. Once that is negligible the direction is held, and the others reach their limits.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from persontime.stats.arrays import Floats
from persontime.stats.newton import Likelihood

# As shares: of the terms' squares, of the information at the start, and of a direction's length.
_COLLINEAR, _FADED, _INVOLVED = 1e-9, 1e-8, 1e-4
# A coefficient whose information has faded has gone about log(1 / _FADED) of the way to infinity.
_FAR = 8


@dataclass(frozen=True, eq=False)
class Directions:
    """Columns that span what has information at the start, each with an information of 1; and the collinear terms."""

    basis: Floats
    collinear: NDArray[np.bool_]

    @classmethod
    def of(cls, information: Floats, squares: Floats) -> Self:
        """From the information at 0, and each term's sum of squares, beside which it may be mere rounding."""
        scale = 1 / np.sqrt(np.where(squares > 0, squares, 1))
        values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
        known = values > _COLLINEAR
        return cls(scale[:, None] * vectors[:, known] / np.sqrt(values[known]), _involved(vectors[:, ~known]))

    def _divided(self, information: Floats) -> tuple[Floats, Floats]:
        """The directions that still have information, scaled so that it is 1, and those in which it has faded."""
        values, vectors = np.linalg.eigh(self.basis.T @ information @ self.basis)
        live = values > _FADED
        return self.basis @ vectors[:, live] / np.sqrt(values[live]), self.basis @ vectors[:, ~live]

    def live(self, information: Floats) -> Floats:
        """The former."""
        return self._divided(information)[0]

    def held(self, likelihood: Likelihood) -> Likelihood:
        """The likelihood as Newton's method should see it, with no slope in a flat direction."""
        live = np.linalg.qr(self.live(likelihood.information))[0]
        onto = live @ live.T
        return Likelihood(likelihood.value, onto @ likelihood.score, onto @ likelihood.information @ onto)

    def limits(self, coefficients: Floats, information: Floats) -> Floats:
        """Each coefficient at the maximum: itself, -inf or inf, or NaN where the data do not say."""
        faded = np.linalg.qr(self._divided(information)[1])[0]
        ends = np.where(np.abs(faded @ (faded.T @ coefficients)) > _FAR, np.copysign(np.inf, coefficients), np.nan)
        return np.where(self.collinear, np.nan, np.where(_involved(faded), ends, coefficients))


def _involved(directions: Floats) -> NDArray[np.bool_]:
    marks: NDArray[np.bool_] = np.linalg.norm(directions, axis=1) > _INVOLVED
    return marks
