"""The experiment behind the default criterion: forms of EBIC, scored on the same paths."""

from __future__ import annotations

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.analysis.options import EBIC_GAMMA

from ..output import Run
from ..paper.common import draw

KINDS = ("band", "random", "hub", "cluster", "scale_free")
FORMS = (
    "4γ log d an edge, γ = 0.5, on the penalised fit",
    "4γ log d an edge, γ = 0.5, on the refit",
    "4γ log d an edge, γ = 0.25, on the refit",
    "BIC, on the refit",
    "Ours, γ = 0.4",
    f"**Ours, γ = {EBIC_GAMMA}**",
    "Ours, γ = 0.8",
)


def one_data_set(kind: str, d: int, n: int, seed: int) -> list[float]:
    """For each form, the F1 of its choice; for noise, the number of edges."""
    model, X = draw(kind, d, n, seed)
    path = gnc.fit_path(X, ebic_gamma=0.25)  # a lenient score, so that the path is long enough
    bic = gnc.fit_path(X, path.alphas, criterion="bic").scores
    fits = [fit for fit, score in zip(path.fits, bic, strict=True) if not np.isnan(score)]
    bic, edges = bic[~np.isnan(bic)], np.array([fit.n_edges for fit in fits])
    C, psis = fits[0].correlation_matrix, (fit.inverse_correlation for fit in fits)
    penalised = np.array([n * (np.vdot(C, psi) - np.linalg.slogdet(psi)[1]) for psi in psis])
    scores = [penalised + edges * (np.log(n) + 2 * np.log(d))]
    scores += [bic + 4 * gamma * np.log(d) * edges for gamma in (0.5, 0.25, 0)]
    chosen = [fits[np.argmin(score)] for score in scores]
    chosen += [gnc.fit(X, ebic_gamma=gamma) for gamma in (0.4, EBIC_GAMMA, 0.8)]
    if kind == "empty":
        return [fit.n_edges for fit in chosen]
    return [gnc.scores.score(fit.precision, model.precision).f1 for fit in chosen]


def main(run: Run) -> None:
    sizes = run.size([(150, 75), (150, 200), (150, 1500), (20, 10), (20, 200)], [(20, 60)])
    count = run.size(10, 1)
    tasks = [(kind, *size, s) for kind in (*KINDS, "empty") for size in sizes for s in range(count)]
    results = np.array(run.map("EBIC", one_data_set, tasks))
    means = results.reshape(len(KINDS) + 1, -1, len(FORMS)).mean(axis=1)
    rows = [
        {"Form": form}
        | {kind.replace("_", "-"): f"{f1:.2f}" for kind, f1 in zip(KINDS, column, strict=False)}
        | {"Edges in noise": f"{column[-1]:.1f}"}
        for form, column in zip(FORMS, means.T, strict=True)
    ]
    run.table("ebic", rows)
