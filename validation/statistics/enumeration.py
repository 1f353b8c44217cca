"""How often the search reaches the best of all graphs, where all of them can be tried."""

from __future__ import annotations

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.analysis.options import EBIC_GAMMA
from gnc_cvx.analysis.search.graphs import best_graph
from gnc_cvx.analysis.search.space import Space
from gnc_cvx.base.deadline import NEVER

from ..output import Run


def losses(C: np.ndarray, graphs: np.ndarray) -> np.ndarray:
    """The least <C, Ψ> − d − log det Ψ on each graph, which is −log det Ψ at the fit.

    It takes damped Newton steps that share nothing with our solvers.
    """
    i, j = np.triu_indices(len(C))
    free = graphs[:, i, j] | (i == j)
    psi, active = np.tile(np.eye(len(C)), (len(graphs), 1, 1)), np.arange(len(graphs))
    while len(active):
        W, used = np.linalg.inv(psi[active]), free[active]
        H = W[:, i[:, None], i] * W[:, j[:, None], j] + W[:, i[:, None], j] * W[:, j[:, None], i]
        H = np.where(used[:, :, None] & used[:, None], H, np.eye(len(i)))
        gradient = (C - W)[:, i, j] * used
        x = np.linalg.solve(H, gradient[..., None])[..., 0]
        decrement = np.sqrt(np.abs(2 * np.sum(x * gradient, axis=1)))
        step = np.zeros(W.shape)
        step[:, i, j] = x / (1 + decrement[:, None])
        psi[active] -= step + step.transpose(0, 2, 1)
        active = active[decrement > 1e-6]
    return np.sum(C * psi, axis=(1, 2)) - len(C) - np.linalg.slogdet(psi)[1]


def excess(d: int, n: int, seed: int) -> float:
    """The search's criterion less the least of any graph, in units of χ²."""
    model = gnc.simulate.graph("random", d, probability=0.5, random_state=seed)
    fit = gnc.fit(model.sample(n, random_state=seed), criterion="quick", search=True)
    space = Space.of(fit.moments, None)
    costs = best_graph(space, space.start(fit.stages[-1].partial), EBIC_GAMMA, NEVER).costs
    i, j = np.triu_indices(d, 1)
    cost = costs.of(i, j)
    chosen = (np.arange(2 ** len(cost))[:, None] >> np.arange(len(cost))) % 2 == 1
    graphs = np.zeros((len(chosen), d, d), bool)
    graphs[:, i, j] = graphs[:, j, i] = chosen
    found = (fit.final.psi.dense()[i, j] != 0) @ 2 ** np.arange(len(cost))
    score = losses(space.C.dense(), graphs[[found]])[0] + chosen[found] @ cost
    # No graph fits better than the complete one, so most lose on their cost alone.
    rivals = np.linalg.slogdet(space.C.dense())[1] + chosen @ cost <= score + 1e-6
    return float(
        n * (score - (losses(space.C.dense(), graphs[rivals]) + chosen[rivals] @ cost).min())
    )


def main(run: Run) -> None:
    rows = []
    for d, count in run.size([(4, 100), (5, 100), (6, 20)], [(4, 2)]):
        row = {"d": d, "Graphs": f"{2 ** (d * (d - 1) // 2):,}"}
        for n in (20, 100, 1000):
            tasks = [(d, n, 1000 + seed) for seed in range(count)]
            gaps = np.array(run.map(f"d = {d}, n = {n}", excess, tasks))
            worst = f" (worst {gaps.max():.1f})" if gaps.max() > 1e-4 else ""
            row[f"n = {n:,}"] = f"{np.sum(gaps <= 1e-4)} of {count}{worst}"
        rows.append(row)
    run.table("enumeration", rows)
