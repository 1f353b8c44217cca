"""Which faults explain a solver's wrong answers, and what do they leave unexplained?

A fault is named if it fits at least half of the wrong answers in which it would show, and no right
answer contradicts it. It is then allowed for, and what remains is examined in the same way. Two
faults that fit only together are found too.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from .answers import SMALL, units
from .faults import FAULTS, NAMES, Answer, Fault, fitted_faults
from .inaccuracy import EARLY, SINGLE, single_precision_error
from .rule import with_allowance

ASYMMETRIC = "the result is asymmetric"
INDEFINITE = "the result is not positive definite"
STATE = "its answer depends on earlier calls, or on chance"

# These say why; the other diagnoses only describe.
CAUSES = frozenset((*NAMES, EARLY, SINGLE, STATE))

# A fault is chosen on at most this many of the wrong answers, and as many of the right ones.
_MOST_EXAMINED = 60

# A fault whose factors are read off the answers must also account for this many other numbers.
_SPARE_NUMBERS = 6

# The number of wrong answers on which the first of two faults is chosen, and the number of
# large ones on which any fault is.
_FEW = 4


class Explanation(NamedTuple):
    named: dict[int, tuple[str, ...]]  # the faults that each answer shows
    answers: dict[int, Answer]  # with those faults allowed for; absent where that cannot be done
    faults: tuple[Fault, ...] = ()  # in the order in which they were allowed for

    @property
    def names(self) -> set[str]:
        return {fault.name for fault in self.faults}

    def allow_for(self, answer: Answer, tol: float) -> Answer | None:
        """A new answer with the faults allowed for, or None if that cannot be done."""
        for fault in self.faults:
            forms = list(fault.undo(answer))
            answer = _nearest([answer, *forms])
            if None in forms and answer.error > tol:
                return None
        return with_allowance(answer, tol)


def name_faults(answers: Mapping[int, Answer], tol: float) -> Explanation:
    """Names the fault that explains most, allows for it, and looks again at what is left."""
    found = Explanation({}, dict(answers))
    while further := _one_more(found, tol) or _two_more(found, tol):
        found = further
    return found


def _one_more(found: Explanation, tol: float) -> Explanation | None:
    if (fault := _best_fault(found.answers, found.names, tol)) is None:
        return None
    named, left = dict(found.named), dict(found.answers)
    for k in [k for k, answer in left.items() if answer.error > tol]:
        forms = list(fault.undo(left[k]))
        nearest = with_allowance(_nearest([left[k], *forms]), tol)
        if _fits(left[k], nearest, tol):
            named[k] = (*named.get(k, ()), fault.name)
        elif None in forms:
            del left[k]
            continue
        left[k] = nearest
    return Explanation(named, left, (*found.faults, fault))


def _two_more(found: Explanation, tol: float) -> Explanation | None:
    """Of two large faults neither fits alone. So each is assumed in turn, at first on a few
    answers, to see whether a second then fits."""
    wrong = {k: a for k, a in found.answers.items() if a.error > tol}
    easy = {k: a for k, a in wrong.items() if not a.problem.is_ill_conditioned}
    telling = [k for k, a in easy.items() if _n_numbers(a) > _SPARE_NUMBERS]
    few = sorted(telling, key=lambda k: len(found.answers[k].psi))[:_FEW]
    sample = found._replace(answers={k: found.answers[k] for k in few})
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
    with_first = Explanation(found.named, given | assumed, (*found.faults, first))
    if not (second := assumed and _one_more(with_first, tol)):
        return None
    # Where the second fault only takes back the first, nothing is explained.
    wrong = [k for k in assumed if given[k].error > tol]
    fit = [k for k in wrong if k in second.answers and _fits(given[k], second.answers[k], tol)]
    named = found.named | {k: (first.name, *second.named.get(k, ())) for k in fit}
    return second._replace(named=named) if fit and 2 * len(fit) >= len(wrong) else None


def _nearest(forms: Iterable[Answer | None]) -> Answer:
    return min(filter(None, forms), key=lambda answer: answer.error)


def _evenly(answers: list[Answer]) -> list[Answer]:
    """At most `_MOST_EXAMINED` of them, evenly spaced.

    The neighbours of a large problem may take seconds to solve, so only a few of those are kept.
    """
    small = [a for a in answers if len(a.psi) <= SMALL]
    large = [a for a in answers if len(a.psi) > SMALL and not a.problem.is_ill_conditioned]
    answers = small + sorted(large, key=lambda a: len(a.psi))[:_FEW]
    return answers[:: len(answers) // _MOST_EXAMINED + 1]


def _best_fault(answers: Mapping[int, Answer], named: set[str], tol: float) -> Fault | None:
    """One answer can fit a fault by chance. So a fault must fit at least half of the wrong answers
    in which it would show, and none of the right answers may speak against it."""
    wrong = dict(enumerate(_evenly([a for a in answers.values() if a.error > tol])))
    right = _evenly([a for a in answers.values() if a.error <= tol and len(a.psi) <= SMALL])
    best, most = None, 0
    for fault in (*FAULTS, *fitted_faults(wrong.values())):
        if fault.name in named:
            continue
        if best and fault.n_fitted > best.n_fitted:
            break
        forms = {k: list(filter(None, fault.undo(answer))) for k, answer in wrong.items()}
        fits = [a for k, a in wrong.items() if any(_fits(a, form, tol) for form in forms[k])]
        if fault.n_fitted > 1:
            # Several numbers come close to most things, and mimic the way that rounding grows.
            exact = (a for k, a in wrong.items() if any(form.error <= tol for form in forms[k]))
            fits = [a for a in exact if a.error > single_precision_error(a)]
        if not any(np.triu(answer.psi, 1).any() for answer in fits):
            continue  # any large weights give an empty graph
        if fault.n_fitted:
            spare = sum(max(_n_numbers(answer) - fault.n_fitted, 0) for answer in fits)
            shown = len(wrong) if spare >= _SPARE_NUMBERS else np.inf
        else:
            shown = sum(any(abs(f.error - wrong[k].error) > tol for f in forms[k]) for k in wrong)
        enough = len(fits) > most and len(fits) >= shown / 2
        if enough and (fault.n_fitted > 1 or not any(_refutes(a, fault, tol) for a in right)):
            best, most = fault, len(fits)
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
