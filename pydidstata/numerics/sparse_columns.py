"""Matrices of dummies, as COO arrays in the order of their rows.

In that order a pass over the entries reads every other column of the data from start to end, which keeps
the cost per row the same when the data outgrow the processor's cache.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from pydidstata.arrays import Array, Floats, Ints, Mask
from pydidstata.numerics.groups import sums_by

_BLOCK_ROWS = 2**16


def sparse_columns(rows: int, columns: Sequence[tuple[Ints, Array]]) -> Any:
    """A sparse matrix from each column's nonzero rows and their values."""
    starts = np.cumsum([0, *(len(where) for where, _ in columns)])
    places = np.concatenate([np.zeros(0, np.int64), *(where for where, _ in columns)])
    values = np.concatenate([np.zeros(0), *(values for _, values in columns)], dtype=np.float64)
    if not len(places):
        return coo_array((rows, len(columns)))
    return csc_array((values, places, starts), shape=(rows, len(columns))).tocsr().tocoo(copy=False)


def nonzero(values: Array, within: Mask | None = None) -> tuple[Ints, Array]:
    """One column for `sparse_columns`."""
    rows = np.flatnonzero(values != 0 if within is None else (values != 0) & within)
    return rows, values.take(rows)


def sparse_dummies(rows: int, columns: Sequence[Array], within: Mask | None = None) -> Any:
    """A sparse matrix from whole columns, which count as zero outside the rows `within`."""
    places, numbers, entries = [], [], []
    for start in range(0, rows, _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        inside = None if within is None else within[block]
        part = sparse_columns(_BLOCK_ROWS, [nonzero(values[block], inside) for values in columns])
        places.append(np.add(part.row, start, dtype=np.int64))
        numbers.append(part.col.astype(np.int32))
        entries.append(part.data)
    coordinates = np.concatenate(places, dtype=np.int64), np.concatenate(numbers, dtype=np.int64)
    return coo_array((np.concatenate(entries), coordinates), (rows, len(columns)))


def some_columns(matrix: Any, chosen: Mask) -> Any:
    if chosen.all() or not chosen.any():
        return matrix if chosen.all() else coo_array((matrix.shape[0], 0))
    kept, places = np.flatnonzero(chosen.take(matrix.col)), np.cumsum(chosen) - 1
    coordinates = matrix.row.take(kept), places.take(matrix.col.take(kept))
    return coo_array((matrix.data.take(kept), coordinates), (matrix.shape[0], np.count_nonzero(chosen)))


def some_rows(matrix: Any, rows: Ints) -> Any:
    """A few distinct rows, as CSR."""
    wanted = np.zeros(matrix.shape[0], dtype=bool)
    wanted[rows] = True
    kept, order = np.flatnonzero(wanted.take(matrix.row)), np.argsort(rows)
    places = order[np.searchsorted(rows[order], matrix.row[kept])]
    return csr_array((matrix.data[kept], (places, matrix.col[kept])), (len(rows), matrix.shape[1]))


def scaled_rows(matrix: Any, factors: Floats | None) -> Any:
    if factors is None:
        return matrix
    return coo_array((_scaled_entries(matrix, factors), (matrix.row, matrix.col)), matrix.shape)


def _scaled_entries(matrix: Any, factors: Floats) -> Floats:
    entries = factors.take(matrix.row)
    entries *= matrix.data
    return entries


def column_sums(matrix: Any, factors: Floats | None) -> Floats:
    """X'v, or X'1. scipy gives a scalar when X has one column."""
    if factors is None:
        return sums_by(matrix.col, matrix.shape[1], matrix.data)
    return np.atleast_1d(matrix.T @ factors)


def group_sums(matrix: Any, codes: Ints, count: int, factors: Floats) -> Any:
    """Sums of the scaled rows by their code. A cell may be stored in several parts."""
    places = codes.take(matrix.row), matrix.col
    return coo_array((_scaled_entries(matrix, factors), places), (count, matrix.shape[1]))


def by_rows(matrix: Any) -> Any:
    """A COO array as CSR. Unlike `tocsr`, this neither sorts within rows nor adds up the parts of a cell."""
    rows, count = matrix.row, matrix.shape[0]
    if (rows[1:] >= rows[:-1]).all():
        return csr_array((matrix.data, matrix.col, np.searchsorted(rows, np.arange(count + 1))), matrix.shape)
    # Transposing a matrix with a column for each entry is a counting sort.
    ordered = csc_array((matrix.data, rows, np.arange(len(rows) + 1)), (count, len(rows))).tocsr()
    return csr_array((ordered.data, matrix.col.take(ordered.indices), ordered.indptr), matrix.shape)


def take_rows(matrix: Any, rows: slice | Ints) -> Any:
    """Rows of a CSR array. A run of them comes several times faster than indexing gives it."""
    if not isinstance(rows, slice):
        return matrix[rows]
    starts = matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(starts[0], starts[-1])
    shape = len(starts) - 1, matrix.shape[1]
    return csr_array((matrix.data[entries], matrix.indices[entries], starts - starts[0]), shape)


def dummy_gram(dummies: Any, weights: Floats | None) -> Floats:
    """X'WX."""
    return sparse_gram(dummies, weights).toarray()


def sparse_gram(dummies: Any, weights: Floats | None) -> Any:
    """X'WX as CSR. Only the rows with several dummies on reach beyond the diagonal, and there are seldom any."""
    weighted = scaled_rows(dummies, weights)
    if (dummies.row[1:] > dummies.row[:-1]).all():
        squares = sums_by(dummies.col, dummies.shape[1], dummies.data, weighted.data)
        places = np.arange(len(squares) + 1)
        return csr_array((squares, places[:-1], places), (len(squares), len(squares)))
    return (weighted.T @ dummies).tocsr()
