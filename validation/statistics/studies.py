"""Subjects, clusters, series and weights: the size of the tests, the graph, and the proposals."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import gnc_cvx as gnc
from gnc_cvx.analysis.fitting import fit_table, learn_options
from gnc_cvx.analysis.options import Options

from .. import datasets
from ..output import Run, mean_and_error

FIRST_SEED = 5000  # the constants were chosen on seeds under 1,000
D, ABSENT = 10, 0.15

Study = Callable[[np.random.Generator], tuple[pd.DataFrame, dict[str, Any]]]


def chain(n: int, random: np.random.Generator, rho: float = 0.5, d: int = D) -> np.ndarray:
    S = rho ** np.abs(np.subtract.outer(range(d), range(d)))
    return random.standard_normal((n, d)) @ np.linalg.cholesky(S).T


def frame(X: np.ndarray, **others: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(X).add_prefix("v").assign(**others)


def clusters(count: int, size: int, icc: float, rho: float = 0.5) -> Study:
    """The clusters' means follow the same chain, so that it is the graph of all the rows."""

    def draw(random: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
        label = np.repeat(np.arange(count), size)
        X = icc**0.5 * chain(count, random, rho)[label]
        X += (1 - icc) ** 0.5 * chain(len(label), random, rho)
        return frame(X, school=label), {"cluster": "school"}

    return draw


def _autoregression(X: np.ndarray, phi: float) -> np.ndarray:
    """Along the first axis, keeping the variance."""
    for t in range(1, len(X)):
        X[t] = phi * X[t - 1] + (1 - phi**2) ** 0.5 * X[t]
    return X


def series(n: int, phi: float, rho: float = 0.5) -> Study:
    return lambda random: (
        frame(_autoregression(chain(n, random, rho), phi), t=np.arange(n)),
        {"time": "t"},
    )


def diary(count: int, size: int, phi: float, rho: float = 0.5) -> Study:
    """Each subject has means and a spread of their own."""

    def draw(random: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
        X = _autoregression(chain(count * size, random, rho).reshape(size, count, D), phi)
        X = X * random.lognormal(0, 0.3, (count, 1)) + random.standard_normal((count, D))
        beep, person = np.divmod(np.arange(count * size), count)
        table = frame(X.reshape(-1, D), person=person, beep=beep)
        return table, {"subject": "person", "time": "beep"}

    return draw


def survey(n: int, rho: float = 0.5) -> Study:
    """Rows that are high in two distant variables are likelier to be sampled."""

    def draw(random: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
        X = chain(int(n / 0.3), random, rho)
        chance = 0.05 + 0.5 / (1 + np.exp(-1.5 * (X[:, 1] + X[:, 7])))
        kept = random.random(len(X)) < chance
        return frame(X[kept], pw=1 / chance[kept]), {"sample_weight": "pw"}

    return draw


def studies(rho: float = 0.5) -> dict[str, Study]:
    named = {
        f"{count} clusters of {size}, intraclass correlation {icc}": clusters(count, size, icc, rho)
        for count, size, icc in (
            (60, 20, 0.2),
            (30, 20, 0.2),
            (80, 40, 0.5),
            (15, 40, 0.5),
            (12, 40, 0.5),
        )
    }
    named |= {
        f"A series of {n:,}, autocorrelation {phi}": series(n, phi, rho)
        for n, phi in ((200, 0.5), (500, 0.7), (1000, 0.9), (200, 0.9))
    }
    named["Informative weights, about 1,000 rows"] = survey(1000, rho)
    named["40 subjects of 20 rows, autocorrelation 0.4"] = diary(40, 20, 0.4, rho)
    named["300 subjects of 3 rows"] = diary(300, 3, 0.0, rho)
    named["4 subjects of 150 rows, autocorrelation 0.6"] = diary(4, 150, 0.6, rho)
    return named


def observed(name: str, seed: int, rho: float = 0.5) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows are shuffled, and some are absent."""
    table, declared = studies(rho)[name](random := np.random.default_rng(seed))
    return table.sample(frac=1 - ABSENT, random_state=random), declared


def _distances(pairs: pd.DataFrame) -> np.ndarray:
    source, target = (pairs[end].str[1:].astype(int).to_numpy() for end in ("source", "target"))
    return np.abs(source - target)


def size(fit: gnc.Fit) -> float:
    """The share of the absent pairs with p < 0.05; NaN if the tests are refused."""
    try:
        tests = gnc.infer(fit).dropna(subset="p_value")
    except gnc.InputError:
        return np.nan
    return float((tests.p_value[_distances(tests) > 1] < 0.05).mean())


def f1(fit: gnc.Fit, d: int = D) -> float:
    edges = fit.edges
    edges = edges[edges.source.str.match(r"v\d") & edges.target.str.match(r"v\d")]
    return 2 * int(np.sum(_distances(edges) == 1)) / (fit.n_edges + d - 1)


def quiet(function: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        return function(*arguments)


def sizes(name: str, seed: int) -> tuple[float, float]:
    table, declared = observed(name, seed)
    return size(gnc.learn(table.filter(like="v"), hidden=0)), size(
        gnc.learn(table, hidden=0, **declared)
    )


def accuracy(name: str, seed: int) -> tuple[float, ...]:
    """F1 without and with the declaration, the effective rows, and a pair's true variance."""
    table, declared = observed(name, seed, WEAK)
    fit = gnc.learn(table, hidden=0, **declared)
    far = fit.correlation_matrix[np.triu_indices(D, 5)]
    return (
        f1(gnc.learn(table.filter(like="v"), hidden=0)),
        f1(fit),
        fit.moments.n_effective,
        np.mean(far**2),
    )


def independent(n: int, seed: int) -> float:
    return f1(gnc.learn(frame(chain(n, np.random.default_rng(seed), WEAK)), hidden=0))


WEAK = 0.3  # the neighbours' correlation in the experiment on F1, so that some edges are missed


def declared_studies(run: Run, seeds: range) -> None:
    on_size, on_f1 = [], []
    for name in studies():
        results = np.array(run.map(name, quiet, [(sizes, name, seed) for seed in seeds]))
        plain, declared = np.ma.masked_invalid(results).T
        row = {"Study": name, "Taken as independent": f"{plain.mean():.3f}"}
        row["Declared"] = mean_and_error(declared.compressed(), 3) if declared.count() > 1 else ""
        on_size.append(row | {"Refused": f"{declared.mask.mean():.0%}"})

        results = np.array(run.map(name, quiet, [(accuracy, name, seed) for seed in seeds]))
        plain, declared, estimated, variance = results.mean(axis=0)
        tasks = [(independent, round(1 / variance), seed) for seed in seeds]
        on_f1.append(
            {"Study": name, "Effective rows": f"{1 / variance:,.0f}"}
            | {"As estimated": f"{estimated:,.0f}", "F1, undeclared": f"{plain:.2f}"}
            | {"Declared": f"{declared:.2f}"}
            | {"On so many independent rows": f"{np.mean(run.map(name, quiet, tasks)):.2f}"}
        )
    run.table("study-size", on_size)
    run.table("study-f1", on_f1)


def proposal(seed: int, has_effect: bool) -> tuple[float, bool, bool]:
    """What the column costs in F1, whether the right option is proposed, and whether any is.

    The groups number from 3 to 300, are of unequal size, and are labelled by text or by numbers
    with gaps. A third of the tables hold counts or ratings, which must not pass for labels.
    """
    random = np.random.default_rng(seed)
    n, d = int(np.exp(random.uniform(np.log(150), np.log(3000)))), int(random.integers(6, 25))
    count = int(np.exp(random.uniform(np.log(3), np.log(min(300, n / 3)))))
    group = random.choice(count, n, p=random.dirichlet(np.full(count, 5.0)))
    X = chain(n, random, d=d)
    effects = random.standard_normal((count, d)) + random.random() * random.standard_normal(
        (count, 1)
    )
    X += has_effect * random.uniform(0.3, 1.2) * effects[group]
    X = [X, X, X, X, (10 * X + 50).round(), random.poisson(np.exp(X / 2 + 3))][seed % 6]
    labels = pd.Series(random.choice(10 * count, count, replace=False)[group], name="g")
    table, unused = frame(X, g=labels), None
    if seed % 5 < 2:  # the command leaves out a column of text
        table, unused = frame(X), ("id" + labels.astype(str)).to_frame()
    options = Options.of(learn_options({"hidden": 0}))
    fit = fit_table(table, None, options, unused=unused)[0]
    notes = " ".join(fit.notes)
    right = "subject='g'" in notes if labels.nunique() > 12 else "covariates=['g']" in notes
    cost = f1(gnc.learn(frame(X, g=labels), subject="g", hidden=0), d) - f1(fit, d)
    return cost, right, any(sign in notes for sign in ("that share", "fitted as a variable"))


def proposals(run: Run, seeds: range) -> None:
    cost, right, _ = np.array(run.map("IDs", quiet, [(proposal, s, True) for s in seeds])).T
    alarms = np.array(run.map("Clean", quiet, [(proposal, s, False) for s in seeds]))[:, 2]
    costly = right[cost >= 0.1]
    run.text(
        "study-proposals",
        f"In {len(costly):,} of {len(seeds):,} tables the undeclared column cost 0.1 of F1 or "
        f"more, and the right option was proposed in {costly.sum():.0f} of those. Of "
        f"{len(seeds):,} tables where it had no effect, {alarms.sum():.0f} drew a proposal.",
    )


def split_by_person(table: pd.DataFrame, seed: int) -> tuple[float, float, float]:
    """The p-values for the network and for global strength, and the size for single pairs."""
    people = np.random.default_rng(seed).permutation(table.PID.unique())
    first = table.PID.isin(people[: len(people) // 2])
    options = {"subject": "PID", "n_permutations": 19, "random_state": seed, "hidden": 0}
    found = gnc.compare(table[first], table[~first], **options)
    return found.p_value, found.global_strength.p_value, (found.edges.p_value < 0.05).mean()


def splits_of_the_diary(run: Run, seeds: range) -> None:
    table = datasets.table("diary.csv").drop(columns=["OCCASION", "PosA", "NegA"])
    tasks = [(split_by_person, table, seed) for seed in seeds]
    network, strength, pairs = np.array(run.map("Splits", quiet, tasks)).T
    run.text(
        "study-splits",
        f"In {len(seeds)} splits, the size at 0.05 was {mean_and_error(network <= 0.05, 3)} for "
        f"the whole network, {mean_and_error(strength <= 0.05, 3)} for global strength, and "
        f"{mean_and_error(pairs, 3)} for a single pair.",
    )


def main(run: Run) -> None:
    declared_studies(run, range(FIRST_SEED, FIRST_SEED + run.size(150, 2)))
    proposals(run, range(FIRST_SEED, FIRST_SEED + run.size(600, 6)))
    if datasets.available():
        splits_of_the_diary(run, range(FIRST_SEED, FIRST_SEED + run.size(1000, 2)))
