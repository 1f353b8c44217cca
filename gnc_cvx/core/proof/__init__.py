"""Proofs that include rounding, in ball arithmetic. Only calling `prove` loads python-flint."""

from __future__ import annotations

from importlib.util import find_spec

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.memory import check_bytes

from .claim import Claim
from .result import Proof

__all__ = ["Claim", "Proof", "check_provable"]


def check_provable(d: int, digits: int) -> int:
    """What can be refused before there is a fit."""
    if find_spec("flint") is None:
        raise InputError("prove needs python-flint. Install it: pip install python-flint")
    digits = checks.count("digits", digits)
    check_bytes(
        d * d * (1500.0 + 5 * digits), f"Proofs on {d:,} variables", "Ask for fewer digits."
    )
    return digits
