"""Where the nodes of a network go."""

from __future__ import annotations

import networkx as nx
import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from gnc_cvx.core.linalg import matrices
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric

MOST_LABELS = 60  # the most nodes whose names fit

# An edge between two communities pulls with this share of its strength.
_ACROSS = 0.4


def find_positions(partial: SparseSymmetric, community: Indices) -> Array:
    """Each component is laid out alone, with area to match its size, and packed in rows."""
    graph, strength = nx.empty_graph(len(partial.diagonal)), np.abs(partial.values)
    for k in np.lexsort((partial.cols, partial.rows, -strength)):
        i, j = int(partial.rows[k]), int(partial.cols[k])
        graph.add_edge(i, j, weight=strength[k] * (1 if community[i] == community[j] else _ACROSS))
    components = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
    drawings = [_component_layout(graph.subgraph(n), n) * 1.5 * np.sqrt(len(n)) for n in components]
    margin = (1.8, 1.1) if len(graph) <= MOST_LABELS else (0.9, 0.9)  # room for the names
    boxes = np.array([np.ptp(drawing, axis=0) + margin for drawing in drawings])
    areas = boxes.prod(axis=1)
    width = boxes[:, 0].max()
    if areas[0] < 0.7 * areas.sum():
        width = max(width, 1.3 * np.sqrt(areas.sum()))
    xy = np.zeros((len(graph), 2))
    x = top = height = 0.0
    for nodes, drawing, box in zip(components, drawings, boxes, strict=True):
        if x + box[0] > width:
            x, top, height = 0.0, top - height, 0.0
        xy[nodes] = drawing - (drawing[:, 0].min(), drawing[:, 1].max()) + (x, top)
        x, height = x + box[0], max(height, box[1])
    return xy


def _component_layout(graph: nx.Graph, nodes: list[int]) -> Array:
    """Within a box of width 1, with its long axis level."""
    if len(nodes) <= 2:
        return np.array([[0.0, 0.0], [0.8, 0.0]])[: len(nodes)]
    if len(nodes) > matrices.LARGE:
        points = _landmark_layout(graph, nodes)
    elif len(nodes) > MOST_LABELS:
        steps = int(np.clip(3e7 / len(nodes) ** 2, 15, 150))
        found = nx.spring_layout(graph, seed=0, iterations=steps, k=0.5 / np.sqrt(len(nodes)))
        points = np.array([found[node] for node in nodes])
    else:
        points = _stress_layout(graph, nodes)
    points -= np.median(points, axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    if len(nodes) > MOST_LABELS:
        # Loosely tied nodes fly far out and would squeeze the rest, so even out the radii.
        radii = np.linalg.norm(points, axis=1)
        even = np.sqrt((radii.argsort().argsort() + 0.5) / len(nodes))
        points *= (even / np.maximum(radii, 1e-12))[:, None]
    points /= np.ptp(points, axis=0).max()
    if len(nodes) <= MOST_LABELS:
        if np.ptp(points[:, 1]) < 0.15:  # in a level row the names would run into each other
            points[np.argsort(points[:, 0])[::2], 1] += 0.7 / len(nodes)
        place = {node: k for k, node in enumerate(nodes)}
        strongest = sorted(graph.edges(data="weight"), key=lambda edge: -edge[2])[: 2 * len(nodes)]
        _clear_edges(points, np.array([(place[a], place[b]) for a, b, _ in strongest]))
    points = _push_apart(points) if len(nodes) <= matrices.LARGE else points
    return points / np.ptp(points, axis=0).max()


def _stress_layout(graph: nx.Graph, nodes: list[int]) -> Array:
    """Kamada and Kawai's layout from classical scaling, the weakest edges 4 times as long."""
    lengths = _adjacency(graph, nodes)
    lengths.data = np.clip(np.quantile(lengths.data, 0.8) / lengths.data, 1, 6) ** 0.8
    distances = dijkstra(lengths)
    start = _classical_scaling(distances)
    # On a line every node would stay on it.
    start += np.random.default_rng(0).normal(0, 0.02 * distances.mean(), start.shape)
    wanted = {i: dict(enumerate(row)) for i, row in enumerate(distances)}
    found = nx.kamada_kawai_layout(range(len(nodes)), wanted, dict(enumerate(start)))
    return np.array([found[k] for k in range(len(nodes))])


def _landmark_layout(graph: nx.Graph, nodes: list[int]) -> Array:
    """Classical scaling of the steps to a few nodes, since springs cost the square of the size."""
    landmarks = np.random.default_rng(0).permutation(len(nodes))[:30]
    steps = dijkstra(_adjacency(graph, nodes), indices=landmarks, unweighted=True)
    return _classical_scaling(steps.T)


def _adjacency(graph: nx.Graph, nodes: list[int]) -> csr_matrix:
    """Built again to narrow its indices, since SciPy 1.14 finds paths with 32-bit ones only."""
    wide = nx.to_scipy_sparse_array(graph, nodes)
    return csr_matrix((wide.data, wide.indices, wide.indptr), wide.shape)


def _classical_scaling(distances: Array) -> Array:
    squares = distances**2 - np.mean(distances**2, axis=0)
    vectors, values, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), False)
    return vectors[:, :2] * np.sqrt(values[:2] / 2)


def _clear_edges(points: Array, ends: np.ndarray) -> None:
    """Move each node off the edges that pass by it, since they would seem to end there."""
    gap = 0.17 / np.sqrt(len(points))
    for _ in range(60):
        start, along = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
        offset = points[:, None] - start
        share = (offset * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-12)
        away = offset - share[..., None] * along + 1e-9
        length = np.linalg.norm(away, axis=2)
        passing = (share > 0.02) & (share < 0.98) & (length < gap)
        points += 0.3 * (np.where(passing, gap / length - 1, 0)[..., None] * away).sum(axis=1)


def _push_apart(points: Array) -> Array:
    """Push apart the nodes that would hide each other."""
    gap = (0.6 if len(points) <= MOST_LABELS else 0.45) / np.sqrt(len(points))
    for _ in range(50):
        i, j = KDTree(points).query_pairs(gap, output_type="ndarray").T
        apart = points[i] - points[j]
        length = np.maximum(np.linalg.norm(apart, axis=1, keepdims=True), 1e-9)
        push = 0.3 * (gap - length) * apart / length
        np.add.at(points, i, push)
        np.add.at(points, j, -push)
    return points
