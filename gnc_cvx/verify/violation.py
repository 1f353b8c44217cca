"""Which optimality conditions a wrong answer violates, and at which entries."""

from __future__ import annotations

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, Mask, unit_scale
from gnc_cvx.core.models import Constrained

from .answers import sparse_part, units
from .faults import Answer
from .nonconvex import NonconvexProblem

_ENTRIES_NAMED = 3  # for each condition

# A violation is named if it is at least this share of the largest one.
_NOTABLE = 0.05


def violation(answer: Answer, parts: Array, tol: float) -> str:
    """Sentences on the answer Ψ, which came as `parts`: Ψ itself, or the stack (S, H).

    Entries are counted from 0, and the sizes of violations are on the correlation scale.
    """
    psi, truth = answer.psi, answer.truth
    i, j = np.unravel_index((abs(psi - truth) / units(truth)).argmax(), psi.shape)
    worst = f"Ψ[{i}, {j}] is {psi[i, j]:.6g}, and should be {truth[i, j]:.6g}."
    return " ".join([worst, *_conditions(answer, parts, tol)])


def residuals(answer: Answer, S: Array, tol: float) -> tuple[Array, Mask] | None:
    """The size of the KKT residual at each entry, and the support; None unless Ψ is definite.

    S is the part of Ψ that has the weights. An entry within `tol` of zero is taken to be zero.
    """
    problem, psi, S = answer.problem, (answer.psi + answer.psi.T) / 2, (S + S.T) / 2
    if np.linalg.eigvalsh(psi / units(answer.truth))[0] <= 1e-14:
        return None
    L = problem.objective.weights(psi) if isinstance(problem, NonconvexProblem) else problem.weights
    G, support = problem.C - np.linalg.inv(psi), abs(S) > tol * units(answer.truth)
    R = np.where(support, abs(G + np.copysign(L, S)), np.maximum(abs(G) - L, 0))
    return R * unit_scale(problem.C.diagonal() + problem.weights.diagonal()), support


def _conditions(answer: Answer, parts: Array, tol: float) -> list[str]:
    problem, S = answer.problem, sparse_part(parts)
    if isinstance(model := problem.model, Constrained):
        return _constraints(model, answer, tol)
    if problem.hidden_weight is not None and parts.ndim == 2:  # the conditions are on S and H
        return []
    if (found := residuals(answer, S, tol)) is None:
        return ["Ψ is not positive definite."]
    (R, support), name = found, "S" if parts.ndim == 3 else "Ψ"
    if np.isinf(R).any():
        places = _entries(np.isinf(R).astype(float))
        return [f"An infinite weight needs a zero, but {name} is not zero at {places}."]
    diagonal = np.eye(len(R), dtype=bool)
    conditions = {
        "the diagonal needs W_ii = C_ii + L_ii": diagonal,
        f"an edge needs W_ij = C_ij + L_ij·sign({name}_ij)": support & ~diagonal,
        "a zero needs |W_ij − C_ij| ≤ L_ij": ~support & ~diagonal,
    }
    notable = np.where(max(_NOTABLE * R.max(), tol / 100) < R, R, 0.0)
    violated = [
        f"{condition}, which fails by up to {R[where].max():.2g} at {_entries(notable * where)}"
        for condition, where in conditions.items()
        if notable[where].any()
    ]
    if not violated and parts.ndim == 3:
        return ["S meets its conditions, so those on H fail: M − C + W ⪰ 0, and (M − C + W)·H = 0."]
    return [f"With W = Ψ⁻¹ and the weights L, {'; '.join(violated)}."] if violated else []


def _constraints(model: Constrained, answer: Answer, tol: float) -> list[str]:
    sentences = []
    for number, given in enumerate(model.constraints, 1):
        constraint = given.normalise(units(answer.truth))[0]
        value = constraint.value((answer.psi + answer.psi.T) / 2)
        if (size := abs(value - constraint.project_to_cone(value)).max(initial=0.0)) > tol:
            sentences.append(f"Constraint {number} is violated by {size:.2g}.")
    return sentences


def _entries(sizes: Array) -> str:
    """The places of the largest nonzero entries in the upper triangle."""
    i, j = np.nonzero(np.triu(sizes))
    largest = np.argsort(-sizes[i, j], kind="stable")[:_ENTRIES_NAMED]
    more = f" and {len(i) - len(largest):,} more" if len(i) > len(largest) else ""
    return ", ".join(f"[{i[k]}, {j[k]}]" for k in largest) + more
