"""Which columns of a sparse regression belong to one block of rows, as a cohort's interactions do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pydidstata import limits
from pydidstata.arrays import Ints
from pydidstata.errors import StataError
from pydidstata.numerics.groups import Groups
from pydidstata.numerics.sparse_regression import SparseAbsorber

SEVERAL = -1


@dataclass(frozen=True, eq=False)
class Layout:
    """The `local` columns, block after block, and the `shared` ones. `spans` are each block's places in `local`.

    `lead_owners` has the block of each column of the largest effect, unless some lie in several.
    """

    blocks: Ints
    local: Ints
    shared: Ints
    spans: list[slice]
    lead_owners: Ints | None

    @classmethod
    def of(cls, absorber: SparseAbsorber, dummies: Any, blocks: Ints) -> Layout:
        """`blocks` numbers each row's block from 0. Every column is shared if the blocks would save no work."""
        owners, count = (
            owners_of(dummies.col, dummies.shape[1], blocks.take(dummies.row)),
            int(blocks.max()) + 1,
        )
        sizes = np.bincount(owners[owners != SEVERAL], minlength=count)
        lead, root = absorber.lead_bands, absorber.others_root
        lead_owners = np.tile(owners_of(lead[0].codes, lead[0].count, blocks), len(lead))
        nested = bool((lead_owners != SEVERAL).all())
        if root is None or root.shape[1] + len(lead_owners) * (not nested) + sizes.max() >= sizes.sum():
            require_dense(len(owners), "the absorbed effects other than the units have too many levels")
            return cls(blocks, np.arange(0), np.arange(len(owners)), [slice(0, 0)], None)
        shared, ends = np.flatnonzero(owners == SEVERAL), np.cumsum(sizes)
        require_dense(max(len(shared), sizes.max()), "that many belong to one cohort, or to several")
        spans = [slice(int(start), int(end)) for start, end in zip(ends - sizes, ends, strict=True)]
        local = np.argsort(owners, kind="stable")[len(shared) :]
        return cls(blocks, local, shared, spans, lead_owners if nested else None)

    def members(self, owners: Ints) -> list[Ints]:
        """The groups that lie in several blocks, and then those of each block."""
        counts = np.bincount(owners - SEVERAL, minlength=len(self.spans) + 1)
        small = owners.astype(np.int16) if len(self.spans) < 2**15 else owners
        return np.split(np.argsort(small, kind="stable"), np.cumsum(counts)[:-1])

    def owners(self, codes: Ints, count: int) -> Ints:
        """The block of each group of rows."""
        return owners_of(codes, count, self.blocks) if len(self.local) else np.zeros(count, dtype=np.int64)


def owners_of(codes: Ints, count: int, blocks: Ints) -> Ints:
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
