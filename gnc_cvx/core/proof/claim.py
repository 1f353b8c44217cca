"""What `prove` is asked to prove, as plain arrays and stages."""

from __future__ import annotations

from dataclasses import dataclass

from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Stage


@dataclass(frozen=True, eq=False)
class Claim:
    """The claim that `stages` are Algorithm 1's for this problem, each solved to within `tol`."""

    C: Array
    alpha: float
    penalty: str
    gamma: float | None
    penalty_factor: Array | None
    start: Array | None  # the matrix that gives the first stage its weights, if not zero
    tol: float
    names: tuple[str, ...]  # the variables' names, for messages
    stages: tuple[Stage, ...]
    refit: Stage | None  # an unpenalised fit that follows the stages
    searched: bool  # whether the refit is on a graph of its own, and not on the last stage's

    @property
    def all_stages(self) -> tuple[Stage, ...]:
        return self.stages if self.refit is None else (*self.stages, self.refit)
