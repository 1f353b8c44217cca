"""What `prove` returns."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import ROUND_UP, Context
from typing import Any

import numpy as np

from gnc_cvx.base.errors import counted
from gnc_cvx.core.linalg.matrices import Mask


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """The exact answer to a fit's problem, and whether the fit is that answer.

    Attributes
    ----------
    holds : bool
        Every stage is enclosed, the fit solves each to its `tol` and ends near `solution`, and
        its graph is the exact one at every pair that is not undecided.
    solution : ndarray of Decimal, of shape (d, d)
        The exact Ψ of the last stage, or of the refit; NaN if it could not be enclosed.
    radius : float
        No entry of `solution` is farther than this from the exact one.
    undecided : boolean ndarray of shape (d, d)
        The pairs proved neither present nor absent, as at an exact tie.
    faults : tuple of str
        Why it does not hold.
    """

    solution: np.ndarray
    radius: float
    undecided: Mask
    faults: tuple[str, ...]

    @property
    def holds(self) -> bool:
        return not self.faults

    def __repr__(self) -> str:
        if self.faults:
            return " ".join(("NOT proved.", *self.faults))
        undecided = counted(int(self.undecided.sum()) // 2, "pair")
        shown = Context(1, ROUND_UP).create_decimal(self.radius)
        return (
            f"Proved with rounding included: the graph is exact, with {undecided} undecided, and "
            f"the inverse correlation is known to within {shown:.0e}."
        )


def proof_record(proof: Proof) -> dict[str, Any]:
    """The proof as a dictionary for JSON. The entries of Ψ are strings, to keep their digits."""
    return {
        "holds": proof.holds,
        "faults": proof.faults,
        "radius": proof.radius,
        "undecided": np.argwhere(np.triu(proof.undecided)),
        "solution": [[format(entry, "f") for entry in row] for row in proof.solution],
    }
