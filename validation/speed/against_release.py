"""The benchmark's seven problems, here and in the first release. It needs the git history."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..datasets import ROOT
from ..output import Run
from .stages import problems

RELEASE = "1b587e0"

# For each line that it reads, it prints the least time that it saw in a third of a second.
_TIMER = """
import json, sys, time
import numpy as np, gnc_cvx as gnc
for line in sys.stdin:
    file, alpha = json.loads(line)
    C, times = np.load(file), []
    while sum(times) < 0.33 or len(times) < 2:
        began = time.perf_counter()
        assert gnc.fit_covariance(C, alpha).certified
        times.append(time.perf_counter() - began)
    print(min(times), flush=True)
"""


def timer(source: Path) -> subprocess.Popen[str]:
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return subprocess.Popen(
        [sys.executable, "-c", _TIMER],
        cwd=source,
        env=os.environ | threads | {"PYTHONPATH": str(source)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def seconds(process: subprocess.Popen[str], file: Path, alpha: float) -> float:
    print(json.dumps([str(file), alpha]), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(run: Run) -> None:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder, listed = Path(name), list(problems())
        subprocess.run(["git", "archive", "-o", folder / "old.tar", RELEASE], cwd=ROOT, check=True)
        with tarfile.open(folder / "old.tar") as archive:
            archive.extractall(folder, filter="data")
        both = [stack.enter_context(timer(source)) for source in (folder, ROOT)]
        for k, (_, C, _) in enumerate(listed):
            np.save(folder / f"{k}.npy", C)
        # The machine's speed drifts over seconds, so the two take turns.
        times = [
            [
                [seconds(one, folder / f"{k}.npy", alpha) for one in both]
                for k, (*_, alpha) in enumerate(listed)
            ]
            for _ in range(run.size(8, 1))
        ]
    old, new = 1000 * np.min(times, axis=0).T
    rows = [
        {"Problem": title, RELEASE: f"{a:.1f} ms", "Now": f"{b:.1f} ms", "Ratio": f"{a / b:.2f}×"}
        for (title, *_), a, b in zip(listed, old, new, strict=True)
    ]
    mean = np.exp(np.log(old / new).mean())
    run.table(
        "against-release", [*rows, {"Problem": "Geometric mean", "Ratio": f"**{mean:.2f}×**"}]
    )
