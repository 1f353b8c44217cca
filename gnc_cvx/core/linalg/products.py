"""Selected entries of the matrix product ZZᵀ, without forming the rest."""

from __future__ import annotations

import numpy as np

from gnc_cvx.base.compiled import kernel

from .matrices import Array, Indices


def inner_products(Z: Array, rows: Indices, cols: Indices) -> Array:
    """The entries of ZZᵀ at the given pairs: Z[rows[e]] · Z[cols[e]] for each e."""
    products = np.empty(len(rows))
    _inner_products(Z, np.ascontiguousarray(rows), np.ascontiguousarray(cols), products)
    return products


@kernel
def _inner_products(Z: Array, rows: Indices, cols: Indices, products: Array) -> None:
    """Overwrite products[e] with Σ_k Z[rows[e], k]·Z[cols[e], k], for each e."""
    for e in range(len(rows)):
        x, y = Z[rows[e]], Z[cols[e]]
        total = 0.0
        for k in range(len(x)):
            total += x[k] * y[k]
        products[e] = total
