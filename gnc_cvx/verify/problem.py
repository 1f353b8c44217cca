"""A named stage problem: what a solver is given, and what it should return."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array, Weights, read_only, unit_scale
from gnc_cvx.core.low_rank import HiddenWeight
from gnc_cvx.core.models import Constrained, Model
from gnc_cvx.core.solvers import ConstraintFunction, SolverOptions, certify

from .answers import TRUTH_KKT, Uncertified, certified_answer, whole
from .source import assignment, round_to_figures

GENERATED = "generated: "  # how the group of a generated problem begins

# A generated problem is ill-conditioned if its `sensitivity` is over this. Coordinate descent and
# ADMM may then need tens of thousands of iterations.
ILL_CONDITIONED = 100.0


@dataclass(frozen=True, eq=False)
class Problem:
    """One stage: `C` and the matrix `weights`, perhaps with `constraints` or a `hidden_weight`.

    `Problem.of` makes one. Its `str` is its name, which suits test ids.
    """

    name: str
    group: str
    C: Array = field(repr=False)
    weights: Array = field(repr=False)
    _known: Array | None = field(default=None, repr=False)  # believed only if it is certified
    _: KW_ONLY
    constraints: ConstraintFunction | None = field(default=None, repr=False)
    hidden_weight: Array | None = field(default=None, repr=False)
    # Whether the solver is written for just these constraints or this weight, and not given them.
    _imposed: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        C, base = checks.stage_problem(self.C, self.weights)
        vars(self).update(C=read_only(C), weights=read_only(Weights.of(d := len(C), base).dense()))
        if self.hidden_weight is not None:
            M = HiddenWeight.of(d, checks.hidden_weight(self.hidden_weight, d))
            vars(self)["hidden_weight"] = read_only(M.dense())

    @classmethod
    def of(
        cls,
        C: ArrayLike,
        weights: ArrayLike,
        *,
        constraints: ConstraintFunction | None = None,
        hidden_weight: ArrayLike | None = None,
        name: str | None = None,
        group: str = "your problems",
    ) -> Problem:
        """A problem of your own. The arguments are those of `solve_stage`.

        >>> import gnc_cvx as gnc
        >>> gnc.verify.Problem.of([[1, 0.5], [0.5, 1]], 0.2).solution[0].round(4)
        array([ 1.0989, -0.3297])
        """
        given: dict[str, Any] = {"C": C, "weights": weights, "hidden_weight": hidden_weight}
        problem = Problem(str(name), str(group), constraints=constraints, **given)
        problem = problem if name else replace(problem, name=f"problem-of-{len(problem.C)}")
        assert problem.model  # bad constraints are refused now
        return problem

    def __str__(self) -> str:
        return self.name

    @property
    def alpha(self) -> float | None:
        """The weight, if it is one finite number off the diagonal and zero on it."""
        return as_number(self.weights, 1 - np.eye(len(self.C)))

    @property
    def solution(self) -> Array | None:
        """The certified Ψ, or None if there is proved to be none."""
        return None if self.answer is None else read_only(whole(self.answer))

    def as_test(self, tol: float = 1e-4, *, scalar_alpha: bool = False) -> str:
        """Python source for a test of a function named `solver`."""
        lines = [f"# {' '.join(self.name.split())}", "import numpy as np"]
        lines += self.as_inputs(scalar_alpha)
        if self.solution is None:
            lines += ["import pytest", "with pytest.raises(Exception):", f"    {self.as_call()}"]
        else:
            if self.sensitivity > ILL_CONDITIONED:
                needed = f"a KKT residual of about {tol / self.sensitivity / 10:.0e}"
                lines.insert(1, f"# It is ill-conditioned, so this test needs {needed}.")
            lines += [
                f"answer = np.asarray({self.as_call()})",
                *self.as_expected(3 - min(math.log10(tol), -4)),
                f"assert np.max(abs(answer - expected) / np.outer(scale, scale)) <= {tol:g}",
            ]
        return "\n".join(lines)

    def as_inputs(self, scalar_alpha: bool = False) -> list[str]:
        """Python source that sets the solver's arguments."""
        return [assignment(*each) for each in self.arguments(scalar_alpha).items()]

    # The rest is internal. The subclasses in kinds.py override it.

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that state its model to `solve_stage` and `certify`."""
        model = {"constraints": self.constraints, "hidden_weight": self.hidden_weight}
        return model | {"max_oracle_size": math.inf}

    @property
    def is_plain(self) -> bool:
        """Whether a right answer solves the paper's stage for `C` and `weights`."""
        return self.constraints is None and self.hidden_weight is None

    @property
    def is_generated(self) -> bool:
        return self.group.startswith(GENERATED)

    @cached_property
    def sensitivity(self) -> float:
        """The largest eigenvalue of the answer Ψ on the correlation scale, or 0 if there is none.

        A change of ε in C moves Ψ by about Ψ·ε·Ψ, so this is the factor on its relative error.
        """
        if (psi := self.solution) is None:
            return 0.0
        units = unit_scale(self.C.diagonal() + self.weights.diagonal())
        return float(np.linalg.eigvalsh(psi / units)[-1])

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether a solver may give up on it. It may not on the catalogue, or on a user's own."""
        return self.is_generated and self.sensitivity > ILL_CONDITIONED

    @cached_property
    def model(self) -> Model:
        return SolverOptions("cvxpy", **self.options).solver_for(len(self.C)).model

    @cached_property
    def answer(self) -> Array | None:
        """As `solution`, but with hidden factors the stack (S, H)."""
        if self._is_known():
            return self._known
        if self.is_generated:  # as read back from an export; the oracle would take far longer
            with suppress(Uncertified):
                return self.quick_answer()
        try:
            return certified_answer(self.C, self.weights, self.model)
        except Uncertified:
            raise InputError(
                f"No answer to {self.name} could be certified, so no solver can be judged on it. "
                "It is too close to having no solution; leave it out, or raise its weights."
            ) from None
        except InputError as error:
            raise InputError(f"In {self.name}: {error}") from None

    def _is_known(self) -> bool:
        """Whether an answer came with the problem, and is certified."""
        if self._known is None:
            return False
        proof = certify(self.C, self.weights, self._known, rescale=True, **self.options)
        return proof.is_optimal(TRUTH_KKT)

    def solves_quickly(self) -> bool:
        """Find `answer` with little work. False means that this failed, or that there is none."""
        if "answer" not in vars(self):
            try:
                vars(self)["answer"] = self._known if self._is_known() else self.quick_answer()
            except (InputError, Uncertified):
                return False
        return self.answer is not None

    def arguments(self, scalar_alpha: bool = False) -> dict[str, Any]:
        """What the solver is given, in order. A matrix that should be one number may be None."""
        given: dict[str, Any] = {
            "C": self.C,
            "weights": self.alpha if scalar_alpha else self.weights,
        }
        if isinstance(model := self.model, Constrained) and not self._imposed:
            given["constraints"] = [(each.cone, each.A, each.b) for each in model.constraints]
        if (M := self.hidden_weight) is not None and not self._imposed:
            given["hidden_weight"] = as_number(M, np.eye(len(M))) if scalar_alpha else M
        return given

    @property
    def expected_form(self) -> str:
        return "one d × d matrix" + ", or a pair of them" * (self.hidden_weight is not None)

    def read(self, result: Array) -> Array | None:
        """The answer in what the solver returned, if that has the expected form."""
        pair = self.hidden_weight is not None and result.shape == (2, *self.C.shape)
        return result if pair or result.shape == self.C.shape else None

    def truth(self, psi: Array) -> Array | None:
        """What `psi` is, if it is right."""
        return self.solution

    def changed(self, **values: Any) -> Self | None:
        """With other values of these fields, if an answer to that problem is quickly found."""
        with suppress(InputError):
            other = replace(self, _known=None, **values)
            return other if other.solves_quickly() else None
        return None

    @classmethod
    def like(cls, other: Problem, **values: Any) -> Self:
        """A problem of this class, with the fields of `other` but for these."""
        shared = {each.name: getattr(other, each.name) for each in fields(Problem)}
        return cls(**shared | {"_known": vars(other).get("answer", shared["_known"])} | values)

    def quick_answer(self) -> Array | None:
        return certified_answer(self.C, self.weights, self.model, quick=True)

    @property
    def matrices(self) -> dict[str, Array]:
        """The fields that are d × d matrices, or stacks of them."""
        values = {each.name: getattr(self, each.name) for each in fields(self)} | {"_known": None}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def as_call(self) -> str:
        return f"solver({', '.join(self.arguments())})"

    def as_expected(self, digits: float) -> list[str]:
        """Python source that sets `expected`, and the `scale` of each variable."""
        assert self.answer is not None
        lines = [
            assignment("expected", round_to_figures(whole(self.answer), digits)),
            "scale = np.sqrt(np.diag(expected))",
        ]
        if self.hidden_weight is None:
            return lines
        L, (S, H) = np.where(np.isinf(self.weights), 0.0, self.weights), self.answer
        most = 1.01 * (np.vdot(L, np.abs(S)) + np.vdot(self.hidden_weight, H)) + 1e-6
        return [
            *lines,
            assignment("L", L),
            assignment("M", self.hidden_weight),
            "if answer.ndim == 3:  # the parts need not be unique, but their penalty is",
            "    S, H = answer",
            f"    assert np.sum(L * abs(S) + M * H) <= {most:.6g}",
            "    assert np.linalg.eigvalsh(H / np.outer(scale, scale))[0] >= -1e-4",
            "    answer = S - H",
        ]


def as_number(matrix: Array, pattern: Array) -> float | None:
    """The finite multiple of the 0-1 `pattern` that the matrix is, if it is one."""
    number = float(matrix.max())
    return number if number < np.inf and np.array_equal(matrix, number * pattern) else None
