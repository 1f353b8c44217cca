"""The certified answer to a stage: from the oracle and its cache, or from the fast solver.

An answer is Ψ, or with hidden factors the stack (S, H). It is found and certified on the unit
scale, so that its accuracy does not depend on the variables' units.
"""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
from pathlib import Path

import numpy as np
import platformdirs

from gnc_cvx.base.atomic import replacing
from gnc_cvx.base.errors import NoSolutionError
from gnc_cvx.core.certificate import proof_from
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, Weights, gram, unit_scale
from gnc_cvx.core.models import Model, Plain
from gnc_cvx.core.solvers import SolverOptions, certify, solve_once
from gnc_cvx.core.solvers.options import ORACLE_LIMITS

# Beyond this size a problem is large: the oracle is asked last, and a solver may run out of time.
SMALL = 30

# The residual that an answer must have to be believed, and that which is asked of our solvers.
TRUTH_KKT, _GOAL = 1e-9, 1e-11

# The oracle does not count its work, so it has a time limit.
_QUICK_WORK, _QUICK_SECONDS = 3e9, 2.0


class Uncertified(ArithmeticError):
    """Our solvers neither certified an answer nor proved that there is none."""


def certified_answer(C: Array, L: Array, model: Model, *, quick: bool = False) -> Array | None:
    """None if there is proved to be none. With `quick`, only the quickest solver is tried."""
    units = unit_scale(C.diagonal() + L.diagonal())
    C, L, model = C * units, L * units, model.in_units(units)
    solvers = ["fast", "cvxpy"] if len(C) <= ORACLE_LIMITS["scs"] else ["fast"]
    if "fast solver" in model.refusals:
        solvers = ["cvxpy"]
    try:
        if quick:
            return units * _solve(C, L, model, solvers[:1], _QUICK_WORK)
        if isinstance(model, Plain) and len(C) <= SMALL:
            return None if (psi := _from_oracle(C, L)) is None else units * psi
        return units * _solve(C, L, model, solvers)
    except NoSolutionError:
        return None


def whole(answer: Array) -> Array:
    """Ψ."""
    return answer if answer.ndim == 2 else answer[0] - answer[1]


def sparse_part(answer: Array) -> Array:
    return answer if answer.ndim == 2 else answer[0]


def semidefinite_part(H: Array, floor: float = 0.0) -> Array:
    """Without its eigenvalues under `floor`."""
    values, Q = np.linalg.eigh((H + H.T) / 2)
    return gram(Q[:, values > floor] * np.sqrt(values[values > floor]))


def units(M: Array) -> Array:
    """√(M_ii M_jj): differences in these units do not depend on the variables' scales."""
    return np.sqrt(np.outer(M.diagonal(), M.diagonal()))


def distance(psi: Array, truth: Array) -> float:
    return float((np.abs(psi - truth) / units(truth)).max())


def _solve(C: Array, L: Array, model: Model, solvers: list[str], work: float = math.inf) -> Array:
    for name in solvers:
        seconds = _QUICK_SECONDS if work < math.inf and name != "fast" else None
        options = SolverOptions(name, _GOAL, max_seconds=seconds, max_oracle_size=math.inf)
        solver, weights = options.solver_for(len(C), model), Weights.of(len(L), L)
        stage = solve_once(solver, Stored(C.copy()), weights, max_work=work)
        if stage.certificate.is_optimal(TRUTH_KKT):
            S, H = stage.sparse_part, stage.low_rank_part
            return S if stage.hidden_weight is None else np.array([S, H])
    raise Uncertified


def _from_oracle(C: Array, L: Array) -> Array | None:
    """Its proofs are cached on disk, and checked anew each time they are read."""
    key = hashlib.sha256(C.tobytes() + L.tobytes()).hexdigest()[:32]
    folder = os.environ.get("GNC_CVX_CACHE") or platformdirs.user_cache_dir("gnc_cvx")
    path = Path(folder, f"{key}.npy")
    with contextlib.suppress(OSError, ValueError, EOFError):
        matrix = np.load(path)
        if certify(C, L, matrix).is_optimal(TRUTH_KKT):
            return matrix
        if proof_from(C, L, matrix) is not None:
            return None
    psi: Array | None
    try:
        psi = proof = _solve(C, L, Plain(), ["scs", "fast"])
    except NoSolutionError as error:
        psi, proof = None, error.direction
    with contextlib.suppress(OSError):  # without a cache the next run is only slower
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft, draft.open("wb") as file:
            np.save(file, proof)
    return psi
