"""Each kind of trap planted in a chain, and how often clean tables draw a warning."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gnc_cvx as gnc

from ..output import Run

Random = np.random.Generator
Frame = pd.DataFrame


def chain(random: Random, n: int = 400, d: int = 12) -> Frame:
    """v0 – v1 – v2 – …, with correlations of 0.6 between neighbours."""
    X = lfilter([0.8], [1, -0.6], random.standard_normal((n, d)) / np.r_[0.8, np.ones(d - 1)])
    return Frame(X.round(3), columns=[f"v{j}" for j in range(d)])


def errors(fit: gnc.Fit) -> tuple[int, int]:
    """The chain's edges that are missed, and the other edges."""
    found = {frozenset(pair) for pair in zip(fit.edges.source, fit.edges.target, strict=True)}
    d = sum(name[0] == "v" for name in fit.names)
    true = {frozenset((f"v{j}", f"v{j + 1}")) for j in range(d - 1)}
    return len(true - found), len(found - true)


def _dummies(X: Frame, random: Random) -> Frame:
    return X.join(pd.get_dummies(random.integers(5, size=len(X)), prefix="site", dtype=float))


def _percentages(X: Frame, random: Random) -> Frame:
    return X.join(Frame(100 * random.dirichlet([3] * 5, len(X))).round().add_prefix("part_"))


def _items(X: Frame) -> Frame:
    return (1.5 * X + 4).round().clip(1, 7)


def _blanks(X: Frame, random: Random, share: float) -> Frame:
    return X.mask(random.random(X.shape) < share)


def _overlap(X: Frame, shared: int) -> Frame:
    rows, half = np.arange(len(X)), len(X) // 2
    return X.assign(v0=X.v0.where(rows < half + shared), v7=X.v7.where(rows >= half))


def _series(X: Frame) -> Frame:
    return Frame(lfilter([1], [1, -0.7], X, axis=0), columns=X.columns)


def _repeated_measures(X: Frame, random: Random) -> Frame:
    subjects = chain(random, len(X) // 4, X.shape[1])
    return X / 2 + subjects.to_numpy().repeat(4, axis=0)


def _wild_row(X: Frame, random: Random) -> Frame:
    X = X.copy()
    X.iloc[17] = 20 * random.standard_normal(X.shape[1])
    return X


def _rare(X: Frame, random: Random) -> Frame:
    items = np.zeros((len(X), 2))
    items[0], items[random.choice(len(X), 4), [0, 0, 1, 1]] = 1, 1
    return X.join(Frame(items).add_prefix("rare_"))


# For each kind: how to plant it, the remedy for it, and words that its warning must have.
KINDS: dict[str, tuple[Callable[[Frame, Random], Frame], str, str]] = {
    "Five dummies": (_dummies, "dependent_columns", "'site_0', 'site_1', 'site_2', 'site_3'"),
    "Whole percentages": (_percentages, "dependent_columns", "sum to a constant, up to rounding"),
    "A total": (
        lambda X, _: X.assign(sum=X.v1 + X.v5 + X.v9),
        "dependent_columns",
        "'sum' is, exactly, a total, mean or mix of 'v1', 'v5', 'v9'",
    ),
    "A mean, to one decimal": (
        lambda X, _: X.assign(mean=X.iloc[:, :4].mean(axis=1).round(1)),
        "dependent_columns",
        "'mean' is, up to rounding, a total, mean or mix of 'v0', 'v1', 'v2', 'v3'",
    ),
    "A mean of items, to a whole number": (
        lambda X, _: (items := _items(X)).assign(mean=items.iloc[:, :5].mean(axis=1).round()),
        "dependent_columns",
        "'mean' is, up to rounding, a total, mean or mix of 'v0', 'v1', 'v2', 'v3', 'v4'",
    ),
    "A total among blanks": (
        lambda X, random: _blanks(X.assign(sum=X.v1 + X.v2 + X.v3), random, 0.3),
        "dependent_columns",
        "'sum' is, exactly",
    ),
    "Two units, rounded": (
        lambda X, _: X.assign(fahrenheit=(9 * X.v3 + 32).round()),
        "dependent_columns",
        "'fahrenheit' repeats 'v3', up to rounding",
    ),
    "Six shared rows": (lambda X, _: _overlap(X, 6), "blanks", "'v0' and 'v7' share 6 rows"),
    "No shared rows": (lambda X, _: _overlap(X, 0), "blanks", "share no rows"),
    "40 % blanks": (lambda X, random: _blanks(X, random, 0.4), "blanks", "missing values"),
    "A time series": (lambda X, _: _series(X), "dependent_rows", "effective number"),
    "Four rows a subject": (_repeated_measures, "dependent_rows", "effective number"),
    "Ten waves, stacked": (
        lambda X, random: X / 2 + np.tile(chain(random, len(X) // 10), (10, 1)),
        "dependent_rows",
        "every 40 rows",
    ),
    "Each row three times": (
        lambda X, random: pd.concat([X] * 3).sample(frac=1, random_state=random),
        "dependent_rows",
        "exact copies",
    ),
    "A wild row": (_wild_row, "wild_values", "row 17 "),
    "Slipped decimal points": (
        lambda X, random: (X + 5) * np.where(random.random(X.shape) < 0.005, 10, 1),
        "wild_values",
        "wild values",
    ),
    "999 for a blank": (
        lambda X, random: _blanks(X, random, 0.1).fillna(999),
        "blank_codes",
        "--na 999",
    ),
    "9 among seven-point items": (
        lambda X, random: _items(X).mask(
            (random.random(X.shape) < 0.6) & (X.index < 24)[:, None], 9
        ),
        "blank_codes",
        "--na 9",
    ),
    "Rare items": (_rare, "near_constant", "'rare_0' in "),
}

_GRAPHS = ("band", "random", "hub", "cluster", "scale_free", "empty")
CLEAN: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "Gaussian": lambda X: X,
    "One decimal": lambda X: (10 * X + 50).round(1),
    "Sorted by a column": lambda X: X[X[:, 0].argsort()],
    "Five-point items": lambda X: np.clip((X + 3).round(), 1, 5),
    "Log-normal": lambda X: np.exp(X / 2),
}


def warned(call: Callable[[], gnc.Fit]) -> tuple[gnc.Fit | None, str]:
    """The fit, or None for an error; and all that was said about the data."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit, said = call(), ""
        except (gnc.InputError, gnc.NoSolutionError) as error:
            fit, said = None, str(error)
    return fit, " ".join([*(str(w.message) for w in caught if w.category is gnc.DataWarning), said])


def planted(kind: str, seed: int) -> list[float]:
    """Whether it was named; then the missed and the false edges, without remedies and with."""
    random = np.random.default_rng(seed)
    plant, _, words = KINDS[kind]
    X = plant(chain(random), random)
    (plain, _), (fit, said) = warned(lambda: gnc.fit(X)), warned(lambda: gnc.learn(X))
    return [words in said, *(errors(plain) if plain else (np.nan, np.nan)), *errors(fit)]


def false_alarm(form: str, seed: int) -> str:
    """What was said about a clean table of a random design and size."""
    random = np.random.default_rng(seed)
    d, n = random.choice([3, 10, 30, 150]), random.choice([20, 50, 200, 1000])
    model = gnc.simulate.graph(_GRAPHS[seed % len(_GRAPHS)], d, random_state=random)
    X = CLEAN[form](model.sample(n, random_state=random))
    return warned(lambda: gnc.fit(X, 1.0, n_stages=1))[1].strip()


def main(run: Run) -> None:
    count, rows = run.size(20, 1), []
    for kind in KINDS:
        results = np.array(run.map(kind, planted, [(kind, 1000 + s) for s in range(count)]))
        means = np.ma.masked_invalid(results).mean(axis=0)
        refused = int(np.isnan(results[:, 1]).sum())
        rows.append(
            {
                "Trap": kind,
                "Named": f"{results[:, 0].sum():.0f} of {count}",
                "`fit`": "an error" if refused == count else f"{means[1]:.1f}, {means[2]:.1f}",
                "`learn`": f"{means[3]:.1f}, {means[4]:.1f}",
            }
        )
    run.table("traps", rows)
    count, alarms = run.size(1000, 6), {}
    for form in CLEAN:
        said = run.map(form, false_alarm, [(form, 10_000 + seed) for seed in range(count)])
        alarms[form] = f"{sum(map(bool, said))} of {count:,}"
    run.table("false-alarms", [alarms])
