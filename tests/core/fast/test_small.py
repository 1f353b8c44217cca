"""Plain coordinate descent, which small problems try first."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from gnc_cvx.core.fast import FastSolver
from gnc_cvx.core.fast.small import SmallSolver
from gnc_cvx.core.linalg.matrices import Weights
from gnc_cvx.core.stage import Budget
from tests.problems import correlation, mixed_problem, seeds


@given(seeds)
def test_it_agrees_with_the_dense_route(seed):
    C, L = mixed_problem(seed)
    small, dense = (
        kind(C).solve(Weights.of(len(C), L), Budget(1e-9)).solution
        for kind in (SmallSolver, FastSolver)
    )
    assert_allclose(small, dense, atol=1e-6)
    assert_array_equal(small != 0, dense != 0)


@pytest.mark.parametrize("unit", [1e-4, 1.0, 2500.0])
def test_an_easy_problem_needs_nothing_else_in_any_unit(unit):
    solver = SmallSolver(unit * correlation(11, 60))
    stage = solver.solve(Weights.of(11, 0.1 * unit), Budget(1e-6))
    assert stage.certificate.is_optimal() and solver.dense is None


def test_a_nearly_singular_problem_is_handed_over():
    solver = SmallSolver(0.99999 ** np.abs(np.subtract.outer(range(8), range(8))))
    assert solver.solve(Weights.of(8, 1e-7), Budget(1e-6)).certificate.is_optimal()
    assert solver.dense is not None
