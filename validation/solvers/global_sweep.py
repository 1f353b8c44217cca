"""`global_minimum` on random problems, against answers that share no code with its search."""

from __future__ import annotations

import warnings
from collections import Counter
from typing import Any

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.base.deadline import NEVER
from gnc_cvx.core.exact.search import Incumbent, Search
from gnc_cvx.core.nonconvex import Objective, checked_objective
from gnc_cvx.core.penalties import PENALTIES

from ..output import Run
from ..statistics.enumeration import losses

ALL_GRAPHS, ORACLE, STARTS = "All graphs", "The oracle's search", "100 random starts"

# Two evaluations of F may differ by this much times the trace of Ψ, through rounding alone.
_ROUNDING = 1e-13


def correlations(d: int, random: np.random.Generator) -> np.ndarray:
    """A sample's: of a sparse graph, of one factor, or with a column that is nearly a total."""
    n = d + 1 + int(np.exp(random.uniform(0, 6)))
    kind = random.integers(4)
    X = gnc.simulate.graph("random", d, probability=0.4, random_state=int(random.integers(2**31)))
    X = np.array(X.sample(n, random_state=int(random.integers(2**31))))
    if kind == 1:
        loadings = 10 ** random.uniform(-0.5, 1.5) * random.normal(size=d)
        X += np.outer(random.normal(size=n), loadings)
    elif kind == 2:
        parts = random.normal(size=d - 1) * (random.random(d - 1) < 0.7)
        X[:, -1] = X[:, :-1] @ parts + 10 ** random.uniform(-2.5, -0.5) * random.normal(size=n)
    return np.corrcoef(X, rowvar=False)


def problem(truth: str, seed: int) -> dict[str, Any]:
    """The arguments of `global_minimum`. A third have penalty factors, with 0 and ∞ among them."""
    random = np.random.default_rng(seed)
    d = int(random.integers(*{ALL_GRAPHS: (3, 7), ORACLE: (2, 5), STARTS: (5, 9)}[truth]))
    arguments: dict[str, Any] = {"C": correlations(d, random), "penalty": "l0"}
    arguments["alpha"] = 10 ** random.uniform(-2.5, -0.5)
    if truth != ALL_GRAPHS:
        name = arguments["penalty"] = list(PENALTIES)[seed % len(PENALTIES)]
        arguments["alpha"] = 10 ** random.uniform(-1.5, -0.2)
        if PENALTIES[name].gamma and random.random() < 0.5:
            arguments["gamma"] = PENALTIES[name].least_gamma + 10 ** random.uniform(-1, 0.7)
    if random.random() < 1 / 3:
        factor = random.choice([0, 0.3, 1, 1, 1, 3, np.inf], (d, d))
        arguments["penalty_factor"] = np.triu(factor, 1) + np.triu(factor, 1).T
    return arguments


def objective_of(arguments: dict[str, Any]) -> Objective:
    names = ("C", "alpha", "penalty", "gamma", "penalty_factor")
    return checked_objective(*map(arguments.get, names))[0]


def best_of_all_graphs(F: Objective, ceiling: float = np.inf) -> float:
    """The least F under ℓ0. No graph fits better than the complete one, so a graph is not fitted
    if its cost alone puts it above `ceiling`."""
    d = len(F.C)
    i, j = np.nonzero(np.triu(np.isfinite(F.factor), 1))
    chosen = (np.arange(2 ** len(i))[:, None] >> np.arange(len(i))) % 2 == 1
    costs = chosen @ (2 * F.derivative.alpha * F.factor[i, j])
    rivals = np.linalg.slogdet(F.C)[1] + d + costs <= ceiling
    graphs = np.zeros((rivals.sum(), d, d), bool)
    graphs[:, i, j] = graphs[:, j, i] = chosen[rivals]
    return float(d + (losses(F.C, graphs) + costs[rivals]).min(initial=np.inf))


def best_of_random_starts(arguments: dict[str, Any], seed: int, count: int = 100) -> float:
    """Each start has large entries on a random graph, so Algorithm 1 begins with those free."""
    options, random = dict(arguments), np.random.default_rng(seed)
    C, best = options.pop("C"), np.inf
    for _ in range(count):
        upper = np.triu(random.exponential(1, C.shape) * (random.random(C.shape) < random.random()))
        fit = gnc.fit_covariance(C, start=upper + upper.T, n_stages="converge", **options)
        best = min(best, fit.objective)
    return best


def bounds_on_the_way(F: Objective) -> list[float]:
    """The lower bound after each round, of a search with a poor incumbent and no polishing.

    A good first incumbent would hide a wrong cut, since the minimum would be known before it.
    """

    def as_it_is(psi: np.ndarray) -> Incumbent:
        return Incumbent(psi, F(psi))

    forbidden = np.isinf(F.factor)
    W = np.linalg.inv(gnc.solve_stage(F.C, np.where(forbidden, np.inf, 0.0)).solution)
    Z = np.where(forbidden, (W + W.T) / 2, F.C)
    search, bounds = Search(F, Z, as_it_is(np.eye(len(Z))), as_it_is, 1e-6), []
    while not search.is_finished and search.n_nodes < 200_000:
        search.run(NEVER, max_nodes=1.5 * search.n_nodes)
        bounds.append(search.lower_bound)
    return bounds


def trial(truth: str, seed: int) -> Counter:
    arguments = problem(truth, seed)
    F = objective_of(arguments)
    with warnings.catch_warnings(action="ignore"):
        found = gnc.global_minimum(**arguments, n_jobs=1)
        floor = -np.inf  # a proved lower bound from elsewhere
        if truth == ALL_GRAPHS:
            known = best_of_all_graphs(F, found.objective + 1e-3)
            floor = known - 1e-9
        elif truth == ORACLE:
            oracle = gnc.oracle.global_minimum(**arguments, max_seconds=20)
            known, floor = oracle.objective, oracle.lower_bound
        else:
            known = best_of_random_starts(arguments, seed)
        is_searched = F.derivative.penalty != "l1" and (np.isfinite(F.factor) * F.factor > 0).any()
        bounds = [found.lower_bound, *(bounds_on_the_way(F) if is_searched else [])]
    noise, is_proved = _ROUNDING * found.solution.trace(), found.status == "optimal"
    is_wrong = found.objective < floor - noise or (is_proved and found.objective > known + 1e-6)
    tally = {
        "Problems": 1,
        "Condition number over 10⁴": np.linalg.cond(F.C) > 1e4,
        "Proved": is_proved,
        "Wrong minima": is_wrong,
        "Lower bounds checked": len(bounds),
        "Above a known value": sum(b > min(known, found.objective) + noise for b in bounds),
    }
    return Counter({name: int(value) for name, value in tally.items()})


def main(run: Run) -> None:
    rows = []
    for truth, penalties, d, count in (
        (ALL_GRAPHS, "ℓ0", "3 to 6", run.size(400, 2)),
        (ORACLE, "The other six", "2 to 4", run.size(300, 2)),
        (STARTS, "The other six", "5 to 8", run.size(300, 1)),
    ):
        total: Counter = Counter()
        for each in run.map(truth, trial, [(truth, seed) for seed in range(count)]):
            total.update(each)
        counts = {name: f"{value:,}" for name, value in total.items()}
        rows.append({"Against": truth, "Penalties": penalties, "d": d, **counts})
    run.table("global-sweep", rows)
