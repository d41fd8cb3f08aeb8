"""Least squares on sparse columns of which most belong to one block of rows, such as a cohort.

Net of an effect that is nested in the blocks, as units are in cohorts, the columns of two blocks are orthogonal.
They meet only through a narrow border: the other effects, the shared regressors and the constant. So each block is
solved alone, the border is solved net of the blocks, and the cost grows with the number of blocks, not its cube.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pydidstata.arrays import Floats, Ints, Mask
from pydidstata.numerics.block_layout import Layout, require_dense
from pydidstata.numerics.block_matrix import BlockMatrix
from pydidstata.numerics.groups import Groups
from pydidstata.numerics.least_squares import ILL_CONDITIONED, inverse_root, ordered_inverse
from pydidstata.numerics.sparse_columns import (
    by_rows,
    column_sums,
    dense_span,
    group_sums,
    scaled_rows,
    some_columns,
    sparse_gram,
    take_rows,
)
from pydidstata.numerics.sparse_regression import (
    ABSORBED_SHARE,
    RegressorSums,
    SparseAbsorber,
    as_dense,
    partial_out,
    runs,
)

_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class _Whitening:
    """The inverse roots of each block and of the border, and what the blocks leave of the whitened border."""

    kept: Mask
    blocks: list[Floats]
    border: Floats
    overlap: Floats

    @property
    def rest(self) -> Floats:
        return np.eye(len(self.border)) - self.overlap @ self.overlap.T


class BlockFit:
    """The regression of `outcome` on the sparse `dummies` and then the `dense` columns, net of the effects.

    `blocks` numbers each row's block from 0. Of a collinear set the last column goes, and its slope is zero.
    `inverse` and the variances have one more column, for the mean of the outcome if there is a `constant`.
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
        self.absorber, self.dummies = absorber, dummies
        self._layout = layout = Layout.of(absorber, dummies, blocks)
        self._size = dummies.shape[1] + dense.shape[1]
        self._shared_places = np.append(layout.shared, np.arange(dummies.shape[1], self._size))
        self._shared = partial_out(absorber, outcome, some_columns(dummies, layout.shared), dense)
        self._local = some_columns(dummies, layout.local)
        self._mean_root = (
            constant / (len(outcome) if absorber.weights is None else absorber.weights.sum())
        ) ** 0.5
        self.outcome = self._shared.outcome
        squares = self._cross_products()
        self._invert()
        self.slopes, self.residuals = np.zeros(self._size), self.outcome
        self._improve()
        if (self.inverse.diagonal()[:-1] * squares > ILL_CONDITIONED).any():
            # Cross products square the condition number; one refinement on the residuals wins those digits back.
            self._improve()

    def _cross_products(self) -> Floats:
        """Form those within each block and with the border; give each regressor's sum of squares."""
        layout, shared, weights = self._layout, self._shared, self.absorber.weights
        weighted = scaled_rows(self._local, weights)
        self._projection = projection = self.absorber.project(weighted)
        raw = sparse_gram(self._local, weights)
        self._grams = [dense_span(take_rows(raw, span), span) for span in layout.spans]
        if layout.lead_owners is not None:
            _, *members = layout.members(layout.lead_owners)
            for gram, span, levels in zip(self._grams, layout.spans, members, strict=True):
                for run in runs(len(levels), len(gram)):
                    fitted = dense_span(projection.lead[levels[run]], span)
                    gram -= fitted.T @ fitted
        effects, self._effects_root = self._effects_border()
        crossed = np.zeros((len(self._shared_places) + 1, len(layout.local)))
        if len(layout.shared) and len(layout.local):
            own = shared.dummies.T @ weighted - shared.projection.lead.T @ projection.lead
            crossed[: len(layout.shared)] = own.toarray() - shared.projection.others.T @ projection.reduced
        crossed[len(layout.shared) : -1] = (weighted.T @ shared.dense).T
        self._border = np.vstack([effects, crossed])
        net = np.concatenate([gram.diagonal() for gram in self._grams])
        net -= ((self._effects_root @ effects) ** 2).sum(axis=0)
        self.absorbed = self._in_order(net <= ABSORBED_SHARE * raw.diagonal(), shared.absorbed)
        return self._in_order(raw.diagonal(), shared.squares)

    def _effects_border(self) -> tuple[Floats, Floats]:
        """The local columns' cross products with the effects that span blocks, and those effects' inverse root."""
        projection, root = self._projection, self.absorber.others_root
        if root is None or not len(self._layout.local):
            return np.zeros((0, 0)), np.zeros((0, 0))
        if self._layout.lead_owners is not None:
            return projection.reduced, root
        lead = projection.lead.toarray()
        return np.vstack([lead, projection.reduced]), _diagonal_of(np.eye(len(lead)), root)

    def _in_order(self, local: Any, shared: Any) -> Any:
        values = np.empty(self._size, dtype=shared.dtype)
        values[self._layout.local], values[self._shared_places] = local, shared
        return values

    def _whiten(self, usable: Mask) -> _Whitening:
        layout, own = self._layout, usable[self._layout.local]
        blocks = [_full_root(gram, own[span]) for gram, span in zip(self._grams, layout.spans, strict=True)]
        shared, shared_kept = _full_root(self._shared.gram, usable[self._shared_places])
        border = _diagonal_of(self._effects_root, shared, np.array([[self._mean_root]]))
        whitened = border @ self._border
        overlap = [whitened[:, span] @ root.T for span, (root, _) in zip(layout.spans, blocks, strict=True)]
        kept = self._in_order(np.concatenate([kept for _, kept in blocks]), shared_kept)
        return _Whitening(kept, [root for root, _ in blocks], border, np.hstack(overlap))

    def _collinear_through_border(self, found: _Whitening) -> Ints:
        """The columns that the earlier ones of all blocks explain with the border, as when nobody is a control."""
        if not found.overlap.size:
            return np.arange(0)
        values, vectors = np.linalg.eigh(found.rest)
        null = values < ABSORBED_SHARE
        local, shared = (places[found.kept[places]] for places in (self._layout.local, self._shared_places))
        # Whitening is triangular, so a dependence ends in the same column before and after it.
        dependences = np.zeros((self._size, np.count_nonzero(null)))
        dependences[local] = -found.overlap.T @ vectors[:, null]
        dependences[shared] = vectors[len(self._effects_root) : -1, null]
        return _last_independent_rows(dependences, max(_ROUNDING, 100 * values[null].max(initial=0)))

    def _invert(self) -> None:
        found = self._whiten(~self.absorbed)
        if len(collinear := self._collinear_through_border(found)):
            found.kept[collinear] = False
            found = self._whiten(found.kept)
        root = ordered_inverse(found.rest)[0] @ found.border if found.overlap.size else found.border
        self.kept, self._border_inverse = found.kept, found.border.T @ root
        self._inverses = [each.T @ each for each in found.blocks]
        self._loadings = np.hstack(
            [
                self._border[:, span] @ each
                for span, each in zip(self._layout.spans, self._inverses, strict=True)
            ]
        )
        self.inverse = self._spread(self._inverses, self._border_inverse, np.zeros_like(self._loadings))

    def _through_border(self, changes: Floats) -> Floats:
        """How all coefficients move with those of the border, for each row of `changes`."""
        moves = np.empty((len(changes), self._size + 1))
        moves[:, self._layout.local] = -changes @ self._loadings
        moves[:, np.append(self._shared_places, self._size)] = changes[:, self._effects_root.shape[1] :]
        return moves

    def _spread(self, blocks: list[Floats], border: Floats, mixed: Floats) -> BlockMatrix:
        """A matrix over all coefficients, from its parts for the blocks alone, for the border, and between them."""
        local = self._layout.local
        if not len(local):
            return BlockMatrix.of(border)
        right = self._through_border(border / 2)
        right[:, local] += mixed
        own = [(local[span], block) for span, block in zip(self._layout.spans, blocks, strict=True)]
        return BlockMatrix(own, self._through_border(np.eye(len(border))), right)

    def _improve(self) -> None:
        """Add the regression of the residuals to the slopes."""
        shared, weights = self._shared, self.absorber.weights
        scores = self.residuals if weights is None else self.residuals * weights
        moments = np.concatenate([column_sums(self.dummies, scores), scores @ shared.dense, [0]])
        self.slopes += (self.inverse @ moments)[:-1]
        rest = shared.unexplained(self.slopes[self._shared_places])
        self.residuals = self.absorber.less(
            rest, self._local, self._projection, self.slopes[self._layout.local]
        )

    def uncentred(self, covariance: BlockMatrix, means: Floats) -> BlockMatrix:
        """With the intercept, the outcome's mean less the slopes times the regressors' `means`, in the last place."""
        last, intercept = np.append(np.zeros(self._size), 1), np.append(-means, 1)
        before, after = covariance @ last, covariance @ intercept
        change = after - before
        change[-1] = (intercept @ after - before[-1]) / 2
        return covariance.plus(last[None], change[None])

    def joint_f(self, covariance: BlockMatrix, clusters: Sequence[Groups]) -> float:
        """The F statistic of all slopes, missing if their covariance is singular."""
        rank = np.count_nonzero(self.kept)
        # The clusters' scores sum to zero, so one-way errors have a rank below the number of clusters.
        if not rank or (len(clusters) == 1 and clusters[0].count <= rank):
            return np.nan
        return covariance.wald(np.append(self.slopes, 0), np.append(self.kept, False)) / rank

    def sandwich(self, groups: Groups, scores: Floats) -> BlockMatrix:
        """The variance, without a small-sample factor, when `scores` are independent between `groups`."""
        layout, sums = self._layout, _ScoreSums(self, groups, scores)
        spanning, *members = layout.members(layout.owners(groups.codes, groups.count))
        blocks, border, mixed = [], np.zeros_like(self._border_inverse), np.zeros_like(self._loadings)
        for span, inverse, own in zip(layout.spans, self._inverses, members, strict=True):
            within, between = np.zeros_like(inverse), np.zeros_like(mixed[:, span])
            for local, shared in sums.of(own, span):
                within += local.T @ local
                between += shared.T @ local
                border += shared.T @ shared
            loadings = self._loadings[:, span]
            net = between - loadings @ within
            border -= loadings @ between.T + net @ loadings.T
            mixed[:, span] = net @ inverse
            blocks.append(inverse @ within @ inverse)
        border = self._border_inverse @ border @ self._border_inverse
        variance = self._spread(blocks, (border + border.T) / 2, self._border_inverse @ mixed)
        return self._with_spanning(variance, sums, spanning) if len(spanning) else variance

    def _with_spanning(self, variance: BlockMatrix, sums: _ScoreSums, groups: Ints) -> BlockMatrix:
        """A group that lies in several blocks adds one to the rank, until a whole matrix is smaller."""
        moves = (self._influence(*parts) for parts in sums.of(groups, slice(0, len(self._layout.local))))
        if len(groups) <= self._size:
            rows = np.vstack(list(moves))
            return variance.plus(rows, rows / 2)
        require_dense(self._size, "more clusters than that each hold several cohorts")
        whole = variance.toarray()
        for rows in moves:
            whole += rows.T @ rows
        return BlockMatrix.of(whole)

    def _influence(self, local: Floats, shared: Floats) -> Floats:
        moves = self._through_border((shared - local @ self._loadings.T) @ self._border_inverse)
        for span, inverse in zip(self._layout.spans, self._inverses, strict=True):
            moves[:, self._layout.local[span]] += local[:, span] @ inverse
        return moves


class _ScoreSums:
    """Sums by group of the scores times the local columns, net of a nested effect, and times the border."""

    def __init__(self, fit: BlockFit, groups: Groups, scores: Floats) -> None:
        self._fit, self._shared = fit, RegressorSums(fit._shared, groups, scores)
        self._own = by_rows(group_sums(fit._local, groups.codes, groups.count, scores))
        self._totals = groups.sum(scores)

    def of(self, groups: Ints, span: slice) -> Iterator[tuple[Floats, Floats]]:
        """The sums of a few `groups` at a time, whose local columns lie in `span`."""
        layout = self._fit._layout
        for run in runs(len(groups), span.stop - span.start + len(self._fit._border)):
            chosen = groups[run]
            lead, net = self._shared.basis.of(chosen)
            local = dense_span(self._own[chosen], span)
            border = [self._shared.of(chosen, lead, net), self._totals[chosen, None]]
            if layout.lead_owners is None:
                border = [lead.toarray(), as_dense(net), *border] if len(layout.local) else border
            else:
                border = [as_dense(net), *border]
                if lead.nnz:
                    local -= dense_span(lead @ self._fit._projection.lead, span)
            yield local, np.hstack(border)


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
    rows, rest = [], vectors.copy()
    for _ in range(vectors.shape[1]):
        squares = np.einsum("ij,ij->i", rest, rest)
        row = np.flatnonzero(squares > negligible).max(initial=-1)
        if row < 0:
            break
        rows.append(row)
        rest = rest[:row] - np.outer(rest[:row] @ rest[row], rest[row] / squares[row])
    return np.array(rows, dtype=np.int64)
