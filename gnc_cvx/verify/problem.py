"""A named stage problem, its certified answer, and both as Python source."""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
import textwrap
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import platformdirs
from numpy.typing import ArrayLike

from ..base import checks
from ..base.atomic import replacing
from ..base.errors import NoSolutionError
from ..certificate import proof_from
from ..linalg.entries import Stored
from ..linalg.matrices import Array, Weights, read_only
from ..solvers import Solver, certify, solve_once, solve_stage

_TRUTH_KKT = 1e-10

# The δ, which no change of units affects, to which an answer from elsewhere must be certified.
_TRUTH_DELTA = 1e-7

# Beyond this size a problem is large: the oracle is not asked, and a solver may run out of time.
SMALL = 30

_MOST_WORK = 3e9


@dataclass(frozen=True, eq=False)
class Problem:
    """One stage: `C` and the matrix `weights`. Its `str` is its name, which suits test ids."""

    name: str
    group: str
    C: Array = field(repr=False)
    weights: Array = field(repr=False)
    _known: Array | None = field(default=None, repr=False)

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
        """The certified answer, or None if the oracle proves that there is none.

        The oracle's are cached on disk, and their proofs checked anew each time they are read.
        """
        known = self._known
        if known is None and len(self.C) > SMALL:  # a planted problem, read back from files
            known = quick_answer(self.C, self.weights)
        if known is not None and certify(self.C, self.weights, known).delta <= _TRUTH_DELTA:
            return read_only(known)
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

    def as_test(self, tol: float = 1e-4, *, scalar_alpha: bool = False) -> str:
        """Python source for a test of a function named `solver`."""
        lines = [f"# {self.name}", "import numpy as np", *self.as_inputs(scalar_alpha)]
        if self.solution is None:
            lines += ["import pytest", "with pytest.raises(Exception):", "    solver(C, weights)"]
        else:
            lines += [
                assignment(
                    "expected", round_to_figures(self.solution, 3 - min(math.log10(tol), -4))
                ),
                "scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))",
                f"assert np.max(abs(solver(C, weights) - expected) / scale) <= {tol:g}",
            ]
        return "\n".join(lines)

    def as_inputs(self, scalar_alpha: bool = False) -> list[str]:
        """Python source that sets `C` and `weights`."""
        weights = f"weights = {self.alpha}" if scalar_alpha else assignment("weights", self.weights)
        return [assignment("C", self.C), weights]


def make_problem(
    name: str, group: str, C: ArrayLike, weights: ArrayLike, known: Array | None = None
) -> Problem:
    """`known` is believed only if it can be certified."""
    C, base = checks.stage_problem(C, weights)
    return Problem(name, group, read_only(C), read_only(Weights.of(len(C), base).dense()), known)


def quick_answer(C: Array, L: Array) -> Array | None:
    """The fast solver's certified answer; None if there is none, or it would take long."""
    solver = Solver(tol=1e-11 * (float((C.diagonal() + L.diagonal()).max()) or 1.0))
    with contextlib.suppress(NoSolutionError):
        weights = Weights.of(len(L), np.array(L))
        stage = solve_once(solver, Stored(np.array(C)), weights, max_work=_MOST_WORK)
        if stage.certificate.delta <= _TRUTH_DELTA:
            return stage.solution
    return None


def units(M: Array) -> Array:
    """√(M_ii M_jj): differences in these units do not depend on the variables' scales."""
    return np.sqrt(np.outer(M.diagonal(), M.diagonal()))


def distance(answer: Array, truth: Array) -> float:
    return float((np.abs(answer - truth) / units(truth)).max())


def round_to_figures(matrix: Array, digits: float) -> Array:
    return np.vectorize(lambda x: float(f"{x:.{math.ceil(digits)}g}"), otypes=[float])(matrix)


def assignment(name: str, matrix: Array) -> str:
    """A symmetric matrix by rows, or as its commonest entries and the rest, if that is shorter."""
    rows = "".join(f"    {row},\n" for row in matrix.tolist())
    forms, d = [f"np.array([\n{rows}])"], len(matrix)
    if d > 4:
        on, off = _commonest(matrix.diagonal()), _commonest(matrix[np.triu_indices(d, 1)])
        i, j = np.nonzero(np.triu(matrix != np.where(np.eye(d), on, off)))
        forms.append(f"np.where(np.eye({d}), {on}, {off})")
        if len(i):
            wrap = textwrap.TextWrapper(100, subsequent_indent="    ", break_on_hyphens=False).fill
            first, second, values = (wrap(str(x.tolist())) for x in (i, j, matrix[i, j]))
            forms[-1] += f"\ni = {first}\nj = {second}\nNAME[i, j] = NAME[j, i] = {values}"
    return f"NAME = {min(forms, key=len)}".replace("inf", "np.inf").replace("NAME", name)


def _commonest(entries: Array) -> float:
    values, counts = np.unique(entries, return_counts=True)
    return float(values[counts.argmax()])
