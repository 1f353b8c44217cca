"""The verifier, measured: does it catch each planted fault, name it rightly, and pass the rest?"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.verify import catalogue
from gnc_cvx.verify import diagnosis as named
from gnc_cvx.verify.problem import distance

from ..output import Run
from .plain import Plain

EARLY, STATE = {named.EARLY}, {named.STATE}

# Each fault, and the names of causes that would be true of it.
FAULTS: dict[str, set[str]] = {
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
    "a ridge added to C": set(),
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


def admm(C: np.ndarray, L: np.ndarray, sparse: bool = True) -> np.ndarray:
    units = np.outer(*[(C.diagonal() + L.diagonal()) ** -0.5] * 2)
    C, L, Z, U, rho = C * units, L * units, np.eye(len(C)), np.zeros(C.shape), 1.0
    for k in range(20_000):
        values, Q = np.linalg.eigh(rho * (Z - U) - C)
        X = (Q * (values + np.sqrt(values**2 + 4 * rho)) / (2 * rho)) @ Q.T
        Z, before = np.sign(X + U) * np.maximum(np.abs(X + U) - L / rho, 0), Z
        U += X - Z
        primal, dual = np.abs(X - Z).max() / X.max(), rho * np.abs(Z - before).max()
        if max(primal, dual) < 1e-8:
            break
        if k % 10 == 0 and max(primal, dual) > 5 * min(primal, dual):
            factor = 2.0 if primal > dual else 0.5
            rho, U = rho * factor, U / factor
    return (Z if sparse else X) * units


def fast(C: np.ndarray, L: np.ndarray, **options: Any) -> np.ndarray:
    return gnc.solve_stage(C, L, **options).solution


def in_reverse(C: np.ndarray, L: np.ndarray) -> np.ndarray:
    return Plain()(C[::-1, ::-1].copy(), L[::-1, ::-1].copy())[::-1, ::-1]


def slow(C: np.ndarray, L: np.ndarray) -> np.ndarray:
    time.sleep(600 * (len(C) > 40))
    return Plain()(C, L)


def noisy(C: np.ndarray, L: np.ndarray) -> np.ndarray:
    psi = Plain()(C, L)
    units = np.sqrt(np.outer(psi.diagonal(), psi.diagonal()))
    return psi + 1e-6 * units * np.random.default_rng().standard_normal(C.shape)


def single(C: np.ndarray, L: np.ndarray) -> np.ndarray:
    return Plain()(*(M.astype(np.float32).astype(float) for M in (C, L))).astype(np.float32)


def as_sparse(C: np.ndarray, L: np.ndarray) -> Any:
    from scipy.sparse import csc_matrix

    return csc_matrix(Plain()(C, L))


CORRECT: dict[str, Callable[..., Any]] = {
    "the plain solver": Plain(),
    "ADMM": admm,
    "ADMM's dense iterate, with no exact zeros": lambda C, L: admm(C, L, sparse=False),
    "inputs and answer in single precision": single,
    "random asymmetric noise of 1e-6": noisy,
    "the variables in reverse": in_reverse,
    "infinity as 1e10": lambda C, L: Plain()(C, np.minimum(L, 1e10)),
    "a sparse matrix returned": as_sparse,
    "too slow past d = 40": slow,
    "gnc_cvx": fast,
    "gnc_cvx's oracle, up to d = 33": lambda C, L: (
        fast(C, L, solver="scs") if len(C) <= 33 else slow(C[[0] * 41], L)
    ),
}


def verdict(fault: str) -> dict[str, Any]:
    report = gnc.verify_solver(Plain(fault))
    classic = {problem.name for problem in catalogue()}
    wrong = named.CAUSES.intersection(report.diagnoses) - FAULTS[fault]
    return {
        "Fault": fault.replace("|", "\\|"),
        "Caught": "yes" if not report.passed else "NO",
        "By the 51": "yes" if any(r.failed and r.name in classic for r in report.rows) else "no",
        "Shrunk to d": "" if report.passed else len(report.smallest_failure.C),
        "What is said": "; ".join(report.diagnoses).replace("|", "\\|"),
        "Misnamed": bool(wrong),
    }


def passes(name: str) -> bool:
    return gnc.verify_solver(CORRECT[name], timeout=10).passed


def from_the_oracle(problem: gnc.verify.Problem) -> float:
    truth = gnc.solve_stage(problem.C, problem.weights, solver="scs").solution
    assert np.array_equal(truth != 0, problem.solution != 0), problem
    return distance(problem.solution, truth)


def main(run: Run) -> None:
    planted = [(p,) for p in catalogue(planted=True)[51:] if len(p.C) <= run.size(200, 8)]
    largest = max(run.map("Planted answers", from_the_oracle, planted))
    run.text(
        "planted-oracle",
        f"The oracle reaches {len(planted)} of the planted problems. It finds the same graph in "
        f"each, and the same entries to {largest:.0e}.",
    )
    faults, correct = list(FAULTS)[:: run.size(1, 24)], list(CORRECT)[:: run.size(1, 9)]
    rows = run.map("Faults", verdict, [(fault,) for fault in faults])
    passed = run.map("Correct solvers", passes, [(name,) for name in correct])
    caught, misnamed = sum(r["Caught"] == "yes" for r in rows), sum(r.pop("Misnamed") for r in rows)
    run.table("mutation", rows)
    run.text(
        "mutation-count",
        f"Of {len(rows)} faults, {caught} were caught and {misnamed} given a wrong name; the 51 "
        f"problems of `catalogue()` alone catch {sum(r['By the 51'] == 'yes' for r in rows)}. Of "
        f"{len(correct)} correct solvers, {sum(passed)} passed: {'; '.join(correct)}.",
    )
    if caught < len(rows) or misnamed or not all(passed):
        raise AssertionError(f"A target was missed: {dict(zip(correct, passed, strict=True))}")
