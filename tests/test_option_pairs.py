"""Any two options give a fit that survives saving and pickling, or an `InputError`."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gnc_cvx as gnc

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

N_ROWS, N_CALLS = 120, 150
ROWS = np.arange(N_ROWS)
FACTOR = np.ones((5, 5))
FACTOR[0, 1] = FACTOR[1, 0] = 0
FACTOR[2, 4] = FACTOR[4, 2] = np.inf

# An entry also has any other options without which it is always refused.
OPTIONS = {
    "alpha": {"alpha": 0.15},
    "mcp": {"penalty": "mcp", "gamma": 2.5},
    "own penalty": {"penalty": lambda t, alpha: np.exp(-t / alpha)},
    "one stage": {"n_stages": 1},
    "converge": {"n_stages": "converge"},
    "start": {"start": np.eye(5) + 0.2, "alpha": 0.15},
    "exact": {"exact": True},
    "kendall": {"correlation": "kendall"},
    "polychoric": {"correlation": "polychoric"},
    "assume_centered": {"assume_centered": True},
    "penalty_factor": {"penalty_factor": FACTOR},
    "covariates": {"covariates": pd.DataFrame({"age": np.cos(ROWS**2)})},
    "subject": {"subject": ROWS // 10},
    "cluster": {"cluster": ROWS // 10},
    "time": {"time": ROWS},
    "sample_weight": {"sample_weight": 1.0 + ROWS % 3},
    "lags": {"lags": 1},
    "ordinal": {"ordinal": ["e"]},
    "categorical": {"categorical": ["e"]},
    "most_variable": {"most_variable": 4},
    "drop": {"missing": "drop"},
    "min_eigenvalue": {"min_eigenvalue": 0.5},
    "refit": {"refit": True},
    "search": {"search": True},
    "hidden": {"hidden": 1, "search": True},
    "hidden_weight": {"hidden_weight": 0.2, "alpha": 0.15},
    "constraints": {"constraints": lambda P: [P[0, 1] == 0], "solver": "cvxpy", "alpha": 0.15},
    "prediction": {"goal": "prediction"},
    "remedies": {"remedies": True},
    "without": {"without": "blanks"},
    "bic": {"criterion": "bic"},
    "cv": {"criterion": "cv", "cv": 3},
    "ebic_gamma": {"ebic_gamma": 0.2},
    "n_resamples": {"n_resamples": 3},
    "max_iter": {"max_iter": 1},
}


def calls():
    """A seeded draw of the pairs, each with an entry point and with or without missing values."""
    random, pairs = np.random.default_rng(0), list(combinations(OPTIONS, 2))
    for k in random.permutation(len(pairs))[:N_CALLS]:
        function, table = random.choice(["fit", "learn"]), random.choice(["complete", "blanks"])
        yield (*pairs[k], str(function), str(table))


def data(table):
    values = gnc.simulate.graph("band", 5).sample(N_ROWS, random_state=3)
    X = pd.DataFrame(values, columns=list("abcde"))
    X["e"] = np.digitize(X.e / X.e.std(), [-1, 0, 1]).astype(float)
    if table == "blanks":
        X.iloc[:, :3] = X.iloc[:, :3].mask(np.random.default_rng(1).random((N_ROWS, 3)) < 0.2)
    return X


@pytest.mark.parametrize(("first", "second", "function", "table"), list(calls()))
def test_a_pair_of_options(first, second, function, table, tmp_path):
    try:
        fit = getattr(gnc, function)(data(table), n_jobs=1, **OPTIONS[first] | OPTIONS[second])
    except gnc.InputError:
        return
    fit.save(tmp_path / "fit.json")
    for copy in (gnc.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert str(copy) == str(fit)
        assert copy.notes == fit.notes and copy.certified == fit.certified
        assert_array_equal(copy.precision, fit.precision)
        pd.testing.assert_frame_equal(copy.edges, fit.edges)
