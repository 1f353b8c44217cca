"""Mutation testing of gnc_cvx/core/certificate/: which small changes do its tests fail to notice?

pytest collects the tests once. Each mutant is then loaded in a forked process, in memory, so no
file is changed. It needs os.fork, and uses one core.
"""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numba
import pytest
from threadpoolctl import threadpool_limits

from validation.datasets import ROOT
from validation.output import Run

from .mutants import Mutant, mutants

PACKAGE = "gnc_cvx.core.certificate"
FOLDER = ROOT / "tests/core/certificate"
MODULES = sorted(path.stem for path in (ROOT / PACKAGE.replace(".", "/")).glob("[a-z]*.py"))

# A mutant that runs for longer than this has looped. The tests take under a second.
SECONDS = 10


class Campaign:
    """A pytest plugin that runs the collected tests once for each mutant."""

    def __init__(self, planned: dict[str, list[Mutant]]) -> None:
        self.planned = planned
        self.survivors: dict[str, list[Mutant]] = {}

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        # This run also loads the compiled kernels, which the forked processes inherit.
        if session.testsfailed or not session.items or not _all_pass(session, session.items):
            raise RuntimeError("The tests fail without any mutant.")
        for name, planned in self.planned.items():
            module = import_module(f"{PACKAGE}.{name}")
            items = sorted(session.items, key=lambda item: item.path.stem != f"test_{name}")
            if not _survives(session, items, module, _source(name)):
                raise RuntimeError(f"The tests fail when {name}.py is reloaded unchanged.")
            self.survivors[name] = []
            for mutant in planned:
                if _survives(session, items, module, mutant.source):
                    self.survivors[name].append(mutant)
                    print(f"{name}.py:{mutant}", flush=True)
        return True


def _survives(
    session: pytest.Session, items: list[pytest.Item], module: ModuleType, source: str
) -> bool:
    """Whether every test passes, in a forked process, with `source` as the module's code."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    passed = False
    try:
        signal.alarm(SECONDS)
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        _reload(module, source)
        passed = _all_pass(session, items)
    finally:
        os._exit(0 if passed else 1)


def _reload(module: ModuleType, source: str) -> None:
    """Run `source` as the module, and update the names that other modules imported from it."""
    old = vars(module).copy()
    numba.config.DISABLE_JIT = True  # This module's kernels run as Python, and are never cached.
    exec(compile(source, "<mutant>", "exec"), vars(module))
    numba.config.DISABLE_JIT = False
    changed = {name: new for name, new in vars(module).items() if new is not old.get(name, new)}
    for other_name, other in list(sys.modules.items()):
        if other_name.startswith(("gnc_cvx", "tests")):
            names = vars(other)
            names.update({k: new for k, new in changed.items() if names.get(k) is old[k]})


def _all_pass(session: pytest.Session, items: list[pytest.Item]) -> bool:
    """Run the tests in order, and stop at the first failure."""
    for item, following in zip(items, [*items[1:], None], strict=True):
        item.ihook.pytest_runtest_protocol(item=item, nextitem=following)
        if session.testsfailed:
            return False
    return True


def _source(name: str) -> str:
    return Path(import_module(f"{PACKAGE}.{name}").__file__).read_text(encoding="utf-8")


def survivors(planned: dict[str, list[Mutant]], tests: Iterable[Path]) -> dict[str, list[Mutant]]:
    """For each module's name, those of its planned mutants that pass all these test files."""
    campaign = Campaign(planned)
    options = ["-n0", "-qq", "--tb=no", "--capture=no", "--assert=plain", "-p", "no:cacheprovider"]
    with threadpool_limits(1):
        status = pytest.main([*options, *map(str, tests)], plugins=[campaign])
    if status != pytest.ExitCode.OK:
        raise RuntimeError(f"pytest ended with {status!r}.")
    return campaign.survivors


def main(run: Run) -> None:
    planned = {name: list(mutants(_source(name)))[:: run.size(1, 50)] for name in MODULES}
    # test_certificate.py is left out: it calls the solvers, which would take most of the time.
    left = survivors(planned, [FOLDER / f"test_{name}.py" for name in MODULES])
    counts = {f"`{name}.py`": (len(planned[name]), len(left[name])) for name in MODULES}
    counts["All"] = tuple(map(sum, zip(*counts.values(), strict=True)))
    rows = [
        {"File": file, "Mutants": made, "Killed": made - alive, "Survived": alive}
        for file, (made, alive) in counts.items()
    ]
    run.table("certificate-mutants", rows)
