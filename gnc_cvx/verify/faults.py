"""The known faults. Each makes a solver answer a neighbouring problem, or misreport its answer."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.penalties import PENALTIES

from .answers import distance, units
from .nonconvex import NonconvexProblem
from .problem import Problem


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's Ψ, and what it should have been."""

    problem: Problem
    psi: Array
    truth: Array

    @cached_property
    def error(self) -> float:
        return distance(self.psi, self.truth)

    @cached_property
    def inverse(self) -> Array:
        return np.asarray(np.linalg.pinv(self.psi), float)

    def to(self, **fields: Any) -> Answer | None:
        """As an answer to the problem with these fields changed, if that has one."""
        if all(np.array_equal(getattr(self.problem, name), fields[name]) for name in fields):
            return self
        return _paired(self.problem.changed(**fields), self.psi)

    def read_as(self, psi: Array) -> Answer | None:
        return _paired(self.problem, psi)


def _paired(problem: Problem | None, psi: Array) -> Answer | None:
    if problem is None or not np.isfinite(psi).all() or (truth := problem.truth(psi)) is None:
        return None
    return Answer(problem, psi, truth)


class Fault(NamedTuple):
    """`undo` allows for the fault in each of its forms, the commonest first, and gives None where
    it cannot."""

    name: str
    undo: Callable[[Answer], Iterable[Answer | None]]
    n_fitted: int = 0  # the numbers that it reads off the answer


DIAGONAL = "the diagonal was penalised"
DIAGONAL_IGNORED = "the weights of the entries (i, i) were ignored"
HALVED = "the weights were halved"
DOUBLED = "the weights were doubled"
IGNORED = "the weights were ignored"
SCALED = "the weights were multiplied by a constant"
C_SCALED = "C was multiplied by a constant, as by a mix-up of n and n − 1"
RESULT_SCALED = "the result was multiplied by a constant"
RIDGE = "a constant was added to the diagonal of C"
ELASTIC_NET = "the penalty has a squared term too, as in the elastic net"
ONE_NUMBER = "the weight matrix was treated as one number"
COVARIANCE = "the covariance was returned in place of its inverse"
UNCONSTRAINED = "the constraints were ignored"
NO_FACTORS = "the low-rank part was left at zero"
HIDDEN_HALVED = "the hidden weight was halved"
HIDDEN_DOUBLED = "the hidden weight was doubled"


def _off_diagonal(answer: Answer) -> Array:
    return 1 - np.eye(len(answer.psi))


def _summaries(L: Array) -> list[float]:
    """The numbers that a solver might take for the whole matrix."""
    if not (off := L[~np.eye(len(L), dtype=bool) & np.isfinite(L)]).size:
        return []
    finite = L[np.isfinite(L)]
    numbers = off.max(), finite.max(), off.mean(), np.median(off), off.min(), L.mean(), L[0, 1]
    return list(dict.fromkeys(float(f"{x:.12g}") for x in numbers))


def _diagonal(answer: Answer) -> Iterator[Answer | None]:
    L = answer.problem.weights
    for number in filter(np.isfinite, _summaries(L)):
        yield answer.to(weights=np.where(_off_diagonal(answer), L, number))
        if L.diagonal().any():
            yield answer.to(weights=L + number * np.eye(len(L)))


def _one_number(answer: Answer) -> Iterator[Answer | None]:
    for number in _summaries(answer.problem.weights):
        yield answer.to(weights=np.where(_off_diagonal(answer), number, 0.0))


def _times(field: str, factor: float) -> Callable[[Answer], Iterator[Answer | None]]:
    def undo(answer: Answer) -> Iterator[Answer | None]:
        if (matrix := getattr(answer.problem, field)) is not None:
            yield answer.to(**{field: factor * matrix})

    return undo


def _weights_times(factor: float) -> Callable[[Answer], Iterator[Answer | None]]:
    """All of them, or only the edges', as when each is counted once and not twice."""

    def undo(answer: Answer) -> Iterator[Answer | None]:
        L = answer.problem.weights
        scaled = np.multiply(factor, L, out=L.copy(), where=np.isfinite(L))
        yield answer.to(weights=scaled)
        if L.diagonal().any():
            yield answer.to(weights=np.where(_off_diagonal(answer), scaled, L))

    return undo


def _weight_factor(answer: Answer) -> float:
    """On an edge of an exact answer |C − Ψ⁻¹| equals the weight, which shows the one used."""
    C, L = answer.problem.C, answer.problem.weights
    sizes = np.where((L > 0) & np.isfinite(L), np.abs(answer.psi), 0.0) / units(answer.truth)
    edge = np.unravel_index(sizes.argmax(), L.shape)
    return abs(C - answer.inverse)[edge] / L[edge] if sizes.any() else np.nan


def _implied_variances(answer: Answer) -> Array:
    return answer.inverse.diagonal() - answer.problem.weights.diagonal()


def _with_a_constant(answers: Collection[Answer]) -> Iterator[Fault]:
    """A solver has one constant for all its answers, so each is the median of what they imply."""

    def median(estimate: Callable[[Answer], Any]) -> float:
        with np.errstate(all="ignore"):
            values = np.array([np.median(estimate(answer)) for answer in answers])
        return float(np.median(finite)) if (finite := values[np.isfinite(values)]).size else 0.0

    if (factor := median(_weight_factor)) > 0:
        yield Fault(SCALED, _weights_times(factor), 1)
    if 0.5 < (factor := median(lambda a: _implied_variances(a) / a.problem.C.diagonal())) < 2:
        yield Fault(C_SCALED, _times("C", factor), 1)
    if (size := median(lambda a: a.psi.diagonal() / a.truth.diagonal())) > 0:
        yield Fault(RESULT_SCALED, lambda a: [a.read_as(a.psi / size)], 1)
    if (ridge := median(lambda a: _implied_variances(a) - a.problem.C.diagonal())) > 0:
        yield Fault(RIDGE, lambda a: [a.to(C=a.problem.C + ridge * np.eye(len(a.psi)))], 1)


def _elastic_net(answer: Answer) -> Iterator[Answer | None]:
    """At the answer, a squared term acts as its gradient added to C, so a regression finds it."""
    C, L, psi = answer.problem.C, answer.problem.weights, (answer.psi + answer.psi.T) / 2
    off, finite, scale = _off_diagonal(answer), np.where(np.isinf(L), 0, L), units(answer.truth)
    terms = np.array([finite * np.sign(psi), psi * off, psi * finite * off, psi * (1 - off)])
    support, excess = np.abs(psi) > 1e-3 * scale, (answer.inverse - C) * scale
    factors = np.linalg.lstsq((terms * scale)[:, support].T, excess[support])[0]
    gradient = np.tensordot(factors[1:], terms[1:], 1)
    residual = np.abs(excess - terms[0] * scale)[support].max(initial=0)
    matters = np.abs(gradient * scale).max() > 0.1 * residual
    if matters and np.vdot(gradient, psi) > 0 and factors[0] >= 0:
        yield answer.to(C=C + gradient, weights=(factors[0] or 1.0) * L)


def _other_penalty(penalty: str, gamma: float | None) -> Fault:
    def undo(answer: Answer) -> Iterator[Answer | None]:
        if isinstance(answer.problem, NonconvexProblem):
            yield answer.to(penalty=penalty, gamma=gamma)

    shape = "" if gamma is None else f" with gamma {gamma:g}"
    return Fault(f"it used the {PENALTIES[penalty].title} penalty{shape}", undo)


# Where several fit equally well, the earlier is named, so the commonest come first.
FAULTS = (
    Fault(COVARIANCE, lambda answer: [answer.read_as(answer.inverse)]),
    Fault(DIAGONAL, _diagonal),
    Fault(HALVED, _weights_times(0.5)),
    Fault(DOUBLED, _weights_times(2)),
    Fault(IGNORED, _weights_times(0)),
    Fault(ONE_NUMBER, _one_number),
    Fault(
        DIAGONAL_IGNORED,
        lambda answer: [
            answer.to(weights=np.where(_off_diagonal(answer), answer.problem.weights, 0))
        ],
    ),
    Fault(UNCONSTRAINED, lambda answer: [answer.to(constraints=None)]),
    Fault(NO_FACTORS, lambda answer: [answer.to(hidden_weight=None)]),
    Fault(HIDDEN_HALVED, _times("hidden_weight", 0.5)),
    Fault(HIDDEN_DOUBLED, _times("hidden_weight", 2)),
    _other_penalty("l1", None),
    *(_other_penalty("scad", gamma) for gamma in (3.7, 2.1)),
    *(_other_penalty("mcp", gamma) for gamma in (3.0, 2.0)),
)


def fitted_faults(answers: Collection[Answer]) -> list[Fault]:
    """Those whose size is read off these wrong answers."""
    return [*_with_a_constant(answers), Fault(ELASTIC_NET, _elastic_net, 4)]


NAMES = (*(fault.name for fault in FAULTS), SCALED, C_SCALED, RESULT_SCALED, RIDGE, ELASTIC_NET)
