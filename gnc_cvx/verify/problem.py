"""A named stage problem and its certified answer from the oracle."""

from __future__ import annotations

import contextlib
import hashlib
import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import platformdirs
from numpy.typing import ArrayLike

from ..base import checks
from ..base.atomic import replacing
from ..base.errors import NoSolutionError
from ..base.matrices import Array, Weights, read_only
from ..certificate import certify, proof_from
from ..solvers import solve_stage

_TRUTH_KKT = 1e-10


@dataclass(frozen=True, eq=False)
class Problem:
    """One stage: `C` and the matrix `weights`. Its `str` is its name, which suits test ids."""

    name: str
    group: str
    C: Array = field(repr=False)
    weights: Array = field(repr=False)

    def __str__(self) -> str:
        return self.name

    @property
    def alpha(self) -> float | None:
        """The weight, if it is one finite number off the diagonal and zero on it."""
        alpha = float(self.weights.max())
        off_diagonal = np.where(np.eye(len(self.C), dtype=bool), 0.0, alpha)
        return alpha if alpha < np.inf and np.array_equal(self.weights, off_diagonal) else None

    @cached_property
    def solution(self) -> Array | None:
        """The oracle's answer, or None if it proves that there is none.

        Answers are cached on disk, and their proofs checked anew each time they are read.
        """
        key = hashlib.sha256(self.C.tobytes() + self.weights.tobytes()).hexdigest()[:32]
        folder = os.environ.get("GNC_CVX_CACHE") or platformdirs.user_cache_dir("gnc_cvx")
        path = Path(folder, f"{key}.npy")
        with contextlib.suppress(OSError, ValueError, EOFError):
            matrix = np.load(path)
            if certify(self.C, self.weights, matrix).is_optimal(_TRUTH_KKT):
                return read_only(matrix)
            if proof_from(self.C, self.weights, matrix) is not None:
                return None
        try:
            stage = solve_stage(self.C, self.weights, solver="scs", tol=_TRUTH_KKT)
            if stage.status != "optimal":
                raise ArithmeticError(f"The oracle could not certify {self.name}.")
            solution, proof = stage.solution, stage.solution
        except NoSolutionError as error:
            solution, proof = None, error.direction
        with contextlib.suppress(OSError):  # without a cache the next run is only slower
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft, draft.open("wb") as file:
                np.save(file, proof)
        return solution

    def as_test(self, tol: float = 1e-4) -> str:
        """Python source for a test of a function named `solver`."""

        def literal(name: str, matrix: Array) -> str:
            rows = "".join(f"    {row},\n" for row in matrix.tolist()).replace("inf", "np.inf")
            return f"{name} = np.array([\n{rows}])"

        lines = [f"# {self.name}", "import numpy as np"]
        lines += [literal("C", self.C), literal("weights", self.weights)]
        if self.solution is None:
            lines += ["import pytest", "with pytest.raises(Exception):", "    solver(C, weights)"]
        else:
            lines += [
                literal("expected", self.solution),
                "scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))",
                f"assert np.max(abs(solver(C, weights) - expected) / scale) <= {tol:g}",
            ]
        return "\n".join(lines)


def make_problem(name: str, group: str, C: ArrayLike, weights: ArrayLike) -> Problem:
    C, base = checks.stage_problem(C, weights)
    return Problem(name, group, read_only(C), read_only(Weights.of(len(C), base).dense()))


def units(truth: Array) -> Array:
    """√(Ψ*_ii Ψ*_jj): differences in these units do not depend on the variables' scales."""
    return np.sqrt(np.outer(truth.diagonal(), truth.diagonal()))


def distance(answer: Array, truth: Array) -> float:
    return float((np.abs(answer - truth) / units(truth)).max())
