"""Runs a CVXPY problem on SCS or Clarabel within a budget."""

from __future__ import annotations

import math
import threading
from typing import Any

import cvxpy as cp
import numpy as np

from gnc_cvx.core.stage import Budget

# Keeping the Parameter symbolic makes re-solving cheap, but takes memory like d⁴.
_LARGEST_DPP = 30

# The accuracy for the problems that decide whether a stage is unbounded or infeasible. Their
# optimal values are compared with zero, and no Newton steps refine them.
PROOF_ACCURACY = 1e-9

# SCS may converge very slowly. After this many iterations, its answer is used as it stands.
_SCS_MAX_ITER = 5000
_CLARABEL_MAX_ITER = 200  # an interior-point method usually needs a few dozen

_SCS_INTERRUPTED = -5  # the status that SCS returns after Ctrl-C


def run(problem: cp.Problem, d: int, backend: str, accuracy: float, budget: Budget) -> bool:
    """Solve `problem`, whose matrices are d × d, and return whether its variables hold values.

    `backend` is "scs" or "clarabel". `accuracy` applies to SCS; Clarabel keeps its default. The
    solver is held to the iterations and time left in `budget`, and its iterations are added to
    `budget.n_iter`. An inaccurate answer counts too, since the certificate will judge it.
    """
    budget.start_iteration()  # this counts the first iteration, hence the + 1 and the − 1 below
    n_left = math.inf if budget.max_iter is None else budget.max_iter - budget.n_iter + 1
    seconds = min(max(budget.deadline.seconds, 1e-3), 1e9)
    options: dict[str, Any]
    if backend == "scs":
        options = {
            "eps": accuracy,
            "max_iters": min(n_left, _SCS_MAX_ITER),
            "time_limit_secs": seconds,
        }
    else:
        options = {"max_iter": min(n_left, _CLARABEL_MAX_ITER), "time_limit": seconds}
    # `problem.solve` warns of inaccurate answers, and silencing it would change the warning filters
    # of every thread. So its steps are taken here: compile, solve, and map the answer back.
    data, chain, inverse = problem.get_problem_data(
        backend.upper(), ignore_dpp=d > _LARGEST_DPP, solver_opts=options
    )

    def solve() -> Any:
        return chain.solve_via_data(
            problem, data, warm_start=backend == "scs", verbose=False, solver_opts=options
        )

    raw = solve() if backend == "scs" else _interruptibly(solve)
    if backend == "scs" and raw["info"]["status_val"] == _SCS_INTERRUPTED:
        raise KeyboardInterrupt  # SCS catches Ctrl-C itself, so Python never sees it
    if raw is None:
        return False
    n_iter = raw["info"]["iter"] if backend == "scs" else raw.iterations
    budget.n_iter += max(0, n_iter - 1)
    with np.errstate(all="ignore"):
        solution = chain.invert(raw, inverse)
        if solution.status not in (*cp.settings.SOLUTION_PRESENT, *cp.settings.INF_OR_UNB):
            return False
        problem.unpack(solution)
    return all(variable.value is not None for variable in problem.variables())


def _interruptibly(solve: Any) -> Any:
    """Return `solve()`, or None if Clarabel breaks down. Ordinary exceptions are passed on.

    Clarabel does not poll for Ctrl-C, so it runs in another thread while this one waits.
    """
    outcome: list[Any] = []

    def work() -> None:
        try:
            outcome.append(solve())
        except Exception as error:
            outcome.append(error)
        except BaseException:  # a Rust panic, which Clarabel raises on numerical breakdown
            outcome.append(None)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.2)
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]
