"""The public surface, and life as an installed package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gnc_cvx as gnc

PACKAGE = Path(gnc.__file__).parent


def test_import_is_light():
    heavy = {"cvxpy", "sklearn", "matplotlib", "networkx"}
    program = f"import sys, gnc_cvx.cli; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b"set()"
    assert all(hasattr(gnc, name) for name in gnc.__all__)


def test_import_starts_no_thread():
    program = "import threading, gnc_cvx.cli; print(threading.active_count())"
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b"1"


@pytest.mark.slow
def test_with_no_writable_cache_it_compiles_and_says_so(tmp_path):
    # Files where the cache folders would go block them even for root.
    shutil.copytree(PACKAGE, tmp_path / "gnc_cvx", ignore=shutil.ignore_patterns("__pycache__"))
    for init in tmp_path.rglob("__init__.py"):
        (init.parent / "__pycache__").touch()
    blocked = str(tmp_path / "gnc_cvx" / "__pycache__")
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked)
    program = (
        "import gnc_cvx as g; C = [[1, .5], [.5, 1]]\n"
        "print(g.__file__, g.solve_stage(C, .2).certificate.is_optimal())"
    )
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == [str(tmp_path / "gnc_cvx" / "__init__.py"), "True"]
    assert done.stderr.count("is compiling") == 1 and "every run will" in done.stderr


@pytest.mark.slow
def test_a_kernel_is_recompiled_when_its_callee_in_another_file_changes(tmp_path):
    copy = tmp_path / "gnc_cvx"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    header = '"""A kernel."""\nfrom gnc_cvx.base.compiled import kernel, step\n'
    (copy / "core" / "fast" / "caller.py").write_text(
        f"{header}from ..linalg.callee import inner\n@kernel\ndef outer(): return inner()"
    )

    def result_and_cache_hits(value):
        (copy / "core" / "linalg" / "callee.py").write_text(
            f"{header}@step\ndef inner(): return {value}"
        )
        program = "from gnc_cvx.core.fast.caller import outer as f\n"
        program += "print(f(), len(f.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path).split()

    assert result_and_cache_hits(1) == [b"1", b"0"]
    assert result_and_cache_hits(1) == [b"1", b"1"]
    assert result_and_cache_hits(20) == [b"20", b"0"]


WITHOUT_NUMBA = """
import numpy as np, gnc_cvx as g
X = g.simulate.graph("band", 5).sample(60, random_state=0)
holes = np.where(np.arange(300).reshape(60, 5) % 17, X, np.nan)
fits = [g.fit(X, 0.1), g.fit(X, 0.1, hidden_weight=0.2), g.learn(X), g.learn(holes)]
fits += [g.fit(X[:20], 0.2, correlation="kendall"), g.fit(X > 0, 0.2, correlation="polychoric")]
assert all(fit.certified for fit in fits)
print(*[fit.final.certificate.objective for fit in fits], g.infer(fits[2]).estimate.sum())
print(g.compare(X[:30], X[30:], n_permutations=2).statistic)
"""


@pytest.mark.slow
def test_it_gives_the_same_results_as_plain_python():
    def results(off):
        command = [sys.executable, "-W", "ignore", "-c", WITHOUT_NUMBA]
        return subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": off}).split()

    assert [*map(float, results("1"))] == pytest.approx([*map(float, results("0"))], abs=1e-5)


CORE_ALONE = """
import sys, pathlib, gnc_cvx as gnc
C = [[1, 0.5], [0.5, 1]]
assert gnc.certify(C, 0.2, gnc.solve_stage(C, 0.2).solution).is_optimal()
ours = {name: m.__file__ for name, m in sys.modules.items() if name.startswith("gnc_cvx.")}
print(sum(pathlib.Path(file).read_bytes().count(b"\\n") for file in ours.values()))
print("pandas" in sys.modules, *sorted({name.split(".")[1] for name in ours}))
"""


def test_solving_and_certifying_a_stage_load_only_the_core():
    n_lines, *loaded = subprocess.check_output([sys.executable, "-c", CORE_ALONE]).split()
    assert loaded == [b"False", b"base", b"core"]
    assert int(n_lines) < 10_000


def test_names_that_load_on_first_use_can_be_listed():
    program = "import gnc_cvx as g; print(all({*m.__all__} <= {*dir(m)} for m in (g, g.verify)))"
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b"True"
    assert not hasattr(gnc, "no_such_name") and not hasattr(gnc.verify, "no_such_name")


RELEASED_PATHS = """
import gnc_cvx
assert gnc_cvx.penalties.reweighting and gnc_cvx.correlation.kendall.kendall_tau
import gnc_cvx.algorithm, gnc_cvx.oracle, gnc_cvx.plots, gnc_cvx.scores, gnc_cvx.simulate
from gnc_cvx.correlation.kendall import kendall_tau
from gnc_cvx.estimator import GraphicalNonconvex
from gnc_cvx.verify import Comparison, compare_with_oracle
assert kendall_tau is gnc_cvx.analysis.correlation.kendall.kendall_tau
assert GraphicalNonconvex is gnc_cvx.GraphicalNonconvex
print(gnc_cvx.algorithm.__name__)
"""


@pytest.mark.slow
def test_released_import_paths_name_the_present_modules():
    printed = subprocess.check_output([sys.executable, "-c", RELEASED_PATHS])
    assert printed.strip() == b"gnc_cvx.core.algorithm"
