"""Matrices of balls, held as NumPy arrays of python-flint's `arb`.

A comparison of balls is true only if it holds for all their points.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

import numpy as np
from flint import arb, arb_mat, ctx

from gnc_cvx.core.linalg.matrices import Array

Balls = np.ndarray

exact = np.frompyfunc(lambda x: arb(float(x)), 1, 1)
midpoints = np.frompyfunc(arb.mid, 1, 1)

_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """python-flint has one precision for the whole process."""
    with _LOCK:
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before


def zeros(shape: int | tuple[int, ...]) -> Balls:
    return np.full(shape, arb(0))


def matrix(balls: Balls) -> arb_mat:
    return arb_mat(balls.tolist())


def entries(M: arb_mat) -> Balls:
    return np.fromiter(M.entries(), object).reshape(M.nrows(), M.ncols())


def floats(balls: Balls) -> Array:
    """Near the midpoints. They serve as guesses, never as proof."""
    return balls.astype(np.float64)


def is_definite(balls: Balls) -> bool:
    """For any T, Ψ is positive definite if TᵀΨT is diagonally dominant."""
    try:
        T = arb_mat(np.linalg.inv(np.linalg.cholesky(floats(balls))).T.tolist())
    except np.linalg.LinAlgError:
        return False
    B = entries(T.transpose() * matrix(balls) * T)
    return bool((2 * B.diagonal() > np.abs(B).sum(axis=1)).all())


def upper_bound(x: arb) -> float:
    return math.nextafter(float(x.upper()), math.inf) if x.is_finite() else math.inf


def decimal(x: arb, places: int) -> tuple[Decimal, arb]:
    """A decimal near x, and its distance from x."""
    whole = int((x * 10**places + 0.5).mid().floor().unique_fmpz())
    sign, figures, _ = Decimal(whole).as_tuple()
    return Decimal((sign, figures, -places if whole else 0)), abs(x - arb(whole) / 10**places)
