"""Which columns of a sparse regression belong to one block of rows, as a cohort's interactions do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pydidstata import limits
from pydidstata.arrays import Floats, Ints, Mask
from pydidstata.errors import StataError
from pydidstata.numerics.groups import Groups
from pydidstata.numerics.sparse_regression import SparseAbsorber

SEVERAL = -1


@dataclass(frozen=True, eq=False)
class Layout:
    """Which columns are `local` to a block. Among those, `columns` lists each block's, and `places` inverts that.

    `lead_owners` has the block of each column of the largest effect, unless some lie in several.
    """

    blocks: Ints
    local: Mask
    columns: list[Ints]
    places: Ints
    lead_owners: Ints | None

    @classmethod
    def of(cls, absorber: SparseAbsorber, dummies: Any, blocks: Ints) -> Layout:
        """`blocks` numbers each row's block from 0. Every column is shared if the blocks would save no work."""
        owners, count = (
            _owners(dummies.col, dummies.shape[1], blocks.take(dummies.row)),
            int(blocks.max()) + 1,
        )
        sizes = np.bincount(owners[owners != SEVERAL], minlength=count)
        lead, root = absorber.lead_bands, absorber.others_root
        lead_owners = np.tile(_owners(lead[0].codes, lead[0].count, blocks), len(lead))
        nested = bool((lead_owners != SEVERAL).all())
        if root is None or root.shape[1] + len(lead_owners) * (not nested) + sizes.max() >= sizes.sum():
            require_dense(len(owners), "the absorbed effects other than the units have too many levels")
            return cls(blocks, np.zeros(len(owners), dtype=bool), [np.arange(0)], np.arange(0), None)
        local, places = owners != SEVERAL, np.empty(sizes.sum(), dtype=np.int64)
        require_dense(
            max(len(owners) - sizes.sum(), sizes.max()), "that many belong to one cohort, or to several"
        )
        _, *columns = _members(owners[local], count)
        for own in columns:
            places[own] = np.arange(len(own))
        return cls(blocks, local, columns, places, lead_owners if nested else None)

    @property
    def is_split(self) -> bool:
        return bool(len(self.places))

    def lead_members(self) -> list[Ints]:
        """Each block's columns of the largest effect, which has none if it spans blocks."""
        return _members(np.arange(0) if self.lead_owners is None else self.lead_owners, len(self.columns))[1:]

    def members(self, groups: Groups) -> list[Ints]:
        """The groups of rows that lie in several blocks, and then those of each block."""
        if not self.is_split:
            return [np.arange(0), np.arange(groups.count)]
        return _members(_owners(groups.codes, groups.count, self.blocks), len(self.columns))

    def dense(self, rows: Any, block: int) -> Floats:
        """Rows of a CSR array over the local columns, on the columns of the one block that they reach."""
        parts = rows.data, self.places.take(rows.indices), rows.indptr
        return csr_array(parts, (rows.shape[0], len(self.columns[block]))).toarray()


def _members(owners: Ints, count: int) -> list[Ints]:
    sizes = np.bincount(owners - SEVERAL, minlength=count + 1)
    # numpy sorts short integers by radix.
    order = np.argsort(owners.astype(np.min_scalar_type(-count - 1)), kind="stable")
    return np.split(order, np.cumsum(sizes)[:-1])


def _owners(codes: Ints, count: int, blocks: Ints) -> Ints:
    """For each code, the one block that it occurs with, or else `SEVERAL`."""
    groups = Groups(codes, np.arange(count))
    return np.where(groups.varying(blocks), SEVERAL, groups.any_value(blocks))


def require_dense(side: int, cause: str) -> None:
    if side > limits.DESIGN_COLUMNS:
        raise StataError(
            f"{side:,} coefficients must be estimated in one matrix, because {cause}; the limit is "
            f"{limits.DESIGN_COLUMNS:,}. Pool some periods or cohorts",
            103,
        )
