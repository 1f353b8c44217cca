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
    """It stands for every stage whose weights lie in the balls `L`."""

    C: Balls
    L: Balls  # 0 where `forbidden`
    forbidden: Mask


class Residual(NamedTuple):
    W: Balls
    slack: Balls  # L − |G|
    kkt: arb
    delta: arb


class Enclosure(NamedTuple):
    """Each exact entry is within `radius` of `psi`, which has no width."""

    psi: Balls
    radius: Balls
    present: Mask
    absent: Mask

    @property
    def undecided(self) -> Mask:
        return ~self.present & ~self.absent


def residual_of(stage: BallStage, psi: Balls) -> Residual | None:
    """None unless Ψ is proved to be definite, and is zero where it must be."""
    support = ~(psi == 0)
    if (support & stage.forbidden).any() or not is_definite(psi):
        return None
    tick()
    W = entries((P := matrix(psi)).inv(nonstop=True))
    if not all(entry.is_finite() for entry in W.flat):
        return None
    G = stage.C - W
    slack, R = stage.L - np.abs(G), zeros(psi.shape)
    R[support] = G[support] + stage.L[support] * np.where(psi[support] > 0, 1, -1)
    for place in zip(*np.nonzero(~support & ~stage.forbidden & ~(slack > 0)), strict=True):
        R[place] = G[place].sgn() * (-slack[place]).nonnegative_part()
    M = entries(P * matrix(R))
    kkt = max(entry.abs_upper() for entry in R.flat)
    return Residual(W, slack, kkt, (M * M.T).sum().abs_upper().sqrt().upper())


def enclose(stage: BallStage, psi: Balls) -> Enclosure | None:
    """None where δ is not under ½."""
    found = residual_of(stage, psi)
    if found is None or not found.delta < 0.5:
        return None
    r = found.delta / (1 - found.delta)
    sizes, deviations = np.sqrt(psi.diagonal()), np.sqrt(found.W.diagonal())
    radius = np.outer(r * sizes, sizes)
    present = np.abs(psi) > radius
    # Slack that is left wherever the exact W may be. A tie has none, and stays undecided.
    has_slack = found.slack > np.outer(r / (1 - r) * deviations, deviations)
    absent = stage.forbidden | ((psi == 0) & has_slack)
    radius[absent] = arb(0)
    return Enclosure(psi, radius, present, absent)
