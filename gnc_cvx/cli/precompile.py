"""The first demo also compiles what larger tables and questionnaires need, on a second core."""

from __future__ import annotations

import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numba
import numpy as np

from gnc_cvx import simulate
from gnc_cvx.analysis.fitting import fit, fit_covariance, learn
from gnc_cvx.base.cache import cache_folder


@contextmanager
def compiling_the_rest() -> Iterator[None]:
    config = vars(numba.config)
    folder = None if config["DISABLE_JIT"] else cache_folder(config["CACHE_DIR"])
    if folder is None or (done := folder / "complete").exists():
        yield
        return
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", "-c", f"import {__name__} as m; m._dense_route()"]
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as child:
        try:
            yield
            _items_and_blanks()
            if child.wait() == 0:
                with suppress(OSError):
                    done.touch()
        finally:
            child.kill()


def _dense_route() -> None:
    """In both precisions; and then what wide tables and the choice of alpha use."""
    for d in (130, 40):
        fit_covariance(np.corrcoef(_table(d, 50), rowvar=False), 0.3)
    learn(_table(60, 200))
    fit(_table(60, 30), criterion="cv")


def _items_and_blanks() -> None:
    X = _table(6, 200)
    items = np.clip(X.round(), -2, 2)
    X[::5, 0] = items[0, 0] = np.nan
    with warnings.catch_warnings(action="ignore"):
        learn(items)
        learn(X)


def _table(d: int, n: int) -> np.ndarray:
    return np.array(simulate.graph("band", d).sample(n, random_state=0))
