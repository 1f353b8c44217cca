"""Other solvers behind one signature, each run in a child process with a time limit.

None is a dependency; docs/validation.md says how to install them.
"""

from __future__ import annotations

import contextlib
import io
import multiprocessing
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

R_SCRIPTS = Path(__file__).parent / "r"

Matrix = np.ndarray


def quic(C: Matrix, L: Matrix, tol: float = 1e-10, start: tuple | None = None) -> Matrix:
    from inverse_covariance.pyquic import pyquic

    d = len(C)
    psi, W = (np.eye(d), np.eye(d)) if start is None else (np.array(m, order="C") for m in start)
    outputs = np.zeros(1), np.zeros(1), np.zeros(1, np.uint32), np.zeros(1)
    pyquic.quic(
        b"default", d, np.array(C), np.array(L), 1, np.ones(1), tol, 0, 1000, psi, W, *outputs
    )
    return psi


def scikit_learn(C: Matrix, L: Matrix, tol: float = 1e-10, start: None = None) -> Matrix:
    from sklearn.covariance import graphical_lasso

    return graphical_lasso(C, float(L.max()), tol=tol, enet_tol=tol, max_iter=1000)[1]


def gglasso(C: Matrix, L: Matrix, tol: float = 1e-10, start: None = None) -> Matrix:
    from gglasso.solver.single_admm_solver import block_SGL

    with contextlib.redirect_stdout(io.StringIO()):
        options = {"tol": tol, "rtol": tol, "max_iter": 20000}
        options["off_diagonal_l1"] = not L.diagonal().any()
        alpha = float(L.max()) or 1.0
        return block_SGL(C, alpha, np.eye(len(C)), lambda1_mask=L / alpha, **options)["Theta"]


def gglasso_latent(C: Matrix, alpha: float, m: float, **options: float) -> tuple[Matrix, Matrix]:
    """(S, H)."""
    from gglasso.solver.single_admm_solver import ADMM_SGL

    with contextlib.redirect_stdout(io.StringIO()):
        options = {"tol": 1e-10, "rtol": 1e-10, "max_iter": 20000} | options
        answer = ADMM_SGL(C, alpha, np.eye(len(C)), latent=True, mu1=m, **options)[0]
    return answer["Theta"], answer["L"]


def huge(C: Matrix, L: Matrix, tol: float = 0.0, start: None = None) -> Matrix:
    """It has no tolerance to set."""
    from pyhuge import huge_glasso

    return huge_glasso(C, [float(L.max())], verbose=False, input_type="covariance").icov[0]


PYTHON_PEERS = {"QUIC": quic, "scikit-learn": scikit_learn, "GGLasso": gglasso, "pyhuge": huge}


def versions() -> dict[str, str]:
    packages = {"QUIC": "skggm2", "scikit-learn": "scikit-learn", "GGLasso": "gglasso"}
    found = {name: version(package) for name, package in (packages | {"pyhuge": "pyhuge"}).items()}
    return found | {"R glasso": r_version("glasso")}


def r_version(package: str) -> str:
    return rscript("-e", f"cat(format(packageVersion('{package}')))", limit=60)


def rscript(*arguments: object, limit: float) -> str:
    command = ["Rscript", *map(str, arguments)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit, check=False)
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    if done.returncode:
        raise RuntimeError(done.stderr.strip())
    return done.stdout


def best_time(function: Callable[[], Any], most: int = 30) -> tuple[float, Any]:
    """The least time of up to `most` calls, made within about a second, and the result."""
    times: list[float] = []
    while len(times) < most and sum(times) < 1:
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return min(times), result


def in_child(function: Callable[[], Any], limit: float) -> Any:
    """`function()` in a forked process. Raises TimeoutError, or RuntimeError for its error."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        warnings.simplefilter("ignore")
        try:
            sender.send((function(), None))
        except Exception as error:
            sender.send((None, f"{type(error).__name__}: {error}"))

    child = context.Process(target=work)
    child.start()
    sender.close()
    try:
        if not receiver.poll(limit):
            raise TimeoutError
        result, error = receiver.recv()
    except EOFError:
        result, error = None, "crashed"
    finally:
        child.kill()
        child.join()
    if error:
        raise RuntimeError(error)
    return result


def timed(
    peer: str, C: Matrix, L: Matrix, tol: float, start: tuple | None, limit: float
) -> tuple[float, Matrix]:
    """Seconds inside the peer, and its answer made symmetric."""
    if peer in PYTHON_PEERS:
        call = PYTHON_PEERS[peer]
        seconds, psi = in_child(lambda: best_time(lambda: call(C, L, tol, start)), limit + 1)
    else:
        with tempfile.TemporaryDirectory() as folder:
            for name, matrix in zip(("C", "L", "Psi", "W"), (C, L, *(start or ())), strict=False):
                matrix.tofile(Path(folder, name))
            how = "cold" if start is None else "warm"
            printed = rscript(
                R_SCRIPTS / "time_glasso.R", folder, len(C), tol, how, limit=limit + 2
            )
            seconds, psi = float(printed), np.fromfile(Path(folder, "answer")).reshape(C.shape)
    return seconds, (psi + psi.T) / 2


def warm_up() -> None:
    """Import and compile the Python peers here, so that their children start ready."""
    C = np.array([[1.0, 0.5], [0.5, 1.0]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for call in PYTHON_PEERS.values():
            call(C, 0.1 * (1 - np.eye(2)))
