"""The size and the power of `compare`."""

from __future__ import annotations

import warnings

import numpy as np

import gnc_cvx as gnc

from ..datasets import as_items
from ..output import Run, standard_error
from .learning import FIRST_SEED

D = 10

# With 19 permutations, p ≤ 0.05 has a chance of exactly 0.05 if the rows are exchangeable.
PERMUTATIONS = 19

BETWEEN_VISITS = 0.95

# The networks, the rows of each group, and the data sets.
CASES = (
    ("The same", (100, 100), 1000),
    ("The same, but for means and units", (40, 400), 400),
    ("The same, but for the items' thresholds", (400, 800), 400),
    ("The same, but for how rare two yes/no columns are", (600, 600), 400),
    ("The same, but for long tails in the smaller group", (100, 1000), 1000),
    ("The same, in three groups", (60, 100, 200), 1000),
    ("The same, paired", (120, 120), 1000),
    ("One edge gone", (100, 100), 100),
    ("All edges a third weaker", (100, 100), 100),
    ("One edge changed by 0.2, paired", (120, 120), 200),
)
COLUMNS = ("Network", "Global strength", "A node's strength", "A pair", "Some pair, q ≤ 0.05")


def chain(change: float, d: int = 7) -> np.ndarray:
    """A precision matrix with partial correlations of 0.3, and `change` more in the first."""
    theta = np.eye(d) - 0.3 * (np.eye(d, k=1) + np.eye(d, k=-1))
    theta[[0, 1], [1, 0]] -= change
    return theta


def two_visits(
    before: np.ndarray, after: np.ndarray, n: int, random: np.random.Generator
) -> list[np.ndarray]:
    """Rows with these precision matrices, from noise that is correlated between the visits."""
    first, fresh = random.standard_normal((2, n, len(before)))
    second = BETWEEN_VISITS * first + np.sqrt(1 - BETWEEN_VISITS**2) * fresh
    roots = (np.linalg.cholesky(np.linalg.inv(theta)) for theta in (before, after))
    return [Z @ root.T for Z, root in zip((first, second), roots, strict=True)]


def draw(case: str, sizes: tuple[int, ...], seed: int) -> list[np.ndarray]:
    random = np.random.default_rng([seed, *sizes])
    if "paired" in case:
        return two_visits(chain(0), chain(0.2 * ("changed" in case)), sizes[0], random)
    model = gnc.simulate.graph(("band", "hub", "cluster")[seed % 3], D, random_state=random)
    theta = model.precision.copy()
    if case == "One edge gone":
        i, j = np.argwhere(model.adjacency)[0]
        theta[[i, j], [i, j]] += abs(theta[i, j])  # which keeps it definite
        theta[i, j] = theta[j, i] = 0
    if case.startswith("All edges"):
        theta[model.adjacency] *= 2 / 3
    tables = [model.sample(sizes[0], random_state=random)]
    tables += [gnc.simulate.Model(theta).sample(n, random_state=random) for n in sizes[1:]]
    if "units" in case:
        tables[0] = tables[0] * random.uniform(0.2, 5, D) + 3
    if "thresholds" in case:
        tables = [as_items(X, 5, random) for X in tables]
    if "rare" in case:
        for X, bar in zip(tables, (1.3, 0), strict=True):
            X[:, [2, 5]] = X[:, [2, 5]] > bar * X[:, [2, 5]].std(axis=0)
    if "tails" in case:
        tables[0] = tables[0] / np.sqrt(random.chisquare(5, (sizes[0], 1)) / 5)
    return tables


def trial(case: str, sizes: tuple[int, ...], seed: int) -> tuple[float, ...]:
    """For each of `COLUMNS`, the share of the tests that reject."""
    options = {"paired": "paired" in case, "n_permutations": PERMUTATIONS, "random_state": seed}
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        found = gnc.compare(*draw(case, sizes, seed), **options)
    edges = found.edges.dropna(subset="p_value")
    p_values = found.p_value, found.global_strength.p_value, found.nodes.p_value, edges.p_value
    shares = (np.mean(p <= 0.05) if np.size(p) else np.nan for p in p_values)
    return *shares, (edges.q_value <= 0.05).any()


def main(run: Run) -> None:
    rows = []
    for case, sizes, sets in CASES:
        tasks = [(case, sizes, FIRST_SEED + seed) for seed in range(run.size(sets, 2))]
        results = np.array(run.map(case, trial, tasks), float)
        cells = [f"{share:.3f}" for share in np.ma.masked_invalid(results).mean(axis=0).filled(0)]
        cells[0] += f" ± {standard_error(results[:, 0]):.3f}"
        rows.append(
            {"The networks": case, "Rows": ", ".join(map(str, sizes)), "Data sets": len(tasks)}
            | dict(zip(COLUMNS, cells, strict=True))
        )
    run.table("groups", rows)
