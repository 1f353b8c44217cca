"""What needs dense matrices is refused at once, by an estimate of its largest need."""

import numpy as np
import pytest

import gnc_cvx as gnc
from gnc_cvx.base import memory


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"correlation": "kendall"}, "correlation='kendall'"),
        ({"min_eigenvalue": 0.01}, "min_eigenvalue"),
        ({"search": True}, "The search"),
        ({"remedies": True}, "remedies=True"),
        ({}, "A table with missing values"),
    ],
)
def test_what_needs_a_dense_matrix_is_refused_at_once(monkeypatch, options, cause):
    monkeypatch.setattr(memory, "available", lambda: 1e9)
    X = np.random.default_rng(0).standard_normal((5, 30_000))
    X[0, 0] = 0.0 if options else np.nan
    pattern = rf"{cause} takes dense matrices, so 30,000 variables need about \d+\.\d GB"
    with pytest.raises(gnc.InputError, match=pattern):
        gnc.fit(X, 0.9, **options)


@pytest.mark.parametrize(
    ("options", "cause", "matrices"),
    [
        ({"search": True, "min_eigenvalue": 0.01}, "min_eigenvalue", 7),
        ({"remedies": True, "correlation": "kendall"}, "correlation='kendall'", 6),
        ({"remedies": True, "correlation": "auto"}, "correlation='polychoric'", 8),
    ],
)
def test_the_estimate_is_that_of_the_largest_need(monkeypatch, options, cause, matrices):
    """There is room for five matrices, which is enough for the first option but not the second."""
    X = np.random.default_rng(0).integers(3, size=(40, 10_000))
    monkeypatch.setattr(memory, "available", lambda: 5 * 8e8)
    with pytest.raises(gnc.InputError, match=rf"{cause} takes .* about {matrices * 0.8:.1f} GB"):
        gnc.fit(X, 0.9, **options)


def test_a_covariance_matrix_is_held_to_the_same_needs(monkeypatch):
    monkeypatch.setattr(memory, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(memory, "available", lambda: 5 * 8 * 50**2)
    assert gnc.fit_covariance(np.eye(50), 0.5).certified
    with pytest.raises(gnc.InputError, match="min_eigenvalue takes dense matrices"):
        gnc.fit_covariance(np.eye(50), 0.5, min_eigenvalue=0.01)
