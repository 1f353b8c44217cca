"""How close an estimate is to a known truth."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .base import checks

__all__ = ["Scores", "score"]


@dataclass(frozen=True)
class Scores:
    """Counts and rates are over the pairs i < j; a rate with nothing to count is NaN.

    Attributes
    ----------
    true_positives, false_positives, false_negatives : int
    true_positive_rate, false_positive_rate, f1 : float
    frobenius_error, spectral_error, max_error : float
        Three norms of the estimate less the truth.
    """

    true_positives: int
    false_positives: int
    false_negatives: int
    true_positive_rate: float
    false_positive_rate: float
    f1: float
    frobenius_error: float
    spectral_error: float
    max_error: float


def score(estimate: ArrayLike, truth: ArrayLike) -> Scores:
    """Compare two precision matrices of shape (d, d); a nonzero entry is an edge.

    >>> import gnc_cvx as gnc
    >>> scores = gnc.scores.score([[1, 0.5], [0.5, 1]], [[1, 0.2], [0.2, 1]])
    >>> scores.f1, round(scores.spectral_error, 3)
    (1.0, 0.3)
    """
    truth = checks.symmetric("truth", truth)
    estimate = checks.symmetric("estimate", estimate, len(truth))
    pairs = np.triu_indices(len(truth), 1)
    found, real = estimate[pairs] != 0, truth[pairs] != 0
    hits, false, missed = (int(m.sum()) for m in (found & real, found & ~real, ~found & real))
    error = estimate - truth
    return Scores(
        hits,
        false,
        missed,
        _ratio(hits, hits + missed),
        _ratio(false, len(real) - hits - missed),
        _ratio(2 * hits, 2 * hits + false + missed),
        float(np.linalg.norm(error)),
        float(np.abs(np.linalg.eigvalsh(error)).max()),
        float(np.abs(error).max()),
    )


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else math.nan
