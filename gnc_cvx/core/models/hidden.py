"""The stage with hidden factors: Ψ = S − H, with S sparse and H of low rank."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from gnc_cvx.base import checks, saved
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.notes import Note, Remark
from gnc_cvx.core.certificate import Certificate
from gnc_cvx.core.certificate.bounds import EPS
from gnc_cvx.core.certificate.hidden import hidden_certificate
from gnc_cvx.core.fast.hidden import HiddenSolver
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Array, HiddenWeight, SparseSymmetric, Weights, read_only
from gnc_cvx.core.penalties import Derivative, next_hidden_weight
from gnc_cvx.core.stage import Candidate, Component, Stage, StageSolver

from .model import Model, Use
from .plain import Plain

_NO_PENALTY = Derivative(lambda t: t == 0, 1.0, None)


@dataclass(frozen=True, eq=False)
class Hidden(Model):
    weight: float | Array  # M of the first stage

    keyword = "hidden_weight"
    format_version = 4
    unit_variances = False
    why_empty = "alpha and hidden_weight together allow no edge"
    refusals: ClassVar[Mapping[Use, str]] = {
        "own solver": "Your own solver cannot be given hidden_weight. Call it yourself, and judge "
        "its two parts with certify(C, weights, (S, H), hidden_weight=...), or with verify_solver.",
        "choice of alpha": "The criteria for alpha count edges, and know nothing of hidden_weight. "
        "Use fit and give alpha too, or use learn with hidden='auto', which needs neither.",
        "search": "The search takes no hidden_weight. Use learn with hidden='auto', or fit with "
        "alpha and hidden_weight.",
        "prove": "prove takes no hidden factors. Rely on the fit's certificates, or fit without "
        "them: hidden=0, and no hidden_weight.",
    }

    @classmethod
    def of(cls, value: Any, d: int) -> Model:
        weight = checks.hidden_weight(value, d)
        return cls(read_only(weight) if isinstance(weight, np.ndarray) else weight)

    def oracle(self, C: Array, backend: str) -> StageSolver:
        from gnc_cvx.core.oracle.hidden import HiddenOracle

        return HiddenOracle(C, backend)

    def fast_solver(self, C: Entries, component: Component) -> StageSolver:
        return HiddenSolver(C.dense())

    def certify(self, C: Array, L: Weights, candidate: Candidate) -> Certificate:
        assert candidate.A is not None
        return hidden_certificate(C, L, candidate.psi, candidate.A)

    def check_candidate(self, given: Any, d: int) -> Array:
        if (parts := checks.floats("candidate", given)).ndim != 3 or len(parts) != 2:
            raise InputError(
                "With hidden_weight, the candidate is a pair of matrices, whose difference is the "
                "answer. Pass (sparse_part, low_rank_part)."
            )
        return np.array([checks.symmetric(f"candidate[{k}]", parts[k], d) for k in (0, 1)])

    def read_candidate(self, parts: Array) -> Candidate | None:
        S, H = parts
        # H's rank is read on the scale of S's diagonal, so that it does not depend on the units.
        scale = np.sqrt(np.where(S.diagonal() > 0, S.diagonal(), 1.0))
        values, vectors = np.linalg.eigh(H / np.outer(scale, scale))
        rounding = 8 * len(S) * EPS * np.abs(values).max()
        if values[0] < -rounding:
            return None
        A = scale[:, None] * vectors[:, values > rounding] * np.sqrt(values[values > rounding])
        return Candidate(SparseSymmetric.from_dense(S), A=A)

    def in_units(self, units: Array) -> Model:
        return Hidden(HiddenWeight.of(len(units), self.weight).dense() * units)

    def complete(self, weights: Weights) -> Weights:
        return replace(weights, hidden=weights.hidden or HiddenWeight.of(weights.size, self.weight))

    def reweight(self, stage: Stage, derivative: Derivative) -> Weights:
        return replace(super().reweight(stage, derivative), hidden=_reweight(stage, derivative))

    def refit_weights(self, stage: Stage, on_graph: Weights) -> Weights:
        return replace(on_graph, hidden=_reweight(stage, _NO_PENALTY))

    @property
    def notes(self) -> tuple[Note, ...]:
        text = "Every stage had a low-rank part for hidden factors; the graph is that given them."
        methods = (
            "In each stage the inverse correlation matrix was a sparse matrix less one of low "
            "rank, whose trace was penalised (Chandrasekaran, Parrilo and Willsky)."
        )
        return (Remark(text, methods),)

    @property
    def settings(self) -> dict[str, Any]:
        return {"hidden_weight": self.weight}

    @classmethod
    def load(cls, record: dict[str, Any], d: int) -> Model:
        """After `learn` the stages are plain, and only the refit has factors."""
        if (weight := record["options"]["hidden_weight"]) is None:
            return Plain()
        return cls.of(saved.number_or_matrix(weight, d), d)


def _reweight(stage: Stage, derivative: Derivative) -> HiddenWeight:
    assert stage.L.hidden is not None and stage.A is not None
    return next_hidden_weight(stage.L.hidden, stage.A, derivative)
