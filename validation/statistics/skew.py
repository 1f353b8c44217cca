"""`learn` on skewed columns and on counts, whose Gaussian rows are known."""

from __future__ import annotations

import warnings

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.analysis.preparation.traps.depth import SequencingDepth

from ..output import Run
from .causes import FIRST_SEED, f1, rows, truths


def counts(Z: np.ndarray, random: np.random.Generator, depth: float = 0.0) -> np.ndarray:
    """`depth` is the deviation of the logarithm of each row's depth."""
    return random.poisson(np.exp(4 + Z + depth * random.standard_normal((len(Z), 1)))) * 1.0


def mixture(Z: np.ndarray, random: np.random.Generator) -> np.ndarray:
    changes = np.array([Z, np.exp(Z), Z**3, 1 / (1 + np.exp(-2 * Z))])
    return np.take_along_axis(changes, random.integers(4, size=(1, 1, Z.shape[1])), 0)[0]


def trial(truth: str, seed: int) -> dict[str, float]:
    model, X = rows(truth, seed)
    Z, random = X / np.sqrt(np.linalg.inv(model.precision).diagonal()), np.random.default_rng(seed)
    even, uneven = counts(Z, random), counts(Z, random, 0.7)
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        fits = {
            "As drawn": gnc.learn(Z),
            "As drawn, Pearson": gnc.learn(Z, correlation="pearson"),
            "exp": gnc.learn(np.exp(Z)),
            "exp, Pearson": gnc.learn(np.exp(Z), correlation="pearson"),
            "Cubed": gnc.learn(Z**3),
            "A mixture": gnc.learn(mixture(Z, random)),
            "Counts": gnc.learn(even),
            "With depth": gnc.learn(uneven),
            "With depth, `hidden=1`": gnc.learn(uneven, hidden=1),
        }
    named = {
        name: any(isinstance(note, SequencingDepth) for note in fits[name].moments.notes)
        for name in ("With depth", "Counts")
    }
    return {name: f1(fit, model) for name, fit in fits.items()} | {
        "Depth named": named["With depth"],
        "Named without cause": named["Counts"],
    }


def main(run: Run) -> None:
    table = []
    for truth in run.size(truths(), ("band",)):
        results = run.map(truth, trial, [(truth, FIRST_SEED + k) for k in range(run.size(10, 1))])
        means = {name: f"{np.mean([each[name] for each in results]):.3f}" for name in results[0]}
        table.append({"Truth": truth} | means)
    run.table("skew", table)
