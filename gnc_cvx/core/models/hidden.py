"""The stage with hidden factors: Ψ = S − H, with S sparse and H of low rank."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from gnc_cvx.base import checks, saved
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.notes import Note, Remark
from gnc_cvx.core.certificate import Certificate, Unbounded
from gnc_cvx.core.certificate.bounds import EPS
from gnc_cvx.core.certificate.hidden import hidden_certificate
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, Weights, fields_only, read_only
from gnc_cvx.core.low_rank import (
    HiddenWeight,
    StageWithFactors,
    WeightsWithFactors,
    hidden_weight_of,
)
from gnc_cvx.core.penalties import Derivative, reweighting
from gnc_cvx.core.stage import Candidate, Component, Stage, StageSolver

from .model import Model, Use
from .plain import Plain

# The weight function of a refit: w(0) = 1 keeps new factors out, and w(t) = 0 for t > 0 leaves
# the existing factors unpenalised.
_NO_PENALTY = Derivative(lambda t: t == 0, 1.0, None)


@dataclass(frozen=True, eq=False)
class Hidden(Model):
    """Minimise <C, S − H> − log det(S − H) + Σ_ij L_ij |S_ij| + <M, H> over S and H ⪰ 0."""

    M: HiddenWeight  # of the first stage that is solved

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
        return cls(
            HiddenWeight.of(d, read_only(weight) if isinstance(weight, np.ndarray) else weight)
        )

    def oracle(self, C: Array, backend: str) -> StageSolver:
        from gnc_cvx.core.oracle.hidden import HiddenOracle

        return HiddenOracle(C, backend)

    def fast_solver(self, C: Entries, component: Component) -> StageSolver:
        from gnc_cvx.core.fast.hidden import HiddenSolver  # the plain model does without it

        return HiddenSolver(C.dense())

    def certify(self, C: Array, L: Weights, candidate: Candidate) -> Certificate:
        (A,) = candidate.parts
        return hidden_certificate(C, L.dense(), self.own_weights(L), candidate.psi, A)

    def check_candidate(self, given: Any, d: int) -> Array:
        """Check that the user's answer is a pair of symmetric matrices (S, H), and stack them."""
        parts = checks.floats("candidate", given)
        if parts.ndim != 3 or len(parts) != 2:
            raise InputError(
                "With hidden_weight, the candidate is a pair of matrices, whose difference is the "
                "answer. Pass (sparse_part, low_rank_part)."
            )
        return np.array([checks.symmetric(f"candidate[{k}]", parts[k], d) for k in (0, 1)])

    def read_candidate(self, matrices: Array) -> Candidate | None:
        """Factorise H as AAᵀ by its eigenvalues, or return None if H is not semidefinite."""
        S, H = matrices
        # H is scaled by the diagonal of S, so that its numerical rank does not depend on the units.
        scale = np.sqrt(np.where(S.diagonal() > 0, S.diagonal(), 1.0))
        values, vectors = np.linalg.eigh(H / np.outer(scale, scale))
        rounding = 8 * len(S) * EPS * np.abs(values).max()
        if values[0] < -rounding:
            return None
        A = scale[:, None] * vectors[:, values > rounding] * np.sqrt(values[values > rounding])
        return Candidate(SparseSymmetric.from_dense(S), parts=(A,))

    def in_units(self, units: Array) -> Model:
        return Hidden(HiddenWeight.of(len(units), self.M.dense() * units))

    def complete(self, weights: Weights) -> Weights:
        if isinstance(weights, WeightsWithFactors):
            return weights
        return WeightsWithFactors.join(weights, self.M)

    def reweight(self, stage: Stage, derivative: Derivative) -> Weights:
        L = super().reweight(stage, derivative)
        return WeightsWithFactors.join(L, _next_hidden_weight(stage, derivative))

    def refit_weights(self, stage: Stage, on_graph: Weights) -> Weights:
        return WeightsWithFactors.join(on_graph, _next_hidden_weight(stage, _NO_PENALTY))

    def own_weights(self, weights: Weights) -> Array:
        return hidden_weight_of(weights).dense()

    def proof_parts(self, weights: Weights, proof: Unbounded) -> dict[str, Array]:
        """M, and the direction U of H. It is zero if S alone makes the objective fall."""
        (U,) = proof.parts or (np.zeros((weights.size, weights.size)),)
        return {"hidden_weight": self.own_weights(weights), "hidden_direction": U}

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
        return {"hidden_weight": self.M.base}

    def stage_summary(self, stage: Stage) -> dict[str, Any]:
        return {"rank": stage.rank}

    def stage_record(self, stage: Stage) -> dict[str, Any]:
        return {"low_rank_root": stage.parts[0], "hidden_weight": asdict(hidden_weight_of(stage.L))}

    @classmethod
    def load(cls, record: dict[str, Any], d: int) -> Model:
        """After `learn` the stages are plain, and only the refit has factors."""
        if (weight := record["options"]["hidden_weight"]) is None:
            return Plain()
        return cls.of(saved.number_or_matrix(weight, d), d)

    @classmethod
    def load_for_refit(cls, record: dict[str, Any], d: int) -> Model | None:
        """A refit may have any M ⪰ 0. One that is not semidefinite would reward factors."""
        M = _load_hidden_weight(record["refit"], d)
        is_semidefinite = np.linalg.eigvalsh(M.dense())[0] >= -1e-9 * np.max(M.base)
        saved.require(is_semidefinite, "the refit is not the unpenalised fit on the graph")
        return cls(M) if record["options"]["hidden_weight"] is None else None

    def load_stage(self, stage: Stage, record: dict[str, Any]) -> Stage:
        d = stage.L.size
        weights = WeightsWithFactors.join(stage.L, _load_hidden_weight(record, d))
        A = saved.floats(record["low_rank_root"], d, record["rank"])
        return StageWithFactors(**fields_only(replace(stage, L=weights, parts=(A,))))


def _load_hidden_weight(stage_record: dict[str, Any], d: int) -> HiddenWeight:
    M = stage_record["hidden_weight"]
    base = checks.hidden_weight(saved.number_or_matrix(M["base"], d), d)
    return HiddenWeight(base, saved.floats(M["B"], d, len(M["B"][0])))


def _next_hidden_weight(stage: Stage, derivative: Derivative) -> HiddenWeight:
    """The M of the next stage, which penalises a strong factor less, as L does a strong edge.

    If the first weight is m·I, the next is m·w(t) along each eigenvector of H with eigenvalue t,
    where m takes the place of λ in w. If the first weight is a matrix M₀ with mean eigenvalue m,
    the same is done to M₀^½ H M₀^½ / m.
    """
    last, (A,) = hidden_weight_of(stage.L), stage.parts
    first = HiddenWeight.of(len(A), last.base).dense()
    m = float(first.trace() / len(first))
    if m == 0:
        return last
    # This small matrix has the same nonzero eigenvalues as M₀^½ H M₀^½ / m.
    t, Q = np.linalg.eigh(A.T @ first @ A / m)
    reduction = 1 - reweighting(derivative.penalty, m, derivative.gamma)(np.maximum(t, 0)) / m
    reduced = reduction > 1e-12  # a smaller reduction is rounding error
    B = first @ A @ Q[:, reduced] * np.sqrt(reduction[reduced] / (m * t[reduced]))
    return HiddenWeight(last.base, B)
