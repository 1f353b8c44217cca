"""Writes tables into the marked places of the pages, and figures into docs/figures/."""

from __future__ import annotations

import platform
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from gnc_cvx import __version__

from .datasets import ROOT

PAGES = [*ROOT.glob("docs/*.md"), *ROOT.glob("validation/results/*.md")]


@dataclass(frozen=True)
class Run:
    """A quick run is too small to judge anything, so it writes only to build/."""

    quick: bool = False
    n_jobs: int = -1

    def size(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def map(self, title: str, function: Callable[..., Any], tasks: Iterable[tuple]) -> list[Any]:
        tasks = list(tasks)
        jobs = (delayed(_on_one_thread)(function, *task) for task in tasks)
        results = Parallel(self.n_jobs, return_as="generator")(jobs)
        return list(tqdm(results, desc=title, total=len(tasks), disable=None, leave=False))

    def table(
        self, name: str, rows: Sequence[dict[str, Any]] | pd.DataFrame, *, timed: bool = False
    ) -> None:
        """Write a table. One that is `timed` also names the machine."""
        frame = pd.DataFrame(rows, dtype=object).fillna("")
        lines = [list(frame.columns), ["---"] * frame.shape[1], *frame.to_numpy().tolist()]
        table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
        machine = f" on {hardware()}" if timed else ""
        self._write(name, f"{table}\n\n<sub>Measured with gnc_cvx {__version__}{machine}.</sub>")

    def text(self, name: str, text: str) -> None:
        self._write(name, f"{text} <sub>(gnc_cvx {__version__})</sub>")

    def _write(self, name: str, text: str) -> None:
        print(f"\n{name}\n{text}", flush=True)
        if self.quick:
            (self._folder() / f"{name}.md").write_text(text + "\n", encoding="utf-8")
            return
        place = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        for page in PAGES:
            content = page.read_text(encoding="utf-8")
            if place.search(content):
                page.write_text(place.sub(lambda m: f"{m[1]}{text}\n{m[2]}", content), "utf-8")
                return
        raise LookupError(f"No page in docs/ or validation/results/ has the mark <!-- {name} -->.")

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self._folder() / f"{name}.png", dpi=110)

    def _folder(self) -> Path:
        folder = ROOT / ("build/validation" if self.quick else "docs/figures")
        folder.mkdir(parents=True, exist_ok=True)
        return folder


def _on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    with threadpool_limits(1):
        return function(*arguments)


def standard_error(values: ArrayLike, axis: int = 0) -> np.ndarray:
    array = np.asarray(values, float)
    return array.std(axis=axis, ddof=1) / np.sqrt(array.shape[axis])


def mean_and_error(values: ArrayLike, digits: int = 2) -> str:
    return f"{np.mean(values):z.{digits}f} ± {standard_error(values):.{digits}f}"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{model[1] if model else platform.machine()}, {psutil.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )
