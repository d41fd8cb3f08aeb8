"""Each cohort's share of each relative-time dummy, and the sampling error of those shares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array, hstack

from pydidstata.arrays import Floats, Ints, Mask
from pydidstata.numerics.groups import Groups
from pydidstata.numerics.least_squares import ordered_inverse, row_blocks
from pydidstata.numerics.sparse_columns import dummy_gram, some_rows


@dataclass(frozen=True, eq=False)
class Shares:
    """`values` are cohorts by dummies. A kind of row moves them by its `errors` times its sparse `levers`."""

    values: Floats
    errors: Floats
    levers: Any

    @classmethod
    def of(
        cls, dummies: Any, cohorts: Ints, count: int, used: Mask, weights: Floats | None, *, frequencies: bool
    ) -> Shares:
        """Regress each of `count` cohort indicators on the sparse `dummies` in the `used` rows; `count` codes none."""
        # Rows with the same cohort and dummies have the same residuals, so one of each kind is enough.
        generator = np.random.default_rng(0)
        signature = dummies @ generator.uniform(1, 2, dummies.shape[1])
        by_cohort = generator.uniform(1, 2, count + 1)
        for run in row_blocks(len(cohorts)):
            signature[run] *= by_cohort.take(cohorts[run])
        kinds = Groups(*pd.factorize(signature, size_hint=1024))
        examples, mass = np.zeros(kinds.count, dtype=np.int64), kinds.sum(used, weights)
        for run in row_blocks(len(cohorts)):
            examples[kinds.codes[run]] = np.arange(*run.indices(len(cohorts)))
        squares = mass if frequencies or weights is None else kinds.sum(used, weights**2)
        patterns, indicators = some_rows(dummies, examples), cohorts[examples, None] == np.arange(count)
        inverse = ordered_inverse(dummy_gram(patterns.tocoo(), mass))[0]
        shares = inverse @ (patterns.T @ (indicators * mass[:, None]))
        errors = (indicators - patterns @ shares) * np.sqrt(squares)[:, None]
        return cls(shares.T, errors, patterns @ csr_array(inverse))

    def variance_of(self, effects: Floats) -> Floats:
        """The robust covariance of each dummy's shares times its column of `effects`."""
        influence = self.levers.multiply(self.errors @ effects).tocsr()
        return (influence.T @ influence).toarray()

    def covariance(self) -> Floats:
        """The robust covariance of the shares, ordered by cohort and then dummy."""
        influence = hstack([diags_array(column) @ self.levers for column in self.errors.T], format="csr")
        return (influence.T @ influence).toarray()
