"""One stage's result, and what every solver is told and must give back."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple, Protocol

from .base.progress import tick
from .certificate.bounds import OPTIMAL_DELTA, Certificate
from .certificate.cones import Multipliers
from .linalg.matrices import Array, SparseSymmetric, Weights, fields_only, read_only


class Status(StrEnum):
    """How a stage ended. Each member equals its string."""

    OPTIMAL = "optimal"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INACCURATE = "inaccurate"  # rounding stopped progress, or a user's solver fell short


class Compact(NamedTuple):
    """A stage's matrices as they are stored."""

    psi: SparseSymmetric
    weights: Weights
    raw: Array | None = None
    multipliers: Multipliers | None = None


@dataclass(frozen=True, eq=False)
class Stage:
    """One weighted graphical lasso, solved.

    Attributes
    ----------
    solution, weights : ndarray of shape (d, d)
        Ψ, with exact zeros, and the weights L that it was solved for.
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
        From the oracle: the conic solver's answer before refinement.
    multipliers : tuple of ndarray
        One for each of the constraints, in its shape. They are part of the proof.
    """

    status: Status
    certificate: Certificate
    n_iter: int
    seconds: float
    _compact: Compact = field(repr=False)

    __getstate__ = fields_only

    @cached_property
    def solution(self) -> Array:
        return read_only(self._compact.psi.dense())

    @cached_property
    def weights(self) -> Array:
        return read_only(self._compact.weights.dense())

    @property
    def raw_solution(self) -> Array | None:
        return None if self._compact.raw is None else read_only(self._compact.raw)

    @property
    def multipliers(self) -> tuple[Array, ...]:
        found = self._compact.multipliers
        return () if found is None else tuple(map(read_only, found.values))

    @property
    def n_edges(self) -> int:
        return len(self._compact.psi.values)


def compact(stage: Stage) -> Compact:
    """The package's own view of a stage; users get the dense one."""
    return stage._compact


class LimitReached(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass
class Budget:
    """What one stage may still spend."""

    tol: float
    max_iter: int | None = None
    deadline: float = math.inf  # by `time.time`, which all the machines of a cluster share
    n_iter: int = 0
    work: float = math.inf  # multiply-adds left to the fast solver; unlike time, it is repeatable
    share: float = 1.0  # of all the variables, for one component of a stage

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.time()

    def accepts(self, certificate: Certificate) -> bool:
        """Whether this is good enough for the whole stage to be optimal; δ adds in squares."""
        return certificate.kkt <= self.tol and certificate.delta**2 <= OPTIMAL_DELTA**2 * self.share

    def check_time(self) -> None:
        tick()
        if self.seconds_left <= 0:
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


class Answer(NamedTuple):
    psi: SparseSymmetric
    certificate: Certificate
    shortfall: Status = Status.INACCURATE  # the status, if the certificate is not good enough
    raw: Array | None = None
    multipliers: Multipliers | None = None


class StageSolver(Protocol):
    """Built once for a matrix C, then asked for each stage in turn. It may raise `Unbounded`."""

    def solve(self, weights: Weights, /, budget: Budget) -> Answer: ...
