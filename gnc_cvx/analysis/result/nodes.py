"""What the graph says about each variable."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gnc_cvx.core.linalg.inverse import invert
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric

from .data import FitData
from .temporal import LEVEL

MEASURES = ("strength", "expected_influence", "predictability")

# Louvain's method is greedy, so a small graph gets the best of several runs.
_RUNS, _SMALL = 10, 2000


def node_table(fit: FitData, community: np.ndarray | None = None) -> pd.DataFrame:
    columns, partial = dict(zip(MEASURES, measures(fit), strict=True)), fit.final.partial
    table = pd.DataFrame(columns, pd.Index(fit.names, name="name"))
    if community is None:
        community = communities(partial, fit.options["random_state"])
    table["community"] = community
    if fit.stability is not None and (interval := fit.stability.node_interval) is not None:
        for k, name in enumerate(MEASURES):
            table[f"{name}_lower"], table[f"{name}_upper"] = interval[:, k]
    bridges = partial.where(community[partial.rows] != community[partial.cols])
    table["bridge_strength"], table["bridge_expected_influence"] = _sums_at_nodes(bridges)
    if (effects := fit.temporal) is not None:
        arrows = effects[(effects.q_value <= LEVEL) & (effects.source != effects.target)]
        for name, end in (("in_strength", arrows.target), ("out_strength", arrows.source)):
            table[name] = arrows.estimate.abs().groupby(end).sum().reindex(table.index).fillna(0.0)
    return table


def _sums_at_nodes(edges: SparseSymmetric) -> tuple[Array, Array]:
    """Of the sizes of each variable's edges, and of their signed values."""
    d, ends = len(edges.diagonal), np.append(edges.rows, edges.cols)
    values = np.tile(edges.values, 2)
    return np.bincount(ends, np.abs(values), d).astype(float), np.bincount(ends, values, d).astype(
        float
    )


def measures(fit: FitData) -> Array:
    """A row for each of `MEASURES`."""
    psi, (strength, influence) = fit.final.psi, _sums_at_nodes(fit.final.partial)
    inverse = None if fit.final_model.unit_variances else invert(psi)
    variances = 1.0 if inverse is None else inverse.dense().diagonal()
    explained = np.maximum(1 - 1 / (psi.diagonal * variances), 0) * (strength > 0)
    return np.array([strength, influence, explained])


def communities(partial: SparseSymmetric, seed: int | None) -> Indices:
    """Numbered from 0, the largest first, by the sizes of the edges whatever their signs."""
    import networkx as nx

    graph = nx.empty_graph(len(partial.diagonal))
    order = np.argsort(partial.flat_indices())
    edges = (part[order].tolist() for part in (partial.rows, partial.cols, np.abs(partial.values)))
    graph.add_weighted_edges_from(zip(*edges, strict=True))
    if not len(order):
        return np.arange(len(graph))
    runs = range(_RUNS if len(order) <= _SMALL else 1)
    found = (nx.community.louvain_communities(graph, seed=(seed or 0) + k) for k in runs)
    best = max(found, key=lambda parts: round(nx.community.modularity(graph, parts), 9))
    community = np.empty(len(graph), np.int64)
    for k, members in enumerate(sorted(best, key=lambda part: (-len(part), min(part)))):
        community[list(members)] = k
    return community
