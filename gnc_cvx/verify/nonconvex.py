"""Problems for solvers of the paper's nonconvex problem (1.1)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gnc_cvx import simulate
from gnc_cvx.base.deadline import NEVER
from gnc_cvx.base.errors import InputError, NoSolutionError
from gnc_cvx.core.algorithm import algorithm_1
from gnc_cvx.core.exact import GAP, minimise
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.nonconvex import Objective, as_correlation, built_in_derivative
from gnc_cvx.core.penalties import Derivative
from gnc_cvx.core.solvers import Solver
from gnc_cvx.core.stage import Status

from .problem import Problem

# The global minimum is sought up to this size. The search solves at most `_SEARCH_WORK` / d⁴ nodes,
# or `_MOST_NODES`, which takes about a second. Unlike a time limit, that gives repeatable verdicts.
_LARGEST_SEARCHED = 16
_LARGEST_GENERATED = 6  # there are many of those, so each must take only milliseconds
_SEARCH_WORK, _MOST_NODES = 3e8, 50_000


@dataclass(frozen=True, eq=False, kw_only=True)
class NonconvexProblem(Problem):
    """Problem (1.1). Any stationary point is right, unless the global minimum is required.

    `solution` is only that of our four stages.
    """

    penalty: str
    gamma: float | None
    require_global: bool = False

    @property
    def is_plain(self) -> bool:
        return False

    @cached_property
    def objective(self) -> Objective:
        alpha = float(self.weights.max())
        return Objective.of(self.C.copy(), built_in_derivative(self.penalty, alpha, self.gamma))

    @property
    def least_objective(self) -> float | None:
        """The global minimum of F, if there is one and a short search proves it."""
        if len(self.C) > (_LARGEST_GENERATED if self.is_generated else _LARGEST_SEARCHED):
            return None
        return _least_objective(self.C.tobytes(), len(self.C), self.objective.derivative)

    @cached_property
    def answer(self) -> Array | None:
        return self.quick_answer()

    def quick_answer(self) -> Array | None:
        C, alpha = Stored(self.C.copy()), float(self.weights.max())
        try:
            return algorithm_1(C, alpha, self.penalty, Solver(), gamma=self.gamma)[-1].solution
        except NoSolutionError:
            return None

    def arguments(self, scalar_alpha: bool = False) -> dict[str, Any]:
        return {"C": self.C, "alpha": self.alpha}

    def truth(self, psi: Array) -> Array | None:
        """A stationary point solves the stage whose weights it gives itself."""
        stage = Problem(self.name, self.group, self.C, self.objective.weights((psi + psi.T) / 2))
        return None if (solved := stage.changed()) is None else solved.solution

    def as_expected(self, digits: float) -> list[str]:
        shape = f"penalty={self.penalty!r}, gamma={self.gamma}"
        lines = [
            "import gnc_cvx as gnc",
            f"weights = gnc.penalty_weights((answer + answer.T) / 2, alpha, {shape})",
            "expected = gnc.solve_stage(C, weights * (1 - np.eye(len(C))), tol=1e-9).solution",
            "scale = np.sqrt(np.diag(expected))",
        ]
        if self.require_global:
            lines += [
                f"least = gnc.global_minimum(C, alpha, {shape}).objective",
                f"reached = gnc.stationarity(C, alpha, expected, {shape}).objective",
                f"assert reached <= least + {GAP:g}",
            ]
        return lines


@lru_cache(256)
def _least_objective(entries: bytes, d: int, derivative: Derivative) -> float | None:
    F = Objective.of(np.frombuffer(entries).reshape(d, d).copy(), derivative)
    try:
        found = minimise(F, GAP, NEVER, max_nodes=min(_SEARCH_WORK / d**4, _MOST_NODES))
    except (NoSolutionError, InputError):  # C is singular
        return None
    return found.objective if found.status is Status.OPTIMAL else None


def as_nonconvex(
    problem: Problem, penalty: str, gamma: float | None, require_global: bool = False
) -> NonconvexProblem:
    if (alpha := problem.alpha) is None or not problem.is_plain:
        raise InputError(
            f"The nonconvex problem takes one number as its weight, and neither constraints nor "
            f"hidden factors. Leave out {problem.name}."
        )
    gamma = built_in_derivative(penalty, alpha, gamma).gamma
    C = as_correlation(problem.C)[0]
    return NonconvexProblem.like(
        problem, C=C, penalty=penalty, gamma=gamma, require_global=require_global
    )


def with_local_minima() -> Iterator[Problem]:
    """Small samples of correlated variables, on which F tends to have several local minima."""
    for seed in range(16):
        d, random = 4 + seed % 4, np.random.default_rng(seed)
        X = simulate.graph("band", d).sample(30, random_state=seed)
        X = X + np.outer(random.standard_normal(30), random.uniform(0.3, 1.2, d))
        C, alpha = np.corrcoef(X, rowvar=False), 0.15 + 0.05 * (seed // 4)
        yield Problem.of(C, round(alpha, 2), name=f"local-minima-{seed + 1}", group="local minima")
