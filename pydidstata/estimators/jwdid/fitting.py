"""Least squares with absorbed effects, and Poisson and logit likelihoods, on sparse regressors."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pydidstata.arrays import Floats, Mask
from pydidstata.errors import StataError, counted
from pydidstata.estimators.jwdid.design import scale_rows
from pydidstata.estimators.regression.effects import Absorbed, Levels
from pydidstata.estimators.regression.freedom import Freedom
from pydidstata.estimators.regression.model import ratio
from pydidstata.estimators.regression.result import log_likelihood
from pydidstata.estimators.regression.vce import Vce
from pydidstata.numerics.absorb import Effect
from pydidstata.numerics.block_matrix import BlockMatrix
from pydidstata.numerics.block_regression import BlockFit
from pydidstata.numerics.block_variance import joint_f, sandwich, uncentred
from pydidstata.numerics.groups import Groups
from pydidstata.numerics.least_squares import ordered_inverse, wald_statistic
from pydidstata.numerics.sparse_regression import SparseAbsorber

_STEPS = 200
_CONVERGED = 1e-14
_LARGEST_INDEX = 500.0


@dataclass(frozen=True, eq=False)
class Errors:
    """Conventional unless `robust`; robust errors are clustered if there are `clusters`."""

    robust: bool
    clusters: Groups | None

    def sums(self, matrix: Any, scores: Floats) -> Any:
        """Each cluster's sum of the rows of `matrix`, weighted by `scores`."""
        if self.clusters is None:
            return scale_rows(matrix, scores)
        return self.clusters.indicators(scores).T.tocsr() @ matrix


@dataclass(frozen=True, eq=False)
class Influence:
    """How each cluster moves the coefficients of a likelihood: its row of `scores` times `bread`."""

    errors: Errors
    scores: Any
    bread: Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """`b` and `V` end with the constant. `kept` marks the regressors that are not collinear."""

    b: Floats
    V: BlockMatrix
    kept: Mask
    stored: dict[str, Any]
    levels: Sequence[Levels] = ()
    influence: Influence | None = None


def _cross(left: Any, right: Any) -> Floats:
    return (left.T.tocsr() @ right).toarray()


def fit_linear(
    x: Any,
    shifted: Any,
    y: Floats,
    weights: Floats | None,
    absorbed: dict[str, Groups],
    cohorts: Groups,
    vce: Vce,
    errors: Errors,
) -> Fit:
    """What reghdfe gives with singletons kept. `shifted` differs from `x` only by what the effects absorb."""
    count, effects = len(y), [Effect(groups) for groups in absorbed.values()]
    w = np.ones(count) if weights is None else weights / weights.mean()
    absorber = SparseAbsorber(effects, None if weights is None else w)
    fit = BlockFit(absorber, y, shifted.tocoo(), np.empty((count, 0)), cohorts.codes, constant=True)
    clusters = [errors.clusters] if errors.clusters else []
    rank, rss = int(fit.kept.sum()), float(w @ fit.residuals**2)
    named = [Absorbed((name,)) for name in absorbed]
    freedom = Freedom.of(named, effects, vce, clusters, count=count, rank=rank, rss=rss)
    if freedom.df_error <= 0:
        parameters = rank + freedom.counts["df_a"]
        raise StataError(
            f"insufficient observations: {counted(count, 'row')} for {parameters:,} parameters", 2001
        )
    unscaled = fit.inverse
    if errors.robust:
        unscaled = sandwich(
            fit, errors.clusters or Groups(np.arange(count), np.arange(count)), w * fit.residuals
        )
    means, mean = w @ x / count, w @ y / count
    covariance = uncentred(unscaled * freedom.factor, means)
    stored = {
        **_fit_statistics(count, rank, freedom.df_fit, rss, w @ (y - mean) ** 2, float(w @ fit.outcome**2)),
        **freedom.counts,
        "df_r": freedom.df_r,
        "F": joint_f(fit, covariance, clusters),
        "N_hdfe": len(effects),
        "absvars": " ".join(absorbed),
    }
    return Fit(np.append(fit.slopes, mean - means @ fit.slopes), covariance, fit.kept, stored, freedom.levels)


def _fit_statistics(
    count: int, rank: int, df_fit: float, rss: float, tss: float, within: float
) -> dict[str, Any]:
    return {
        "title": "HDFE Linear regression",
        "df_m": rank,
        "rank": rank,
        "rss": rss,
        "mss": tss - rss,
        "tss": tss,
        "tss_within": within,
        "r2": 1 - ratio(rss, tss),
        "r2_a": 1 - ratio(ratio(rss, df_fit), tss / (count - 1)),
        "r2_within": 1 - ratio(rss, within),
        "r2_a_within": 1 - ratio(ratio(rss, df_fit), ratio(within, df_fit + rank)),
        "rmse": math.sqrt(ratio(rss, df_fit)),
        "ll": log_likelihood(rss, count),
        "ll_0": log_likelihood(within, count),
    }


def _wald(slopes: Floats, covariance: Floats, rank: int) -> float:
    """The test of all slopes, missing when there are too few clusters for it."""
    statistic, found = wald_statistic(slopes, covariance[:-1, :-1])
    return statistic if found == rank > 0 else np.nan


@dataclass(frozen=True)
class Family:
    """A canonical link: the mean and the cumulant as functions of the index, and the variance of the mean."""

    title: str
    link: Callable[..., Any]
    mean: Callable[..., Any]
    variance: Callable[..., Any]
    cumulant: Callable[..., Any]


def _exp(index: Floats) -> Floats:
    return np.exp(np.minimum(index, _LARGEST_INDEX))


FAMILIES = {
    "poisson": Family("Poisson regression", np.log, _exp, lambda mean: mean, _exp),
    "logit": Family(
        "Logistic regression",
        special.logit,
        special.expit,
        lambda p: p * (1 - p),
        lambda index: np.logaddexp(0, index),
    ),
}


def fit_likelihood(x: Any, y: Floats, weights: Floats | None, method: str, errors: Errors) -> Fit:
    """Newton's method with step halving. The last column of `x` is the constant."""
    family, w = FAMILIES[method], np.ones(len(y)) if weights is None else weights
    constant_first = np.roll(np.arange(x.shape[1]), 1)
    kept = np.roll(
        ordered_inverse(_cross(x, scale_rows(x, w))[np.ix_(constant_first, constant_first)])[1], -1
    )
    b = np.append(np.zeros(x.shape[1] - 1), family.link(w @ y / w.sum()))

    def objective(coefficients: Floats) -> float:
        index = x @ coefficients
        return float(w @ (y * index - family.cumulant(index)))

    null = reached = objective(b)
    for _ in range(_STEPS):
        mean = family.mean(x @ b)
        inverse = ordered_inverse(_cross(x, scale_rows(x, w * family.variance(mean))), kept, 1e-15)[0]
        gradient = x.T @ (w * (y - mean))
        step = inverse @ gradient
        if step @ gradient <= _CONVERGED * (w @ y):
            break
        while (trial := objective(b + step)) < reached - 1e-12 * abs(reached):
            step /= 2
        b, reached = b + step, trial
    else:
        raise StataError(f"convergence not achieved in {_STEPS} steps of {method}; use fewer covariates", 430)
    covariance, influence = inverse, None
    if errors.robust:
        sums = errors.sums(x, w * (y - mean))
        covariance = inverse @ _cross(sums, sums) @ inverse * sums.shape[0] / (sums.shape[0] - 1)
        influence = Influence(errors, sums, inverse)
    b, rank = b + step, int(kept.sum()) - 1
    offset = float(w @ special.gammaln(y + 1))
    chi2 = _wald(b[:-1], covariance, rank) if errors.robust else 2 * (reached - null)
    stored = {
        "title": family.title,
        "ll": reached - offset,
        "ll_0": null - offset,
        "df_m": rank,
        "rank": rank + 1,
    }
    stored |= {"r2_p": 1 - (reached - offset) / (null - offset), "chi2": chi2, "converged": 1}
    stored |= {"chi2type": "Wald" if errors.robust else "LR"}
    return Fit(b, BlockMatrix.of((covariance + covariance.T) / 2), kept[:-1], stored, influence=influence)
