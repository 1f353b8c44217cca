"""The three graphs of a diary, the bias of its autoregression, and the warning of change."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

import gnc_cvx as gnc

from ..output import Run, mean_and_error
from .studies import ABSENT, FIRST_SEED, D, chain, f1, frame, quiet

SCALES = {
    "Five, symmetric": [-1.5, -0.5, 0.5, 1.5],
    "Five, with half at the lowest": [0.0, 0.7, 1.3, 1.9],
    "Two": [0.0],
}


class Diary(NamedTuple):
    table: pd.DataFrame
    effects: np.ndarray  # by source and target
    order: np.ndarray  # of the variables along the chain between subjects


def diary(seed: int, n_subjects: int = 100, size: int = 40, phi: float = 0.3) -> Diary:
    """The errors and the subjects' means follow two different chains.

    Each variable has the autoregression phi, and an effect of ±0.15 on one other.
    """
    random = np.random.default_rng(seed)
    effects, order = phi * np.eye(D), random.permutation(D)
    effects[np.arange(D), (np.arange(D) + 3) % D] = random.choice([-0.15, 0.15], D)
    X = chain((size + 30) * n_subjects, random).reshape(-1, n_subjects, D)
    for t in range(1, len(X)):
        X[t] += X[t - 1] @ effects
    X = X[30:] + chain(n_subjects, random)[:, np.argsort(order)]
    beep, person = np.divmod(np.arange(size * n_subjects), n_subjects)
    table = frame(X.reshape(-1, D), person=person, beep=beep)
    return Diary(table.sample(frac=1 - ABSENT, random_state=random), effects, order)


def learnt(made: Diary) -> tuple[gnc.Fit, pd.DataFrame]:
    """The fit, and its temporal effects beside the true ones."""
    fit = gnc.learn(made.table, subject="person", time="beep", lags=1)
    effects = fit.temporal
    source, target = (effects[end].str[1:].astype(int) for end in ("source", "target"))
    return fit, effects.assign(true=made.effects[source, target])


def graphs(seed: int) -> tuple[float, ...]:
    fit, effects = learnt(made := diary(seed))
    place, edges = np.argsort(made.order), fit.between.edges
    i, j = (place[edges[end].str[1:].astype(int)] for end in ("source", "target"))
    between = 2 * np.sum(np.abs(i - j) == 1) / (len(edges) + D - 1)
    found, is_true = effects.q_value <= 0.1, effects.true != 0
    temporal = 2 * np.sum(found & is_true) / (found.sum() + is_true.sum())
    return f1(fit), between, temporal, np.sum(found & ~is_true) / max(found.sum(), 1)


def autoregression(seed: int, size: int, phi: float) -> tuple[float, float, float]:
    """Its bias without and with the correction, and how often the intervals cover it."""
    made = diary(seed, size=size, phi=phi)
    own = learnt(made)[1].query("source == target")
    now = made.table.set_index(["person", "beep"])
    before = made.table.assign(beep=made.table.beep + 1).set_index(["person", "beep"])
    y, x = (T - T.groupby("person").transform("mean") for T in now.align(before, "inner"))
    plain = np.linalg.lstsq(x, y)[0].diagonal().mean()
    return plain - phi, own.estimate.mean() - phi, np.mean((own.lower < phi) & (phi < own.upper))


def rounded(seed: int, thresholds: list[float]) -> tuple[float, float]:
    """The false discovery rate of the arrows at q ≤ 0.1, and the bias of the autoregression."""
    made = diary(seed, phi=0.5)
    items = made.table.columns.difference(["person", "beep"])
    made.table[items] = np.digitize(made.table[items] / made.table[items].std(), thresholds)
    effects = learnt(made)[1]
    own = effects[effects.source == effects.target]
    return np.mean(effects.true[effects.q_value <= 0.1] == 0), own.estimate.mean() - 0.5


def warns_of_change(seed: int) -> bool:
    """On a stationary series or diary. A third have heavy tails or bursts of variance."""
    random = np.random.default_rng(seed)
    n, d = int(np.exp(random.uniform(np.log(100), np.log(3000)))), int(random.integers(4, 30))
    X, phi, volatility = chain(n, random, d=d), random.uniform(0, 0.9), random.normal(0, 0.1, n)
    for t in range(1, n):
        volatility[t] += 0.97 * volatility[t - 1]
    if seed % 3 == 0:
        X *= np.exp(volatility)[:, None] if seed % 2 else random.chisquare(5, (n, 1)) ** -0.5
    for t in range(1, n):
        X[t] += phi * X[t - 1]
    person, time = np.divmod(np.arange(n), n if seed % 4 else 25)
    fit = gnc.fit(X, 0.5, time=time, subject=person, remedies=True)
    return any("change over time" in note for note in fit.notes)


def main(run: Run) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + run.size(100, 2))
    results = np.array(run.map("Diaries", quiet, [(graphs, seed) for seed in seeds])).T
    titles = ("F1 within", "F1 between", "F1 of the temporal graph", "Its FDR")
    run.table("diary-graphs", [dict(zip(titles, map(mean_and_error, results), strict=True))])
    rows = []
    for size, phi in ((10, 0.3), (10, 0.6), (40, 0.3)):
        tasks = [(autoregression, seed, size, phi) for seed in seeds[:50]]
        plain, corrected, covered = np.array(run.map("Bias", quiet, tasks)).T
        rows.append(
            {"Rows a subject": size, "Autoregression": phi}
            | {"Bias of least squares": mean_and_error(plain, 3)}
            | {"Corrected": mean_and_error(corrected, 3), "Coverage": f"{covered.mean():.2f}"}
        )
    run.table("diary-bias", rows)
    rows = []
    for name, thresholds in SCALES.items():
        tasks = [(rounded, seed, thresholds) for seed in seeds[: run.size(30, 2)]]
        false, bias = map(mean_and_error, np.array(run.map("Items", quiet, tasks)).T)
        rows.append({"Answers": name, "FDR": false, "Bias of the autoregression": bias})
    run.table("diary-items", rows)
    seeds = range(FIRST_SEED, FIRST_SEED + run.size(600, 4))
    alarms = sum(run.map("Change", quiet, [(warns_of_change, seed) for seed in seeds]))
    run.text("diary-change", f"The warning of change came on {alarms} of {len(seeds)} of them.")
