"""Other packages' automatic choice of a graph. They take hours, so their answers are kept."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from joblib import Memory
from sklearn.covariance import GraphicalLassoCV

from .. import peers
from ..datasets import ROOT

PEERS = ("bdgraph.mpl", "ggmModSelect", "GraphicalLassoCV", "qgraph", "huge")
GRAPH_ONLY = ("bdgraph.mpl", "ggmModSelect")
LIMIT = 120.0


@Memory(ROOT / "build" / "peer-choices", verbose=0).cache
def choice(peer: str, X: np.ndarray) -> np.ndarray | None:
    """The precision matrix or the graph; None for a failure."""
    try:
        if peer == "GraphicalLassoCV":
            answer = peers.in_child(lambda: GraphicalLassoCV().fit(X).precision_, LIMIT)
        else:
            with tempfile.TemporaryDirectory() as folder:
                X.tofile(Path(folder, "X"))
                peers.rscript(peers.R_SCRIPTS / "choose.R", folder, *X.shape, peer, limit=LIMIT)
                psi = np.fromfile(Path(folder, "answer")).reshape(X.shape[1], -1)
            answer = psi / np.outer(X.std(axis=0), X.std(axis=0))
    except (TimeoutError, RuntimeError):
        return None
    return (answer + answer.T) / 2
