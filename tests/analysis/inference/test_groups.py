import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gnc_cvx as gnc
from gnc_cvx.analysis.inference.fisher import holm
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
    assert re.search("'old': 300 rows, 3 edges, global strength 1.*, certified", str(found))
    swapped = gnc.compare(other, frame, n_permutations=1).edges
    assert np.allclose(swapped[["estimate", "upper"]], -found.edges[["estimate", "lower"]])


def test_a_group_does_not_differ_from_itself_in_other_units(frame):
    with pytest.warns(gnc.DataWarning, match="same subjects.*paired=True"):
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
    trials = [groups.trial(case, (40, 400), seed) for seed in range(20)]
    rejected, _, _, pairs, _ = np.mean(trials, axis=0)
    assert rejected <= 0.2  # more has a chance of 0.003
    assert 0.03 < pairs < 0.07


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_dependent_rows_are_refused_and_errors_name_the_group(frame, other):
    series = pd.DataFrame(calibration.serial(other.to_numpy().copy(), None), columns=list(frame))
    with pytest.raises(gnc.InputError, match="rows of 'second' are dependent"):
        gnc.compare(frame, series)
    with pytest.raises(gnc.InputError, match="In 'first'"):
        gnc.compare(frame[:1], other)


@pytest.fixture
def visits():
    """The edge between v0 and v1 changes, in subjects who are much alike at both visits."""
    X1, X2 = groups.two_visits(groups.chain(0.0), groups.chain(0.2), 120, np.random.default_rng(0))
    subjects = pd.Index([f"s{k}" for k in range(120)], name="subject")
    return [pd.DataFrame(X, subjects).add_prefix("v") for X in (X1, X2)]


def test_pairing_finds_what_a_test_of_independent_groups_misses(visits):
    found = gnc.compare(*visits, paired=True, n_permutations=19)
    assert found.p_value == 0.05 and "within subjects" in str(found)
    surest = found.edges.iloc[0]
    assert (surest.source, surest.target) == ("v0", "v1") and surest.lower < -0.2 < surest.upper < 0
    with pytest.warns(gnc.DataWarning, match="120 of their rows match by 'subject'"):
        assert gnc.compare(*visits, n_permutations=19).p_value > 0.5


def test_subjects_are_matched_by_their_labels(visits):
    expected = gnc.compare(*(X[1:].to_numpy() for X in visits), paired=True, n_permutations=9)
    with pytest.warns(gnc.DataWarning, match="1 subject seen only once: 's0'"):
        found = gnc.compare(visits[0], visits[1][:0:-1], paired=True, n_permutations=9)
    assert np.allclose(found.edges.p_value, expected.edges.p_value)
    assert found.statistic == pytest.approx(expected.statistic)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (lambda A, B: (A, pd.concat([B, B[3:4]])), "'s3' has more than one row in 'second'"),
        (lambda A, B: (A, B, B), "two visits of each subject, and there are 3"),
        (lambda A, B: (A.to_numpy(), B.to_numpy()[1:]), "120 and 119 rows"),
        (lambda A, B: (A, B.rename(index=str.upper)), "Only 0 subjects"),
    ],
)
def test_visits_that_cannot_be_paired_are_refused(visits, tables, words):
    with pytest.raises(gnc.InputError, match=words):
        gnc.compare(*tables(*visits), paired=True)


def test_three_groups_are_tested_together_and_then_each_two():
    chain = gnc.simulate.graph("band", 5)
    tables = [chain.sample(200, random_state=seed) for seed in (0, 1)]
    tables.append(np.random.default_rng(2).standard_normal((200, 5)))
    found = gnc.compare(*tables, n_permutations=59, labels=["a", "b", "c"])
    assert found.p_value == found.global_strength.p_value == 1 / 60
    pairs = found.pairs.set_index(["first", "second"])
    assert (pairs.loc[[("a", "c"), ("b", "c")]] == 3 / 60).all(axis=None)  # Holm's factor
    assert (pairs.loc["a", "b"] > 0.05).all()
    strengths = [fit.nodes.strength for fit in found.fits]
    assert np.allclose(found.global_strength.values, np.sum(strengths, axis=1) / 2)
    assert np.allclose(found.nodes.filter(like="strength"), np.transpose(strengths))
    assert (found.edges.query("q_value < 0.01").estimate > 0.2).sum() == 4


def test_holms_method():
    assert holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])


def test_pairs_that_do_not_correlate_are_doubted(visits):
    one, other = (X.reset_index(drop=True).assign(id=np.arange(120.0)) for X in visits)
    other = other.sample(frac=1, random_state=0, ignore_index=True)
    with pytest.warns(gnc.DataWarning) as caught:
        gnc.compare(one, other, n_permutations=1)
    assert re.search("match by 'id'.*as the index", str(caught[-1].message))
    with pytest.warns(gnc.DataWarning, match="in their order.*no more than chance"):
        gnc.compare(one.iloc[:, :7], other.iloc[:, :7], paired=True, n_permutations=1)
    age = pd.Series(np.arange(120.0) % 7, one.id, name="age")
    tables = one.set_index("id"), other.set_index("id")
    assert gnc.compare(*tables, paired=True, covariates=age, n_permutations=19).p_value == 0.05


def test_fits_are_no_groups(frame):
    with pytest.raises(gnc.InputError, match="tables of rows, not their fits"):
        gnc.compare(*[gnc.fit(frame, 0.3)] * 2)
