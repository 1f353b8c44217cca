"""The fit at the alpha that the criterion chooses."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.fixed_alpha import fit_at
from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.preparation import Sample
from gnc_cvx.analysis.preparation.notes import unbounded_by
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.selection import Selection
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.certificate.sparse import SCREEN
from gnc_cvx.core.linalg.entries import find_above

from .path import largest_useful_alpha, walk_path
from .workers import OPTIMAL, attempt

_STRIP = 256


def choose_alpha(
    sample: Sample | None, moments: Moments, plan: Plan, cv: Any, deadline: Deadline
) -> Fit:
    plan.solver.model.require("choice of alpha")
    trap = unbounded_by(moments.notes)
    if trap and plan.penalty_factor is None and plan.settings["min_eigenvalue"] is None:
        raise InputError(
            f"{trap.problem} Their likelihood is unbounded, so alpha cannot be chosen. "
            f"{trap.response} Or set min_eigenvalue=0.01, or use learn."
        )
    if plan.criterion == "quick":
        return quick_start(moments, plan, deadline)
    path = walk_path(sample, moments, None, plan, cv, deadline)
    if (best := path.best) is None:
        fit_at(moments, float(np.max(path.alphas)), plan)  # raises if it has no solution
        raise InputError(
            f"{path.selection.explanation} Loosen tol, max_iter or max_seconds, set "
            "min_eigenvalue=0.01, or give alpha."
        )
    return best


def quick_start(moments: Moments, plan: Plan, deadline: Deadline) -> Fit:
    """The search forgets its start, so the theory's alpha will do; failing that, no edges."""
    if moments.n_effective is None:
        raise InputError("The search needs the number of rows. Give n_samples.")
    alpha = _sparse_alpha(moments, moments.n_effective)
    fit, status = attempt(fit_at, moments, alpha, plan, deadline)
    explanation = "is large enough to give the search a sparse start, and was not tuned"
    if fit is None or status != OPTIMAL:
        alpha = max(largest_useful_alpha(moments, plan), alpha)
        fit = fit_at(moments, alpha, plan)
        explanation = "starts the search from no edges, since a smaller one gave no certified fit"
    explanation = f"Alpha {alpha:.4g} {explanation}."
    selection = Selection("quick", (alpha,), (0.0,), (fit.n_edges,), (OPTIMAL,), 0, explanation)
    return replace(fit, selection=selection)


def _sparse_alpha(moments: Moments, n: float) -> float:
    """2√(log d / n), raised until no more than 2d correlations exceed it."""
    d = len(moments.C)
    alpha = min(2 * math.sqrt(math.log(max(d, 2)) / max(n, 1.0)), 0.95)
    if isinstance(C := moments.C, Streamed) and C.is_sparse_above(SCREEN * alpha):
        large = np.abs(C.above(alpha, ahead=SCREEN * alpha).values)  # the stages will need these
        return float(np.partition(large, -2 * d)[-2 * d]) if len(large) > 2 * d else alpha
    large = np.empty(0)
    for top in range(0, d, _STRIP):
        strip = C.rows(np.arange(top, min(top + _STRIP, d)))
        large = np.append(large, np.abs(strip[*find_above(strip, alpha, top)]))
        if len(large) > 2 * d:
            large = np.partition(large, -2 * d)[-2 * d :]
            alpha = float(large[0])
    return alpha
