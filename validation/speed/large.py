"""Tens of thousands of variables, and what a second core gives. It needs an idle machine."""

from __future__ import annotations

import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.cli import main as command

from .. import datasets
from ..measure import in_fresh_process
from ..output import Run
from ..solvers.routes import solve_by_sparse_route

_IMPORTS = "from validation import datasets; from validation.speed import large; large.warm_up()"


def warm_up() -> None:
    """Loads the compiled code, which a process does once."""
    warnings.simplefilter("ignore", gnc.DataWarning)
    gnc.fit(datasets.chain(2100), 0.25)
    gnc.learn(datasets.chain(300, 100))
    solve_by_sparse_route(
        np.corrcoef(datasets.lattice(6).T), 0.1 - 0.1 * np.eye(36), supernodal=True
    )


def seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    result = call()
    assert getattr(result, "certified", True)
    return time.perf_counter() - began


def in_turns(rounds: int, *calls: Callable[[], object]) -> list[float]:
    return np.min([[seconds(call) for call in calls] for _ in range(rounds)], axis=0).tolist()


def gram_in_tiles(X: np.ndarray, side: int = 1024) -> None:
    """The upper triangle of XᵀX, in double precision; each tile overwrites the last."""
    tile = np.empty((side, side))
    for top in range(0, X.shape[1], side):
        for left in range(top, X.shape[1], side):
            A, B = X[:, top : top + side], X[:, left : left + side]
            np.matmul(A.T, B, out=tile[: A.shape[1], : B.shape[1]])


def gram_on_threads(X: np.ndarray, n_jobs: int) -> None:
    """Work with no serial part, which shows what the machine's second core is worth."""
    with ThreadPoolExecutor(n_jobs) as pool:
        list(pool.map(gram_in_tiles, [X, X]))


def chain_times(d: int, rounds: int) -> list[float]:
    X = datasets.chain(d)
    fits = (lambda stages=stages: gnc.fit(X, 0.25, n_stages=stages) for stages in (1, 4))
    return in_turns(rounds, lambda: gram_in_tiles(X), *fits)


def chain(d: int, rounds: int) -> dict[str, str]:
    _, peak, (gram, one, four) = in_fresh_process(_IMPORTS, f"large.chain_times({d}, {rounds})")
    return {
        "d": f"{d:,}",
        "XᵀX": f"{gram:.2f} s",
        "One stage": f"{one:.2f} s, {one / gram:.2f}×",
        "Four stages": f"{four:.2f} s, {four / gram:.2f}×",
        "Peak memory": f"{peak / 1e9:.2f} GB",
    }


def lattice_times(side: int, rounds: int) -> list[float]:
    X = datasets.lattice(side)
    return in_turns(rounds, lambda: gram_in_tiles(X), lambda: gnc.fit(X, 0.22, n_stages=1))


def lattice(side: int, rounds: int) -> dict[str, str]:
    _, peak, (gram, one) = in_fresh_process(_IMPORTS, f"large.lattice_times({side}, {rounds})")
    return {
        "Lattice": f"{side} × {side}",
        "XᵀX": f"{gram:.2f} s",
        "One stage": f"{one:.2f} s, {one / gram:.2f}×",
        "Peak memory": f"{peak / 1e9:.2f} GB",
    }


def real(title: str, table: str, call: str, rounds: int = 1) -> dict[str, str]:
    expression = f"large.in_turns({rounds}, lambda: {call})[0]"
    _, peak, least = in_fresh_process(f"{_IMPORTS}; X = datasets.{table}", expression)
    return {"What": title, "Time": f"{least:.1f} s", "Peak memory": f"{peak / 1e9:.2f} GB"}


def learning(d: int) -> dict[str, str]:
    expression = "large.in_turns(1, lambda: large.gram_in_tiles(X), lambda: gnc.learn(X))"
    _, peak, (gram, seconds) = in_fresh_process(f"{_IMPORTS}; X = datasets.chain({d})", expression)
    return {
        "What": f"`learn` on a chain, 500 × {d:,}",
        "Time": f"{seconds:.1f} s, {seconds / gram:.1f}× XᵀX",
        "Peak memory": f"{peak / 1e9:.2f} GB",
    }


def learn_leukaemia(folder: str) -> int:
    file = str(datasets.SHARED / "data" / "leukaemia.csv.gz")
    with open(Path(folder, "printed"), "w") as printed, redirect_stdout(printed):
        return command(["learn", file, "--transpose", "--out", folder])


def whole_command() -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        expression = f"large.learn_leukaemia({folder!r})"
        taken, peak, code = in_fresh_process(
            "from validation.speed import large", expression, threads=2
        )
        assert code == 0
        written = sum(path.stat().st_size for path in Path(folder).iterdir())
    return {
        "What": f"`gnc-cvx learn` on leukaemia, two threads, writing {written / 1e6:.0f} MB",
        "Time": f"{taken:.0f} s",
        "Peak memory": f"{peak / 1e9:.2f} GB",
    }


def second_core(title: str, table: str, call: str, rounds: int) -> dict[str, str]:
    calls = ", ".join(f"lambda: {call.format(jobs)}" for jobs in ("n_jobs=1", "n_jobs=2"))
    expression = f"large.in_turns({rounds}, {calls})"
    one, two = in_fresh_process(f"{_IMPORTS}; X = datasets.{table}", expression)[2]
    return {
        "What": title,
        "One": f"{one:.2f} s",
        "Two": f"{two:.2f} s",
        "Gain": f"{one / two:.2f}×",
    }


def main(run: Run) -> None:
    sizes = run.size([(10_000, 5), (40_000, 2), (100_000, 1)], [(3000, 1)])
    run.table("chain", [chain(*size) for size in sizes], timed=True)
    sides = run.size([(100, 3), (200, 1)], [(20, 1)])
    run.table("lattice", [lattice(*side) for side in sides], timed=True)
    d, resamples = run.size((40_000, 200), (3000, 10))
    bfi, many = "table('bfi.csv')", f"n_resamples={resamples}, {{}}"
    rows = [
        ("For reference, two products XᵀX", f"chain({d // 4})", "large.gram_on_threads(X, {})", 3),
        (f"The chain of {d:,}, four stages", f"chain({d})", "gnc.fit(X, 0.25, {})", 3),
        (f"{resamples} resamples of bfi, alpha 0.1", bfi, f"gnc.fit(X, 0.1, {many})", 10),
        (f"{resamples} resamples of bfi, `learn`", bfi, f"gnc.learn(X, {many})", 2),
    ]
    run.table("second-core", [second_core(*row) for row in rows], timed=True)
    real_tables(run)


def real_tables(run: Run) -> None:
    rows = [real("Leukaemia (128 × 12,625), alpha 0.8", "leukaemia()", "gnc.fit(X, 0.8)", 3)]
    if not run.quick:
        rows.append(
            real("Genes (60 × 100), alpha 0.005", "table('genes.csv')", "gnc.fit(X, 0.005)")
        )
        rows.append(learning(20_000))
        rows.append(whole_command())
    run.table("large-real", rows, timed=True)
