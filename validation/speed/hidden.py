"""Hidden factors beside GGLasso's latent model, and what the check for them costs."""

from __future__ import annotations

import contextlib
import io
import warnings
from functools import partial
from importlib.metadata import version

import numpy as np
from threadpoolctl import threadpool_limits

import gnc_cvx as gnc

from .. import datasets, peers
from ..output import Run, hardware
from ..statistics import causes

_LIMIT = 120.0


def gglasso_stage(
    C: np.ndarray, alpha: float, m: float, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    return peers.gglasso_latent(C, alpha, m, tol=1e-30, rtol=1e-30, max_iter=steps)


def gglasso_choice(X: np.ndarray) -> np.ndarray:
    """The sparse part, at the weights that its own extended BIC takes from its own grid."""
    from gglasso.problem import glasso_problem

    with contextlib.redirect_stdout(io.StringIO()):
        problem = glasso_problem(np.corrcoef(X.T), len(X), latent=True)
        problem.model_selection(tol=1e-6, rtol=1e-4)
    return problem.solution.precision_


def one_stage(title: str, C: np.ndarray, alpha: float, m: float) -> dict[str, str]:
    """GGLasso gets the fewest steps, to 15 %, after which our certificate finds `kkt` ≤ 1e-6."""
    steps, kkt = 60, np.inf
    while kkt > 1e-6:
        steps = round(1.15 * steps)
        call = partial(gglasso_stage, C, alpha, m, steps)
        theirs, parts = peers.in_child(partial(peers.best_time, call), _LIMIT)
        kkt = gnc.certify(C, alpha, parts, hidden_weight=m).kkt
    ours, solve = np.inf, partial(gnc.solve_stage, C, alpha, hidden_weight=m)
    for _ in range(8 if theirs < 2 else 1):  # the machine's speed drifts, so the two take turns
        seconds, stage = peers.best_time(solve)
        ours = min(ours, seconds)
        theirs = min(theirs, peers.in_child(partial(peers.best_time, call), _LIMIT)[0])
    assert stage.status == "optimal"
    return {
        "Problem": f"{title}, alpha {alpha}, `hidden_weight` {m}: rank {stage.rank}",
        "gnc_cvx": f"{ours:.3f} s",
        "GGLasso": f"{theirs:.2f} s",
        "Ratio": f"{theirs / ours:.1f}×",
    }


def choices(truth: str, cause: str, seed: int) -> tuple[float, float]:
    model, clean = causes.rows(truth, seed)
    X = causes.add_cause(clean, cause, seed)[0]
    S = peers.in_child(partial(gglasso_choice, X), _LIMIT)
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        ours = causes.f1(gnc.learn(X, hidden="auto"), model)
    return ours, gnc.scores.score((S + S.T) / 2, model.precision).f1


def main(run: Run) -> None:
    tables = {"genes": datasets.table("genes.csv"), "stocks": datasets.table("stock_prices.csv.gz")}
    chain = datasets.chain(1500)
    steps, noise = np.random.default_rng(0).standard_normal((2, 600, 500))
    others = {
        "marks": datasets.table("marks.csv"),
        "a band, 500 × 60": causes.rows("band", causes.FIRST_SEED)[1],
        "a noisy random walk, 600 × 500": steps.cumsum(axis=1) + noise,
        "a chain, 500 × 1,500": chain,
        "the same with a factor": causes.add_cause(chain, "factor", 0)[0],
    }
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        gglasso_stage(np.eye(3), 0.1, 1.0, 2)  # compiles, so that its children start ready
        weights = {"genes": (0.2, 1.5), "stocks": (0.1, 2.0)}
        rows = [one_stage(k, tables[k].corr().to_numpy(), *weights[k]) for k in tables]
        run.table("hidden-stage", rows)
        rows = []
        for title, X in (tables | others).items():
            plain = checked = np.inf
            for _ in range(6):  # in turns, as above
                plain = min(plain, peers.best_time(partial(gnc.learn, X, hidden=0))[0])
                seconds, fit = peers.best_time(partial(gnc.learn, X))
                checked = min(checked, seconds)
            row = {"Data": title, "`hidden=0`": f"{plain:.3f} s"}
            row["With the check"] = f"{checked / plain:.2f}×" + ", warned" * causes.is_warned(fit)
            if title in tables:
                seconds, fit = peers.best_time(partial(gnc.learn, X, hidden="auto"))
                row['`hidden="auto"`'] = f"{seconds:.1f} s, rank {fit.factors.shape[1]}"
            rows.append(row)
        run.table("hidden-learn", rows)
    run.text("hidden-setting", f"Measured on {hardware()}, with GGLasso {version('gglasso')}.")

    rows = []
    for truth in causes.truths():
        tasks = [(truth, cause, causes.FIRST_SEED + k) for k, cause in enumerate(causes.CAUSES)]
        scores = np.array(run.map(truth, choices, tasks)).T
        ours, theirs = (", ".join(f"{x:.2f}" for x in each) for each in scores)
        rows.append({"Truth": truth, '`hidden="auto"`': ours, "GGLasso": theirs})
    run.table("hidden-choice", rows)
