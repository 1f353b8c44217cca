"""The weights and the answer of a stage with hidden factors.

Such a stage writes Ψ = S − H, where S is sparse and H = AAᵀ has low rank. It minimises

    <C, Ψ> − log det Ψ + Σ_ij L_ij |S_ij| + <M, H>.

These types carry M and A between the model, in `models/hidden.py`, and its two solvers.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .linalg.matrices import Array, Weights, gram, read_only
from .stage import Stage


@dataclass(frozen=True, eq=False)
class HiddenWeight:
    """The weight M = base − BBᵀ ⪰ 0 of the low-rank part. A number m as `base` stands for m·I."""

    base: float | Array  # the M of the first stage
    B: Array  # of shape (d, k); reweighting has subtracted BBᵀ

    @classmethod
    def of(cls, size: int, base: float | Array) -> HiddenWeight:
        """M = `base`, before any reweighting."""
        return cls(base, np.empty((size, 0)))

    def dense(self) -> Array:
        base = self.base if isinstance(self.base, np.ndarray) else self.base * np.eye(len(self.B))
        return base - gram(self.B)


@dataclass(frozen=True, eq=False)
class WeightsWithFactors(Weights):
    """The weights L of the sparse part, together with the weight M of the low-rank part."""

    M: HiddenWeight

    @classmethod
    def join(cls, L: Weights, M: HiddenWeight) -> WeightsWithFactors:
        return cls(L.size, L.base, L.rows, L.cols, L.values, M)

    def same_pairs(self, other: Weights) -> bool:
        """Whether both L and M are equal in two stages of one run of Algorithm 1."""
        return super().same_pairs(other) and np.array_equal(self.M.B, hidden_weight_of(other).B)


def hidden_weight_of(weights: Weights) -> HiddenWeight:
    """M, from weights that are known to belong to a stage with hidden factors."""
    assert isinstance(weights, WeightsWithFactors)
    return weights.M


@dataclass(frozen=True, eq=False)
class StageWithFactors(Stage):
    """A solved stage whose `psi` is S, and whose only other part is the d × rank matrix A."""

    @cached_property
    def solution(self) -> Array:
        return read_only(self.sparse_part - self.low_rank_part)

    @property
    def low_rank_part(self) -> Array:
        return read_only(gram(self.parts[0]))

    @property
    def rank(self) -> int:
        return int(self.parts[0].shape[1])

    @property
    def hidden_weight(self) -> Array:
        return read_only(hidden_weight_of(self.L).dense())

    @property
    def loadings(self) -> Array:
        """By Woodbury's identity, (S − AAᵀ)⁻¹ = S⁻¹ + FFᵀ for F = S⁻¹A·(I − AᵀS⁻¹A)^(−½).

        F is then rotated to its principal axes. Each column gets the sign that makes the sum of
        its cubes positive, so that its largest loadings tend to be positive.
        """
        (A,) = self.parts
        if not self.rank:
            return A
        solved = np.linalg.solve(self.sparse_part, A)
        eigenvalues, Q = np.linalg.eigh(np.eye(self.rank) - A.T @ solved)
        axes, lengths, _ = np.linalg.svd(solved @ Q / np.sqrt(eigenvalues), full_matrices=False)
        return axes * np.copysign(lengths, np.sum(axes**3, axis=0))
