"""Selected entries of the matrix product ZZᵀ, without forming the rest."""

from __future__ import annotations

import numpy as np

from gnc_cvx.base.compiled import kernel

from .matrices import Array, Indices


def inner_products(Z: Array, rows: Indices, cols: Indices) -> Array:
    """Of these pairs of Z's rows."""
    products = np.empty(len(rows))
    _inner_products(Z, np.ascontiguousarray(rows), np.ascontiguousarray(cols), products)
    return products


@kernel
def _inner_products(Z: Array, rows: Indices, cols: Indices, products: Array) -> None:
    for e in range(len(rows)):
        x, y, total = Z[rows[e]], Z[cols[e]], 0.0
        for k in range(len(x)):
            total += x[k] * y[k]
        products[e] = total
