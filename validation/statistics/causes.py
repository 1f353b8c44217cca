"""A shared cause added to rows with a known graph: given as a covariate, hidden, or warned of."""

from __future__ import annotations

import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import gnc_cvx as gnc

from .. import datasets
from ..output import Run
from ..paper.common import draw

DESIGNS = ("band", "random", "hub", "cluster", "scale_free")
MATRICES = ("ecoli70", "magic_niab", "bfi")
CAUSES = ("factor", "batch", "trend")

# The constants were chosen on seeds under this one.
FIRST_SEED = 1000

N, D = 500, 60


def truths() -> tuple[str, ...]:
    return MATRICES * datasets.available() + DESIGNS


def rows(truth: str, seed: int, d: int = D) -> tuple[gnc.simulate.Model, np.ndarray]:
    if truth in DESIGNS:
        return draw(truth, d, N, seed)
    model = gnc.simulate.Model(
        datasets.table(f"{truth}_precision.csv").select_dtypes("number").to_numpy()
    )
    return model, model.sample(N, random_state=seed)


def add_cause(X: np.ndarray, cause: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows with it, and its value in each. It is a fifth of a typical column's variance."""
    random, (n, d) = np.random.default_rng([seed, 1]), X.shape
    if cause == "batch":
        batch = random.integers(3, size=n)
        return X + random.normal(0, 0.7, (3, d))[batch], np.array(list("abc"))[batch]
    if cause == "factor":
        value, effects = random.standard_normal(n), random.uniform(0.4, 0.9, d)
    else:
        value = random.permutation(np.linspace(-np.sqrt(3), np.sqrt(3), n))
        effects = random.normal(0, 0.5, d)
    return X + np.outer(value, effects), value


def f1(fit: gnc.Fit, model: gnc.simulate.Model) -> float:
    return gnc.scores.score(fit.partial_correlation, model.precision).f1


def is_warned(fit: gnc.Fit) -> bool:
    return any(note.caution for note in fit.moments.notes)


def false_share(fit: gnc.Fit, model: gnc.simulate.Model) -> float:
    found = gnc.infer(fit).query("q_value <= 0.1")
    ends = (pd.Index(fit.names).get_indexer(found[end]) for end in ("source", "target"))
    return float(np.sum(~model.adjacency[tuple(ends)]) / max(len(found), 1))


def trial(truth: str, cause: str, seed: int) -> dict[str, Any]:
    """The cause "none" leaves the rows clean."""
    model, clean = rows(truth, seed)
    X, known = (clean, None) if cause == "none" else add_cause(clean, cause, seed)
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        reference = f1(gnc.learn(clean), model)
        ignored = gnc.learn(X)
        auto, given = gnc.learn(X, hidden="auto"), gnc.learn(X, covariates=known, hidden=0)
        fdr = false_share(given, model)
    return {
        "truth": truth,
        "cause": cause,
        "clean": reference,
        "ignored": f1(ignored, model),
        "covariate": f1(given, model),
        "fdr": fdr,
        "auto": f1(auto, model),
        "rank": auto.factors.shape[1],
        "warned": is_warned(ignored),
    }


def stages(truth: str, seed: int) -> list[tuple[float, float, int]]:
    """For the first and the last stage: F1, the error of Θ relative to its size, and the rank."""
    model, clean = rows(truth, seed)
    X, value = add_cause(clean, "factor", seed)
    effects = np.linalg.lstsq(value[:, None], X - clean)[0]
    true, d = np.linalg.inv(model.covariance + effects.T @ effects), X.shape[1]
    options = {"alpha": 1.2 * np.sqrt(np.log(d) / N), "hidden_weight": 2 * np.sqrt(d / N)}
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        fits = [gnc.fit(X, n_stages=n_stages, **options) for n_stages in (1, 4)]
    errors = [np.linalg.norm(fit.precision - true) / np.linalg.norm(true) for fit in fits]
    return [(f1(fit, model), e, fit.final.rank) for fit, e in zip(fits, errors, strict=True)]


def baseline(d: int, rho: float, seed: int) -> tuple[float, ...]:
    """A chain that one factor moves evenly: whether `learn` warns, then its F1 by `hidden`."""
    places = np.arange(d)
    precision = np.linalg.inv(rho ** np.abs(places - places[:, None])).round(10)
    model = gnc.simulate.Model(precision)
    shift = np.random.default_rng([seed, 1]).normal(0, 0.6, (N, 1))
    X = model.sample(N, random_state=seed) + shift
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        fits = [gnc.learn(X, hidden=hidden) for hidden in (None, "auto", 1)]
    return is_warned(fits[0]), *(f1(fit, model) for fit in fits)


def main(run: Run) -> None:
    seeds, names = range(FIRST_SEED, FIRST_SEED + run.size(10, 1)), run.size(truths(), ("band",))
    tasks = [(t, cause, seed) for t in names for cause in ("none", *CAUSES) for seed in seeds]
    results = pd.DataFrame(run.map("Shared causes", trial, tasks))
    clean, caused = results[results.cause == "none"], results[results.cause != "none"]
    run.table(
        "causes",
        [
            {
                "Truth": truth,
                "Clean rows": f"{part.clean.mean():.2f}",
                "Cause ignored": _by_cause(part, "ignored"),
                "As a covariate": _by_cause(part, "covariate"),
                "Its FDR at 0.1": _by_cause(part, "fdr"),
                '`hidden="auto"`': _by_cause(part, "auto"),
                "Warned": _by_cause(part, "warned", 1),
            }
            for truth, part in caused.groupby("truth", sort=False)
        ],
    )
    costly = caused[caused.clean - caused.ignored >= 0.1]
    run.text(
        "causes-warning",
        f'Of {len(clean)} clean tables, `hidden="auto"` gave {(clean["rank"] > 0).sum()} a factor, '
        f"and {clean.warned.sum()} drew the warning. It came on {costly.warned.sum()} of the "
        f"{len(costly)} tables where the cause cost 0.1 of F1 or more.",
    )
    table = []
    for truth in names:
        means = np.mean(run.map("Reweighting", stages, [(truth, seed) for seed in seeds]), axis=0)
        cells = (f"{a:.{k}f} → {b:.{k}f}" for (a, b), k in zip(means.T, (2, 2, 1), strict=True))
        table.append(dict(zip(("Truth", "F1", "Error of Θ", "Rank"), (truth, *cells), strict=True)))
    run.table("causes-stages", table)
    table, titles = [], ("Warned", "Cause ignored", '`hidden="auto"`', "`hidden=1`")
    for d, rho in product(run.size((60, 150), (20,)), (0.3, 0.5, 0.7)):
        means = np.mean(run.map("Baseline", baseline, [(d, rho, seed) for seed in seeds]), axis=0)
        cells = dict(zip(titles, (f"{mean:.2f}" for mean in means), strict=True))
        table.append({"d": d, "Neighbours' correlation": rho} | cells)
    run.table("causes-baseline", table)


def _by_cause(results: pd.DataFrame, column: str, digits: int = 2) -> str:
    return ", ".join(f"{x:.{digits}f}" for x in results.groupby("cause", sort=False)[column].mean())
