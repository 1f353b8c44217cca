"""Random changes to a problem. Each removes some of its traits, and keeps most of the others."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, unit_scale

from .problem import Problem
from .small import mirrored

Random = np.random.Generator
Matrices = dict[str, Array]

_WEIGHTS = ("weights", "before", "after")  # the fields that hold weights, or stacks of them


def neighbour(problem: Problem, random: Random) -> Problem | None:
    """The problem after one or two changes, or None if no answer to that is quickly found."""
    matrices = problem.matrices
    for k in random.choice(len(_CHANGES), random.integers(1, 3), replace=False):
        matrices = matrices | _CHANGES[k](matrices, random)
    return problem.changed(**matrices)


def _select(matrices: Matrices, variables: np.ndarray) -> Matrices:
    return {name: M[..., variables, :][..., variables] for name, M in matrices.items()}


def _fewer_variables(matrices: Matrices, random: Random) -> Matrices:
    d = len(matrices["C"])
    n_dropped = min(int(max(d - 1, 1) ** random.random()), d - 2)
    return _select(matrices, np.sort(random.permutation(d)[max(n_dropped, 0) :]))


def _one_more_variable(matrices: Matrices, random: Random) -> Matrices:
    """It is independent of the others, and has the weights of the last one."""
    d = len(matrices["C"])
    larger = _select(matrices, np.append(np.arange(d), d - 1))
    for name, M in larger.items():
        if name in _WEIGHTS:
            M[..., d - 1, d] = M[..., d, d - 1] = M[..., 0, 1]
        else:
            M[d, :d] = M[:d, d] = 0.0
    return larger


def _shuffled(matrices: Matrices, random: Random) -> Matrices:
    return _select(matrices, random.permutation(len(matrices["C"])))


def _unit_variances(matrices: Matrices, random: Random) -> Matrices:
    units = unit_scale(matrices["C"].diagonal())
    return {name: M / units if name == "start" else M * units for name, M in matrices.items()}


def _other_correlations(matrices: Matrices, random: Random) -> Matrices:
    """They are made positive, or weaker, or all moved a little."""
    C = matrices["C"]
    deviations, step = np.sqrt(C.diagonal()), 10 ** random.uniform(-3, -0.3)
    common = mirrored(np.outer(deviations, deviations)) + np.diag(C.diagonal())
    forms = abs(C), C + step * (np.diag(C.diagonal()) - C), C + step * (common - C)
    return {"C": forms[random.integers(len(forms))]}


def _scaled_weights(matrices: Matrices, random: Random) -> Matrices:
    factor = 10 ** random.uniform(-0.7, 0.7)
    return {name: factor * M for name, M in matrices.items() if name in _WEIGHTS}


def _plainer_weights(matrices: Matrices, random: Random) -> Matrices:
    """Zero weights become small, infinite ones large, the diagonal's zero, or all of them even."""
    L, scale = matrices["weights"], 1 / unit_scale(matrices["C"].diagonal())
    off, size = ~np.eye(len(L), dtype=bool), 10 ** random.uniform(-3, -1)
    forms = (
        np.where(off & (L == 0), size * scale, L),
        np.where(np.isinf(L), scale / size, L),
        np.where(off, L, 0.0),
        np.where(off, random.choice([*L[off & np.isfinite(L)], size]), L),
    )
    changed = [form for form in forms if not np.array_equal(form, L)]
    return {"weights": changed[random.integers(len(changed))]} if changed else {}


_CHANGES: tuple[Callable[[Matrices, Random], Matrices], ...] = (
    _fewer_variables,
    _fewer_variables,
    _one_more_variable,
    _shuffled,
    _unit_variances,
    _other_correlations,
    _scaled_weights,
    _plainer_weights,
)
