"""What ball arithmetic proves about one stage, from one point near its answer.

The bounds are the certificate's, in docs/method.md, but none of its code is used.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from flint import arb

from gnc_cvx.base.progress import tick
from gnc_cvx.core.linalg.matrices import Mask

from .balls import Balls, entries, is_definite, matrix, zeros


class BallStage(NamedTuple):
    """A set of stages: every one whose C and weights lie in the balls `C` and `L`."""

    C: Balls
    L: Balls  # 0 where `forbidden`
    forbidden: Mask  # the entries that an infinite weight forces to zero


class Residual(NamedTuple):
    """How nearly a point Ψ solves a stage. R is the KKT residual, the least subgradient at Ψ."""

    W: Balls  # Ψ⁻¹
    slack: Balls  # L − |G|, where G = C − W
    kkt: arb  # an upper bound on max |R_ij|
    delta: arb  # an upper bound on δ = √tr(ΨRΨR)


class Enclosure(NamedTuple):
    """Each entry of the exact minimiser is within `radius` of the point `psi`."""

    psi: Balls
    radius: Balls
    present: Mask  # the entries proved to be nonzero
    absent: Mask  # the entries proved to be zero

    @property
    def undecided(self) -> Mask:
        return ~self.present & ~self.absent


def residual_of(stage: BallStage, psi: Balls) -> Residual | None:
    """Bound the KKT residual R of the point `psi`, with rounding included.

    With G = C − Ψ⁻¹, R_ij is G_ij + L_ij·sign(Ψ_ij) where Ψ_ij ≠ 0, and G_ij soft-thresholded by
    L_ij elsewhere. The result is None unless Ψ is proved positive definite, can be inverted at this
    precision, and is zero at the forbidden entries.
    """
    support = ~(psi == 0)
    if (support & stage.forbidden).any() or not is_definite(psi):
        return None
    tick()
    psi_matrix = matrix(psi)
    W = entries(psi_matrix.inv(nonstop=True))  # a failure gives NaN, not an exception
    if not all(entry.is_finite() for entry in W.flat):
        return None
    G = stage.C - W
    slack = stage.L - np.abs(G)
    R = zeros(psi.shape)
    R[support] = G[support] + stage.L[support] * np.where(psi[support] > 0, 1, -1)
    may_violate = ~support & ~stage.forbidden & ~(slack > 0)
    for place in zip(*np.nonzero(may_violate), strict=True):
        R[place] = G[place].sgn() * (-slack[place]).nonnegative_part()
    psi_R = entries(psi_matrix * matrix(R))
    kkt = max(entry.abs_upper() for entry in R.flat)
    delta = (psi_R * psi_R.T).sum().abs_upper().sqrt().upper()
    return Residual(W, slack, kkt, delta)


def enclose(stage: BallStage, psi: Balls) -> Enclosure | None:
    """Prove how far the stage's minimiser is from the point `psi`, and which entries are zero.

    Let δ be the size of the residual, r = δ/(1 − δ) and W = Ψ⁻¹. By self-concordance, the
    minimiser's Ψ_ij is within r·√(Ψ_ii·Ψ_jj) of this one, and its W_ij within r/(1 −
    r)·√(W_ii·W_jj). That needs r < 1, so the result is None unless δ < ½ is proved.
    """
    found = residual_of(stage, psi)
    if found is None or not found.delta < 0.5:
        return None
    r = found.delta / (1 - found.delta)
    sizes, deviations = np.sqrt(psi.diagonal()), np.sqrt(found.W.diagonal())
    radius = np.outer(r * sizes, sizes)
    present = np.abs(psi) > radius
    # An entry is zero if |C − W|_ij < L_ij for every W in that range. At an exact tie this cannot
    # be shown, and the pair stays undecided.
    has_slack = found.slack > np.outer(r / (1 - r) * deviations, deviations)
    absent = stage.forbidden | ((psi == 0) & has_slack)
    radius[absent] = arb(0)
    return Enclosure(psi, radius, present, absent)
