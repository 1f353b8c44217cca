"""The process in which a user's solver runs. It is a script, so that it starts quickly."""

import copy
import os
import pickle
import sys
import time
import warnings
from collections.abc import Callable
from typing import IO, Any

import numpy as np


def call(function: Callable[..., Any], *arguments: Any) -> tuple[str, Any, float]:
    """How it ended ("returned", "error" or "overwrote_input"), its result, and its seconds.

    Only C and the weights must be left alone: many solvers work in place on their start.
    """
    given = copy.deepcopy(arguments)
    began = time.perf_counter()
    try:
        result = function(*given)
    except Exception as error:
        return "error", f"{type(error).__name__}: {error}", time.perf_counter() - began
    seconds = time.perf_counter() - began
    if not all(map(np.array_equal, given[:2], arguments)):
        return "overwrote_input", None, seconds
    try:
        return "returned", np.asarray(_dense(result)).astype(float, casting="same_kind"), seconds
    except (TypeError, ValueError):
        return "returned", None, seconds


def _dense(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return [_dense(each) for each in result]
    return result.toarray() if hasattr(result, "toarray") else result


def serve(function: Callable[..., Any], requests: IO[bytes], replies: IO[bytes]) -> None:
    warnings.simplefilter("ignore")
    reply: Any = "ready"
    while True:
        pickle.dump(reply, replies)
        replies.flush()
        try:
            reply = call(function, *pickle.load(requests))
        except EOFError:
            return


if __name__ == "__main__":
    # The solver's own printing and reading must not touch the pipes.
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    sys.path[:], pickled = pickle.load(pipes[0])
    try:
        solver = pickle.loads(pickled)
    except Exception as failure:
        pickle.dump(f"{type(failure).__name__}: {failure}", pipes[1])
        pipes[1].flush()
    else:
        serve(solver, *pipes)
