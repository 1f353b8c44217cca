"""The effects of earlier rows: a vector autoregression within subjects, freed of Nickell's bias.

The model is y_t = Σ_k A_k·y_(t−k) + e_t, plus the covariates' effects and each subject's mean.
That mean includes later rows, which depend on e_t. So the centred predictors x̃ are correlated with
the errors, and least squares is biased by about (1 + A)/T for T rows a subject. We solve

    Σ_t x̃_t·(ỹ_t − Bᵀx̃_t)ᵀ = E[Σ_t x̃_t·e_tᵀ]

for the coefficients B, as Breitung, Kripfganz and Hayakawa's bias-corrected method of moments does.
For the predictors at lag k, the right side is −Σ_h c_h·Φ_(h−k)·Σ. Here Σ is the errors' covariance,
Φ_j is the effect of an error j steps later, and c_h adds 1/T for each two rows that lie h apart.

An ordinal answer is a rounded measurement. Noise in a predictor weakens its own effects and lends
them to its neighbours in the graph, which makes false arrows. So the rounding's expected share of
the sums of products is removed first, as in a regression with errors in the variables.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gnc_cvx.core.linalg.matrices import Array, Indices

from .correlation import Data
from .preparation import Sample
from .preparation.lags import lagged_values
from .result.temporal import Temporal
from .study import Study, draws

_HORIZON = 30  # the most steps over which an error's effect is followed
_MOST_ITERATIONS, _SETTLED = 100, 1e-7

# In no direction is more than this share of the variance removed as noise from rounding. That keeps
# the sums of products positive definite, as in Fuller's estimator.
_MOST_NOISE = 0.7


class _Sums(NamedTuple):
    """All that the estimate needs from some rows. They add up over subjects."""

    products: Array  # of the centred columns: the predictors, the covariates, and the outcomes
    pairs: Array  # c_h, for h from 1
    dof: float  # the weight of the rows, less what the subjects' means take


def temporal_effects(sample: Sample, lags: int, seed: int | None) -> Temporal:
    """From the complete rows. The standard errors are by the jackknife over the study's blocks."""
    assert sample.unlagged is not None
    data, d = sample.unlagged, len(sample.unlagged.used)
    Y, before = lagged_values(data, sample.kind, lags)
    covariates = [] if data.design is None else [data.design[:, 1:]]
    places = data.study.places(sample.data.study.row_numbers)
    Z = np.hstack((before, *covariates, Y))[places]
    complete = np.flatnonzero(~np.isnan(Z).any(axis=1))
    study, Z = sample.data.study.of_rows(complete), Z[complete]
    if len(Z) - study.n_subjects <= Z.shape[1]:
        unknown = np.full((lags, d, d), np.nan)
        return Temporal(data.used, unknown, unknown, 1.0)
    weights = study.row_weights
    Z -= np.average(Z, 0, weights) if study.subjects is None else study.subject_means(Z)
    pairs, dof = _shares_of_rows(study)

    def sums_over(rows: Indices) -> _Sums:
        return _Sums(
            Z[rows].T @ (weights[rows, None] * Z[rows]), pairs[rows].sum(0), dof[rows].sum()
        )

    whole, labels = sums_over(np.arange(len(Z))), draws.blocks(study, seed)
    within = whole.products.diagonal()[-d:] / whole.dof
    noise = _limited(_rounding_variances(data, Y), whole, lags)
    A, variance = _estimate(whole, lags, noise), np.zeros((lags, d, d))
    shares = np.bincount(labels, weights) / len(Z)
    for block, share in enumerate(shares):
        part = sums_over(np.flatnonzero(labels == block))
        rest = _Sums(whole.products - part.products, whole.pairs - part.pairs, whole.dof - part.dof)
        variance += (1 - share) * (_estimate(rest, lags, noise) - A) ** 2
    deviations = np.sqrt(within - noise)
    units = np.outer(deviations, 1 / deviations)
    return Temporal(data.used, A * units, np.sqrt(variance) * units, 1 / float(shares @ shares) - 1)


def _shares_of_rows(study: Study) -> tuple[Array, Array]:
    """What each row adds to c_h, as the later of two rows, and to the degrees of freedom."""
    weights = study.row_weights
    subjects = np.zeros(len(study), int) if study.subjects is None else study.subjects
    in_mean = weights / np.bincount(subjects, weights)[subjects]
    earlier = np.transpose([study.earlier(h) for h in range(1, _HORIZON + 1)])
    return in_mean[:, None] * np.append(weights, 0.0)[earlier], weights * (1 - in_mean)


def _rounding_variances(data: Data, Y: Array) -> Array:
    """For each used column, the variance that rounding gives it; 0 unless it is an item.

    An item is a step function of a standard Gaussian z, with steps Δ_k at the thresholds τ_k. Its
    parts that are linear and quadratic in z have the variances (Σ Δ_k·φ(τ_k))² and
    (Σ Δ_k·τ_k·φ(τ_k))² / 2. Those persist from row to row as z does. The rest hardly does.
    """
    variances = np.zeros(Y.shape[1])
    for j in np.flatnonzero(data.with_items().items[data.used]):
        values = Y[~np.isnan(Y[:, j]), j]
        levels, counts = np.unique(values, return_counts=True)
        tau = ndtri(counts.cumsum()[:-1] / len(values))
        steps = np.diff(levels) * np.exp(-(tau**2) / 2) / np.sqrt(2 * np.pi)
        variances[j] = values.var() - steps.sum() ** 2 - (steps @ tau) ** 2 / 2
    return np.maximum(variances, 0)


def _limited(noise: Array, sums: _Sums, lags: int) -> Array:
    if not noise.any():
        return noise
    inverse = np.linalg.pinv(sums.products, 1e-10, hermitian=True)
    share = np.linalg.eigvals(inverse @ _noise_products(sums, lags, noise)).real.max()
    return noise * _MOST_NOISE / max(share, _MOST_NOISE)


def _noise_products(sums: _Sums, lags: int, noise: Array) -> Array:
    """The expected products of independent noise with these variances.

    After centring, noise adds `dof` times its variance to a sum of squares, and −c_h times it to
    the products of the same column h steps apart.
    """
    d, M = len(noise), np.zeros(sums.products.shape)
    starts = {0: len(M) - d} | {lag: (lag - 1) * d for lag in range(1, lags + 1)}
    shares = np.r_[sums.dof, -sums.pairs, np.zeros(lags)]
    for (a, row), (b, column) in product(starts.items(), repeat=2):
        M[row : row + d, column : column + d] = shares[abs(a - b)] * np.diag(noise)
    return M


def _estimate(sums: _Sums, lags: int, noise: Array) -> Array:
    """The effects by lag, source and target. The iteration starts from least squares.

    It has no fixed point if the series is close to a random walk. It is then stopped where its
    steps begin to grow, which is where the equation is most nearly met.
    """
    M, d = sums.products - _noise_products(sums, lags, noise), len(noise)
    k = lags * d
    inverse, cross = np.linalg.pinv(M[:-d, :-d], 1e-10, hermitian=True), M[:-d, -d:]
    B = plain = inverse @ cross
    last_step = np.inf
    for _ in range(_MOST_ITERATIONS):
        residual = np.vstack((-B, np.eye(d)))
        sigma = residual.T @ M @ residual / sums.dof
        responses = _impulse_responses(B[:k].reshape(lags, d, d))
        expected = [
            -np.tensordot(sums.pairs[lag:], responses[: len(sums.pairs[lag:])], 1) @ sigma
            for lag in range(lags)
        ]
        corrected = plain - inverse[:, :k] @ np.vstack(expected)
        if not (step := float(np.linalg.norm(corrected - B))) < last_step:
            break
        B, last_step = corrected, step
        if step < _SETTLED:
            break
    return B[:k].reshape(lags, d, d)


def _impulse_responses(effects: Array) -> Array:
    """Φ_0 = I and Φ_j = Σ_k A_k·Φ_(j−k), where A_k is the transpose of `effects[k − 1]`."""
    responses = [np.eye(effects.shape[1])]
    while len(responses) < _HORIZON and np.abs(responses[-len(effects) :]).max() > 1e-5:
        terms = [A.T @ phi for A, phi in zip(effects, responses[::-1], strict=False)]
        responses.append(np.sum(terms, axis=0))
    return np.pad(responses, ((0, _HORIZON - len(responses)), (0, 0), (0, 0)))
