"""Matrices of balls, held as NumPy arrays of python-flint's `arb`.

A ball is a real interval, stored as a midpoint and a radius. A comparison of balls is true only if
it holds for all their points. So `~(x == 0)` means "x may be nonzero", and is not `x != 0`.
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

# These act on each entry, and return balls of radius zero: at a float, and at a ball's midpoint.
exact = np.frompyfunc(lambda x: arb(float(x)), 1, 1)
midpoints = np.frompyfunc(arb.mid, 1, 1)

_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Set the working precision to `bits` inside the block.

    python-flint has one precision for the scaled process, so a lock makes other threads wait.
    """
    with _LOCK:
        before = ctx.prec
        ctx.prec = bits
        try:
            yield
        finally:
            ctx.prec = before


def zeros(shape: int | tuple[int, ...]) -> Balls:
    return np.full(shape, arb(0))


def matrix(balls: Balls) -> arb_mat:
    """Convert to python-flint's matrix type, which has fast products and inverses."""
    return arb_mat(balls.tolist())


def entries(M: arb_mat) -> Balls:
    """Convert python-flint's matrix to a NumPy array of balls, for entrywise work."""
    return np.fromiter(M.entries(), object).reshape(M.nrows(), M.ncols())


def floats(balls: Balls) -> Array:
    """The midpoints, rounded to floats. They serve as guesses, never as proof."""
    return balls.astype(np.float64)


def is_definite(balls: Balls) -> bool:
    """Whether every symmetric Ψ within `balls` is proved to be positive definite.

    For any T, Ψ is positive definite if B = TᵀΨT has B_ii > Σ_{j≠i} |B_ij| in every row, by
    Gershgorin's theorem. T comes from a floating-point Cholesky factor, which makes B nearly I.
    """
    try:
        T = arb_mat(np.linalg.inv(np.linalg.cholesky(floats(balls))).T.tolist())
    except np.linalg.LinAlgError:
        return False
    B = entries(T.transpose() * matrix(balls) * T)
    return bool((2 * B.diagonal() > np.abs(B).sum(axis=1)).all())


def upper_bound(x: arb) -> float:
    """A float that is no smaller than any point of x; infinity if x is not finite."""
    return math.nextafter(float(x.upper()), math.inf) if x.is_finite() else math.inf


def decimal(x: arb, places: int) -> tuple[Decimal, arb]:
    """x rounded to `places` decimal places, and a ball that contains the rounding's error."""
    scaled = int((x * 10**places + 0.5).mid().floor().unique_fmpz())
    # Building the Decimal from its digits avoids rounding it to the decimal context's precision.
    sign, figures, _ = Decimal(scaled).as_tuple()
    rounded = Decimal((sign, figures, -places if scaled else 0))
    return rounded, abs(x - arb(scaled) / 10**places)
