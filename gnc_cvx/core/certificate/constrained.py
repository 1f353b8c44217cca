"""The certificate of a stage with constraints. docs/method.md derives it.

Multipliers y turn the Lagrangian f(Ψ) − <y, g(Ψ)> into an ordinary stage with a shifted C.
"""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.core.linalg.inverse import invert
from gnc_cvx.core.linalg.matrices import Array, Mask, SparseSymmetric, Weights

from .bounds import EPS, NO_PAIRS, Certificate, certificate_of, empty_certificate
from .cones import NONNEGATIVE, SEMIDEFINITE, ZERO, Constraint, Multipliers

# A violation that is no more than rounding.
FEASIBLE = 1e-11


def constrained_certificate(
    C: Array, L: Weights, psi: SparseSymmetric, multipliers: Multipliers
) -> Certificate:
    """Any multipliers give a valid certificate, and good ones a tight one."""
    d, dense, inverse = len(C), psi.dense(), invert(psi)
    if inverse is None or not all(np.isfinite(y).all() for y in multipliers.values):
        return empty_certificate(d)
    units = np.sqrt(np.outer(psi.diagonal, psi.diagonal))
    shift, infeasibility, slackness = np.zeros((d, d)), 0.0, 0.0
    for given, y in zip(*multipliers, strict=True):
        constraint, factor = given.normalise(units)
        y, g = constraint.into_dual(y / factor), constraint.value(dense)
        feasible = constraint.into_cone(g)
        infeasibility = max(infeasibility, float(np.abs(g - feasible).max(initial=0.0)))
        # A violation counts too, so that huge multipliers cannot hide one.
        slackness += abs(np.vdot(y, feasible)) + abs(np.vdot(y, g - feasible))
        slackness += 4 * EPS * np.abs(y).sum()
        shift += constraint.adjoint(y)
    free = certificate_of(C - shift, L, psi)

    # Where constraints are nearly dependent, loosening them a little can move the answer far.
    radius = _radius(free.delta, slackness) if infeasibility <= FEASIBLE else math.inf
    present, undecided = NO_PAIRS, None
    if radius < 1:
        strong = np.abs(dense) > radius * units
        absent = _absent(C, L.dense(), inverse.dense(), dense, multipliers.constraints, radius)
        present, undecided = (np.argwhere(np.triu(m, 1)).T for m in (strong, ~strong & ~absent))
    return Certificate(
        free.objective + float(np.vdot(shift, dense)),
        free.gap + slackness,
        max(free.kkt, infeasibility, slackness),
        radius * float(np.abs(dense).sum(axis=1).max()),
        free.delta,
        d,
        present,
        undecided,
        infeasibility,
    )


def _radius(delta: float, slackness: float) -> float:
    """The t at which t² / (2 + 2t) − δt, which is under t − log(1 + t) − δt, is `slackness`."""
    if not delta < 0.5:
        return math.inf
    a, b = 1 - 2 * delta, delta + slackness
    return (b + math.sqrt(b * b + 2 * a * slackness)) / a


def _absent(
    C: Array, L: Array, W: Array, psi: Array, constraints: tuple[Constraint, ...], radius: float
) -> Mask:
    """The zeros that can turn neither positive nor negative.

    The exact multipliers are not known, so nothing is claimed for a pair that one may reach.
    """
    d = len(C)
    moves = radius * np.sqrt(np.outer(psi.diagonal(), psi.diagonal()))
    slack = L - radius / (1 - radius) * np.sqrt(np.outer(W.diagonal(), W.diagonal()))
    capped, floored, coupled = np.isinf(L).ravel(), np.isinf(L).ravel(), np.zeros(d * d, bool)
    for constraint in constraints:
        A, g, reach = constraint.A, constraint.value(psi), constraint.reach(moves)
        if not A.nnz:  # as for Ψ = Ψᵀ, which says nothing
            continue
        if constraint.cone == SEMIDEFINITE:
            coupled[A.indices] |= np.linalg.eigvalsh(g)[0] <= np.linalg.norm(reach)
            continue
        # Rows that only fix the sign of one pair, or make it zero.
        first, last = (A.indices.take(k, mode="clip") for k in (A.indptr[:-1], A.indptr[1:] - 1))
        mirrored = (np.diff(A.indptr) == 2) & (first % d * d + first // d == last)
        simple = mirrored & (constraint.b.ravel() == 0)
        signs = A[np.flatnonzero(simple)]
        capped[signs.indices[(signs.data < 0) | (constraint.cone == ZERO)]] = True
        floored[signs.indices[(signs.data > 0) | (constraint.cone == ZERO)]] = True
        idle = (g > reach).ravel() & (constraint.cone == NONNEGATIVE)
        coupled[A[np.flatnonzero(~simple & ~idle)].indices] = True
    G, free = C - W, ~coupled.reshape(d, d)
    never_positive = capped.reshape(d, d) | (free & (-slack < G))
    never_negative = floored.reshape(d, d) | (free & (slack > G))
    return (psi == 0) & never_positive & never_negative
