"""Shares work among the cores, or a joblib cluster, with the same result however it is shared."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from multiprocessing import current_process
from typing import Any, TypeVar

import cloudpickle
import joblib
import numpy as np
from joblib.parallel import LokyBackend, SequentialBackend, ThreadingBackend, get_active_backend
from threadpoolctl import ThreadpoolController

from .memory import how_many_fit
from .progress import stopping_on

T = TypeVar("T")
Task = tuple[Any, ...]

# Threads are watched for this many seconds, to see whether they mostly wait for Python's lock.
_TRIAL = 0.05

# Threads that keep fewer cores than this busy are slower than one thread alone.
_QUEUEING = 1.4

# The least work that is worth handing to running processes, and worth starting them for.
_WORTH_HANDING_OVER, _WORTH_STARTING = 0.2, 3.0

# Each batch unpacks what is shared, so a worker gets only about this many.
_BATCHES = 8

_n_jobs: ContextVar[int | None] = ContextVar("n_jobs", default=None)


@contextmanager
def using(n_jobs: int | None) -> Iterator[None]:
    """Make `n_jobs` the number of workers for what runs inside; None changes nothing."""
    token = _n_jobs.set(_n_jobs.get() if n_jobs is None else n_jobs)
    try:
        yield
    finally:
        _n_jobs.reset(token)


def n_workers() -> int:
    """What was asked of us or of joblib; failing that, as many threads as BLAS may use."""
    backend, configured = get_active_backend()
    if (asked := _n_jobs.get() or configured) is not None:
        return max(int(joblib.effective_n_jobs(asked)), 1)
    if backend.default_n_jobs != 1:  # a cluster
        return max(int(joblib.effective_n_jobs(backend.default_n_jobs)), 1)
    if backend.nesting_level:  # inside someone else's worker, whose siblings have the other cores
        return 1
    # A BLAS that was built without threads, as SCS's is, says nothing of what the user wants.
    threaded = (
        b for b in _blas().lib_controllers if getattr(b, "threading_layer", "") != "disabled"
    )
    return min([_cores(), *(library.num_threads for library in threaded)])


def was_asked() -> bool:
    """Whether the number of workers is the user's choice, and not our default."""
    backend, configured = get_active_backend()
    return (_n_jobs.get() or configured) is not None or backend.default_n_jobs != 1


def in_threads(function: Callable[..., T], tasks: Sequence[Task]) -> list[T]:
    """`function(*task)` for each task, for compiled work on memory that they share."""
    if len(tasks) == 1:
        return [function(*tasks[0])]
    count = min(n_workers(), _cores(), len(tasks))
    with _one_blas_thread():
        return _on_threads(function, tasks, count)


def distribute(
    function: Callable[..., T],
    shared: Any,
    tasks: Sequence[Task],
    *,
    processes: bool | None = False,
    each: float = 0.0,
    done: Callable[[], object] = lambda: None,
) -> list[T]:
    """`function(shared, *task)` for each task, in order, each on one BLAS thread.

    One thread avoids oversubscription, and makes rounding independent of the workers. A joblib
    cluster gets `shared` once. Without one, `processes` says whether to use those in place of
    threads, and None leaves that to a trial. No more run here at once than can have `each` bytes.
    """
    backend, count = get_active_backend()[0], n_workers()
    local = isinstance(backend, LokyBackend | ThreadingBackend | SequentialBackend)
    if local and count > 1:
        count = min(count, how_many_fit(each))
    if count > 1 and len(tasks) > 1 and (processes or not local):
        return _through_joblib(function, shared, tasks, count, done)

    def call(*task: Any) -> T:
        result = function(shared, *task)
        done()
        return result

    may_move = processes is None and count > 1 and isinstance(backend, LokyBackend)
    with _one_blas_thread():
        results = _on_threads(call, tasks, min(count, len(tasks)), may_move)
    if rest := tasks[len(results) :]:
        results += _through_joblib(function, shared, rest, count, done)
    return results


def _on_threads(
    function: Callable[..., T], tasks: Sequence[Task], count: int, may_move: bool = False
) -> list[T]:
    """The results of all tasks; or if `may_move`, of the first few, where threads do not pay."""
    if count <= 1:
        with using(1):
            return [function(*task) for task in tasks]
    stop, results, moving = threading.Event(), [], False
    with ThreadPoolExecutor(count) as pool, using(1), stopping_on(stop):
        try:
            futures = [pool.submit(copy_context().run, function, *task) for task in tasks]
            for k, future in enumerate(futures):
                if future.cancelled():
                    break
                results.append(future.result())
                if k == 0:  # the first task may have had to load compiled code
                    wall, cpu = time.perf_counter(), time.process_time()
                elif may_move and k >= count and (spent := time.perf_counter() - wall) > _TRIAL:
                    may_move, busy = False, (time.process_time() - cpu) / spent
                    left = spent / k * (len(tasks) - k)
                    moving = busy < 0.9 * count and _processes_would_pay(left)
                    if moving or busy < _QUEUEING:
                        for waiting in futures[::-1]:
                            waiting.cancel()
        except BaseException:
            stop.set()
            pool.shutdown(cancel_futures=True)
            raise
    if not moving:
        results += _on_threads(function, tasks[len(results) :], 1)
    return results


def _processes_would_pay(seconds_left: float) -> bool:
    """Many short calls add up to a reason to start them, and then they stay for the next."""
    _Process.slow_seconds += seconds_left
    if threading.current_thread() is not threading.main_thread() or current_process().daemon:
        return False  # joblib starts none from there
    return seconds_left > _WORTH_HANDING_OVER and _Process.slow_seconds > _WORTH_STARTING


def _through_joblib(
    function: Callable[..., T],
    shared: Any,
    tasks: Sequence[Task],
    count: int,
    done: Callable[[], object],
) -> list[T]:
    # An array that is an argument by itself is scattered once by Dask, and mapped once by loky.
    parcel = np.frombuffer(cloudpickle.dumps((function, shared)), np.uint8)
    streams = get_active_backend()[0].supports_return_generator
    parallel = joblib.Parallel(count, return_as="generator" if streams else "list")
    results = []
    size = max(len(tasks) // (_BATCHES * count), 1)
    batches = (tasks[k : k + size] for k in range(0, len(tasks), size))
    for batch in parallel(joblib.delayed(_unpack_and_call)(parcel, some) for some in batches):
        for result in batch:
            results.append(result)
            done()
    return results


def _unpack_and_call(parcel: np.ndarray, tasks: Sequence[Task]) -> list[Any]:
    function, shared = cloudpickle.loads(parcel.data)
    with _one_blas_thread(), using(1):
        return [function(shared, *task) for task in tasks]


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


class _Process:
    """What all the calls in this process share."""

    slow_seconds = 0.0  # of work that threads did not speed up
    lock = threading.Lock()
    holders = 0  # of the limit on BLAS: the first one in sets it, and the last lifts it
    limit: Any = None


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    with _Process.lock:
        if not _Process.holders:
            _Process.limit = _blas().limit(limits=1)
        _Process.holders += 1
    try:
        yield
    finally:
        with _Process.lock:
            _Process.holders -= 1
            if not _Process.holders:
                _Process.limit.restore_original_limits()
