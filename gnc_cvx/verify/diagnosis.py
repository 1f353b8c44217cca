"""Is a wrong answer the right answer to a neighbouring problem?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import NoSolutionError
from ..linalg.entries import Stored
from ..linalg.matrices import Array, Weights
from ..solvers import Solver, certify, solve_once
from .problem import Problem, distance, make_problem, quick_answer, units

DIAGONAL = "the diagonal was penalised"
DIAGONAL_IGNORED = "the weights of the entries (i, i) were ignored"
HALVED = "the weights were halved"
DOUBLED = "the weights were doubled"
SCALED = "the weights were multiplied by a constant"
C_SCALED = "C was multiplied by a constant, as by a mix-up of n and n − 1"
RESULT_SCALED = "the result was multiplied by a constant"
ONE_NUMBER = "the weight matrix was treated as one number"
COVARIANCE = "the covariance was returned in place of its inverse"
ASYMMETRIC = "the result is asymmetric"
INDEFINITE = "the result is not positive definite"
EARLY = "it is the right problem, stopped early"
STATE = "its answer depends on earlier calls, or on chance"

# The factors of these are read off the answer, so they fit any answer that is simple enough.
_FITTED = (SCALED, C_SCALED, RESULT_SCALED)

# Where several neighbours fit equally well, the more common fault is named.
_NEIGHBOURS = (COVARIANCE, DIAGONAL, HALVED, DOUBLED, ONE_NUMBER, DIAGONAL_IGNORED, *_FITTED)

# These say why; the other diagnoses only describe.
CAUSES = frozenset((*_NEIGHBOURS, EARLY, STATE))

# The share of the wrong answers that must look unfinished, for any to be called so.
_MOST = 0.6

# An entry takes part in an error if it is this share of the largest.
_PART = 1e-3


class WrongAnswer(NamedTuple):
    problem: Problem
    answer: Array
    truth: Array


class _Evidence(NamedTuple):
    matches: set[str]  # faults that give this answer
    visible: set[str]  # faults that would have changed the answer to this problem


def diagnose(
    wrong: Sequence[WrongAnswer],
    tol: float,
    solved: Sequence[Problem] = (),
    may_be_early: bool = True,
) -> list[list[str]]:
    """The diagnoses of each wrong answer.

    One answer can fit a fault by chance, so a fault is named only if it fits at least half of
    the wrong answers in which it would show, and none of the `solved` problems would have shown
    it. The fault that explains most is named first.
    """
    found = [_evidence(*each, tol) for each in wrong]
    diagnoses: list[list[str]] = [[] for _ in wrong]
    for fault in sorted(
        _NEIGHBOURS, key=lambda f: (f in _FITTED, -sum(f in e.matches for e in found))
    ):
        unexplained = [k for k, named in enumerate(diagnoses) if not named]
        fits = [k for k in unexplained if fault in found[k].matches]
        needed = 3 if fault in _FITTED else 1
        enough = len(fits) >= max(needed, sum(fault in found[k].visible for k in unexplained) / 2)
        if enough and not any(_would_show(fault, problem, tol) for problem in solved):
            for k in fits:
                diagnoses[k] = [fault]
    rest = [k for k, faults in enumerate(diagnoses) if not faults]
    for k in rest:
        diagnoses[k] = _symptoms(wrong[k].answer, wrong[k].truth, tol)
    # A fault seen elsewhere accounts for a near miss better than stopping early does.
    if may_be_early and len(rest) == len(wrong):
        early = [k for k in rest if _looks_unfinished(*wrong[k])]
        for k in early if len(early) >= _MOST * len(rest) else ():
            diagnoses[k] = diagnoses[k] or [EARLY]
    return diagnoses


def diagnose_one(C: ArrayLike, weights: ArrayLike, answer: Array, tol: float) -> list[str]:
    """For a problem of any size, whose truth therefore comes from the fast solver, certified."""
    problem = make_problem("", "", C, weights)
    try:
        L = Weights.of(len(answer), problem.weights)
        stage = solve_once(Solver(tol=1e-8), Stored(np.array(problem.C)), L)
    except NoSolutionError:
        return ["the problem has no solution"]
    if stage.status != "optimal":
        return []
    if distance(answer, truth := stage.solution) <= tol:
        return ["it is close to the answer: round near-zeros to 0, write more digits, or raise tol"]
    return diagnose([WrongAnswer(problem, answer, truth)], tol)[0]


def _evidence(problem: Problem, answer: Array, truth: Array, tol: float) -> _Evidence:
    error, evidence = distance(answer, truth), _Evidence(set(), set(_FITTED))
    for fault, neighbour in _neighbours(problem, answer, truth):
        if distance(neighbour, truth) > tol:
            evidence.visible.add(fault)
            if distance(answer, neighbour) <= min(0.05 * error, max(tol, 5e-3)):
                evidence.matches.add(fault)
    return evidence


def _would_show(fault: str, problem: Problem, tol: float) -> bool:
    """In whichever of its forms."""
    truth = np.asarray(problem.solution)
    answers = (quick_answer(problem.C, L) for name, L in _variants(problem) if name == fault)
    distances = [distance(answer, truth) for answer in answers if answer is not None]
    return bool(distances) and min(distances) > 10 * tol


def _neighbours(problem: Problem, answer: Array, truth: Array) -> Iterator[tuple[str, Array]]:
    C, L = problem.C, problem.weights
    yield COVARIANCE, np.asarray(np.linalg.inv(truth), float)
    with np.errstate(all="ignore"):
        size = np.median(answer.diagonal() / truth.diagonal())
        variances = np.linalg.pinv(answer).diagonal() - L.diagonal()
        stretch = np.median(variances / C.diagonal())
    if size > 0:
        yield RESULT_SCALED, truth * size
    if 0.5 < stretch < 2 and (neighbour := quick_answer(C * stretch, L)) is not None:
        yield C_SCALED, neighbour
    variants = _variants(problem)
    if (factor := _implied_factor(problem, answer)) > 0:
        variants.append((SCALED, L * factor))
    for fault, weights in variants:
        if np.array_equal(weights, L):  # its answer is `truth`
            continue
        if (neighbour := quick_answer(C, weights)) is not None:
            yield fault, neighbour


def _variants(problem: Problem) -> list[tuple[str, Array]]:
    """The weights that each fault might use."""
    L = problem.weights
    diagonal = np.eye(len(L), dtype=bool)
    variants = [(HALVED, L / 2), (DOUBLED, L * 2), (DIAGONAL_IGNORED, np.where(diagonal, 0, L))]
    if (off := L[~diagonal & np.isfinite(L)]).size:
        numbers = off.max(), off.mean(), np.median(off), off.min(), L.mean(), L[0, 1]
        for number in sorted({float(f"{x:.12g}") for x in numbers}):
            if number < np.inf:
                variants.append((DIAGONAL, np.where(diagonal, number, L)))
            variants.append((ONE_NUMBER, np.where(diagonal, 0, number)))
    return variants


def _implied_factor(problem: Problem, answer: Array) -> float:
    """On an edge of an exact answer |C − Ψ⁻¹| equals the weight, which shows the one used."""
    L = problem.weights
    sizes = np.where((L > 0) & np.isfinite(L), np.abs(answer), 0.0)
    edge = np.unravel_index(sizes.argmax(), L.shape)
    return float(abs(problem.C - np.linalg.pinv(answer))[edge] / L[edge]) if sizes.any() else 0.0


def _symptoms(answer: Array, truth: Array, tol: float) -> list[str]:
    error = distance(answer, truth)
    asymmetry = float((np.abs(answer - answer.T) / units(truth)).max())
    symptoms = [ASYMMETRIC] if asymmetry > tol else []
    if symptoms and asymmetry >= 0.9 * error:
        return symptoms
    return [*symptoms, INDEFINITE] if np.linalg.eigvalsh(answer + answer.T)[0] <= 0 else symptoms


def _looks_unfinished(problem: Problem, answer: Array, truth: Array) -> bool:
    """Tells an iteration that stopped early from a fault.

    A fault mostly solves another problem exactly, so its residual sits on a few pairs; or it spoils
    a right answer, so its error does, or lies on a grid. Only an unfinished iterate is a little
    wrong everywhere in both senses.
    """
    C, L, psi = problem.C, problem.weights, (answer + answer.T) / 2
    if np.linalg.eigvalsh(psi)[0] <= 0 or _on_a_grid(answer):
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
    # It must also have come most of the way from the usual start.
    start = np.diag(1 / (C.diagonal() + L.diagonal()))
    first, now, least = (certify(C, L, matrix).objective for matrix in (start, psi, truth))
    return distance(answer, truth) < 0.02 or now - least < 0.2 * (first - least)


def _on_a_grid(answer: Array) -> bool:
    """As a matrix is that was printed with few digits, or held in half precision."""
    entries = answer[answer != 0]
    figures = entries / 10 ** np.floor(np.log10(np.abs(entries)))
    with np.errstate(over="ignore"):
        half = entries.astype(np.float16)
    pairs = (entries, entries.round(4)), (figures, figures.round(3)), (entries, half)
    return any(np.allclose(exact, rounded, rtol=1e-7, atol=0) for exact, rounded in pairs)
