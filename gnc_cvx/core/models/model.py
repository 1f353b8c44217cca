"""What a model must say for the rest of the package to solve, certify, describe and save it."""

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

Use = Literal["fast solver", "own solver", "choice of alpha", "search", "prove"]


class Model(ABC):
    """What makes a stage: its statement, its certificate, its solvers and its reweighting."""

    # The option that selects it, whose value goes to `of`.
    keyword: ClassVar[str] = ""
    # Of its `fit.json`, so that a release that does not know the model refuses the file.
    format_version: ClassVar[int] = 0
    # Whether Ψ is block diagonal over the components of |C_ij| > L_ij.
    separable: ClassVar[bool] = False
    # Whether its certificate needs multipliers, which the oracle finds for a user's solver.
    has_multipliers: ClassVar[bool] = False
    # Whether the inverse of an answer's sparse part has C's unit diagonal.
    unit_variances: ClassVar[bool] = True
    # What it cannot be used with, and the error that says so.
    refusals: ClassVar[Mapping[Use, str]] = {}
    # The reason for an empty graph, if alpha alone is not.
    why_empty: ClassVar[str] = ""

    @classmethod
    def of(cls, value: Any, d: int) -> Model:
        """From the value of its option, for d variables."""
        return cls()

    @classmethod
    def require(cls, use: Use) -> None:
        if use in cls.refusals:
            raise InputError(cls.refusals[use])

    @abstractmethod
    def oracle(self, C: Array, backend: str) -> StageSolver:
        """The solver of its CVXPY statement. It is imported in here, since CVXPY loads slowly."""

    def fast_solver(self, C: Entries, component: Component) -> StageSolver:
        """For one component of C; for all of C, unless the model is separable."""
        raise InputError(self.refusals["fast solver"])

    @abstractmethod
    def certify(self, C: Array, L: Weights, candidate: Candidate) -> Certificate:
        """Its optimality conditions and its dual bound, at Ψ."""

    def check_candidate(self, given: Any, d: int) -> Array:
        """An answer from elsewhere, as a matrix, or as a stack of its parts."""
        return checks.symmetric("candidate", given, d)

    def read_candidate(self, parts: Array) -> Candidate | None:
        """None if the checked `parts` lie outside the objective's domain."""
        return Candidate(SparseSymmetric.from_dense(parts))

    def in_units(self, units: Array) -> Model:
        """The same model, for C·`units` and Ψ / `units`."""
        return self

    def complete(self, weights: Weights) -> Weights:
        """The weights of a first stage, given those of its entries."""
        return weights

    def reweight(self, stage: Stage, derivative: Derivative) -> Weights:
        """The weights of the next stage."""
        return next_weights(stage.L, stage.psi, derivative)

    def refit_weights(self, stage: Stage, on_graph: Weights) -> Weights:
        """Those of the unpenalised fit that follows `stage`, given those of its entries."""
        return on_graph

    def own_weights(self, weights: Weights) -> Array:
        """The weights that the model has besides L, as one array, so that they can be compared."""
        return np.empty(0)

    def proof_parts(self, weights: Weights, proof: Unbounded) -> dict[str, Array]:
        """What the model adds to a `NoSolutionError`, by the name of the attribute."""
        return {}

    @property
    def multiplier_shapes(self) -> tuple[tuple[int, ...], ...]:
        return ()

    @property
    def notes(self) -> tuple[Note, ...]:
        """What a reader of its fits should know."""
        return ()

    @property
    def settings(self) -> dict[str, Any]:
        """Its option as `Fit.options` shows it, if not as it was given."""
        return {}

    def record(self) -> dict[str, Any]:
        """What it adds to `fit.json`."""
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
