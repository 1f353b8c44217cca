"""The public data sets, which are not ours to ship, and the answers computed from them."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.fft import dstn
from scipy.special import ndtri

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("GNC_CVX_SHARED", ROOT.parent / "shared"))
ABSENT = "The public data sets are absent; docs/validation.md says where they go."


def available() -> bool:
    return (SHARED / "data").is_dir()


def table(name: str) -> pd.DataFrame:
    """A data set or hard case by file name; stock prices come as log returns."""
    folder = "data" if (SHARED / "data" / name).exists() else "cases"
    frame = pd.read_csv(SHARED / folder / name, header=None if name.startswith("er692") else 0)
    return np.log(frame).diff().iloc[1:] if name.startswith("stock_prices") else frame


def reference_answers() -> list[dict[str, Any]]:
    return json.loads((SHARED / "reference.json").read_text()) if available() else []


def leukaemia() -> pd.DataFrame:
    """128 samples of 12,625 probes; the file has the probes in rows."""
    return pd.read_csv(SHARED / "data" / "leukaemia.csv.gz", index_col=0).T


def chain(d: int, n: int = 500) -> np.ndarray:
    """Neighbours correlate at 0.5, so the precision is proportional to 1.25 and −0.5."""
    X = np.random.default_rng(0).standard_normal((n, d))
    X[:, 1:] *= np.sqrt(0.75)
    for j in range(1, d):
        X[:, j] += 0.5 * X[:, j - 1]
    return X


def lattice(side: int, n: int = 500) -> np.ndarray:
    """The precision is I − 0.235·A on a square grid, whose eigenvectors are products of sines."""
    c = 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    Z = np.random.default_rng(0).standard_normal((n, side, side))
    Z /= np.sqrt(1 - 0.235 * np.add.outer(c, c))
    return dstn(Z, 1, axes=(1, 2), norm="ortho", overwrite_x=True).reshape(n, -1)


def as_items(Z: np.ndarray, levels: int | np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Standard normal columns cut into skewed items; one with 0 levels stays a measurement.

    The first level of a binary item takes 59 to 84 % of the rows, and a quarter lean the other way.
    """
    X = Z.copy()
    for j, count in enumerate(np.broadcast_to(levels, Z.shape[1])):
        if count:
            cuts = ndtri((np.arange(1, count) / count) ** random.uniform(0.25, 0.75))
            side = random.choice([1, 1, 1, -1])
            X[:, j] = side * np.searchsorted(cuts, side * Z[:, j]) + (count - 1) * (side < 0)
    return X
