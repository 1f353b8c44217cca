"""Work that stops at a limit says so, and warnings about the data come before the work."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import gnc_cvx as gnc
from gnc_cvx.analysis import pipeline
from gnc_cvx.analysis.search import likelihood
from gnc_cvx.analysis.selection import criteria
from gnc_cvx.cli import output
from gnc_cvx.core.solvers import warn_if_uncertified
from gnc_cvx.core.stage import Status
from tests.problems import sample


def test_the_exact_likelihood_step_stops_at_its_budget_and_repeats(monkeypatch):
    X = sample(25, 60, 1)
    assert "budget" not in " ".join(gnc.learn(X, hidden=0).notes)
    monkeypatch.setattr(likelihood, "_MOST_WORK", 1e3)
    first, second = (gnc.learn(X, hidden=0) for _ in range(2))
    assert first.certified and "used up its budget of work" in " ".join(first.notes)
    assert first.edges.equals(second.edges)


def test_each_fit_is_charged_to_the_allowance():
    fit, allowance = gnc.learn(sample(40, 200), hidden=0), likelihood.Allowance(1e9)
    graph = likelihood.Graph.of(fit.precision != 0)
    assert likelihood.GraphFit.of(fit.moments.C, graph, pipeline.NEVER, allowance)
    assert 0 < allowance.work < 1e9
    nothing = likelihood.Allowance(1.0)
    assert likelihood.GraphFit.of(fit.moments.C, graph, pipeline.NEVER, nothing) is None
    assert nothing.is_used_up


@pytest.mark.parametrize("choose", [gnc.fit, lambda X: gnc.fit_path(X).best])
def test_a_path_that_one_slow_refit_ends_gives_a_warning(monkeypatch, choose):
    monkeypatch.setattr(criteria, "work_limit", lambda _: 1.0)
    with pytest.warns(gnc.ConvergenceWarning, match="cut the path short") as caught:
        fit = choose(sample(40, 200))
    assert fit.certified and caught[0].filename == __file__


def test_a_path_with_a_small_max_iter_gives_a_warning():
    with pytest.warns(gnc.ConvergenceWarning, match="could not be chosen.*Raise max_iter"):
        gnc.fit(sample(12, 200), max_iter=4)


def test_prediction_with_a_small_max_iter_gives_a_warning(tmp_path):
    with pytest.warns(gnc.ConvergenceWarning) as caught:
        fit = gnc.learn(sample(12, 200), goal="prediction", max_iter=2)
    assert any("could not be compared within max_iter" in str(w.message) for w in caught)
    fit.save(tmp_path / "fit.json")
    assert gnc.load(tmp_path / "fit.json").notes == fit.notes


@pytest.mark.parametrize(("kkt", "advises_tol"), [(1e-9, False), (1e-3, True)])
def test_a_larger_tol_is_advised_only_if_the_residual_misses_it(kkt, advises_tol):
    stage = gnc.solve_stage(np.eye(2), 0.1)
    certificate = replace(stage.certificate, kkt=kkt, delta=0.5)
    with pytest.warns(gnc.ConvergenceWarning) as caught:
        warn_if_uncertified(
            [replace(stage, certificate=certificate, status=Status.INACCURATE)], 1e-6
        )
    assert ("larger tol" in str(caught[0].message)) == advises_tol


def test_a_warning_of_sequencing_depth_comes_before_the_search(monkeypatch):
    random = np.random.default_rng(0)
    counts = random.poisson(50 * random.lognormal(0, 0.7, (100, 1)), (100, 30))
    monkeypatch.setattr(pipeline, "fit_algorithm_1", lambda *_: 1 / 0)
    with pytest.warns(gnc.DataWarning) as caught, pytest.raises(ZeroDivisionError):
        gnc.learn(counts)
    assert any("depth" in str(warning.message) for warning in caught)


def test_the_command_holds_a_warning_back_only_while_the_work_is_short(monkeypatch, capsys):
    with output.holding_warnings() as held:
        warnings.warn("Late.", gnc.DataWarning, stacklevel=1)
        monkeypatch.setattr(output, "_PATIENCE", 0.0)
        warnings.warn("Early.", gnc.DataWarning, stacklevel=1)
        held.timers[-1].join()
        assert capsys.readouterr().err == "Warning: Early.\n"
    assert capsys.readouterr().err == "Warning: Late.\n"
