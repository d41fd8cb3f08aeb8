"""Least squares on sparse columns of which most belong to one block of rows, such as a cohort.

Net of an effect that is nested in the blocks, as units are in cohorts, the columns of two blocks are orthogonal.
They meet only through a narrow border: the other effects, the shared regressors and the constant. So each block is
solved alone, the border is solved net of the blocks, and the cost grows with the number of blocks, not its cube.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pydidstata.arrays import Array, Floats, Ints, Mask
from pydidstata.numerics.block_layout import Layout
from pydidstata.numerics.block_matrix import BlockMatrix
from pydidstata.numerics.least_squares import ABSORBED_SHARE, ILL_CONDITIONED, inverse_root, ordered_inverse
from pydidstata.numerics.sparse_columns import column_sums, scaled_rows, some_columns, sparse_gram
from pydidstata.numerics.sparse_regression import SparseAbsorber, partial_out, runs

_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class _Whitening:
    """The inverse roots of each block and of the border, and the cross products of the two once whitened."""

    kept: Mask
    blocks: list[Floats]
    border: Floats
    overlap: Floats

    @property
    def rest(self) -> Floats:
        """The whitened border's cross products net of the blocks."""
        return np.eye(len(self.border)) - self.overlap @ self.overlap.T


class BlockFit:
    """The regression of `outcome` on the sparse `dummies` and then the `dense` columns, net of the effects.

    `blocks` numbers each row's block from 0. Of a collinear set the last column goes, and its slope is zero.
    `inverse` has one more column, for the mean of the outcome if there is a `constant`.

    local, projection: the blocks' own columns, and the effects' fit to them.
    shared: the other regressors, net of the effects.
    inverses, border_inverse: those of each block alone, and of the border net of the blocks.
    loadings: the coefficients of each column of the border on the local columns.
    """

    def __init__(
        self,
        absorber: SparseAbsorber,
        outcome: Floats,
        dummies: Any,
        dense: Floats,
        blocks: Ints,
        *,
        constant: bool,
    ) -> None:
        self.absorber, self.dummies, weights = absorber, dummies, absorber.weights
        self.layout = Layout.of(absorber, dummies, blocks)
        is_local = np.append(self.layout.local, np.zeros(dense.shape[1], dtype=bool))
        self.local_places, self._shared_places = np.flatnonzero(is_local), np.flatnonzero(~is_local)
        self.shared = partial_out(absorber, outcome, some_columns(dummies, ~self.layout.local), dense)
        self.local, self.outcome = some_columns(dummies, self.layout.local), self.shared.outcome
        self._mean_root = (constant / (len(outcome) if weights is None else weights.sum())) ** 0.5
        squares = self._cross_products()
        self._invert()
        self.slopes, self.residuals = np.zeros(len(is_local)), self.outcome
        self._improve()
        if (self.inverse.diagonal()[:-1] * squares > ILL_CONDITIONED).any():
            # Cross products square the condition number; one refinement on the residuals wins those digits back.
            self._improve()

    def through_border(self, changes: Floats) -> Floats:
        """How all coefficients move with those of the border, for each row of `changes`."""
        moves = np.empty((len(self.kept) + 1, len(changes)))
        moves[self.local_places] = self.loadings.T @ -changes.T
        moves[np.append(self._shared_places, -1)] = changes[:, self._effects_root.shape[1] :].T
        return moves.T

    def assemble(self, blocks: list[Floats], border: Floats, mixed: Floats) -> BlockMatrix:
        """A matrix over all coefficients, from its parts for the blocks alone, for the border, and between them."""
        if not self.layout.is_split:
            return BlockMatrix.of(border)
        right = self.through_border(border / 2)
        right[:, self.local_places] += mixed
        own = [
            (self.local_places[each], block) for each, block in zip(self.layout.columns, blocks, strict=True)
        ]
        return BlockMatrix(own, self.through_border(np.eye(len(border))), right)

    def _cross_products(self) -> Floats:
        """Form those within each block and with the border; give each regressor's sum of squares."""
        layout, weighted = self.layout, scaled_rows(self.local, self.absorber.weights)
        self.projection, raw = self.absorber.project(weighted), sparse_gram(self.local, self.absorber.weights)
        self._grams, net = [], np.zeros(len(self.local_places))
        for block, (own, levels) in enumerate(zip(layout.columns, layout.lead_members(), strict=True)):
            gram = layout.dense(raw[own], block)
            for run in runs(len(levels), len(own)):
                fitted = layout.dense(self.projection.lead[levels[run]], block)
                gram -= fitted.T @ fitted
            net[own] = gram.diagonal()
            self._grams.append(gram)
        effects, self._effects_root = self._effects_border()
        self._border = np.vstack([effects, self._shared_border(weighted), np.zeros(len(net))])
        net -= ((self._effects_root @ effects) ** 2).sum(axis=0)
        self.absorbed = self._in_order(net <= ABSORBED_SHARE * raw.diagonal(), self.shared.absorbed)
        return self._in_order(raw.diagonal(), self.shared.squares)

    def _effects_border(self) -> tuple[Floats, Floats]:
        """The local columns' cross products with the effects that span blocks, and those effects' inverse root."""
        projection, root = self.projection, self.absorber.others_root
        if root is None or not self.layout.is_split:
            return np.zeros((0, 0)), np.zeros((0, 0))
        if self.layout.lead_owners is not None:
            return projection.reduced, root
        lead = projection.lead.toarray()
        return np.vstack([lead, projection.reduced]), _diagonal_of(np.eye(len(lead)), root)

    def _shared_border(self, weighted: Any) -> Floats:
        """The local columns' cross products with the shared regressors."""
        shared, count = self.shared, self.shared.dummies.shape[1]
        crossed = np.zeros((len(self._shared_places), weighted.shape[1]))
        if count and self.layout.is_split:
            own = shared.dummies.T @ weighted - shared.projection.lead.T @ self.projection.lead
            crossed[:count] = own.toarray() - shared.projection.others.T @ self.projection.reduced
        if shared.dense.size:
            crossed[count:] = (weighted.T @ shared.dense).T
        return crossed

    def _in_order(self, local: Array, shared: Array) -> Array:
        values = np.empty(len(local) + len(shared), dtype=shared.dtype)
        values[self.local_places], values[self._shared_places] = local, shared
        return values

    def _invert(self) -> None:
        found = self._whiten(~self.absorbed)
        if len(collinear := self._collinear_through_border(found)):
            found.kept[collinear] = False
            found = self._whiten(found.kept)
        root = ordered_inverse(found.rest)[0] @ found.border if self.layout.is_split else found.border
        self.kept, self.border_inverse = found.kept, found.border.T @ root
        self.inverses, self.loadings = [each.T @ each for each in found.blocks], np.zeros_like(self._border)
        for own, inverse in zip(self.layout.columns, self.inverses, strict=True):
            self.loadings[:, own] = self._border[:, own] @ inverse
        self.inverse = self.assemble(self.inverses, self.border_inverse, np.zeros_like(self.loadings))

    def _whiten(self, usable: Mask) -> _Whitening:
        shared, shared_kept = _full_root(self.shared.gram, usable[self._shared_places])
        border = _diagonal_of(self._effects_root, shared, np.array([[self._mean_root]]))
        roots, overlap, kept = [], border @ self._border, usable[self.local_places]
        for own, gram in zip(self.layout.columns, self._grams, strict=True):
            root, kept[own] = _full_root(gram, kept[own])
            overlap[:, own[kept[own]]] = overlap[:, own] @ root.T
            roots.append(root)
        return _Whitening(self._in_order(kept, shared_kept), roots, border, overlap[:, kept])

    def _collinear_through_border(self, found: _Whitening) -> Ints:
        """The columns that the earlier ones of all blocks explain with the border, as when nobody is a control."""
        if not found.overlap.size:
            return np.arange(0)
        values, vectors = np.linalg.eigh(found.rest)
        null = values < ABSORBED_SHARE
        local, shared = (places[found.kept[places]] for places in (self.local_places, self._shared_places))
        # Whitening is triangular, so a dependence ends in the same column before and after it.
        dependences = np.zeros((len(found.kept), np.count_nonzero(null)))
        dependences[local] = -found.overlap.T @ vectors[:, null]
        dependences[shared] = vectors[len(self._effects_root) : -1, null]
        return _last_independent_rows(dependences, max(_ROUNDING, 100 * values[null].max(initial=0)))

    def _improve(self) -> None:
        """Add the regression of the residuals to the slopes."""
        shared, weights = self.shared, self.absorber.weights
        scores = self.residuals if weights is None else self.residuals * weights
        moments = np.concatenate([column_sums(self.dummies, scores), scores @ shared.dense, [0]])
        self.slopes += (self.inverse @ moments)[:-1]
        rest = shared.unexplained(self.slopes[self._shared_places])
        self.residuals = self.absorber.less(rest, self.local, self.projection, self.slopes[self.local_places])


def _full_root(gram: Floats, usable: Mask) -> tuple[Floats, Mask]:
    """An inverse root with a row for each column that is kept, and zeros in the other columns."""
    root, kept = inverse_root(gram, usable)
    full = np.zeros((len(root), len(gram)))
    full[:, kept] = root
    return full, kept


def _diagonal_of(*parts: Floats) -> Floats:
    whole, row, column = np.zeros(np.sum([part.shape for part in parts], axis=0)), 0, 0
    for part in parts:
        whole[row : row + part.shape[0], column : column + part.shape[1]] = part
        row, column = row + part.shape[0], column + part.shape[1]
    return whole


def _last_independent_rows(vectors: Floats, negligible: float) -> Ints:
    """One row for each column: the last that is not zero, then the last that is no multiple of it, and so on."""
    rows, rest = [], vectors
    for _ in range(vectors.shape[1]):
        squares = np.einsum("ij,ij->i", rest, rest)
        row = np.flatnonzero(squares > negligible).max(initial=-1)
        if row < 0:
            break
        rows.append(row)
        rest = rest[:row] - np.outer(rest[:row] @ rest[row], rest[row] / squares[row])
    return np.array(rows, dtype=np.int64)
