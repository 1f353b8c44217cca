"""Runs the experiments, and writes their tables and figures into docs/ and validation/results/."""

from __future__ import annotations

import argparse
import time
from importlib import import_module

from .output import Run


def _named(folder: str, *modules: str) -> dict[str, str]:
    return {module.replace("_", "-"): f"{folder}.{module}" for module in modules}


# These need nothing but the package; the reference answers also need the public data sets.
EXPERIMENTS = (
    _named("paper", "figure3", "contraction", "rates", "sparsity_pattern", "ranks", "limits")
    | _named("solvers", "hard_sweep", "audit", "mutation", "reference")
    | _named("statistics", "ebic", "enumeration", "constants", "traps", "calibration", "groups")
    | _named("statistics", "causes", "skew", "repeatability", "studies", "diaries")
    | _named("solvers", "hidden_sweep", "global_sweep")
    | _named("paper", "global_minimum")
)

# These run only by name: they need the peers, an idle machine, or pytest and os.fork.
BENCHMARKS = (
    {"speed": "speed.stages"}
    | _named("speed", "large", "scale", "reading", "learning_time", "hidden", "exact", "collinear")
    | _named("solvers", "scoreboard", "certificate_mutants", "solver_mutants")
    | _named("statistics", "choosing", "learning", "items", "questionnaire")
    | _named("statistics", "prediction", "public_tables", "borrowing")
)


def main() -> None:
    modules = EXPERIMENTS | BENCHMARKS
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        help=f"by default {', '.join(EXPERIMENTS)}; by name also {', '.join(BENCHMARKS)}",
    )
    parser.add_argument("--quick", action="store_true", help="a small run, written to build/")
    parser.add_argument("--jobs", type=int, default=-1, help="workers; every core by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(modules):
        parser.error(f"unknown: {', '.join(sorted(unknown))}; use {', '.join(modules)}")
    for name in arguments.names or EXPERIMENTS:
        began = time.perf_counter()
        import_module(f"validation.{modules[name]}").main(Run(arguments.quick, arguments.jobs))
        print(f"\n{name} took {time.perf_counter() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
