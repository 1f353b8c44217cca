"""Evidence that tells an iteration stopped early from a fault.

A fault mostly solves another problem exactly, so its residual sits on a few pairs; or it spoils a
right answer, so its error does, or lies on a grid. Only an unfinished iterate is a little wrong
everywhere in both senses.
"""

from __future__ import annotations

import numpy as np

from ..certificate import certify
from ..linalg.matrices import Array, Mask
from .problem import Problem, distance, units

# An entry takes part if it is this share of the largest.
_PART = 1e-3


def looks_unfinished(problem: Problem, answer: Array, truth: Array) -> bool:
    C, L, psi = problem.C, problem.weights, (answer + answer.T) / 2
    if np.linalg.eigvalsh(psi)[0] <= 0 or _on_a_grid(answer):
        return False
    eye, W = np.eye(len(C), dtype=bool), np.asarray(np.linalg.inv(psi), float)
    edges = (truth != 0) & (psi != 0) & ~eye
    error = np.abs(psi - truth) / units(truth)
    G, support = C - W, edges | eye
    residual = np.where(support, np.abs(G + np.where(support, L, 0) * np.sign(truth)), abs(G) - L)
    residual = np.maximum(residual, 0) / units(W)
    if not (edges.any() and _spread(error, eye, edges) and _spread(residual, eye, edges)):
        return False
    # It must also have come most of the way from the usual start.
    start = np.diag(1 / (C.diagonal() + L.diagonal()))
    first, now, least = (certify(C, L, matrix).objective for matrix in (start, psi, truth))
    return distance(answer, truth) < 0.02 or now - least < 0.2 * (first - least)


def _spread(sizes: Array, eye: Mask, edges: Mask) -> bool:
    typical = min(np.median(sizes[eye]), np.median(sizes[edges]))
    return bool(typical > _PART * sizes.max())


def _on_a_grid(answer: Array) -> bool:
    """As a matrix is that was printed with few digits, or held in half precision."""
    entries = answer[answer != 0]
    figures = entries / 10 ** np.floor(np.log10(np.abs(entries)))
    with np.errstate(over="ignore"):
        rounded = (
            (entries, entries.round(4)),
            (figures, figures.round(3)),
            (entries, entries.astype(np.float16)),
        )
    return any(np.allclose(a, b, rtol=1e-7, atol=0) for a, b in rounded)
