"""Is the method right, and only short of digits?

A solver is said to have stopped early only if three things hold.

1. In most wrong answers, the error and the KKT residual are spread over the diagonal and the edges.
2. It fails in that way on an ordinary problem with equal weights, where no mix-up of weights shows.
3. It solves an easy chain exactly; or its residuals have similar sizes and it is exact for C = I.

It is said to work in single precision only if every entry is a 32-bit number, and most errors are
no larger than rounding to 32 bits would cause.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gnc_cvx.core.linalg.matrices import Array

from .answers import SMALL, units
from .faults import Answer
from .problem import Problem
from .small import lags
from .violation import residuals

EARLY = "it is the right problem, stopped early"
SINGLE = "it works in single precision"

_MOST = 0.6  # the share of the wrong answers that must bear a claim out

# An error or a residual is "everywhere" if its medians are at least this share of its maximum.
_PART = 1e-3

# The correlation of neighbours and the weight, in the chains that serve as controls.
_EASY_RHO, _EASY_ALPHA = 0.1, 0.02
_HARDER = ((0.6, 0.1), (0.9, 0.05), (0.99, 0.01), (0.999, 0.001))
_OWN_CONTROLS = 8


def is_single_precision(wrong: Sequence[Answer]) -> bool:
    """Whether the answers are 32-bit numbers, and mostly no worse than rounding would make them."""
    is_single = all(np.array_equal(a.psi, a.psi.astype(np.float32)) for a in wrong)
    return is_single and _most([a.error <= single_precision_error(a) for a in wrong])


def single_precision_error(answer: Answer) -> float:
    """Rounding in Ψ reaches its inverse, and comes back, magnified by the condition each way."""
    condition = float(np.linalg.cond(answer.truth / units(answer.truth)))
    return min(10 * float(np.finfo(np.float32).eps) * condition**2, 0.01)


def stops_early(
    wrong: Sequence[Answer], ask: Callable[[Problem], Answer | None], tol: float
) -> bool:
    """Whether the wrong answers look unfinished, and the solver acts like one that stops early.

    The controls are graphical lasso problems on hard chains, and the most ordinary of its own
    failures. If it stops early, it must fail one of those, in both of the forms that `_answers_to`
    asks. It must also either solve an easy chain exactly, as it would with a limit on its steps; or
    leave residuals of similar sizes, as it would with a loose tolerance, and yet be exact for
    C = I, as it would not with a constant bias.
    """
    sizes = [_unfinished_residual(answer, tol) for answer in wrong]
    small = [answer.problem for answer in wrong if len(answer.psi) <= SMALL]
    if not (small and _most([size is not None for size in sizes])):
        return False
    template = max(small, key=lambda problem: len(problem.C))
    distances = lags(len(template.C))
    controls = [(template, rho**distances, alpha) for rho, alpha in _HARDER]
    controls += [(p, p.C, p.weights.max()) for p in small if _is_ordinary(p)][:_OWN_CONTROLS]

    def is_unfinished(*control: Any) -> bool:
        answers = _answers_to(*control, ask=ask)
        verdicts = [a.error > tol and bool(_unfinished_residual(a, tol)) for a in answers]
        return bool(verdicts) and all(verdicts)

    def is_exact(rho: float) -> bool:
        answers = _answers_to(template, rho**distances, _EASY_ALPHA, ask=ask)
        return bool(answers) and all(answer.error < tol / 100 for answer in answers)

    if not any(is_unfinished(*control) for control in controls):
        return False
    median, high = np.quantile([size for size in sizes if size is not None], [0.5, 0.9])
    return is_exact(_EASY_RHO) or bool(high < min(10 * median, 0.1) and is_exact(0.0))


def _is_ordinary(problem: Problem) -> bool:
    """Whether it has one weight and a definite correlation matrix, which a solver has no reason to
    rescale or to repair."""
    is_correlation = np.allclose(problem.C.diagonal(), 1)
    return bool(problem.alpha and is_correlation and np.linalg.eigvalsh(problem.C)[0] > 1e-3)


def _most(facts: Sequence[bool]) -> bool:
    return bool(facts) and sum(facts) >= _MOST * len(facts)


def _answers_to(
    template: Problem, C: Array, alpha: float, *, ask: Callable[[Problem], Answer | None]
) -> list[Answer]:
    """The solver's answers to the graphical lasso for C and alpha, in up to two forms.

    The usual form gives it no reason to rescale or to repair C. The other moves alpha from C's
    diagonal to that of the weights. That is the same problem, but all its weights are equal, so no
    mix-up of them can show. `template` supplies anything else that the solver is given.
    """
    eye = np.eye(len(C))
    forms = (C, alpha * (1 - eye)), (C - alpha * eye, np.full(C.shape, alpha))
    problems = (template.changed(C=matrix, weights=weights) for matrix, weights in forms)
    answers = (ask(problem) for problem in problems if problem is not None)
    return [answer for answer in answers if answer is not None]


def _unfinished_residual(answer: Answer, tol: float) -> float | None:
    """The largest KKT residual, if the answer looks like an iterate on its way; otherwise None.

    A fault mostly solves another problem exactly, so its residual sits on a few pairs; or it spoils
    a right answer, so its error does, or lies on a grid. Only an unfinished iterate is a little
    wrong everywhere in both senses.
    """
    if not answer.problem.is_plain or _on_a_grid(answer.psi):
        return None
    if (found := residuals(answer, answer.psi, tol)) is None:
        return None
    (residual, support), diagonal = found, np.eye(len(answer.psi), dtype=bool)
    edges = support & (answer.truth != 0) & ~diagonal

    def is_everywhere(sizes: Array) -> bool:
        return bool(min(np.median(sizes[diagonal]), np.median(sizes[edges])) > _PART * sizes.max())

    error = abs(answer.psi - answer.truth) / units(answer.truth)
    is_unfinished = edges.any() and is_everywhere(error) and is_everywhere(residual)
    return float(residual.max()) if is_unfinished else None


def _on_a_grid(psi: Array) -> bool:
    """As a matrix is that was printed with few digits, or held in half precision."""
    entries = psi[psi != 0]
    figures = entries / 10 ** np.floor(np.log10(np.abs(entries)))
    with np.errstate(over="ignore"):
        half = entries.astype(np.float16)
    pairs = (entries, entries.round(4)), (figures, figures.round(3)), (entries, half)
    return any(np.allclose(exact, rounded, rtol=1e-7, atol=0) for exact, rounded in pairs)
