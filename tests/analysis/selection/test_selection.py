import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold

import gnc_cvx as gnc
from gnc_cvx.analysis.selection import criteria
from tests.problems import sample


def test_the_path_starts_empty_equals_fit_and_stops_after_the_turn():
    X = sample(20, 100)
    path = gnc.fit_path(X)
    assert path.fits[0].n_edges == 0 < gnc.fit(X, path.alphas[0] * 0.999).n_edges
    for alpha, fit in zip(path.alphas, path.fits, strict=True):
        assert_array_equal(fit.precision, gnc.fit(X, alpha).precision)
    assert path.scores[path.selection.index] == path.scores.min()
    assert 0 < path.selection.index < len(path) - 3 < 60
    assert path.best.alpha == gnc.fit(X).alpha == path.table.query("chosen").alpha.item()


def test_the_grid_reaches_as_far_down_as_the_data_ask():
    X = sample(6, 100_000, margin=20)
    X = np.column_stack((X, X[:, 0] + 0.3 * np.random.default_rng(5).standard_normal(len(X))))
    path = gnc.fit_path(X)
    assert path.best.alpha < 0.02 * path.alphas[0]
    assert path.best.n_edges == 6


@pytest.mark.parametrize("kind", ["band", "hub"])
def test_the_path_goes_on_to_the_second_dip_of_strong_edges(kind):
    model = gnc.simulate.graph(kind, 40, margin=0.03)
    fit = gnc.fit(model.sample(100, random_state=0))
    assert gnc.scores.score(fit.precision, model.precision).f1 > 0.95


def test_known_edges_move_the_top_of_the_path(frame):
    factor = np.full((5, 5), 2.0)
    factor[0, 2] = factor[2, 0] = 0
    path = gnc.fit_path(frame, penalty_factor=factor)
    assert path.fits[0].n_edges == 1 < path.fits[1].n_edges


def test_points_without_a_solution_or_certificate_are_marked_and_never_chosen():
    X = sample(15, 7)
    path = gnc.fit_path(X, [0.01, 0.9], correlation="kendall")
    assert path.statuses == ("optimal", "no_solution")
    assert path.fits[1] is None and np.isnan(path.scores[1]) and path.best.alpha == 0.9
    with pytest.warns(gnc.ConvergenceWarning, match="could not be chosen"):
        path = gnc.fit_path(sample(15, 99), [1, 0.2], max_iter=1)
    assert (path.statuses[1], path.best.alpha) == ("uncertified", 1)


@pytest.mark.parametrize(
    ("criterion", "f1"), [("ebic", 0.95), ("bic", 0.9), ("cv", 0.7), ("stars", 0.7)]
)
def test_each_criterion_finds_a_band(criterion, f1):
    model = gnc.simulate.graph("band", 30)
    fit = gnc.fit(model.sample(200, random_state=1), criterion=criterion)
    assert gnc.scores.score(fit.precision, model.precision).f1 >= f1
    assert fit.certified and fit.selection.criterion == criterion


def test_the_scores_follow_their_formulas(frame):
    refit = gnc.fit(frame, 0.2, refit=True)
    loss = -np.linalg.slogdet(refit.inverse_correlation)[1]
    bic, ebic = (gnc.fit_path(frame, [0.2], criterion=c).scores[0] for c in ("bic", "ebic"))
    assert_allclose(bic, 120 * loss + 4 * math.log(120), rtol=1e-5)
    expected = (120 - 2.5 - 8 / 5) * loss + 4 * math.log(120) + 1.2 * math.log(math.comb(10, 4))
    assert_allclose(ebic, expected, rtol=1e-5)


def test_cross_validation_uses_only_the_training_folds_mean_and_scale(frame):
    X, losses = frame.sort_values("b").to_numpy(), []
    for train, test in KFold(3).split(X):
        psi = gnc.fit(X[train], 0.2 * math.sqrt(3 / 2)).inverse_correlation
        Z = (X[test] - X[train].mean(axis=0)) / X[train].std(axis=0)
        losses.append(np.trace(Z @ psi @ Z.T) / len(Z) - np.linalg.slogdet(psi)[1])
    assert_allclose(gnc.fit_path(X, [0.2], criterion="cv", cv=KFold(3)).scores, np.mean(losses))


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
@pytest.mark.parametrize("correlation", ["pearson", "kendall", "spearman", "normal_scores"])
def test_folds_survive_missing_values_and_a_rare_category(frame, correlation):
    X = frame.assign(rare=np.eye(1, 120)[0])
    X.loc[5:20, "b"] = np.nan
    fit = gnc.fit(X, criterion="cv", correlation=correlation, n_resamples=10)
    assert {"ab", "bc", "cd", "de"} <= set(fit.edges.source + fit.edges.target)


@pytest.mark.parametrize(("d", "n"), [(100, 200), (20, 10)])
@pytest.mark.slow
def test_noise_gives_next_to_no_edges_and_says_why(d, n):
    fits = [gnc.fit(sample(d, n, seed, "empty")) for seed in range(10)]
    assert np.mean([fit.n_edges for fit in fits]) <= 1.5
    empty = next(fit for fit in fits if not fit.n_edges)
    assert "no graph with edges did better" in empty.notes[0]


@pytest.mark.parametrize("criterion", ["ebic", "cv", "stars"])
def test_one_column(criterion):
    assert "only one variable" in gnc.fit(sample(1, 20), criterion=criterion).notes[0]


def test_refit_matches_the_sample_on_the_graph(frame):
    fit, shrunk = (gnc.fit(frame, 0.4, refit=refit, tol=1e-9) for refit in (True, False))
    graph = shrunk.precision != 0
    assert_array_equal(fit.precision != 0, graph)
    assert_allclose(fit.covariance[graph], frame.cov(ddof=0).to_numpy()[graph], rtol=1e-7)
    assert len(fit.stages) == 4 and fit.refit.status == "optimal"
    with pytest.raises(gnc.NoSolutionError, match="refit has no solution"):
        gnc.fit(sample(12, 4), 0.05, penalty="l1", refit=True)


def test_a_covariance_matrix_chooses_the_same_alpha(frame):
    assert_allclose(gnc.fit_covariance(frame.cov(), n_samples=120).alpha, gnc.fit(frame).alpha)


def test_repeated_columns_are_named_before_any_stage(frame, monkeypatch):
    monkeypatch.setattr(gnc.core.solvers.ComponentSolver, "solve", None)
    with (
        pytest.warns(gnc.DataWarning, match="'b' and 'f'"),
        pytest.raises(gnc.InputError, match="'b' and 'f'"),
    ):
        gnc.fit(frame.assign(f=-frame.b))


@pytest.mark.slow
def test_stability_separates_true_edges_from_chance_ones():
    model = gnc.simulate.graph("band", 8)
    fit = gnc.fit(model.sample(150, random_state=0), 0.08, n_resamples=100)
    edges = fit.edges
    true = edges.target.str[1].astype(int) - edges.source.str[1].astype(int) == 1
    assert edges.stability[true].min() == 1 > edges.stability[~true].max()
    assert (edges.lower[true] < edges.partial_correlation[true]).all()
    assert (edges.partial_correlation[true] < edges.upper[true]).all()
    assert (edges.upper[true] < 0).all()


def test_resamples_without_a_solution_are_counted():
    with pytest.warns(gnc.DataWarning, match=r"Of 20 resamples, \d+ had no solution"):
        fit = gnc.fit(sample(8, 8), 0.05, n_resamples=20)
    assert 0 < fit.stability.n_no_solution < 20


def resampled(**options):
    fits = [
        gnc.fit(sample(6, 60), n_stages=2, criterion=c, n_resamples=12, **options)
        for c in ("cv", "stars")
    ]
    return pd.concat([table for fit in fits for table in (fit.edges, fit.selection.table)])


def test_the_seed_decides_the_result_and_the_workers_do_not():
    assert resampled().equals(resampled(n_jobs=2))
    assert not resampled().equals(resampled(random_state=1))


def test_progress_shows_only_when_wanted(frame, capsys):
    gnc.fit(frame, n_resamples=3)
    assert capsys.readouterr() == ("", "")
    gnc.fit(frame, n_resamples=3, progress=True)
    assert "Resampling" in capsys.readouterr().err


@pytest.mark.parametrize("file", ["marks.csv", "sachs.csv", "genes.csv", "stock_prices.csv.gz"])
@pytest.mark.filterwarnings("ignore:.*(Dependent columns|wild values):gnc_cvx.DataWarning")
@pytest.mark.slow
def test_real_data_give_a_certified_graph(shared, file):
    fit = gnc.fit(shared(file))
    assert fit.certified and fit.n_edges


def test_of_the_alphas_that_give_one_graph_the_least_shrunk_is_chosen(frame):
    assert_allclose(gnc.fit(frame).precision, gnc.fit(frame, refit=True).precision, rtol=1e-4)


def test_a_hopeless_path_is_given_up():
    selection = gnc.fit(sample(500, 10)).selection
    assert len(selection.alphas) <= 6 and selection.scores[-1] > 5000 > 0 > min(selection.scores)


def test_a_refit_past_its_bound_fails_its_point_and_the_cut_is_said(monkeypatch):
    monkeypatch.setattr(criteria, "work_limit", lambda d: 1e4)
    with pytest.warns(gnc.ConvergenceWarning, match="cut the path short"):
        fit = gnc.fit(sample(20, 100))
    assert fit.certified and fit.selection.statuses[-2:] == ("optimal", "uncertified")
    assert "cut the path short" in fit.selection.explanation and "may lack edges" in " ".join(
        fit.notes
    )
