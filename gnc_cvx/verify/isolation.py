"""Calls a solver in another process, so that a hang or a crash costs one answer."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, Any

import cloudpickle
import psutil

from gnc_cvx.base.errors import InputError

from . import child
from .answers import SMALL
from .rows import Attempt

_STARTUP_SECONDS = 120

# The endings that cost the process.
_LOST = ("timeout", "crash")


class Isolated:
    """A fresh interpreter is the safer home, since forking can deadlock a threaded library.

    A function that cannot be sent to one, such as a ctypes handle, is forked where possible.
    """

    def __init__(self, function: Callable[..., Any], timeout: float, warm_up: float) -> None:
        self.function, self.timeout, self.longest_warm_up = function, timeout, warm_up
        self.process: Any = None
        self.must_fork = self.has_answered = self.has_timed_out = False
        self.warm_up_seconds: float | None = None

    def __call__(self, *arguments: Any) -> Attempt:
        """A first call, or one that overruns, is made again, and only the second is timed."""
        first = self._ask(arguments, self.timeout + self._allowance(len(arguments[0])))
        if self.has_answered and first.ending != "timeout" and (first.seconds or 0) <= self.timeout:
            return first
        again = first if first.ending in _LOST else self._ask(arguments, self.timeout)
        if again.ending not in _LOST:
            extra = (first.seconds or 0) - (again.seconds or 0)
            self.warm_up_seconds = max(self.warm_up_seconds or 0.0, extra)
        self.has_answered |= again.ending == "returned"
        self.has_timed_out |= again.ending == "timeout"
        return first._replace(seconds=again.seconds) if again.ending == first.ending else again

    def _allowance(self, d: int) -> float:
        """Any call may be the first to reach code that compiles. But a solver that hangs, or that
        is too slow for a large problem, should not cost the whole warm-up each time."""
        if not self.has_timed_out and (d <= SMALL or not self.has_answered):
            return self.longest_warm_up
        return min(2 * (self.warm_up_seconds or 0.0), self.longest_warm_up)

    def _ask(self, arguments: tuple[Any, ...], seconds: float) -> Attempt:
        if self.process is None:
            self._start()
        reply = self._exchange(arguments, seconds)
        if reply not in _LOST:
            return Attempt(*reply)
        self.close()
        late = reply == "timeout"
        return Attempt(reply, None, self.timeout if late else 0.0, excused=late)

    def close(self) -> None:
        if self.process is None:
            return
        with contextlib.suppress(psutil.Error):
            for descendant in psutil.Process(self.process.pid).children(recursive=True):
                descendant.kill()
        self.process.kill()
        (self.process.join if self.must_fork else self.process.wait)()
        with contextlib.suppress(OSError):
            self.requests.close()
        self.process = None

    def _start(self) -> None:
        if not self.must_fork and (reply := self._spawn()) != "ready":
            self.close()
            if not hasattr(os, "fork"):
                raise InputError(
                    f"The solver cannot be sent to another process ({reply}). Define it in a "
                    "module that can be imported."
                )
            self.must_fork = True
        if self.must_fork:
            self._fork()

    def _spawn(self) -> str:
        """Returns "ready", or why the function did not reach the new interpreter."""
        try:
            pickled = cloudpickle.dumps(self.function)
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        command = [sys.executable, "-P", child.__file__]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._connect(self.process.stdin, self.process.stdout)
        return self._exchange((sys.path, pickled), _STARTUP_SECONDS)

    def _fork(self) -> None:
        (there, requests), (replies, back) = os.pipe(), os.pipe()

        def serve() -> None:
            os.close(requests)
            child.serve(self.function, os.fdopen(there, "rb"), os.fdopen(back, "wb"))

        self.process = multiprocessing.get_context("fork").Process(target=serve)
        self.process.start()
        os.close(there)
        os.close(back)
        self._connect(os.fdopen(requests, "wb"), os.fdopen(replies, "rb"))
        self.inbox.get(timeout=_STARTUP_SECONDS)

    def _connect(self, requests: IO[bytes], replies: IO[bytes]) -> None:
        """A thread does the reading, since pipes have no time limit on every system."""
        inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.requests, self.inbox = requests, inbox

        def listen() -> None:
            with replies, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
                while True:
                    inbox.put(pickle.load(replies))
            inbox.put("crash")

        threading.Thread(target=listen, daemon=True).start()

    def _exchange(self, request: Any, seconds: float) -> Any:
        try:
            pickle.dump(request, self.requests)
            self.requests.flush()
            return self.inbox.get(timeout=seconds)
        except OSError:
            return "crash"
        except queue.Empty:
            return "timeout"
