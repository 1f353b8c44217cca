"""`prove`: hands a fit to the core's ball arithmetic."""

from __future__ import annotations

from gnc_cvx.base.errors import InputError
from gnc_cvx.core.penalties import WITH_L0
from gnc_cvx.core.proof import Claim, Proof, check_provable

from .result.fit import Fit

DIGITS = 30


def prove(fit: Fit, digits: int = DIGITS) -> Proof:
    """Enclose the exact answer of every stage, rounding included, and hold `fit` to it.

    The floating-point entries of C, alpha, gamma, `penalty_factor` and `start` are taken as exact.
    It needs the `proof` extra, and its time grows like d³. Of a fit with `exact=True` it proves
    the stages, and not the lower bound of the global search.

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
    if not ((penalty := WITH_L0.get(fit.options["penalty"])) and penalty.on_balls):
        which = f"The {penalty.title} penalty" if penalty else "Your own penalty function"
        raise InputError(
            f"{which} cannot be evaluated in ball arithmetic. Fit with one that can, such as "
            "'scad', or rely on the fit's certificates."
        )
    fit.final_model.require("prove")
    from gnc_cvx.core.proof.stages import proof_of  # it loads python-flint

    claim = Claim(
        C=fit.moments.C.dense(),
        alpha=fit.alpha,
        penalty=fit.options["penalty"],
        gamma=fit.options["gamma"],
        penalty_factor=fit.options["penalty_factor"],
        start=fit.start,
        tol=fit.options["tol"],
        names=fit.names,
        stages=fit.stages,
        refit=fit.refit,
        searched=fit.searched,
    )
    return proof_of(claim, digits)
