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

_SCS_INTERRUPTED = -5


def run(problem: cp.Problem, d: int, backend: str, accuracy: float, budget: Budget) -> bool:
    """Solve `problem`, adding to `budget.n_iter`. Return whether its variables hold values."""
    budget.spend()
    left = math.inf if budget.max_iter is None else budget.max_iter - budget.n_iter + 1
    seconds = min(max(budget.deadline.seconds, 1e-3), 1e9)
    options: dict[str, Any]
    if backend == "scs":
        options = {"eps": accuracy, "max_iters": min(left, 5000), "time_limit_secs": seconds}
    else:
        options = {"max_iter": min(left, 200), "time_limit": seconds}
    # Silencing CVXPY's warnings would change the filters of every thread, so the steps that warn
    # are avoided instead. The certificate judges the answer, not the back end.
    data, chain, inverse = problem.get_problem_data(
        backend.upper(), ignore_dpp=d > _LARGEST_DPP, solver_opts=options
    )

    def solve() -> Any:
        return chain.solve_via_data(problem, data, backend == "scs", False, options)

    raw = solve() if backend == "scs" else _interruptibly(solve)
    if backend == "scs" and raw["info"]["status_val"] == _SCS_INTERRUPTED:
        raise KeyboardInterrupt  # SCS takes the signal for itself
    if raw is None:
        return False
    budget.n_iter += max(0, (raw["info"]["iter"] if backend == "scs" else raw.iterations) - 1)
    with np.errstate(all="ignore"):
        solution = chain.invert(raw, inverse)
        if solution.status not in (*cp.settings.SOLUTION_PRESENT, *cp.settings.INF_OR_UNB):
            return False
        problem.unpack(solution)
    return all(variable.value is not None for variable in problem.variables())


def _interruptibly(solve: Any) -> Any:
    """Clarabel does not poll for Ctrl-C, so it runs in a thread while this one waits."""
    outcome: list[Any] = []

    def work() -> None:
        try:
            outcome.append(solve())
        except Exception as error:
            outcome.append(error)
        except BaseException:  # a Rust panic, which it raises on numerical breakdown
            outcome.append(None)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.2)
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]
