"""`learn` with hidden factors, and its warning where they are needed."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

import gnc_cvx as gnc
from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.analysis.options import Options
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.search.factors import FactorSearch
from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.core.solvers import solve_once
from gnc_cvx.core.stage import Status
from tests.problems import autoregressive, sample
from validation.datasets import SHARED
from validation.statistics.causes import add_cause

WARNING = "hidden factor fits much better.*covariates.*hidden='auto'"


def caused(cause, d=24, seed=0):
    return add_cause(sample(d, 500, seed), cause, seed)


def errors(fit):
    """The edges of the chain that are missed, and the others."""
    steps = fit.final.psi.cols - fit.final.psi.rows
    return len(fit.names) - 1 - int(np.sum(steps == 1)), int(np.sum(steps > 1))


@pytest.mark.parametrize(("cause", "rank"), [("factor", 1), ("batch", 2), ("trend", 1)])
def test_a_hidden_cause_is_warned_of_and_then_found(cause, rank):
    X, _ = caused(cause)
    with pytest.warns(gnc.DataWarning, match=WARNING):
        plain = gnc.learn(X)
    assert errors(plain)[1] > 10 and plain.factors.shape == (24, 0)
    assert plain.edges.equals(gnc.learn(X, hidden=0).edges)
    fit = gnc.learn(X, hidden="auto")
    assert fit.certified and fit.factors.shape == (24, rank)
    assert errors(fit)[0] == 0 and errors(fit)[1] <= 3


def test_the_loadings_are_the_correlations_with_the_cause():
    X, cause = caused("factor")
    true = np.corrcoef(X.T, cause)[-1, :-1]
    assert_allclose(gnc.learn(X, hidden=1).factors.factor_1, true, atol=0.08)


def test_the_refit_is_the_unpenalised_fit_with_that_many_factors():
    fit = gnc.learn(caused("batch")[0], hidden=2)
    G = fit.correlation_matrix - np.linalg.inv(fit.inverse_correlation)
    assert np.abs(G[fit.partial_correlation != 0]).max() < 1e-6
    assert np.abs(G @ fit.refit.low_rank_part).max() < 1e-5


def test_clean_rows_get_no_factor_and_the_same_graph():
    X = sample(24, 500)
    fit = gnc.learn(X, hidden="auto")
    assert fit.edges.equals(gnc.learn(X).edges) and "no hidden factor" in fit.notes[0]
    assert gnc.infer(fit).q_value.lt(0.01).sum() == 23


def test_order_signs_and_units_do_not_matter():
    X, random = caused("batch", 16)[0], np.random.default_rng(0)
    order, scale = random.permutation(16), random.choice([-100, 0.1], 16)
    one, other = gnc.learn(X, hidden="auto"), gnc.learn((X * scale)[:, order], hidden="auto")
    assert_allclose(
        abs(one.partial_correlation)[np.ix_(order, order)],
        abs(other.partial_correlation),
        atol=1e-5,
    )


def test_known_and_forbidden_edges_and_columns_set_aside_stay_so():
    X, factor = caused("factor", 12)[0], np.ones((13, 13))
    factor[0, 5] = factor[5, 0] = 0
    factor[2, 3] = factor[3, 2] = np.inf
    with pytest.warns(gnc.DataWarning, match="Repeated"):
        fit = gnc.learn(np.c_[X, X[:, 7]], hidden=1, penalty_factor=factor)
    P = fit.partial_correlation
    assert P[0, 5] != 0 == P[2, 3] and np.count_nonzero(P[12]) == 1
    assert abs(fit.factors.factor_1.iloc[12]) < 1e-9


@pytest.mark.parametrize("size", [1.0, 0.25])
def test_a_wide_table_is_warned_of_whether_or_not_edges_absorb_the_cause(size):
    X = sample(120, 500)
    assert not gnc.learn(X).notes[1:]
    with pytest.warns(gnc.DataWarning, match=WARNING):
        gnc.learn(X + size * (add_cause(X, "factor", 0)[0] - X))


def test_a_wide_table_is_warned_of_a_cause_for_which_neighbours_stand_in():
    baseline = np.random.default_rng(1).standard_normal((500, 1))
    with pytest.warns(gnc.DataWarning, match=WARNING):
        assert gnc.learn(autoregressive(500, 150, 0.5) + baseline).n_edges > 2 * 149


@pytest.mark.parametrize(("leaves", "rho"), [(60, 0), (100, -0.3)])
def test_a_hub_of_a_wide_table_is_not_taken_for_a_cause(leaves, rho):
    X = autoregressive(400, 150, rho)
    X[:, 1 : leaves + 1] += 0.7 * X[:, :1]
    fit = gnc.learn(X)
    assert fit.partial_correlation[0, :leaves].all()
    assert not re.search(WARNING, " ".join(fit.notes))


@pytest.mark.parametrize(("d", "weight"), [(20, 0.7), (40, 2)])
def test_a_factor_that_takes_the_place_of_a_hub_names_it(d, weight):
    X = autoregressive(400, d, 0.3)
    X[:, 1:] += weight * X[:, :1]
    with pytest.warns(gnc.DataWarning, match="almost the same as column 'x0'.*hidden=0"):
        gnc.learn(X, hidden=1)
    assert np.count_nonzero(gnc.learn(X, hidden=0).partial_correlation[0, 1:]) > 0.9 * (d - 1)


def test_a_factor_that_dominates_every_column_names_none():
    X = autoregressive(400, 20, 0.3) + 10 * np.random.default_rng(1).standard_normal((400, 1))
    fit = gnc.learn(X, hidden=1)
    assert fit.factors.factor_1.min() > 0.99 and "almost" not in " ".join(fit.notes)


def test_a_random_walk_is_not_searched_for_a_factor(monkeypatch):
    monkeypatch.delattr(FactorSearch, "start")
    assert gnc.learn(autoregressive(300, 100, 0).cumsum(axis=1)).n_edges == 99


def test_a_check_that_runs_out_of_time_says_so(monkeypatch):
    def out_of_time(search, rank):
        search.deadline = Deadline.after(0)

    monkeypatch.setattr(FactorSearch, "start", out_of_time)
    assert "Time ran out during the check" in gnc.learn(sample(24, 500)).notes[0]


def test_factors_with_no_certified_fit_give_way_to_the_plain_graph(monkeypatch):
    def inaccurate_with_factors(solver, C, weights, *rest, **named):
        stage = solve_once(solver, C, weights, *rest, **named)
        return stage if stage.hidden_weight is None else replace(stage, status=Status.INACCURATE)

    monkeypatch.setattr("gnc_cvx.analysis.search.driver.solve_once", inaccurate_with_factors)
    X = caused("factor")[0]
    with pytest.warns(gnc.ConvergenceWarning, match="the graph without any"):
        fit = gnc.learn(X, hidden="auto")
    assert fit.certified and fit.edges.equals(gnc.learn(X, hidden=0).edges)
    assert "the graph without any" in fit.notes[-1]


def test_a_chosen_number_of_factors_is_no_shortfall():
    assert "asked for" not in " ".join(gnc.learn(caused("factor")[0], hidden="auto").notes)


def test_the_tests_repeat_the_warning_even_from_a_file(tmp_path):
    with pytest.warns(gnc.DataWarning, match=WARNING):
        fit = gnc.learn(caused("factor")[0])
    fit.save(tmp_path / "fit.json")
    for each in (fit, gnc.load(tmp_path / "fit.json")):
        with pytest.warns(gnc.DataWarning, match=WARNING):
            gnc.infer(each)


@pytest.mark.slow
def test_resamples_fit_the_factors_again():
    fit = gnc.learn(caused("factor", 16)[0], hidden="auto", n_resamples=3)
    assert np.triu(fit.stability.frequency, 2).sum() < 12 and fit.stability.frequency[0, 1] == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_groups_are_compared_given_their_factors():
    X, other = sample(16, 500), sample(16, 500, 1)
    first, same = add_cause(X, "factor", 0)[0], add_cause(other, "trend", 1)[0]
    assert gnc.compare(first, same, n_permutations=19, hidden=0).p_value == 0.05
    difference = gnc.compare(first, same, n_permutations=19, hidden=1)
    assert difference.p_value > 0.1 and difference.edges.p_value.isna().all()
    changed = add_cause(sample(16, 500, 1, "hub"), "factor", 0)[0]
    assert gnc.compare(first, changed, n_permutations=19, hidden=1).p_value == 0.05


def test_with_no_time_the_fit_is_still_certified():
    with pytest.warns(gnc.ConvergenceWarning, match="Time ran out"):
        fit = gnc.learn(caused("factor")[0], hidden=1, max_seconds=1e-9)
    assert fit.certified and "could fit only 0" in fit.notes[0] and "Time ran out" in fit.notes[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hidden": "many"}, "whole number"),
        ({"hidden": True}, "whole number"),
        ({"hidden": 3}, "fewer than half"),
        ({"hidden": 1, "search": False}, "found by the search"),
        ({"hidden": 1, "solver": np.add}, "own solver"),
    ],
)
def test_bad_options(frame, options, words):
    with pytest.raises(gnc.InputError, match=words):
        gnc.learn(frame, **options)


def test_a_factor_among_few_variables_is_not_absorbed_by_edges():
    X = sample(10, 300, 2)
    X = X + 1.6 * (add_cause(X, "factor", 2)[0] - X)
    assert errors(gnc.learn(X, hidden=1))[1] <= 1
    with pytest.warns(gnc.DataWarning, match=WARNING):
        assert errors(gnc.learn(X))[1] > 15


@pytest.mark.parametrize(("scores", "rank"), [([1, -2, 0, 0], 2), ([-1, 0, -2, 0, 0], 3)])
def test_auto_looks_past_a_number_of_factors_that_does_not_help(scores, rank, monkeypatch):
    def fit(self, rank, other):
        return SimpleNamespace(rank=rank, score=1e9 * scores[rank - 1], space=None, graph=None)

    monkeypatch.setattr(FactorSearch, "fit", fit)
    monkeypatch.setattr(FactorSearch, "fit_on", lambda *arguments: None)
    search = FactorSearch(gnc.fit(sample(24, 500, 0), 0.5).moments, Plan.of(Options(), ()), NEVER)
    assert search.choose(Graph.of(np.zeros((24, 24), bool))).rank == rank


def test_two_joined_tables_of_counts_each_have_a_depth(shared):
    X = gnc.read_table(SHARED / "cases" / "causes" / "two_domains.csv").data
    with pytest.warns(gnc.DataWarning, match=WARNING):
        gnc.learn(X)
    fit = gnc.learn(X, hidden="auto")
    assert fit.final.rank == 2 and np.sum(fit.final.psi.cols - fit.final.psi.rows > 1) <= 4


def test_one_baseline_is_not_taken_for_two_blocks():
    random = np.random.default_rng(0)
    X = random.multivariate_normal(np.zeros(40), toeplitz(0.3 ** np.arange(40)), 300)
    assert gnc.learn(X + 0.6 * random.standard_normal((300, 1)), hidden="auto").final.rank == 1


@pytest.mark.slow
def test_three_blocks_are_found_though_one_and_two_factors_do_not_help():
    random = np.random.default_rng(0)
    X = random.multivariate_normal(np.zeros(45), toeplitz(0.5 ** np.arange(45)), 1000)
    X += random.standard_normal((1000, 3)).repeat(15, axis=1)
    with pytest.warns(gnc.DataWarning, match=WARNING):
        gnc.learn(X)
    fit = gnc.learn(X, hidden="auto")
    assert fit.final.rank == 3 and np.sum(fit.final.psi.cols - fit.final.psi.rows > 1) <= 2
