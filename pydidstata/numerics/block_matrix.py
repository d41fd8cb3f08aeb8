"""Symmetric matrices that are block diagonal but for a term of low rank, and are never held whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pydidstata.arrays import Floats, Ints, Mask
from pydidstata.numerics.least_squares import COLLINEAR, inverse_root

_BAND_ROWS = 512


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """`left' right + right' left`, plus each of `blocks` in the rows and columns that come with it.

    No column is in two blocks.
    """

    blocks: Sequence[tuple[Ints, Floats]]
    left: Floats
    right: Floats

    @classmethod
    def of(cls, matrix: Floats) -> BlockMatrix:
        """A matrix without structure, as one block."""
        return cls([(np.arange(len(matrix)), matrix)], *np.zeros((2, 0, len(matrix))))

    def __len__(self) -> int:
        return self.left.shape[1]

    def __mul__(self, factor: float) -> BlockMatrix:
        return BlockMatrix(
            [(own, block * factor) for own, block in self.blocks], self.left, self.right * factor
        )

    def plus(self, left: Floats, right: Floats) -> BlockMatrix:
        """The matrix with `left' right + right' left` added."""
        return BlockMatrix(self.blocks, np.vstack([self.left, left]), np.vstack([self.right, right]))

    def diagonal(self) -> Floats:
        values = 2 * np.einsum("ij,ij->j", self.left, self.right)
        for own, block in self.blocks:
            values[own] += block.diagonal()
        return values

    def __matmul__(self, vector: Floats) -> Floats:
        product = (self.right @ vector) @ self.left + (self.left @ vector) @ self.right
        for own, block in self.blocks:
            product[own] += block @ vector[own]
        return product

    def between(self, rows: Any) -> Floats:
        """`rows` times the matrix times their transpose, for sparse `rows` over its first columns."""
        from scipy.sparse import csc_array

        rows = csc_array(rows, copy=True)
        rows.resize((rows.shape[0], len(self)))
        half = (rows @ self.left.T) @ (rows @ self.right.T).T
        for own, block in self.blocks:
            part = rows[:, own].tocsr()
            used = np.flatnonzero(np.diff(part.indptr))
            part = part[used]
            half[np.ix_(used, used)] += part @ (part @ block).T / 2
        return half + half.T

    def toarray(self, places: Ints | None = None, side: int | None = None) -> Floats:
        """The whole matrix or, with its columns at `places`, one of `side` columns that is zero elsewhere."""
        places = np.arange(len(self)) if places is None else places
        side = len(self) if side is None else side
        both = np.zeros((2, 2 * len(self.left), side))
        both[0][:, places], both[1][:, places] = (
            np.vstack([self.left, self.right]),
            np.vstack([self.right, self.left]),
        )
        whole = np.zeros((side, side))
        for own, block in self.blocks:
            whole[np.ix_(places[own], places[own])] = block
        # The upper triangle is a copy of the lower, so that the two agree to the last bit.
        for start in range(0, side, _BAND_ROWS):
            band = slice(start, start + _BAND_ROWS)
            whole[band, : band.stop] += both[0][:, band].T @ both[1][:, : band.stop]
            whole[:start, band] = whole[band, :start].T
            whole[band, band] = np.tril(whole[band, band]) + np.tril(whole[band, band], -1).T
        return whole

    def wald(self, b: Floats, chosen: Mask) -> float:
        """b' V^-1 b over the `chosen` columns, or NaN if the matrix is singular there.

        Eliminating a block changes only the small matrix that joins `left` and `right`, so the rest keeps its form.
        """
        rank = len(self.left)
        if 4 * rank > len(self):
            return BlockMatrix.of(self.toarray()).wald(b, chosen)
        factors, sizes = np.vstack([self.left, self.right]), self.diagonal()
        joint, known, statistic = np.roll(np.eye(2 * rank), rank, axis=0), np.zeros(2 * rank), 0.0
        for own, block in self._covering(chosen):
            reach = joint @ factors[:, own]
            root, kept = inverse_root(block + factors[:, own].T @ reach)
            if not (kept.all() and (COLLINEAR * sizes[own] * root.diagonal() ** 2 < 1).all()):
                return np.nan
            whitened, reach = root @ (b[own] - known @ factors[:, own]), reach @ root.T
            statistic += float(whitened @ whitened)
            known += reach @ whitened
            joint -= reach @ reach.T
        return statistic

    def _covering(self, chosen: Mask) -> list[tuple[Ints, Floats]]:
        """The blocks among the `chosen` columns, and a zero one for those that are in none."""
        blocks, outside = [], chosen.copy()
        for own, block in self.blocks:
            outside[own], inside = False, chosen[own]
            blocks.append((own[inside], block if inside.all() else block[np.ix_(inside, inside)]))
        rest = np.flatnonzero(outside)
        return [*blocks, (rest, np.zeros((len(rest), len(rest))))]
