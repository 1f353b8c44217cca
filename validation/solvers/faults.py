"""Solvers with planted faults, and correct ones, for `mutation` to give to the verifier."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

import gnc_cvx as gnc
from gnc_cvx.verify import diagnosis
from gnc_cvx.verify import faults as named

from .classical import proximal_gradient
from .plain import Plain
from .shortcuts import (
    along,
    among,
    basic_strong_set,
    conic,
    gradient,
    never_positive,
    positive,
    reweighted,
    scad,
    solve,
    strong_rule,
    working_set,
)
from .splitting import Iterate, Matrix, admm, semidefinite_part, soft_threshold

EARLY, STATE = {diagnosis.EARLY}, {diagnosis.STATE}


class Solver:
    """With the names of causes that would be true of it, and its options for `verify_solver`."""

    def __init__(self, function: Callable[..., Any], *causes: str, **options: Any) -> None:
        self.function, self.causes, self.options = function, set(causes), options


# The faults that `Plain` knows, and the names of causes that would be true of each.
IN_PLAIN: dict[str, set[str]] = {
    "each edge counted once": {named.HALVED},
    "each edge counted four times": {named.DOUBLED},
    "weights times 0.9": {named.SCALED},
    "C with divisor n − 1": {named.C_SCALED},
    "answer times n / (n − 1)": {named.RESULT_SCALED},
    "diagonal penalised": {named.DIAGONAL},
    "diagonal weights ignored": {named.DIAGONAL_IGNORED},
    "largest weight used everywhere": {named.ONE_NUMBER},
    "covariance returned": {named.COVARIANCE},
    "weight 0 read as the default": set(),
    "infinity read as 0": set(),
    "infinity capped at 0.5": set(),
    "weights rounded to two decimals": set(),
    "weights not rescaled with C": set(),
    "answer not scaled back": set(),
    "a ridge added to C": {named.RIDGE},
    "C projected to be semidefinite": set(),
    "signs of C dropped": set(),
    "C in half precision": set(),
    "edges only where |C| > L": set(),
    "components found at twice the weight": set(),
    "entry needs a margin": set(),
    "remainder past vectors of 8 forgotten": set(),
    "remainder past tiles of 32 forgotten": set(),
    "remainder past tiles of 128 forgotten": set(),
    "last full tile of 64 forgotten": set(),
    "last variable skipped": set(),
    "adjacency in one 64-bit word": set(),
    "indices in one byte": set(),
    "flat indices in 16 signed bits": set(),
    "a buffer of 100 overflows": set(),
    "only 32 neighbours": set(),
    "only 128 neighbours": set(),
    "room for 2,048 edges": set(),
    "one triangle returned": set(),
    "signs of partial correlations": set(),
    "entries under 0.001 set to zero": set(),
    "printed to three decimals": set(),
    "variables left sorted by degree": set(),
    "weights kept while C is unchanged": STATE,
    "C kept while its shape is unchanged": STATE,
    "support kept while the shape is unchanged": STATE,
    "three steps": EARLY,
    "six steps": EARLY,
    "two inner passes": EARLY,
    "a loose tolerance": EARLY,
    "tolerance in the units of C": EARLY,
}


def elastic_net(V: Matrix, L: Matrix, rho: float) -> Matrix:
    return soft_threshold(V, L, rho) / (1 + 0.01 / rho)


def in_single_precision(C: Matrix, L: Matrix) -> Matrix:
    C, L = C.astype(np.float32), L.astype(np.float32)
    return admm(C, L, stop=lambda now: max(now.primal, now.dual) < 1e-5, steps=2000)


def small_on_average(now: Iterate) -> bool:
    return max(np.abs(now.S - now.before).mean(), np.abs(now.X - now.S).mean()) < 1e-8


def with_diagonal(L: Matrix) -> Matrix:
    return Plain("diagonal penalised").read_weights(L, L)


def unchecked_step(C: Matrix, L: Matrix, start: Matrix) -> Matrix:
    return among(C, L, (start != 0) | (gradient(C, start) >= 0.75 * L))


def in_one_buffer(C: Matrix, path: Matrix) -> list[Matrix]:
    psi = np.empty_like(C)
    for L in path:
        psi[:] = solve(C, L)
    return [psi] * len(path)


def hidden(C: Matrix, L: Matrix, M: Matrix, **options: Any) -> tuple[Matrix, Matrix]:
    return admm(C, L, M=M, **options)


def three_factors(V: Matrix) -> Matrix:
    values, Q = np.linalg.eigh(V)
    return semidefinite_part((Q[:, -3:] * values[-3:]) @ Q[:, -3:].T)


def clipped(C: Matrix, L: Matrix) -> Matrix:
    return np.where(np.eye(len(C)), psi := solve(C, L), np.minimum(psi, 0))


def only(cones: str) -> Callable[..., Matrix]:
    return lambda C, L, constraints: conic(C, L, [c for c in constraints if c[0] in cones.split()])


def clipped_at_50(C: Matrix, L: Matrix) -> Matrix:
    units = np.sqrt(np.outer(C.diagonal(), C.diagonal()))
    return np.clip(solve(C, L) * units, -50, 50) / units


def screened_by_mean_weight(C: Matrix, L: Matrix) -> Matrix:
    """A variable gets no edges if none of its |C_ij| exceeds its row's mean finite weight."""
    counted = np.isfinite(L) & ~np.eye(len(C), dtype=bool)
    units = np.sqrt(np.outer(C.diagonal(), C.diagonal()))
    mean = np.where(counted, L / units, 0).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
    kept = np.where(counted, np.abs(C) / units, 0).max(axis=1) > mean
    return among(C, L, np.outer(kept, kept))


def scad_on_the_diagonal_too(C: Matrix, alpha: float) -> Matrix:
    psi = np.linalg.inv(np.diag(C.diagonal()))
    for _ in range(1000):
        psi, before = solve(C, scad(np.abs(psi), alpha)), psi
        if np.abs(psi - before).max() < 1e-7:
            break
    return psi


def weights_shifted_by_one(C: Matrix, L: Matrix) -> Matrix:
    return solve(C, np.roll(L, (1, 1), (0, 1)))


def signs_taken_from_C(C: Matrix, L: Matrix) -> Matrix:
    """Each edge is given the sign that is opposite to its correlation's."""
    psi = solve(C, L)
    return np.where(np.eye(len(C)), psi, -np.sign(C) * np.abs(psi))


WARM, PATH, HIDDEN = {"kind": "warm"}, {"kind": "path"}, {"kind": "hidden"}
CONSTRAINED, NONCONVEX = {"kind": "constrained"}, {"kind": "nonconvex"}

# The rules and the problems were made with these in view.
KNOWN = {name: Solver(Plain(name), *causes) for name, causes in IN_PLAIN.items()} | {
    "strong rule from 1.25 times the weights, unchecked": Solver(partial(strong_rule, rounds=0)),
    "strong rule from 1.05 times, unchecked": Solver(partial(strong_rule, ratio=1.05, rounds=0)),
    "strong rule from the empty graph, unchecked": Solver(
        lambda C, L: among(C, L, basic_strong_set(C, L))
    ),
    "working set grown once": Solver(lambda C, L: working_set(C, L, abs(C) > L, rounds=1)),
    "working set grown three times": Solver(lambda C, L: working_set(C, L, abs(C) > L, rounds=3)),
    "KKT check with a margin of 5 %": Solver(
        lambda C, L: working_set(C, L, abs(C) > L, margin=1.05)
    ),
    "stops on the mean change": Solver(partial(admm, stop=small_on_average), *EARLY),
    "300 steps of ADMM": Solver(partial(admm, steps=300), *EARLY),
    "an elastic-net term": Solver(partial(admm, prox=elastic_net), named.ELASTIC_NET),
    "ADMM in single precision": Solver(in_single_precision, diagnosis.SINGLE),
    "each edge counted once, and a loose tolerance": Solver(
        lambda C, L: Plain("a loose tolerance")(C, L / 2), named.HALVED, named.SCALED, *EARLY
    ),
    "diagonal penalised, and adjacency in one word": Solver(
        lambda C, L: Plain("adjacency in one 64-bit word")(C, with_diagonal(L)), named.DIAGONAL
    ),
    "each edge counted four times, and divisor n − 1": Solver(
        lambda C, L: Plain("C with divisor n − 1")(C, 2 * L), named.DOUBLED, named.C_SCALED
    ),
    "entries clipped at 50": Solver(clipped_at_50),
    "a variable screened out by its row's mean weight": Solver(screened_by_mean_weight),
    "nonconvex: the diagonal penalised too": Solver(scad_on_the_diagonal_too, **NONCONVEX),
    "the weights' index off by one": Solver(weights_shifted_by_one),
    "each edge's sign taken from C": Solver(signs_taken_from_C),
    "twelve steps": Solver(Plain("twelve steps"), *EARLY),
    "warm: the start's zeros stay zero": Solver(
        lambda C, L, start: among(C, L, start != 0), **WARM
    ),
    "warm: strong rule from the start, unchecked": Solver(unchecked_step, **WARM),
    "path: every answer in one buffer": Solver(in_one_buffer, **PATH),
    "hidden: its weight halved": Solver(
        lambda C, L, M: hidden(C, L, M / 2), named.HIDDEN_HALVED, **HIDDEN
    ),
    "hidden: at most three factors": Solver(partial(hidden, project=three_factors), **HIDDEN),
    "constrained: signs clipped afterwards": Solver(clipped, constraints=positive),
    "nonconvex: three stages": Solver(partial(reweighted, stages=3), *EARLY, **NONCONVEX),
    "hidden: S − H returned as S": Solver(
        lambda C, L, M: (np.subtract(*hidden(C, L, M)), 0 * C), **HIDDEN
    ),
    "hidden: its weight taken as a number": Solver(
        lambda C, L, M: hidden(C, L, M.max() * np.eye(len(C))), **HIDDEN
    ),
    "constrained: constraints ignored": Solver(only(""), named.UNCONSTRAINED, **CONSTRAINED),
    "constrained: equalities ignored": Solver(only("nonnegative semidefinite"), **CONSTRAINED),
    "constrained: only the first constraint": Solver(
        lambda C, L, constraints: conic(C, L, constraints[:1]), **CONSTRAINED
    ),
    "nonconvex: gamma 3.7": Solver(
        partial(reweighted, derivative=partial(scad, gamma=3.7)),
        "it used the SCAD penalty with gamma 3.7",
        **NONCONVEX,
    ),
}


def in_reverse(C: Matrix, L: Matrix) -> Matrix:
    return solve(C[::-1, ::-1].copy(), L[::-1, ::-1].copy())[::-1, ::-1]


def slow(C: Matrix, L: Matrix) -> Matrix:
    time.sleep(600 * (len(C) > 40))
    return solve(C, L)


class SlowStarter:
    """It takes longer than the time limit to get ready, and again for its first large problem."""

    def __init__(self) -> None:
        self.ready: set[bool] = set()

    def __call__(self, C: Matrix, L: Matrix) -> Matrix:
        time.sleep(12 * ((len(C) > 20) not in self.ready))
        self.ready.add(len(C) > 20)
        return solve(C, L)


def noisy(C: Matrix, L: Matrix) -> Matrix:
    psi = solve(C, L)
    units = np.sqrt(np.outer(psi.diagonal(), psi.diagonal()))
    return psi + 1e-6 * units * np.random.default_rng().standard_normal(C.shape)


def single(C: Matrix, L: Matrix) -> Matrix:
    return solve(*(M.astype(np.float32).astype(float) for M in (C, L))).astype(np.float32)


def ours(C: Matrix, L: Matrix, **options: Any) -> Matrix:
    return gnc.solve_stage(C, L, **options).solution


CORRECT = {
    "the plain solver": Solver(solve),
    "ADMM": Solver(admm),
    "proximal gradient, stopped at a KKT residual of 9e-7": Solver(
        partial(proximal_gradient, tol=9e-7)
    ),
    "ADMM's dense iterate, with no exact zeros": Solver(partial(admm, sparse=False)),
    "inputs and answer in single precision": Solver(single),
    "random asymmetric noise of 1e-6": Solver(noisy),
    "the variables in reverse": Solver(in_reverse),
    "infinity as 1e10": Solver(lambda C, L: solve(C, np.minimum(L, 1e10))),
    "a sparse matrix returned": Solver(lambda C, L: csc_matrix(solve(C, L))),
    "too slow past d = 40": Solver(slow),
    "slow to start": Solver(SlowStarter()),
    "the strong rule, checked": Solver(strong_rule),
    "gnc_cvx": Solver(ours),
    "gnc_cvx's oracle, up to d = 33": Solver(
        lambda C, L: ours(C, L, solver="scs") if len(C) <= 33 else slow(C[[0] * 41], L)
    ),
    "ADMM from a start": Solver(admm, **WARM),
    "a working set from a start": Solver(lambda C, L, start: working_set(C, L, start != 0), **WARM),
    "ADMM along a path": Solver(along, **PATH),
    "ADMM with hidden factors": Solver(hidden, **HIDDEN),
    "gnc_cvx with hidden factors": Solver(lambda C, L, M: ours(C, L, hidden_weight=M), **HIDDEN),
    "ADMM under constraints on signs": Solver(
        partial(admm, prox=never_positive), constraints=positive
    ),
    "CVXPY under any constraints": Solver(conic, **CONSTRAINED),
    "reweighting until it settles": Solver(reweighted, **NONCONVEX),
    "the same from the inverse of C": Solver(
        lambda C, alpha: reweighted(C, alpha, start=np.linalg.inv(C)), **NONCONVEX
    ),
}
