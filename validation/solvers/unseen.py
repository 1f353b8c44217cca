"""Faults that were written after the verifier's problems and rules, and did not shape them."""

from __future__ import annotations

from functools import partial

import numpy as np

from gnc_cvx.verify import diagnosis
from gnc_cvx.verify import faults as named

from .faults import CONSTRAINED, HIDDEN, NONCONVEX, PATH, WARM, Solver, hidden
from .shortcuts import along, among, conic, gradient, reweighted, solve, working_set
from .splitting import Iterate, Matrix, admm


def likeliest_neighbours(C: Matrix, L: Matrix) -> Matrix:
    """Each variable may join only its 20 strongest correlates, and nothing is checked."""
    strength = np.abs(C) / np.sqrt(np.outer(C.diagonal(), C.diagonal()))
    kept = (-strength).argsort(axis=1).argsort(axis=1) <= 20
    return among(C, L, kept | kept.T)


def stops_on_a_settled_graph(C: Matrix, L: Matrix) -> Matrix:
    unchanged = 0

    def settled(now: Iterate) -> bool:
        nonlocal unchanged
        unchanged = unchanged + 1 if np.array_equal(now.S != 0, now.before != 0) else 0
        return unchanged >= 100

    return admm(C, L, stop=settled)


def checks_the_strong_set_only(C: Matrix, L: Matrix) -> Matrix:
    """The second check, of the pairs outside the strong set, is forgotten."""
    psi = solve(C, 1.5 * L)
    strong = (gradient(C, psi) >= 0.5 * L) | (psi != 0) | np.eye(len(C), dtype=bool)
    return working_set(C, np.where(strong, L, np.inf), psi != 0)


def edges_never_leave(C: Matrix, L: Matrix, start: Matrix) -> Matrix:
    psi = solve(C, L)
    return np.where((psi == 0) & np.isfinite(L), 0.01 * start, psi)


def as_equalities(C: Matrix, L: Matrix, constraints: list) -> Matrix:
    """A single inequality, which has one row, is taken for an equality."""
    changed = [("zero" if b.size == 1 else cone, A, b) for cone, A, b in constraints]
    return conic(C, L, changed)


def scad_without_its_flat_start(t: Matrix, alpha: float) -> Matrix:
    return np.maximum(2.1 * alpha - t, 0) / 1.1


UNSEEN = {
    "only the 20 strongest correlates": Solver(likeliest_neighbours),
    "KKT checked only within the strong set": Solver(checks_the_strong_set_only),
    "stops once the graph has not changed for 100 steps": Solver(
        stops_on_a_settled_graph, diagnosis.EARLY
    ),
    "each edge counted four times, and a ridge of 0.01": Solver(
        lambda C, L: solve(C + 0.01 * np.eye(len(C)), 2 * L), named.DOUBLED, named.RIDGE
    ),
    "the answer times 1.02, and infinity read as 0": Solver(
        lambda C, L: 1.02 * solve(C, np.where(np.isinf(L), 0, L)), named.RESULT_SCALED
    ),
    "warm: edges of the start fade but never leave": Solver(edges_never_leave, **WARM),
    "path: 40 steps for each weight after the first": Solver(
        partial(along, step=partial(admm, steps=40)), diagnosis.EARLY, **PATH
    ),
    "hidden: H kept off the diagonal only": Solver(
        lambda C, L, M: tuple(np.array(P := hidden(C, L, M)) - np.diag(P[1].diagonal())), **HIDDEN
    ),
    "constrained: single inequalities taken for equalities": Solver(as_equalities, **CONSTRAINED),
    "nonconvex: SCAD's slope not capped at alpha": Solver(
        partial(reweighted, derivative=scad_without_its_flat_start), **NONCONVEX
    ),
}
