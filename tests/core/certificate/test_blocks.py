import numpy as np
import pytest

from gnc_cvx.core.certificate.blocks import of_blocks, of_singletons
from gnc_cvx.core.certificate.bounds import empty_certificate
from gnc_cvx.core.linalg.matrices import SparseSymmetric

from .stages import (
    assert_proves_nothing,
    assert_same_pairs,
    certify,
    close,
    objective,
    perturbed,
    solved_stage,
)

GROUPS = [np.array(group) for group in ([0, 3, 4, 9], [1, 5, 7, 10], [2, 6, 8, 11])]


def interleaved_blocks(sizes):
    """C, L, Ψ*, a Ψ with an error of the given size in each block, and the blocks' certificates."""
    C, L, exact, psi = np.zeros((4, 12, 12))
    L += 10
    blocks = []
    for seed, (group, size) in enumerate(zip(GROUPS, sizes, strict=True)):
        block = np.ix_(group, group)
        C[block], L[block], exact[block] = solved_stage(seed, 4)
        psi[block] = perturbed(exact[block], size, seed)
        blocks.append((group, certify(C[block], L[block], psi[block])))
    return C, L, exact, psi, blocks


def test_the_blocks_give_the_certificate_of_the_whole_matrix():
    C, L, _, psi, blocks = interleaved_blocks([1e-5] * 3)
    found, whole = of_blocks(12, blocks), certify(C, L, psi)
    assert (found.objective, found.kkt, found.delta) == close(
        (whole.objective, whole.kkt, whole.delta)
    )
    assert found.gap == close(whole.gap, rel=1e-3)
    assert_same_pairs(found, whole)


def test_the_gap_covers_the_excess_of_all_blocks_together():
    C, L, exact, psi, blocks = interleaved_blocks([1e-3] * 3)
    excess = objective(C, L, psi) - objective(C, L, exact)
    assert max(part.gap for _, part in blocks) < excess <= of_blocks(12, blocks).gap


def test_the_error_bound_is_attained_where_each_block_attains_its_own():
    blocks = [(np.array([k]), certify([[1]], [[0]], [[x]])) for k, x in enumerate([0.97, 0.96])]
    assert of_blocks(2, blocks).error_bound == close(0.05)  # the distance to Ψ* = I


def test_undecided_pairs_keep_their_variables():
    *_, blocks = interleaved_blocks([0.1] * 3)
    found = of_blocks(12, blocks)
    assert found.n_undecided == sum(part.n_undecided for _, part in blocks) > 0
    for group, part in blocks:
        assert np.array_equal(found.undecided[np.ix_(group, group)], part.undecided)


def test_one_block_without_a_radius_leaves_every_pair_undecided():
    good, far = (certify([[1]], [[0]], [[x]]) for x in (1, 9))
    found = of_blocks(2, [(np.array([0]), good), (np.array([1]), far)])
    assert (found.n_undecided, found.error_bound) == (1, np.inf)
    assert found.gap == close(8 - np.log(9))
    assert_proves_nothing(
        of_blocks(2, [(np.array([0]), good), (np.array([1]), empty_certificate(1))])
    )


@pytest.mark.parametrize("error", [1e-3, -1e-3])
def test_singletons_get_the_certificate_of_the_whole_matrix(error):
    variances = np.array([0.5, 2, 3])
    x = (1 + error * np.array([1, -0.5, 2])) / variances
    found = of_singletons(variances, SparseSymmetric.from_diagonal(x))
    whole = certify(np.diag(variances), 1 - np.eye(3), np.diag(x))
    for name in ("objective", "gap", "kkt", "error_bound", "delta"):
        assert getattr(found, name) == close(getattr(whole, name))
    assert found.n_absent == 3
