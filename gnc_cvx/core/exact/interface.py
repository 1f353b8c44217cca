"""`global_minimum`: its arguments, its limits and its warnings."""

from __future__ import annotations

from dataclasses import replace

from numpy.typing import ArrayLike

from gnc_cvx.base import checks
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.base.errors import ConvergenceWarning, InputError, LongWorkWarning, warn
from gnc_cvx.base.parallel import using
from gnc_cvx.base.progress import showing_progress
from gnc_cvx.core.nonconvex import GlobalMinimum, checked_objective
from gnc_cvx.core.stage import Status

from .minimise import is_convex, minimise

GAP = 1e-6  # the default `tol`
SECONDS = 60.0  # the default `max_seconds`

# At this many variables, about half of real tables finish in a minute; docs/exact.md has the times.
_LARGEST_LIKELY = 12

# Past this many variables one node takes seconds, and no search has any prospect of ending.
LARGEST = 100


def global_minimum(
    C: ArrayLike,
    alpha: float,
    *,
    penalty: str = "scad",
    gamma: float | None = None,
    penalty_factor: ArrayLike | None = None,
    tol: float = GAP,
    max_seconds: float | None = SECONDS,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> GlobalMinimum:
    """Minimise F(Ψ) = <C, Ψ> − log det Ψ + Σ_{i≠j} p(|Ψ_ij|) over all Ψ ≻ 0, with a proof.

    This is the paper's nonconvex problem (1.1), of which Algorithm 1 finds only a stationary
    point. The time grows exponentially with d, so it is for about a dozen variables, or more if
    the graph is sparse and clear.

    Parameters
    ----------
    C : symmetric array of shape (d, d)
        A correlation matrix. A covariance matrix is first put on the correlation scale, and the
        solution is returned in its units. A data frame's columns name the variables.
    alpha : float
        The paper's λ.
    penalty : {"scad", "mcp", "capped_l1", "l1", "log", "arctan", "l0"}
        "l0" is p(t) = alpha for t ≠ 0. For n rows it gives the graph with the least BIC at
        alpha = log(n) / (2n), and the least AIC at alpha = 1/n.
    gamma, penalty_factor, n_jobs, progress
        As in `fit`. A pair's factor multiplies its p.
    tol : float
        The gap to reach between the objective and its lower bound.
    max_seconds : float or None
        At this limit, or on Ctrl-C, the best matrix and the bound so far are returned with a
        `ConvergenceWarning`. None means no limit.

    Returns
    -------
    GlobalMinimum

    Raises
    ------
    NoSolutionError
        If F has no minimum, as when C is singular and the penalty is bounded.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> C = [[1, 0.5, 0.3], [0.5, 1, 0.5], [0.3, 0.5, 1]]
    >>> found = gnc.global_minimum(C, 0.02, penalty="l0")
    >>> print(found.status, round(found.objective, 4), found.solution[0].round(3))
    optimal 2.5046 [ 1.333 -0.667  0.   ]
    """
    F, units, names = checked_objective(C, alpha, penalty, gamma, penalty_factor)
    tol, max_seconds = checks.number("tol", tol), checks.limit("max_seconds", max_seconds)
    if not is_convex(F):
        check_size(len(F.C))
    with using(checks.n_jobs(n_jobs)), showing_progress(progress):
        found = minimise(F, tol, Deadline.after(max_seconds), names, units)
    warn_if_unproved(found)
    return replace(found, solution=found.solution * units)


def check_size(d: int) -> None:
    """Refuse a search that is hopeless, and warn of one that may not end."""
    if d > LARGEST:
        raise InputError(
            f"The search for a global minimum takes at most {LARGEST} variables, and seldom ends "
            f"on more than 20; this problem has {d:,}. Keep fewer, or use Algorithm 1."
        )
    if d > _LARGEST_LIKELY:
        warn(
            f"With {d} variables, the search for the global minimum may not end: its time grows "
            f"exponentially, and past {_LARGEST_LIKELY} it usually needs a sparse, clear graph. At "
            "its time limit, or on Ctrl-C, it returns the best matrix so far and the gap.",
            LongWorkWarning,
        )


def warn_if_unproved(found: GlobalMinimum) -> None:
    if found.status is not Status.OPTIMAL:
        remedy = {
            Status.TIME_LIMIT: "Raise max_seconds, or keep fewer variables.",
            Status.ITERATION_LIMIT: "Raise max_iter.",
            Status.INACCURATE: "Use the default tol, or leave out a nearly dependent variable.",
        }[found.status]
        warn(
            f"The global minimum is not proved: {found.why_unproved}, and the objective may be "
            f"up to {found.gap_in_words} above it. {remedy}",
            ConvergenceWarning,
        )
