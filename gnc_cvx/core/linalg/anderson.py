"""Anderson acceleration of a fixed-point iteration x ← g(x)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .matrices import Array

# The Gram matrix's diagonal is raised by this fraction, since successive residuals are nearly
# dependent. It is a little above the rounding error of their single-precision products.
_RIDGE = 1e-6


class Anderson:
    """Extrapolates from the last `depth` iterates x_k and their images g(x_k).

    The history is a ring buffer. It holds only differences, for which single precision is enough.
    """

    def __init__(self, x: Array, depth: int) -> None:
        """Start at the point x, with an empty history. Setting `steps` to 0 empties it again."""
        self.x = x.ravel().copy()
        self.last_image = x.ravel().copy()
        self.moves = np.empty((depth, x.size), np.float32)  # g(x_k) − g(x_{k−1})
        self.residuals = np.empty((depth, x.size), np.float32)  # g(x_k) − x_k
        self.gram = np.empty((depth, depth))  # the residuals' inner products
        self.ones = np.ones(depth)
        self.steps = 0

    def extrapolate(self, image: Array) -> None:
        """Overwrite `image`, which is g of the last point, with the next point Σ c_k·g(x_k).

        The c_k sum to 1 and minimise ‖Σ c_k·(g(x_k) − x_k)‖, so c is proportional to gram⁻¹·1.
        `image` is left as it is on the first step, and if that system cannot be solved.
        """
        flat = image.ravel()
        depth = len(self.gram)
        slot = self.steps % depth
        self.steps += 1
        n = min(self.steps, depth)
        np.subtract(flat, self.last_image, out=self.moves[slot])
        np.subtract(flat, self.x, out=self.residuals[slot])
        self.last_image[:] = flat
        self.gram[slot, :n] = self.gram[:n, slot] = self.residuals[:n] @ self.residuals[slot]
        self.gram[slot, slot] *= 1 + _RIDGE
        _, c, failed = lapack.dposv(self.gram[:n, :n], self.ones[:n])
        if n > 1 and not failed:
            # Σ c_k·g(x_k) = image − Σ older_k·moves_k, where older_k sums c over the steps before
            # k. The oldest step is just after `slot`, so the cumulative sum is rotated to there.
            older = c.cumsum() - c
            total = older[-1] + c[-1]
            older -= older[slot] + c[slot]
            older[: slot + 1] += total
            flat -= (older / total).astype(np.float32) @ self.moves[:n]
        self.x[:] = flat


class SymmetricAnderson(Anderson):
    """Anderson acceleration of a symmetric matrix, which keeps only its lower triangle."""

    def __init__(self, W: np.ndarray, d: int, depth: int) -> None:
        """Start at the matrix W[:d, :d]. The rest of W is padding, and is zero."""
        i, j = np.tril_indices(d)
        # `triangle` has the flat index in W of each packed entry, and `places` the packed index of
        # each entry of W. One extra packed entry stands for all the padding.
        self.triangle = np.append(i * W.shape[1] + j, W.size - 1)
        self.places = np.full(W.shape, len(i))
        self.places[i, j] = self.places[j, i] = np.arange(len(i))
        super().__init__(W.take(self.triangle), depth)

    def extrapolate(self, image: np.ndarray) -> None:
        """Pack the lower triangle of `image`, extrapolate it, and write it to both triangles."""
        packed = image.take(self.triangle, mode="clip")
        super().extrapolate(packed)
        packed.take(self.places, out=image, mode="clip")  # The default mode would buffer `out`.
