"""From a generated stage to the problems for each kind of solver.

Each function takes a stage whose answer is known, and gives no problem if it cannot make one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, gram, unit_scale
from gnc_cvx.verify.catalogue import Choice
from gnc_cvx.verify.kinds import PathProblem, WarmProblem, bad_start, reweighted
from gnc_cvx.verify.nonconvex import as_nonconvex
from gnc_cvx.verify.problem import Problem

from .stages import Random
from .traits import Scale, between, one_of, sometimes, without

# No answer has a larger eigenvalue than this, on the correlation scale. Beyond it, a change of 1e-6
# in C moves the answer by several per cent, and a verdict would mean little.
MOST_SENSITIVE = 1e4


class Recipe(NamedTuple):
    """How the problems for one kind of solver are generated."""

    n_draws: int  # in the default sample; a kind whose answers are slower to certify has fewer
    # Its arguments are the stage, the generator, the user's choice and `scalar_alpha`.
    derive: Callable[[Problem, Random, Choice, bool], list[Problem]]
    scales: Mapping[str, Scale] = {}  # those that differ from the usual ones


def _log_uniform(low: float, high: float, random: Random) -> float:
    return float(low * (high / low) ** random.random())


def with_a_start(stage: Problem, random: Random, *_: object) -> list[Problem]:
    """It is the answer for other weights or for another C, as on a path; or it is far off."""
    way = random.integers(5)
    if way == 0:
        return [WarmProblem.like(stage, start=bad_start(stage))]
    if way == 1:
        other = stage.changed(C=np.where(np.eye(len(stage.C)), 1, random.random()) * stage.C)
    elif way == 2:
        other, stage = [stage, *reweighted(stage)][-2:]
    else:
        other = stage.changed(weights=_log_uniform(0.1, 30, random) * stage.weights)
    return [] if other is None else [WarmProblem.like(stage, start=other.solution)]


def along_a_path(stage: Problem, random: Random, *_: object) -> list[Problem]:
    """Its weights fall, rise, jump about or are reweighted. Each step is a problem."""
    factors = sorted([1.0, *(_log_uniform(0.5, 30, random) for _ in range(random.integers(4)))])
    way = random.integers(5)
    if way < 3:
        factors = factors[::-1] if way else random.permutation(factors).tolist()
    solved = (stage.changed(weights=factor * stage.weights) for factor in factors)
    steps = reweighted(stage) if way == 4 else [step for step in solved if step is not None]
    weights = np.array([step.weights for step in steps])
    return [
        PathProblem.like(step, name=f"{stage}-{k + 1}", before=weights[:k], after=weights[k + 1 :])
        for k, step in enumerate(steps)
    ]


def with_hidden_weight(
    stage: Problem, random: Random, _: Choice, one_weight: bool
) -> list[Problem]:
    """M is a multiple of the identity, or is uneven, or spares one factor, as in a later stage."""
    d, variances = len(stage.C), stage.C.diagonal()
    size, units = _log_uniform(0.01, 3, random), unit_scale(variances)
    strongest = np.linalg.eigh(stage.C * units)[1][:, -1:]
    forms = [
        np.median(variances) * np.eye(d),
        np.diag(variances * 10 ** random.uniform(-1, 1, d)),
        (np.eye(d) - random.uniform(0.5, 0.99) * gram(strongest)) / units,
    ]
    M = size * forms[0 if one_weight else random.choice([0, 0, 1, 2])]
    return [replace(stage, hidden_weight=M, _known=None)]


def with_constraints(stage: Problem, random: Random, *_: object) -> list[Problem]:
    """One to three constraints, most of which cut off the stage's own answer."""
    assert stage.solution is not None
    rules = [_constraint(stage.solution, random) for _ in range(random.integers(1, 4))]
    return [replace(stage, constraints=partial(_state, rules), _known=None)]


def _state(rules: list[Callable[[Any], Any]], Psi: Any) -> list[Any]:
    return [rule(Psi) for rule in rules]


def _constraint(psi: Array, random: Random) -> Callable[[Any], Any]:
    """A function from the CVXPY variable to one constraint. Its sizes are shares of those of Ψ."""
    d, share, sign = len(psi), random.uniform(0.3, 1.2), random.choice([-1.0, 1.0])
    (i, j), (k, m) = (random.choice(d, 2, replace=False).tolist() for _ in range(2))
    entry = random.uniform(-0.3, 0.3) * np.sqrt(psi[i, i] * psi[j, j])
    largest, (lowest, *_, highest) = abs(np.triu(psi, 1)).max(), np.linalg.eigvalsh(psi)

    def upper(Psi: Any) -> Any:
        return Psi[np.triu_indices(Psi.shape[0], 1)]

    rules: list[Callable[[Any], Any]] = [
        lambda Psi: sign * upper(Psi) <= 0,
        lambda Psi: sign * upper(Psi) <= share * largest,
        lambda Psi: sign * Psi[i, j] <= entry,
        lambda Psi: Psi[i, i] <= share * psi[i, i],
        lambda Psi: Psi[i, j] == entry,
        lambda Psi: Psi[i, j] + sign * share * Psi[k, m] == entry,
        lambda Psi: Psi << share * highest * np.eye(Psi.shape[0]),
        lambda Psi: Psi >> lowest / share * np.eye(Psi.shape[0]),
    ]
    return rules[random.integers(len(rules))]


def with_a_penalty(stage: Problem, random: Random, choice: Choice, *_: object) -> list[Problem]:
    """C must be definite. Then the objective has a minimum, and no stage is worse than C⁻¹."""
    if np.linalg.eigvalsh(stage.C * unit_scale(stage.C.diagonal()))[0] < 1 / MOST_SENSITIVE:
        return []
    stage = Problem.like(stage, _known=None)
    problem = as_nonconvex(stage, choice.penalty, choice.gamma, choice.require_global)
    return [] if choice.require_global and problem.least_objective is None else [problem]


# Conic solvers, and the tolerances of the models that they solve, expect variances not far from 1.
_MILD_UNITS = {
    "variance": sometimes(0.25, between(0.2, 20)),
    "variance_spread": sometimes(0.25, between(1.5, 30)),
}
_FACTORS = {"size": between(3, 30), "n_factors": one_of(0, 1, 1, 2, 3, 6)}
_CORRELATIONS = {"size": between(2, 30)} | without("variance", "variance_spread")

RECIPES = {
    "stage": Recipe(300, lambda stage, *_: [stage]),
    "warm": Recipe(150, with_a_start),
    "path": Recipe(60, along_a_path),
    "constrained": Recipe(12, with_constraints, _MILD_UNITS | {"size": between(2, 12)}),
    "hidden": Recipe(60, with_hidden_weight, _MILD_UNITS | _FACTORS),
    "nonconvex": Recipe(100, with_a_penalty, _CORRELATIONS),
}
