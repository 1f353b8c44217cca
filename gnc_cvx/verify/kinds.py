"""Problems for solvers that take a start, or return a path.

Each kind is made from a problem of one stage, which may be the user's own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array, unit_scale
from gnc_cvx.core.penalties import penalty_weights

from .problem import Problem, as_number

FALLING, RISING, REWEIGHTED = "falling weights", "rising weights", "reweighted stages"

# The multiples of a problem's weights that make its paths.
_PATHS = {"falling": (FALLING, (16, 2, 1.25, 1)), "rising": (RISING, (1, 1.25, 4))}

# A reweighted stage is left out if it has a larger entry than this, on the correlation scale. The
# generated problems have such stages, with the allowance that ill-conditioned problems get.
_LARGEST_ENTRY = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class WarmProblem(Problem):
    """The solver is also given a positive definite `start`, which is zero where Ψ must be."""

    start: Array = field(repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        start = self.start * unit_scale(np.abs(self.start.diagonal()))
        if not np.allclose(start, start.T) or np.linalg.eigvalsh(start)[0] <= 0:
            raise InputError("The start must be symmetric and positive definite.")

    def arguments(self, scalar_alpha: bool = False) -> dict[str, Any]:
        return super().arguments(scalar_alpha) | {"start": self.start}


@dataclass(frozen=True, eq=False, kw_only=True)
class PathProblem(Problem):
    """One step of a path. The solver is given all the weights, and returns all the answers."""

    before: Array = field(repr=False)  # the weights of the other steps, in two stacks
    after: Array = field(repr=False)

    def arguments(self, scalar_alpha: bool = False) -> dict[str, Any]:
        steps: Any = np.array([*self.before, self.weights, *self.after])
        if scalar_alpha:
            alphas = [as_number(L, 1 - np.eye(len(L))) for L in steps]
            steps = None if None in alphas else np.array(alphas)
        return super().arguments(scalar_alpha) | {"weights": steps}

    @property
    def expected_form(self) -> str:
        return f"a list that has, for each of the weights, {super().expected_form}"

    def read(self, result: Array) -> Array | None:
        is_path = result.shape[:1] == (len(self.before) + 1 + len(self.after),)
        return super().read(result[len(self.before)]) if is_path else None

    def as_call(self) -> str:
        return f"{super().as_call()}[{len(self.before)}]"


def with_starts(problem: Problem) -> Iterator[Problem]:
    """From the answer to a neighbouring problem, as on a path, and from starts that mislead."""

    def warm(label: str, group: str, start: Array | None, goal: Problem = problem) -> list[Problem]:
        if start is None:
            return []
        return [WarmProblem.like(goal, name=f"{problem}-{label}", group=group, start=start)]

    for factor, group in ((1.25, FALLING), (16, FALLING), (0.5, RISING)):
        if (other := problem.changed(weights=factor * problem.weights)) is not None:
            yield from warm(f"from-{factor:g}x".replace(".", "_"), group, other.solution)
    stages = reweighted(problem)
    for k in range(1, len(stages)):
        yield from warm(f"stage-{k + 1}", REWEIGHTED, stages[k - 1].solution, stages[k])
    yield from warm("from-afar", "a bad start", bad_start(problem))
    yield from warm("from-its-answer", "a start that is already right", problem.solution)


def on_paths(problem: Problem) -> Iterator[Problem]:
    paths = {
        label: (group, [problem.changed(weights=k * problem.weights) for k in factors])
        for label, (group, factors) in _PATHS.items()
    }
    for label, (group, steps) in (paths | {"stages": (REWEIGHTED, reweighted(problem))}).items():
        solved, path = [step for step in steps if step is not None], f"{problem.name}-{label}"
        weights = np.array([step.weights for step in solved])
        for k, step in enumerate(solved):
            others = {"before": weights[:k], "after": weights[k + 1 :]}
            yield PathProblem.like(step, name=f"{path}-{k + 1}", group=group, **others)


def reweighted(problem: Problem) -> list[Problem]:
    """Up to three stages of Algorithm 1 with SCAD, whose λ is the median weight."""
    units = unit_scale(problem.C.diagonal() + problem.weights.diagonal())
    first, stages = problem.weights, [problem]
    penalised = (first > 0) & (first < np.inf) & ~np.eye(len(first), dtype=bool)
    while penalised.any() and len(stages) < 3 and (psi := stages[-1].solution) is not None:
        alpha = float(np.median((first * units)[penalised]))
        w = np.where(penalised, penalty_weights(psi / units, alpha) / alpha, 1.0)
        following = problem.changed(weights=first * w)
        if following is None or (np.asarray(following.solution) / units).max() > _LARGEST_ENTRY:
            break
        stages.append(following)
    return stages


def bad_start(problem: Problem) -> Array:
    """Dense, large and ill-conditioned, with signs that have nothing to do with the answer's."""
    d, L = len(problem.C), problem.weights
    upper = np.triu(np.random.default_rng(d).standard_normal((d, d)) * np.isfinite(L), 1)
    E = (upper + upper.T) / np.sqrt(d)
    start = 5 * (E + (0.02 - np.linalg.eigvalsh(E)[0]) * np.eye(d))
    return start * unit_scale(problem.C.diagonal() + L.diagonal())
