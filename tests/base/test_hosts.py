"""Inside other people's programs, disks and terminals."""

import errno
import io
import os
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

import gnc_cvx as gnc
from gnc_cvx.base.cache import LONGEST_PATH, cache_folder
from gnc_cvx.base.compiled import kernel
from gnc_cvx.base.folder import check_folder, write_files


def double(x):
    return 2 * x


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("content", [b"", b"\x80\x04junk"])
def test_a_damaged_cache_is_replaced(tmp_path, monkeypatch, suffix, content):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel(double)(1) == 2
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(content)
    for hits in (0, 1):
        assert (again := kernel(double))(2) == 4 and len(again.stats.cache_hits) == hits


def test_a_full_disk_only_costs_a_compilation(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    assert kernel(double)(3) == 6 and not list(tmp_path.rglob("*.nb*"))


def test_tempfile_is_not_tried_on_a_folder_that_may_be_closed(tmp_path, monkeypatch):
    """On Windows it tries two billion names in a folder that it may not write to."""

    def closed(*_):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", pytest.fail)
    check_folder(tmp_path, ["fit.json"], force=False)
    monkeypatch.setattr("gnc_cvx.base.cache.probe", closed)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel(double)(1) == 2 and not list(tmp_path.rglob("*.nb*"))


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_read_only_arrays_need_no_other_machine_code(frame):
    """joblib hands large arrays to its workers that way."""
    X = frame.to_numpy()
    for table in (X, np.where(X > 2400, np.nan, X), np.sign(X - X.mean(axis=0))):
        for order in "CF":
            given = np.array(table, order=order)
            given.flags.writeable = False
            for correlation in ("pearson", "kendall", "spearman", "polychoric"):
                gnc.GraphicalNonconvex(0.3, correlation=correlation).fit(given)
            gnc.learn(given)
    stage = pickle.loads(
        pickle.dumps(gnc.solve_stage(C := gnc.fit(X, 1).correlation_matrix, 0.1), 5)
    )
    gnc.certify(C, stage.weights, stage.solution)
    modules = [m for name, m in list(sys.modules.items()) if name.startswith("gnc_cvx")]
    for function in (f for m in modules for f in vars(m).values() if isinstance(f, Dispatcher)):
        plain = [
            str(signature).replace("True, al", "False, al") for signature in function.signatures
        ]
        assert len(set(plain)) == len(plain), function


def test_numpy_integers(frame, file):
    counts = {
        "n_stages": 2,
        "n_jobs": -1,
        "cv": 3,
        "n_resamples": 2,
        "random_state": 1,
        "max_iter": 99,
    }
    for kind in (np.int8, np.int64):
        fit = gnc.fit(frame, criterion="cv", **{name: kind(k) for name, k in counts.items()})
        fit.save("fit.json")
        assert gnc.load("fit.json").edges.equals(gnc.fit(frame, criterion="cv", **counts).edges)
        gnc.learn(frame.cov(), n_samples=kind(120)).save("fit.json")
        assert (
            gnc.simulate.graph("hub", kind(100), random_state=kind(1)).sample(kind(99)).size == 9900
        )
        assert len(gnc.read_table(file, header_line=kind(1), last_line=kind(100)).data) == 99
        assert gnc.compare(frame[:60], frame[60:], n_permutations=kind(1)).n_permutations == 1
        assert gnc.prove(gnc.fit(frame, kind(1)), kind(20)).holds


def test_printing_under_a_windows_code_page(frame, monkeypatch):
    named = frame.rename(columns={"a": "IFN-γ"})
    fit, difference = gnc.fit(named), gnc.compare(named[:60], named[60:], n_permutations=1)
    assert str(gnc.fit(frame)).encode("cp1252")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(fit, difference, flush=True)
    assert rb"IFN-\u03b3" in sys.stdout.buffer.getvalue()


@pytest.mark.parametrize("failing", range(7))
def test_results_are_replaced_all_or_not_at_all(tmp_path, monkeypatch, failing):
    """Windows refuses to move a file that Excel has open."""
    old, moves, replace = {"a": "1", "b": "2", "stale": "3"}, iter(range(99)), Path.replace
    write_files(tmp_path, old, force=False)

    def locked(path, target):
        if next(moves) == failing:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(gnc.InputError, match="Nothing was replaced"):
        write_files(tmp_path, {"a": "4", "b": "5", "c": "6"}, ["stale"], force=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == old


def test_a_closed_pipe_on_windows(command, file, monkeypatch):
    def closed(*_, **__):
        raise OSError(errno.EINVAL, "Invalid argument")

    with open(os.devnull, "w") as sink, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", sink)
        patch.setattr("gnc_cvx.cli.fit.print_json", closed)
        assert command("fit", file, "--alpha", 0.3, "--json")[0] == 141


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_the_next_run_undoes_one_that_was_killed(tmp_path, monkeypatch):
    """A copy of the folder after each rename is what a kill at that moment would leave."""
    old, out, killed, replace = (
        {"a": "1", "b": "2", "stale": "3"},
        tmp_path / "out",
        [],
        Path.replace,
    )
    write_files(out, old, force=False)

    def copying(path, target):
        replace(path, target)
        killed.append(shutil.copytree(out, tmp_path / str(len(killed))))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying)
        write_files(out, {"a": "1", "b": "5", "c": "6"}, ["stale"], force=True)
    assert contents(out) == {"a": "1", "b": "5", "c": "6"} and len(killed) == 7
    (edited := killed.pop()).joinpath("b").write_text("mine")
    check_folder(edited, [], force=False)
    assert sorted(contents(edited).values()) == ["1", "2", "3", "mine"]
    for folder in killed:
        with pytest.raises(gnc.InputError, match="already holds"):
            check_folder(folder, ["a"], force=False)
        assert contents(folder) == old


def test_of_several_runs_into_one_folder_one_succeeds_and_none_is_lost(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        runs = [pool.submit(write_files, tmp_path, {"a": k, "b": k}, force=False) for k in "0123"]
    errors = [str(run.exception()) for run in runs if run.exception()]
    assert len(errors) == 3 and all("this run's files are in" in text for text in errors)
    pairs = [a.read_text() + a.with_name("b").read_text() for a in tmp_path.rglob("a")]
    assert sorted(pairs) == ["00", "11", "22", "33"]


def test_a_cache_folder_with_no_room_for_numbas_names_is_passed_over(tmp_path, monkeypatch):
    def limited(path, **options):
        if path.is_relative_to(tmp_path) and len(str(path)) > len(str(tmp_path)) + 160:
            raise OSError(errno.ENOENT, "The path is too long")
        touch(path, **options)

    touch = Path.touch
    monkeypatch.setattr(Path, "touch", limited)
    assert cache_folder(str(tmp_path / "a")).is_relative_to(tmp_path)
    assert not (cache_folder(str(tmp_path / ("a" * 20))) or Path()).is_relative_to(tmp_path)


def test_every_kernel_has_a_short_enough_name():
    modules = [m for name, m in list(sys.modules.items()) if name.startswith("gnc_cvx")]
    for function in (f for m in modules for f in vars(m).values() if isinstance(f, Dispatcher)):
        if function.stats.cache_path:
            name = f"{Path(function.stats.cache_path).name}/{function._cache._impl.filename_base}"
            assert len(f"{name}.10.nbc.tmp.0123456789abcdef") <= LONGEST_PATH, name
