"""Stages whose exact minimiser is known by construction, and dense formulas to compare with."""

from functools import partial

import numpy as np
import pytest
from scipy.sparse import csr_array

from gnc_cvx import textbook
from gnc_cvx.core.certificate import certificate_of
from gnc_cvx.core.certificate.cones import SEMIDEFINITE, Constraint
from gnc_cvx.core.linalg.matrices import SparseSymmetric, Weights
from tests.problems import symmetric

EPS = np.finfo(float).eps

# pytest.approx would also accept any difference under 1e-12, which is larger than many gaps.
close = partial(pytest.approx, rel=1e-7, abs=0)


def solved_stage(seed, d=6):
    """C, L and Ψ*, in uneven units, with diagonal, zero and infinite weights.

    Ψ* is chosen first, and then the C that makes its KKT residual zero.
    """
    random = np.random.default_rng(seed)
    psi = symmetric(random, d) * (symmetric(random, d) > 0)
    psi += (1 - np.linalg.eigvalsh(psi)[0]) * np.eye(d)
    L = 0.05 * np.abs(symmetric(random, d))
    kind = symmetric(random, d)
    L[(kind < -1) & (psi != 0)] = 0
    C = np.linalg.inv(psi) - L * np.where(psi != 0, np.sign(psi), np.tanh(symmetric(random, d)))
    L[(kind > 1) & (psi == 0)] = np.inf
    scale = random.uniform(0.4, 2.5, d)
    units = np.outer(scale, scale)
    return (C + C.T) / 2 * units, L * units, psi / units


def perturbed(psi, size, seed=0):
    """Ψ with a relative error of about `size` in each entry, so with the same zeros."""
    return psi * (1 + size * symmetric(np.random.default_rng(seed), len(psi)))


def certify(C, L, psi):
    C, L, psi = (np.array(matrix, float) for matrix in (C, L, psi))
    return certificate_of(C, Weights.of(len(C), L), SparseSymmetric.from_dense(psi))


def objective(C, L, psi):
    return textbook.certify(C, L, psi).objective


def residual(C, L, psi):
    return textbook.kkt_residual(C - np.linalg.inv(psi), L, psi)


def geometric_means(matrix):
    """√(A_ii A_jj)."""
    return np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def pairs_of(mask):
    return [tuple(pair) for pair in np.argwhere(np.triu(mask)).tolist()]


def assert_proves_nothing(proof):
    assert proof.objective == proof.gap == proof.kkt == proof.error_bound == proof.delta == np.inf
    assert proof.n_present == proof.n_absent == 0


def assert_same_pairs(found, expected):
    assert pairs_of(found.proved_present) == pairs_of(expected.proved_present)
    assert pairs_of(found.undecided) == pairs_of(expected.undecided)
    assert (found.n_present, found.n_absent) == (expected.n_present, expected.n_absent)


def linear_constraint(cone, coefficients, b):
    """<coefficients[k], Ψ> + b[k] lies in the cone, for each k."""
    A = csr_array(np.array(coefficients, float).reshape(len(b), -1))
    return Constraint(cone, A, np.array(b, float))


def semidefinite_constraint(b):
    """Ψ + b ⪰ 0."""
    d = len(b)
    identity = np.eye(d * d).reshape(d, d, -1)
    A = (identity + identity.transpose(1, 0, 2)) / 2
    return Constraint(SEMIDEFINITE, csr_array(A.reshape(d * d, -1)), b)
