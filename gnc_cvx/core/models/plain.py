"""The paper's stage: minimise <C, Ψ> − log det Ψ + Σ_ij L_ij |Ψ_ij|."""

from __future__ import annotations

from dataclasses import dataclass

from gnc_cvx.core.certificate import Certificate, certificate_of
from gnc_cvx.core.fast.route import choose_route
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Array, Weights
from gnc_cvx.core.stage import Candidate, Component, StageSolver

from .model import Model


@dataclass(frozen=True)
class Plain(Model):
    separable = True

    def oracle(self, C: Array, backend: str) -> StageSolver:
        from gnc_cvx.core.oracle.solver import OracleSolver

        return OracleSolver(C, backend)

    def fast_solver(self, C: Entries, component: Component) -> StageSolver:
        return choose_route(C, component)

    def certify(self, C: Array, L: Weights, candidate: Candidate) -> Certificate:
        return certificate_of(C, L, candidate.psi)
