"""`read_table` against `pandas.read_csv`, and what an awkward file costs beside a clean one."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from ..measure import in_fresh_process
from ..output import Run, hardware

_SETUP = """
def read(path, **options):
    try:
        return gnc.read_table(path, **options).data.size
    except gnc.InputError as error:
        return str(error)
"""


def main(run: Run) -> None:
    random, idle = np.random.default_rng(0), in_fresh_process("", "0")[1]
    shape, rows = (run.size(20_000, 100), 100), []
    labels = pd.Index([f"r{k}" for k in range(shape[0])], name="id")
    kinds = {
        "Full precision": (random.standard_normal(shape), 5, {}),
        "Counts": (random.poisson(30, shape), 50, {}),
        "Amounts": (random.uniform(0, 2e6, shape).round(2), 5, {"thousands": "{:,.2f}".format}),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")

        def measured(call: str) -> tuple[float, float, object]:
            seconds, peak, value = min(
                in_fresh_process(_SETUP, call) for _ in range(run.size(2, 1))
            )
            return seconds, peak - idle, value

        for kind, (values, copies, other) in kinds.items():
            frame, ours = pd.DataFrame(values, labels).add_prefix("v"), f"read({str(path)!r}"
            header, body = frame.to_csv().split("\n", 1)
            path.write_text(clean := f"{header}\n{body * copies}")
            seconds, peak, size = measured(f"{ours})")
            assert size == values.size * copies
            row = {
                "Table": f"{kind}, {len(frame) * copies:,} × 100, {len(clean) / 1e6:.0f} MB",
                "Clean": f"{seconds:.1f} s, {peak / 1e6:,.0f} MB",
                "Times pandas": f"{seconds / measured(f'pd.read_csv({str(path)!r}).size')[0]:.1f}",
            }
            costs = {"`--transpose`": measured(f"{ours}, transpose=True)")}
            path.write_text(f"{clean}last,<0.1{',1' * 99}\n")
            costs["A stray cell"] = measured(f"{ours})")
            assert "'<0.1'" in str(costs["A stray cell"][2])
            if other:
                body = frame.map(other["thousands"]).to_csv(header=False)
                path.write_text(f"{header}\n{body * copies}")
                costs["Thousands"] = measured(f"{ours})")
                assert costs["Thousands"][2] == size
            rows.append(
                row | {k: f"{t / seconds:.1f}×, {m / peak:.1f}×" for k, (t, m, _) in costs.items()}
            )
        run.table("reading", rows)
        path.write_text(",".join(["1.5"] * 10**6))
        seconds = measured(f"{ours})")[0]
        run.text(
            "reading-wide",
            f"A line of a million columns is refused in {seconds:.1f} s ({hardware()}).",
        )
