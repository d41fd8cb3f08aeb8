import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from pydidstata.numerics.block_matrix import BlockMatrix


def example(side=600, rank=3, blocks=40, block_rank=20):
    """A positive matrix, with its last two columns in no block, and the same matrix written out."""
    rng = np.random.default_rng(1)
    left, parts = rng.normal(size=(rank, side)), []
    whole = left.T @ left
    for own in np.array_split(rng.permutation(side - 2), blocks):
        root = rng.normal(size=(block_rank, len(own)))
        parts.append((own, root.T @ root))
        whole[np.ix_(own, own)] += root.T @ root
    return BlockMatrix(parts, left, left / 2), whole, rng.normal(size=side)


def test_products_are_those_of_the_whole_matrix():
    matrix, whole, b = example()
    rows = np.random.default_rng(2).normal(size=(4, 590)).clip(0)
    assert_allclose(matrix.toarray(), whole, atol=1e-12)
    assert (matrix.toarray() == matrix.toarray().T).all()
    assert_allclose((matrix * 3).diagonal(), 3 * whole.diagonal())
    assert_allclose(matrix @ b, whole @ b)
    assert_allclose(matrix.between(csr_array(rows)), rows @ whole[:590, :590] @ rows.T)


def test_columns_can_be_placed_among_empty_ones():
    matrix, whole, _ = example()
    placed = matrix.toarray(2 * np.arange(600), 1201)
    assert_allclose(placed[:-1:2, :-1:2], whole, atol=1e-12)
    assert not placed[1::2].any() and not placed[-1].any()


@pytest.mark.parametrize("rank", [3, 200])
def test_wald_statistic_on_some_columns(rank):
    matrix, whole, b = example(rank=rank)
    chosen = np.arange(600) % 7 > 0
    expected = b[chosen] @ np.linalg.solve(whole[np.ix_(chosen, chosen)], b[chosen])
    assert_allclose(matrix.wald(b, chosen), expected)


@pytest.mark.parametrize(("rank", "singular"), [(7, False), (5, True)])
def test_singular_blocks_have_a_statistic_if_the_other_term_makes_up_their_rank(rank, singular):
    matrix, whole, b = example(side=42, rank=rank, blocks=4, block_rank=9)
    found = matrix.wald(b, np.ones(42, dtype=bool))
    assert_allclose(found, np.nan if singular else b @ np.linalg.solve(whole, b), rtol=1e-6)
