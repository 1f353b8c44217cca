import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gnc_cvx as gnc
from validation.statistics import calibration, groups


@pytest.fixture
def other(frame):
    """The same chain, but for the edge between d and e."""
    X = pd.DataFrame(gnc.simulate.graph("band", 5).sample(300, random_state=5), columns=list(frame))
    return X.assign(e=X.e.to_numpy()[::-1])


def test_two_variables_get_fishers_test():
    X1, X2 = np.random.default_rng(0).standard_normal((2, 400, 2))
    X1[:, 1] += 0.2 * X1[:, 0]
    r1, r2 = (np.corrcoef(X.T)[0, 1] for X in (X1, X2))
    p = 2 * stats.norm.sf(abs(np.arctanh(r1) - np.arctanh(r2)) / np.sqrt(2 / 397))
    edge = gnc.compare(X1, X2, n_permutations=1).edges.iloc[0]
    assert edge.estimate == pytest.approx(r1 - r2)
    assert edge.p_value == pytest.approx(p, rel=0.02)


def test_the_pair_that_differs_is_found(frame, other):
    found = gnc.compare(frame, other, n_permutations=39, labels=("young", "old"))
    assert found.p_value == 1 / 40
    differing = found.edges.query("q_value < 0.01")
    assert differing[["source", "target"]].to_numpy().tolist() == [["d", "e"]]
    assert list(found.edges) == list(gnc.infer(found.fits[0]))
    assert "'old': 300 rows, 3 edges, certified" in str(found)
    swapped = gnc.compare(other, frame, n_permutations=1).edges
    assert np.allclose(swapped[["estimate", "upper"]], -found.edges[["estimate", "lower"]])


def test_a_group_does_not_differ_from_itself_in_other_units(frame):
    found = gnc.compare(frame, 3 * frame + 1000, n_permutations=9)
    assert found.p_value == 1
    assert np.allclose(found.edges.estimate, 0)


def test_a_groups_units_do_not_change_the_permuted_statistics(frame):
    def p(X):
        return gnc.compare(frame[:60], X, n_permutations=29).p_value

    assert p(3 * frame[60:] + 1000) == p(frame[60:]) < 1


def test_the_seed_decides_and_the_workers_do_not(frame):
    def p(**options):
        return gnc.compare(frame[:60], frame[60:], n_permutations=29, **options).p_value

    assert p(n_jobs=1) == p(n_jobs=2)
    assert len({p(random_state=seed) for seed in range(4)}) > 1


def test_columns_are_matched_by_name(frame, other):
    expected = gnc.compare(frame, other, n_permutations=5)
    with pytest.warns(gnc.DataWarning, match="Only 'second' has column 'extra'"):
        found = gnc.compare(frame, other.iloc[:, ::-1].assign(extra=1.0), n_permutations=5)
    pd.testing.assert_frame_equal(found.edges, expected.edges)
    with pytest.raises(gnc.InputError, match="share 0 column names"):
        gnc.compare(frame, other.add_prefix("t2_"))
    with pytest.raises(gnc.InputError, match="same columns"):
        gnc.compare(frame.to_numpy(), other.to_numpy()[:, :4])


@pytest.mark.slow
def test_unequal_groups_in_unequal_units_do_not_reject_too_often():
    case = "The same, but for means and units"
    rejected, pairs, _ = np.mean([groups.trial(case, 40, 400, seed) for seed in range(20)], axis=0)
    assert rejected <= 0.2  # more has a chance of 0.003
    assert 0.03 < pairs < 0.07


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_dependent_rows_are_refused_and_errors_name_the_group(frame, other):
    series = pd.DataFrame(calibration.serial(other.to_numpy().copy(), None), columns=list(frame))
    with pytest.raises(gnc.InputError, match="rows of 'second' are dependent"):
        gnc.compare(frame, series)
    with pytest.raises(gnc.InputError, match="In 'first'"):
        gnc.compare(frame[:1], other)
