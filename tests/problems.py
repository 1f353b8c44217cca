"""Problems that several test files use."""

import numpy as np
from hypothesis import strategies as st

import gnc_cvx as gnc

SOLVERS = ("fast", "scs", "clarabel")

seeds = st.integers(0, 2**31)


def sample(d, n, seed=0, kind="band", **shape):
    return gnc.simulate.graph(kind, d, random_state=seed, **shape).sample(n, random_state=seed)


def autoregressive(n, d, rho, seed=0):
    """Rows of a chain whose neighbours correlate at rho. `seed` may be a generator."""
    covariance = rho ** np.abs(np.subtract.outer(range(d), range(d)))
    return np.random.default_rng(seed).multivariate_normal(np.zeros(d), covariance, n)


def correlation(d, n, seed=0, kind="band", **shape):
    C = np.atleast_2d(np.corrcoef(sample(d, n, seed, kind, **shape).T))
    return (C + C.T) / 2


def symmetric(random, d):
    upper = np.triu(random.standard_normal((d, d)))
    return upper + np.triu(upper, 1).T


def off_diagonal(d, weight):
    return np.where(np.eye(d, dtype=bool), 0.0, weight)


def mixed_problem(seed, largest=8):
    """A solvable stage with uneven, zero, infinite and diagonal weights."""
    random = np.random.default_rng(seed)
    d = int(random.integers(2, largest + 1))
    L = 0.15 * np.abs(symmetric(random, d))
    kind = symmetric(random, d)
    L[kind < -1] = 0
    L[(kind > 1) & ~np.eye(d, dtype=bool)] = np.inf
    return correlation(d, 3 * d, seed, "random", probability=0.4), L
