"""The paper's stage under constraints that are affine in Ψ."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from gnc_cvx.base import saved
from gnc_cvx.base.errors import counted
from gnc_cvx.base.notes import Note, Remark
from gnc_cvx.core.certificate import Certificate
from gnc_cvx.core.certificate.cones import CONES, Constraint, Multipliers
from gnc_cvx.core.certificate.constrained import constrained_certificate
from gnc_cvx.core.linalg.matrices import Array, Weights
from gnc_cvx.core.stage import Candidate, StageSolver

from .model import Model, Use
from .plain import Plain


@dataclass(frozen=True, eq=False)
class Constrained(Model):
    """Minimise the paper's objective, subject to A·vec(Ψ) + b lying in each constraint's cone."""

    constraints: tuple[Constraint, ...]

    keyword = "constraints"
    format_version = 3
    has_multipliers = True
    unit_variances = False
    why_empty = "alpha and the constraints together allow no edge"
    refusals: ClassVar[Mapping[Use, str]] = {
        "fast solver": "The fast solver takes no constraints. Set solver='cvxpy'.",
        "choice of alpha": "The criteria for alpha count edges, and know nothing of constraints. "
        "Use fit(X, alpha, ...); fit(X).alpha is a fair guess.",
        "search": "The search takes no constraints. Use fit(X, alpha, solver='cvxpy', "
        "constraints=...), with refit=True if you want no shrinkage.",
        "prove": "prove takes no constraints. Rely on the fit's certificates.",
    }

    @classmethod
    def of(cls, value: Any, d: int) -> Model:
        from gnc_cvx.core.oracle.constraints import read_constraints

        constraints = read_constraints(value, d)
        return cls(constraints) if constraints else Plain()

    def oracle(self, C: Array, backend: str) -> StageSolver:
        from gnc_cvx.core.oracle.constrained import ConstrainedOracle

        return ConstrainedOracle(C, backend, self.constraints)

    def certify(self, C: Array, L: Weights, candidate: Candidate) -> Certificate:
        multipliers = Multipliers(self.constraints, candidate.multipliers)
        return constrained_certificate(C, L, candidate.psi, multipliers)

    def in_units(self, units: Array) -> Model:
        return Constrained(tuple(each.in_units(units) for each in self.constraints))

    @property
    def multiplier_shapes(self) -> tuple[tuple[int, ...], ...]:
        return tuple(constraint.b.shape for constraint in self.constraints)

    @property
    def notes(self) -> tuple[Note, ...]:
        text = f"Every stage was solved under {counted(len(self.constraints), 'constraint')}."
        return (Remark(text, methods=text),)

    @property
    def settings(self) -> dict[str, Any]:
        return {"constraints": f"<{counted(len(self.constraints), 'constraint')}>"}

    def record(self) -> dict[str, Any]:
        return {"constraints": [_record(each) for each in self.constraints]}

    @classmethod
    def load(cls, record: dict[str, Any], d: int) -> Model:
        return cls(tuple(_load(each, d) for each in record["constraints"]))


def _record(constraint: Constraint) -> dict[str, Any]:
    """One constraint as it is saved in `fit.json`, with A as a list of its nonzero entries."""
    A, b = constraint.A.tocoo(), constraint.b
    return {"cone": constraint.cone, "b": b, "rows": A.row, "cols": A.col, "values": A.data}


def _load(record: dict[str, Any], d: int) -> Constraint:
    """The constraint on a d × d matrix that `_record` saved, with its numbers checked."""
    saved.require(record["cone"] in CONES, "a constraint is of no known kind")
    b = saved.floats(record["b"], *np.shape(record["b"]))
    places = tuple(np.array(record[key], dtype=np.int64) for key in ("rows", "cols"))
    A = sparse.csr_array((saved.floats(record["values"], -1), places), (b.size, d * d))
    return Constraint(record["cone"], A, b)
