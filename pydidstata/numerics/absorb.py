"""Projecting on fixed effects and group-specific slopes, without dummies.

Each effect's columns are made orthonormal within its levels. The largest effect is then eliminated exactly,
and what is left for the others is solved directly when small and by conjugate gradients when not.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pydidstata.arrays import Array, Floats, Ints
from pydidstata.errors import StataError
from pydidstata.numerics.groups import Groups

_DIRECT_COLUMNS = 1500
_NULL_EIGENVALUE = 1e-11
_TOLERANCE = 1e-12
_MAX_ITERATIONS = 50_000
_BLOCK_CELLS = 2**17


@dataclass(frozen=True, eq=False)
class Effect:
    """A separate intercept, and a separate coefficient on each of `slopes`, for every group."""

    groups: Groups
    slopes: tuple[Floats, ...] = ()
    intercept: bool = True

    @property
    def width(self) -> int:
        return self.groups.count * (self.intercept + len(self.slopes))


@dataclass(frozen=True, eq=False)
class Band:
    """Columns with one entry in each row: `values` in the column `start + codes`."""

    effect: int
    codes: Ints
    values: Floats
    start: int
    count: int


def _orthonormal(effect: Effect, weights: Floats | None) -> list[Floats]:
    groups, basis = effect.groups, []
    if effect.intercept:
        mass = groups.sizes if weights is None else groups.sum(weights)
        basis.append(_inverse_root(mass, 0).take(groups.codes))
    for slope in effect.slopes:
        rest = slope
        # A second pass removes the rounding error of the first, which is large for a slope such as the year.
        for earlier in basis * 2:
            rest = rest - earlier * groups.sum(earlier * rest, weights)[groups.codes]
        floor = 1e-20 * groups.sum(slope**2, weights)
        basis.append(rest * _inverse_root(groups.sum(rest**2, weights), floor)[groups.codes])
    return basis


def _inverse_root(squares: Any, floor: Any) -> Floats:
    return 1 / np.sqrt(np.where(squares > floor, squares, np.inf))


class Absorber:
    """Weighted least squares on some effects. Vectors and C-ordered matrices with a row per observation go in.

    Rows of zero weight take no part in the fit but get its predictions, so one absorber can fit on untreated
    rows and impute the others. A level with no weight at all is predicted as zero.
    """

    def __init__(self, effects: Sequence[Effect], weights: Floats | None = None) -> None:
        self.weights, self.rows, self.effects = weights, len(effects[0].groups.codes), len(effects)
        self._bands: list[Band] = []
        self.columns = 0
        for index in sorted(range(len(effects)), key=lambda i: -effects[i].width):
            groups = effects[index].groups
            for values in _orthonormal(effects[index], weights):
                self._bands.append(Band(index, groups.codes, values, self.columns, groups.count))
                self.columns += groups.count
        self._lead = effects[self._bands[0].effect].width
        self._indices = np.empty(
            (self.rows, len(self._bands)), dtype=np.int32 if self.columns < 2**31 else np.int64
        )
        for position, band in enumerate(self._bands):
            np.add(band.codes, band.start, out=self._indices[:, position], casting="unsafe")
        self._entries = np.column_stack([band.values for band in self._bands])
        size = self._entries.size
        self._starts = np.arange(0, size + 1, len(self._bands), dtype=np.int32 if size < 2**31 else np.int64)
        self._root: Floats | None = None
        self._inverse: Floats | None = None
        if len(effects) > 1:
            self._eliminate_lead()

    def basis(self, rows: slice = slice(None)) -> Any:
        """The sparse matrix B that spans the effects."""
        return self._sparse(self._entries[rows], self._indices[rows])

    def _sparse(self, entries: Floats, indices: Array) -> Any:
        from scipy.sparse import csr_array

        parts = entries.ravel(), indices.ravel(), self._starts[: len(entries) + 1]
        return csr_array(parts, shape=(len(entries), self.columns))

    def _totals(self, values: Floats, weights: Floats | None) -> Floats:
        """B'W values. The weights go on whichever of the two has fewer columns."""
        if weights is None:
            return self.basis().T @ values
        if values.size < self._entries.size:
            return self.basis().T @ (values.T * weights).T
        return self._sparse(self._entries * weights[:, None], self._indices).T @ values

    def _cross(self, left: Sequence[Band], right: Sequence[Band]) -> Any:
        """The weighted cross products of two runs of bands: dense, unless that would outgrow the data."""
        from scipy.sparse import block_array, coo_array

        dense = sum(b.count for b in left) * sum(b.count for b in right) <= 4 * self.rows + _DIRECT_COLUMNS**2
        blocks = []
        for first, second in itertools.product(left, right):
            products = first.values * second.values
            if self.weights is not None:
                products *= self.weights
            shape = first.count, second.count
            if dense and first.effect == second.effect:
                blocks.append(np.diag(np.bincount(first.codes, products, first.count)))
            elif dense:
                cells = first.codes * second.count
                cells += second.codes
                blocks.append(np.bincount(cells, products, minlength=shape[0] * shape[1]).reshape(shape))
            else:
                blocks.append(coo_array((products, (first.codes, second.codes)), shape=shape))
        grid = [blocks[start : start + len(right)] for start in range(0, len(blocks), len(right))]
        if not dense:
            return block_array(grid, format="csr")
        return blocks[0] if len(blocks) == 1 else np.block(grid)

    def _eliminate_lead(self) -> None:
        lead = [band for band in self._bands if band.start < self._lead]
        others = self._bands[len(lead) :]
        self._link, self._inner = self._cross(lead, others), self._cross(others, others)
        if self.columns - self._lead <= _DIRECT_COLUMNS:
            shared = self._link.T @ self._link
            values, vectors = np.linalg.eigh(
                self._inner - (shared if isinstance(shared, np.ndarray) else shared.toarray())
            )
            kept = values > _NULL_EIGENVALUE
            self._root = (vectors[:, kept] / np.sqrt(values[kept])).T
            self._inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T

    def solve(self, totals: Floats) -> Floats:
        """(B'WB)^- totals, for totals such as B'v."""
        if self.effects == 1:
            return totals
        lead = totals[: self._lead]
        reduced = totals[self._lead :] - self._link.T @ lead
        if self._inverse is not None:
            others = self._inverse @ reduced
        else:
            size = np.linalg.norm(totals, axis=0)
            others = self._iterate(reduced.reshape(len(reduced), -1), size).reshape(reduced.shape)
        return np.concatenate([lead - self._link @ others, others])

    def _iterate(self, target: Floats, size: Any) -> Floats:
        """Conjugate gradients on all columns at once."""
        solution, residual, direction = np.zeros_like(target), target.copy(), target.copy()
        squares = (residual**2).sum(axis=0)
        for _ in range(_MAX_ITERATIONS):
            open_columns = squares > (_TOLERANCE * size) ** 2
            if not open_columns.any():
                return solution
            image = self._inner @ direction - self._link.T @ (self._link @ direction)
            curvature = (direction * image).sum(axis=0)
            if (open_columns & (curvature <= 1e-15 * (direction**2).sum(axis=0))).any():
                break
            step = np.divide(squares, curvature, out=np.zeros_like(squares), where=open_columns)
            solution += step * direction
            residual -= step * image
            earlier, squares = squares, (residual**2).sum(axis=0)
            direction = residual + direction * np.divide(
                squares, earlier, out=np.zeros_like(step), where=open_columns
            )
        raise StataError(
            "convergence not achieved for the fixed effects; their levels are barely connected", 430
        )

    def coordinates(self, values: Floats, *, weighted: bool = True) -> Floats:
        """(D'WD)^- D'W values in the internal basis, or (D'WD)^- D' values if not `weighted`."""
        return self.solve(self._totals(values, self.weights if weighted else None))

    def fitted(self, values: Floats, *, weighted: bool = True) -> Floats:
        """D times `coordinates`: the part of `values` that the effects explain."""
        return self.basis() @ self.coordinates(values, weighted=weighted)

    def residualize(self, values: Floats, *, overwrite: bool = False) -> Floats:
        residuals = values if overwrite else np.array(values, dtype=np.float64, order="C")
        self.sweep(residuals)
        return residuals

    def sweep(self, values: Floats) -> Floats:
        """Residualize in place, and return the weighted sum of squares that each column lost."""
        totals = self._totals(values, self.weights)
        coordinates = self.solve(totals)
        step = max(_BLOCK_CELLS // max(values[0].size, 1), 4096)
        for start in range(0, self.rows, step):
            block = slice(start, start + step)
            values[block] -= self.basis(block) @ coordinates
        return np.einsum("i...,i...->...", totals, coordinates)

    def contributions(self, values: Floats) -> list[Floats]:
        """Each effect's part of `fitted` for a vector. Only their sum is unique."""
        coordinates, parts = self.coordinates(values), [np.zeros(self.rows) for _ in range(self.effects)]
        for band in self._bands:
            parts[band.effect] += band.values * coordinates[band.start + band.codes]
        return parts
