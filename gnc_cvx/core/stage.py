"""The result of one stage, and the interface that every solver of stages implements."""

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
        From the oracle: the conic solver's answer before refinement. Clarabel is asked for 1e-8.
        SCS is asked for 1e-6 (with constraints, 1e-7; for a plain stage of over 30 variables,
        1e-3), and for more only if refinement fails. The entries may err by a hundred times that.
    multipliers : tuple of ndarray
        One for each of the constraints, in its shape. They are part of the proof.
    """

    psi: SparseSymmetric = field(repr=False)  # Ψ, or with hidden factors its sparse part S
    L: Weights = field(repr=False)
    certificate: Certificate
    _: KW_ONLY
    status: Status = Status.INACCURATE  # only a certificate can make it OPTIMAL
    n_iter: int = 0
    seconds: float = 0.0
    raw_solution: Array | None = field(default=None, repr=False)
    multipliers: tuple[Array, ...] = field(default=(), repr=False)
    # Any variables of the model besides `psi`. Only the model knows what they mean.
    parts: tuple[Array, ...] = field(default=(), repr=False)
    work: float = field(default=0.0, repr=False)  # as `Budget` counts it; it is not saved

    def __post_init__(self) -> None:
        for array in (self.raw_solution, *self.multipliers, *self.parts):
            if array is not None:
                read_only(array)

    __getstate__ = fields_only

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickled arrays are writable, so this makes them read-only again."""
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
        """The number of edges whose weight is not zero, so that the penalty still shrinks them."""
        return int(np.count_nonzero(self.L.at(self.psi.rows, self.psi.cols)))

    @property
    def partial(self) -> SparseSymmetric:
        """The partial correlations −Ψ_ij / √(Ψ_ii Ψ_jj)."""
        unit = self.psi.rescale(self.psi.diagonal**-0.5)
        return SparseSymmetric(np.ones(len(unit.diagonal)), unit.rows, unit.cols, -unit.values)


class Candidate(NamedTuple):
    """An answer that is yet to be certified. Its fields mean what those of `Stage` do."""

    psi: SparseSymmetric
    multipliers: tuple[Array, ...] = ()
    parts: tuple[Array, ...] = ()


class LimitReached(Exception):
    """Raised by `Budget` to stop a solver, which then returns its best iterate with `status`."""

    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass
class Budget:
    """The accuracy that a solver must reach on one stage, and the limits on its effort."""

    tol: float  # the KKT residual to reach
    max_iter: int | None = None
    deadline: Deadline = NEVER
    n_iter: int = 0  # the iterations that have been started
    # The multiply-adds that the fast solver may use. Unlike a time limit, it is repeatable.
    work: float = math.inf
    share: float = 1.0  # the fraction of all the variables that are in this solver's component
    spent: float = 0.0  # the multiply-adds that it has used

    def accepts(self, certificate: Certificate) -> bool:
        """Whether a component's answer is accurate enough for the whole stage to be optimal.

        The whole stage's δ² is the sum of its components' δ², so each may use only its share.
        """
        return certificate.kkt <= self.tol and certificate.delta**2 <= OPTIMAL_DELTA**2 * self.share

    def check_time(self) -> None:
        """Update the progress bar, and raise `LimitReached` if the deadline has passed."""
        tick()
        if self.deadline.passed:
            raise LimitReached(Status.TIME_LIMIT)

    def charge(self, work: float) -> None:
        """Count `work`, and raise `LimitReached` if the work or the time has run out.

        The unit is one multiply-add of a coordinate descent sweep. LAPACK does about ten in the
        same time, so its operations are charged at a tenth.
        """
        self.spent += work
        if self.spent > self.work:
            raise LimitReached(Status.ITERATION_LIMIT)
        self.check_time()

    def start_iteration(self) -> None:
        """Count an iteration that is about to start, or raise `LimitReached` if it may not."""
        self.charge(0.0)
        if self.max_iter is not None and self.n_iter >= self.max_iter:
            raise LimitReached(Status.ITERATION_LIMIT)
        self.n_iter += 1


class Component(NamedTuple):
    """A set of variables that is solved by itself: one or more connected components."""

    variables: Indices  # in increasing order
    weights: Weights  # those of the first stage, indexed by position in `variables`
    n_pairs: int | None = None  # the number of pairs that link the variables; None if not counted


class StageSolver(Protocol):
    """A solver is built once for a matrix C, and then solves each stage in turn.

    It can therefore start from its last answer. It raises `Unbounded` if a stage has no solution.
    """

    def solve(self, weights: Weights, /, budget: Budget) -> Stage: ...
