"""The verdict on one call of a solver."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gnc_cvx.base import checks
from gnc_cvx.core.exact import GAP
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.nonconvex import Stationarity, stationarity
from gnc_cvx.core.solvers import certify

from .answers import SMALL, semidefinite_part, sparse_part, units, whole
from .faults import Answer
from .nonconvex import NonconvexProblem
from .problem import Problem
from .rule import with_allowance
from .violation import violation

DEFAULT_TOL = 1e-4

PASS, WRONG, SKIPPED, NOT_TRIED = "pass", "wrong", "skipped", "not_tried"

# The verdicts on calls that gave no answer, and their diagnoses.
_MISHAPS = {
    "error": "it raised an error on a problem that has a solution",
    "timeout": "it did not finish in time",
    "crash": "it crashed the interpreter",
    "overwrote_input": "it overwrote its input",
    "missing": "no answer was written",
    NOT_TRIED: "it was skipped or stopped, though the problem is neither large nor ill-conditioned",
}

WRONG_PARTS = "S − H is right, but the parts S and H are not"

NOT_GLOBAL = "it found a stationary point that is not the global minimum"

# On an ill-conditioned problem, an error that comes after this many seconds is taken to mean that
# the solver reached its own limit on iterations. An earlier one is a failure, and so is one of
# the types that only a bug raises.
_SECONDS_OF_EFFORT = 1.0
_BUGS = ("AttributeError", "IndexError", "KeyError", "NameError", "TypeError", "UnboundLocalError")

# Past this, squares overflow.
_HUGE = 1e150


class Attempt(NamedTuple):
    ending: str  # "returned", "skipped", or a key of _MISHAPS
    result: Any = None  # the array, or the error's text
    seconds: float | None = None
    excused: bool = False  # whether a large or ill-conditioned problem may go unanswered so


@dataclass(frozen=True)
class Standard:
    """What is asked of a solver; `verify_solver` describes the fields."""

    tol: float = DEFAULT_TOL
    strict: bool = False
    scalar_alpha: bool = False
    finite_weights: bool = False

    def __post_init__(self) -> None:
        checks.number("tol", self.tol)

    def covers(self, problem: Problem) -> bool:
        if self.scalar_alpha:
            return all(value is not None for value in problem.arguments(True).values())
        return not self.finite_weights or bool(np.isfinite(problem.weights).all())


@dataclass(frozen=True)
class Row:
    """One problem's result.

    Attributes
    ----------
    verdict : str
        "pass", "wrong", "error", "timeout", "crash", "overwrote_input", "missing", "not_tried"
        or "skipped".
    counts : bool
        Whether the row has a say in `Report.passed`.
    distance : float or None
        The largest |Ψ_ij − Ψ*_ij| / √(Ψ*_ii Ψ*_jj). On an ill-conditioned problem, an answer may
        pass with a distance over `tol`.
    detail : str
        The solver's error, or the optimality conditions that a wrong answer violates, and where.
    unexplained : float or None
        The distance that is left once the named faults are allowed for, if that still fails.
    objective, objective_of_stages, is_local_minimum
        For the nonconvex problem: its objective at the answer, and after our four stages; and
        the verdict of `stationarity` on the answer.
    above_minimum : float or None
        For the nonconvex problem: `objective` less the global minimum, where that is known.
    """

    name: str
    group: str
    d: int
    verdict: str
    counts: bool
    distance: float | None = None
    gap: float | None = None
    wrong_edges: int | None = None
    seconds: float | None = None
    diagnoses: tuple[str, ...] = ()
    detail: str = ""
    unexplained: float | None = None
    objective: float | None = None
    objective_of_stages: float | None = None
    is_local_minimum: bool | None = None
    above_minimum: float | None = None

    @property
    def failed(self) -> bool:
        return self.counts and self.verdict != PASS


def gave_up(problem: Problem, attempt: Attempt) -> bool:
    """Whether the solver ran out of time or of iterations on an ill-conditioned problem."""
    is_late = attempt.ending == "error" and (attempt.seconds or 0) >= _SECONDS_OF_EFFORT
    is_late_error = is_late and not attempt.result.startswith(_BUGS)
    return (attempt.excused or is_late_error) and problem.is_ill_conditioned


def assess(problem: Problem, attempt: Attempt, standard: Standard) -> tuple[Row, Answer | None]:
    """The row, and the answer if it can be set beside a right one."""
    ending, result = attempt.ending, attempt.result
    detail = " ".join(result.split())[:300] if isinstance(result, str) else ""
    row = Row(problem.name, problem.group, len(problem.C), ending, False, detail=detail)
    row = replace(row, seconds=attempt.seconds)
    if ending == SKIPPED or (attempt.excused and row.d > SMALL):
        return row, None
    if gave_up(problem, attempt):
        return row, None
    solvable = problem.solution is not None
    row = replace(row, counts=standard.strict or solvable)
    if ending == "error" and not solvable:
        return replace(row, verdict=PASS), None
    if ending in _MISHAPS:
        return replace(row, diagnoses=(_MISHAPS[ending],)), None

    parts = problem.read(result) if isinstance(result, np.ndarray) else None
    flaw = f"the result is not {problem.expected_form}" if parts is None else _flaw(parts)
    if parts is not None and not flaw and (truth := problem.truth(whole(parts))) is not None:
        answer = Answer(problem, whole(parts), truth)
        allowed = with_allowance(answer, standard.tol)
        row = replace(row, counts=True, distance=answer.error)
        row = _with_verdict(row, allowed, parts, standard.tol)
        return _measured(row, answer, parts, standard.tol), allowed
    if not solvable:
        flaw = "it raised no error on a problem with no solution"
    return replace(row, verdict=WRONG, diagnoses=(flaw or "it is near no stationary point",)), None


def _flaw(parts: Array) -> str:
    if not np.isfinite(parts).all():
        return "the result holds NaN or infinity"
    return f"the result holds an entry of over {_HUGE:g}" * bool(np.abs(parts).max() >= _HUGE)


def _with_verdict(row: Row, answer: Answer, parts: Array, tol: float) -> Row:
    if answer.error > tol:
        return replace(row, verdict=WRONG, detail=violation(answer, parts, tol))
    if parts.ndim == 3 and (error := _error_of_parts(answer, parts)) > tol:
        return replace(row, verdict=WRONG, distance=error, diagnoses=(WRONG_PARTS,))
    return replace(row, verdict=PASS)


def _measured(row: Row, answer: Answer, parts: Array, tol: float) -> Row:
    """The row with its count of wrong edges, and its duality gap or its objective."""
    problem, noise = answer.problem, tol * units(answer.truth)
    parts = (parts + parts.swapaxes(-1, -2)) / 2
    if problem.hidden_weight is None:
        exact = answer.truth
    elif parts.ndim == 3 and problem.answer is not None:
        exact = sparse_part(problem.answer)
    else:  # Ψ alone has neither a graph nor a certificate
        return row

    # An entry under the noise level is a zero that the solver did not round.
    S = sparse_part(parts)
    false = (exact == 0) & (np.abs(S) > noise)
    missed = (np.abs(exact) > 2 * noise) & (np.abs(S) <= noise)
    row = replace(row, wrong_edges=int(np.triu(false | missed, 1).sum()))
    if isinstance(problem, NonconvexProblem):
        row = _with_objectives(row, problem, np.where((exact == 0) & ~false, 0.0, S))
        return _against_the_minimum(row, problem, exact)
    S[np.isinf(problem.weights) & ~false] = 0.0
    return replace(row, gap=certify(problem.C, problem.weights, parts, **problem.options).gap)


def _error_of_parts(answer: Answer, parts: Array) -> float:
    """A right pair need not be unique, so they are judged by their penalty, and by how far they
    are from feasible."""
    problem, scale = answer.problem, units(answer.truth)
    assert problem.answer is not None
    forbidden = np.isinf(problem.weights)
    L, M = np.where(forbidden, 0.0, problem.weights), np.asarray(problem.hidden_weight)

    def penalty(S: Array, H: Array) -> float:
        return float(np.vdot(L, np.abs(S)) + np.vdot(M, H))

    excess = (penalty(*parts) - penalty(*problem.answer)) / np.vdot(L + np.abs(M), scale)
    S, H = parts / scale
    faults = S[forbidden], S - S.T, H - semidefinite_part(H)
    return float(max(excess, *(np.abs(each).max(initial=0) for each in faults)))


def _with_objectives(row: Row, problem: NonconvexProblem, psi: Array) -> Row:
    """The verdict has settled how near to stationary it must be, so `kkt` is not tested again."""

    def judge(matrix: Array) -> Stationarity:
        shape: dict[str, Any] = {"penalty": problem.penalty, "gamma": problem.gamma}
        return stationarity(problem.C, float(problem.weights.max()), matrix, **shape, tol=1.0)

    found, ours = judge(psi), problem.solution
    return replace(
        row,
        objective=found.objective,
        objective_of_stages=None if ours is None else judge(ours).objective,
        is_local_minimum=found.is_local_minimum if row.verdict == PASS else False,
    )


def _against_the_minimum(row: Row, problem: NonconvexProblem, exact: Array) -> Row:
    """`exact` is the answer without the solver's inaccuracy, which `tol` has judged already."""
    if (least := problem.least_objective) is None or row.objective is None:
        return row
    row = replace(row, above_minimum=max(row.objective - least, 0.0))
    if problem.require_global and row.verdict == PASS and problem.objective(exact) > least + GAP:
        return replace(row, verdict=WRONG, diagnoses=(NOT_GLOBAL,))
    return row
