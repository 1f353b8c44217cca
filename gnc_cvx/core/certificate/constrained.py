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

# A relative violation up to this counts as rounding error. Beyond it no distance is claimed, since
# loosening nearly dependent constraints even a little can move the minimiser far.
FEASIBLE = 1e-11


def constrained_certificate(
    C: Array, L: Weights, psi: SparseSymmetric, multipliers: Multipliers
) -> Certificate:
    """Certify Ψ for the stage (C, L) under the constraints g(Ψ) ∈ K.

    For y in the dual cone, f(Ψ) − <y, g(Ψ)> is a plain stage with C − Aᵀy in place of C, and it is
    at most f on the feasible set. So the gap is at most that stage's gap plus the complementary
    slackness c = <y, g(Ψ)>. Any multipliers give valid bounds, and accurate ones give tight bounds.
    """
    d = len(C)
    dense = psi.dense()
    inverse = invert(psi)
    if inverse is None or not all(np.isfinite(y).all() for y in multipliers.values):
        return empty_certificate(d)
    units = np.sqrt(np.outer(psi.diagonal, psi.diagonal))
    shift = np.zeros((d, d))  # Aᵀy
    infeasibility = slackness = 0.0
    for given, y in zip(*multipliers, strict=True):
        constraint, factor = given.normalise(units)
        y = constraint.project_to_dual(y / factor)
        g = constraint.value(dense)
        feasible = constraint.project_to_cone(g)
        infeasibility = max(infeasibility, float(np.abs(g - feasible).max(initial=0.0)))
        # The violation and the rounding in g count too, or huge multipliers could hide an error.
        slackness += abs(np.vdot(y, feasible)) + abs(np.vdot(y, g - feasible))
        slackness += 4 * EPS * np.abs(y).sum()
        shift += constraint.adjoint(y)
    lagrangian = certificate_of(C - shift, L, psi)

    radius = _radius(lagrangian.delta, slackness) if infeasibility <= FEASIBLE else math.inf
    present, undecided = NO_PAIRS, None
    if radius < 1:
        is_present = np.abs(dense) > radius * units
        is_absent = _absent(C, L.dense(), inverse.dense(), dense, multipliers.constraints, radius)
        present = np.argwhere(np.triu(is_present, 1)).T
        undecided = np.argwhere(np.triu(~is_present & ~is_absent, 1)).T
    return Certificate(
        objective=lagrangian.objective + float(np.vdot(shift, dense)),
        gap=lagrangian.gap + slackness,
        kkt=max(lagrangian.kkt, infeasibility, slackness),
        error_bound=radius * float(np.abs(dense).sum(axis=1).max()),
        delta=lagrangian.delta,
        _size=d,
        _present=present,
        _undecided=undecided,
        infeasibility=infeasibility,
    )


def _radius(delta: float, slackness: float) -> float:
    """A bound on the distance r = ‖Ψ^(−½)(Ψ* − Ψ)Ψ^(−½)‖_F, from δ and c = `slackness`.

    That distance has c ≥ r − log(1 + r) − δr ≥ r²/(2 + 2r) − δr. So it is at most the positive
    root of (1 − 2δ)r² − 2(δ + c)r − 2c, which exists if δ < 1/2.
    """
    if not delta < 0.5:
        return math.inf
    a, b = 1 - 2 * delta, delta + slackness
    return (b + math.sqrt(b * b + 2 * a * slackness)) / a


def _absent(
    C: Array, L: Array, W: Array, psi: Array, constraints: tuple[Constraint, ...], radius: float
) -> Mask:
    """The zeros of Ψ that are proved zero in Ψ*, which is within `radius` < 1 in the local norm.

    Let G* = C − Ψ*⁻¹. Unless a multiplier acts on the pair, Ψ*_ij > 0 needs G*_ij = −L_ij, and
    Ψ*_ij < 0 needs G*_ij = L_ij. A pair is absent if each sign is ruled out, either in that way or
    by a constraint on its sign. The exact multipliers are not known, so the test on G is not used
    for a pair in any other constraint that may be active at Ψ*.
    """
    d = len(C)
    moves = radius * np.sqrt(np.outer(psi.diagonal(), psi.diagonal()))  # bounds |Ψ* − Ψ|
    safe_limit = L - radius / (1 - radius) * np.sqrt(np.outer(W.diagonal(), W.diagonal()))
    nonpositive, nonnegative = np.isinf(L).ravel(), np.isinf(L).ravel()
    may_have_multiplier = np.zeros(d * d, bool)
    for constraint in constraints:
        A = constraint.A
        if not A.nnz:  # A constraint such as Ψ = Ψᵀ has no coefficients.
            continue
        g = constraint.value(psi)
        change = constraint.max_change(moves)
        if constraint.cone == SEMIDEFINITE:
            may_have_multiplier[A.indices] |= np.linalg.eigvalsh(g)[0] <= np.linalg.norm(change)
            continue
        # A row with b = 0 and coefficients only at (i, j) and (j, i) restricts one pair's sign.
        first, last = (A.indices.take(k, mode="clip") for k in (A.indptr[:-1], A.indptr[1:] - 1))
        is_one_pair = (np.diff(A.indptr) == 2) & (first % d * d + first // d == last)
        is_sign_row = is_one_pair & (constraint.b.ravel() == 0)
        signs = A[np.flatnonzero(is_sign_row)]
        is_zero = (signs.data != 0) & (constraint.cone == ZERO)  # A may store coefficients of 0.
        nonpositive[signs.indices[(signs.data < 0) | is_zero]] = True
        nonnegative[signs.indices[(signs.data > 0) | is_zero]] = True
        is_inactive = (g > change).ravel() & (constraint.cone == NONNEGATIVE)
        may_have_multiplier[A[np.flatnonzero(~is_sign_row & ~is_inactive)].indices] = True
    G = C - W
    no_multiplier = ~may_have_multiplier.reshape(d, d)
    never_positive = nonpositive.reshape(d, d) | (no_multiplier & (-safe_limit < G))
    never_negative = nonnegative.reshape(d, d) | (no_multiplier & (safe_limit > G))
    return (psi == 0) & never_positive & never_negative
