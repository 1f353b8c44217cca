"""The planted problems, and what the verifier makes of faults that only they can show."""

import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gnc_cvx as gnc
from gnc_cvx.verify import Problem, catalogue, diagnosis
from gnc_cvx.verify.answers import distance
from gnc_cvx.verify.source import assignment
from validation.solvers.faults import IN_PLAIN, KNOWN
from validation.solvers.plain import Plain
from validation.solvers.recheck import residual

from .process import examine

PLANTED = catalogue(planted=True)[51:]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def examined(function, largest=70, **standard):
    problems = [*catalogue()[:6], *catalogue()[16:26], *(p for p in PLANTED if len(p.C) <= largest)]
    return examine(function, problems, **standard)


def test_the_catalogue_keeps_its_problems_and_gains_larger_ones():
    assert len(catalogue()) == 51 and catalogue(planted=True)[:51] == catalogue()
    sizes = [len(p.C) for p in PLANTED]
    assert sizes == sorted(sizes) and {31, 32, 33, 63, 64, 65, 255, 256, 257, 300} <= set(sizes)
    assert len({p.name for p in catalogue(planted=True)}) == 51 + len(PLANTED)


def test_each_planted_answer_is_exact_and_agrees_with_the_oracle_where_that_is_quick():
    for problem in PLANTED:
        assert residual(problem.C, problem.weights, problem.solution)[1] < 1e-9
        assert np.linalg.eigvalsh(problem.C)[0] > 0
        if len(problem.C) <= 33:
            truth = gnc.solve_stage(problem.C, problem.weights, solver="scs").solution
            assert distance(problem.solution, truth) < 1e-9
            assert_array_equal(problem.solution != 0, truth != 0)


def test_a_wrong_planted_answer_is_not_believed():
    problem = Problem("", "", [[1, 0.5], [0.5, 1]], 0.5 - 1e-3, np.eye(2))
    assert problem.solution[0, 1] < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "pattern", "d"),
    [
        slow(
            "remainder past tiles of 32 forgotten", "where d is over 32 and no multiple of it", 33
        ),
        slow("only 32 neighbours", "where a variable has over 32 neighbours", 34),
        ("weight 0 read as the default", "with zero weights", 2),
        ("infinity read as 0", "with infinite weights", 2),
        ("edges only where |C| > L", "where an edge has |C_ij| ≤ L_ij", 3),
    ],
)
def test_an_unnamed_fault_gets_its_pattern_and_a_small_test(fault, pattern, d, monkeypatch):
    monkeypatch.setattr("gnc_cvx.verify.pattern._MOST_SECONDS", 600)  # so that load cannot matter
    monkeypatch.setattr("gnc_cvx.verify.pattern._MOST_ASKED", 300)
    report = examined(Plain(fault))
    assert report.diagnoses == (f"it fails only {pattern}",)
    source = report.smallest_failure.as_test()
    assert len(report.smallest_failure.C) == d and source in str(report)
    exec(source, {"solver": Plain()})
    with pytest.raises(AssertionError):
        exec(source, {"solver": Plain(fault)})


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        *("C in half precision", "entries under 0.001 set to zero", "printed to three decimals"),
        *("a ridge added to C", "three steps", "a loose tolerance"),
        *("C with divisor n − 1", "answer times n / (n − 1)"),
    ],
)
def test_only_an_early_stop_is_called_one(fault):
    report = examined(Plain(fault), 22)
    assert not report.passed and diagnosis.CAUSES.intersection(report.diagnoses) == IN_PLAIN[fault]


def test_leaked_state_is_named_and_its_test_makes_both_calls():
    fault = "weights kept while C is unchanged"
    report = examine(Plain(fault), PLANTED[:15])
    assert report.diagnoses == (diagnosis.STATE,)
    source = str(report).split("failing problem:")[1]
    exec(source, {"solver": Plain()})
    with pytest.raises(AssertionError):
        exec(source, {"solver": Plain(fault)})


def test_the_test_for_a_solver_of_one_alpha_gives_it_a_number():
    def halved(C, alpha):
        return gnc.solve_stage(C, float(alpha) / 2).solution

    source = str(examined(halved, 3, scalar_alpha=True)).split(":\n\n")[-1]
    exec(source, {"solver": lambda C, alpha: halved(C, 2 * alpha)})


def test_running_out_of_time_on_a_large_problem_ends_the_larger_ones():
    problems = [p for p in PLANTED if p.name in ("size-31", "size-32", "size-33", "size-64")]
    answer = problems[0].solution
    report = gnc.verify_solver(
        lambda C, L: answer if len(C) == 31 else time.sleep(600), problems=problems, timeout=1
    )
    assert report.passed and list(report.table.verdict) == ["pass", "timeout", *["skipped"] * 2]
    assert "ran out of time on 1 large problem, from d = 32, and 2 more" in str(report)
    assert not report.complete and "PARTLY PASSED" in str(report)


class SlowToStart:
    def __init__(self):
        self.seconds = {3: 2}

    def __call__(self, C, L):
        time.sleep(self.seconds.pop(len(C), 0))
        return np.linalg.inv(C)


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(3, 3), (2, 3)])
def test_a_call_that_compiles_is_timed_apart(sizes):
    options = {"problems": [Problem.of(np.eye(d), 0) for d in sizes], "timeout": 1}
    report = gnc.verify_solver(SlowToStart(), **options)
    assert report.passed and report.complete and "Warming up took" in str(report)
    assert not gnc.verify_solver(SlowToStart(), warm_up=0, **options).passed


@pytest.mark.parametrize(
    "fault", [name for name in KNOWN if name.startswith(("strong", "working"))]
)
def test_screening_that_is_not_checked_to_the_end_fails(fault):
    problems = [p for p in PLANTED if p.group == "screening"]
    assert max(distance(KNOWN[fault].function(p.C, p.weights), p.solution) for p in problems) > 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["an elastic-net term", "ADMM in single precision"])
def test_what_looks_like_an_early_stop_gets_its_own_name(fault):
    report = examined(KNOWN[fault].function, 22)
    assert {report.diagnoses[0]} == KNOWN[fault].causes and diagnosis.EARLY not in str(report)


@pytest.mark.parametrize("problem", PLANTED[:9], ids=str)
def test_matrices_as_source_are_exact(problem):
    for matrix in (problem.C, problem.weights, problem.solution):
        exec(assignment("M", matrix), found := {"np": np})
        assert_array_equal(found["M"], matrix)
