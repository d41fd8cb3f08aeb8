import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array

import pydidstata as pds
from pydidstata import limits
from pydidstata.numerics.absorb import Effect
from pydidstata.numerics.block_regression import BlockFit
from pydidstata.numerics.block_variance import sandwich, uncentred
from pydidstata.numerics.groups import factorize
from pydidstata.numerics.sparse_regression import SparseAbsorber

UNITS, PERIODS, COHORTS = 240, 7, 6
UNIT, PERIOD = np.divmod(np.flatnonzero(np.random.default_rng(0).random(UNITS * PERIODS) > 0.1), PERIODS)
COHORT, ROWS = UNIT % COHORTS, len(UNIT)
EFFECTS = {
    "nested": [Effect(factorize(UNIT)), Effect(factorize(PERIOD))],
    "trends": [Effect(factorize(UNIT), (PERIOD**2.0,)), Effect(factorize(PERIOD))],
    "alone": [Effect(factorize(UNIT))],
    "spanning": [Effect(factorize(COHORT)), Effect(factorize(PERIOD))],
    "wide": [Effect(factorize(UNIT)), Effect(factorize(UNIT % 11 * PERIODS + PERIOD))],
}
CLUSTERS = {
    "rows": np.arange(ROWS),
    "units": UNIT,
    "few across": PERIOD,
    "many across": UNIT // 2,
    "some across": np.where(UNIT < 30, UNIT // 5, UNIT),
}


def regression(effects, controls):
    """Cells by period and then cohort, with a column across cohorts among them and two dense ones after."""
    rng = np.random.default_rng(1)
    cells = [(t == PERIOD) & (c == COHORT) for t in range(1, PERIODS) for c in range(controls, COHORTS)]
    cells.insert(9, (PERIOD > 3) & (UNIT % 5 == 0))
    dummies, weights = np.column_stack(cells) * 1.0, rng.uniform(1, 2, ROWS)
    dense = np.column_stack([rng.normal(size=ROWS), dummies[:, :12].sum(axis=1)])
    absorber, y = SparseAbsorber(EFFECTS[effects], weights), rng.normal(size=ROWS)
    fit = BlockFit(absorber, y, coo_array(dummies), dense, COHORT, constant=True)
    return fit, absorber.residualize(np.hstack([dummies, dense])), absorber.residualize(y), weights


@pytest.mark.parametrize("controls", [1, 0])
@pytest.mark.parametrize("effects", EFFECTS)
def test_the_fit_and_its_variances_are_those_of_the_dense_regression(effects, controls):
    fit, x, y, weights = regression(effects, controls)
    ranks = [np.linalg.matrix_rank(x[:, : count + 1], 1e-8) for count in range(x.shape[1])]
    kept = np.diff(ranks, prepend=0) > 0
    assert fit.kept.tolist() == kept.tolist()
    assert bool(len(fit.inverse.left)) == (effects != "wide")
    x, chosen = np.column_stack([x[:, kept], np.ones(ROWS)]), np.append(kept, True)
    bread, expected = np.linalg.inv(x.T * weights @ x), np.zeros((len(chosen), len(chosen)))
    assert_allclose(fit.slopes[kept], (bread @ (x.T * weights @ y))[:-1], atol=1e-10)
    assert_allclose(fit.residuals, y - x[:, :-1] @ fit.slopes[kept], atol=1e-10)
    expected[np.ix_(chosen, chosen)] = bread
    assert_allclose(fit.inverse.toarray(), expected, atol=1e-11)
    for codes in CLUSTERS.values():
        groups, scores = factorize(codes), fit.residuals * weights
        moves = groups.sum(x, scores) @ bread
        expected[np.ix_(chosen, chosen)] = moves.T @ moves
        assert_allclose(sandwich(fit, groups, scores).toarray(), expected, atol=1e-11)


def test_the_intercept_takes_the_place_of_the_mean():
    fit, *_ = regression("nested", 1)
    means, change = np.linspace(0, 1, len(fit.slopes)), np.eye(len(fit.inverse))
    change[-1, :-1] = -means
    expected = change @ fit.inverse.toarray() @ change.T
    assert_allclose(uncentred(fit.inverse, means).toarray(), expected, atol=1e-12)


def test_only_what_must_be_one_matrix_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "DESIGN_COLUMNS", 20)
    fit, *_ = regression("nested", 1)
    assert sandwich(fit, factorize(PERIOD), fit.residuals).diagonal().any()
    with pytest.raises(pds.StataError, match="several cohorts"):
        sandwich(fit, factorize(UNIT // 2), fit.residuals)
    with pytest.raises(pds.StataError, match="absorbed effects") as refusal:
        regression("wide", 1)
    assert refusal.value.code == 103
