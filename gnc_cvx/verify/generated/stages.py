"""One stage with given traits: built round a known answer, or from a sample and then solved."""

from __future__ import annotations

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, Mask, unit_scale
from gnc_cvx.core.penalties import penalty_weights
from gnc_cvx.verify.problem import GENERATED, Problem
from gnc_cvx.verify.small import correlation_of, mirrored

from .traits import LATER_STAGE, PLANTED, Traits

Random = np.random.Generator

# Beyond this size every answer is planted, since solving an ill-conditioned stage may take seconds.
_LARGEST_SOLVED = 40


def stage_with(traits: Traits, name: str, random: Random, *, one_weight: bool) -> Problem | None:
    """The problem, whose answer may not be known yet; None if a stage on the way has no answer.

    With `one_weight`, the weights stay one number even if the variances differ.
    """
    d, psi = round(traits.size), None
    source = traits.source if d <= _LARGEST_SOLVED else PLANTED
    precision = _precision(d, traits, random)
    if source == PLANTED:
        C, L, psi = _planted(precision, traits, random)
    else:
        C = _sample_correlations(precision, traits, random)
        L = _near_a_tie(C, _weights(C, np.ones((d, d), bool), traits, random), traits, random)
        if traits.decimals:
            C, L = C.round(traits.decimals), L.round(traits.decimals + 1)
    if source == LATER_STAGE:
        if (later := _later_weights(C, L, traits.alpha, random)) is None:
            return None
        L = later

    variances = (traits.variance or 1) * (traits.variance_spread or 1) ** (random.random(d) - 0.5)
    units = np.outer(variances**0.5, variances**0.5)
    L = L * (np.median(variances) if one_weight else units)
    return Problem(name, f"{GENERATED}{source}", C * units, L, None if psi is None else psi / units)


def _graph(d: int, traits: Traits, random: Random) -> Mask:
    """An adjacency matrix. Half of the graphs have their variables shuffled."""
    order = random.permutation(d) if random.random() < 0.5 else np.arange(d)
    i, j = order[:, None], order
    block = max(round(traits.density * d), 2)
    graphs = {
        "chain": abs(i - j) == 1,
        "cycle": np.isin(abs(i - j), (1, d - 1)),
        "star": (i == 0) | (j == 0),
        "blocks": i // block == j // block,
        "random": random.random((d, d)) < traits.density,
    }
    return mirrored(graphs[traits.graph].astype(float)) > 0


def _precision(d: int, traits: Traits, random: Random) -> Array:
    """A positive definite Ψ on the graph, whose inverse has a unit diagonal."""
    signs = np.where(random.random((d, d)) < traits.positive_share, 1.0, -1.0)
    E = mirrored(_graph(d, traits, random) * signs * traits.entry_spread ** -random.random((d, d)))
    if not E.any():
        return np.eye(d)
    rho = traits.strength / (1 + traits.strength)
    psi = np.eye(d) - rho * E / np.linalg.eigvalsh(E)[0]
    return psi / unit_scale(np.linalg.inv(psi).diagonal())


def _weights(C: Array, may_be_forbidden: Mask, traits: Traits, random: Random) -> Array:
    """The weights. A pair is strong or weak by its |C_ij|."""
    d = len(C)
    L = mirrored(traits.alpha * (traits.weight_spread or 1) ** (random.random((d, d)) - 0.5))
    for value, share, place, allowed in (
        (0.0, traits.zero_share, traits.zero_place, np.ones((d, d), bool)),
        (np.inf, traits.infinite_share, traits.infinite_place, may_be_forbidden),
    ):
        i, j = np.nonzero(np.triu(allowed, 1))
        keys = {"strong": -abs(C[i, j]), "weak": abs(C[i, j]), "anywhere": random.random(len(i))}
        chosen = np.argsort(keys[place], kind="stable")[: int(np.ceil(share * len(i)))]
        L[i[chosen], j[chosen]] = L[j[chosen], i[chosen]] = value
    return L + np.diag(traits.diagonal_weight * random.choice([0, 0.3, 1, 1], d))


def _planted(psi: Array, traits: Traits, random: Random) -> tuple[Array, Array, Array]:
    """C, L and their answer Ψ.

    Let U have the signs of Ψ on its support, and |U_ij| < 1 elsewhere. Then Ψ meets the optimality
    conditions for C = Ψ⁻¹ − L∘U. The weights are halved until C could be a matrix of correlations.
    """
    d = len(psi)
    W = mirrored(np.asarray(np.linalg.inv(psi), float)) + np.eye(d)
    L, U = _weights(W, psi == 0, traits, random), random.uniform(-1, 1, (d, d))
    if traits.slack:
        U = np.where(random.random((d, d)) < 0.3, np.sign(U) * (1 - traits.slack), U)
    U = np.where(psi != 0, np.sign(psi), mirrored(U))
    pull = np.where(np.isinf(L), 1.0, L) * U  # on a forbidden pair, C may be anything
    while True:
        C = W - pull
        is_legal = C.diagonal().min() > 0.05 and abs(C * unit_scale(C.diagonal())).max() <= 1 + 1e-9
        if is_legal and (traits.may_be_indefinite or np.linalg.eigvalsh(C)[0] > 0):
            return C, L, psi
        L, pull = L / 2, pull / 2


def _sample_correlations(psi: Array, traits: Traits, random: Random) -> Array:
    d = len(psi)
    n = int(np.clip(traits.rows * d, 3, 40 if traits.may_be_indefinite else 1000))
    X = random.standard_normal((n, d)) @ np.linalg.inv(np.linalg.cholesky(psi))
    loadings = random.normal(0.5, 0.7, (traits.n_factors, d))
    X += random.standard_normal((n, traits.n_factors)) @ loadings
    if traits.collinearity:
        for j in random.choice(d, 1 + d // 6, replace=False):
            parts = random.choice(np.delete(np.arange(d), j), random.integers(1, 4))
            mix = X[:, parts] @ random.uniform(0.5, 1, len(parts))
            X[:, j] = mix + mix.std() * random.standard_normal(n) / traits.collinearity
    return correlation_of(X, "kendall" if traits.may_be_indefinite else "pearson")


def _near_a_tie(C: Array, L: Array, traits: Traits, random: Random) -> Array:
    """L, scaled so that the weight nearest to its pair's |C_ij| is within the slack of that."""
    pairs = np.triu((L > 0) & np.isfinite(L) & (C != 0), 1)
    if not (traits.slack and pairs.any()):
        return L
    ratios = abs(C[pairs]) / L[pairs]
    return L * ratios[abs(np.log(ratios)).argmin()] * (1 + random.choice([-1, 1]) * traits.slack)


def _later_weights(C: Array, L: Array, alpha: float, random: Random) -> Array | None:
    """The weights of stage 2, 3 or 4 of Algorithm 1, whose first stage has the weights L."""
    penalty, stage = random.choice(["scad", "scad", "mcp", "log"]), Problem("", "", C, L)
    is_reweighted, weights = np.isfinite(L) & ~np.eye(len(C), dtype=bool), L
    for _ in range(random.integers(1, 4)):
        if (solved := stage.changed(weights=weights)) is None or solved.solution is None:
            return None
        w = penalty_weights(solved.solution, alpha, penalty=str(penalty)) / alpha
        # Rounding keeps the problem from depending on the last digits of our own solver.
        weights = L * np.where(is_reweighted, w.round(4), 1.0)
    return weights
