"""The verifier, measured: does it catch each planted fault, name it rightly, and pass the rest?"""

from __future__ import annotations

from typing import Any

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.verify import catalogue
from gnc_cvx.verify.answers import distance
from gnc_cvx.verify.catalogue import Choice
from gnc_cvx.verify.diagnosis import CAUSES
from gnc_cvx.verify.generated import Sampler
from gnc_cvx.verify.pattern import traits_of
from gnc_cvx.verify.report import APART

from ..output import Run
from .faults import CORRECT, KNOWN, Solver
from .unseen import UNSEEN

ONLY = "it fails only "


def is_false(trait: str, solver: Solver) -> bool:
    """Whether the solver fails a problem without the trait, in samples from two other seeds."""
    sampler = Sampler(Choice(**solver.options), scalar_alpha=False, finite_weights=False)
    others = [p for seed in (1, 2) for p in sampler.sample(seed) if trait not in traits_of(p)]
    return not gnc.verify_solver(solver.function, problems=others, **solver.options).passed


def verdict(name: str, solver: Solver) -> dict[str, Any]:
    report = gnc.verify_solver(solver.function, **solver.options)
    named = CAUSES.intersection(text.removeprefix(APART) for text in report.diagnoses)
    texts = [text for text in report.diagnoses if text.startswith(ONLY)]
    is_refuted = any(is_false(text.removeprefix(ONLY), solver) for text in texts)
    print(f"{name}: {report.diagnoses if not report.passed else 'NOT CAUGHT'}", flush=True)
    return {
        "Fault": name.replace("|", "\\|"),
        "Caught": "yes" if not report.passed else "NO",
        "Shrunk to d": "" if report.passed else len(report.smallest_failure.C),
        "What is said": "; ".join(report.diagnoses).replace("|", "\\|"),
        "Named": bool(named),
        "Misnamed": bool(named - solver.causes) or is_refuted,
    }


def passes(solver: Solver) -> bool:
    return gnc.verify_solver(solver.function, timeout=10, **solver.options).passed


def from_the_oracle(problem: gnc.verify.Problem) -> float:
    truth = gnc.solve_stage(problem.C, problem.weights, solver="scs").solution
    assert np.array_equal(truth != 0, problem.solution != 0), problem
    return distance(problem.solution, truth)


def faults(run: Run, place: str, solvers: dict[str, Solver]) -> bool:
    """Whether each was caught, and none misnamed."""
    rows = run.map("Faults", verdict, list(solvers.items())[:: run.size(1, len(solvers))])
    caught = sum(row["Caught"] == "yes" for row in rows)
    named, misnamed = (sum(row.pop(key) for row in rows) for key in ("Named", "Misnamed"))
    run.table(place, rows)
    run.text(
        f"{place}-count",
        f"Of {len(rows)} faults, {caught} were caught. A cause was named for {named}, and a false "
        f"diagnosis was given for {misnamed}.",
    )
    return caught == len(rows) and not misnamed


def main(run: Run) -> None:
    planted = [(p,) for p in catalogue(planted=True)[51:] if len(p.C) <= run.size(200, 8)]
    largest = max(run.map("Planted answers", from_the_oracle, planted))
    run.text(
        "planted-oracle",
        f"The oracle reaches {len(planted)} of the planted problems. It finds the same graph in "
        f"each, and the same entries to {largest:.0e}.",
    )
    found = faults(run, "mutation", KNOWN | UNSEEN)
    correct = list(CORRECT)[:: run.size(1, len(CORRECT))]
    passed = run.map("Correct solvers", passes, [(CORRECT[name],) for name in correct])
    run.text(
        "correct-solvers",
        f"Of {len(correct)} correct solvers, {sum(passed)} passed: {'; '.join(correct)}.",
    )
    if not (found and all(passed)):
        raise AssertionError(f"A target was missed: {dict(zip(correct, passed, strict=True))}")
