"""Polychoric correlations against lavaan, the picture against qgraph, and `compare`'s time."""

from __future__ import annotations

import subprocess
import tempfile
import timeit
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

import gnc_cvx as gnc

from .. import datasets
from ..output import Run, hardware
from ..peers import R_SCRIPTS

_LIMIT = 300


def shared_by_the_nearest(xy: np.ndarray, groups: Sequence) -> float:
    """The share of each node's two nearest that are in its group."""
    group = np.asarray(groups)
    return float(np.mean(group[KDTree(xy).query(xy, 3)[1][:, 1:]] == group[:, None]))


def _r(script: str, *arguments: object) -> bytes:
    command = ["Rscript", R_SCRIPTS / script, *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=_LIMIT).stdout


def against_lavaan(name: str, X: np.ndarray) -> dict[str, str]:
    def ours() -> np.ndarray:
        return gnc.fit(X, 2.0, correlation="polychoric", n_stages=1).correlation_matrix

    with threadpool_limits(1):
        C, seconds = ours(), min(timeit.repeat(ours, number=1, repeat=3))
    with tempfile.TemporaryDirectory() as folder:
        np.ascontiguousarray(X, float).tofile(Path(folder, "X"))
        (pd.DataFrame(X).nunique() <= 12).to_numpy(float).tofile(Path(folder, "items"))
        theirs = float(_r("lavcor.R", folder, *X.shape))
        difference = np.abs(np.fromfile(Path(folder, "answer")) - C.ravel()).max()
    return {
        "Table": f"{name}, {len(X):,} × {X.shape[1]}",
        "Largest difference": f"{difference:.0e}",
        "Seconds": f"{seconds:.3f}",
        "Times as quick as `lavCor`": f"{theirs / seconds:.0f}",
    }


def against_qgraph(run: Run, bfi: pd.DataFrame) -> None:
    fit, traits = gnc.learn(bfi), [name[0] for name in bfi]
    figure = Figure((15, 7), layout="constrained")
    left, right = figure.subplots(1, 2)
    with tempfile.TemporaryDirectory() as folder:
        _r("qgraph.R", datasets.SHARED / "data" / "bfi.csv", folder)
        theirs = pd.read_csv(Path(folder, "layout.csv")).to_numpy()
        right.imshow(imread(Path(folder, "qgraph.png")))
    gnc.plots.network(fit, left, groups=traits).set_title("learn, and plots.network")
    right.set_title("qgraph's EBICglasso, and its spring layout")
    right.set_axis_off()
    run.figure("bfi", figure)
    ours = shared_by_the_nearest(gnc.plots.layout(fit), traits)
    run.text(
        "layout",
        f"Of each item's two nearest nodes, {ours:.0%} share its trait; in qgraph's layout, "
        f"{shared_by_the_nearest(theirs, traits):.0%}.".replace("%", " %"),
    )


def main(run: Run) -> None:
    warnings.simplefilter("ignore", gnc.DataWarning)
    bfi, random = datasets.table("bfi.csv"), np.random.default_rng(0)
    mixed = datasets.as_items(datasets.chain(30, 1000), np.resize([2, 5, 0], 30), random)
    tables = {
        "bfi, with its blanks": bfi.to_numpy(),
        "Items of 5 levels": datasets.as_items(datasets.chain(100, 1000), 5, random),
        "Binary items": datasets.as_items(datasets.chain(100, 1000), 2, random),
        "Mixed, 10 % blanks": np.where(random.random(mixed.shape) < 0.1, np.nan, mixed),
    }
    run.table("lavaan", [against_lavaan(name, X) for name, X in tables.items()])
    against_qgraph(run, bfi)
    halves = bfi[:1400], bfi[1400:]
    gnc.compare(*halves, n_permutations=1)
    seconds = timeit.timeit(lambda: gnc.compare(*halves, n_permutations=1000), number=1)
    run.text(
        "compare-time", f"1,000 permutations of bfi's halves take {seconds:.0f} s ({hardware()})."
    )
