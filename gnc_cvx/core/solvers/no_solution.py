"""From a solver's proof that a stage is unbounded to the error that a user reads."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gnc_cvx.base.errors import NoSolutionError, listing
from gnc_cvx.core.certificate import Unbounded
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import SparseSymmetric, Weights
from gnc_cvx.core.models import Model
from gnc_cvx.core.stage import Stage

# Below this, the least eigenvalue of a block of C, over its largest entry, is not rounding error.
_INDEFINITE = -1e-9


def no_solution(
    model: Model,
    C: Entries,
    weights: Weights,
    proof: Unbounded,
    stages: tuple[Stage, ...],
    names: Sequence[str] | None,
) -> NoSolutionError:
    """The error for the stage that follows `stages`, has these weights, and is unbounded.

    The message names the variables on which the direction V of the proof is nonzero, and infers
    the cause from their block of C.
    """
    V, indices = SparseSymmetric.from_dense(proof.direction), proof.variables
    diagonal = np.zeros(len(C))
    diagonal[indices] = V.diagonal
    direction = SparseSymmetric(diagonal, indices[V.rows], indices[V.cols], V.values)

    used = indices[V.diagonal > 0]
    variables = tuple(names[i] if names else f"x{i}" for i in used)
    block = C.submatrix(used).dense()
    least_eigenvalue = np.linalg.eigvalsh(block)[0] / max(block.max(), 1e-300)
    if len(used) == 1:
        cause, remedy = "has no variance", "drop it"
    elif least_eigenvalue < _INDEFINITE:
        cause, remedy = "have correlations that no data could have exactly", "drop one of them"
    elif len(used) == 2:
        cause, remedy = "repeat each other", "drop one of the two repeated columns"
    else:
        cause, remedy = "are linearly dependent in this sample", "drop one of them"
    or_model_weight = f" or {model.keyword}" if proof.parts else ""
    number = len(stages) + 1
    message = (
        f"Stage {number} has no solution: {listing(variables, 30)} {cause}, and the weights "
        f"are too small to keep the objective from falling without limit. Use a larger "
        f"alpha{or_model_weight}, {remedy}, or set "
        "min_eigenvalue=0.01 to move the matrix to a nearby positive definite one first."
    )
    parts = model.proof_parts(weights, proof)
    return NoSolutionError(message, number, direction, variables, stages, weights, parts)
