"""`read_table` against `pandas.read_csv`, up to the size limit."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .measure import in_fresh_process
from .output import Run


def main(run: Run) -> None:
    block = pd.DataFrame(np.random.default_rng(0).standard_normal((25_000, 100))).add_prefix("v")
    header, body = block.to_csv(index=False).split("\n", 1)
    idle = in_fresh_process("", "0")[1]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for copies in run.size((1, 2, 4, 10), (1,)):
            path.write_text(f"{header}\n{body * copies}")
            size = path.stat().st_size
            (ours, peak, shape), (theirs, _, expected) = (
                min(in_fresh_process("", expression) for _ in range(3))
                for expression in (
                    f"gnc.read_table({str(path)!r}).data.shape",
                    f"pd.read_csv({str(path)!r}).shape",
                )
            )
            assert shape == expected
            rows.append(
                {
                    "Rows × 100": f"{shape[0]:,}",
                    "MB": round(size / 1e6),
                    "Seconds": f"{ours:.2f}",
                    "Times `pandas.read_csv`": f"{ours / theirs:.2f}",
                    "Peak memory, in file sizes": f"{(peak - idle) / size:.1f}",
                }
            )
    run.table("reading", rows)
