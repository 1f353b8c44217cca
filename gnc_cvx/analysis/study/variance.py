"""The design effect: how many times more a correlation varies than on independent Gaussian rows.

A pair's effective sample size is its number of rows divided by its design effect.

With independent units g, such as subjects or clusters, the design effect is

    (1/n)·Σ_g (Σ_{t in g} w_t·ψ_t)²,

where ψ_t is row t's influence on the pair's partial correlation, and w_t is its weight, scaled to
mean 1. These estimates are noisy, so they are smoothed across the pairs. For a time series, it is
Bartlett's 1 + 2·Σ_k ρ_i(k)·ρ_j(k), from the two columns' autocorrelations. Heavy tails multiply it
by the mean of z_i²·z_j², relative to the value of that mean for Gaussian columns.
"""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.analysis.linalg.tiles import Tiles
from gnc_cvx.base.compiled import kernel
from gnc_cvx.base.parallel import in_threads
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from .rows import Study

# Each column is first regressed on one correlate for every so many units, up to this number.
_UNITS_FOR_A_CORRELATE, _MOST_CORRELATES = 10, 5

_TASK = 2e8  # the products in one thread's task


def design_effect(study: Study, Z: Array, C: Array, heavy: Mask) -> Tiles:
    """For each pair of columns of the standardised table Z, whose correlations are C.

    With units or weights it comes from the sandwich estimator, which allows for any tails.
    Otherwise only the tails of the columns that are marked as `heavy` are allowed for.
    """
    has_sandwich = study.units is not None or study.weights is not None
    sandwich = sandwich_effect(study, Z) if has_sandwich else None
    squares = Z**2 if heavy.any() and not has_sandwich else None

    def tile(i: slice, j: slice) -> Array:
        effect = np.ones(C[i, j].shape) if sandwich is None else sandwich[i, j].copy()
        if (rho := study.autocorrelation) is not None:
            effect *= serial_effect(rho[:, i], rho[:, j])
        if squares is not None:
            # For a Gaussian pair, the mean of z_i² z_j² is 1 + 2r².
            ratio = squares[:, i].T @ squares[:, j] / len(squares) / (1 + 2 * C[i, j] ** 2)
            effect *= np.where(heavy[i, None] | heavy[j], np.maximum(ratio, 1.0), 1.0)
        return effect

    return tile


def serial_effect(rho: Array, others: Array) -> Array:
    """Bartlett's 1 + 2 Σ_k ρ_i(k) ρ_j(k), from two sets of columns' autocorrelations."""
    return 1 + 2 * rho.T @ others


def serial_design_effect(study: Study) -> float:
    """Bartlett's factor for two of the series' slower columns."""
    if (rho := study.autocorrelation) is None:
        return 1.0
    return float(np.quantile(1 + 2 * np.sum(rho**2, axis=0), 0.75, method="lower"))


def sandwich_effect(study: Study, Z: Array) -> Array:
    """The design effect of weights w and of units g, for the partial correlation of each pair.

    Let x and y be the pair's residuals, with correlation r. A row's influence on Fisher's z is
    ψ = (xy − r(x² + y²)/2) / (1 − r²), and the design effect is Σ_g (Σ_{t in g} w_t ψ_t)² / n.
    """
    n, weights = len(Z), study.row_weights
    count = study.effective_units
    E = _residuals(Z, weights, int(np.clip(count / _UNITS_FOR_A_CORRELATE, 1, _MOST_CORRELATES)))
    R = np.clip(E.T @ (weights[:, None] * E) / n, -0.999, 0.999)
    effect = squared_sums(E, weights, study.row_units, R)
    # The first factor is the usual one for few units. The second takes out the cost of the
    # subjects' means, which is already counted among the rows.
    effect *= count / max(count - 1, 1) * (1 - study.n_subjects / n) / n / (1 - R**2) ** 2
    # A row with much of the weight fits itself, and shows no influence. Kish's factor is a floor.
    return np.maximum(_smoothed(effect, np.count_nonzero(E, axis=0) > 0), weights @ weights / n)


def squared_sums(E: Array, weights: Array, units: Indices, R: Array) -> Array:
    """Σ_g (Σ_{t in g} w_t (x_t y_t − r (x_t² + y_t²)/2))² for each two columns x and y of E."""
    (n, d), squares = E.shape, Study(np.arange(len(E)), weights).sums_by(units) @ E**2
    order, starts = np.argsort(units, kind="stable"), np.append(0, np.bincount(units).cumsum())
    given = np.ascontiguousarray(E[order]), weights[order], starts, squares, R
    effect, n_tasks = np.zeros((d, d)), min(math.ceil(n * d * d / _TASK), d)
    in_threads(_add_squared_sums, [(*given, first, n_tasks, effect) for first in range(n_tasks)])
    return effect + effect.T


def _residuals(Z: Array, weights: Array, k: int) -> Array:
    """Each column less its regression on its k strongest correlates, with variance 1 or else 0."""
    n, d = Z.shape
    S, k = Z.T @ (weights[:, None] * Z) / n, min(k, d - 1)
    near = np.argpartition(-np.abs(S) + np.diag(np.full(d, np.inf)), k - 1)[:, :k]
    among = S[near[:, :, None], near[:, None]] + 1e-9 * np.eye(k)
    slopes = np.linalg.solve(among, np.take_along_axis(S, near, axis=1)[..., None])[..., 0]
    E = Z - sum(Z[:, near[:, m]] * slopes[:, m] for m in range(k))
    deviations = np.sqrt(weights @ E**2 / n)
    return E / np.where(deviations > 1e-7, deviations, np.inf)


@kernel
def _add_squared_sums(
    E: Array, weights: Array, starts: Indices, squares: Array, R: Array, first: int, stride: int,
    total: Array,
) -> None:  # fmt: skip
    """Add the terms of `squared_sums` to `total`, below its diagonal, in every `stride`th row.

    Unit g has the rows of E from `starts[g]` to `starts[g + 1]`, and `squares[g]` has its sums of
    w x².
    """
    products = np.empty(len(R))
    for i in range(first, len(R), stride):
        for g in range(len(starts) - 1):
            for j in range(i):
                products[j] = -R[i, j] * (squares[g, i] + squares[g, j]) / 2
            for t in range(starts[g], starts[g + 1]):
                x = weights[t] * E[t, i]
                for j in range(i):
                    products[j] += x * E[t, j]
            for j in range(i):
                total[i, j] += products[j] * products[j]


def _smoothed(effect: Array, is_used: Mask) -> Array:
    """One pair's estimate is noisy, and a search would find false edges where it fell low.

    With clusters of m rows and intraclass correlations ρ, the design effect is 1 + (m − 1)·ρ_i·ρ_j.
    So we fit the form 1 + a_i·a_j. A pair whose own estimate is higher gets the mean of the two.
    """
    others = max(int(is_used.sum()) - 1, 1)
    excess = np.maximum(effect @ is_used / others - 1, 0.0) * is_used
    typical = 1 + np.outer(excess, excess) / max(excess.sum() / (others + 1), 1e-12)
    return np.maximum(typical, (typical + effect) / 2)
