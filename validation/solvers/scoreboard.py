"""`verify_solver` on real solvers, and what each does on the hard cases."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.files.problems.exchange import export_problems, judge_answers
from gnc_cvx.verify.catalogue import Choice
from gnc_cvx.verify.rows import Standard
from gnc_cvx.verify.run import problems_for

from .. import datasets, peers
from ..output import Run

LIMIT = 10.0

HARD_CASES = (
    ("few_rows.csv", "pearson", 0.05),
    ("indefinite_ranks.csv", "kendall", 0.2),
    ("indefinite_ranks.csv", "kendall", 0.1),
    ("repeated_column.csv", "pearson", 0.2),
    ("total_column.csv", "pearson", 0.2),
    ("total_column.csv", "pearson", 0.02),
)


def reports() -> dict[str, tuple[str, gnc.Report]]:
    def number(peer: str) -> object:
        return lambda C, alpha: peers.PYTHON_PEERS[peer](C, alpha * (1 - np.eye(len(C))))

    def verify(function: object, **declared: object) -> gnc.Report:
        return gnc.verify_solver(function, strict=True, timeout=LIMIT, **declared)

    with tempfile.TemporaryDirectory() as folder:
        export_problems(Path(folder), problems_for(Choice(), Standard(), None, 0), force=False)
        peers.rscript(peers.R_SCRIPTS / "answer_glasso.R", folder, limit=900)
        in_r = judge_answers(Path(folder), Standard(strict=True))
    return {
        "gnc_cvx": ("defaults", verify(lambda C, L: gnc.solve_stage(C, L).solution)),
        "QUIC": ("`tol=1e-10`; ∞ as 1e10", verify(lambda C, L: peers.quic(C, np.minimum(L, 1e10)))),
        "R glasso": ("`thr=1e-10`; ∞ as 1e10; through files", in_r),
        "GGLasso": (
            "`block_SGL`, `tol=rtol=1e-10`; finite weights",
            verify(peers.gglasso, finite_weights=True),
        ),
        "GGLasso, hidden factors": (
            "`ADMM_SGL(latent=True)`, `tol=rtol=1e-10`; one alpha and one hidden weight",
            verify(peers.gglasso_latent, kind="hidden", scalar_alpha=True),
        ),
        "scikit-learn": (
            "`tol=enet_tol=1e-10`; one alpha",
            verify(number("scikit-learn"), scalar_alpha=True),
        ),
        "pyhuge": ("defaults; one alpha", verify(number("pyhuge"), scalar_alpha=True)),
    }


def tally(rows: list[gnc.verify.Row]) -> str:
    return f"{sum(not row.failed for row in rows)} of {len(rows)}" if rows else ""


def scoreboard(run: Run) -> None:
    versions = peers.versions() | {"gnc_cvx": gnc.__version__}
    rows, found = [], reports()
    for name, (settings, report) in found.items():
        judged = [row for row in report.rows if row.counts]
        solvable = [row for row in judged if row.group != "no solution"]
        unbounded = [row for row in judged if row.group == "no solution"]
        faults = [
            text for row in solvable for text in row.diagnoses or ["no known fault"] * row.failed
        ]
        rows.append(
            {
                "Solver": name.replace(
                    package := name.split(",")[0], f"{package} {versions[package]}"
                ),
                "Settings": settings,
                "Solved": tally(solvable)
                + "; it gave no answer to some large or ill-conditioned ones"
                * (not report.complete),
                "Raised where there is no solution": tally(unbounded),
                "Diagnoses of the rest": "; ".join(
                    f"{f} ({faults.count(f)})" for f in dict.fromkeys(faults)
                ),
            }
        )
    run.table("scoreboard", rows)
    assert found["gnc_cvx"][1].passed
    assert found["pyhuge"][1].diagnoses[0] == "the diagonal was penalised"


def what_happens(peer: str, C: np.ndarray, weights: list[np.ndarray], solvable: int) -> str:
    """At the first stage that the peer does not solve, given the right weights for each."""
    for number, L in enumerate(weights, 1):
        L = np.full(C.shape, L.max()) if peer == "pyhuge" else L
        try:
            psi = peers.timed(peer, C, L, 1e-10, None, LIMIT)[1]
        except TimeoutError:
            return f"stage {number}: no answer in {LIMIT:g} s"
        except RuntimeError:
            return f"stage {number}: error"
        if not np.isfinite(psi).all():
            return f"stage {number}: NaN"
        if number > solvable:
            return f"stage {number}: returns a matrix"
        if not (proof := gnc.certify(C, L, psi)).is_optimal():
            return f"stage {number}: " + (
                f"kkt {proof.kkt:.0e}" if proof.kkt < np.inf else "not definite"
            )
    return "solved"


def hard_cases(run: Run) -> None:
    rows = []
    warnings.simplefilter("ignore", gnc.DataWarning)
    for file, correlation, alpha in HARD_CASES:
        X = datasets.table(file)
        C = np.array(gnc.fit(X, 1.0, correlation=correlation).correlation_matrix)
        try:
            fit = gnc.fit_covariance(C, alpha)
            weights, solvable, ours = [stage.weights for stage in fit.stages], 4, "solved"
            assert fit.certified
        except gnc.NoSolutionError as error:
            weights, solvable = (
                [*(stage.weights for stage in error.stages), error.weights],
                len(error.stages),
            )
            ours = f"stage {error.stage}: proves no solution"
        row = {"Case": f"{file[:-4].replace('_', ' ')}, alpha {alpha}", "gnc_cvx": ours}
        row |= {p: what_happens(p, C, weights, solvable) for p in ("R glasso", "QUIC", "GGLasso")}
        row |= {
            f"{p}, stage 1 only": what_happens(p, C, weights[:1], 1).removeprefix("stage 1: ")
            for p in ("scikit-learn", "pyhuge")
        }
        rows.append(row)
    run.table("hard-peers", rows)


def main(run: Run) -> None:
    peers.warm_up()
    scoreboard(run)
    hard_cases(run)
