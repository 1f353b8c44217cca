"""No option is ignored in silence, and none is applied to something other than what was meant."""

import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc

GROUPS = np.arange(120) // 10


def unused(function, *arguments, **options):
    """The call's warnings about unused options."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    found = [warning for warning in caught if "not used" in str(warning.message)]
    assert all(warning.category is UserWarning for warning in found)
    return [str(warning.message) for warning in found]


def own_solver(C, weights):
    return gnc.solve_stage(C, weights).solution


@pytest.mark.parametrize(
    ("given", "others"),
    [
        ({"penalty": "mcp"}, {"goal": "prediction"}),
        ({"gamma": 3.0}, {"goal": "prediction"}),
        ({"n_stages": 2}, {"goal": "prediction"}),
        ({"penalty": "mcp"}, {"n_stages": 1}),
        ({"n_stages": 2}, {"penalty": "l1"}),
        ({"start": np.eye(5) + 0.3}, {"penalty": "l1", "alpha": 0.2}),
        ({"criterion": "bic"}, {"alpha": 0.2}),
        ({"ebic_gamma": 0.1}, {"criterion": "cv"}),
        ({"ebic_gamma": 0.1}, {"alpha": 0.2}),
        ({"cv": 3}, {}),
        ({"cv": 3}, {"subject": GROUPS}),
        ({"without": "blanks"}, {}),
        ({"max_iter": 1}, {"solver": own_solver, "alpha": 0.2}),
        ({"assume_centered": True}, {"correlation": "spearman"}),
        ({"assume_centered": True}, {"covariates": ["e"]}),
        ({"assume_centered": True}, {"subject": GROUPS}),
        ({"assume_centered": True}, {"lags": 1}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_unused_option_is_named_once_and_changes_nothing(frame, given, others):
    (message,) = unused(gnc.fit, frame, **given, **others)
    assert message.startswith(f"{next(iter(given))} was not used")
    assert ("except to start the search" in message) == ("goal" in others)
    assert not unused(gnc.fit, frame, **others)
    with_it, without = gnc.fit(frame, **given, **others), gnc.fit(frame, **others)
    assert_allclose(with_it.inverse_correlation, without.inverse_correlation, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alpha": 0.2},
        {"search": False},
        {"goal": "prediction", "cv": 3},
        {"alpha": 0.2, "ebic_gamma": 0.1},
        {"penalty": "l1", "n_stages": 1},
        {"without": "blanks", "random_state": 1, "n_jobs": 1},
    ],
)
def test_presets_and_used_options_draw_no_warning(frame, options):
    assert not unused(gnc.learn, frame, **options)


def test_every_entry_point_warns_once(frame):
    calls = [
        partial(gnc.learn, frame),
        partial(gnc.fit_path, frame),
        partial(gnc.fit_covariance, frame.cov(), 0.2),
        partial(gnc.learn_groups, frame, by=["a", "b"] * 60),
        partial(gnc.compare, frame[:60], frame[60:], n_permutations=2),
        lambda **options: gnc.GraphicalNonconvex(**options).fit(frame),
    ]
    for call in calls:
        assert not unused(call)
        (message,) = unused(call, cv=3)
        assert message.startswith("cv was not used")


def test_several_unused_options_share_a_warning(frame):
    (message,) = unused(gnc.fit_covariance, frame.cov(), 0.2, cv=3, assume_centered=True)
    assert "cv was not" in message and "assume_centered was not" in message


def test_the_command_names_flags(command, file):
    code, _, errors = command("fit", file, "--alpha", 0.2, "--ebic-gamma", 0.1)
    assert code == 0 and errors.count("--ebic-gamma was not used") == 1


def test_factors_without_the_search_do_not_advise_learn(command, file):
    code, _, errors = command("learn", file, "--no-search", "--hidden", "auto")
    assert code and "Set --search" in errors and "Use learn" not in errors
    assert command("learn", file, "--search", "--hidden", "auto")[0] == 0


def test_constraints_are_refused_where_columns_would_be_renumbered(frame):
    options = {"solver": "cvxpy", "constraints": lambda Psi: [Psi[0, 1] == 0]}
    with pytest.raises(gnc.InputError, match=r"most_variable.*other pairs"):
        gnc.fit(frame, 0.1, most_variable=3, **options)
    fit = gnc.fit(frame, 0.01, covariates=["a"], **options)
    assert fit.names[:2] == ("b", "c") and fit.precision[0, 1] == 0


@pytest.mark.parametrize(
    "penalty",
    [
        lambda t, alpha=0.3: np.exp(-t / alpha),
        lambda t, lam=0.3, /: np.exp(-t / lam),
        lambda t, *, alpha: np.exp(-t / alpha),
        lambda t, shape=1.0, alpha=0.3: np.exp(-shape * t / alpha),
        lambda t, scale=0.1: np.exp(-t / scale),
        lambda t, a: np.exp(-t / a),
        np.vectorize(lambda t, alpha=0.3: np.exp(-t / alpha)),
        partial(lambda t, alpha: np.exp(-7 * t / alpha), alpha=0.7),
        np.vectorize(partial(lambda t, alpha: np.exp(-7 * t / alpha), alpha=0.7)),
    ],
)
def test_a_penalty_gets_the_real_alpha_and_keeps_its_other_defaults(penalty):
    assert_allclose(gnc.penalty_weights([0.1], 0.1, penalty=penalty), 0.1 / np.e)


def test_prediction_says_when_it_has_not_the_factors_asked_for(frame):
    fit = gnc.learn(frame, goal="prediction", hidden=2)
    assert fit.final.rank == 0
    assert any("has 0 hidden factors" in note and "hidden=2" in note for note in fit.notes)
    assert not any("hidden factors" in note for note in gnc.learn(frame, goal="prediction").notes)


def test_an_uncertified_refit_is_not_called_a_stage(frame):
    with pytest.warns(gnc.ConvergenceWarning) as caught:
        gnc.learn(frame, tol=1e-30)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "The refit is not certified" in messages and "Stage 5" not in messages


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_unused_option_does_not_reach_the_graph_between_subjects(frame):
    with_it, without = (
        gnc.fit(frame + 5, 0.1, subject=np.arange(120) // 6, assume_centered=value).between
        for value in (True, False)
    )
    assert_allclose(with_it.precision, without.precision)


@pytest.mark.parametrize("option", ["penalty_factor", "start"])
def test_a_matrix_without_labels_is_not_renumbered_in_silence(frame, option):
    with pytest.warns(UserWarning, match=f"rows of {option} were taken to be 'b', 'd', 'e'"):
        gnc.fit(frame, 0.1, most_variable=3, **{option: np.eye(3)})
    with warnings.catch_warnings(action="error"):
        assert gnc.fit(frame, 0.1, most_variable=3, **{option: frame.corr().abs()}).certified
        assert gnc.fit(frame, 0.1, most_variable=9, **{option: np.eye(5)}).certified


def test_force_without_a_folder_is_named(command, file):
    code, _, errors = command("fit", file, "--alpha", 0.2, "--force")
    assert code == 0 and errors.count("--force was not used") == 1
