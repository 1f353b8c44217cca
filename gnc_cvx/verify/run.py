"""`verify_solver` and `assert_solves`."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.solvers import ConstraintFunction

from . import child
from .catalogue import Choice
from .examiner import Examiner
from .generated import Sampler
from .isolation import Isolated
from .judge import report_on
from .problem import Problem
from .report import Report, conclusion
from .rows import DEFAULT_TOL, Attempt, Standard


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
    explore: float = 0.0,
    random_state: int | None = 0,
) -> Report:
    """Judge `function(C, weights) -> Ψ`, in another process, on fixed and on generated problems.

    Parameters
    ----------
    tol : float
        An answer passes if every |Ψ_ij − Ψ*_ij| is within tol·√(Ψ*_ii Ψ*_jj), where Ψ* is the exact
        answer for a C that differs from the given one by at most tol/100 on the correlation scale.
        So the default admits a solver that stops at a KKT residual of 1e-6.
    strict : bool
        Also require an error on the problems that have no solution.
    scalar_alpha : bool
        The solver takes one number for `weights`, and for a hidden weight; problems that need a
        matrix are skipped.
    finite_weights : bool
        Problems with infinite weights are skipped.
    timeout : float
        Seconds for each problem. Running out of them past d = 30, or on an ill-conditioned
        generated problem, does not fail the solver. No harder problem of that sort is then asked,
        and the report is not `complete`.
    problems : optional
        Your own, from `Problem.of`, or a part of `gnc_cvx.verify.catalogue(planted=True)`. They
        replace both the catalogue and the generated sample.
    explore : float
        Seconds to spend on further generated problems, steered towards the largest errors.
    random_state : int or None
        Seeds the generated problems. None draws a seed, which the report gives.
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
    explore, seed = checks.number("explore", explore, closed=True), checked_seed(random_state)
    chosen = problems_for(choice, standard, problems, seed)
    with closing(Isolated(function, *limits)) as isolated:
        examiner = Examiner(isolated, standard)
        examiner.run(chosen)
        if explore:
            examiner.explore(Sampler(choice, scalar_alpha, finite_weights), seed, explore)
        report = examiner.report(restart=isolated.close)
    was_seeded = problems is None or explore > 0
    return replace(
        report, warm_up_seconds=isolated.warm_up_seconds, random_state=seed if was_seeded else None
    )


def checked_seed(random_state: int | None) -> int:
    if random_state is None:
        return secrets.randbelow(2**32)
    return checks.count("random_state", random_state, 0)


def problems_for(
    choice: Choice, standard: Standard, own: Iterable[Problem] | None, seed: int
) -> tuple[Problem, ...]:
    """The user's own problems, or else the catalogue and the generated sample."""
    if own is not None:
        return choice.problems(own)
    sampler = Sampler(choice, standard.scalar_alpha, standard.finite_weights)
    return choice.problems() + sampler.sample(seed)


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
        examiner = Examiner(lambda *given: Attempt(*child.call(function, *given)), standard)
        examiner.run(Choice(**options).problems([problem]))
        report = report_on(examiner.problems, examiner.assessed, standard)
    failed = [row for row in report.rows if row.failed]
    if failed or not report.complete:
        error = failed[0].distance if failed else None
        size = "" if error is None else f" (distance {error:.2g})"
        diagnosis = "; ".join(report.diagnoses) or ("wrong answer" if failed else "out of time")
        name = failed[0].name if failed else problem.name
        raise AssertionError(f"{name}: {diagnosis}{size}\n{conclusion(report)}")
