"""`global_minimum`, against closed forms, all graphs, the oracle's search and published answers."""

import math
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import gnc_cvx as gnc
from gnc_cvx.core.exact import search
from gnc_cvx.core.penalties import WITH_L0
from tests.problems import correlation, seeds
from validation.solvers import global_sweep

each_penalty = pytest.mark.parametrize("penalty", WITH_L0)


def hard(d, seed=0):
    """A small sample with a common factor, which makes many graphs fit about equally well."""
    random = np.random.default_rng(seed)
    return np.corrcoef(random.normal(size=(60, d)) + random.normal(size=(60, 1)), rowvar=False)


@each_penalty
@pytest.mark.parametrize("r", [0.1, 0.25, 0.33, -0.6])
def test_two_variables(penalty, r):
    """Given Ψ₁₂ = −t, the best diagonal is (1 + √(1 + 4t²))/2."""
    F = global_sweep.objective_of({"C": [[1, r], [r, 1]], "alpha": 0.2, "penalty": penalty})
    t = np.linspace(-2, 2, 400_001)
    a = (1 + np.sqrt(1 + 4 * t * t)) / 2
    values = 2 * a - 2 * r * t - np.log(a) + 2 * F.derivative.integral(np.abs(t.round(9)))
    found = gnc.global_minimum(F.C, 0.2, penalty=penalty)
    assert found.status == "optimal"
    assert found.lower_bound <= values.min() + 1e-14
    assert found.objective == pytest.approx(values.min(), abs=1e-8)
    assert found.solution[0, 1] == pytest.approx(-t[values.argmin()], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "seed"),
    [(global_sweep.ALL_GRAPHS, seed) for seed in (5000, 5001, 5002, 5003, 5004, 5008, 5024, 5054)]
    + [(global_sweep.ORACLE, seed) for seed in range(5000, 5005)],
)
def test_no_bound_on_the_way_passes_an_independent_answer(truth, seed):
    tally = global_sweep.trial(truth, seed)
    assert tally["Proved"] == 1
    assert tally["Wrong minima"] == tally["Above a known value"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "seed"),
    [(global_sweep.STARTS, seed) for seed in range(5000, 5003)]
    + [(global_sweep.ORACLE, seed) for seed in (*range(5005, 5012), 5146)],
)
def test_no_slower_search_finds_a_lower_minimum(truth, seed):
    tally = global_sweep.trial(truth, seed)
    assert tally["Proved"] == 1
    assert tally["Wrong minima"] == tally["Above a known value"] == 0


@pytest.mark.parametrize(
    ("name", "d", "alpha", "objective", "n_edges"),
    [
        ("marks", 5, 0.1, 2.894871, 6),
        ("marks", 5, 0.25, 3.657799, 4),
        ("marks", 5, 0.3, 3.998799, 4),
        ("bfi", 8, 0.05, 6.630072, 15),
        ("bfi", 8, 0.1, 6.895227, 12),
        ("marks", 5, "bic", 3.014144, 6),
        ("sachs", 11, "bic", 5.188679, 42),
        ("bfi", 8, "bic", 6.566324, 15),
        ("bfi", 12, "bic", 9.489721, 34),
    ],
)
def test_real_tables(shared, name, d, alpha, objective, n_edges):
    X = shared(f"{name}.csv").dropna().iloc[:, :d]
    penalty, alpha = ("l0", np.log(len(X)) / (2 * len(X))) if alpha == "bic" else ("scad", alpha)
    found = gnc.global_minimum(X.corr(), alpha, penalty=penalty)
    assert (found.status, found.n_edges) == ("optimal", n_edges)
    assert found.objective == pytest.approx(objective, abs=6e-7)


@settings(max_examples=10)
@given(seeds)
def test_the_answer_is_stationary_and_follows_the_order_and_units_of_the_variables(seed):
    C, random = hard(6, seed), np.random.default_rng(seed)
    order, scale = random.permutation(6), 10 ** random.uniform(-3, 3, 6) * random.choice([-1, 1], 6)
    S = (C * np.outer(scale, scale))[np.ix_(order, order)]
    plain, changed = gnc.global_minimum(C, 0.2), gnc.global_minimum(S, 0.2)
    assert changed.objective == pytest.approx(plain.objective, abs=1e-6)
    judged = gnc.stationarity(S, 0.2, changed.solution, tol=1.01e-6)
    assert judged.is_local_minimum and judged.objective == pytest.approx(changed.objective)
    assert plain.objective <= gnc.fit_covariance(C, 0.2, n_stages="converge").objective + 1e-10


def test_the_threads_change_nothing():
    one, two = (gnc.global_minimum(hard(8), 0.15, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert one.n_nodes == two.n_nodes > 500
    assert one.lower_bound == two.lower_bound
    np.testing.assert_array_equal(one.solution, two.solution)


def test_a_full_queue_changes_only_the_order_of_the_search(monkeypatch):
    expected, lengths = gnc.global_minimum(hard(8), 0.15), []
    release = search.Search._release

    def watched(self, *arguments, **keywords):
        kept = release(self, *arguments, **keywords)
        lengths.append(len(self.queue))
        return kept

    monkeypatch.setattr(search, "QUEUE_BYTES", 6000)
    monkeypatch.setattr(search.Search, "_release", watched)
    found = gnc.global_minimum(hard(8), 0.15)
    assert max(lengths) == 5 and found.status == "optimal"
    assert found.objective == pytest.approx(expected.objective, abs=1e-6)


def test_a_time_limit_leaves_a_bound_that_holds():
    with pytest.warns(gnc.ConvergenceWarning, match=r"not proved.*Raise max_seconds"):
        cut = gnc.global_minimum(hard(8), 0.15, max_seconds=1e-9)
    assert cut.status == "time_limit" and "NOT proved" in str(cut)
    assert -np.inf < cut.lower_bound < gnc.global_minimum(hard(8), 0.15).objective <= cut.objective
    assert cut.gap == cut.objective - cut.lower_bound > 1e-3


def test_ctrl_c_returns_the_bound_so_far(monkeypatch):
    least, calls, dive = gnc.global_minimum(hard(8), 0.15).objective, [], search.dive

    def interrupted(*arguments):
        calls.append(dive(*arguments))
        if len(calls) == 12:
            raise KeyboardInterrupt
        return calls[-1]

    monkeypatch.setattr(search, "dive", interrupted)
    with pytest.warns(gnc.ConvergenceWarning, match="stopped after"):
        cut = gnc.global_minimum(hard(8), 0.15, n_jobs=1)
    assert cut.status == "time_limit" and -np.inf < cut.lower_bound < least <= cut.objective


def test_a_gap_below_rounding_is_not_claimed():
    with pytest.warns(gnc.ConvergenceWarning, match="rounding"):
        found = gnc.global_minimum(hard(4), 0.15, tol=1e-16)
    assert found.status == "inaccurate" and 0 < found.gap < 1e-9


def test_progress_shows_the_gap(capsys):
    gnc.global_minimum(hard(5), 0.15, progress=True)
    assert "Searching for the global minimum" in capsys.readouterr().err


def test_the_lower_bound_rises_to_the_minimum():
    F = global_sweep.objective_of({"C": hard(7), "alpha": 0.15, "penalty": "scad"})
    bounds = global_sweep.bounds_on_the_way(F)
    assert len(bounds) > 4 and bounds == sorted(bounds)
    assert bounds[-1] == pytest.approx(gnc.global_minimum(F.C, 0.15).objective, abs=1e-6)


@pytest.mark.parametrize("solve", [gnc.global_minimum, gnc.oracle.global_minimum])
@pytest.mark.parametrize("penalty", ["scad", "mcp", "capped_l1", "arctan", "l0", "log"])
@pytest.mark.parametrize("r", [0.5, 0.7], ids=["singular", "indefinite"])
def test_no_minimum_is_proved_by_a_direction(solve, penalty, r):
    C = np.eye(4)
    C[1:, 1:] = [[1, r, r], [r, 1, -r], [r, -r, 1]]
    S = pd.DataFrame(C * np.outer(*[[1, 2, 30, 0.1]] * 2), columns=list("abcd"))
    with pytest.raises(gnc.NoSolutionError, match=r"no minimum.*'b', 'c', 'd'") as caught:
        solve(S, 0.2, penalty=penalty)
    V = caught.value.direction
    assert np.linalg.eigvalsh(V)[0] > -1e-12 and np.vdot(S, V) < 1e-11
    assert V.trace() == pytest.approx(1) and caught.value.variables == ("b", "c", "d")


def test_a_singular_matrix_may_still_have_a_minimum():
    C, forbidden = np.ones((3, 3)), np.ones((3, 3))
    C[2, :2] = C[:2, 2] = 0.6
    lasso = gnc.global_minimum(C, 0.2, penalty="l1")
    assert lasso.objective == pytest.approx(gnc.solve_stage(C, 0.2).certificate.objective)
    forbidden[0, 1] = forbidden[1, 0] = np.inf
    found = gnc.global_minimum(C, 0.01, penalty="l0", penalty_factor=forbidden)
    assert found.status == "optimal"
    assert found.objective == pytest.approx(3 + 2 * np.log(1 - 0.36) + 0.04)
    with pytest.raises(gnc.InputError, match="may still bound"):
        gnc.global_minimum(C, 0.9, penalty="log")


@pytest.mark.parametrize(("d", "alpha"), [(1, 0.2), (4, 0.0)])
def test_with_nothing_to_penalise_it_is_the_inverse(d, alpha):
    found = gnc.global_minimum(C := correlation(d, 20), alpha)
    assert found.status == "optimal"
    np.testing.assert_allclose(found.solution @ C, np.eye(d), atol=1e-6)


def test_labelled_factors_are_matched_by_name():
    C = pd.DataFrame(hard(3), list("abc"), list("abc"))
    factor = pd.DataFrame([[0, np.inf, 0], [np.inf, 0, 0], [0, 0, 0]], list("cba"), list("cba"))
    solution = gnc.global_minimum(C, 0.2, penalty_factor=factor).solution
    assert solution[1, 2] == 0 and solution[0, 1] and solution[0, 2]
    assert gnc.stationarity(C, 0.2, solution, penalty_factor=factor).is_local_minimum


def test_a_large_problem_draws_a_warning_before_the_search(monkeypatch):
    monkeypatch.setattr(search.Search, "run", lambda *_: pytest.fail("it searched first"))
    with pytest.raises(gnc.ConvergenceWarning, match="With 13 variables"):  # warnings are errors
        gnc.global_minimum(hard(13), 0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"C": np.eye(101)}, "at most 100 variables"),
        ({"C": [[1, 0.5], [0.2, 1]]}, "not symmetric"),
        ({"alpha": -1}, "alpha must be"),
        ({"penalty": lambda t: 1}, "Unknown penalty"),
        ({"penalty": "l0", "gamma": 3}, "gamma has no meaning"),
        ({"penalty_factor": -np.ones((2, 2))}, "negative"),
        ({"tol": 0}, "tol must be"),
        ({"max_seconds": 0}, "max_seconds must be"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(gnc.InputError, match=message):
        gnc.global_minimum(**{"C": np.eye(2), "alpha": 0.2} | change)


def test_the_result_is_read_only_even_after_pickling():
    found = pickle.loads(pickle.dumps(gnc.global_minimum(hard(3), 0.2)))
    assert not found.solution.flags.writeable and "The global minimum, to within" in str(found)


@pytest.mark.filterwarnings("ignore::gnc_cvx.ConvergenceWarning")
@pytest.mark.parametrize(
    "correlations", [(-0.999999999765151, 0.9999999999878758, -0.9999999997670364), [1 - 1e-9] * 3]
)
def test_the_bound_of_a_convex_problem_allows_for_rounding(correlations):
    a, b, c = correlations
    found = gnc.global_minimum([[1, a, b], [a, 1, c], [b, c, 1]], 0)
    a, b, c = map(Fraction, correlations)
    assert found.lower_bound <= 3 + math.log(1 + 2 * a * b * c - a * a - b * b - c * c)


def test_printed_bounds_are_rounded_outwards():
    found = replace(gnc.global_minimum(np.eye(2), 0.2), objective=3.144, lower_bound=2.9999999)
    assert (found.gap_in_words, found.bound_in_words) == ("0.15", "2.999999")
    assert replace(found, lower_bound=-np.inf).gap_in_words == "inf"
