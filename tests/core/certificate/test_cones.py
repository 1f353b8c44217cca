import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from gnc_cvx.core.certificate.cones import (
    NONNEGATIVE,
    SEMIDEFINITE,
    ZERO,
    Constraint,
    Multipliers,
)
from tests.problems import symmetric

from .stages import close, linear_constraint, semidefinite_constraint

PSI = np.array([[2.0, -1], [-1, 3]])


def two_rows(cone=NONNEGATIVE):
    """g(Ψ) = (2Ψ_00 − 4Ψ_01 − 3, 5)."""
    return linear_constraint(cone, [[[2, -2], [-2, 0]], np.zeros((2, 2))], [-3, 5])


def test_the_value_is_affine_in_psi():
    assert two_rows().linear(PSI).tolist() == [8, 0]
    assert two_rows().value(PSI).tolist() == [5, 5]


def test_rows_without_coefficients_do_not_bind_unless_the_cone_is_semidefinite():
    constraint = linear_constraint(ZERO, [[[1, 0], [0, 0]], np.zeros((2, 2))], [0, 0])
    assert constraint.involves_psi.tolist() == [True, False]
    assert Constraint(SEMIDEFINITE, csr_array((4, 4)), np.eye(2)).involves_psi.all()


def test_the_adjoint_is_the_symmetric_gradient_of_the_inner_product():
    random = np.random.default_rng(0)
    constraints = tuple(
        Constraint(ZERO, csr_array(random.standard_normal((2, 9))), np.ones(2)) for _ in range(2)
    )
    values, psi = tuple(random.standard_normal((2, 2))), symmetric(random, 3)
    gradient = Multipliers(constraints, values).adjoint()
    expected = sum(y @ c.linear(psi) for c, y in zip(constraints, values, strict=True))
    assert np.vdot(gradient, psi) == close(expected)
    assert np.array_equal(gradient, gradient.T)
    with pytest.raises(ValueError, match="shorter"):
        Multipliers(constraints, values[:1]).adjoint()


@pytest.mark.parametrize(
    ("cone", "in_cone", "in_dual"),
    [
        (ZERO, [[0, 0], [0, 0]], [[1, 5], [-1, 1]]),
        (NONNEGATIVE, [[1, 5], [0, 1]], [[1, 5], [0, 1]]),
        (SEMIDEFINITE, [[1.5, 1.5], [1.5, 1.5]], [[1.5, 1.5], [1.5, 1.5]]),
    ],
)
def test_projections_onto_each_cone_and_its_dual(cone, in_cone, in_dual):
    constraint, y = two_rows(cone), np.array([[1.0, 5], [-1, 1]])
    assert_allclose(constraint.project_to_cone(y), in_cone)
    assert_allclose(constraint.project_to_dual(y), in_dual)


def test_the_largest_change_is_attained_at_the_worst_signs():
    moves = np.array([[1.0, 3], [3, 7]])
    worst = two_rows().linear(moves * [[1, -1], [-1, 1]])
    assert two_rows().max_change(moves).tolist() == worst.tolist() == [14, 0]


def test_normalising_divides_each_row_by_the_size_of_its_terms():
    rows = [[[2, -2], [-2, 0]], np.zeros((2, 2)), np.zeros((2, 2))]
    constraint = linear_constraint(NONNEGATIVE, rows, [-3, 0.5, 0])
    unit, factor = constraint.normalise(np.full((2, 2), 2.0))
    assert_allclose(factor, [1 / 15, 2, 1])
    assert_allclose(unit.value(PSI), factor * constraint.value(PSI))


def test_a_semidefinite_constraint_is_normalised_by_a_congruence():
    constraint = semidefinite_constraint(np.diag([-3.0, 0, 0]))
    unit, factor = constraint.normalise(np.array([[1.0, 1, 1], [1, 0.25, 9], [1, 9, 0]]))
    root = np.array([2, 0.5, 3])  # A diagonal entry of size zero takes the largest size.
    assert_allclose(factor, 1 / np.outer(root, root))
    assert_allclose(unit.value(np.ones((3, 3))), factor * constraint.value(np.ones((3, 3))))


def test_a_change_of_units_keeps_the_value():
    units = np.array([[4.0, 6], [6, 9]])
    assert_allclose(two_rows().in_units(units).value(PSI / units), two_rows().value(PSI))


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_a_direction_is_allowed_up_to_rounding_whatever_the_constant_and_the_scale(size):
    def allows(cone, entry):
        constraint = linear_constraint(cone, [size * (1 - np.eye(2)), np.zeros((2, 2))], [1e9, 0])
        return constraint.allows_direction(5 * np.array([[0.5, entry], [entry, 0.5]]))

    assert allows(NONNEGATIVE, 0.5) and allows(NONNEGATIVE, -0.7e-12) and allows(ZERO, 0.7e-12)
    assert not (allows(NONNEGATIVE, -1.5e-12) or allows(ZERO, 1.5e-12))
