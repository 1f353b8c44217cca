"""`exact=True`: the fit, what is said of it, and its file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc
from gnc_cvx.files.writing import methods
from validation.solvers.global_sweep import best_of_all_graphs, objective_of

DATA = Path(__file__).parents[1] / "data"


def table(d=5, seed=0, n=60):
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, d)) + random.normal(size=(n, 1))
    return pd.DataFrame(X, columns=list("abcdefghijklmnop"[:d]))


FITS = {
    "exact": lambda: gnc.fit(table(), 0.25, exact=True),
    "l0": lambda: gnc.fit(table(), 0.03, penalty="l0", exact=True),
    "chosen": lambda: gnc.fit(table(), exact=True, refit=True),
    "learnt": lambda: gnc.learn(table(), exact=True, hidden=0),
    "converge": lambda: gnc.fit(table(), 0.25, penalty="log", n_stages="converge"),
    "start": lambda: gnc.fit(table(), 0.25, start=np.ones((5, 5)), n_stages=2),
}


def test_the_marks_have_four_edges_where_the_stages_find_five(shared):
    stages, exact = (gnc.fit(shared("marks.csv"), 0.25, exact=exact) for exact in (False, True))
    assert (stages.n_edges, exact.n_edges) == (5, 4)
    assert [stages.objective, exact.objective] == pytest.approx([3.710988, 3.657799], abs=6e-7)
    assert "F is 3.710988, and this fit is not a local minimum" in str(stages)
    assert "is the global minimum of the nonconvex objective, F = 3.657799" in str(exact)


@pytest.mark.parametrize("penalty", ["scad", "l0", "l1"])
def test_the_fit_is_the_global_minimum_in_the_datas_units(penalty):
    X, factor = table() * [1, 10, 100, 1, 1], np.ones((5, 5))
    factor[0, 1] = factor[1, 0] = np.inf
    factor[2, 3] = factor[3, 2] = 0
    options = {"penalty": penalty, "penalty_factor": factor}
    fit = gnc.fit(X, 0.1, exact=True, **options)
    found = gnc.global_minimum(X.cov(ddof=0), 0.1, **options)
    assert fit.certified and fit.objective == pytest.approx(found.objective, abs=1e-9)
    np.testing.assert_allclose(fit.precision, found.solution, rtol=1e-4)
    assert gnc.GraphicalNonconvex(0.1, exact=True, **options).fit(X).result_.n_edges == fit.n_edges


@pytest.mark.parametrize("seed", range(6))
def test_learn_returns_the_best_of_all_graphs_under_its_own_costs(seed):
    X = table(seed=seed, n=30)
    exact, local = gnc.learn(X, exact=True, hidden=0), gnc.learn(X, hidden=0)
    found = exact.global_minimum
    F = objective_of({"C": exact.correlation_matrix, **vars(found)})
    assert exact.certified and F(exact.inverse_correlation) == found.objective
    assert found.objective == pytest.approx(best_of_all_graphs(F), abs=1e-6)
    assert found.objective <= F(local.inverse_correlation) + 1e-9
    assert (2 * found.alpha * found.penalty_factor[np.triu_indices(5, 1)] >= np.log(30) / 30).all()
    assert "no graph has a lower criterion" in str(exact) and "does not cover" not in str(exact)
    assert not any("not the choice" in note for note in exact.notes)


def test_learn_mends_what_its_local_search_misses():
    def gain(seed):
        exact = gnc.learn(X := table(8, seed), exact=True, hidden=0)
        F = objective_of({"C": exact.correlation_matrix, **vars(exact.global_minimum)})
        return F(gnc.learn(X, hidden=0).inverse_correlation) - F(exact.inverse_correlation)

    assert any(gain(seed) > 1e-3 for seed in range(10))


def test_learn_keeps_known_and_forbidden_edges_and_sets_a_total_aside():
    X = table().assign(total=lambda X: X.sum(axis=1))
    factor = np.ones((6, 6))
    factor[0, 1] = factor[1, 0] = 0
    factor[2, 3] = factor[3, 2] = np.inf
    with pytest.warns(gnc.DataWarning, match="total"):
        fit = gnc.learn(X, exact=True, penalty_factor=factor, hidden=0)
    psi = fit.inverse_correlation
    assert fit.certified and psi[0, 1] and not psi[2, 3] and not psi[5, :5].any()


@pytest.mark.parametrize("name", FITS)
def test_a_fit_is_saved_whole_and_the_oracle_agrees(name, tmp_path):
    (fit := FITS[name]()).save(path := tmp_path / "fit.json")
    loaded = gnc.load(path)
    assert json.loads(path.read_text())["format_version"] == 5
    assert str(loaded) == str(fit) and loaded.objective == fit.objective and loaded.certified
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == path.read_text()
    assert gnc.verify.compare_with_oracle(loaded).first_difference is None


@pytest.mark.parametrize("name", ["exact", "learnt", "start"])
def test_the_stages_are_proved_in_ball_arithmetic(name):
    assert gnc.prove(FITS[name](), 10).holds


@pytest.mark.parametrize(
    ("name", "claim"),
    [("exact", "is the global minimum"), ("learnt", "no graph has"), ("start", "F is")],
)
def test_the_stored_files_of_version_5_open(name, claim):
    fit = gnc.load(path := DATA / f"fit-format-5-{name}.json")
    assert fit.certified and claim in str(fit)
    # They are computed anew, and the last digit of a power depends on the processor.
    stored = pd.DataFrame(json.loads(path.read_text())["edges"])
    pd.testing.assert_frame_equal(fit.edges, stored, check_dtype=False, rtol=1e-15, atol=0)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("exact", {"objective": 1.0, "lower_bound": 1.0}, "does not bear out"),
        ("exact", {"lower_bound": 0.0}, "does not bear out"),
        ("exact", {"lower_bound": 99.0}, "does not bear out"),
        ("exact", {"alpha": 0.3}, "another problem"),
        ("exact", {"solution": np.eye(5).tolist()}, "another problem"),
        ("learnt", {"solution": np.eye(5).tolist()}, "another problem"),
    ],
)
def test_a_claim_that_the_file_does_not_bear_out_is_refused(name, damage, message, tmp_path):
    record = json.loads((DATA / f"fit-format-5-{name}.json").read_text())
    record["global_minimum"] |= damage
    (path := tmp_path / "fit.json").write_text(json.dumps(record))
    with pytest.raises(gnc.InputError, match=message):
        gnc.load(path)


def test_converged_stages_of_another_model_are_saved_too(tmp_path):
    fit = gnc.fit(table(), 0.2, hidden_weight=0.3, n_stages="converge")
    fit.save(path := tmp_path / "fit.json")
    assert json.loads(path.read_text())["base_version"] == 4
    np.testing.assert_array_equal(gnc.load(path).precision, fit.precision)


def test_a_search_that_is_cut_short_is_not_called_certified(monkeypatch, tmp_path):
    monkeypatch.setattr("gnc_cvx.analysis.plan.SECONDS", 1e-9)
    for alpha, call, words in (
        (0.15, gnc.fit, "It is not proved"),
        (None, gnc.learn, "not proved to"),
    ):
        with pytest.warns(gnc.ConvergenceWarning, match="not proved"):
            fit = call(table(8), alpha=alpha, exact=True, hidden=0)
        fit.save(tmp_path / "fit.json")
        assert not fit.certified and not gnc.load(tmp_path / "fit.json").certified
        assert "NOT certified" in repr(fit) and "solver stopped" not in str(fit)
        for text in (str(fit), fit._repr_html_(), methods.of_fit(fit, None)):
            assert words in text and fit.global_minimum.gap_in_words in text


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("exact", ["SCAD penalty, by a search for the global minimum", "e-07)"]),
        (
            "chosen",
            ["among the fits of Algorithm 1", "before the refit is the global"],
        ),
        ("learnt", ["A local search and a branch and bound", "no graph has a lower criterion"]),
        ("converge", ["stages, until stationary"]),
        ("start", ["2 stages from a given start"]),
    ],
)
def test_the_methods_say_what_was_done(name, words):
    paragraph = methods.of_fit(FITS[name](), None)
    assert [each for each in words if each not in paragraph] == []


@pytest.mark.parametrize("call", [gnc.fit, gnc.learn])
def test_nothing_is_claimed_of_a_last_stage_that_falls_short_of_the_search(call, tmp_path):
    with pytest.warns(gnc.ConvergenceWarning) as caught:
        fit = call(table(), alpha=0.15, exact=True, max_iter=1, hidden=0)
    found = fit.global_minimum
    np.testing.assert_array_equal(found.solution, fit.inverse_correlation)
    assert found.status == "iteration_limit" and found.gap > 1e-6
    assert "not proved" in str(fit) and str(caught[-1].message).endswith("Raise max_iter.")
    fit.save(tmp_path / "fit.json")
    assert gnc.load(tmp_path / "fit.json").global_minimum.gap == found.gap


def test_a_fit_that_has_no_time_still_returns_the_best_matrix_of_the_search():
    with pytest.warns(gnc.ConvergenceWarning, match="Raise max_seconds"):
        fit = gnc.fit(table(), 0.15, exact=True, max_seconds=1e-9)
    assert fit.objective <= gnc.fit(table(), 0.15).objective + 1e-9
    assert fit.objective == pytest.approx(fit.global_minimum.objective)


def test_a_small_fit_says_whether_it_is_a_local_minimum():
    assert "this fit is a local minimum" in str(fit := FITS["converge"]())
    assert len(fit.stages) > 11 and "..." in str(fit)
    short = str(gnc.fit(table(), 0.25, penalty="log", n_stages=2))
    assert "not a local minimum of it; n_stages='converge'" in short
    assert "no global minimum" in str(gnc.fit(table(8, n=6), 0.9))
    assert gnc.fit(table(), 0.25, penalty=lambda t: 1 / (1 + t)).objective is None


def test_few_rows_leave_no_global_minimum():
    with pytest.raises(gnc.NoSolutionError, match=r"no minimum.*min_eigenvalue"):
        gnc.fit_covariance(table(6, n=5).corr(), 0.3, exact=True)
    assert gnc.fit_covariance(table(6, n=5).corr(), 0.3, exact=True, min_eigenvalue=0.01).certified


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: gnc.fit(X, 0.1, penalty="l0"), "exact=True"),
        (lambda X: gnc.fit(X, penalty="l0", exact=True), "least BIC"),
        (lambda X: gnc.fit(X, 0.1, exact=True, n_stages=2), "with n_stages"),
        (lambda X: gnc.fit(X, 0.1, exact=True, start=np.eye(5)), "with start"),
        (lambda X: gnc.fit(X, 0.1, exact=True, n_resamples=9), "with n_resamples"),
        (lambda X: gnc.fit(X, 0.1, exact=True, hidden_weight=1), "with hidden_weight"),
        (lambda X: gnc.fit(X, 0.1, exact=True, penalty=lambda t: 1), "function of your own"),
        (lambda X: gnc.learn(X, exact=True, hidden="auto"), "with hidden factors"),
        (lambda X: gnc.learn(X, exact=True, goal="prediction"), "with goal"),
        (lambda X: gnc.fit_path(X, exact=True), "with a path"),
        (lambda X: gnc.compare(X, X, exact=True), "with compare"),
        (lambda X: gnc.learn(np.tile(X, 21), exact=True), "at most 100"),
    ],
)
def test_what_cannot_be_exact_is_refused(call, message):
    with pytest.raises(gnc.InputError, match=message):
        call(table())
