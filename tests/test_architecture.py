"""A new correlation or penalty is one record in one table, as docs/architecture.md promises."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from gnc_cvx.analysis.correlation.kinds import CORRELATIONS, Correlation
from gnc_cvx.core.penalties import PENALTIES, Penalty


def clipped(data, assume_centered):
    return np.corrcoef(np.clip(data.standardised[0], -2, 2), rowvar=False)


@pytest.fixture(autouse=True)
def records(monkeypatch):
    monkeypatch.setitem(CORRELATIONS, "clipped", Correlation("clipped correlations", clipped))
    exponential = Penalty(
        "exponential", lambda t, lam, gamma: lam * np.exp(-t / (gamma * lam)), gamma=1.0
    )
    monkeypatch.setitem(PENALTIES, "exp", exponential)


def test_they_work_in_the_command_the_report_and_a_saved_fit(command, file, frame):
    flags = "--correlation clipped --penalty exp --resamples 2 --check --out out"
    assert command("learn", file, *flags.split())[0] == 0
    report = Path("out/report.html").read_text("utf-8")
    assert "exponential penalty, 4 stages) to clipped correlations" in report
    fit = gnc.load("out/fit.json")
    Z = (frame - frame.mean()) / frame.std(ddof=0)
    assert_allclose(fit.correlation_matrix, Z.clip(-2, 2).corr())
    t = abs(fit.stages[0].solution[0, 1])
    assert fit.stages[1].weights[0, 1] == pytest.approx(fit.alpha * np.exp(-t / fit.alpha))
    with pytest.raises(gnc.InputError, match="exponential penalty cannot be evaluated in ball"):
        gnc.prove(fit)


def test_they_work_in_cross_validation_the_tests_and_a_comparison():
    X = gnc.simulate.graph("band", 4).sample(400, random_state=0)
    options = {"correlation": "clipped", "penalty": "exp"}
    assert gnc.fit(X, criterion="cv", **options).n_edges >= 3
    assert (gnc.infer(gnc.learn(X, **options)).q_value < 0.01).sum() == 3
    assert gnc.compare(X[:200], X[200:], n_permutations=9, **options).p_value > 0.1
