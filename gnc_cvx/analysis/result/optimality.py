"""What is known of a fit beyond its stages: whether it is a local or the global minimum."""

from __future__ import annotations

from gnc_cvx.base.errors import counted
from gnc_cvx.base.notes import Spell
from gnc_cvx.core.algorithm import CONVERGE, MOST_STAGES
from gnc_cvx.core.models import Plain
from gnc_cvx.core.nonconvex import NO_MINIMUM, Objective, local_conditions
from gnc_cvx.core.stage import Status

from .data import FitData
from .left_out import LeftOut

# The test for a local minimum takes time like d⁶, and up to here that is some milliseconds.
_LARGEST_TESTED = 30


def optimality(fit: FitData, spell: Spell) -> str:
    """Sentences on the fit as an answer to (1.1), or to the search's criterion; perhaps none."""
    return global_claim(fit) or _local_claim(fit, spell)


def global_claim(fit: FitData) -> str:
    """What the branch and bound proved, or the gap that it left; nothing if there was none."""
    if (found := fit.global_minimum) is None:
        return ""
    proof = f"A branch and bound of {counted(found.n_nodes, 'node')} proved"
    within = f"(to within {found.gap_in_words})"
    if fit.searched:
        penalties = "under the edge penalties that the search learnt"
        if found.status is Status.OPTIMAL:
            return f"{proof} that no graph has a lower criterion {within}, {penalties}."
        return (
            f"This graph is not proved to be the best: {found.why_unproved}. Another graph's "
            f"criterion may be lower by up to {found.gap_in_words}, {penalties}."
        )
    subject = "the estimate" if fit.refit is None else "the estimate before the refit"
    if found.status is Status.OPTIMAL:
        return (
            f"{proof} that {subject} is the global minimum of the nonconvex objective, "
            f"F = {found.objective:.6f} {within}."
        )
    return (
        f"It is not proved that {subject} is the global minimum of the nonconvex objective: "
        f"{found.why_unproved}. It has F = {found.objective:.6f}, and the minimum is at least "
        f"{found.bound_in_words} (gap {found.gap_in_words})."
    )


def _local_claim(fit: FitData, spell: Spell) -> str:
    """F, and whether the last stage is a local minimum, for a small fit by Algorithm 1 alone."""
    is_plain = isinstance(fit.model, Plain) and fit.refit is None and not fit.for_prediction
    is_small = len(fit.names) <= _LARGEST_TESTED and not isinstance(fit.moments.C, LeftOut)
    if not (is_plain and is_small and fit.certified and fit.objective is not None):
        return ""
    assert fit.derivative is not None
    F = Objective.of(fit.moments.C.dense(), fit.derivative, fit.options["penalty_factor"])
    # Rounding alone may put a residual that just met `tol` over it.
    tol = 1.01 * fit.options["tol"]
    found = local_conditions(F, fit.inverse_correlation, tol)
    if fit.options["penalty"] == "l1":
        return f"The objective F is {found.objective:.6f}. It is convex, so this is its minimum."
    if found.is_local_minimum:
        verdict = "a local minimum of it"
    elif found.is_local_minimum is None:
        verdict = "a stationary point of it, which may or may not be a local minimum"
    elif found.kkt <= tol:
        verdict = "not shown to be a local minimum of it"
    else:
        verdict = f"not a local minimum of it; {spell('n_stages', CONVERGE)} runs more stages"
    claim = f"The nonconvex objective F is {found.objective:.6f}, and this fit is {verdict}."
    if F.unbounded_direction() is not None:
        return f"{claim} {NO_MINIMUM}"
    return f"{claim} {spell('exact', True)} searches for the global minimum."


def why_not_converged(fit: FitData) -> str:
    """The warning for stages that were to run until stationary, and reached their limit."""
    if fit.options["n_stages"] != CONVERGE or len(fit.stages) < MOST_STAGES:
        return ""
    return (
        f"Algorithm 1 reached its limit of {MOST_STAGES:,} stages, so the fit may not be "
        "stationary. To go on, fit again with its inverse_correlation as start."
    )
