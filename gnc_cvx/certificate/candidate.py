"""`certify`: the certificate of a candidate that came from elsewhere."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.errors import InputError
from ..linalg.matrices import HiddenWeight, SparseSymmetric, Weights
from .bounds import EPS, Certificate, certificate_of, empty_certificate
from .hidden import hidden_certificate


def certify(
    C: ArrayLike, weights: ArrayLike, candidate: Any, *, hidden_weight: ArrayLike | None = None
) -> Certificate:
    """Judge a candidate answer to one stage, whichever solver it came from.

    Parameters
    ----------
    C : symmetric array of shape (d, d)
    weights : float, or symmetric array of shape (d, d)
        A number goes on the off-diagonal entries; a matrix's diagonal is honoured.
    candidate : symmetric array of shape (d, d)
        With `hidden_weight`, the pair (S, H) of its sparse and low-rank parts.
    hidden_weight : float, or symmetric array of shape (d, d), optional
        As in `solve_stage`.

    Examples
    --------
    >>> certificate = certify([[1, 0.5], [0.5, 1]], 0.2, [[1, 0], [0, 1]])
    >>> round(certificate.kkt, 6), certificate.is_optimal()
    (0.3, False)
    """
    C, base = checks.stage_problem(C, weights)
    L = Weights.of(d := len(C), base)
    if hidden_weight is None:
        psi = checks.symmetric("candidate", candidate, d)
        return certificate_of(C, L, SparseSymmetric.from_dense(psi))
    L = replace(L, hidden=HiddenWeight.of(d, checks.hidden_weight(hidden_weight, d)))
    if (parts := checks.floats("candidate", candidate)).ndim != 3 or len(parts) != 2:
        raise InputError(
            "With hidden_weight, the candidate is a pair of matrices, whose difference is the "
            "answer. Pass (sparse_part, low_rank_part)."
        )
    S, H = (checks.symmetric(f"candidate[{k}]", part, d) for k, part in enumerate(parts))
    # H's rank is read on the scale of S's diagonal, so that it does not depend on the units.
    scale = np.sqrt(np.where(S.diagonal() > 0, S.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(H / np.outer(scale, scale))
    rounding = 8 * d * EPS * np.abs(values).max()
    if values[0] < -rounding:
        return empty_certificate(d)
    A = scale[:, None] * vectors[:, values > rounding] * np.sqrt(values[values > rounding])
    return hidden_certificate(C, L, SparseSymmetric.from_dense(S), A)
