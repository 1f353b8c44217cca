"""Block coordinate ascent in which each group of collinear variables is one block.

It is for a stage with too many edges for Newton's method, whose ill-conditioning comes from some
of its variables only. The sweeps then converge about as fast as if those were not collinear.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gnc_cvx.core.linalg.matrices import Array, Indices, Mask, SparseSymmetric, Weights
from gnc_cvx.core.stage import Budget

from .ascent import DualAscent, Rival
from .group import SMALL_GAIN, Group
from .hessian import factorisation_work

# Two variables are in one group if some guess at Ψ has an entry this large between them, on the
# unit scale. A smaller value gives larger groups, and so fewer sweeps that each cost more.
_STRONG = 10.0

# About this many sweeps solve a stage, once its collinear variables are in groups.
_USUAL_SWEEPS = 50

_OVERHEAD = 2e6  # the work that Python adds to one group's update


def collinear_groups(*guesses: Array) -> list[Indices]:
    """The connected components of two or more variables, in the graph of Ψ's large entries."""
    is_strong = np.logical_or.reduce([np.abs(psi) > _STRONG for psi in guesses])
    _, labels = connected_components(csr_array(is_strong), directed=False)
    return [np.flatnonzero(labels == k) for k in np.flatnonzero(np.bincount(labels) > 1)]


def expected_work(groups: list[Indices], support: Mask) -> float:
    """A rough count of the work for a stage whose Ψ has this support, in the units of `Budget`."""
    d, work = len(support), float(support.sum()) * len(support)
    for K in groups:
        unknowns = support[K].sum() - support[np.ix_(K, K)].sum() / 2
        work += 2 * factorisation_work(unknowns) + 200 * len(K) * d + _OVERHEAD
    return _USUAL_SWEEPS * work


class GroupAscent(DualAscent):
    """The sweeps of one stage. Each updates the groups, and then the other columns."""

    def __init__(
        self, C: Array, L: Weights, groups: list[Indices], psi: Array, W: Array, *starts: Array
    ) -> None:
        """Start from Ψ and W = Ψ⁻¹. Each group may take its rows from one of `starts` instead."""
        super().__init__(C)
        self.adopt(psi, W)
        self.begin(L, 0.1)
        weights = L.dense()
        self.groups = [Group(K, C, weights, W, psi, *starts) for K in groups]
        self.skipped[np.concatenate(groups)] = True
        self.fits.size[self.skipped], self.fits.schur[self.skipped] = 0, 1.0

    def precision(self) -> SparseSymmetric:
        psi = super().precision().dense()
        for group in self.groups:
            psi[group.K], psi[:, group.K] = group.psi, group.psi.T
        return SparseSymmetric.from_dense(psi)

    def _sweep(self, budget: Budget, is_quicker: Rival) -> int | None:
        """As in the base class, where a group that is far from its answer counts as inflated."""
        d = len(self.C)
        W, n_unsettled, sum_of_squares = self.W[:d, :d], 0, 0.0
        for group in self.groups:
            before = W[group.K]
            if (gain := group.update(W, budget)) == math.inf:
                return None
            self.work += 2 * factorisation_work(int((group.psi != 0).sum())) + _OVERHEAD
            n_unsettled += gain >= SMALL_GAIN
            sum_of_squares += float(np.sum((W[group.K] - before) ** 2))
        self.fits.slack[:] = 0.0
        if (n_inflated := super()._sweep(budget, is_quicker)) is None:
            return None
        self.change = math.sqrt(self.change**2 + sum_of_squares / d)
        return n_inflated + n_unsettled
