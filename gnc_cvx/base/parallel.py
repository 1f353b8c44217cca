"""Shares work among the cores, or a joblib cluster, with the same result however it is shared."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeVar

import cloudpickle
import joblib
import numpy as np
from joblib.parallel import LokyBackend, SequentialBackend, ThreadingBackend, get_active_backend
from threadpoolctl import ThreadpoolController

from .context import setting
from .memory import how_many_fit
from .progress import stopping_on

T = TypeVar("T")
Task = tuple[Any, ...]

# The number of batches for each worker. More would balance the load better, but every batch has to
# unpickle the shared data again.
_BATCHES_PER_WORKER = 8

_n_jobs: ContextVar[int | None] = ContextVar("n_jobs", default=None)


def using(n_jobs: int | None) -> AbstractContextManager[None]:
    """Make `n_jobs` the number of workers for what runs inside; None changes nothing."""
    return setting(_n_jobs, _n_jobs.get() if n_jobs is None else n_jobs)


def n_workers() -> int:
    """The number of workers to use: `n_jobs` if it was set here or in joblib.

    Otherwise it is 1 inside a worker, the size of an active cluster, or else BLAS's thread limit.
    """
    backend, configured = get_active_backend()
    if (asked := _n_jobs.get() or configured) is not None:
        return max(int(joblib.effective_n_jobs(asked)), 1)
    if _in_dask_worker():  # the other workers are using the other cores
        return 1
    if backend.default_n_jobs != 1:  # a cluster
        return max(int(joblib.effective_n_jobs(backend.default_n_jobs)), 1)
    if backend.nesting_level:  # this is a joblib worker, so the same holds
        return 1
    # A BLAS that was built without threads, as SCS's is, says nothing of what the user wants.
    threaded = (
        b for b in _blas().lib_controllers if getattr(b, "threading_layer", "") != "disabled"
    )
    return min([_cores(), *([library.num_threads for library in threaded] or _limits_by_name())])


def _limits_by_name() -> list[int]:
    """The environment's thread limits, for a BLAS that cannot be asked, such as Apple's."""
    names = "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
    outermost = (os.environ.get(name, "").split(",")[0].strip() for name in names)
    return [int(text) for text in outermost if text.isdecimal() and int(text)]


def _was_asked() -> bool:
    """Whether the number of workers is the user's choice, and not our default."""
    backend, configured = get_active_backend()
    return (_n_jobs.get() or configured) is not None or backend.default_n_jobs != 1


@dataclass(eq=False)
class Parcel:
    """What the tasks of several calls of `distribute` share. A cluster is sent it only once."""

    content: Any

    @cached_property
    def packed(self) -> Any:
        """The pickled content as a byte array, which loky can memory-map; on Dask, its future."""
        array = np.frombuffer(cloudpickle.dumps(self.content), np.uint8)
        client = getattr(get_active_backend()[0], "client", None)
        return array if client is None else client.scatter(array, hash=False)


def in_threads(function: Callable[..., T], tasks: Sequence[Task]) -> list[T]:
    """`function(*task)` for each task, in order, on threads. It suits kernels that share arrays."""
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
    threads: bool = True,
    processes: bool = False,
    each: float = 0.0,
    done: Callable[[], object] = lambda: None,
) -> list[T]:
    """`function(shared, *task)` for each task, in order, each on one BLAS thread.

    One BLAS thread avoids oversubscription, and makes rounding independent of the workers. An
    active joblib cluster is always used, and is sent `shared` once. Otherwise `threads` and
    `processes` say which kinds of worker would speed this work up. `each` is the bytes that one
    task needs, which limits how many run locally at once. `done` is called after each task.

    Processes start only if the user asked for workers: they outlive the call, and a child that
    is forked while they run can hang.
    """
    parcel = shared if isinstance(shared, Parcel) else Parcel(shared)
    backend, count = get_active_backend()[0], n_workers()
    local = isinstance(backend, LokyBackend | ThreadingBackend | SequentialBackend)
    if local and count > 1:
        count = min(count, how_many_fit(each))
    if count > 1 and len(tasks) > 1 and (not local or (processes and _was_asked())):
        return _through_joblib(function, parcel, tasks, count, done)

    def call(*task: Any) -> T:
        result = function(parcel.content, *task)
        done()
        return result

    with _one_blas_thread():
        return _on_threads(call, tasks, min(count, len(tasks)) if threads else 1)


def _on_threads(function: Callable[..., T], tasks: Sequence[Task], count: int) -> list[T]:
    """`function(*task)` for each task, in order, on `count` threads and with no nested workers.

    After an error or Ctrl-C, waiting tasks are cancelled and running ones stop at their next
    `tick`.
    """
    if count <= 1:
        with using(1):
            return [function(*task) for task in tasks]
    stop = threading.Event()
    with ThreadPoolExecutor(count) as pool, using(1), stopping_on(stop):
        try:
            futures = [pool.submit(copy_context().run, function, *task) for task in tasks]
            return [future.result() for future in futures]
        except BaseException:
            stop.set()
            pool.shutdown(cancel_futures=True)
            raise


def _through_joblib(
    function: Callable[..., T],
    parcel: Parcel,
    tasks: Sequence[Task],
    count: int,
    done: Callable[[], object],
) -> list[T]:
    """Run the tasks in batches on `count` joblib workers, and call `done` for each result."""
    call, packed = joblib.delayed(_unpack_and_call), parcel.packed
    streams = get_active_backend()[0].supports_return_generator
    parallel = joblib.Parallel(count, return_as="generator" if streams else "list")
    results, code = [], cloudpickle.dumps(function)  # some backends cannot send a closure
    size = max(len(tasks) // (_BATCHES_PER_WORKER * count), 1)
    batches = (cloudpickle.dumps(tasks[k : k + size]) for k in range(0, len(tasks), size))
    for batch in parallel(call(code, packed, some) for some in batches):
        for result in cloudpickle.loads(batch):
            results.append(result)
            done()
    return results


def _unpack_and_call(code: bytes, packed: Any, tasks: bytes) -> bytes:
    """Run one batch in a worker: unpickle the function and the shared data, and do each task."""
    function, shared = cloudpickle.loads(code), cloudpickle.loads(packed.data)
    with _one_blas_thread(), using(1):
        return bytes(cloudpickle.dumps([function(shared, *t) for t in cloudpickle.loads(tasks)]))


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


_limiting = threading.Lock()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside the block, unless another such block is already active.

    The limit usually applies to the whole process, and only the thread that set it can restore it.
    So a second thread leaves it alone, even though it may be lifted before that thread has
    finished.
    """
    with ExitStack() as stack:
        if _limiting.acquire(blocking=False):
            stack.callback(_limiting.release)
            stack.enter_context(_blas().limit(limits=1))
        yield


def _in_dask_worker() -> bool:
    try:
        return "distributed" in sys.modules and sys.modules["distributed"].get_worker() is not None
    except ValueError:
        return False
