"""`criterion="quick"`: one cheap alpha in place of a path, since the search forgets its start."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..base.deadline import Deadline
from ..base.errors import InputError
from ..correlation import Moments
from ..linalg.entries import exceeding
from ..options import Options
from ..result.fit import Fit
from ..result.selection import Selection
from .path import largest_useful_alpha
from .workers import OPTIMAL, attempt, estimate_at

_STRIP = 256


def quick_start(moments: Moments, options: Options, deadline: Deadline) -> Fit:
    """Algorithm 1 at the theory's alpha; failing that, at one that leaves no edge."""
    if moments.n_effective is None:
        raise InputError("The search needs the number of rows. Give n_samples.")
    alpha = _sparse_alpha(moments, moments.n_effective)
    fit, status = attempt(moments, alpha, options.by(deadline))
    explanation = "is large enough to give the search a sparse start, and was not tuned"
    if fit is None or status != OPTIMAL:
        alpha = max(largest_useful_alpha(moments, options), alpha)
        fit = estimate_at(moments, alpha, replace(options, max_seconds=None))
        explanation = "starts the search from no edges, since a smaller one gave no certified fit"
    explanation = f"Alpha {alpha:.4g} {explanation}."
    selection = Selection("quick", (alpha,), (0.0,), (fit.n_edges,), (OPTIMAL,), 0, explanation)
    return replace(fit, selection=selection)


def _sparse_alpha(moments: Moments, n: float) -> float:
    """2√(log d / n), raised until no more than 2d correlations exceed it."""
    d = len(moments.C)
    alpha = min(2 * math.sqrt(math.log(max(d, 2)) / max(n, 1.0)), 0.95)
    C, large = moments.C.dense(), np.empty(0)
    for top in range(0, d, _STRIP):
        rows, cols = exceeding(C[top : top + _STRIP], alpha, top)
        large = np.append(large, np.abs(C[top + rows, cols]))
        if len(large) > 2 * d:
            large = np.partition(large, -2 * d)[-2 * d :]
            alpha = float(large[0])
    return alpha
