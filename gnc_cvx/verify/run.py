"""Puts the problems to a Python function, and then looks into its failures."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from tqdm import tqdm

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.solvers import ConstraintFunction

from . import child
from .answers import SMALL
from .catalogue import Choice
from .isolation import Isolated
from .judge import judge
from .problem import Problem
from .report import TOO_LARGE, Report, conclusion, smallest_failing
from .rows import DEFAULT_TOL, SKIPPED, Attempt, Row, Standard, assess
from .shrinking import shrink


def verify_solver(
    function: Callable[..., Any],
    *,
    tol: float = DEFAULT_TOL,
    strict: bool = False,
    scalar_alpha: bool = False,
    finite_weights: bool = False,
    timeout: float = 30.0,
    problems: Iterable[Problem] | None = None,
    warm_up: float = 120.0,
    kind: str = "stage",
    constraints: ConstraintFunction | None = None,
    hidden_weight: ArrayLike | None = None,
    penalty: str = "scad",
    gamma: float | None = None,
    require_global: bool = False,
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
        The solver takes one number for `weights`, and for a hidden weight; problems that need a
        matrix are skipped.
    finite_weights : bool
        Problems with infinite weights are skipped.
    timeout : float
        Seconds for each problem. Running out of them past d = 30 does not fail the solver, but
        ends the larger sizes, and the report is not `complete`.
    problems : optional
        Your own, from `Problem.of`, or a part of `gnc_cvx.verify.catalogue(planted=True)`.
    warm_up : float
        The further seconds that a call may take to import or compile, if it is quick when repeated.
    kind : str
        What the solver takes and returns:

        - "stage": (C, weights) -> Ψ
        - "warm": (C, weights, start) -> Ψ
        - "path": (C, a stack of weights) -> a list of Ψ
        - "constrained": (C, weights, a list of (cone, A, b)) -> Ψ
        - "hidden": (C, weights, hidden_weight) -> (S, H)
        - "nonconvex": (C, alpha) -> any stationary point of the paper's problem (1.1)
    constraints, hidden_weight : optional
        As in `solve_stage`, for a solver that is written for just these. Every problem has them.
    penalty, gamma
        Of the nonconvex problem, as in `fit`.
    require_global : bool
        For the nonconvex problem, pass only its global minimum, to within 1e-6 in the objective.
        The problems are then the small ones for which that is proved.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> halved = lambda C, weights: gnc.solve_stage(C, weights / 2).solution
    >>> gnc.verify_solver(halved, problems=gnc.verify.catalogue()[:6]).diagnoses
    ('the weights were halved',)
    """
    standard = Standard(tol, strict, scalar_alpha, finite_weights)
    if not callable(function):
        raise InputError(f"The solver must be a function (C, weights) -> Psi; got {function!r}.")
    limits = checks.number("timeout", timeout), checks.number("warm_up", warm_up, closed=True)
    choice = Choice(kind, constraints, hidden_weight, penalty, gamma, require_global)
    with closing(Isolated(function, *limits)) as isolated:
        report = examine(isolated, choice.problems(problems), standard)
    return replace(report, warm_up_seconds=isolated.warm_up_seconds)


def assert_solves(
    function: Callable[..., Any],
    problem: Problem,
    *,
    tol: float = DEFAULT_TOL,
    strict: bool = True,
    scalar_alpha: bool = False,
    finite_weights: bool = False,
    timeout: float | None = None,
    warm_up: float = 120.0,
    **options: Any,
) -> None:
    """Fail with the diagnosis unless `function` solves `problem`, or raises where none can.

    The options are those of `verify_solver`; a problem that they skip is not tried. Without a
    `timeout` the solver runs in this process, where a debugger and coverage can see it.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> def solver(C, weights):
    ...     return gnc.solve_stage(C, weights).solution
    >>> gnc.verify.assert_solves(solver, gnc.verify.Problem.of([[1, 0.5], [0.5, 1]], 0.2))
    """
    __tracebackhide__ = True
    standard = Standard(tol, strict, scalar_alpha, finite_weights)
    if timeout is not None:
        options |= vars(standard) | {"timeout": timeout, "warm_up": warm_up}
        report = verify_solver(function, problems=[problem], **options)
    else:
        for name in options:
            checks.choice("option", name, Choice.__dataclass_fields__)
        problems = Choice(**options).problems([problem])
        attempts = _attempts(
            lambda *given: Attempt(*child.call(function, *given)), problems, standard
        )
        report = judge(problems, attempts, standard)
    failed = [row for row in report.rows if row.failed]
    if failed or not report.complete:
        error = failed[0].distance if failed else None
        size = "" if error is None else f" (distance {error:.2g})"
        diagnosis = "; ".join(report.diagnoses) or ("wrong answer" if failed else "out of time")
        name = failed[0].name if failed else problem.name
        raise AssertionError(f"{name}: {diagnosis}{size}\n{conclusion(report)}")


def _attempts(
    ask: Callable[..., Attempt], problems: Sequence[Problem], standard: Standard
) -> list[Attempt]:
    attempts, too_large = [], math.inf
    for problem in tqdm(problems, "Verifying", disable=None, delay=1, leave=False):
        d = len(problem.C)
        if not standard.covers(problem):
            attempts.append(Attempt(SKIPPED))
        elif d >= too_large:
            attempts.append(Attempt(SKIPPED, TOO_LARGE))
        else:
            attempts.append(ask(*problem.arguments(standard.scalar_alpha).values()))
            too_large = d if attempts[-1].excused and d > SMALL else too_large
    return attempts


def examine(process: Isolated, problems: Sequence[Problem], standard: Standard) -> Report:
    """The smallest failure is tried again in a fresh process, and shrunk if it recurs."""

    def ask(*sequence: Problem) -> Row:
        return assess(sequence[-1], _attempts(process, sequence, standard)[-1], standard)[0]

    def ask_afresh(*sequence: Problem) -> Row:
        process.close()
        return ask(*sequence)

    attempts = _attempts(process, problems, standard)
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

    small = shrink(problems[k], lambda problem: fails(ask(problem)))
    # The calls that shrank it shared a process, so state may be what made one of them fail.
    confirmed = small is not problems[k] and fails(ask_afresh(small))
    return replace(report, _shrunk=small) if confirmed else report
