"""Proofs that include rounding, in ball arithmetic. Only calling `prove` loads python-flint."""

from __future__ import annotations

from importlib.util import find_spec

from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.memory import check_bytes
from gnc_cvx.core.penalties import PENALTIES

from .result import Proof

__all__ = ["Proof", "prove"]

DIGITS = 30


def prove(fit: Fit, digits: int = DIGITS) -> Proof:
    """Enclose the exact answer of every stage, rounding included, and hold `fit` to it.

    The floating-point entries of C, alpha, gamma and `penalty_factor` are taken as exact. It needs
    the `proof` extra, and its time grows like d³.

    Parameters
    ----------
    digits : int
        The decimal places to which Ψ is wanted.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> proof = gnc.prove(gnc.fit_covariance([[1, 0.5], [0.5, 1]], 0.1), digits=20)
    >>> proof.holds, proof.solution[0, 1]
    (True, Decimal('-0.66666666666666666667'))
    """
    if not isinstance(fit, Fit):
        raise InputError(f"prove takes a Fit, as from fit or load; got {type(fit).__name__}.")
    digits = check_provable(len(fit.names), digits)
    if not ((penalty := PENALTIES.get(fit.options["penalty"])) and penalty.on_balls):
        which = f"The {penalty.title} penalty" if penalty else "Your own penalty function"
        raise InputError(
            f"{which} cannot be evaluated in ball arithmetic. Fit with one that can, such as "
            "'scad', or rely on the fit's certificates."
        )
    fit.final_model.require("prove")
    from .stages import proof_of

    return proof_of(fit, digits)


def check_provable(d: int, digits: int) -> int:
    """What can be refused before there is a fit."""
    if find_spec("flint") is None:
        raise InputError("prove needs python-flint. Install it: pip install python-flint")
    digits = checks.count("digits", digits)
    check_bytes(
        d * d * (1500.0 + 5 * digits), f"Proofs on {d:,} variables", "Ask for fewer digits."
    )
    return digits
