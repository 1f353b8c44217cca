"""Anderson acceleration of a fixed-point iteration x ← g(x)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..base.matrices import Array


class Anderson:
    """Replaces each g(x) by the mix of the recent ones whose residuals cancel best."""

    def __init__(self, x: Array, depth: int) -> None:
        self.x = x.ravel().copy()
        self.images = np.empty((depth, x.size))
        self.residuals = np.empty((depth, x.size))
        self.gram = np.empty((depth, depth))
        self.steps = 0

    def extrapolate(self, image: Array) -> None:
        """Given g of the last point, overwrite it with the next point."""
        flat, slot = image.ravel(), self.steps % len(self.gram)
        self.steps += 1
        n = min(self.steps, len(self.gram))
        self.images[slot] = flat
        np.subtract(flat, self.x, out=self.residuals[slot])
        self.gram[slot, :n] = self.gram[:n, slot] = self.residuals[:n] @ self.residuals[slot]
        gram = self.gram[:n, :n].copy()
        gram.flat[:: n + 1] *= 1 + 1e-10
        _, mix, failed = lapack.dposv(gram, np.ones(n))
        if n > 1 and not failed:
            np.dot(mix / mix.sum(), self.images[:n], out=flat)
        self.x[:] = flat
