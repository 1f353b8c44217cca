"""Problems built round a known answer, which needs no solver and so may be large.

Take a sparse Ψ ≻ 0, and S with Ψ's signs on its support and |S_ij| < 1 off it. Then Ψ solves the
stage with C = Ψ⁻¹ − L∘S.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import squareform

from gnc_cvx.core.linalg.matrices import Array

from .answers import units
from .problem import Problem
from .small import mirrored

Random = np.random.Generator

# On both sides of the usual widths of vectors, tiles, words and bytes.
_SIZES = (31, 32, 33, 63, 64, 65, 127, 128, 129, 255, 256, 257, 300)


@cache
def planted_problems() -> tuple[Problem, ...]:
    """By size, so that a slow solver meets the largest last."""
    families = (
        *(_repeated_calls, _hidden_edges, _small_entries, _scales, _weights, _sizes, _dense),
        *(_screening, _stopping),
    )
    seeded = (family(np.random.default_rng(k)) for k, family in enumerate(families))
    return tuple(sorted((p for family in seeded for p in family), key=lambda p: len(p.C)))


def _plant(
    name: str, group: str, psi: Array, random: Random, factor: Array | None = None
) -> Problem:
    """The weights are `factor` times the largest alpha that leaves C safely definite."""
    d, W = len(psi), np.asarray(np.linalg.inv(psi), float)
    W, psi = mirrored(W / units(W)) + np.eye(d), psi * units(W)  # on the correlation scale
    factor = 1 - np.eye(d) if factor is None else factor
    S = np.where(psi != 0, np.sign(psi), mirrored(random.uniform(-0.9, 0.9, (d, d))))
    room = np.linalg.eigvalsh(W)[0]
    for alpha in (0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001):
        L = alpha * factor  # where that is infinite, C may be anything
        C = W - np.where(np.isinf(L), 2 * alpha, L) * S
        if np.linalg.eigvalsh(C)[0] > 0.2 * room:
            break
    return Problem(name, group, C, L, psi)


def _precision(graph: np.ndarray, random: Random) -> Array:
    """Entries of both signs on the upper triangle of `graph`, as strong as is safe."""
    sizes = random.uniform(0.5, 1, graph.shape)
    E = mirrored(graph * sizes * random.choice([-1, 1], graph.shape))
    return np.eye(len(E)) + 0.7 * E / np.linalg.norm(E, 2)


def _ring(d: int, random: Random) -> Array:
    """Ψ on a ring with chords, so that every variable has edges, both near and far."""
    chords = random.random((d, d)) < 1.5 / d
    return _precision(np.eye(d, k=1) + np.eye(d, k=d - 1) + chords > 0, random)


def _shuffle(psi: Array, random: Random) -> Array:
    order = random.permutation(len(psi))
    return psi[np.ix_(order, order)]


def _sizes(random: Random) -> Iterator[Problem]:
    for d in _SIZES:
        yield _plant(f"size-{d}", "sizes", _ring(d, random), random)


def _dense(random: Random) -> Iterator[Problem]:
    group = "hubs and dense blocks"
    for d in (40, 70, 140, 270):
        star = np.zeros((d, d))
        star[d // 3] = star[:, d // 3] = 1
        yield _plant(f"hub-{d}", group, _precision(star, random), random)
    for d, size in ((48, 36), (100, 72)):
        order = np.ix_(*[random.permutation(d)] * 2)
        graph = block_diag(np.ones((size, size)), np.eye(d - size, k=1))
        psi = _precision(graph, random)[order]
        yield _plant(f"dense-block-{size}", group, psi, random)
    pieces = [_ring(size, random) for size in (3, 33, 5, 17, 2, 9) * 2]
    psi = _shuffle(block_diag(*pieces, np.eye(12)), random)
    yield _plant("many-components", group, psi, random)


def _hidden_edges(random: Random) -> Iterator[Problem]:
    """Two variables that each are tied to a third have an edge, although C_ij is about 0."""
    for count in (1, 4, 15):
        triples = []
        for _ in range(count):
            (a, b), c = random.uniform(0.45, 0.6, 2), random.uniform(0.05, 0.1)
            triples.append(np.linalg.inv([[1, a, b], [a, 1, c], [b, c, 1]]))
        psi = block_diag(*triples)
        psi = _shuffle(psi + psi.T, random)
        yield _plant(f"hidden-edges-{3 * count}", "hidden edges", psi, random)


def _screening(random: Random) -> Iterator[Problem]:
    """Edges that a rule for screening drops, or that a working set finds late."""
    group = "screening"
    # The strong rule assumes that |C − W| moves no faster than the weight. For a pair with m
    # common neighbours it moves at about 2mw + (mw)², and this pair has only just become an edge.
    for m, w in ((1, 0.7), (2, 0.4), (3, 0.4), (5, 0.35)):
        W = np.eye(m + 2)
        W[:2, 2:] = W[2:, :2] = w
        W[0, 1] = W[1, 0] = m * w * w - 1e-3 * (1 - m * w * w)
        psi = np.linalg.inv(W)
        yield _plant(f"late-edge-{m + 2}", group, _shuffle(psi + psi.T, random), random)
    C = np.eye(4) + squareform([-0.1, 0.06, 0.17, -0.85, 0.07, -0.57])
    yield Problem.of(C, 0.02, name="late-edge-dense", group=group)
    # From the least weight that leaves no edge, the rule drops every |C_ij| under 2·0.2 − 0.35.
    C = np.full((14, 14), 0.22)
    C[:2] = C[:, :2] = 0.35
    C[0, 1] = C[1, 0] = -0.02
    yield Problem.of(np.where(np.eye(14), 1, C), 0.2, name="weakest-pair", group=group)
    # In a moving average, the pairs at one lag break their bounds once those before have entered.
    C = np.eye(24) + 0.5 * (np.eye(24, k=1) + np.eye(24, k=-1))
    yield Problem.of(C, 0.002, name="moving-average", group=group)


def _stopping(random: Random) -> Iterator[Problem]:
    """Steps are small here long before the answer is near."""
    psi = np.diag(np.r_[1, np.full(43, 1 + 0.96**2), 1]) - 0.96 * np.eye(45, k=1)
    yield _plant("slow-chain-45", "stopping", psi + np.triu(psi, 1).T, random)
    # An average over all the entries hardly notices the few that are still moving.
    C = _shuffle(block_diag([[1, 0.96], [0.96, 1]], np.eye(298)), random)
    yield Problem.of(C, 0.2, name="one-edge-300", group="stopping")


def _small_entries(random: Random) -> Iterator[Problem]:
    for d in (8, 22, 50):
        psi = _ring(d, random)
        sizes = random.uniform(3e-4, 7e-4, (d, d)) * random.choice([-1, 1], (d, d))
        small = mirrored(sizes * (random.random((d, d)) < 2 / d))
        yield _plant(f"small-entries-{d}", "small entries", np.where(psi, psi, small), random)


def _scales(random: Random) -> Iterator[Problem]:
    for name, scale in {
        "small-units": np.full(9, 0.02),
        "large-units": np.full(11, 50.0),
        "mixed-units": random.permutation(np.geomspace(0.03, 30, 14)),
        "mixed-units-large": random.permutation(np.geomspace(0.1, 10, 72)),
    }.items():
        unit = _plant(name, "wide scales", _ring(len(scale), random), random)
        S = np.outer(scale, scale)
        psi = np.asarray(unit.solution) / S
        yield Problem(name, unit.group, unit.C * S, unit.weights * S, psi)


def _weights(random: Random) -> Iterator[Problem]:
    group = "planted weights"
    for d in (13, 80):
        psi, draw = _ring(d, random), mirrored(random.random((d, d)))
        uneven = mirrored(random.uniform(0.2, 2, (d, d)))
        free = np.where((psi != 0) & (draw < 0.5), 0.0, uneven)
        yield _plant(f"zero-weights-{d}", group, psi, random, free)
        forbidden = np.where((psi == 0) & (draw > 0.7), np.inf, uneven)
        yield _plant(f"infinite-weights-{d}", group, psi, random, forbidden)
    # So strong a pull towards a forbidden edge that no small stand-in for infinity holds it.
    W = np.where(np.eye(3, dtype=bool), 1.0, [[0, 0.1, 0.01], [0.1, 0, 0.1], [0.01, 0.1, 0]])
    L = np.where(np.eye(3)[::-1] > np.eye(3), np.inf, 0.0)
    psi = np.where(np.isinf(L), 0.0, np.linalg.inv(W))
    yield Problem("strong-and-forbidden", group, np.where(L, 0.95, W), L, (psi + psi.T) / 2)


def _repeated_calls(random: Random) -> Iterator[Problem]:
    """Of one size and in a row: C again with new weights, then those again with a new C."""
    d, group = 7, "repeated calls"
    first = _plant("call-first", group, _ring(d, random), random)
    yield first
    larger = Problem("call-new-weights", group, first.C, 1.7 * first.weights)
    yield larger
    other = _plant("call-other", group, _ring(d, random), random)
    yield Problem("call-new-matrix", group, other.C, larger.weights)
    yield other
    yield Problem("call-first-again", group, first.C, first.weights, first.solution)
