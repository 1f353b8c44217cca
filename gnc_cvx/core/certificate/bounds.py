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

# δ < 1 proves that a minimiser exists. "Optimal" asks for much less, so that the minimiser also
# lies within about 1% of Ψ in the local norm. The exact value is a convention.
OPTIMAL_DELTA = 1e-2

# The first scan leaves out the zeros of Ψ whose relative slack exceeds this, since an accurate Ψ
# proves them absent. It affects only speed: a larger value lists more pairs, and a smaller one
# makes a second scan necessary more often.
_FIRST_MARGIN = 1e-3

# A squared Cholesky pivot under this fraction of its diagonal entry may be only rounding error.
# A larger value would reject more dual points that are valid but ill-conditioned.
_LEAST_PIVOT = 1e-12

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
    _size: int = field(repr=False)  # d
    _present: Indices = field(repr=False)  # pairs i < j, as the columns of a (2, k) array
    _undecided: Indices | None = field(repr=False)  # likewise, or None for every pair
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
        """A symmetric d × d mask of these pairs. None stands for every pair off the diagonal."""
        if pairs is None:
            return read_only(~np.eye(self._size, dtype=bool))
        mask = np.zeros((self._size, self._size), bool)
        mask[pairs[0], pairs[1]] = mask[pairs[1], pairs[0]] = True
        return read_only(mask)


def listed_pairs(certificate: Certificate) -> tuple[Indices, Indices | None]:
    """The pairs proved present, and those undecided (None for all), each of shape (2, k)."""
    return certificate._present, certificate._undecided


def certificate_of(C: Array, L: Weights, psi: SparseSymmetric) -> Certificate:
    """Certify Ψ for the plain stage (C, L), through a dense W = Ψ⁻¹. The input is not checked."""
    if (inverse := invert(psi)) is None:
        return empty_certificate(len(C))
    return certificate_from_pairs(
        psi,
        inverse.log_det,
        active_pairs(C, L, psi, inverse, _FIRST_MARGIN),
        _FIRST_MARGIN,
        lambda margin: active_pairs(C, L, psi, inverse, margin),
        lambda R: _dual_value(C, L.dense(), inverse, R),
    )


def empty_certificate(d: int) -> Certificate:
    """The certificate that proves nothing: every bound is infinite and every pair undecided."""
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
    """Turn the KKT residual R into bounds on f(Ψ) − f(Ψ*) and ‖Ψ − Ψ*‖_F, and proved pairs.

    With δ = √tr(ΨRΨR) < 1, the gap is at most δ²/(2(1 − δ)), and the distance in the local norm,
    ‖Ψ^(−½)(Ψ* − Ψ)Ψ^(−½)‖_F, is at most the radius r = δ/(1 − δ). `log_det` is log det Ψ.

    `pairs` lists at least the support and every pair whose relative slack is under `margin`.
    `rescan(m)` returns such a list for a larger margin m, or None if that would cost too much.
    `dual_value(R)` is a lower bound on f(Ψ*). It is costly, so it is used only where δ is large.
    """
    d = len(psi.diagonal)
    if not math.isfinite(pairs.linear_terms + pairs.conditioning):
        return empty_certificate(d)
    objective = pairs.linear_terms - log_det

    # Without the allowance, a huge Ψ on an unbounded stage could round to R = 0.
    rounding = 4 * EPS * pairs.conditioning
    delta = local_norm(psi, pairs.residual) + rounding
    gap = radius = math.inf
    if delta < 1:
        # Z = W + R is dual feasible, and its gap is at most −δ − log(1 − δ) ≤ δ²/(2(1 − δ)).
        gap = delta**2 / (2 * (1 - delta))
        radius = delta / (1 - delta)
    if delta > OPTIMAL_DELTA:
        # A Ψ with tiny entries in place of zeros has a large δ, but may still have a small gap.
        dual_gap = objective - dual_value(pairs.residual)
        gap = min(gap, max(dual_gap, 0.0) + rounding + 4 * EPS * abs(objective))
        radius = min(radius, radius_from(gap))

    # Ψ_ij can move by r·√(Ψ_ii Ψ_jj), so a larger entry is present in Ψ*. W_ij can move by
    # r/(1 − r)·√(W_ii W_jj), so a pair with more slack than that is absent from Ψ*.
    present, undecided = NO_PAIRS, None
    if radius < 1:
        needed_slack = radius / (1 - radius)
        examined = rescan(needed_slack) if needed_slack > margin else pairs
        if examined is not None:
            is_present = examined.strength > radius
            is_undecided = ~is_present & (examined.slack <= needed_slack)
            listed = np.array((examined.residual.rows, examined.residual.cols))
            present = listed.compress(is_present, axis=1)
            undecided = listed.compress(is_undecided, axis=1)
            pairs = examined
    return Certificate(objective, gap, pairs.kkt, radius * pairs.norm, delta, d, present, undecided)


def _dual_value(C: Array, L: Array, inverse: Inverse, R: SparseSymmetric) -> float:
    """The lower bound f(Ψ*) ≥ log det Z + d, for the better of Z = W + R and Z = W.

    Each Z is first clipped to the dual's box |Z − C| ≤ L. If neither is then positive definite,
    the result is −∞.
    """
    W = inverse.dense()
    best = -math.inf
    for Z in (W + R.dense(), W):
        Z -= C
        np.clip(Z, -L, L, out=Z)
        Z += C
        best = max(best, log_det_if_definite(Z) + len(C))
    return best


def log_det_if_definite(Z: Array) -> float:
    """log det Z, or −∞ unless the symmetric Z is clearly positive definite. Z is overwritten."""
    variances = Z.diagonal().copy()
    factor, failed = lapack.dpotrf(Z.T, overwrite_a=True, clean=False)
    if failed or not (factor.diagonal() ** 2 > _LEAST_PIVOT * variances).all():
        return -math.inf
    return 2 * float(np.log(factor.diagonal()).sum())


def radius_from(gap: float) -> float:
    """A bound r on ‖Ψ^(−½)(Ψ* − Ψ)Ψ^(−½)‖_F, given that f(Ψ) − f(Ψ*) ≤ `gap`; it may be infinite.

    Let t be the same distance in the local norm at Ψ*. Since −log det is self-concordant,
    gap ≥ t − log(1 + t) ≥ t²/(2 + 4t/3), which we solve for t. If t < 1, then r = t/(1 − t).
    """
    # A gap of 1 already gives t > 1, and squaring a huge one would overflow.
    t = 2 * gap / 3 + math.sqrt((2 * gap / 3) ** 2 + 2 * gap) if gap < 1 else math.inf
    return t / (1 - t) if t < 1 else math.inf
