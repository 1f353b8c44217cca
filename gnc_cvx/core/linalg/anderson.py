"""Anderson acceleration of a fixed-point iteration x ← g(x)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .matrices import Array


class Anderson:
    """Replaces each g(x) by the mix of the recent ones whose residuals cancel best.

    The history holds only differences, for which single precision is enough.
    """

    def __init__(self, x: Array, depth: int) -> None:
        self.x, self.image = x.ravel().copy(), x.ravel().copy()
        self.moves = np.empty((depth, x.size), np.float32)  # from each g(x) to the next
        self.residuals = np.empty((depth, x.size), np.float32)
        self.gram, self.ones = np.empty((depth, depth)), np.ones(depth)
        self.steps = 0

    def extrapolate(self, image: Array) -> None:
        """Given g of the last point, overwrite it with the next point."""
        flat, slot = image.ravel(), self.steps % len(self.gram)
        self.steps += 1
        n = min(self.steps, len(self.gram))
        np.subtract(flat, self.image, out=self.moves[slot])
        np.subtract(flat, self.x, out=self.residuals[slot])
        self.image[:] = flat
        self.gram[slot, :n] = self.gram[:n, slot] = self.residuals[:n] @ self.residuals[slot]
        self.gram[slot, slot] *= 1 + 1e-6
        _, mix, failed = lapack.dposv(self.gram[:n, :n], self.ones[:n])
        if n > 1 and not failed:
            # Each move is undone by the share of all the images before it.
            before = mix.cumsum() - mix
            total = before[-1] + mix[-1]
            before -= before[slot] + mix[slot]
            before[: slot + 1] += total
            flat -= (before / total).astype(np.float32) @ self.moves[:n]
        self.x[:] = flat


class SymmetricAnderson(Anderson):
    """The same on one triangle of a matrix, whose rows may be padded."""

    def __init__(self, W: np.ndarray, d: int, depth: int) -> None:
        i, j = np.tril_indices(d)
        # The last entry stands for all the padding.
        self.triangle = np.append(i * W.shape[1] + j, W.size - 1)
        self.places = np.full(W.shape, len(i))
        self.places[i, j] = self.places[j, i] = np.arange(len(i))
        super().__init__(W.take(self.triangle), depth)

    def extrapolate(self, image: np.ndarray) -> None:
        super().extrapolate(packed := image.take(self.triangle, mode="clip"))
        packed.take(self.places, out=image, mode="clip")
