"""Proofs in ball arithmetic, against exact fractions."""

import json
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import flint
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from gnc_cvx.core.penalties import PENALTIES
from gnc_cvx.core.proof import balls, enclosure, newton
from tests.problems import correlation, sample
from validation.solvers.audit import audit, claims


def pair(rho, alpha, **options):
    return gnc.fit_covariance([[1, rho], [rho, 1]], alpha, **options)


WEIGHTS = {
    "scad": lambda t, a, g: min(max((g * a - t) / (g - 1), 0), a),
    "mcp": lambda t, a, g: max(a - t / g, 0),
    "capped_l1": lambda t, a, g: a if t < g * a else 0,
    "l1": lambda t, a, g: a,
    "log": lambda t, a, g: a / (1 + t / (g * a)),
    "arctan": lambda t, a, g: a / (1 + (t / (g * a)) ** 2),
}


@pytest.mark.parametrize("digits", [5, 30, 400])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_pair_against_exact_fractions(penalty, digits):
    fit = pair(0.38, 0.19, penalty=penalty)
    alpha, gamma, t = Fraction(0.19), Fraction(fit.options["gamma"] or 0), 0
    for _ in range(4):
        r = Fraction(0.38) - WEIGHTS[penalty](t, alpha, gamma)
        t = r / (1 - r * r)
    proof = gnc.prove(fit, digits)
    errors = abs(Fraction(proof.solution[0, 1]) + t), abs(Fraction(proof.solution[1, 1]) - t / r)
    assert proof.holds and not proof.undecided.any() and isinstance(proof.solution[0, 0], Decimal)
    assert max(errors) <= min(Fraction(proof.radius), Fraction(1, 10**digits))
    assert proof.radius <= max(10.0**-digits, 1e-320)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"refit": True},
        {"search": True},
        {"penalty_factor": np.where(np.eye(8)[::-1], np.inf, 0.5)},
    ],
)
def test_it_agrees_with_a_tight_fit_and_with_itself(options):
    before, fit = flint.ctx.prec, gnc.fit(sample(8, 40), 0.2, tol=1e-12, **options)
    short, long = gnc.prove(fit), gnc.prove(fit, 60)
    assert short.holds and not short.undecided.any() and flint.ctx.prec == before
    assert_allclose(short.solution.astype(float), fit.inverse_correlation, atol=1e-10)
    assert_array_equal(short.solution != 0, fit.inverse_correlation != 0)
    assert 0 < np.abs(short.solution - long.solution).max() <= short.radius + long.radius


@pytest.mark.parametrize(("name", "value"), [("_CONDITION", 0), ("_LARGEST_DOUBLE", 0)])
def test_each_kind_of_newton_step_gives_the_same_digits(monkeypatch, name, value):
    expected = gnc.prove(fit := gnc.fit(sample(7, 30), 0.15)).solution
    monkeypatch.setattr(newton, name, value)
    assert_array_equal(gnc.prove(fit).solution, expected)


@pytest.mark.parametrize("refit", [False, True])
def test_an_exact_tie_is_undecided_and_one_bit_decides_it(refit):
    tie = gnc.prove(pair(0.3, 0.3, refit=refit))
    assert tie.undecided.tolist() == [[False, True], [True, False]]
    assert tie.holds == (tie.radius < np.inf) == (not refit)
    over, under = (gnc.prove(pair(0.3, np.nextafter(0.3, to), refit=refit)) for to in (1, 0))
    assert over.holds and not over.undecided.any() and over.solution[0, 1] == 0
    assert not under.undecided.any() and under.solution[0, 1] < 0
    assert not under.holds and "graph differs" in str(under)


def test_an_edge_beyond_the_digits_asked_still_reaches_the_refit():
    assert gnc.prove(pair(1e-70, 1e-71, refit=True), 75).solution[0, 1] == Decimal("-1e-70")
    assert gnc.prove(pair(1e-70, 1e-71, refit=True)).radius >= 1e-70


@pytest.mark.filterwarnings("ignore::gnc_cvx.ConvergenceWarning", "ignore::gnc_cvx.DataWarning")
def test_the_right_graph_with_a_small_residual_is_not_enough():
    ridged = pair(1 - 1e-5, 0, solver=lambda C, L: np.linalg.inv(C + 1.9e-6 * np.eye(2)))
    assert "does not solve" in str(gnc.prove(ridged))
    # Exactly, stage 1's entry is 2/3; the threshold is just under that, and the fit under it.
    options = {"penalty": "capped_l1", "gamma": 20 / 3 - 1e-9, "n_stages": 2}
    fit = pair(
        0.6,
        0.1,
        solver=lambda C, L: (1 - 1e-8) * gnc.solve_stage(C, L, tol=1e-13).solution,
        **options,
    )
    assert fit.certified and "changed the next one's weights" in str(gnc.prove(fit))


def test_the_printed_radius_is_rounded_up():
    assert "4e-31" in str(gnc.prove(pair(0.5, 0.1)))


def test_a_tie_that_needs_the_inverse():
    C = [[1, 0.75, 0.5], [0.75, 1, 0.75], [0.5, 0.75, 1]]  # the ends have |C − W| = 0.5 − 0.5²
    proof = gnc.prove(gnc.fit_covariance(C, 0.25, n_stages=1))
    assert proof.holds and np.argwhere(proof.undecided).tolist() == [[0, 2], [2, 0]]


@pytest.mark.filterwarnings("ignore::gnc_cvx.ConvergenceWarning")
def test_a_wrong_fit_does_not_hold_but_the_right_answer_is_given():
    C = correlation(6, 50)
    right = gnc.fit_covariance(C, 0.2)
    nudged = gnc.fit_covariance(C, 0.2, solver=lambda C, L: 1.0001 * gnc.solve_stage(C, L).solution)
    other = gnc.fit_covariance(C, 0.21)
    relabelled = replace(other, alpha=0.2)
    assert relabelled.certified
    for wrong in (nudged, relabelled, gnc.fit_covariance(C, 0.2, max_iter=1)):
        proof = gnc.prove(wrong)
        assert not proof.holds and "does not solve stage 1" in str(proof)
        assert_array_equal(proof.solution, gnc.prove(right).solution)


@pytest.mark.filterwarnings("ignore::gnc_cvx.ConvergenceWarning", "ignore:Repeated columns")
def test_a_stage_with_no_solution_is_not_enclosed():
    proof = gnc.prove(pair(1.0, 0.2, solver=lambda C, L: gnc.solve_stage(C, 0.2).solution))
    assert not proof.holds and "stage 2 could not be enclosed" in str(proof)
    assert proof.radius == np.inf and proof.undecided[0, 1] and proof.solution[0, 0].is_nan()


def test_doubt_in_the_weights_widens_the_enclosure_and_indefinite_points_prove_nothing():
    with balls.precision(200):
        C, L = balls.exact(np.array([[1, 0.5], [0.5, 1]])), np.full((2, 2), flint.arb(0))
        L[0, 1] = L[1, 0] = flint.arb(0.25, 1e-6)
        stage = enclosure.BallStage(C, L, np.zeros((2, 2), bool))
        found = enclosure.enclose(stage, newton.refine(stage, flint.arb(1e-40)))
        r = 0.25 + 1e-6
        assert abs(found.psi[0, 1] + r / (1 - r * r)) < found.radius[0, 1] < 1e-5
        # The inverse of an indefinite C has a residual of zero.
        C = np.array([[1.0, 2], [2, 1]])
        stage = enclosure.BallStage(balls.exact(C), L * 0, stage.forbidden)
        assert enclosure.enclose(stage, balls.exact(np.linalg.inv(C))) is None


def test_it_does_not_lean_on_the_floating_point_certificate(monkeypatch):
    fit = gnc.fit(sample(6, 40), 0.2)
    expected, certificate_from_pairs = (
        gnc.prove(fit),
        gnc.core.certificate.bounds.certificate_from_pairs,
    )
    lie = {"kkt": 0.0, "delta": 0.0, "error_bound": 0.0, "_undecided": None}
    monkeypatch.setattr(
        gnc.core.certificate.bounds,
        "certificate_from_pairs",
        lambda *given: replace(certificate_from_pairs(*given), **lie),
    )
    assert_array_equal(gnc.prove(fit).solution, expected.solution)
    wrong = pair(0.5, 0.1, solver=lambda C, L: 1.0001 * gnc.solve_stage(C, L).solution)
    assert wrong.certified and "does not solve stage 1" in str(gnc.prove(wrong))


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
@pytest.mark.parametrize(
    ("file", "correlation"),
    [("few_rows", "pearson"), ("indefinite_ranks", "kendall"), ("total_column", "pearson")],
)
def test_the_hard_cases(shared, file, correlation):
    alpha = 0.05 if file == "few_rows" else 0.2
    proof = gnc.prove(gnc.fit(shared(f"{file}.csv"), alpha, correlation=correlation))
    assert proof.holds and proof.radius <= 1e-30 and not proof.undecided.any()


def test_a_sample_of_the_audit():
    rows = [row for seed in range(12) for row in audit(seed)]
    assert len(rows) > 30 and all(row["enclosed"] and not row["false"] for row in rows)


def test_the_audit_catches_a_certificate_that_lies():
    stage = gnc.solve_stage(C := correlation(5, 50), 0.2, tol=1e-3)
    every = np.array(np.triu_indices(5, 1))
    lies = replace(stage.certificate, error_bound=1e-20, gap=0.0, _present=every)
    with balls.precision(400):
        found = claims(C, replace(stage, certificate=lies))["false"]
    assert found.startswith("error_bound, gap, proved_present")


def test_what_cannot_be_proved(monkeypatch):
    bound = {"solver": "cvxpy", "constraints": lambda Psi: [Psi[0, 0] <= 1]}
    for fit, digits, words in (
        (pair(0.5, 0.1, penalty=lambda t: 1 / (1 + t)), 30, "one that can"),
        (pair(0.5, 0.1, **bound), 30, "no constraints"),
        (pair(0.5, 0.1), 0, "digits"),
        (np.eye(2), 30, "takes a Fit"),
    ):
        with pytest.raises(gnc.InputError, match=words):
            gnc.prove(fit, digits)
    monkeypatch.setattr(gnc.core.proof, "find_spec", lambda name: None)
    with pytest.raises(gnc.InputError, match="pip install python-flint"):
        gnc.prove(pair(0.5, 0.1))


@pytest.mark.slow
def test_the_package_imports_without_flint():
    code = "import sys; sys.modules['flint'] = None; import gnc_cvx.cli"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_command(command, frame, tmp_path):
    frame.to_csv(file := tmp_path / "data.csv", index=False)
    flags = "fit", file, "--alpha", 0.2, "--prove"
    code, out, _ = command(*flags, "--digits", 40, "--json")
    record = json.loads(out)["proof"]
    assert code == 0 and record["holds"] and len(record["solution"][0][0].split(".")[1]) == 40
    code, out, _ = command(*flags, "--max-iter", 1)
    assert code == 1 and "NOT proved" in out
    assert command(*flags[:-1], "--digits", 40)[0] == 2
