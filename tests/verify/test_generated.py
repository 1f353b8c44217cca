"""The generated problems, the exploration, and the ranges that a report states."""

import json
from itertools import islice

import numpy as np
import pytest

import gnc_cvx as gnc
from gnc_cvx.verify import catalogue
from gnc_cvx.verify.catalogue import KINDS, Choice
from gnc_cvx.verify.examiner import Examiner
from gnc_cvx.verify.generated import Sampler
from gnc_cvx.verify.generated.sampling import Draw
from gnc_cvx.verify.ranges import ranges_of
from gnc_cvx.verify.rows import Attempt, Standard
from validation.solvers.faults import KNOWN, ours
from validation.solvers.recheck import hidden_residual, residual
from validation.solvers.shortcuts import positive

from .process import InThisProcess, examine


def sampler(kind="stage", scalar_alpha=False, finite_weights=False, **choice):
    return Sampler(Choice(kind, **choice), scalar_alpha, finite_weights)


def some(sampler, count):
    random = np.random.default_rng(5)
    return [p for _ in range(count) for p in sampler.problems(Draw.fresh(random), "drawn")]


@pytest.mark.parametrize("kind", ["stage", "warm", "path", "hidden"])
def test_every_answer_meets_a_plain_check_of_the_optimality_conditions(kind):
    problems = sampler().sample(0) if kind == "stage" else some(sampler(kind), 20)
    assert len(problems) >= 15 and all(type(p) is KINDS[kind].form for p in problems)
    for p in problems:
        units = np.sqrt(np.outer(*[p.C.diagonal() + p.weights.diagonal()] * 2))
        C, L, answer = p.C / units, p.weights / units, p.answer * units
        if kind == "hidden":
            assert hidden_residual(C, L, p.hidden_weight / units, *answer) < 1e-8
        else:
            assert residual(C, L, answer)[0] < 2e-9


def test_most_constraints_bind_and_their_answers_are_certified():
    problems = some(sampler("constrained"), 8)
    for p in problems:
        assert gnc.certify(p.C, p.weights, p.solution, rescale=True, **p.options).is_optimal(1e-8)
    moved = [not np.allclose(p.solution, p.changed(constraints=None).solution) for p in problems]
    assert sum(moved) >= 3


@pytest.mark.parametrize("seed", [0, 11])
def test_a_sample_spans_the_ranges(seed):
    ranges = ranges_of(sampler().sample(seed))
    wanted = {
        "variables": (2, 60),
        "variances": (1e-3, 1e4),
        "weights": (1e-4, 10),
        "least eigenvalue of C": (-0.01, 0.99),
        "largest entry of the answer": (1, 1000),
        "share of zero weights": (0, 0.9),
        "share of infinite weights": (0, 0.75),
        "partial correlations of edges": (1e-5, 0.99),
        "1 − |W − C| / weight, at zeros": (1e-5, 0.99),
    }
    for name, (low, high) in wanted.items():
        assert ranges[name][0] <= low and ranges[name][1] >= high, name


def test_a_sample_repeats_with_its_seed_and_leaves_the_catalogue_alone():
    first, again, other = (sampler("nonconvex").sample(seed) for seed in (0, 0, 1))
    assert first is again and not np.array_equal(first[-1].C, other[-1].C)
    np.testing.assert_array_equal(*(some(sampler(), 5)[-1].weights for _ in range(2)))
    assert len(catalogue(planted=True)) == 100


@pytest.mark.parametrize("limit", ["scalar_alpha", "finite_weights"])
@pytest.mark.parametrize("kind", ["stage", "hidden"])
def test_the_problems_keep_to_the_limits_that_a_solver_declares(kind, limit):
    problems = some(sampler(kind, **{limit: True}), 20)
    assert len(problems) >= 15 and all(map(Standard(**{limit: True}).covers, problems))


def test_a_solver_that_is_written_for_one_model_gets_only_that_model():
    for p in some(sampler(constraints=positive), 3) + some(sampler(hidden_weight=0.3), 3):
        assert list(p.arguments()) == ["C", "weights"] and not p.is_plain


@pytest.mark.parametrize(
    "fault",
    [
        "entries clipped at 50",
        "a variable screened out by its row's mean weight",
        "nonconvex: the diagonal penalised too",
    ],
)
def test_the_sample_catches_faults_that_the_catalogue_passes(fault):
    examiner = Examiner(InThisProcess(KNOWN[fault].function), Standard())
    problems = sampler(**KNOWN[fault].options).sample(0)
    assert any(examiner.record(problem).failed for problem in problems)


def test_exploring_steers_towards_large_errors():
    """The error grows with the diagonal's weight, which only a fifth of fresh draws have."""
    weights = []

    def error_on(problem):
        weights.append((problem.weights.diagonal() / problem.C.diagonal()).max())
        return weights[-1]

    assert len(list(islice(sampler().explore(0, error_on), 200))) == 200
    assert np.mean(np.array(weights[100:]) > 0.5) > 0.2


@pytest.mark.slow
def test_exploring_finds_a_fault_beyond_the_problems_given():
    def solver(C, L):
        return ours(C, np.where(np.isinf(L), 0.0, L))

    report = gnc.verify_solver(solver, problems=catalogue()[:3], explore=60, random_state=4)
    assert not report.passed and report.diagnoses[-1] == "it fails only with infinite weights"
    assert sum(row.failed for row in report.rows) == 30 and "the seed 4" in str(report)
    record = json.loads(report.to_json())
    assert record["random_state"] == 4 and record["ranges"]["share of infinite weights"][1] > 0


def test_the_ranges_are_those_of_the_problems_that_counted():
    report = examine(ours, catalogue(), finite_weights=True)
    assert report.ranges["variables"] == (2, 30)
    assert report.ranges["share of infinite weights"] == (0, 0)
    assert "ranges tried" in str(report) and report.random_state is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("attempt", "passes"),
    [
        (Attempt("timeout", None, 30.0, excused=True), True),
        (Attempt("error", "no convergence", 5.0), True),
        (Attempt("error", "IndexError: a bug", 5.0), False),
        (Attempt("error", "entries over 100 are refused", 0.001), False),
    ],
)
def test_a_solver_may_give_up_on_an_ill_conditioned_problem_after_some_effort(attempt, passes):
    problems = [p for p in sampler().sample(0) if len(p.C) <= 5]
    answers = {(p.C.tobytes(), p.weights.tobytes()): p for p in problems}

    def call(C, L):
        p = answers.get((C.tobytes(), L.tobytes()))
        return attempt if p and p.is_ill_conditioned else Attempt("returned", ours(C, L), 0.0)

    examiner = Examiner(call, Standard())
    examiner.run(problems)
    report = examiner.report(restart=lambda: None)
    assert (report.passed, report.complete) == (passes, not passes)
    if passes:
        assert "PARTLY PASSED" in str(report) and "ill-conditioned problem" in str(report)
        assert ("no convergence" in str(report)) == (attempt.ending == "error")
        assert report.ranges["largest entry of the answer"][1] <= 100


@pytest.mark.parametrize("option", [{"explore": -1}, {"random_state": 0.5}])
def test_bad_options(option):
    with pytest.raises(gnc.InputError, match=next(iter(option))):
        gnc.verify_solver(ours, **option)


def test_an_export_has_the_generated_problems_of_its_seed(command, tmp_path):
    flags = "--kind", "hidden", "--seed", 3
    assert command("verify", "--export", tmp_path, *flags)[0] == 0
    problem = sampler("hidden").sample(3)[0]
    C = np.loadtxt(tmp_path / problem.name / "C.csv", delimiter=",")
    np.testing.assert_array_equal(C, problem.C)
    assert "--seed with --export" in command("verify", "--answers", tmp_path, "--seed", 3)[2]
    assert "needs MODULE" in command("verify", "--export", tmp_path, "--explore", 3)[2]
