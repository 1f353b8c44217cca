"""What `load` works out again, so as not to take a file's word for it."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from gnc_cvx.base.saved import require
from gnc_cvx.core.certificate import Certificate
from gnc_cvx.core.certificate.blocks import of_blocks
from gnc_cvx.core.certificate.bounds import OPTIMAL_DELTA, listed_pairs
from gnc_cvx.core.exact import GAP
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.factor import Factor
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric, Weights
from gnc_cvx.core.linalg.pattern import Pattern
from gnc_cvx.core.models import Model
from gnc_cvx.core.nonconvex import Objective, built_in_derivative
from gnc_cvx.core.penalties import WITH_L0, Derivative, first_weights
from gnc_cvx.core.stage import Candidate, Stage, Status

from .data import FitData
from .left_out import LeftOut

_MOST_STEPS = 2e7  # of a sparse factorisation


def recheck(C: Entries, stage: Stage, model: Model, tol: float) -> Certificate:
    """`claimed` if it is what the matrices give, up to rounding, and otherwise what they do give.

    `tol` is infinite for a stage that is not called optimal.
    """
    psi, weights, claimed = stage.psi, stage.L, stage.certificate
    fault = "a stage's matrix does not bear out its certificate"
    require(psi.at(*listed_pairs(claimed)[0]).all(), fault)
    if isinstance(C, LeftOut):
        require(_may_be_definite(psi) and (claimed.is_optimal(tol) or tol == math.inf), fault)
        return claimed
    if model.separable:
        found = _by_blocks(model, C.dense(), weights.dense(), psi)
    else:
        found = model.certify(C.dense(), weights, Candidate(psi, stage.multipliers, stage.parts))
    # Another machine rounds differently, so this asks for less than the fit did.
    size = float(np.abs(psi.diagonal).sum())
    noise = 1e-13 * size
    holds = found.kkt <= 2 * tol + noise and found.delta <= 2 * OPTIMAL_DELTA
    require(found.objective < math.inf and (holds or tol == math.inf), fault)
    require(abs(found.objective - claimed.objective) <= 1e-6 * size, fault)
    slack = {"kkt": noise, "gap": noise, "delta": noise, "error_bound": noise * size}
    modest = all(getattr(found, k) <= 2 * getattr(claimed, k) + x for k, x in slack.items())
    modest &= claimed.infeasibility >= found.infeasibility / 2 - noise
    modest &= not (claimed.proved_present & ~found.proved_present).any()
    modest &= not (claimed.proved_absent & ~found.proved_absent).any()
    require(not (claimed.proved_absent & found.proved_present).any(), fault)
    return claimed if modest else found


def _by_blocks(model: Model, C: Array, L: Array, psi: SparseSymmetric) -> Certificate:
    """As the solver does, since the bounds of each block are tighter than those of the whole."""
    dense = psi.dense()
    count, labels = connected_components((np.abs(C) > L) | (dense != 0), directed=False)

    def block(variables: Indices) -> tuple[Indices, Certificate]:
        at = np.ix_(variables, variables)
        weights = Weights.of(len(variables), L[at])
        return variables, model.certify(
            C[at], weights, Candidate(SparseSymmetric.from_dense(dense[at]))
        )

    return of_blocks(len(C), [block(np.flatnonzero(labels == k)) for k in range(count)])


def _may_be_definite(psi: SparseSymmetric) -> bool:
    """Where a factorisation would take too long, each pair is checked by itself."""
    d = len(psi.diagonal)
    if psi.diagonal.min() <= 0 or (np.abs(psi.rescale(psi.diagonal**-0.5).values) >= 1).any():
        return False
    if (pattern := Pattern.of(d, psi.rows, psi.cols, _MOST_STEPS)) is None:
        return True
    places = pattern.places(psi.rows, psi.cols)
    return Factor.of(pattern, places, np.append(psi.diagonal, psi.values)) is not None


def check_weights(fit: FitData) -> None:
    """Each stage's weights must follow from alpha and the stage before."""
    stages, refit, model, options = fit.stages, fit.refit, fit.model, fit.options
    # A user's function is not stored. All that is known of it is that it only lowers weights.
    w = fit.derivative or Derivative("l1", fit.alpha, None)
    first = first_weights(len(fit.names), w, options["penalty_factor"], fit.start)
    first = expected = model.complete(first)
    for number, stage in enumerate(stages, 1):
        psi, weights = stage.psi, stage.L
        rows, cols = np.append(weights.rows, expected.rows), np.append(weights.cols, expected.cols)
        given, due = weights.at(rows, cols), expected.at(rows, cols)
        M, M_due = model.own_weights(weights), model.own_weights(expected)
        if fit.derivative is None and (number > 1 or fit.start is not None):
            due, M_due = np.minimum(given, due), M
        pairs = ((given, due), (weights.base, first.base), (M, M_due))
        holds = all(np.shape(a) == np.shape(b) and np.allclose(a, b, 1e-9, 1e-12) for a, b in pairs)
        require(holds, f"the weights of stage {number} do not follow from alpha")
        expected = model.reweight(stage, w)
    if refit is not None:
        weights = refit.L
        free = SparseSymmetric(psi.diagonal, weights.rows, weights.cols, weights.values)
        same = options.get("search") or set(free.flat_indices()) == set(psi.flat_indices())
        unpenalised = np.all(weights.base == np.inf) and not weights.values.any()
        require(same and unpenalised, "the refit is not the unpenalised fit on the graph")


def check_global_minimum(fit: FitData) -> None:
    """The record of a global search must be of this fit, and its status must follow from its gap.

    Its lower bound cannot be checked without the search.
    """
    if (found := fit.global_minimum) is None:
        return
    derivative = built_in_derivative(found.penalty, found.alpha, found.gamma, WITH_L0)
    F = Objective.of(fit.moments.C.dense(), derivative, found.penalty_factor)
    returned = fit.final if fit.searched else fit.stages[0]
    is_this_fit = np.array_equal(found.solution, returned.solution)
    if not fit.searched:
        own = Objective.of(F.C, derivative, fit.options["penalty_factor"])
        is_this_fit &= derivative == fit.derivative and np.array_equal(own.factor, F.factor)
    require(is_this_fit, "the global minimum is that of another problem")
    noise = 1e-12 * abs(found.solution.trace())
    holds = abs(F(found.solution) - found.objective) <= noise and found.gap >= 0
    holds &= (found.status is Status.OPTIMAL) == (found.gap <= GAP)
    require(holds, "the global minimum's matrix does not bear out its objective and status")
