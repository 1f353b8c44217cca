"""The certificate of a candidate, from C, the weights and the candidate alone.

docs/method.md derives each bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from gnc_cvx.core.linalg.inverse import Inverse, invert
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask, SparseSymmetric, Weights, read_only

from .residual import ActivePairs, active_pairs, local_norm

EPS = float(np.finfo(np.float64).eps)

# δ < 1 proves that a minimiser exists; "optimal" asks for δ well under that.
OPTIMAL_DELTA = 1e-2

# Pairs with more slack than this are proved absent by any accurate answer, so the first
# scan does not record them.
_MARGIN = 1e-3

NO_PAIRS = read_only(np.empty((2, 0), np.int64))


@dataclass(frozen=True, eq=False)
class Certificate:
    """What is proved about a candidate Ψ for one stage, up to floating-point rounding.

    It speaks of the stage's exact minimiser Ψ*, not of the graph behind the data.

    Attributes
    ----------
    objective : float
        f(Ψ); infinite if Ψ is not positive definite or uses a forbidden entry.
    gap : float
        An upper bound on f(Ψ) − f(Ψ*); infinite if no feasible dual point was found.
    kkt : float
        The largest entry of the KKT residual R.
    error_bound : float
        An upper bound on ‖Ψ − Ψ*‖_F; infinite where none holds.
    delta : float
        √tr(ΨRΨR) plus an allowance for rounding. Under 1, it proves that Ψ* exists.
    proved_present, proved_absent, undecided : boolean ndarray of shape (d, d)
        Each pair off the diagonal is in exactly one of the three.
    infeasibility : float
        With constraints, the largest violation, relative to the size of its terms. `kkt` covers
        it, and `gap` is for the constraints loosened by that much. Beyond rounding, it leaves
        no `error_bound` and no pair proved.
    """

    objective: float
    gap: float
    kkt: float
    error_bound: float
    delta: float
    _size: int = field(repr=False)
    _present: Indices = field(repr=False)
    _undecided: Indices | None = field(repr=False)  # None: every pair
    infeasibility: float = field(default=0.0, repr=False)

    def is_optimal(self, tol: float = 1e-6) -> bool:
        """Whether `kkt` is within `tol` and a minimiser is proved to lie close by."""
        return self.kkt <= tol and self.delta <= OPTIMAL_DELTA

    @property
    def proved_present(self) -> Mask:
        return self._mask(self._present)

    @property
    def undecided(self) -> Mask:
        return self._mask(self._undecided)

    @property
    def proved_absent(self) -> Mask:
        return read_only(self._mask(None) & ~self.proved_present & ~self.undecided)

    @property
    def n_present(self) -> int:
        return int(self._present.shape[1])

    @property
    def n_undecided(self) -> int:
        pairs = self._undecided
        return math.comb(self._size, 2) if pairs is None else int(pairs.shape[1])

    @property
    def n_absent(self) -> int:
        return math.comb(self._size, 2) - self.n_present - self.n_undecided

    def _mask(self, pairs: Indices | None) -> Mask:
        if pairs is None:
            return read_only(~np.eye(self._size, dtype=bool))
        mask = np.zeros((self._size, self._size), bool)
        mask[pairs[0], pairs[1]] = mask[pairs[1], pairs[0]] = True
        return read_only(mask)


def listed_pairs(certificate: Certificate) -> tuple[Indices, Indices | None]:
    """The pairs proved present, and those undecided (None for all), each of shape (2, k)."""
    return certificate._present, certificate._undecided


def certificate_of(C: Array, L: Weights, psi: SparseSymmetric) -> Certificate:
    """Of the plain stage, for arguments that are already checked."""
    if (inverse := invert(psi)) is None:
        return empty_certificate(len(C))
    return certificate_from_pairs(
        psi,
        inverse.log_det,
        active_pairs(C, L, psi, inverse, _MARGIN),
        _MARGIN,
        lambda margin: active_pairs(C, L, psi, inverse, margin),
        lambda R: _dual_value(C, L.dense(), inverse, R),
    )


def empty_certificate(d: int) -> Certificate:
    inf = math.inf
    return Certificate(inf, inf, inf, inf, inf, d, NO_PAIRS, None)


def certificate_from_pairs(
    psi: SparseSymmetric,
    log_det: float,
    pairs: ActivePairs,
    margin: float,
    rescan: Callable[[float], ActivePairs | None],
    dual_value: Callable[[SparseSymmetric], float] = lambda _: -math.inf,
) -> Certificate:
    """`pairs` covers each slack under `margin`. `rescan` covers a wider one, if it can."""
    d, inf = len(psi.diagonal), math.inf
    if not math.isfinite(pairs.linear_terms + pairs.conditioning):
        return empty_certificate(d)
    objective = pairs.linear_terms - log_det

    # Without the allowance, a huge Ψ on an unbounded stage could round to R = 0.
    rounding = 4 * EPS * pairs.conditioning
    delta = local_norm(psi, pairs.residual) + rounding
    gap = radius = inf
    if delta < 1:
        # Z = W + R is dual feasible, and its gap is at most −δ − log(1 − δ) ≤ this.
        gap = delta**2 / (2 * (1 - delta))
        radius = delta / (1 - delta)
    if delta > OPTIMAL_DELTA:
        dual_gap = objective - dual_value(pairs.residual)
        gap = min(gap, max(dual_gap, 0.0) + rounding + 4 * EPS * abs(objective))
        radius = min(radius, radius_from(gap))

    present, undecided = NO_PAIRS, None
    if radius < 1:
        needed = radius / (1 - radius)
        if wider := rescan(needed) if needed > margin else pairs:
            pairs, is_present = wider, wider.strength > radius
            listed = np.array((pairs.residual.rows, pairs.residual.cols))
            present = listed.compress(is_present, axis=1)
            undecided = listed.compress(~is_present & (pairs.slack <= needed), axis=1)
    return Certificate(objective, gap, pairs.kkt, radius * pairs.norm, delta, d, present, undecided)


def _dual_value(C: Array, L: Array, inverse: Inverse, R: SparseSymmetric) -> float:
    """The better log det Z + d of two points in the box |Z − C| ≤ L, if either is definite."""
    W = inverse.dense()
    best = -math.inf
    for Z in (W + R.dense(), W):
        Z -= C
        np.clip(Z, -L, L, out=Z)
        Z += C
        best = max(best, log_det_if_definite(Z) + len(C))
    return best


def log_det_if_definite(Z: Array) -> float:
    """Otherwise −∞. The symmetric Z is overwritten."""
    variances = Z.diagonal().copy()
    factor, failed = lapack.dpotrf(Z.T, overwrite_a=True, clean=False)
    # A pivot at the level of rounding does not show that Z is definite.
    if failed or not (factor.diagonal() ** 2 > 1e-12 * variances).all():
        return -math.inf
    return 2 * float(np.log(factor.diagonal()).sum())


def radius_from(gap: float) -> float:
    """Distance in the local norm at Ψ, from gap ≥ t − log(1 + t) ≥ t² / (2 + 4t/3) at Ψ*."""
    t = 2 * gap / 3 + math.sqrt((2 * gap / 3) ** 2 + 2 * gap) if gap < 1 else math.inf
    return t / (1 - t) if t < 1 else math.inf
