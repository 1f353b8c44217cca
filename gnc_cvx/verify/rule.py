"""The rule by which an answer passes.

It must be within `tol` of the exact answer to a problem whose C differs from the given one by at
most `tol`/100, both on the correlation scale. In numerical analysis that is called a mixed
forward–backward error. On a well-conditioned problem the change in C hardly matters. On an
ill-conditioned one it is what a solver needs that stops at a KKT residual of `tol`/100, since a
matrix with the residual R is the exact answer for C − R.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, unit_scale

from .faults import Answer

# The change in C that is allowed, as a share of `tol`.
BACKWARD_SHARE = 0.01

# No change in C excuses an error of over this many times `tol`. Without such a limit, any matrix of
# about the right size would pass on a problem that is nearly singular.
_MOST_EXCUSED = 1000


def with_allowance(answer: Answer, tol: float) -> Answer:
    """The same Ψ as an answer to a nearby problem, if it passes on that one; otherwise `answer`.

    The nearby problem is really solved and certified, so a poor guess at it cannot pass a wrong Ψ.
    """
    if tol < answer.error <= _MOST_EXCUSED * tol:
        problem = answer.problem
        units = unit_scale(problem.C.diagonal() + problem.weights.diagonal())
        most = BACKWARD_SHARE * tol
        for change in _changes(answer.psi / units, answer.truth / units):
            # Clipping is harmless at a zero of Ψ, whose condition is an inequality. On the diagonal
            # it is not, so a change that is far too large there saves us the solve.
            if abs(change.diagonal()).max() <= 10 * most:
                nearby = answer.to(C=problem.C + np.clip(change, -most, most) / units)
                if nearby is not None and nearby.error <= tol:
                    return nearby
    return answer


def _changes(psi: Array, truth: Array) -> Iterator[Array]:
    """Guesses at the change in C for which Ψ is right.

    Adding Ψ⁻¹ − Ψ*⁻¹ to C gives Ψ the gradient that Ψ* has, and so makes it optimal. But noise in
    Ψ's entries, which `tol` allows anyway, can swamp that difference. The second guess therefore
    keeps only the part in the directions where Ψ* is large, and so sensitive to C. In Ψ*'s
    eigenbasis, entry (k, l) of the change moves Ψ by λ_k·λ_l times itself, and it is damped where
    that factor is under ten times the largest eigenvalue, as in Tikhonov's regularisation.
    """
    change = np.linalg.pinv((psi + psi.T) / 2, hermitian=True) - np.linalg.inv(truth)
    yield (change + change.T) / 2
    values, Q = np.linalg.eigh(truth)
    gains = np.outer(values, values) ** 2
    change = Q @ (gains / (gains + (10 * values[-1]) ** 2) * (Q.T @ change @ Q)) @ Q.T
    yield (change + change.T) / 2
