"""Time and peak memory of one expression, in an interpreter of its own."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from typing import Any

from .datasets import ROOT

# ru_maxrss would include the parent's peak, which a child inherits; VmHWM does not.
_PROGRAM = """
import json, re, time
import numpy as np, pandas as pd, gnc_cvx as gnc
{setup}
began = time.perf_counter()
value = {expression}
seconds = time.perf_counter() - began
try:
    peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
except OSError:
    peak = float("nan")
print(json.dumps([seconds, peak, value]))
"""


def in_fresh_process(
    setup: str, expression: str, threads: int = 1, **environment: str
) -> tuple[float, float, Any]:
    """Seconds for `expression`, the process's peak memory in bytes (on Linux), and the value."""
    limits = dict.fromkeys(
        ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), str(threads)
    )
    done = subprocess.run(
        [sys.executable, "-c", _PROGRAM.format(setup=setup, expression=expression)],
        env=os.environ | limits | environment,
        cwd=ROOT,
        stdout=subprocess.PIPE,
        check=True,
    )
    return tuple(json.loads(done.stdout))
