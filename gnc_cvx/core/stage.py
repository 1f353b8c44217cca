"""One stage's result, and what every solver is told and must give back."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.base.progress import tick

from .certificate.bounds import OPTIMAL_DELTA, Certificate
from .linalg.matrices import Array, Indices, SparseSymmetric, Weights, fields_only, read_only


class Status(StrEnum):
    """How a stage ended. Each member equals its string."""

    OPTIMAL = "optimal"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INACCURATE = "inaccurate"  # rounding stopped progress, or a user's solver fell short


@dataclass(frozen=True, eq=False)
class Stage:
    """One weighted graphical lasso, solved.

    Attributes
    ----------
    solution, weights : ndarray of shape (d, d)
        Ψ, with exact zeros, and the weights L that it was solved for.
    sparse_part, low_rank_part : ndarray of shape (d, d)
        S and H, with Ψ = S − H. With hidden factors it is S that has the zeros; without, H is zero.
    rank : int
        Of H.
    hidden_weight : ndarray of shape (d, d), or None
        The weight M of H.
    certificate : Certificate
        Computed from `solution`.
    status : Status
        "optimal" only where the certificate says so.
    n_iter : int
        Sweeps and Newton steps, or the conic solver's iterations. It is 0 where the weights
        did not change and the stage before was kept.
    seconds : float
    n_edges : int
    raw_solution : ndarray of shape (d, d), or None
        From the oracle: the conic solver's answer before refinement. SCS is asked for 1e-6, or
        past 30 variables for 1e-3, and Clarabel for 1e-8; SCS is asked for more only if
        refinement fails. Its entries may err by ten or a hundred times that.
    multipliers : tuple of ndarray
        One for each of the constraints, in its shape. They are part of the proof.
    """

    psi: SparseSymmetric = field(repr=False)  # the sparse part
    L: Weights = field(repr=False)
    certificate: Certificate
    _: KW_ONLY
    status: Status = Status.INACCURATE  # a solver says only what stopped it; the runner judges
    n_iter: int = 0
    seconds: float = 0.0
    raw_solution: Array | None = field(default=None, repr=False)
    multipliers: tuple[Array, ...] = field(default=(), repr=False)
    # Any variables of the model besides `psi`. Only the model knows what they mean.
    parts: tuple[Array, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        for array in (self.raw_solution, *self.multipliers, *self.parts):
            if array is not None:
                read_only(array)

    __getstate__ = fields_only

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @cached_property
    def sparse_part(self) -> Array:
        return read_only(self.psi.dense())

    # The next five have the values of the paper's model. Another model's subclass overrides them.

    @cached_property
    def solution(self) -> Array:
        return self.sparse_part

    @property
    def low_rank_part(self) -> Array:
        return read_only(np.zeros((self.L.size, self.L.size)))

    @property
    def rank(self) -> int:
        return 0

    @property
    def hidden_weight(self) -> Array | None:
        return None

    @property
    def loadings(self) -> Array:
        """The d × rank matrix F for which Ψ⁻¹ = S⁻¹ + FFᵀ."""
        return np.empty((self.L.size, 0))

    @cached_property
    def weights(self) -> Array:
        return read_only(self.L.dense())

    @property
    def n_edges(self) -> int:
        return len(self.psi.values)

    @property
    def n_shrunk(self) -> int:
        """The edges that are still penalised."""
        return int(np.count_nonzero(self.L.at(self.psi.rows, self.psi.cols)))

    @property
    def partial(self) -> SparseSymmetric:
        """The partial correlations −Ψ_ij / √(Ψ_ii Ψ_jj)."""
        unit = self.psi.rescale(self.psi.diagonal**-0.5)
        return SparseSymmetric(np.ones(len(unit.diagonal)), unit.rows, unit.cols, -unit.values)


class Candidate(NamedTuple):
    """What a certificate is computed from: the fields of a `Stage` that make its answer."""

    psi: SparseSymmetric
    multipliers: tuple[Array, ...] = ()
    parts: tuple[Array, ...] = ()


class LimitReached(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass
class Budget:
    """What one stage may still spend."""

    tol: float
    max_iter: int | None = None
    deadline: Deadline = NEVER
    n_iter: int = 0
    work: float = math.inf  # multiply-adds left to the fast solver; unlike time, it is repeatable
    share: float = 1.0  # of all the variables, for one component of a stage

    def accepts(self, certificate: Certificate) -> bool:
        """Whether this is good enough for the whole stage to be optimal; δ adds in squares."""
        return certificate.kkt <= self.tol and certificate.delta**2 <= OPTIMAL_DELTA**2 * self.share

    def check_time(self) -> None:
        tick()
        if self.deadline.passed:
            raise LimitReached(Status.TIME_LIMIT)

    def charge(self, work: float) -> None:
        """Account for part of an iteration, in the sweep's multiply-adds: ten of LAPACK's each."""
        self.work -= work
        if self.work < 0:
            raise LimitReached(Status.ITERATION_LIMIT)
        self.check_time()

    def spend(self) -> None:
        """Account for an iteration that is about to start."""
        self.charge(0.0)
        if self.max_iter is not None and self.n_iter >= self.max_iter:
            raise LimitReached(Status.ITERATION_LIMIT)
        self.n_iter += 1


class Component(NamedTuple):
    """One or more components. Their variables rise, and the weights are numbered among them."""

    variables: Indices
    weights: Weights
    n_pairs: int | None = None  # how many are in the graph; 0 for singletons, None if not known


class StageSolver(Protocol):
    """Built once for a matrix C, then asked for each stage in turn. It may raise `Unbounded`."""

    def solve(self, weights: Weights, /, budget: Budget) -> Stage: ...
