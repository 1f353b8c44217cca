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

CASES = (
    ("The same", 100, 100),
    ("The same", 40, 400),
    ("The same, but for means and units", 40, 400),
    ("The same, but for the items' thresholds", 400, 800),
    ("The same, but for how rare two yes/no columns are", 600, 600),
    ("The same, but for long tails in the smaller group", 100, 1000),
    ("One edge gone", 100, 100),
    ("All edges a third weaker", 100, 100),
)


def trial(case: str, n1: int, n2: int, seed: int) -> tuple[bool, float, float]:
    """Whether the test rejects; of the pairs that are the same, the shares at p and q ≤ 0.05."""
    random = np.random.default_rng([seed, n1, n2])
    model = gnc.simulate.graph(("band", "hub", "cluster")[seed % 3], D, random_state=random)
    theta = model.precision.copy()
    if case == "One edge gone":
        i, j = np.argwhere(model.adjacency)[0]
        theta[[i, j], [i, j]] += abs(theta[i, j])  # which keeps it definite
        theta[i, j] = theta[j, i] = 0
    if case.startswith("All edges"):
        theta[model.adjacency] *= 2 / 3
    other = gnc.simulate.Model(theta)
    X1, X2 = model.sample(n1, random_state=random), other.sample(n2, random_state=random)
    if "units" in case:
        X1 = X1 * random.uniform(0.2, 5, D) + 3
    if "thresholds" in case:
        X1, X2 = (as_items(X, 5, random) for X in (X1, X2))
    if "rare" in case:
        for X, bar in ((X1, 1.3), (X2, 0)):
            X[:, [2, 5]] = X[:, [2, 5]] > bar * X[:, [2, 5]].std(axis=0)
    if "tails" in case:
        X1 = X1 / np.sqrt(random.chisquare(5, (n1, 1)) / 5)
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        found = gnc.compare(X1, X2, n_permutations=PERMUTATIONS, random_state=seed)
    edges = found.edges.dropna()
    shares = (edges.p_value <= 0.05).mean(), (edges.q_value <= 0.05).any()
    return found.p_value <= 0.05, *shares


def main(run: Run) -> None:
    rows = []
    for case, n1, n2 in CASES:
        same = case.startswith("The same")
        sets = run.size(400 if same else 100, 2)
        tasks = [(case, n1, n2, FIRST_SEED + seed) for seed in range(sets)]
        rejected, pairs, any_pair = np.array(run.map(case, trial, tasks), float).T
        rows.append(
            {
                "The networks": case,
                "Rows": f"{n1}, {n2}",
                "Rejects": f"{rejected.mean():.3f} ± {standard_error(rejected):.3f}",
                "Pairs at p ≤ 0.05": f"{np.nanmean(pairs):.3f}",
                "Some pair at q ≤ 0.05": f"{any_pair.mean():.3f}",
            }
        )
    run.table("groups", rows)
