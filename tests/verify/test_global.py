"""The verifier's distance from the global minimum, and the option that makes it the verdict."""

import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc
from gnc_cvx.verify import Problem, assert_solves
from gnc_cvx.verify.nonconvex import with_local_minima
from gnc_cvx.verify.rows import NOT_GLOBAL


def local(C, alpha):
    return gnc.fit_covariance(C, alpha, n_stages="converge").inverse_correlation


def exact(C, alpha):
    return gnc.global_minimum(C, alpha).solution


@pytest.fixture(scope="module")
def problems():
    return list(with_local_minima())


@pytest.fixture(scope="module")
def trap(problems):
    def excess(p):
        found = gnc.stationarity(p.C, p.alpha, local(p.C, p.alpha))
        return found.objective - gnc.global_minimum(p.C, p.alpha).objective

    traps = [(problem, excess(problem)) for problem in problems if excess(problem) > 1e-4]
    assert len(traps) >= 4
    return traps[0]


@pytest.mark.slow
def test_a_local_solver_passes_with_its_distance_reported(trap):
    report = gnc.verify_solver(local, kind="nonconvex", problems=[trap[0]])
    assert report.passed and report.rows[0].above_minimum == pytest.approx(trap[1], abs=1e-8)
    assert "global minimum is known, it is above that on 1" in repr(report)


@pytest.mark.slow
def test_it_fails_if_the_global_minimum_is_required_and_so_does_the_printed_test(trap):
    report = gnc.verify_solver(local, kind="nonconvex", problems=[trap[0]], require_global=True)
    assert not report.passed and report.diagnoses == (NOT_GLOBAL,)
    test = report.smallest_failure.as_test()
    exec(test, {"solver": exact})
    with pytest.raises(AssertionError):
        exec(test, {"solver": local})


def test_a_global_solver_passes_even_with_noise_in_its_answer(problems):
    def noisy(C, alpha):
        return exact(C, alpha) + 1e-6

    for problem in problems:
        assert_solves(noisy, problem, kind="nonconvex", require_global=True)


def test_the_option_needs_its_kind_and_a_minimum_that_is_known():
    with pytest.raises(gnc.InputError, match="goes with kind='nonconvex'"):
        gnc.verify_solver(exact, require_global=True)
    with pytest.raises(gnc.InputError, match="no global minimum that a short search"):
        assert_solves(exact, Problem.of(np.eye(17), 0.2), kind="nonconvex", require_global=True)


def test_an_export_keeps_the_requirement(trap, command, tmp_path):
    (own := tmp_path / "own" / "trap").mkdir(parents=True)
    np.savetxt(own / "C.csv", trap[0].C, delimiter=",")
    (own / "weights.csv").write_text(str(trap[0].alpha))
    flags = "--kind", "nonconvex", "--require-global", "--problems", own.parent
    folder = tmp_path / "export"
    assert command("verify", "--export", folder, *flags)[0] == 0
    assert pd.read_csv(folder / "problems.csv").version.tolist() == [3]
    for solver, code in ((exact, 0), (local, 1)):
        np.savetxt(folder / "trap" / "answer.csv", solver(trap[0].C, trap[0].alpha), delimiter=",")
        assert command("verify", "--answers", folder)[0] == code
