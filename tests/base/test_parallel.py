"""How many workers there are, and that their number changes nothing."""

import contextlib
import importlib
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import gnc_cvx as gnc
from gnc_cvx.analysis.linalg import streamed, tiles
from gnc_cvx.analysis.search import graphs, neighbourhoods
from gnc_cvx.base import memory, parallel
from gnc_cvx.base.progress import tick
from gnc_cvx.core.linalg import matrices
from gnc_cvx.core.solvers import by_components
from validation import datasets


@pytest.fixture
def in_small_pieces(monkeypatch):
    monkeypatch.setattr(matrices, "LARGE", 10)
    monkeypatch.setattr(streamed, "_TILE", 64)
    monkeypatch.setattr(tiles, "_TILE", 64)
    monkeypatch.setattr(by_components, "_LEAST_FOR_THREADS", 0)
    monkeypatch.setattr(neighbourhoods, "_TASK", 5000)
    monkeypatch.setattr(graphs, "MOST_PARAMETERS", 0)


def test_the_default_is_every_core_within_the_limits_that_others_set(monkeypatch):
    monkeypatch.setattr(parallel, "_cores", lambda: 2)
    importlib.import_module("scs")  # it brings a BLAS that has no threads
    parallel._blas.cache_clear()
    with threadpool_limits(2):
        assert parallel.n_workers() == 2
        with joblib.parallel_config(n_jobs=1):
            assert parallel.n_workers() == 1
        inner = joblib.Parallel(2, "threading")([joblib.delayed(parallel.n_workers)()] * 2)
        assert inner == [1, 1]
    with threadpool_limits(1):
        assert parallel.n_workers() == 1
        with parallel.using(3):
            assert parallel.n_workers() == 3


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_tiles_components_and_the_search_give_the_same_bits(in_small_pieces):
    X = datasets.chain(400, 100)
    gappy = np.where(np.eye(*X.shape), np.nan, X)
    before = threadpool_info()
    for call in (
        lambda **jobs: gnc.fit(X, 0.42, refit=True, **jobs),
        lambda **jobs: gnc.fit(gappy, 0.4, search=True, **jobs),
    ):
        assert_array_equal(call(n_jobs=1).precision, call(n_jobs=3).precision)
    assert threadpool_info() == before


def test_a_users_own_function_stays_on_the_callers_thread(frame):
    seen = set()

    def w(t):
        seen.add(threading.get_ident())
        return np.exp(-t)

    with threadpool_limits(2):
        gnc.fit(frame, 0.2, penalty=w, n_resamples=4)
    assert seen == {threading.get_ident()}


def test_each_task_has_one_blas_thread():
    def threads(_):
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with threadpool_limits(2):
        assert parallel.distribute(threads, None, [()] * 2) == [1, 1]


@pytest.mark.parametrize(
    ("options", "config", "started"),
    [({}, {}, False), ({"n_jobs": 2}, {}, True), ({}, {"n_jobs": 2}, True)],
)
def test_processes_start_only_if_the_user_asks(frame, monkeypatch, options, config, started):
    class Started(Exception):
        pass

    monkeypatch.setattr(parallel, "_cores", lambda: 2)
    monkeypatch.setattr(joblib, "Parallel", mock.Mock(side_effect=Started))
    outcome = pytest.raises(Started) if started else contextlib.nullcontext()
    with threadpool_limits(2), joblib.parallel_config(**config), outcome:
        assert parallel.n_workers() == 2
        gnc.fit(frame, 0.2, n_resamples=200, n_stages=1, **options)


def test_no_more_run_at_once_than_memory_allows(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 3e9)
    with parallel.using(2):
        for each, alone in ((1e9, False), (2e9, True)):
            threads = parallel.distribute(
                lambda _: threading.get_ident(), None, [()] * 4, each=each
            )
            assert (set(threads) == {threading.get_ident()}) == alone


def test_an_error_in_one_thread_stops_the_others():
    started, ended = threading.Event(), []

    def task(_, k):
        if k == 0:
            started.wait()
            raise ValueError("the first")
        started.set()
        for _ in range(5000):
            time.sleep(0.001)
            tick()
        ended.append(k)

    with parallel.using(2), pytest.raises(ValueError, match="the first"):
        parallel.distribute(task, None, [(k,) for k in range(4)])
    assert not ended


@pytest.mark.slow
def test_a_cluster_of_processes_is_sent_the_data_once(monkeypatch):
    monkeypatch.setattr(by_components, "_LEAST_FOR_THREADS", 0)
    distributed = pytest.importorskip("distributed")
    wide, tall = datasets.chain(2100, 100), datasets.chain(4, 50_000)

    def sent_for(call):
        """The fit, the tasks that the cluster ran, and the bytes that reached its scheduler."""
        received.clear()
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream() as stream:
            fit = call()
        assert_array_equal(fit.precision, call(n_jobs=1).precision)
        assert fit.edges.equals(call(n_jobs=1).edges)
        return len(stream.data), sum(received)

    received, read = [], distributed.comm.tcp.from_frames

    async def counted(frames, **options):
        received.append(sum(map(len, frames)))
        return await read(frames, **options)

    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster),
    ):
        monkeypatch.setattr(distributed.comm.tcp, "from_frames", counted)
        tasks, sent = sent_for(lambda **jobs: gnc.fit(tall, 0.2, n_resamples=12, **jobs))
        assert tasks > 1 and tall.nbytes < sent < 2 * tall.nbytes
        # The tasks' own messages are the same for a short table, so the rest is the data.
        path = {"alphas": np.geomspace(0.5, 0.01, 20), "criterion": "cv", "cv": 2}
        (tasks, sent), (_, messages) = (
            sent_for(lambda X=X, **jobs: gnc.fit_path(X, **path, **jobs).best)
            for X in (tall, tall[:100])
        )
        # The table goes out, with row numbers worth 0.75 of it. Its folds come back, which counts
        # at the scheduler and again at the client, and go out once for all twenty alphas.
        assert tasks > 20 and sent - messages == pytest.approx(4.75 * tall.nbytes, rel=0.05)
        tasks, sent = sent_for(lambda **jobs: gnc.fit(wide, 0.5, **jobs))
        assert tasks > 3 and sent < 3 * wide.nbytes


def test_overlapping_calls_leave_blas_as_they_found_it():
    """The first thread in is the first out, and it stays alive."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        parallel.distribute(lambda _: first_in.set() or second_in.wait(), None, [()])
        first_out.set()

    def second():
        first_in.wait()
        parallel.distribute(lambda _: second_in.set() or first_out.wait(), None, [()])

    before = [library["num_threads"] for library in parallel._blas().info()]
    with ThreadPoolExecutor(2) as pool:
        for future in [pool.submit(first), pool.submit(second)]:
            future.result()
        assert [library["num_threads"] for library in parallel._blas().info()] == before


@pytest.mark.slow
def test_a_dask_worker_keeps_to_its_own_core():
    from distributed import Client

    with Client(processes=False, n_workers=1, protocol="inproc", dashboard_address=None) as client:
        assert client.submit(parallel.n_workers).result() == 1
        assert not parallel._in_dask_worker()


@pytest.mark.parametrize(("text", "count"), [("1", 1), ("3,1", 3), ("99", 8), ("0", 8), ("x", 8)])
def test_the_environment_limits_the_workers_where_no_blas_is_seen(monkeypatch, text, count):
    monkeypatch.setattr(parallel, "_cores", lambda: 8)
    monkeypatch.setattr(parallel, "_blas", lambda: mock.Mock(lib_controllers=[]))
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", text)
    assert parallel.n_workers() == count


@pytest.mark.slow
def test_closures_cross_the_multiprocessing_backend():
    """In a new process, since that backend forks, which is unsafe beside other tests' threads."""
    program = """
import joblib
from gnc_cvx.base.parallel import distribute
with joblib.parallel_config("multiprocessing", n_jobs=2):
    found = distribute(lambda a, f: lambda: a + f(), 1, [(lambda: 2,), (lambda: 3,)])
print([f() for f in found])
"""
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b"[3, 4]"
