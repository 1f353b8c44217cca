"""How often `infer` refuses an ordinary table. It needs R with MASS, and statsmodels."""

from __future__ import annotations

import subprocess
import tempfile
import warnings
from pathlib import Path

import gnc_cvx as gnc

from ..output import Run
from ..peers import R_SCRIPTS

LEAST_ROWS, LEAST_COLUMNS = 40, 4


def write_tables(folder: Path) -> None:
    from statsmodels import datasets

    subprocess.run(["Rscript", R_SCRIPTS / "public_tables.R", folder], check=True)
    for name in dir(datasets):
        if hasattr(module := getattr(datasets, name), "load_pandas"):
            module.load_pandas().data.to_csv(folder / f"statsmodels {name}.csv", index=False)


def outcome(file: Path) -> tuple[str, float] | None:
    """The refusal or "", and the share of the pairs with a test. None if the table is too small."""
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        try:
            X = gnc.read_table(file).data
        except gnc.InputError:
            return None
        if len(X) < LEAST_ROWS or X.shape[1] < LEAST_COLUMNS:
            return None
        try:
            return "", gnc.infer(gnc.learn(X)).p_value.notna().mean()
        except gnc.InputError as refusal:
            return getattr(refusal, "cause", str(refusal)), 0.0


def main(run: Run) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_tables(Path(folder))
        files = sorted(Path(folder).iterdir())
        results = run.map("Public tables", outcome, [(file,) for file in files])
    found = {file.stem: each for file, each in zip(files, results, strict=True) if each}
    refused = {name: cause for name, (cause, _) in found.items() if cause}
    shares = [share for cause, share in found.values() if not cause]
    run.text(
        "public-tables",
        f"Of {len(found)} tables, {len(refused)} were refused. In the others, "
        f"{sum(shares) / len(shares):.0%} of the pairs had a test, on average.",
    )
    rows = [{"Table": name.replace(" ", ": "), "Cause": cause} for name, cause in refused.items()]
    run.table("public-refusals", rows)
