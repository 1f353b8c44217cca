"""Kendall's tau for every pair of columns: by bit counting, or in n log n for long tables."""

from __future__ import annotations

import numpy as np

from gnc_cvx.base.compiled import kernel, step
from gnc_cvx.core.linalg.matrices import Array, Indices
from gnc_cvx.core.linalg.simd import popcount

from .columns import doubled_ranks

_WORDS = 28  # 64-bit words of row pairs that are handled at once


def kendall_tau(X: Array, *, tau_a: bool) -> Array:
    """Tau-b, or the paper's tau-a, on pairwise-complete rows; NaN where it is undefined."""
    n, d = X.shape
    # Rank 0 marks a missing value.
    ranks = np.ascontiguousarray(doubled_ranks(X) // 2)
    by_bits = n * (0.003 + 0.3 / d) < 25 and ranks.min() > 0  # nanoseconds a row, for a pair
    score, untied, pairs = _by_bits(ranks) if by_bits else _by_sorting(ranks)
    with np.errstate(invalid="ignore", divide="ignore"):
        return score / (pairs if tau_a else np.sqrt(untied * untied.T))


def _by_bits(ranks: np.ndarray) -> tuple[Array, Array, Array]:
    """With u = ±1 for "greater or not" and t = 1 for a tie, a pair of rows has sign u + t."""
    n, d = ranks.shape
    differ, tied = np.zeros((d, d), np.int64), np.zeros((d, d), np.int64)
    greater, equal = np.empty((2, _WORDS, d), np.uint64)
    rows = max(1, int(1e11 / (n * d * (d + 100))))  # between chances for Ctrl-C
    for start in range(0, n, rows):
        _count_bits(ranks, start, min(start + rows, n), greater, equal, differ, tied)
    pairs = n * (n - 1) / 2
    score = pairs - 2.0 * (differ + differ.T) + (tied + tied.T) / 2
    return score, np.broadcast_to(score.diagonal()[:, None], (d, d)), np.full((d, d), pairs)


@kernel
def _count_bits(
    ranks: np.ndarray, start: int, stop: int, greater: np.ndarray, equal: np.ndarray,
    differ: Indices, tied: Indices,
) -> None:  # fmt: skip
    """Add #(u_j ≠ u_k) to `differ`, and Σ t_j (2 u_k + t_k) to `tied`, for rows start:stop."""
    n, d = ranks.shape
    a, b = start, start + 1
    while a < stop and b < n:
        for w in range(_WORDS):
            for k in range(d):
                greater[w, k] = equal[w, k] = 0
            for bit in range(64):
                if a < stop and b < n:
                    shift = np.uint64(bit)
                    i, j = np.uint64(a), np.uint64(b)
                    for k in range(d):
                        greater[w, k] |= np.uint64(ranks[i, k] > ranks[j, k]) << shift
                        equal[w, k] |= np.uint64(ranks[i, k] == ranks[j, k]) << shift
                    a, b = (a, b + 1) if b + 1 < n else (a + 1, a + 2)
        for v in range(d):
            for w in range(0, _WORDS, 7):
                _count_differences(greater[w : w + 7], v, differ[v])
            for w in range(_WORDS):
                t = equal[w, v]
                if t:
                    ties = popcount(t)
                    for k in range(d):
                        tied[v, k] += (
                            4 * popcount(t & greater[w, k]) + popcount(t & equal[w, k]) - 2 * ties
                        )


@step
def _count_differences(words: np.ndarray, v: int, differ: Indices) -> None:
    """Of seven words with column v's. Carry-save adders leave three words to count, not seven."""
    a, b, c, d, e, f, g = words[0], words[1], words[2], words[3], words[4], words[5], words[6]
    for k in range(v):
        ones, first = _add_bits(a[v] ^ a[k], b[v] ^ b[k], c[v] ^ c[k])
        ones, second = _add_bits(ones, d[v] ^ d[k], e[v] ^ e[k])
        ones, third = _add_bits(ones, f[v] ^ f[k], g[v] ^ g[k])
        twos, fours = _add_bits(first, second, third)
        differ[k] += popcount(ones) + 2 * popcount(twos) + 4 * popcount(fours)


@step
def _add_bits(x: int, y: int, z: int) -> tuple[int, int]:
    """The sum and the carry, at each of the 64 places."""
    return x ^ y ^ z, (x & y) | ((x ^ y) & z)


def _by_sorting(ranks: np.ndarray) -> tuple[Array, Array, Array]:
    d = ranks.shape[1]
    columns = np.ascontiguousarray(ranks.T)
    score, untied, pairs = np.zeros((3, d, d))
    batch = max(1, 2_000_000 // len(ranks))
    for j in range(d):
        order = np.argsort(columns[j])
        for start in range(0, j + 1, batch):
            _count_sorted(columns, order, j, start, min(start + batch, j + 1), score, untied, pairs)
    return score, untied, pairs


@kernel
def _count_sorted(
    columns: np.ndarray, order: Indices, j: int, start: int, stop: int,
    score: Array, untied: Array, pairs: Array,
) -> None:  # fmt: skip
    """Walk the rows in column j's order, counting earlier ranks of column k in a Fenwick tree."""
    n = len(order)
    tree, seen = np.empty(n + 1, np.int32), np.empty(n + 1, np.int32)
    x, y = np.empty(n, np.int32), np.empty(n, np.int32)
    for k in range(start, stop):
        m = 0
        for i in range(n):
            x[m], y[m] = columns[j, order[i]], columns[k, order[i]]
            m += x[m] > 0 and y[m] > 0
        for i in range(n + 1):
            tree[i] = seen[i] = 0
        total, differ_in_x, ties_in_y, first = 0, 0, 0, 0
        for i in range(m):
            node, less = y[i] - 1, 0
            while node > 0:
                less += tree[node]
                node &= node - 1
            total += 2 * less + seen[y[i]] - first
            differ_in_x += first
            # Rows tied in x enter the tree together, so they are never compared.
            if i + 1 == m or x[i + 1] != x[i]:
                for row in range(first, i + 1):
                    node = np.int64(y[row])
                    ties_in_y += seen[node]
                    seen[node] += 1
                    while node <= n:
                        tree[node] += 1
                        node += node & -node
                first = i + 1
        score[j, k] = score[k, j] = total
        pairs[j, k] = pairs[k, j] = m * (m - 1) // 2
        untied[j, k], untied[k, j] = differ_in_x, pairs[j, k] - ties_in_y
