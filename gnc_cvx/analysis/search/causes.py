"""The check, after a search without hidden factors, of whether one would fit much better.

A weak factor shows in the largest eigenvalue of the whitened correlations. A strong one is absorbed
by false edges, so it needs another test. With few variables, the search is run roughly with one
factor, and perhaps more. With many variables, a sample of them is regressed on their strongest
correlates, with and without the first principal components.

If factors with free loadings do not improve the extended BIC, two or more are also scored in a form
with far fewer parameters: the variables fall into blocks with equal loadings. That finds the two
sequencing depths in two tables of counts that have been joined.

The check is skipped if the search was cut short or a `penalty_factor` exceeds 1, since a factor
would then stand in for the missing edges. It is also skipped if a warning already names the cause.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.linalg.regressions import forward_selection
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.base.notes import Note
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric

from .factors import FactorSearch
from .notes import SharedCause, UnfinishedCheck

# Up to this many variables, the search is run with a factor. Beyond it that would cost several
# times the fit, and the first principal components are close enough to any factors.
_MOST_FOR_SEARCH = 80

# A variable's neighbours can stand in for a factor, which regressions then miss. So the search is
# run after all where the first eigenvalue stands out, and the graph does not account for that.
_MOST_FOR_SPIKE = 500  # variables
_SPIKE = 3.0  # the first eigenvalue over the second
_EDGES_FOR_SPIKE = 1.1  # for each variable; a tree has fewer

# By this much the factors must improve the extended BIC: of the whole fit, or of an average
# variable's regression.
_BETTER_FIT, _BETTER_REGRESSION = 10.0, 2.0
_MOST_GAIN = 20.0

_POWER_STEPS = 25

# A second factor is tried unless the first worsened the score by between these shares of its price.
_NEEDLESS = 0.5, 1.3
_EDGES_KEPT = 0.85  # It is tried in any case if the first left at most this share of the edges.

# The components that are tried, the variables that are regressed, and each one's candidates.
_COMPONENTS, _VARIABLES, _CANDIDATES = 3, 60, 40


def shared_cause(fit: Fit, moments: Moments, plan: Plan, deadline: Deadline) -> Note | None:
    """`moments` are the fit's, with the rows behind each pair."""
    search, refit = FactorSearch(moments, plan, deadline), fit.final
    # A factor would also stand in for edges that were ruled out, or that the search never reached.
    hindered = plan.penalty_factor is not None and plan.penalty_factor.max() > 1
    unfinished = not fit.certified or any(remark.shortfall for remark in fit.remarks)
    if hindered or unfinished or search.most < 1 or not refit.n_edges:
        return None
    # It starts the iterations and sorts the variables, so that the columns' order does not matter.
    strength = moments.C.squared_norms()
    # A weak factor shows in what the graph leaves unexplained.
    loss = refit.certificate.objective
    b, direction = _largest_residual(moments.C, refit.psi, strength)
    plain = search.score(loss, refit.n_edges, 0)
    if search.score(loss + 1 - b + math.log(b), refit.n_edges, 1) < plain - _BETTER_FIT:
        return SharedCause(direction[:, None])
    # A strong one does not, since false edges absorb it. So let it take their place.
    if search.d <= _MOST_FOR_SEARCH:
        return _by_search(search, plain, refit.n_edges, search.most)
    values, V = _principal_components(moments.C, strength)
    variables = np.argsort(strength)[len(moments.isolated) :]
    if _mean_gain(moments.C, search.n, values, V, variables) > _BETTER_REGRESSION:
        return SharedCause(V)
    if search.d <= _MOST_FOR_SPIKE and _has_unexplained_spike(refit.psi, values, V[:, -1]):
        return _by_search(search, plain, refit.n_edges, 1)
    return None


def _has_unexplained_spike(psi: SparseSymmetric, values: Array, first: Array) -> bool:
    """Whether one eigenvalue stands out, and neither a hub nor a long chain accounts for it."""
    degrees = np.bincount(np.append(psi.rows, psi.cols), minlength=len(first))
    has_cycles = len(psi.rows) > _EDGES_FOR_SPIKE * np.count_nonzero(degrees)
    has_hub = degrees.max() > 0.5 / np.sum(first**4)  # half of the vector's participation ratio
    return bool(values[-1] > _SPIKE * values[-2] and has_cycles and not has_hub)


def _largest_residual(C: Entries, psi: SparseSymmetric, start: Array) -> tuple[float, Array]:
    """The most by which a sum of the columns varies more than Ψ says, and that sum's weights."""
    P, v = psi.csr(), start
    for _ in range(_POWER_STEPS):
        u = C.times(v / np.linalg.norm(v))
        v = P @ u
    return max(float(v @ C.times(v) / (u @ v)), 1.0), v  # Ψ gives vᵀx the variance uᵀΨu


def _by_search(search: FactorSearch, plain: float, n_edges: int, most: int) -> Note | None:
    """`plain` and `n_edges` are the fit's. One of several factors may not pay for itself alone."""
    for rank in range(1, most + 1):
        if (model := search.start(rank)) is None:
            break
        model = search.alternate(model, enough=plain - _BETTER_FIT)
        score = search.score_with_blocks(model) if model.rank > 1 else model.score
        if model.rank and score < plain - _BETTER_FIT:
            return SharedCause(model.profile.A)
        # A needless factor costs about its price. Far more than that shows a poor local minimum.
        is_needless = _NEEDLESS[0] < (model.score - plain) / search.price(rank) < _NEEDLESS[1]
        if rank == 1 and is_needless and model.graph.n_edges > _EDGES_KEPT * n_edges:
            break
        if rank > 1 and not model.replaces_edges(n_edges):
            break
        n_edges = model.graph.n_edges
    return UnfinishedCheck() if search.deadline.passed else None


def _principal_components(C: Entries, start: Array) -> tuple[Array, Array]:
    """The largest eigenvalues, in rising order, and their vectors."""
    operator = LinearOperator((len(C), len(C)), C.times, dtype=float)
    values, V = eigsh(operator, _COMPONENTS, which="LA", v0=start, tol=1e-3)
    return values, V


def _mean_gain(C: Entries, n: float, values: Array, V: Array, variables: Indices) -> float:
    """Do the principal components take the place of a variable's neighbours, or add to them?"""
    sample = variables[np.linspace(0, len(variables) - 1, _VARIABLES).astype(int)]
    # A hub gains much from any sum of its neighbours, so no one variable may count for more.
    gains = np.minimum([_gain(C, n, values, V, j) for j in sample.tolist()], _MOST_GAIN)
    return float(np.mean(gains))


def _gain(C: Entries, n: float, values: Array, V: Array, j: int) -> float:
    """In the extended BIC of variable j's regression, from offering it the components too."""
    row = C.rows(np.array([j]))[0]
    given = row - V @ (values * V[j])
    strongest = [np.argpartition(np.abs(c), -_CANDIDATES)[-_CANDIDATES:] for c in (row, given)]
    near = np.append(j, np.setdiff1d(strongest, j))
    among = C.at(near.repeat(len(near)), np.tile(near, len(near))).reshape(len(near), -1)
    joint = np.block([[among, V[near] * values], [(V[near] * values).T, np.diag(values)]])
    # The components must not hold the variable that they are to explain.
    without_j = np.eye(len(joint))
    without_j[len(near) :, 0] = -V[j]
    joint = without_j @ joint @ without_j.T
    deviations = np.sqrt(np.maximum(joint.diagonal(), 1e-12))
    joint /= np.outer(deviations, deviations)

    price, chosen = 2 * math.log(len(C)), np.empty(int(min(n / 2, _CANDIDATES)), np.int64)

    def score(offered: int) -> float:
        allowed = np.arange(len(joint)) < offered
        size, left = forward_selection(joint, 0, allowed, -math.expm1(-price / n), math.inf, chosen)
        return n * math.log(max(left, 1e-9)) + price * size

    return score(len(near)) - score(len(joint))
