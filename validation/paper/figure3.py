"""Figure 3: edge recovery and Frobenius error, for three methods on four settings."""

from __future__ import annotations

import warnings
from itertools import product

import numpy as np
from sklearn.linear_model import lasso_path

import gnc_cvx as gnc

from ..output import Run, mean_and_error
from .common import STYLES, at_best_alpha, claim, clearly_positive, draw, panels

METHODS = ("Algorithm 1", "graphical lasso", "neighbourhood selection")
SETTINGS = list(product(("random", "band"), (150, 200)))
TPR, FPR, ERROR = range(3)


def neighbourhoods(X: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    """For each alpha, the pairs in which either variable's lasso selects the other."""
    Z = np.asfortranarray((X - X.mean(axis=0)) / X.std(axis=0))
    d = Z.shape[1]
    chosen = np.zeros((len(alphas), d, d), bool)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for j in range(d):
            others = np.arange(d) != j
            chosen[:, j, others] = lasso_path(Z[:, others], Z[:, j], alphas=alphas)[1].T != 0
    return chosen | chosen.transpose(0, 2, 1)


def one_data_set(kind: str, d: int, n: int, seed: int, alphas: np.ndarray) -> np.ndarray:
    """(method, alpha, measure); NaN where Algorithm 1 has no solution."""
    model, X = draw(kind, d, n, seed)
    results = np.full((3, len(alphas), 3), np.nan)
    units = np.outer(X.std(axis=0), X.std(axis=0))
    for k, (alpha, graph) in enumerate(zip(alphas, neighbourhoods(X, alphas), strict=True)):
        try:
            stages = gnc.fit(X, alpha).stages
        except gnc.NoSolutionError as error:
            stages = error.stages
        assert all(stage.status == "optimal" for stage in stages)
        last = stages[3].solution / units if len(stages) == 4 else None
        for m, estimate in enumerate((last, stages[0].solution / units, graph)):
            if estimate is not None:
                s = gnc.scores.score(estimate, model.precision)
                results[m, k] = s.true_positive_rate, s.false_positive_rate, s.frobenius_error
    results[2, :, ERROR] = np.nan  # it estimates no matrix
    return results


def oracle_distance(kind: str, d: int, n: int, alpha: float) -> float:
    fit = gnc.fit(draw(kind, d, n, 0)[1], alpha)
    return max(gnc.verify.compare_with_oracle(fit).distances)


def main(run: Run) -> None:
    d, count = run.size(150, 25), run.size(100, 3)
    alphas = np.geomspace(0.7, 0.03, run.size(28, 6))
    figure, axes = panels(2, 4)
    claims, least, gains, best = [], [], {}, []
    for (kind, n), (above, below) in zip(SETTINGS, axes.T, strict=True):
        tasks = [(kind, d, n, seed, alphas) for seed in range(count)]
        results = np.array(run.map(f"Figure 3, {kind}, n = {n}", one_data_set, tasks))
        for method, mean in zip(METHODS, results.mean(axis=0), strict=True):
            above.plot(mean[:, FPR], mean[:, TPR], ms=3, label=method, **STYLES[method])
            below.plot(mean[:, FPR], mean[:, ERROR], ms=3, **STYLES[method])
        above.set(title=f"{kind}, n = {n}", ylim=(0, 1.03), xlim=(-0.005, 0.2))
        ours, lasso = (at_best_alpha(results[:, m, :, ERROR]) for m in (0, 1))
        below.set(xlabel="false positive rate", xlim=(-0.005, 0.2), ylim=(0, 2.6 * lasso.mean()))
        gains[kind, n] = lasso - ours
        best.append((kind, d, n, alphas[np.nanargmin(results[:, 0, :, ERROR].mean(axis=0))]))
        rates = np.array([[_rate_at(0.01, method) for method in one] for one in results])
        lead = rates[:, 0] - rates[:, 1 + rates[:, 1:].mean(axis=0).argmax()]
        name = f"{kind}, n = {n}"
        least.append(
            {"Setting": name, "Least error": mean_and_error(ours), "Lasso's": mean_and_error(lasso)}
            | {f"TPR: {m}": mean_and_error(r, 3) for m, r in zip(METHODS, rates.T, strict=True)}
        )
        claims += [
            claim(
                f"{name}: a lower least error than the lasso",
                f"lower by {mean_and_error(lasso - ours)}",
                clearly_positive(lasso - ours),
            ),
            claim(
                f"{name}: a TPR within 0.02 of the best rival's",
                f"difference {mean_and_error(lead, 3)}",
                lead.mean() >= -0.02,
            ),
        ]
    for kind in ("random", "band"):
        growth = gains[kind, 200] - gains[kind, 150]
        text = f"{kind}: the lead in error is larger at n = 200"
        claims.append(claim(text, f"change {mean_and_error(growth)}", clearly_positive(growth)))
    far = max(run.map("Oracle", oracle_distance, best))
    text = f"The oracle agrees at d = {d} (a data set of each setting, at its best alpha)"
    claims.append(claim(text, f"largest relative distance {far:.0e}", far < 1e-4))
    axes[0, 0].set_ylabel("true positive rate")
    axes[1, 0].set_ylabel("Frobenius error of Θ")
    axes[0, 0].legend(loc="lower right", frameon=False)
    run.figure("figure3", figure)
    run.table("figure3-values", least)
    run.table("figure3-claims", claims)


def _rate_at(false_positive_rate: float, results: np.ndarray) -> float:
    known = results[~np.isnan(results[:, FPR])]
    known = known[np.lexsort((known[:, TPR], known[:, FPR]))]
    return float(np.interp(false_positive_rate, known[:, FPR], known[:, TPR]))
