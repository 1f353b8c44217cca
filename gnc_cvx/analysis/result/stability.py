"""The record of a bootstrap."""

from __future__ import annotations

from dataclasses import dataclass, field

from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, read_only


@dataclass(frozen=True, eq=False)
class Stability:
    """Bootstrap results. Resamples with no solution or no certificate are counted, and left out.

    `cs_coefficient` is bootnet's case-dropping stability of strength: the largest share of the
    rows that can go while, in over 95 % of draws, the strengths correlate at 0.7 with the fit's.
    """

    n_resamples: int
    n_no_solution: int
    n_uncertified: int
    shares: SparseSymmetric = field(repr=False)
    interval: Array = field(repr=False)  # (2, edges), in the order of the last stage's entries
    # Older files lack these two. The first has shape (2, measures, d).
    node_interval: Array | None = field(default=None, repr=False)
    cs_coefficient: float | None = None

    @property
    def frequency(self) -> Array:
        """The share of the resamples that chose each pair, whether or not the fit did."""
        return read_only(self.shares.dense())
