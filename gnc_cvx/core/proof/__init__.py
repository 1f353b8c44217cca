"""Proofs that include rounding, in ball arithmetic. Only calling `prove` loads python-flint.

A ball is a midpoint and a radius, and each operation returns a ball that contains the exact result.
To enclose an answer is to find balls that provably contain it. Start with `stages.py`.

    stages.py     reruns Algorithm 1 in ball arithmetic, and compares a fit with the result
    newton.py     finds a point very near a stage's minimiser, without proof
    enclosure.py  proves how near that point is, and which edges the minimiser has
    balls.py      holds matrices of balls in NumPy arrays
    claim.py      is the input, `Claim`
    result.py     is the output, `Proof`
"""

from __future__ import annotations

from importlib.util import find_spec

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.memory import check_bytes

from .claim import Claim
from .result import Proof

__all__ = ["Claim", "Proof", "check_provable"]


def check_provable(d: int, digits: int) -> int:
    """Return `digits`, checked. Raise `InputError` without python-flint or enough memory."""
    if find_spec("flint") is None:
        raise InputError("prove needs python-flint. Install it: pip install python-flint")
    digits = checks.count("digits", digits)
    # This is a rough estimate. Each pair has several balls, which are Python objects with digits.
    n_bytes = d * d * (1500.0 + 5 * digits)
    check_bytes(n_bytes, f"Proofs on {d:,} variables", "Ask for fewer digits.")
    return digits
