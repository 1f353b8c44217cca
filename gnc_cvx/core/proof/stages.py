"""Algorithm 1 in ball arithmetic, and the comparison of a fit with its exact answer."""

from __future__ import annotations

import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from flint import arb, ctx

from gnc_cvx.base.errors import counted
from gnc_cvx.base.progress import progress_bar
from gnc_cvx.core.linalg.matrices import Mask, read_only
from gnc_cvx.core.penalties import PENALTIES

from .balls import Balls, decimal, exact, floats, precision, upper_bound, zeros
from .claim import Claim
from .enclosure import BallStage, Enclosure, enclose, residual_of
from .newton import refine
from .result import Proof

# The bits of working precision beyond the digits asked for, in each attempt. Each stage magnifies
# the uncertainty in its weights, so an ill-conditioned fit needs one of the slower attempts.
_GUARD_BITS = (100, 400, 1600)

# The δ that a fit's own matrices must reach. It is twice the certificate's limit, so that a fit
# that passed in floating point does not fail here by rounding.
_MAX_DELTA = 0.02

# How far a fit's last matrix may be from the exact one, relative to its diagonal, beyond what its δ
# explains. This leaves room for the small errors that earlier stages pass on through the weights.
_INHERITED_ERROR = 1e-3


class BallProblem:
    """A fit's C, alpha, gamma and `penalty_factor`, taken as exact."""

    def __init__(self, claim: Claim) -> None:
        self.C = exact(claim.C)
        self.alpha = arb(float(claim.alpha))
        self.gamma = arb(float(claim.gamma or 0))
        # At alpha = 0 every weight is 0, and some penalties would divide by alpha.
        derivative = PENALTIES[claim.penalty if claim.alpha else "l1"].on_balls
        assert derivative is not None
        self.derivative = derivative
        factor = claim.penalty_factor
        factor = 1 - np.eye(len(self.C)) if factor is None else factor
        self.forbidden = np.isinf(factor)
        self.factor = exact(np.where(self.forbidden, 0.0, factor))

    def stage_after(self, psi: Balls, radius: Balls | int = 0) -> BallStage:
        """The next stage, whose weights contain p′(|Ψ_ij|)·factor_ij for all Ψ near `psi`.

        Near means within `radius`, entry by entry. As p′(0) = alpha, Ψ = 0 gives the first stage.
        """
        sizes = np.abs(psi) + radius * arb(0, 1)  # that ball is the interval [−1, 1]
        w = np.full(psi.shape, self.alpha)
        edges = ~(sizes == 0)
        w[edges] = [self.derivative(t, self.alpha, self.gamma) for t in sizes[edges]]
        return BallStage(self.C, w * self.factor, self.forbidden)

    def refit_on(self, graph: Mask) -> BallStage:
        """The stage with no penalty, in which every entry outside `graph` is forced to zero."""
        return BallStage(self.C, zeros(graph.shape), ~graph)


def proof_of(claim: Claim, digits: int) -> Proof:
    """Compute the exact answer of Algorithm 1 to `digits` places, and check the claim against it.

    The precision is raised until every stage is enclosed, and the last one tightly enough. If that
    never happens, the `Proof` has NaN for its solution and a fault that names the stage.
    """
    with progress_bar("Proving"):
        for guard in _GUARD_BITS:
            with precision(math.ceil(digits * math.log2(10)) + guard):
                problem = BallProblem(claim)
                found = list(_exact_stages(problem, claim))
                complete = len(found) == len(claim.all_stages)
                if complete and (found[-1].radius < arb(10) ** -digits / 2).all():
                    return _check_fit(problem, claim, found[-1], digits)
    d = len(claim.names)
    name = _stage_name(claim, min(len(found), len(claim.all_stages) - 1))
    fault = (
        f"The exact answer of {name} could not be enclosed: it may have none, or it may "
        "turn on an exact tie. Change alpha slightly."
    )
    # The refit keeps the last stage's graph, so what was decided there still stands.
    at_refit = len(found) == len(claim.stages) and not claim.searched
    undecided = ~np.eye(d, dtype=bool)
    if at_refit and found[-1].undecided.any():
        undecided = found[-1].undecided
    nothing = read_only(np.full((d, d), Decimal("NaN")))
    return Proof(nothing, math.inf, read_only(undecided), (fault,))


def enclose_solution(stage: BallStage) -> Enclosure | None:
    """Enclose the stage's minimiser as tightly as the working precision allows, or return None."""
    psi = refine(stage, arb(2) ** (60 - ctx.prec))  # the last 60 bits are left for rounding
    return None if psi is None else enclose(stage, psi)


def _exact_stages(problem: BallProblem, claim: Claim) -> Iterator[Enclosure]:
    """Yield an enclosure of each stage's exact minimiser, and then of the refit's if there is one.

    Each stage takes its weights from the enclosure before it. The sequence ends early at a stage
    that cannot be enclosed.
    """
    stage = problem.stage_after(_start(claim))
    for _ in claim.stages:
        found = enclose_solution(stage)
        if found is None:
            return
        last = found
        yield last
        stage = problem.stage_after(last.psi, last.radius)
    if claim.refit is not None:
        if not claim.searched and last.undecided.any():  # the refit could be on either graph
            return
        graph = _refit_graph(claim) if claim.searched else last.present
        if (found := enclose_solution(problem.refit_on(graph))) is not None:
            yield found


def _start(claim: Claim) -> Balls:
    """The matrix that gives the first stage its weights."""
    return zeros(claim.C.shape) if claim.start is None else exact(claim.start)


def _refit_graph(claim: Claim) -> Mask:
    """The entries that the fit's refit was free to use: those with a finite weight."""
    return np.isfinite(claim.all_stages[-1].L.dense())


def _check_fit(problem: BallProblem, claim: Claim, last: Enclosure, digits: int) -> Proof:
    """Compare the fit with `last`, the enclosure of the exact answer, and return the `Proof`.

    A fault is recorded if one of the fit's matrices does not solve its stage, if its final matrix
    is far from the exact one, or if its graph differs at a pair that has been decided.
    """
    undecided = last.undecided
    solution, errors = np.frompyfunc(lambda x: decimal(x, digits), 1, 2)(last.psi)
    radius = max(map(upper_bound, (errors + last.radius).flat))
    faults = _first_unsolved_stage(problem, claim)
    # Even if every stage is solved, a small error in one can change the next one's weights greatly.
    truth = floats(last.psi)
    fitted = claim.all_stages[-1].psi.dense()
    error = (np.abs(fitted - truth) / np.sqrt(np.outer(truth.diagonal(), truth.diagonal()))).max()
    if not faults and error > _INHERITED_ERROR + 2 * min(
        claim.all_stages[-1].certificate.delta, _MAX_DELTA
    ):
        faults.append(
            f"The fit is {error:.2g} from the exact answer, relative to its diagonal: a small "
            "error in one stage changed the next one's weights. Use a smaller tol or another alpha."
        )
    wrong = np.argwhere(np.triu(~undecided & (last.present != (fitted != 0))))
    if len(wrong):
        a, b = (claim.names[k] for k in wrong[0])
        faults.append(
            f"The fit's graph differs from the exact one at {counted(len(wrong), 'pair')}, such as "
            f"{a!r} and {b!r}." + ("" if faults else " Fit again with a smaller tol.")
        )
    return Proof(read_only(solution), radius, read_only(undecided), tuple(faults))


def _first_unsolved_stage(problem: BallProblem, claim: Claim) -> list[str]:
    """A list with one message about the fit's first stage that is not optimal, or an empty list.

    Each of the fit's matrices is judged in ball arithmetic, for the weights that follow from the
    fit's own previous matrix.
    """
    psi = _start(claim)
    for k, fitted in enumerate(claim.all_stages):
        if fitted is claim.refit:
            stage = problem.refit_on(_refit_graph(claim))
        else:
            stage = problem.stage_after(psi)
        given = fitted.psi.dense()
        psi = exact(given)
        found = residual_of(stage, psi)
        # The fit measured its residual in floating point, so the limit allows for that rounding.
        limit = 2 * claim.tol + 1e-13 * given.trace()
        if found is None or not (found.kkt <= limit and found.delta <= _MAX_DELTA):
            size = "" if found is None else f": kkt is {float(found.kkt):.2g}"
            return [f"The fit's matrix does not solve {_stage_name(claim, k)}{size}."]
    return []


def _stage_name(claim: Claim, k: int) -> str:
    return f"stage {k + 1}" if k < len(claim.stages) else "the refit"
