"""Is a wrong answer the right answer to a neighbouring problem?"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.entries import Stored
from ..base.errors import NoSolutionError
from ..base.matrices import Array, Weights
from ..certificate import certify
from ..solvers import SolverOptions, solve_by_components
from .problem import Problem, distance, make_problem, units

DIAGONAL = "the diagonal was penalised"
DIAGONAL_IGNORED = "the weights of the entries (i, i) were ignored"
HALVED = "the weights were halved"
DOUBLED = "the weights were doubled"
SCALED = "the weights were multiplied by a constant"
ONE_NUMBER = "the weight matrix was treated as one number"
COVARIANCE = "the covariance was returned in place of its inverse"
ASYMMETRIC = "the result is asymmetric"
INDEFINITE = "the result is not positive definite"
EARLY = "it is the right problem, stopped early"

# Where several neighbours fit equally well, the more common fault is named.
_NEIGHBOURS = (COVARIANCE, DIAGONAL, HALVED, DOUBLED, ONE_NUMBER, DIAGONAL_IGNORED, SCALED)


class _Evidence(NamedTuple):
    matches: set[str]  # faults that give this answer
    visible: set[str]  # faults that would have changed the answer to this problem


def diagnose(
    wrong: Sequence[tuple[Problem, Array]], truths: Sequence[Array], tol: float
) -> list[list[str]]:
    """The diagnoses of each wrong answer.

    One answer can fit a fault by chance, so a fault is named only if it fits at least half of
    the wrong answers in which it would show. The fault that explains most is named first.
    """
    found = [_evidence(*pair, truth, tol) for pair, truth in zip(wrong, truths, strict=True)]
    diagnoses: list[list[str]] = [[] for _ in wrong]
    for fault in sorted(
        _NEIGHBOURS, key=lambda f: (f == SCALED, -sum(f in e.matches for e in found))
    ):
        unexplained = [k for k, named in enumerate(diagnoses) if not named]
        fits = [k for k in unexplained if fault in found[k].matches]
        # Its factor is read off the answer, so SCALED fits any answer with one kind of edge.
        needed = 3 if fault == SCALED else 1
        if len(fits) >= max(needed, sum(fault in found[k].visible for k in unexplained) / 2):
            for k in fits:
                diagnoses[k] = [fault]
    named = {fault for faults in diagnoses for fault in faults}
    for k, (problem, answer) in enumerate(wrong):
        if not diagnoses[k]:
            diagnoses[k] = _symptoms(problem, answer, truths[k], tol)
            # A fault seen elsewhere accounts for a near miss better than stopping early does.
            if named & found[k].visible and EARLY in diagnoses[k]:
                diagnoses[k].remove(EARLY)
    return diagnoses


def diagnose_one(C: ArrayLike, weights: ArrayLike, answer: Array, tol: float) -> list[str]:
    """For a problem of any size, whose truth therefore comes from the fast solver, certified."""
    problem = make_problem("", "", C, weights)
    try:
        truth = _solve(problem.C, problem.weights)
    except NoSolutionError:
        return ["the problem has no solution"]
    if truth is None:
        return []
    if distance(answer, truth) <= tol:
        return ["it is close to the answer: round near-zeros to 0, write more digits, or raise tol"]
    return diagnose([(problem, answer)], [truth], tol)[0]


def _solve(C: Array, L: Array) -> Array | None:
    [stage] = solve_by_components(
        Stored(np.array(C)), Weights.of(len(L), L), SolverOptions(tol=1e-8), None
    )
    return stage.solution if stage.status == "optimal" else None


def _evidence(problem: Problem, answer: Array, truth: Array, tol: float) -> _Evidence:
    error, evidence = distance(answer, truth), _Evidence(set(), {SCALED})
    for fault, neighbour in _neighbours(problem, answer, truth):
        if distance(neighbour, truth) > tol:
            evidence.visible.add(fault)
            if distance(answer, neighbour) <= min(0.05 * error, max(tol, 5e-3)):
                evidence.matches.add(fault)
    return evidence


def _neighbours(problem: Problem, answer: Array, truth: Array) -> Iterator[tuple[str, Array]]:
    yield COVARIANCE, np.asarray(np.linalg.inv(truth), float)
    L = problem.weights
    diagonal = np.eye(len(L), dtype=bool)
    variants = [(HALVED, L / 2), (DOUBLED, L * 2), (DIAGONAL_IGNORED, np.where(diagonal, 0, L))]
    if (factor := _implied_factor(problem, answer)) > 0:
        variants.append((SCALED, L * factor))
    if (off := L[~diagonal & np.isfinite(L)]).size:
        numbers = off.max(), off.mean(), np.median(off), off.min(), L.mean(), L[0, 1]
        for number in sorted({round(float(x), 12) for x in numbers}):
            if number < np.inf:
                variants.append((DIAGONAL, np.where(diagonal, number, L)))
            if problem.alpha is None or number == round(L.mean(), 12):
                variants.append((ONE_NUMBER, np.where(diagonal, 0, number)))
    for fault, weights in variants:
        with contextlib.suppress(NoSolutionError):
            if (neighbour := _solve(problem.C, weights)) is not None:
                yield fault, neighbour


def _implied_factor(problem: Problem, answer: Array) -> float:
    """On an edge of an exact answer |C − Ψ⁻¹| equals the weight, which shows the one used."""
    L = problem.weights
    sizes = np.where((L > 0) & np.isfinite(L), np.abs(answer), 0.0)
    edge = np.unravel_index(sizes.argmax(), L.shape)
    return float(abs(problem.C - np.linalg.pinv(answer))[edge] / L[edge]) if sizes.any() else 0.0


def _symptoms(problem: Problem, answer: Array, truth: Array, tol: float) -> list[str]:
    error = distance(answer, truth)
    asymmetry = float((np.abs(answer - answer.T) / units(truth)).max())
    symptoms = [ASYMMETRIC] if asymmetry > tol else []
    if symptoms and asymmetry >= 0.9 * error:
        return symptoms
    symmetric = (answer + answer.T) / 2
    if np.linalg.eigvalsh(symmetric)[0] <= 0:
        return [*symptoms, INDEFINITE]
    # Stopping early cannot be proved. It looks like most of the way from the usual start.
    C, L = problem.C, problem.weights
    start = np.diag(1 / (C.diagonal() + L.diagonal()))
    first, now, least = (certify(C, L, psi).objective for psi in (start, symmetric, truth))
    return [*symptoms, EARLY] if error < 0.02 or now - least < 0.2 * (first - least) else symptoms
