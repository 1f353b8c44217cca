"""Heavy tails and skew: no fault in the data, but a few rows then carry a correlation."""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.core.linalg.matrices import Mask


def heavy_tailed(data: Data, ordinal: bool) -> Mask:
    """The columns with long tails, if there are more than chance would give.

    If the items are taken as `ordinal`, their skew is allowed for elsewhere.
    """
    used = ~data.isolated & ~(data.items & ordinal)
    heavy = data.residuals.heavy_tailed & used
    return heavy & (heavy.sum() >= math.ceil(0.02 * used.sum()))


def has_multivariate_tails(data: Data) -> bool:
    """Whether a row that is far out in some columns is so in others, beyond their correlations.

    Returns are like that, and ranks do not remove it.
    """
    X = data.residuals.values[:, data.used]
    if len(X := X[~np.isnan(X).any(axis=1)]) < 20:
        return False
    Z, (n, d) = standardise(X, False)[0], X.shape
    squares, products = Z * Z, (Z.T @ Z if n > d else Z @ Z.T) / n
    # For Gaussian rows, the squares of two columns have covariance 2r².
    gaussian = 2 * np.vdot(products, products)
    excess = squares.sum(axis=1).var() - squares.var(axis=0).sum() - (gaussian - 2 * d)
    return bool(excess > 6 / math.sqrt(n) * gaussian)
