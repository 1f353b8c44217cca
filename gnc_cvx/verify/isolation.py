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
from typing import IO, Any

import cloudpickle
import psutil

from ..base.errors import InputError
from ..solvers import SolverFunction
from . import child

_STARTUP_SECONDS = 120


class Isolated:
    """A fresh interpreter is the safer home, since forking can deadlock a threaded library.

    A function that cannot be sent to one, such as a ctypes handle, is forked where possible.
    """

    def __init__(self, function: SolverFunction, timeout: float) -> None:
        self.function, self.timeout = function, timeout
        self.process: Any = None
        self.must_fork = False

    def __call__(self, C: Any, weights: Any) -> tuple[str, Any, float]:
        """As `child.call`, or ("timeout" or "crash", None, seconds)."""
        if self.process is None:
            self._start()
        reply = self._exchange((C, weights), self.timeout)
        if isinstance(reply, str):
            self.close()
            return reply, None, self.timeout if reply == "timeout" else 0.0
        return reply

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
