"""Which faults explain a solver's wrong answers, and what do they leave unexplained?"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np

from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.solvers import certify

from .answers import SMALL, units
from .faults import FAULTS, NAMES, Answer, Fault, fitted_faults

ASYMMETRIC = "the result is asymmetric"
INDEFINITE = "the result is not positive definite"
EARLY = "it is the right problem, stopped early"
SINGLE = "it works in single precision"
ROUNDING = "its errors are as small as single precision, or a tolerance near 1e-6, would leave"
STATE = "its answer depends on earlier calls, or on chance"

# These say why; the other diagnoses only describe.
CAUSES = frozenset((*NAMES, EARLY, SINGLE, STATE))

# The share of the wrong answers that must look unfinished, for any to be called so.
_MOST = 0.6

# An entry takes part in an error if it is this share of the largest.
_PART = 1e-3

# A fault whose factors are read off the answers must also account for this many other numbers.
_SPARE_NUMBERS = 6

# The number of wrong answers on which the first of two faults is chosen.
_FEW = 4

_SINGLE_EPS = float(np.finfo(np.float32).eps)


class Explanation(NamedTuple):
    named: dict[int, tuple[str, ...]]  # the faults that each answer shows
    answers: dict[int, Answer]  # with those faults allowed for; absent where that cannot be done

    @property
    def names(self) -> set[str]:
        return {*chain(*self.named.values())}


def name_faults(answers: Mapping[int, Answer], tol: float) -> Explanation:
    """Names the fault that explains most, allows for it, and looks again at what is left."""
    found = Explanation({}, dict(answers))
    while further := _one_more(found, tol) or _two_more(found, tol):
        found = further
    return found


def _one_more(found: Explanation, tol: float) -> Explanation | None:
    if (best := _best_fault(found.answers, found.names, tol)) is None:
        return None
    (fault, undone), named, left = best, dict(found.named), dict(found.answers)
    for k, forms in undone.items():
        nearest = _nearest([left[k], *forms])
        if _fits(left[k], nearest, tol):
            named[k] = (*named.get(k, ()), fault.name)
        elif None in forms:
            del left[k]
            continue
        left[k] = nearest
    return Explanation(named, left)


def _two_more(found: Explanation, tol: float) -> Explanation | None:
    """Of two large faults neither fits alone. So each is assumed in turn, at first on a few
    answers, to see whether a second then fits."""
    telling = [
        k for k, a in found.answers.items() if a.error > tol and _n_numbers(a) > _SPARE_NUMBERS
    ]
    few = sorted(telling, key=lambda k: len(found.answers[k].psi))[:_FEW]
    sample = Explanation(found.named, {k: found.answers[k] for k in few})
    for first in FAULTS:
        worth_trying = first.name not in found.names and _assuming(first, sample, tol)
        if worth_trying and (both := _assuming(first, found, tol)):
            return both
    return None


def _assuming(first: Fault, found: Explanation, tol: float) -> Explanation | None:
    """For the right answers too, since two faults may cancel."""
    given = found.answers
    forms = {k: next(iter(first.undo(answer)), None) for k, answer in given.items()}
    assumed = {k: form for k, form in forms.items() if form and form is not given[k]}
    if not (second := assumed and _one_more(Explanation(found.named, given | assumed), tol)):
        return None
    # Where the second fault only takes back the first, nothing is explained.
    wrong = [k for k in assumed if given[k].error > tol]
    fit = [k for k in wrong if k in second.answers and _fits(given[k], second.answers[k], tol)]
    named = found.named | {k: (first.name, *second.named.get(k, ())) for k in fit}
    return Explanation(named, second.answers) if fit and 2 * len(fit) >= len(wrong) else None


def _nearest(forms: Iterable[Answer | None]) -> Answer:
    return min(filter(None, forms), key=lambda answer: answer.error)


def _best_fault(
    answers: Mapping[int, Answer], named: set[str], tol: float
) -> tuple[Fault, dict[int, list[Answer | None]]] | None:
    """One answer can fit a fault by chance. So a fault must fit at least half of the wrong answers
    in which it would show, and none of the right answers may speak against it."""
    wrong = {k: answer for k, answer in answers.items() if answer.error > tol}
    right = [a for a in answers.values() if a.error <= tol and len(a.psi) <= SMALL]
    best, most = None, 0
    for fault in (*FAULTS, *fitted_faults(wrong.values())):
        if fault.name in named:
            continue
        if best and fault.n_fitted > best[0].n_fitted:
            break
        undone = {k: list(fault.undo(answer)) for k, answer in wrong.items()}
        forms = {k: list(filter(None, each)) for k, each in undone.items()}
        fits = [a for k, a in wrong.items() if any(_fits(a, form, tol) for form in forms[k])]
        if fault.n_fitted > 1:
            # Several numbers come close to most things, and mimic the way that rounding grows.
            exact = (a for k, a in wrong.items() if any(form.error <= tol for form in forms[k]))
            fits = [a for a in exact if a.error > _single_precision_error(a)]
        if not any(np.triu(answer.psi, 1).any() for answer in fits):
            continue  # any large weights give an empty graph
        if fault.n_fitted:
            spare = sum(max(_n_numbers(answer) - fault.n_fitted, 0) for answer in fits)
            shown = len(wrong) if spare >= _SPARE_NUMBERS else np.inf
        else:
            shown = sum(any(abs(f.error - wrong[k].error) > tol for f in forms[k]) for k in wrong)
        enough = len(fits) > most and len(fits) >= shown / 2
        if enough and (fault.n_fitted > 1 or not any(_refutes(a, fault, tol) for a in right)):
            best, most = (fault, undone), len(fits)
    return best


def _fits(answer: Answer, undone: Answer, tol: float) -> bool:
    return undone.error <= min(0.05 * answer.error, max(tol, 5e-3))


def _refutes(right: Answer, fault: Fault, tol: float) -> bool:
    """In whichever of its forms."""
    errors = [form.error for form in filter(None, fault.undo(right))]
    return min(errors, default=0.0) > 10 * tol


def _n_numbers(answer: Answer) -> int:
    """How many different sizes its entries have, since a symmetry makes any answer easy to fit."""
    truth = np.abs(answer.truth[answer.truth != 0])
    return len(np.unique(np.log(truth).round(6)))


def symptoms(answer: Answer, tol: float) -> list[str]:
    psi, scale = answer.psi, units(answer.truth)
    asymmetry = float((np.abs(psi - psi.T) / scale).max())
    found = [ASYMMETRIC] if asymmetry > tol else []
    if found and asymmetry >= 0.9 * answer.error:
        return found
    return [*found, INDEFINITE] if np.linalg.eigvalsh((psi + psi.T) / scale)[0] <= 0 else found


def inaccuracy(answers: Mapping[int, Answer], tol: float, may_be_early: bool) -> dict[int, str]:
    """For the wrong answers that look like those of a right method, short of digits."""
    wrong = {k: answer for k, answer in answers.items() if answer.error > tol}
    rounded = [k for k, answer in wrong.items() if answer.error <= _single_precision_error(answer)]
    accurate = (a.error < 1e-10 and np.triu(a.truth, 1).any() for a in answers.values())
    if wrong and len(rounded) >= _MOST * len(wrong) and not any(accurate):
        is_single = all(np.array_equal(a.psi, a.psi.astype(np.float32)) for a in wrong.values())
        return dict.fromkeys(rounded, SINGLE if is_single else ROUNDING)
    early = [k for k, answer in wrong.items() if may_be_early and _looks_unfinished(answer)]
    if len(early) < _MOST * len(wrong) or all(_fits_a_factor(wrong[k], tol) for k in early):
        return {}
    return dict.fromkeys(early, EARLY)


def _single_precision_error(answer: Answer) -> float:
    """Rounding in Ψ reaches its inverse, and comes back, magnified by the condition each way."""
    condition = float(np.linalg.cond(answer.truth / units(answer.truth)))
    return min(10 * _SINGLE_EPS * condition**2, 0.01)


def _fits_a_factor(answer: Answer, tol: float) -> bool:
    """As a small problem's answer may, without being evidence enough to name that fault."""
    forms = (form for fault in fitted_faults([answer]) for form in fault.undo(answer))
    return any(_fits(answer, form, tol) for form in filter(None, forms))


def _looks_unfinished(answer: Answer) -> bool:
    """Tells an iteration that stopped early from a fault.

    A fault mostly solves another problem exactly, so its residual sits on a few pairs; or it spoils
    a right answer, so its error does, or lies on a grid. Only an unfinished iterate is a little
    wrong everywhere in both senses.
    """
    C, L, truth = answer.problem.C, answer.problem.weights, answer.truth
    if not answer.problem.is_plain:  # the residual below is that of the plain stage
        return False
    psi = (answer.psi + answer.psi.T) / 2
    if np.linalg.eigvalsh(psi / units(truth))[0] <= 0 or _on_a_grid(answer.psi):
        return False
    eye, W = np.eye(len(C), dtype=bool), np.asarray(np.linalg.inv(psi), float)
    edges = (truth != 0) & (psi != 0) & ~eye
    error = np.abs(psi - truth) / units(truth)
    G, support = C - W, edges | eye
    residual = np.where(support, np.abs(G + np.where(support, L, 0) * np.sign(truth)), abs(G) - L)
    residual = np.maximum(residual, 0) / units(W)

    def is_everywhere(sizes: Array) -> bool:
        return bool(min(np.median(sizes[eye]), np.median(sizes[edges])) > _PART * sizes.max())

    if not (edges.any() and is_everywhere(error) and is_everywhere(residual)):
        return False
    if (penalised := edges & (L > 0)).sum() > 10 and np.std(
        abs(G[penalised]) / L[penalised]
    ) < 1e-5:
        return False  # its edges are exact for some other weights
    # It must also have come most of the way from the usual start.
    start = np.diag(1 / (C.diagonal() + L.diagonal()))
    first, now, least = (certify(C, L, matrix).objective for matrix in (start, psi, truth))
    return answer.error < 0.02 or now - least < 0.2 * (first - least)


def _on_a_grid(psi: Array) -> bool:
    """As a matrix is that was printed with few digits, or held in half precision."""
    entries = psi[psi != 0]
    figures = entries / 10 ** np.floor(np.log10(np.abs(entries)))
    with np.errstate(over="ignore"):
        half = entries.astype(np.float16)
    pairs = (entries, entries.round(4)), (figures, figures.round(3)), (entries, half)
    return any(np.allclose(exact, rounded, rtol=1e-7, atol=0) for exact, rounded in pairs)
