"""`learn_groups` beside separate fits, one pooled fit, and GGLasso's group graphical lasso."""

from __future__ import annotations

import contextlib
import io
from functools import partial

import numpy as np

import gnc_cvx as gnc

from ..output import Run, mean_and_error
from ..peers import in_child
from .studies import FIRST_SEED, quiet

CHANGED = 0.15  # the share of the common edges that a group drops, and replaces by its own

# The graph, the groups, each one's rows, the variables, and the share of the edges that is changed.
SETTINGS = [
    *((kind, 4, n, 50, CHANGED) for kind in ("band", "random") for n in (50, 100)),
    *((kind, 4, n, 50, 1.0) for kind, n in (("band", 50), ("random", 100))),
    ("band", 100, 40, 10, CHANGED),
]


def draw(
    kind: str, count: int, n: int, d: int, changed: float, seed: int
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each group's adjacency matrix, and its rows."""
    random, upper = np.random.default_rng(seed), np.triu_indices(d, 1)
    extra = {"probability": 3 / d} if kind == "random" else {}
    common = (
        np.asarray(gnc.simulate.graph(kind, d, random_state=seed, **extra).adjacency)[upper] > 0
    )
    graphs, tables = [], []
    for _ in range(count):
        edges, k = common.copy(), round(changed * common.sum())
        edges[random.choice(np.flatnonzero(common), k, replace=False)] = False
        edges[random.choice(np.flatnonzero(~common), k, replace=False)] = True
        A = np.zeros((d, d), bool)
        A[upper] = A.T[upper] = edges
        graphs.append(A)
        tables.append(gnc.simulate.from_adjacency(A).sample(n, random_state=random))
    return graphs, tables


def mean_f1(estimates: list[np.ndarray], graphs: list[np.ndarray]) -> float:
    found = [np.triu(np.abs(estimate) > 1e-8, 1) for estimate in estimates]
    each = [2 * np.sum(F & A) / (F.sum() + A.sum() / 2) for F, A in zip(found, graphs, strict=True)]
    return float(np.mean(each))


def ours(*setting: object) -> tuple[float, float, float]:
    graphs, tables = draw(*setting)
    X, by = np.vstack(tables), np.repeat(np.arange(len(tables)), len(tables[0]))
    fits = (
        [gnc.learn(table, hidden=0) for table in tables],
        [gnc.learn(X, hidden=0)] * len(tables),
        gnc.learn_groups(X, by, hidden=0).values(),
    )
    return tuple(mean_f1([fit.precision for fit in each], graphs) for each in fits)


def _group_lasso(tables: list[np.ndarray]) -> list[np.ndarray]:
    from gglasso.problem import glasso_problem

    C, sizes = np.array([np.corrcoef(X.T) for X in tables]), np.array([*map(len, tables)])
    with contextlib.redirect_stdout(io.StringIO()):
        problem = glasso_problem(C, sizes, reg="GGL")
        problem.model_selection()  # its own grid and extended BIC
    return list(problem.solution.precision_)


def gglasso(*setting: object) -> float:
    graphs, tables = draw(*setting)
    return mean_f1(in_child(partial(_group_lasso, tables), 600), graphs)


def main(run: Run) -> None:
    rows, seeds = [], range(FIRST_SEED, FIRST_SEED + run.size(20, 2))
    for setting in SETTINGS:
        kind, count, n, d, changed = setting
        tasks = [(ours, *setting, seed) for seed in seeds[: 5 if count > 4 else None]]
        results = np.array(run.map("Groups", quiet, tasks)).T
        row = {"Graph": kind, "Groups × rows × variables": f"{count} × {n} × {d}"}
        row["Edges changed"] = f"{changed:.0%}"
        row |= zip(
            ("Each alone", "Pooled", "`learn_groups`"), map(mean_and_error, results), strict=True
        )
        if count == 4 and changed < 1:
            tasks = [(*setting, seed) for seed in seeds[:3]]
            row["GGLasso"] = mean_and_error(run.map("GGLasso", gglasso, tasks))
        rows.append(row)
    run.table("borrowing", rows)
