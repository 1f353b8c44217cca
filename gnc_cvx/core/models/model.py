"""The interface through which the package solves, certifies, describes and saves any model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.notes import Note
from gnc_cvx.core.certificate import Certificate, Unbounded
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, Weights
from gnc_cvx.core.penalties import Derivative, next_weights
from gnc_cvx.core.stage import Candidate, Component, Stage, StageSolver

# The features that a model can refuse to be used with.
Use = Literal["fast solver", "own solver", "choice of alpha", "search", "prove"]


class Model(ABC):
    """A kind of stage: its CVXPY statement, its certificate, its solvers and its reweighting.

    The default of each attribute and method is right for the paper's stage.
    """

    # The field of `SolverOptions` that selects this model. Its value is passed to `of`.
    keyword: ClassVar[str] = ""
    # The model's own version of `fit.json`, so that a release without the model refuses the file.
    format_version: ClassVar[int] = 0
    # Whether Ψ is block diagonal over the connected components of the graph |C_ij| > L_ij. Only Ψ
    # and L are split over them, so this must be false for a model with weights or parts of its own.
    separable: ClassVar[bool] = False
    # Whether the certificate needs Lagrange multipliers. The oracle finds them for a user's solver.
    has_multipliers: ClassVar[bool] = False
    # Whether the inverse of an answer's sparse part has a unit diagonal, as C does.
    unit_variances: ClassVar[bool] = True
    # The error message for each feature that cannot be used with this model.
    refusals: ClassVar[Mapping[Use, str]] = {}
    # The explanation of an empty graph, if a large alpha need not be the only cause.
    why_empty: ClassVar[str] = ""

    @classmethod
    def of(cls, value: Any, d: int) -> Model:
        """The model for d variables, from the value that the user gave its option."""
        return cls()

    @classmethod
    def require(cls, use: Use) -> None:
        """Raise `InputError` if this model cannot be used with that feature."""
        if use in cls.refusals:
            raise InputError(cls.refusals[use])

    # Solving a stage

    @abstractmethod
    def oracle(self, C: Array, backend: str) -> StageSolver:
        """The solver of the CVXPY statement. Import it inside this method: CVXPY loads slowly."""

    def fast_solver(self, C: Entries, component: Component) -> StageSolver:
        """The hand-written solver for one component, which is all of C unless `separable`."""
        raise InputError(self.refusals["fast solver"])

    def proof_parts(self, weights: Weights, proof: Unbounded) -> dict[str, Array]:
        """The arrays that the model adds to a `NoSolutionError`, whose properties read them."""
        return {}

    # The weights of the stages

    def complete(self, weights: Weights) -> Weights:
        """The weights L of a first stage, with any weights of the model's own added to them."""
        return weights

    def reweight(self, stage: Stage, derivative: Derivative) -> Weights:
        """The weights of the stage that follows `stage` in Algorithm 1."""
        return next_weights(stage.L, stage.psi, derivative)

    def refit_weights(self, stage: Stage, on_graph: Weights) -> Weights:
        """The weights of an unpenalised refit after `stage`, where `on_graph` is its L."""
        return on_graph

    def own_weights(self, weights: Weights) -> Array:
        """The weights that the model has besides L, as one array, so that they can be compared."""
        return np.empty(0)

    # Certifying an answer

    @abstractmethod
    def certify(self, C: Array, L: Weights, candidate: Candidate) -> Certificate:
        """The certificate of `candidate` as an answer to the stage with this C and L."""

    def check_candidate(self, given: Any, d: int) -> Array:
        """Check the form of a user's answer, and return it as a matrix or a stack of matrices."""
        return checks.symmetric("candidate", given, d)

    def read_candidate(self, matrices: Array) -> Candidate | None:
        """Convert the result of `check_candidate`. None means that it is clearly infeasible."""
        return Candidate(SparseSymmetric.from_dense(matrices))

    def in_units(self, units: Array) -> Model:
        """The same model for the rescaled problem, whose C is C·`units` and Ψ is Ψ / `units`."""
        return self

    @property
    def multiplier_shapes(self) -> tuple[tuple[int, ...], ...]:
        """The shape of each array of Lagrange multipliers that the certificate needs."""
        return ()

    # Describing, saving and loading a fit

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the reader of a fit should know about this model."""
        return ()

    @property
    def settings(self) -> dict[str, Any]:
        """The model's entry in `Fit.options`, where that differs from what the user gave."""
        return {}

    def record(self) -> dict[str, Any]:
        """What the model adds to the top level of `fit.json`."""
        return {}

    def stage_summary(self, stage: Stage) -> dict[str, Any]:
        """What the model adds to a stage's line in the output of `--json`."""
        return {}

    def stage_record(self, stage: Stage) -> dict[str, Any]:
        """What the model adds to a stage in `fit.json`: its own weights and its parts."""
        return {}

    @classmethod
    def load(cls, record: dict[str, Any], d: int) -> Model:
        """The model of the stages of Algorithm 1, from the whole of `fit.json`."""
        return cls()

    @classmethod
    def load_for_refit(cls, record: dict[str, Any], d: int) -> Model | None:
        """The model of the saved refit, or None if it is that of the stages."""
        return None

    def load_stage(self, stage: Stage, record: dict[str, Any]) -> Stage:
        """`stage`, completed with what `stage_record` wrote."""
        return stage
