"""Puts the problems to a Python function, and then looks into its failures."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace

from tqdm import tqdm

from ..base import checks
from ..base.errors import InputError
from ..solvers import SolverFunction
from . import child
from .catalogue import catalogue
from .isolation import Isolated
from .judge import DEFAULT_TOL, Attempt, Standard, judge, row_for
from .problem import SMALL, Problem
from .report import SKIPPED, TOO_LARGE, Report, Row, conclusion, smallest_failing
from .shrinking import shrink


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


def examine(process: Isolated, problems: Sequence[Problem], standard: Standard) -> Report:
    """The smallest failure is tried again in a fresh process, and shrunk if it recurs."""

    def ask(problem: Problem) -> Attempt:
        weights = problem.alpha if standard.scalar_alpha else problem.weights
        return Attempt(*process(problem.C, weights))

    def ask_afresh(*sequence: Problem) -> Row:
        process.close()
        return row_for(sequence[-1], [ask(problem) for problem in sequence][-1], standard)

    attempts, too_large = [], math.inf
    for problem in tqdm(problems, "Verifying", disable=None, delay=1, leave=False):
        d = len(problem.C)
        if not standard.covers(problem):
            attempts.append(Attempt(SKIPPED))
        elif d >= too_large:
            attempts.append(Attempt(SKIPPED, TOO_LARGE))
        else:
            attempts.append(ask(problem))
            too_large = d if attempts[-1].ending == "timeout" and d > SMALL else too_large

    report = judge(problems, attempts, standard)
    k = smallest_failing(report.rows)
    if k is None or report.rows[k].verdict == "timeout" or problems[k].solution is None:
        return report

    if not (first := ask_afresh(problems[k])).failed:
        earlier = [problems[m] for m in range(k) if report.rows[m].verdict != SKIPPED][-1:]
        before = earlier[0] if earlier and ask_afresh(*earlier, problems[k]).failed else None
        return replace(judge(problems, attempts, standard, stateful=k), _before=before)

    def fails(row: Row) -> bool:
        """In the same way, and not by a hair."""
        least = min(first.distance or 0.0, 10 * standard.tol) / 2
        same = (row.verdict, row.diagnoses) == (first.verdict, first.diagnoses)
        return same and (row.distance or 0.0) >= least

    small = shrink(problems[k], lambda p: fails(row_for(p, ask(p), standard)))
    # The calls that shrank it shared a process, so state may be what made one of them fail.
    confirmed = small is not problems[k] and fails(ask_afresh(small))
    return replace(report, _shrunk=small) if confirmed else report
