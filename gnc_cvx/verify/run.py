"""Runs a Python function over the catalogue."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing

from ..base import checks
from ..base.errors import InputError
from ..solvers import SolverFunction
from . import child
from .catalogue import catalogue
from .examination import examine
from .isolation import Isolated
from .judge import DEFAULT_TOL, Attempt, Standard, judge
from .problem import Problem
from .report import Report, conclusion


def verify_solver(
    function: SolverFunction,
    *,
    tol: float = DEFAULT_TOL,
    strict: bool = False,
    scalar_alpha: bool = False,
    finite_weights: bool = False,
    timeout: float = 30.0,
    problems: Iterable[Problem] | None = None,
) -> Report:
    """Run `function(C, weights) -> Ψ` over the catalogue, in another process, and judge it.

    Parameters
    ----------
    tol : float
        An answer passes if every |Ψ_ij − Ψ*_ij| is within tol·√(Ψ*_ii Ψ*_jj). The default
        admits a solver whose entries, or whose KKT residual, are good to about 1e-6 on the
        correlation scale.
    strict : bool
        Also require an error on the problems that have no solution.
    scalar_alpha : bool
        The solver takes one number for `weights`; problems that need a matrix are skipped.
    finite_weights : bool
        Problems with infinite weights are skipped.
    timeout : float
        Seconds for each problem. Running out of them past d = 30 does not count, and ends the
        larger sizes.
    problems : optional
        A part of `gnc_cvx.verify.catalogue(planted=True)`.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> halved = lambda C, weights: gnc.solve_stage(C, weights / 2).solution
    >>> verify_solver(halved, problems=gnc.verify.catalogue()[:6]).diagnoses
    ('the weights were halved',)
    """
    standard = Standard(tol, strict, scalar_alpha, finite_weights)
    if not callable(function):
        raise InputError(f"The solver must be a function (C, weights) -> Psi; got {function!r}.")
    chosen = catalogue(planted=True) if problems is None else tuple(problems)
    if not chosen or not all(isinstance(problem, Problem) for problem in chosen):
        raise InputError("problems must hold one or more members of gnc_cvx.verify.catalogue().")
    with closing(Isolated(function, checks.number("timeout", timeout))) as isolated:
        return examine(isolated, chosen, standard)


def assert_solves(function: SolverFunction, problem: Problem, *, tol: float = DEFAULT_TOL) -> None:
    """Fail with the diagnosis unless `function` solves `problem`, or raises where none can.

    The solver runs in this process, where a debugger and coverage can see it.
    """
    __tracebackhide__ = True
    attempt = Attempt(*child.call(function, problem.C, problem.weights))
    report = judge([problem], [attempt], Standard(tol, strict=True))
    if not report.passed:
        error = report.rows[0].distance
        size = "" if error is None else f" (distance {error:.2g})"
        diagnosis = "; ".join(report.diagnoses) or "wrong answer"
        raise AssertionError(f"{problem.name}: {diagnosis}{size}\n{conclusion(report)}")
